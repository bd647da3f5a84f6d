"""Models that fit age by year, forecast their indices and read cohorts off the diagonals."""
