"""Turn records of lives into deaths and exposures. Nothing but the cells is kept."""
