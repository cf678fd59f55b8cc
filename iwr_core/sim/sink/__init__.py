"""Our own simulator: a WidowX at a toy sink, in MuJoCo."""
