"""Weighted set packing: a goal that is linear in the sites, under conflicts and rows."""
