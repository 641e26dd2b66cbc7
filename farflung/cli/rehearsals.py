"""For each module with kernels, a solve that reaches them, so that all can be compiled ahead.

Numba compiles for the types that it is called with, which only a real solve is sure to have.
"""

import contextlib
import io
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

import farflung as ff
from farflung.core.clock import abandoned
from farflung.core.component import switched_off
from farflung.core.kernels.jit import kernels_in
from farflung.heuristics.tabu.search import TABU_SEARCH

_LONGEST = 30  # seconds for a solve, which normally ends as soon as it has reached the kernels


def _problem(n: int, p: int | None, objective: Any = "maxminmin", **rules: Any) -> ff.Problem:
    rng = np.random.default_rng(0)
    sites = ff.Sites.from_points(rng.random((n, 2)), attributes={"cost": rng.random(n)})
    return ff.Problem(sites, p, objective, **rules)


def _solve(problem: ff.Problem, **options: Any) -> None:
    ff.solve(problem, time_limit=_LONGEST, **options)


def _prove(problem: ff.Problem, **options: Any) -> None:
    """Without tabu search, for whose kernel this would wait while another process compiles it."""
    with switched_off(TABU_SEARCH.name):
        _solve(problem, **options)


def _trees() -> None:
    import networkx as nx

    tree = nx.path_graph(5)
    ff.networks.maximin(tree, 3)
    for distinct in (False, True):
        ff.networks.maxisum(tree, 3, distinct=distinct)


def _kinds() -> None:
    stores = _problem(200, 2).sites.with_kinds(["large", "small"])
    _prove(ff.Problem(stores, 16, constraints=[ff.Quota("kind", at_most=8)]))


def _thin(n: int, separation: float) -> None:
    _prove(_problem(n, None, ff.Count(), min_separation=separation))


# The slowest to compile come first, so that all cores end together.
REHEARSALS: dict[str, Callable[[], object]] = {
    "solvers.maxsummin.branch_and_price": lambda: _prove(_problem(200, 5, "maxsummin")),
    "heuristics.tabu.general_kernel": lambda: _solve(
        _problem(200, 5, ff.Spread() - ff.Total("cost")), method="heuristic"
    ),
    "solvers.maxsumsum.concave": lambda: _prove(_problem(200, 9, "maxsumsum", min_separation=0.3)),
    "solvers.packing.kernel": lambda: _prove(
        _problem(200, 9, ff.Total("cost"), min_separation=0.3)
    ),
    "solvers.maxsummin.volume": lambda: _prove(_problem(20, 5, "maxsummin")),
    "solvers.maxminmin.clique_cover": lambda: _prove(_problem(200, 10)),
    "heuristics.tabu.one_spread_kernel": lambda: _solve(_problem(200, 5), method="heuristic"),
    "solvers.services.marginal_search": lambda: _prove(_problem(50, 4, ff.Remoteness())),
    "solvers.maxminmin.assignment": _kinds,
    "solvers.enumeration": lambda: ff.studies.histogram(_problem(6, 3)),
    "solvers.maxminsum.regions": lambda: _prove(_problem(50, 7, "maxminsum")),
    "solvers.maxsumsum.pisinger": lambda: _prove(
        ff.Problem(ff.generate("RAN", 30), 5, "maxsumsum")
    ),
    "networks.trees": _trees,
    "core.kernels.levels": lambda: _prove(_problem(20, 5, "maxsummin"), method="mip"),
    "graphs.dense": lambda: _prove(_problem(200, 12), method="mip"),
    "solvers.maxsummin.buckets": lambda: _prove(_problem(400, 40, "maxsummin")),
    "solvers.services.lagrangian": lambda: _prove(_problem(1500, 20, -ff.Travel())),
    "graphs.sparse_reduction": lambda: _thin(3000, 0.04),
    "graphs.sparse_cliques": lambda: _thin(3000, 0.04),
    "heuristics.sparse_greedy": lambda: _thin(3000, 0.04),
    "heuristics.sparse_search": lambda: _thin(3000, 0.04),
    "graphs.cells": lambda: _thin(20_000, 0.2),
    "graphs.gaps": lambda: _problem(5000, 2, min_separation=0.1)._instance.conflicts.bits(),
    "heuristics.row_weighting": lambda: _solve(_problem(300, 20, -ff.WorstTrip())),
    "heuristics.line": lambda: _solve(ff.Problem(ff.Sites.from_points(np.arange(9.0)), 3)),
}


def rehearse(module: str) -> bool:
    """Whether all of the module's kernels are now compiled."""
    kernels = kernels_in(import_module(f"farflung.{module}"))

    def compiled() -> bool:
        return all(kernel.signatures for kernel in kernels)

    token = abandoned.set(compiled)
    try:
        with contextlib.redirect_stderr(io.StringIO()):  # each would announce its compiling
            REHEARSALS[module]()
    finally:
        abandoned.reset(token)
    return compiled()
