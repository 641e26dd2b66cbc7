"""Erkut and Neuman's four objectives: their names, and their values for a selection."""

import numpy as np

from farflung.core.arrays import Floats
from farflung.core.checks import unknown_name

OBJECTIVES = ("maxminmin", "maxsummin", "maxminsum", "maxsumsum")
SUMS = frozenset(OBJECTIVES[2:])  # the two that need every distance, and not just the nearest
# Distances, under a second's worth, up to which those two are worked out just to be reported.
REPORTED_DISTANCES = 25_000_000
ALIASES = {
    "p-dispersion": "maxminmin",
    "maxmin": "maxminmin",
    "remote-edge": "maxminmin",
    "p-defense": "maxsummin",
    "remote-pseudoforest": "maxsummin",
    "remote-star": "maxminsum",
    "maxsum": "maxsumsum",
    "remote-clique": "maxsumsum",
}


def spread_named(name: str) -> str:
    key = str(name).strip().lower()
    if key not in OBJECTIVES and key not in ALIASES:
        raise unknown_name("objective", name, (*OBJECTIVES, *ALIASES))
    return ALIASES.get(key, key)


def nearest_values(near: Floats) -> dict[str, float]:
    """Two of the values, from each chosen site's nearest distance."""
    return {"maxminmin": float(near.min()), "maxsummin": float(near.sum())}


def sum_values(to_chosen: Floats, to_existing: Floats) -> dict[str, float]:
    """The other two, from each chosen site's two distance sums."""
    return {
        "maxminsum": float(np.min(to_chosen + to_existing)),
        "maxsumsum": float(to_chosen.sum() / 2 + to_existing.sum()),
    }
