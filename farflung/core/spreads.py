"""Erkut and Neuman's four objectives: their names, and their values for a selection."""

import numpy as np

from farflung.core.arrays import Floats
from farflung.core.checks import unknown_name

OBJECTIVES = ("maxminmin", "maxsummin", "maxminsum", "maxsumsum")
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


def spread_values(near: Floats, to_chosen: Floats, to_existing: Floats) -> dict[str, float]:
    """All four values, from each chosen site's nearest distance and its two distance sums."""
    return {
        "maxminmin": float(near.min()),
        "maxsummin": float(near.sum()),
        "maxminsum": float(np.min(to_chosen + to_existing)),
        "maxsumsum": float(to_chosen.sum() / 2 + to_existing.sum()),
    }
