"""Find deaths and exposures in grids of cells: the tables, their labels, and their numbers."""
