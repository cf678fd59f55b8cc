"""Opening a data set in any format, and copying it into a store."""
