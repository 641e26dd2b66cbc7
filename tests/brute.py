"""Awkward little instances, and their answers by enumeration, straight from the definitions."""

import math
from functools import partial
from itertools import combinations, product

import numpy as np
import pytest

import farflung as ff

OBJECTIVES = ("maxminmin", "maxsummin", "maxminsum", "maxsumsum")
KINDS = ("plane", "lattice", "repeats", "one-way", "signed", "minute", "vast", "shifted")
every_objective = pytest.mark.parametrize("objective", OBJECTIVES)


def matrix(kind, n, seed=0):
    rng = np.random.default_rng([seed, n, KINDS.index(kind)])
    if kind == "one-way":
        d = rng.gamma(1.0, 30.0, (n, n))
    elif kind == "signed":
        d = np.triu(rng.integers(-9, 6, (n, n)), 1).astype(float)
        d += d.T
    else:
        points = rng.integers(0, 4, (n, 2)) if kind == "lattice" else rng.uniform(0, 50, (n, 2))
        if kind == "repeats":
            points = points[rng.integers(0, 4, n)]
        d = np.hypot(*(points[:, None] - points).transpose(2, 0, 1))
    d = d * {"minute": 1e-9, "vast": 1e9}.get(kind, 1) + (1e6 if kind == "shifted" else 0)
    np.fill_diagonal(d, 0)
    return d


def score(d, chosen, objective, existing=()):
    others = {i: [d[i, j] for j in [*chosen, *existing] if j != i] for i in chosen}
    if objective == "maxminmin":
        return min(map(min, others.values()))
    if objective == "maxsummin":
        return sum(map(min, others.values()))
    if objective == "maxminsum":
        return min(map(sum, others.values()))
    pairs = sum(d[i, j] + d[j, i] for i, j in combinations(chosen, 2))
    return pairs / 2 + sum(d[i, e] for i in chosen for e in existing)


def separation(d, chosen):
    return min((min(d[i, j], d[j, i]) for i, j in combinations(chosen, 2)), default=math.inf)


def _keeps_apart(problem, d, rule):
    d, table = d if rule.distances is None else rule.distances.matrix(), problem.sites.attributes
    existing = problem.existing
    if rule.by is not None:
        groups, pairs = table[rule.by].tolist(), rule.spacing
        needs = [[pairs.get((a, b), pairs.get((b, a), -math.inf)) for b in groups] for a in groups]
    elif isinstance(rule.spacing, float):
        needs, existing = rule.spacing, ()
    else:
        given = rule.spacing if isinstance(rule.spacing, dict) else table[rule.spacing]
        radii = np.array([given[label] for label in problem.sites.labels])
        needs = radii[:, None] + radii
    kept = np.minimum(d, d.T) >= needs
    return lambda chosen: all(
        kept[pair] for pair in [*combinations(chosen, 2), *product(chosen, existing)]
    )


