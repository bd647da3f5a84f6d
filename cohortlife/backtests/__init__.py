"""Hide the years after an origin, refit, and score the forecast against what happened."""
