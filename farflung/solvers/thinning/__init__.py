"""Thinning: the most sites, or the most weight, at a least distance."""
