"""Deaths and exposures: their one shape in memory, and the ways in."""
