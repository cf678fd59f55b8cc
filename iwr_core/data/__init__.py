"""Episodes, their labels and images, and the formats that they are read from and stored in."""
