"""Plan a fit, estimate it, and simulate its uncertainty, whichever model runs."""
