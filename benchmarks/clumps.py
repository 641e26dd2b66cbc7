"""Seeded maps that are clumped as real places are."""

import numpy as np


def clumped_map(n, seed=0):
    """Towns of very uneven size and spread, and a twentieth of the points strewn between them.

    The centres lie in a 1,000 × 1,000 square. Sizes follow Zipf's law, and a town's radius is
    log-normal about a median that grows with the root of its size.
    """
    rng = np.random.default_rng([seed, n])
    strewn, towns = n // 20, max(2, round(n**0.5))
    shares = 1 / np.arange(1, towns + 1)
    centres = rng.uniform(0, 1000, (towns, 2))
    radii = 50 * np.sqrt(shares) * rng.lognormal(0, 0.6, towns)
    town = rng.choice(towns, n - strewn, p=shares / shares.sum())
    settled = rng.normal(centres[town], radii[town, None])
    return rng.permutation(np.vstack([settled, rng.uniform(0, 1000, (strewn, 2))]))
