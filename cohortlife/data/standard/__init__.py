"""Standard tables: published death probabilities and improvement scales."""
