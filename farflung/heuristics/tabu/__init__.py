"""Tabu search: a kernel for one spread, and a general one for any goal and rows."""
