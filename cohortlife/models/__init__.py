"""One module or package for each model family, and the registry."""
