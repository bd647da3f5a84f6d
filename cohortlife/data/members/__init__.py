"""Find the members of a pension scheme in grids of cells."""
