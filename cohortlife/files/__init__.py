"""From bytes to grids of cells, and the numbers, dates and headings in them."""
