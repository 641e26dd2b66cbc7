"""Proofs by a MIP solver: formulations, cut loops, and the runner with its backends."""
