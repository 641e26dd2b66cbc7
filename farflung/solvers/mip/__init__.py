"""Proofs by a MIP solver: formulations, cut loops, and the HiGHS driver."""
