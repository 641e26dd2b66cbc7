"""Differential fuzzing: python tests/fuzz.py [--seconds S] [--first-seed N] [CHECK ...]

Each check draws one case from a seed. Small cases are compared with enumeration; larger ones, where
the reductions and the clustering fire, set the routes against each other.
"""

import argparse
import itertools
import sys
import time
import traceback
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from brute import KINDS, OBJECTIVES, assert_proved, matrix, random_problem, selections

import farflung as ff


def objective_of(seed):
    return OBJECTIVES[seed // len(KINDS) % 4]


def routes(seed):
    """Every method and formulation, warm and cold, against enumeration."""
    problem = random_problem(seed, objective_of(seed))
    values = selections(problem)
    layer, start = [("pyomo", None), ("pulp", "none"), ("pyomo", "none")][seed % 3]
    assert_proved(ff.solve(problem), values)
    assert_proved(ff.solve(problem, method="native", start="none"), values)
    for name in ff.formulations(problem.objective):
        assert_proved(ff.build(problem, formulation=name, layer=layer).solve(start=start), values)
    guess = ff.solve(problem, method="heuristic")
    if guess.selected and problem.min_separation != "max":
        assert values[guess.selected] == pytest.approx(guess.value)
        assert guess.bound >= max(values.values()) - 1e-9 * abs(guess.bound)
    if guess.status in ("optimal", "infeasible"):
        assert_proved(guess, values)


def poor_starts(seed):
    """Searches that must find the optimum themselves, as the heuristics are kept out of it."""
    problem = random_problem(seed, objective_of(seed), n=14, rules=seed % 3 > 0)
    values = selections(problem)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("farflung.heuristics.tabu._walk", lambda *_: None)
        assert_proved(ff.solve(problem, method="native", start="none"), values)
        assert_proved(ff.solve(problem, method="mip", start="none"), values)
        loose = ff.solve(problem, method=["native", "mip"][seed % 2], gap=0.05)
    if values:
        best = max(values.values())
        assert loose.status == "optimal"
        assert loose.bound >= best - 1e-6 * abs(best)
        assert loose.value + 0.0501 * abs(loose.value) >= best


def boxes(seed):
    """The search on boxes of points, forced on a case that is small enough to enumerate."""
    rng, n = np.random.default_rng([seed, 4]), 16
    metric = rng.choice(["euclidean", "haversine", "chebyshev", "tsplib-euc", "tsplib-att"])
    points = rng.uniform(-1, 1, (n, 2)) * rng.choice([3, 80])
    weights = rng.uniform(0.5, 2, n) if seed % 4 == 0 else None
    sites = ff.Sites.from_points(
        points.round(rng.choice([0, 6])),
        metric=metric,
        weights=weights,
        attributes=_columns(rng, n),
    )
    problem = _with_rules(rng, sites, int(rng.integers(2, 6)), "maxminmin")
    values = selections(problem)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("farflung.heuristics.tabu._walk", lambda *_: None)
        patch.setattr("farflung.solvers.boxes.can_box", lambda _: True)
        result = ff.solve(problem, method=["native", "mip"][seed % 5 == 0], start="none")
        loose = ff.solve(problem, gap=0.05)
    assert_proved(result, values)
    for step in (*result.history, *loose.history) if values else ():
        assert step.bound is None or step.bound >= max(values.values()) * (1 - 1e-12)


class Editor:
    """Makes the same edit in either layer, and keeps a predicate for each."""

    def __init__(self, model, layer, rng):
        self.model, self.rng, self.checks, self.undo = model, rng, {}, {}
        self.m = model.pyomo if layer == "pyomo" else None
        self.labels = list(model.x)

    def some(self, count):
        return self.rng.choice(self.labels, count, replace=False).tolist()

    def add(self, name, relation):
        if self.m is None:
            self.model.pulp.addConstraint(relation, name)
        else:
            self.m.add_component(name, pyo.Constraint(expr=relation))
            self.undo[name.partition("_")[0]] = self.m.component(name).deactivate

    def variable(self, name, upper, whole):
        if self.m is None:
            return self.model.pulp.add_variable(
                name, 0, upper, "Integer" if whole else "Continuous"
            )
        domain = pyo.Integers if whole else pyo.Reals
        self.m.add_component(name, pyo.Var(domain=domain, bounds=(0, upper)))
        return self.m.component(name)

    def row(self, name):
        weights = {i: int(self.rng.choice([-3, -1, 1, 2, 5])) for i in self.some(5)}
        limit = int(self.rng.integers(-1, 5))
        self.add(name, sum(w * self.model.x[i] for i, w in weights.items()) <= limit)
        self.checks[name] = lambda s: sum(weights.get(i, 0) for i in s) <= limit

    def either(self, name):
        a, b, c, d = self.some(4)
        switch, x = self.variable(f"{name}switch", 1, whole=True), self.model.x
        self.add(f"{name}_b", x[c] + x[d] >= 2 - 2 * switch)
        self.add(f"{name}_a", x[a] + x[b] >= 2 * switch)
        self.checks[name] = lambda s: {a, b} <= set(s) or {c, d} <= set(s)

    def parity(self, name):
        group, half = self.some(5), self.variable(f"{name}half", None, whole=True)
        self.add(name, sum(self.model.x[i] for i in group) == 2 * half)
        self.checks[name] = lambda s: len(set(s) & set(group)) % 2 == 0

    def overflow(self, name):
        group, spill = self.some(4), self.variable(f"{name}spill", None, whole=False)
        self.add(f"{name}_b", spill <= 0.5)
        self.add(f"{name}_a", sum(self.model.x[i] for i in group) <= 1 + spill)
        self.checks[name] = lambda s: len(set(s) & set(group)) <= 1

    def fix(self, name):
        (site,), value = self.some(1), int(self.rng.integers(2))
        variable = self.model.x[site]
        if f"fix{site}" not in self.checks:
            self.checks[f"fix{site}"] = lambda s: (site in s) == value
            if self.m is None:
                variable.bounds(value, value)
                self.undo[f"fix{site}"] = lambda: variable.bounds(0, 1)
            else:
                variable.fix(value)
                self.undo[f"fix{site}"] = variable.unfix

    def take_back(self, _):
        if self.undo:
            name, undo = self.undo.popitem()
            undo()
            del self.checks[name]


def edits(seed):
    """A run of random edits and re-solves on one model, against enumeration."""
    rng = np.random.default_rng([seed, 1])
    problem = random_problem(seed, objective_of(seed), rules=seed % 3 == 0)
    layer = ["pyomo", "pulp"][rng.integers(2)]
    model = ff.build(
        problem, formulation=rng.choice(ff.formulations(problem.objective)), layer=layer
    )
    editor = Editor(model, layer, rng)
    for step in range(4):
        getattr(editor, rng.choice(["row", "either", "parity", "overflow", "fix", "take_back"]))(
            f"edit{step}"
        )
        if layer == "pyomo" and problem.forbidden and step == 2:
            model.pyomo.forbidden.deactivate()
            problem = replace(problem, forbidden=())
        result = model.solve(method=rng.choice(["mip", "mip", "native", "auto"]))
        assert_proved(
            result, selections(problem, lambda s: all(ok(s) for ok in editor.checks.values()))
        )
        assert result.status == "optimal" or result.conflict


def units(seed):
    """A capped total and a supply with a big M, in variables of any size."""
    rng = np.random.default_rng([seed, 5])
    problem = random_problem(seed, objective_of(seed), rules=False)
    model = ff.build(problem, formulation=rng.choice(ff.formulations(problem.objective)))
    m, n, unit = model.pyomo, len(problem.sites), 10 ** rng.uniform(-13, 9)
    weights, cap = rng.integers(1, 10, n), int(problem.p * rng.uniform(2, 6))
    m.burden, m.supply = pyo.Var(), pyo.Var(range(3), domain=pyo.NonNegativeReals)
    m.mine = pyo.ConstraintList()
    m.mine.add(m.burden == sum(unit * w * m.x[i] for i, w in enumerate(weights)))
    m.mine.add(m.burden <= (cap + 0.5 * (seed % 2)) * unit)
    m.mine.add(sum(m.supply.values()) == 3 * unit)
    most = rng.choice([2, 2e4 if unit < 1e5 else 4], 3)
    for i in range(3):
        m.mine.add(m.supply[i] <= unit * most[i] * m.x[i])

    def allowed(chosen):
        return weights[list(chosen)].sum() <= cap and sum(most[i] for i in chosen if i < 3) >= 3

    assert_proved(model.solve(), selections(problem, allowed))


def _agree(results):
    assert {result.status for result in results} in ({"optimal"}, {"infeasible"})
    for result in results[1:]:
        assert (result.value or 0) == pytest.approx(results[0].value or 0, rel=2e-6)


def _with_rules(rng, sites, p, objective):
    options, constraints = {}, []
    if rng.random() < 0.3:
        options |= {"existing": [0, 1], "required": [2] * int(rng.integers(2))}
    if rng.random() < 0.3:
        constraints.append(ff.Quota("group", at_most=p // 3 + 1))
    if rng.random() < 0.3:
        constraints.append(ff.Budget("cost", at_most=4 * p))
    if rng.random() < 0.3:
        options["min_separation"] = float(np.quantile(sites.distances([3, 4, 5]), 0.05))
    return ff.Problem(sites, p, objective, constraints=constraints, **options)


def _columns(rng, n):
    return {"group": rng.integers(0, 4, n), "cost": rng.integers(1, 10, n)}


def middling(seed):
    """Beyond enumeration: the native search against HiGHS."""
    rng, objective, kind = (
        np.random.default_rng([seed, 2]),
        objective_of(seed),
        KINDS[seed % len(KINDS)],
    )
    small = objective == "maxsummin" or kind in ("one-way", "signed", "repeats", "lattice")
    n = int(rng.integers(16, 22) if small else rng.integers(25, 45))
    sites = ff.Sites.from_matrix(matrix(kind, n, seed), attributes=_columns(rng, n))
    problem = _with_rules(rng, sites, int(rng.integers(3, 8)), objective)
    start = [None, "none"][seed % 2]
    _agree([ff.solve(problem, method=method, start=start) for method in ("native", "mip", "auto")])


def large(seed):
    """Points, which are clustered or screened by rows, against the same distances as a matrix."""
    rng = np.random.default_rng([seed, 3])
    n, metric = 1600, rng.choice(["euclidean", "haversine", "cityblock", "tsplib-euc"])
    centres = rng.uniform(-60, 60, (rng.choice([6, 40, n]), 2))
    points = centres[rng.integers(len(centres), size=n)] + rng.normal(0, 4, (n, 2))
    points = points.round(rng.choice([0, 6])) * (1 if metric == "haversine" else 50)
    objective = ["maxminmin", "maxsumsum", "maxminmin", "maxminsum"][seed % 4]
    weights = rng.uniform(1, 1.3, n) if seed % 8 == 0 else None
    sites = ff.Sites.from_points(
        points, metric=metric, weights=weights, attributes=_columns(rng, n)
    )
    problem = _with_rules(rng, sites, int(rng.integers(3, 6)), objective)
    dense = replace(
        problem, sites=ff.Sites.from_matrix(sites.matrix(), attributes=sites.attributes)
    )
    _agree([ff.solve(problem, start=[None, "none", "gmm"][seed % 3]), ff.solve(dense)])


CHECKS = {
    check.__name__: check for check in (routes, poor_starts, boxes, edits, units, middling, large)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checks", nargs="*", help=f"any of {', '.join(CHECKS)}; all by default")
    parser.add_argument("--seconds", type=float, default=60, help="shared among the checks")
    parser.add_argument("--first-seed", type=int, default=1000)
    arguments = parser.parse_args()
    names, failures = arguments.checks or list(CHECKS), 0
    for name in names:
        deadline = time.monotonic() + arguments.seconds / len(names)
        for seed in itertools.count(arguments.first_seed):
            try:
                CHECKS[name](seed)
            except Exception:
                failures += 1
                print(f"FAILED {name}({seed})\n{traceback.format_exc(limit=-3)}", flush=True)
            if time.monotonic() > deadline:
                break
        print(f"{name}: seeds {arguments.first_seed} to {seed}", flush=True)
    print(f"{failures} failures")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
