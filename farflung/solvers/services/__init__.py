"""Proofs and bounds for sums over demand points."""
