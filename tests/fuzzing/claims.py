"""Checks on what studies and ``gap=`` claim, where values nearly tie beside a large part."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from brute import OBJECTIVES, matrix, score, selections

import farflung as ff
from fuzzing.conditions import without_heuristics
from fuzzing.draws import _distance, columns, pick


def _near_ties(rng):
    """A problem whose values differ by about a ten-millionth, and the value of each selection."""
    n, large = int(rng.integers(8, 13)), 10.0 ** rng.integers(6, 9)
    d, attributes = matrix("plane", n, rng.integers(2**32)).round(), columns(rng, n)
    cost = attributes["cost"] = rng.integers(1, 4, n)
    kind, spread = pick(rng, ["count", "count", "constant", "distances"]), pick(rng, OBJECTIVES)
    if kind == "distances":
        d = (large + d // 10) * (1 - np.eye(n))
        problem = ff.Problem(ff.Sites.from_matrix(d, attributes=attributes), 3, spread)
        return problem, selections(problem)
    sites, apart = ff.Sites.from_matrix(d, attributes=attributes), _distance(rng, d, 0.1, 0.4)
    if kind == "constant":
        problem = ff.Problem(sites, 3, ff.Spread(spread) - ff.Total("cost") + large * ff.Count())
        sets = selections(problem)
        return problem, {s: score(d, s, spread) - cost[[*s]].sum() + 3 * large for s in sets}
    problem = ff.Problem(sites, None, large * ff.Count() - ff.Total("cost"), min_separation=apart)
    sets = [s for count in range(1, n + 1) for s in selections(problem, count=count)]
    return problem, {s: large * len(s) - cost[[*s]].sum() for s in sets}


def _alternatives(rng, problem, values):
    best, limit = max(values.values()), pick(rng, [None, None, 2, 5])
    short = pick(rng, [0, 0, 1.5])
    subject = ff.build(problem) if rng.random() < 0.2 else problem
    study = ff.alternatives(subject, limit=limit, within=short / best)
    wanted = sorted((value for value in values.values() if value >= best - short), reverse=True)
    told = [values[s] for s in study.table["selected"][study.table["proved"]]]
    assert told == wanted[: len(told)], f"{told} are marked as the best, and {wanted} are"
    assert not study.complete or told == wanted, f"complete with {len(told)} of {len(wanted)}"
    return study


def _tradeoff(rng, problem, values):
    group = problem.sites.attributes["group"].to_numpy()
    study = ff.tradeoff(problem, against=ff.Total("group"), method=pick(rng, ["auto", "mip"]))
    pairs = {(value, group[[*s]].sum()) for s, value in values.items()}
    front = {a for a in pairs if not any(b != a and b[0] >= a[0] and b[1] >= a[1] for b in pairs)}
    told = {(values[s], group[[*s]].sum()) for s in study.table["selected"][study.table["proved"]]}
    assert told <= front, f"{told - front} is called efficient"
    assert not study.complete or told == front, f"{front - told} is missing"
    return study


def _compare(rng, problem, values):
    problem = replace(problem, p=problem.p or (2, None))
    study = ff.compare(problem, ties=True)
    reached = [value for s, value in values.items() if len(s) > 1]
    own = problem.objective if isinstance(problem.objective, str) else [*study.results][-1]
    for row in study.table.itertuples():
        if row.proved and row.solved_for == own:
            assert row.optima == reached.count(max(reached)), "some optima are missing"
    return study


def near_ties(rng, tally):
    """A study's ``complete`` and ``proved`` hold to the last unit."""
    problem, values = _near_ties(rng)
    check = pick(rng, [_alternatives, _alternatives, _alternatives, _tradeoff, _compare])
    with pytest.MonkeyPatch.context() as patch:
        if rng.random() < 0.5:
            without_heuristics(patch)
        tally[f"studies: {check(rng, problem, values).stop_reason}"] += 1


def gaps(rng, tally):
    """A list of objectives under ``gap=`` says ``proved`` only if every one of them is best."""
    n = int(rng.integers(8, 12))
    d, worth = matrix("plane", n, rng.integers(2**32)), rng.integers(1, 100, n)
    sites, spread = ff.Sites.from_matrix(d, attributes={"worth": worth}), pick(rng, OBJECTIVES)
    kinds = [(ff.Total("worth"), lambda s: worth[[*s]].sum())]
    kinds += [(ff.Spread(spread), partial(score, d, objective=spread))]
    stages = [(ff.Count(), len), *(kinds[at] for at in rng.permutation(2)[: rng.integers(1, 3)])]
    apart = _distance(rng, d, 0.1, 0.4)
    problem = ff.Problem(sites, (2, None), [stage for stage, _ in stages], min_separation=apart)
    sets = [s for count in range(2, n + 1) for s in selections(problem, count=count)]
    options = {"gap": pick(rng, [0.05, 0.1, 0.3]), "method": pick(rng, ["auto", "mip"])}
    result = ff.solve(problem, start=pick(rng, [None, "none"]), **options)
    assert result.status == "optimal"
    tally[f"solves: {result.stop_reason}"] += 1
    best = max(tuple(round(value(s), 9) for _, value in stages) for s in sets)
    assert result.stop_reason == "gap" or result.values == pytest.approx(best), "called proved"
