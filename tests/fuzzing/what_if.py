"""Checks on ``sensitivity``, ``repairs`` and plans that differ, against enumeration."""

from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
import pytest
from brute import separation, tolerance

import farflung as ff
from fuzzing.claims import _near_ties
from fuzzing.conditions import Conditions
from fuzzing.criteria import ALL_KINDS, NATIVE_KINDS, Case
from fuzzing.draws import _distance, any_sites, pick


def _under_conditions(rng, tally, study, subject, **given):
    """With small limits, mostly without heuristics, and at times cut short."""
    conditions = Conditions(rng, {})
    del conditions.options["start"], conditions.options["gap"]
    solver = pick(rng, [None] * 5 + ["highs"])
    done = conditions.solve(partial(study, subject, solver=solver, **given))
    assert done.stop_reason in ("proved", "numerical", conditions.stop), done.stop_reason
    assert not done.complete or done.table["proved"].all()
    tally[f"studies: {done.stop_reason}"] += 1
    return done


def _subject(rng, case, goal):
    """A problem, at times with a second objective; or its model, minimised, with own variables."""
    problem = case.problem(goal.criterion, case.rules())
    if rng.random() < 0.75 or case.widest:
        later = [ff.Total("cost")] * (rng.random() < 0.2)
        return replace(problem, objective=[goal.criterion, *later]), case.values(goal), 1
    model, sign, values = ff.build(problem), pick(rng, [1, -1]), case.values(goal)
    m, objective = model.pyomo, model.term(goal.criterion)
    if rng.random() < 0.5:
        taxed, fee = list(model.x)[:3], 0.3 * (np.ptp([*values.values()] or [0]) or 1)
        m.paid = pyo.Var(domain=pyo.Binary)
        m.pays = pyo.Constraint(taxed, rule=lambda m, i: model.x[i] <= m.paid)
        objective -= fee * m.paid
        values = {s: value - fee * any(i in s for i in taxed) for s, value in values.items()}
    m.dispersion.set_value(sign * objective)
    m.dispersion.sense = pyo.maximize if sign > 0 else pyo.minimize
    return model, values, sign


def _judge(true, value, bound, proved, play, floor=-np.inf):
    """NaN stands for no selection, or for none that reaches the floor."""
    assert not value > true + play, f"{value!r} is above the optimum {true!r}"
    assert true <= np.nan_to_num(bound, nan=-np.inf) + play, f"{bound!r} excludes {true!r}"
    if proved and np.isnan(value):
        assert true <= floor + play, f"{true!r} is left out"
    elif proved:
        assert value >= true - play, f"{value!r} is called optimal, but {true!r} is"


def _to_the_last_unit(rng, tally):
    """Where values differ by less than the tolerance of a solve."""
    problem, values = _near_ties(rng)
    table = _under_conditions(rng, tally, ff.sensitivity, problem).table
    for row in table[table["proved"]].itertuples():
        for told, inside in ((row.forced_in, True), (row.forced_out, False)):
            true = max((v for s, v in values.items() if (row.site in s) == inside), default=np.nan)
            assert told == pytest.approx(true, rel=1e-10, nan_ok=True)


def forcings(rng, tally):
    """Each site's value and bound, forced in and forced out."""
    if rng.random() < 0.15:
        _to_the_last_unit(rng, tally)
        return
    case = Case(rng, pick(rng, [NATIVE_KINDS, NATIVE_KINDS, ALL_KINDS]))
    subject, values, sign = _subject(rng, case, case.weighted_sum(pick(rng, [1, 1, 2])))
    labels = [i for i in range(len(case.d)) if i not in case.plain.existing]
    of, within = pick(rng, ["sites", "sites", labels[::2]]), pick(rng, [None, None, 0, 0.1, 0.5])
    study = _under_conditions(rng, tally, ff.sensitivity, subject, of=of, within=within)
    assert list(study.table.index) == (labels if of == "sites" else of)
    if case.widest and study.result.status != "optimal":
        assert not values or not study.table["proved"].any()
        return
    best = max(values.values(), default=0)
    play, floor = tolerance(best, values.values()), best - (within or 0) * abs(best)
    for site, row in study.table.iterrows():
        for name, inside in (("forced_in", True), ("forced_out", False)):
            true = max((v for s, v in values.items() if (site in s) == inside), default=-np.inf)
            value, bound = sign * row[name], sign * row[f"{name}_bound"]
            near = play + (2e-6 * abs(true) if true > -np.inf else 0)
            _judge(true, value, bound, row["proved"], near, -np.inf if within is None else floor)
        assert (
            true < floor + play
            if row["essential"]
            else not row["proved"] or true >= floor - play or not values
        )


def distinct_plans(rng, tally):
    """Each plan is the best of those that differ enough from all before it."""
    case = Case(rng, pick(rng, [NATIVE_KINDS, ALL_KINDS]))
    subject, left, sign = _subject(rng, case, case.weighted_sum(1))
    differ = int(rng.integers(1, case.counts[-1] + 1))
    apart = pick(rng, [None, max(0.0, _distance(rng, case.d, 0, 0.4))])
    study = _under_conditions(rng, tally, ff.alternatives, subject, differ=differ, apart=apart)
    near = np.minimum(case.d, case.d.T) < (-np.inf if apart is None else apart)
    near |= np.eye(len(near), dtype=bool)
    for row in study.table[study.table["proved"].astype(bool)].itertuples():
        best = max(left.values())
        play = tolerance(best, left.values())
        assert row.selected in left, "it is too like an earlier plan"
        assert left[row.selected] >= best - play
        assert abs(sign * row.value - best) <= play
        new = ~near[list(row.selected)].any(axis=0)
        left = {s: value for s, value in left.items() if new[list(s)].sum() >= differ}
    assert not study.complete or len(study.table) == 6 or not left, "a plan is missing"


