"""Checks beyond enumeration: planted optima past the real thresholds, and runs set side by side."""

from dataclasses import replace

import numpy as np
import pytest
from brute import OBJECTIVES, score, separation

import farflung as ff
from fuzzing.audit import Audit
from fuzzing.conditions import Conditions, without_heuristics
from fuzzing.draws import any_sites, columns, pick, problem_on
from fuzzing.verdicts import agree, bounds_of

_SECONDS = 3  # some draws are hard, and a run that is cut short must be true as well


def _polygon(rng, objective):
    """A regular polygon around a disc of other points, some of them just inside its rim.

    In a disc, no p points have a larger sum of distances (Fejes Tóth), hence no larger least total.
    Up to p = 5 none lie farther apart, and no triangle has a longer perimeter.
    """
    n = 150 if objective == "maxsummin" else pick(rng, [1600, 2500, 4500])
    p = int(rng.integers(3, {"maxminmin": 6, "maxsummin": 4, "maxminsum": 6}.get(objective, 12)))
    radii, angles = 0.999 * rng.random(n) ** pick(rng, [0.5, 0.2]), rng.uniform(0, 2 * np.pi, n)
    planted = rng.permutation(n)[:p]
    radii[planted], angles[planted] = 1, angles[0] + 2 * np.pi * np.arange(p) / p
    points = (radii * [np.cos(angles), np.sin(angles)]).T * 10 ** rng.uniform(-3, 6)
    return ff.Sites.from_points(points, attributes=columns(rng, n)), planted


def _block(rng, objective):
    """Random distances, the very longest of which are those among the planted sites."""
    n = pick(rng, [80, 150] if objective == "maxsummin" else [80, 300, 750])
    planted, d = rng.permutation(n)[: rng.integers(3, 14 if n == 80 else 6)], rng.random((n, n))
    d[np.ix_(planted, planted)] = 1 + 0.01 * rng.random((len(planted),) * 2) / len(planted)
    d[np.ix_(planted, planted)] += 0.01
    if rng.random() < 0.7:
        d = np.minimum(d, d.T)
    return ff.Sites.from_matrix(d, attributes=columns(rng, n)), planted


def _obeyed_by(rng, sites, planted, objective):
    """A problem whose rules the planted selection only just obeys, so that it stays optimal."""
    table, apart = sites.attributes.iloc[planted], sites.distances(planted, planted)
    rules = [
        ff.Budget("cost", at_most=int(table["cost"].sum())),
        ff.Quota("group", at_most=int(table["group"].value_counts().max())),
    ]
    return ff.Problem(
        sites,
        len(planted),
        objective,
        required=planted[: pick(rng, [0, 1, 2])].tolist(),
        min_separation=pick(rng, [None, None, separation(apart, range(len(planted)))]),
        constraints=[rule for rule in rules if rng.random() < 0.3],
    )


def _solve(rng, tally, problem):
    with pytest.MonkeyPatch.context() as patch:
        if rng.random() < 0.6:
            without_heuristics(patch)
        start, seed = pick(rng, [None, "none", "gmm"]), int(rng.integers(100))
        result = ff.solve(problem, start=start, seed=seed, time_limit=_SECONDS)
    tally[f"large solves: {result.status}"] += 1
    return result


def planted(rng, tally):
    """One known optimum among hundreds or thousands of sites."""
    objective = pick(rng, OBJECTIVES)
    sites, chosen = pick(rng, [_polygon, _polygon, _block])(rng, objective)
    problem = _obeyed_by(rng, sites, chosen, objective)
    best = score(sites.distances(chosen, chosen), range(len(chosen)), objective)
    with Audit(tally) as audit:
        audit.plant(problem, chosen)
        result = _solve(rng, tally, problem)
    assert result.status != "infeasible"
    assert min(bounds_of(result), default=best) >= best * (1 - 1e-6)
    assert result.status != "optimal" or result.value == pytest.approx(best, rel=1e-6)


def middling(rng, tally):
    """The native search, HiGHS and ``auto`` on some dozens of sites, under hard conditions."""
    objective = pick(rng, OBJECTIVES)
    sites = any_sites(rng, int(rng.integers(15, 20 if objective == "maxsummin" else 30)))
    problem = problem_on(rng, sites, objective, most=7)
    if problem.min_separation == "max":  # runs that are cut short would differ in their rules
        problem = replace(problem, min_separation=None)
    results = []
    for method in ("native", "mip", "auto"):
        conditions = Conditions(rng, {}, {"FIRST_ROUND": 1000, "FULL_ROUND": 100_000})
        results.append(
            conditions.solve(lambda **named: ff.solve(problem, **named), method=method, gap=0)
        )
        tally[f"middling solves: {results[-1].status}"] += 1
    agree(results)


def clustered(rng, tally):
    """Many points, which are boxed or screened by rows, against the same distances as a matrix."""
    n, metric = 1600, pick(rng, ["euclidean", "haversine", "cityblock", "tsplib-euc"])
    centres = rng.uniform(-60, 60, (pick(rng, [6, 40, n]), 2))
    points = centres[rng.integers(len(centres), size=n)] + rng.normal(0, 4, (n, 2))
    points = points.round(pick(rng, [0, 6])) * (1 if metric == "haversine" else 50)
    objective = pick(rng, ["maxminmin", "maxsumsum", "maxminsum"])
    weights = rng.uniform(1, 1.3, n) if objective == "maxminmin" and rng.random() < 0.3 else None
    table = columns(rng, n)
    sites = ff.Sites.from_points(points, metric=metric, weights=weights, attributes=table)
    problem = _obeyed_by(rng, sites, rng.permutation(n)[: rng.integers(3, 7)], objective)
    problem = replace(
        problem, existing=[i for i in range(pick(rng, [0, 2])) if i not in problem.required]
    )
    dense = replace(problem, sites=ff.Sites.from_matrix(sites.matrix(), attributes=table))
    agree([_solve(rng, tally, each) for each in (problem, problem, dense)])
