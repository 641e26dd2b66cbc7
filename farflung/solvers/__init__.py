"""Exact solvers, and the routing between them. Private."""