class Stated(NamedTuple):
    """A rule, as an argument of ``Problem``, and how far a selection falls short of it."""

    argument: str
    value: object
    shortfall: object


def _rules(rng, case):
    n, d, rules = len(case.d), case.d, []
    for _ in range(rng.integers(1, 4)):
        if rng.random() < 0.4:
            drawn = case.weighted_sum(1)
            levels = np.unique([drawn.value(s) for s in case.sets])
            limit = pick(rng, [*levels[len(levels) // 2 :]]) - 1e-4 * (abs(levels).max() or 1)
            rules.append(
                Stated(
                    "constraints",
                    drawn.criterion >= limit,
                    lambda s, f=drawn.value, t=limit: t - f(s),
                )
            )
        elif rng.random() < 0.3:
            groups, most = case.plain.sites.attributes["group"].to_numpy(), int(rng.integers(3))
            rules.append(
                Stated(
                    "constraints",
                    ff.Quota("group", at_most=most),
                    lambda s, g=groups, t=most: (
                        np.unique(g[list(s)], return_counts=True)[1].max() - t
                    ),
                )
            )
        else:
            a, low = rng.integers(-3, 9, n) * pick(rng, [1, 1, 0.5, 1e6]), int(rng.integers(15))
            low, high = abs(a).max() * (low + np.array([0, pick(rng, [0, 2, 50])])) / 8
            row = ff.Linear(dict(enumerate(a)), at_least=low, at_most=high, name="row")
            rules.append(
                Stated(
                    "constraints",
                    row,
                    lambda s, a=a, b=(low, high): max(
                        b[0] - a[list(s)].sum(), a[list(s)].sum() - b[1]
                    ),
                )
            )
    if (own := rng.spawn(1)[0]).random() < 0.3 and d.max() > 0:
        radii = own.random(n) * d.max() / 3
        short = radii[:, None] + radii - np.minimum(d, d.T)
        apart = ff.Apart(dict(enumerate(radii)))
        rules.append(
            Stated("constraints", apart, lambda s: max(map(short.item, combinations(s, 2))))
        )
    if rng.random() < 0.4:
        rules.append(Stated("required", 0, lambda s: float(0 not in s)))
    if rng.random() < 0.4:
        rules.append(Stated("forbidden", 1, lambda s: float(1 in s)))
    if rng.random() < 0.6:
        apart = _distance(rng, d, 0.1, 0.9)
        rules.append(Stated("min_separation", apart, lambda s: apart - separation(d, s)))
    return rules


def rule_changes(rng, tally):
    """The optimum without each rule, the least repairs, and the fewest rules to drop."""
    case = Case(rng, pick(rng, [NATIVE_KINDS, NATIVE_KINDS, ALL_KINDS]))
    sites, p = any_sites(rng, 7, kinds=0), pick(rng, [2, 3, 3, (2, 4)])
    case.plain, case.d = ff.Problem(sites, p), sites.matrix()
    counts = [p] if isinstance(p, int) else range(2, 5)
    case.sets = [s for count in counts for s in combinations(range(7), count)]
    goal, rules, given = case.weighted_sum(1), _rules(rng, case), {}
    for rule in rules:
        listed = [*given.get(rule.argument, []), rule.value]
        given[rule.argument] = rule.value if rule.argument == "min_separation" else listed
    problem = ff.Problem(sites, p, goal.criterion, **given)
    if len({type(rule) for rule in problem.constraints} - {ff.Apart}) == len(problem.constraints):
        problem = pick(rng, [problem, ff.build(problem)])  # each rule is then a family of its own
    short = np.array([[rule.shortfall(s) for rule in rules] for s in case.sets])
    values, broken = np.array([goal.value(s) for s in case.sets], dtype=float), short > 0
    others = [~np.delete(broken, at, axis=1).any(axis=1) for at in range(len(rules))]
    play = 2e-6 * abs(values).max()
    study = _under_conditions(rng, tally, ff.sensitivity, problem, of="rules")
    for row, allowed in zip(study.table.itertuples(), others, strict=True):
        true = values[allowed].max(initial=-np.inf)
        _judge(true, row.without, row.without_bound, row.proved, play)
    names, study = list(study.table["rule"]), _under_conditions(rng, tally, ff.repairs, problem)
    fewest = broken.sum(axis=1).min()
    if study.complete or study.fewest is not None:
        assert len(study.fewest) == fewest
        assert sorted(study.fewest) in [sorted(np.array(names)[each]) for each in broken]
    mending = [at for at, allowed in enumerate(others) if fewest and allowed.any()]
    for at, row in zip(mending, study.table.itertuples(), strict=True) if study.complete else ():
        least = short[others[at], at].min()
        assert (row.rule, row.by) == (names[at], pytest.approx(least, rel=1e-9))
        tied = others[at] & (short[:, at] <= least * (1 + 1e-9))
        assert row.selected in [case.sets[each] for each in np.flatnonzero(tied)]
        assert abs(row.value - values[tied].max()) <= play
    for row in study.table.itertuples():
        amounts = [short[others[at], at].min() for at in mending if names[at] == row.rule]
        assert any(row.by_bound * (1 - 2e-6) <= least <= row.by * (1 + 1e-9) for least in amounts)
