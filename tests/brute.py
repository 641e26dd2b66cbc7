"""Awkward little instances, and their answers by enumeration, straight from the definitions."""

import math
from itertools import combinations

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


def obeys(problem, d, chosen, rule):
    if isinstance(rule, ff.Coverage):
        built = [*chosen, *problem.existing]
        return all(i in built or d[i, built].min() <= rule.radius for i in range(len(d)))
    if isinstance(rule, ff.Linear):
        totals = [sum(rule.coefficients.get(i, 0) for i in chosen)]
    else:
        cells = problem.sites.attributes[rule.column].tolist()
        if isinstance(rule, ff.Budget):
            totals = [sum(cells[i] for i in chosen)]
        else:
            groups = {cell for i, cell in enumerate(cells) if i not in problem.existing}
            totals = [sum(cells[i] == group for i in chosen) for group in groups]
    return (rule.at_least is None or min(totals) >= rule.at_least) and (
        rule.at_most is None or max(totals) <= rule.at_most
    )


def selections(problem, also=lambda chosen: True):
    """Every feasible selection of a problem with default labels, with its value."""
    d, existing = problem.sites.matrix(), list(problem.existing)
    pool = [i for i in range(len(d)) if i not in existing and i not in problem.forbidden]
    if problem.existing_separation is not None:
        pool = [i for i in pool if d[i, existing].min() >= problem.existing_separation]
    sets = [
        chosen
        for chosen in combinations(pool, problem.p)
        if set(problem.required) <= set(chosen)
        and also(chosen)
        and all(obeys(problem, d, chosen, rule) for rule in problem.constraints)
    ]
    if (least := problem.min_separation) is not None and sets:
        least = max(separation(d, chosen) for chosen in sets) if least == "max" else least
        sets = [chosen for chosen in sets if separation(d, chosen) >= least]
    return {chosen: score(d, chosen, problem.objective, existing) for chosen in sets}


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
