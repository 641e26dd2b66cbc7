"""Pisinger's six classes of random instances (1999, section 2.2)."""

import numpy as np

from farflung.core.checks import checked_whole, unknown_name
from farflung.core.memory import require_memory
from farflung.sites import Sites

KINDS = ("GEO", "WGEO", "EXP", "AEXP", "RAN", "DSUB")


def generate(kind: str, n: int, *, seed: int = 0) -> Sites:
    """``n`` random sites of one of Pisinger's classes.

    ``GEO``: points in a 100 × 100 square. ``WGEO``: the same, with each distance multiplied by
    both sites' weights, which are whole numbers from 5 to 10. ``EXP``: exponential distances with
    mean 50. ``AEXP``: the same, drawn for each direction. ``RAN``: whole numbers from 1 to 100.
    ``DSUB``: 0 or 100, equally likely.
    """
    if (name := str(kind).strip().upper()) not in KINDS:
        raise unknown_name("kind of instance", kind, KINDS)
    n = checked_whole(n, "n", at_least=2)
    rng = np.random.default_rng([checked_whole(seed, "seed", at_least=0), KINDS.index(name), n])
    on_a_plane = name in ("GEO", "WGEO")
    require_memory(100.0 * n if on_a_plane else 20.0 * n * n, f"{name} with n={n:,}", "lower n")
    if on_a_plane:
        points = rng.uniform(0, 100, (n, 2))
        if name == "GEO":
            return Sites.from_points(points)
        weights = rng.integers(5, 11, n)
        return Sites.from_points(points, weights=weights, attributes={"weight": weights})
    if name == "AEXP":
        return Sites.from_matrix(rng.exponential(50, (n, n)))
    pairs = n * (n - 1) // 2
    if name == "EXP":
        return Sites.from_matrix(rng.exponential(50, pairs))
    whole = rng.integers(1, 101, pairs) if name == "RAN" else 100 * rng.integers(0, 2, pairs)
    return Sites.from_matrix(whole)