def _has_one_kind(problem, chosen):
    count = len(problem.sites._kinds) or 1
    places = {i // count for i in chosen}
    return len(places) == len(chosen) and places.isdisjoint(i // count for i in problem.existing)


def predicate_of(problem, d, rule):
    """A function that says whether a selection obeys the rule."""
    if isinstance(rule, ff.Apart):
        return _keeps_apart(problem, d, rule)
    if isinstance(rule, ff.Coverage):
        near = (d <= rule.radius) | np.eye(len(d), dtype=bool)
        return lambda chosen: near[:, [*chosen, *problem.existing]].any(axis=1).all()
    if isinstance(rule, ff.Linear):
        amounts = {None: [rule.coefficients.get(i, 0) for i in range(len(d))]}
    elif isinstance(rule, ff.Budget):
        amounts = {None: problem.sites.attributes[rule.column].tolist()}
    else:
        cells = problem.sites.attributes[rule.column].tolist()
        groups = {cell for i, cell in enumerate(cells) if i not in problem.existing}
        groups.update(*(side for side in (rule.at_least, rule.at_most) if isinstance(side, dict)))
        amounts = {group: [cell == group for cell in cells] for group in groups}

    def limit(side, group, default):
        number = side.get(group) if isinstance(side, dict) else side
        return default if number is None else number

    return lambda chosen: all(
        limit(rule.at_least, group, -math.inf)
        <= sum(amount[i] for i in chosen)
        <= limit(rule.at_most, group, math.inf)
        for group, amount in amounts.items()
    )


def selections(problem, also=lambda chosen: True, count=None):
    """Every feasible selection of a problem with default labels, with its spread if any."""
    d, existing = problem.sites.matrix(), list(problem.existing)
    pool = [i for i in range(len(d)) if i not in existing and i not in problem.forbidden]
    if problem.existing_separation is not None:
        pool = [i for i in pool if d[i, existing].min() >= problem.existing_separation]
    rules = [also, partial(_has_one_kind, problem)]
    rules += [*(predicate_of(problem, d, rule) for rule in problem.constraints)]
    sets = [
        chosen
        for chosen in combinations(pool, count or problem.p)
        if set(problem.required) <= set(chosen) and all(obeys(chosen) for obeys in rules)
    ]
    if (least := problem.min_separation) is not None and sets:
        least = max(separation(d, chosen) for chosen in sets) if least == "max" else least
        sets = [chosen for chosen in sets if separation(d, chosen) >= least]
    if not isinstance(problem.objective, str):
        return dict.fromkeys(sets)
    return {chosen: score(d, chosen, problem.objective, existing) for chosen in sets}


def tolerance(value, values):
    """How far "optimal" may miss a value. Zero takes its scale from the nearest of ``values``."""
    return 1e-6 * (abs(value) or 1e-3 * min((abs(other) for other in values if other), default=0))


def assert_proved(result, values):
    if not values:
        assert (result.status, result.selected, result.value) == ("infeasible", (), None)
        return
    best = max(values.values())
    assert result.status == "optimal"
    assert result.value == pytest.approx(values[result.selected], rel=1e-9, abs=1e-25)
    assert result.value == pytest.approx(best, rel=1e-6, abs=1e-25)
    assert result.bound == pytest.approx(best, rel=2e-6, abs=1e-25)


def random_problem(seed, objective, n=None, rules=True):
    """A small problem of a random kind; with ``rules``, under a random mix of every rule."""
    rng = np.random.default_rng(seed)
    n = n or int(rng.integers(7, 12))
    d, p = matrix(KINDS[seed % len(KINDS)], n, seed), int(rng.integers(2, 6))
    columns = {"group": rng.integers(0, 3, n), "cost": rng.integers(-2, 10, n)}
    sites = ff.Sites.from_matrix(d, attributes=columns)
    if not rules:
        return ff.Problem(sites, p, objective)

    def sometimes():
        return rng.random() < 0.25

    def quantile(low, high):
        return float(np.quantile(d[~np.eye(n, dtype=bool)], rng.uniform(low, high), method="lower"))

    a, b, c, e = rng.permutation(n)[:4].tolist()
    options = {
        "required": [a] * sometimes(),
        "forbidden": [b] * sometimes(),
        "existing": [c] * sometimes(),
    }
    if options["existing"] and sometimes():
        options["existing_separation"], p = quantile(0, 0.3), p - 1
    if sometimes() or sometimes():
        options["min_separation"] = "max" if sometimes() else quantile(0, 0.5)
    candidates = [
        ff.Quota("group", at_most=int(rng.integers(1, 4))),
        ff.Quota("group", at_least=1),
        ff.Budget("cost", at_most=int(p * rng.uniform(1, 5))),
        ff.Linear({a: 1, b: 1, e: -1}, at_least=0, at_most=int(rng.integers(0, 2))),
        ff.Coverage(quantile(0.3, 0.8)),
    ]
    chosen_rules = [rule for rule in candidates if sometimes()]
    return ff.Problem(sites, p, objective, constraints=chosen_rules, **options)
