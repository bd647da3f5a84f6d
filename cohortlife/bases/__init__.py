"""A base table carried forward by a scale, a flat rate or the improvements of a fit."""
