"""Episodes: their labels, their pixels, and where they are kept."""
