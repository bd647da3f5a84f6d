"""Bootstraps, simulated futures and intervals."""
