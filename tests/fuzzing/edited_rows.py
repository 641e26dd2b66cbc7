"""Checks on models to which the analyst adds rows and variables."""

from dataclasses import replace

import pyomo.environ as pyo
from brute import selections

import farflung as ff
from fuzzing.audit import occasional_audit
from fuzzing.draws import any_sites, pick, problem_on
from fuzzing.verdicts import trial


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


def edits(rng, tally):
    """A run of random edits and solves on one model, in either layer."""
    problem = problem_on(rng, any_sites(rng, int(rng.integers(7, 10))), ruled=pick(rng, [0, 0.1]))
    layer, name = pick(rng, ["pyomo", "pulp"]), pick(rng, ff.formulations(problem.objective))
    model = ff.build(problem, formulation=name, layer=layer)
    editor = Editor(model, layer, rng)
    kinds = editor.row, editor.either, editor.parity, editor.overflow, editor.fix, editor.take_back
    for step in range(3):
        pick(rng, kinds)(f"edit{step}")
        if layer == "pyomo" and problem.forbidden and step == 1:
            model.pyomo.forbidden.deactivate()
            problem = replace(problem, forbidden=())
        values = selections(problem, lambda s: all(ok(s) for ok in editor.checks.values()))
        options = {"method": pick(rng, ["mip", "mip", "native", "auto"])}
        if rng.random() < 0.4:
            options["start"] = None  # the last solution, with its bound if that still holds
        with occasional_audit(rng, tally):
            trial(rng, tally, model.solve, values, **options)


def units(rng, tally):
    """A capped total and a supply with a big M, in variables of any size."""
    problem = problem_on(rng, any_sites(rng, int(rng.integers(6, 10))), ruled=0)
    model = ff.build(problem, formulation=pick(rng, ff.formulations(problem.objective)))
    m, n, unit = model.pyomo, len(problem.sites), 10 ** rng.uniform(-13, 9)
    weights, cap = rng.integers(1, 10, n), int(problem.p * rng.uniform(2, 6))
    m.burden, m.supply = pyo.Var(), pyo.Var(range(3), domain=pyo.NonNegativeReals)
    m.mine = pyo.ConstraintList()
    m.mine.add(m.burden == sum(unit * w * m.x[i] for i, w in enumerate(weights)))
    m.mine.add(m.burden <= (cap + pick(rng, [0, 0.5])) * unit)
    m.mine.add(sum(m.supply.values()) == 3 * unit)
    most = rng.choice([2, 2e4 if unit < 1e5 else 4], 3)
    for i in range(3):
        m.mine.add(m.supply[i] <= unit * most[i] * m.x[i])

    def allowed(chosen):
        return weights[list(chosen)].sum() <= cap and sum(most[i] for i in chosen if i < 3) >= 3

    with occasional_audit(rng, tally):
        trial(rng, tally, model.solve, selections(problem, allowed))
