"""Missing values of a matrix."""
