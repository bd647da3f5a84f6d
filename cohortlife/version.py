"""The release number, which every job records."""

__version__ = "0.2.0"
