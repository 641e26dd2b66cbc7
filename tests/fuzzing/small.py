"""Checks on problems that are small enough to enumerate, each solved several times."""

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from brute import selections
from seams import switch_off

import farflung as ff
from farflung.solvers import plan
from farflung.solvers.maxminmin import assignment, lagrangian
from fuzzing.audit import Audit
from fuzzing.draws import (
    BOXABLE,
    CONCAVE,
    any_sites,
    apart_on,
    clumped_sites,
    only_just_obeyed,
    pick,
    point_sites,
    problem_on,
    with_kinds,
)
from fuzzing.verdicts import trial


def _trials(rng, tally, problem, routes, forced_limits=None):
    values = selections(problem)
    if values and rng.random() < 0.3:
        leaders = sorted(values, key=values.get)[-2:]
        problem = only_just_obeyed(rng, problem, pick(rng, leaders))
        values = selections(problem)
    solve = partial(ff.solve, problem)
    with Audit(tally):
        for route in routes if values else routes[:1]:
            trial(rng, tally, solve, values, forced_limits=forced_limits, **route)


def native(rng, tally):
    """The native searches, and at times ``auto`` or the heuristic, on any sites."""
    problem = problem_on(rng, any_sites(rng, int(rng.integers(6, 12))))
    methods = ["native"] * 3 + [pick(rng, ["auto", "auto", "heuristic"])]
    _trials(rng, tally, problem, [{"method": method} for method in methods])


def boxes(rng, tally):
    """maxminmin on boxes of points."""
    sites = point_sites(rng, int(rng.integers(8, 15)), BOXABLE, weighted=0.3)
    sites = with_kinds(own, sites) if (own := rng.spawn(1)[0]).random() < 0.2 else sites
    problem = problem_on(rng, sites, "maxminmin", most=4)
    boxed = {"BOXED_SITES": 1, "BOXED_SITES_PER_CHOICE": 1, "BOXED_ROWS": 100}
    boxed["BOXED_PAIR_WORK"] = pick(rng, [10**4, 10**12, 10**12])
    methods = ["native", "native", pick(rng, ["auto", "auto", "mip"])]
    _trials(rng, tally, problem, [{"method": method} for method in methods], boxed)


def turns(rng, tally):
    """maxminmin with the sparse search and bound beside the proof. Half keep their poor start."""
    n = int(rng.integers(8, 13))
    sites = pick(rng, [any_sites, partial(point_sites, metrics=BOXABLE, weighted=0.3)])(rng, n)
    problem = problem_on(rng, sites, "maxminmin", most=4)
    early = {"SPARSE_COUNT": 1, "SPARSE_AFTER": 0, "PROOF_ALONE": 0, "FIRST_TURN": 4e6}
    early["PAIR_WORK"] = pick(rng, [10**5, 10**6])
    early |= {"CLIQUE_LP_STEPS": 10, "ASPIRATION_COUNT": 0, "BOXED_PAIR_WORK": 10**12}
    early["SPARSE_SITES"] = pick(rng, [1, 100])
    if rng.random() < 0.5:
        early |= {"CLIQUE_LP_CONFLICTS": 0, "SAMPLED_CONFLICTS": 1, "UNSAMPLED_DEGREE": 0}
        early["DISC_SITES_PER_CHOICE"] = pick(rng, [1, 200, 200])
        early |= {"BOXED_SITES": 1, "BOXED_SITES_PER_CHOICE": 1, "BOXED_ROWS": 100}
    methods = ["native", pick(rng, ["auto", "heuristic", "heuristic", "mip"])]
    with pytest.MonkeyPatch.context() as patch:
        if rng.random() < 0.5:
            switch_off(patch, "threshold annealing")
        _trials(rng, tally, problem, [{"method": method} for method in methods], early)


def descents(rng, tally):
    """maxminmin by Lagrangian probes and in passes, at times on graphs straight from the points."""
    n = int(rng.integers(9, 14))
    sites = pick(rng, [any_sites, clumped_sites, partial(point_sites, weighted=0.2)])(rng, n)
    problem = problem_on(rng, sites, "maxminmin", most=5)
    hasty = {
        "CLIQUE_COVER_ALONE": -1,
        "ISLAND_SITES": pick(rng, [0, 3, 64]),
        "WORK_BEFORE_PASSES": 1,
    }
    if rng.random() < 0.5:
        hasty |= {"DENSE_SITES": 5, "TREE_SITES": 1, "BITSET_SITES": 100}
    if rng.random() < 0.3:
        hasty |= {"SPARSE_COUNT": 1, "SPARSE_SITES": 1, "CLIQUE_LP_STEPS": 10, "FIRST_TURN": 4e6}
    with pytest.MonkeyPatch.context() as patch:
        switch_off(patch, "threshold annealing")
        if rng.random() < 0.7:  # the Lagrangian probe goes first, and keeps the lead
            patch.setattr(lagrangian, "_SHARE_IF_NEAR", 1e30)
            patch.setattr(lagrangian, "_SHARE_IF_FAR", 1e30)
        methods = ["native", "native", "auto"]
        _trials(rng, tally, problem, [{"method": method} for method in methods], hasty)


