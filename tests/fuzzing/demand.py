"""Checks on sums over demand points: the obnoxious ones, and the bounds for a large demand."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from brute import separation
from seams import limits

import farflung as ff
from fuzzing.audit import Audit
from fuzzing.criteria import Case, Drawn, _count, _covered, _exposed, _remote, _total, _travel
from fuzzing.draws import _distance, pick
from fuzzing.verdicts import trial


def _on_a_table(rng, problem, d, kinds):
    """A demand of its own, at distances that tie often and at times differ in size."""
    table = rng.integers(0, 12, (int(rng.integers(1, 7)), len(d))) * pick(rng, [1, 0.1])
    table[rng.random(table.shape) < pick(rng, [0, 0, 0, 0.2])] = 1e6
    kind, sign, radius = *pick(rng, kinds), float(np.median(table)) / 2 + 0.001
    by_radius = kind in (ff.Covered, ff.Exposed)

    def value(chosen):
        nearest = table[:, [*chosen, *problem.existing]].min(axis=1)
        return sign * float((nearest <= radius if by_radius else nearest).sum())

    return Drawn(sign * kind(*[radius] * by_radius, demand=pd.DataFrame(table)), value)


_far = partial(_on_a_table, kinds=[(ff.Remoteness, 1), (ff.Exposed, -1)])
_near = partial(_on_a_table, kinds=[(ff.Travel, -1), (ff.Covered, 1)])


def _with_separation(case):
    """Most cases get one, as cliques of conflicts shape these searches."""
    if case.plain.min_separation is None and case.rng.random() < 0.6:
        least = _distance(case.rng, case.d, 0, 0.5)
        case.plain = replace(case.plain, min_separation=least)
        case.sets = [s for s in case.sets if len(s) < 2 or separation(case.d, s) >= least]
    return case


def _check_single_sites(problem, d):
    """A bound on one site alone is far from any optimum of several, so test the claim itself."""
    term = replace(problem, objective=ff.Remoteness(), constraints=())._goals[0].only
    alone = np.array([d[:, [site, *problem.existing]].min(axis=1).sum() for site in range(len(d))])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(limits, "MEASURED_CELLS", 16)
        assert (term._alone >= alone - 1e-12 * np.abs(d).sum()).all(), "a site is underrated"


def obnoxious(rng, tally):
    """Remoteness or exposure, in the goal or as a rule, beside other sums or the separation."""
    case = _with_separation(Case(rng, (_total, _count, _covered, _travel, _near, _far, _exposed)))
    harm = pick(rng, [_remote, _remote, _exposed, _exposed, _far])(rng, case.plain, case.d)
    rules, goal, shape = case.rules(), harm, pick(rng, ["alone", "alone", "sum", "rule", "apart"])
    if shape == "sum":
        other = case.weighted_sum(2)
        sizes = [np.ptp([each.value(s) for s in case.sets] or [0]) or 1 for each in (harm, other)]
        weight = rng.uniform(0.3, 3) * sizes[0] / sizes[1]  # at 1, twins would cancel
        criterion = harm.criterion + weight * other.criterion
        goal = Drawn(criterion, lambda s: harm.value(s) + weight * other.value(s))
    elif shape != "alone":
        goal = case.weighted_sum(2)
        if shape == "apart" and case.counts[0] > 1 and not case.plain.existing:
            goal = Drawn(ff.Spread(), partial(separation, case.d))
        rules.append((harm, case.limit(harm)))
    problem = case.problem(goal.criterion, rules)
    _check_single_sites(problem, case.d)
    native = any(measure._twin in ("Travel", "Covered") for measure in problem._measures)
    forced = {"MEASURED_CELLS": 16, "BLOCK_CELLS": 30} if rng.random() < 0.3 else {}
    with Audit(tally):
        for method in ("native" if native else "auto", pick(rng, ["auto", "mip"])):
            solve = partial(ff.solve, problem)
            trial(rng, tally, solve, case.values(goal), forced_limits=forced, method=method)


def demands(rng, tally):
    """Covering and travel as if they were large: short lists, samples and the Lagrangian bound."""
    case = Case(rng, (_covered, _travel, _near, _covered, _travel, _near, _total, _count))
    goal = case.weighted_sum()
    problem = case.problem(goal.criterion, case.rules())
    large = {"LAGRANGIAN_CELLS": 1, "LEVEL_STEPS": 60, "LISTED_OFFERS": pick(rng, [4, 12, 30, 999])}
    if rng.random() < 0.5:
        large |= {"TREE_SITES": 1, "TREE_DEPTHS": 1, "BLOCK_CELLS": 20}
    with Audit(tally):
        for method in ("auto", "heuristic"):
            solve = partial(ff.solve, problem)
            trial(rng, tally, solve, case.values(goal), forced_limits=large, method=method)
