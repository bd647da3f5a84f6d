"""One way from any file to a Surface: bytes, a grid of cells, the table in it, its columns."""
