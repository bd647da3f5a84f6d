"""Measurements that run on demand. Their figures are in docs/."""
