"""Pisinger's upper bounds (1999), on the optimum for any ``p`` of some sites.

``u1`` and ``u2`` bound maxsumsum with each pair counted once. His paper counts pairs twice, so its
figures are twice these.
"""

import numpy as np

from farflung.problem import Problem
from farflung.sites import Sites
from farflung.solvers.maxsumsum.pisinger import reformulated, share_bound
from farflung.terms.maxminmin import MAXMINMIN

__all__ = ["u1", "u2", "u3"]


def u1(sites: Sites, p: int) -> float:
    """Each site takes its ``p - 1`` longest incoming distances, and the best ``p`` sites count."""
    shares = Problem(sites, p)._instance.matrix.T / 2
    return share_bound(shares, np.zeros(len(sites)), p)[0]


def u2(sites: Sites, p: int) -> float:
    """The least ``u1`` over ``n`` rounds of moving each pair's distance between its two sites."""
    shares = Problem(sites, p)._instance.matrix.T / 2
    return reformulated(shares, np.zeros(len(sites)), p, len(sites))[0]


def u3(sites: Sites, p: int) -> float:
    """For maxminmin: the p-th largest of the sites' (p - 1)-th longest distances."""
    return MAXMINMIN.potential_bound(Problem(sites, p)._instance)
