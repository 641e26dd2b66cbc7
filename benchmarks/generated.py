"""Seeded cases of each kind for the ablation: uniform and clumped points, matrices, the globe."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

import farflung as ff


class Case(NamedTuple):
    name: str
    solve: Callable  # takes a time limit
    seconds: float
    meets: Callable = lambda _: True  # takes the result


@cache
def sites(kind, n):
    rng = np.random.default_rng(n)
    columns = {"cost": rng.integers(10, 100, n), "zone": rng.integers(4, size=n)}
    if kind == "matrix":
        upper = np.triu(rng.random((n, n)), 1)
        return ff.Sites.from_matrix(1000 * (upper + upper.T), attributes=columns)
    if kind == "globe":
        places = np.c_[np.degrees(np.arcsin(rng.uniform(-1, 1, n))), rng.uniform(-180, 180, n)]
        return ff.Sites.from_points(places, metric="haversine", attributes=columns)
    points = 1000 * rng.random((n, 1 if kind == "collinear" else 2))
    if kind in ("clumped", "islands"):
        points = points[rng.integers(30, size=n)] + rng.normal(0, 20, (n, 2))
    if kind == "islands":
        points[:6] = 2500 * rng.normal(size=(6, 2))
    return ff.Sites.from_points(points, attributes=columns)


def case(kind, n, p, goal, seconds=4, method="auto", **rules):
    words = [f"{goal}, {p or 'any'} of {n:,} {kind}", *([method] * (method != "auto"))]
    words += [f"separation {rules['min_separation']}"] if "min_separation" in rules else []
    words += ["no time"] * (not seconds) + ["beside existing sites"] * ("existing" in rules)
    words += [str(rule) for rule in rules.get("constraints", [])]

    def solve(limit):
        problem = ff.Problem(sites(kind, n), p, goal, **rules)
        return ff.solve(problem, method=method, time_limit=limit)

    return Case(", ".join(words), solve, seconds)


def capacitated_travel(limit):
    """The analyst's own assignment variables, with a capacity that hides them from detection."""
    towns = sites("clumped", 100)
    model, d, every = ff.build(ff.Problem(towns, 8)), towns.matrix(), range(100)
    m = model.pyomo
    m.y = pyo.Var(every, every, bounds=(0, 1))
    m.served = pyo.Constraint(every, rule=lambda m, j: sum(m.y[:, j]) == 1)
    m.if_open = pyo.Constraint(every, every, rule=lambda m, i, j: m.y[i, j] <= model.x[i])
    m.capacity = pyo.Constraint(every, rule=lambda m, i: sum(m.y[i, :]) <= 18)
    m.near = pyo.Constraint(expr=sum(d[i, j] * m.y[i, j] for i, j in m.y) <= 13_000)
    return model.solve(time_limit=limit)


COST = ff.Total("cost")
ZONES = ff.Quota("zone", at_most=4)
CASES = [
    case("clumped", 800, 40, "maxminmin"),
    case("uniform", 400, 40, "maxminmin", constraints=[ff.Quota("zone", at_most=10)]),
    case("uniform", 300, 14, "maxminmin", constraints=[ZONES, COST <= 400]),
    case("uniform", 3000, 14, "maxminmin", constraints=[ZONES, COST <= 400]),
    case("uniform", 50_000, 30, "maxminmin"),
    case("uniform", 5000, 400, "maxminmin"),
    case("uniform", 300, None, "maxminmin", constraints=[COST >= 4000]),
    case("matrix", 300, None, "maxminmin", constraints=[COST >= 3500]),
    case("collinear", 100_000, 1000, "maxminmin"),
    case("uniform", 1500, 30, ff.Spread() - 0.05 * COST),
    case("uniform", 30, 8, "maxsummin"),
    case("uniform", 80, 30, "maxsummin"),
    case("matrix", 50, 8, "maxsummin"),
    case("clumped", 300, 7, "maxsummin"),
    case("clumped", 600, 30, "maxsummin"),
    case("uniform", 2000, 100, "maxsummin"),
    case("clumped", 40, (3, 6), ff.Spread("maxsummin") - 3 * COST),
    case("clumped", 200, 12, "maxminsum"),
    case("islands", 1000, 25, "maxminsum"),
    case("matrix", 60, 8, "maxminsum"),
    case("clumped", 400, 18, "maxsumsum", min_separation=15),
    case("clumped", 400, 18, "maxsumsum", constraints=[COST <= 400]),
    case("matrix", 60, 8, "maxsumsum"),
    case("matrix", 50, 18, "maxsumsum"),
    case("globe", 500, 15, "maxsumsum"),
    case("uniform", 30_000, 50, "maxsumsum"),
    case("clumped", 40_000, 4000, "maxsumsum", seconds=10),
    case("uniform", 100, 10, "maxsumsum", seconds=0),
    case("uniform", 3000, 1, ff.Spread("maxminsum") - COST, method="native", existing=[0, 1]),
    case("uniform", 400, 20, 0 * COST, min_separation=247),
    case("matrix", 300, 30, ff.Spread("maxsumsum") - 20 * COST, method="heuristic"),
    case("uniform", 300, 20, "maxsummin", method="heuristic"),
    case("uniform", 30, 4, -COST, method="native", constraints=[ff.Spread("maxsumsum") >= 4800]),
    case("uniform", 400, 30, COST, min_separation=120),
    case("uniform", 20_000, None, ff.Count(), min_separation=7),
    case("uniform", 3000, None, COST, min_separation=25),
    case("uniform", 30_000, None, ff.Count(), min_separation=150),
    case("uniform", 40_000, None, ff.Count(), min_separation=8, constraints=[COST <= 140_000]),
    case("uniform", 800, 30, -ff.WorstTrip()),
    case("clumped", 1000, 10, ff.Spread() - ff.WorstTrip(), method="heuristic"),
    Case("maxminmin, 8 of 100 clumped, capacitated travel by hand", capacitated_travel, 6),
]
