"""From completed death rates to life tables and their measures."""
