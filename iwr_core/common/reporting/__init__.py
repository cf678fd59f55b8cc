"""What all reports share: the base page, plot styles and captions."""
