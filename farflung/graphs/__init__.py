"""Conflict graphs: dominance, cliques and independent sets."""
