"""What our nodes share: their base class, message conversions, and clients of each other."""
