"""Screen deaths and exposures for ordinary flaws. Each module finds some kinds of them."""