def kinds(rng, tally):
    """maxminmin with quotas that leave the groups little room, on kinds or on plain sites."""
    sites = pick(rng, [any_sites, clumped_sites])(rng, int(rng.integers(9, 13)))
    sites = with_kinds(rng, sites) if rng.random() < 0.6 and not sites._kinds else sites
    problem = problem_on(rng, sites, "maxminmin", most=5, ruled=pick(rng, [0, 0.1]))
    counts = Counter(rng.choice(sites.attributes["group"], problem.p).tolist())
    counts = {group: counts[group] for group in set(sites.attributes["group"].tolist())}
    counts[pick(rng, list(counts))] += rng.random() < 0.2
    quota = ff.Quota("group", **{pick(rng, ["at_least", "at_most"]): counts})
    rules = [*problem.constraints, quota, *[apart_on(rng, sites)] * (rng.random() < 0.5)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(assignment, "_SHARE", 1e30)
        early = {"QUOTAS_AFTER": -1e12, "DENSE_SITES": 100}
        first = sorted(plan.PROBES, key=lambda row: row.component is not assignment.COMPONENT)
        patch.setattr("farflung.solvers.method.PROBES", first)
        _trials(rng, tally, replace(problem, constraints=rules), [{"method": "native"}] * 2, early)


def bands(rng, tally):
    """The two sums on concave metrics, fixed by bands."""
    sites = point_sites(rng, int(rng.integers(8, 13)), CONCAVE, weighted=0)
    problem = problem_on(rng, sites, pick(rng, ["maxsumsum", "maxminsum"]))
    banded = {"BAND_SITES": int(rng.integers(1, 4))}
    _trials(rng, tally, problem, [{"method": "native"}] * 3, banded)


def clumps(rng, tally):
    """maxsumsum by the concave search, on clumps in the plane or all over the globe."""
    sites = clumped_sites(rng, int(rng.integers(10, 15)))
    problem = problem_on(rng, sites, "maxsumsum", most=7)
    _trials(rng, tally, problem, [{"method": "native"}] * 3, {"PISINGER_COUNT": 0})


def twins(rng, tally):
    """maxsummin and maxminsum on near-duplicate points, with early passes and early branching."""
    sites = clumped_sites(rng, int(rng.integers(9, 14)))
    problem = problem_on(rng, sites, pick(rng, ["maxsummin", "maxminsum"]), most=6)
    hasty = {
        "WORK_BEFORE_PASSES": 1,
        "OUTLIER_SITES": pick(rng, [1, 100]),
        "LEVEL_LP_SITES": 1,
        "LEVEL_LP_COUNT": 6,
        "LEVEL_ROUNDS": pick(rng, [1, 2, 4, 8]),
    }
    _trials(rng, tally, problem, [{"method": "native"}] * 3, hasty)


def outliers(rng, tally):
    """maxminsum by the trimmed mean. Remote sites cost about what they earn, so only some pay."""
    n, p = int(rng.integers(10, 13)), int(rng.integers(3, 6))
    points = rng.normal(size=(n, 2))
    points[: rng.integers(2, 5)] *= rng.uniform(2, 20)
    cost = np.linalg.norm(points, axis=1) * rng.uniform(0, 1.5, n)
    sites = ff.Sites.from_points(points, attributes={"cost": cost})
    spreads = selections(ff.Problem(sites, p, "maxminsum"))
    values = {chosen: spread - cost[list(chosen)].sum() for chosen, spread in spreads.items()}
    solve = partial(ff.solve, ff.Problem(sites, p, ff.Spread("maxminsum") - ff.Total("cost")))
    with pytest.MonkeyPatch.context() as patch, Audit(tally):
        switch_off(patch, "reduced-cost fixing")  # which would leave it too few sites
        for _ in range(3):
            trial(rng, tally, solve, values, forced_limits={"OUTLIER_SITES": 1}, method="native")


def buckets(rng, tally):
    """maxsummin with the distance bucket LP, which goes first."""
    n = int(rng.integers(7, 12))
    problem = problem_on(rng, pick(rng, [any_sites, clumped_sites])(rng, n), "maxsummin", most=6)
    early = {"BUCKET_LP_SITES": 1, "BUCKET_LP_COUNT": 2, "BITSET_SITES": 100}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("farflung.solvers.maxsummin.bucket_lp._HEAD_START", pick(rng, [10**5, 10**6]))
        _trials(rng, tally, problem, [{"method": pick(rng, ["native", "native", "mip"])}], early)


def highs(rng, tally):
    """The default formulation, which has the most reductions, and then any."""
    problem = problem_on(rng, any_sites(rng, int(rng.integers(6, 11))))
    names = ff.formulations(problem.objective)
    _trials(rng, tally, problem, [{"formulation": name} for name in (names[0], pick(rng, names))])
