"""Compiled building blocks that the heuristics and the native searches share."""
