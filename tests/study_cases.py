"""Small problems with criteria, and each criterion's value straight from its definition."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from brute import OBJECTIVES, random_problem, score, selections, separation
from stops import stopped_after

import farflung as ff


class Case:
    """``criteria`` maps a name to a criterion and the function that it should equal."""

    def __init__(self, seed, rules=True, ranged=False):
        problem = random_problem(seed, "maxminmin", n=8, rules=rules)
        self.problem = replace(problem, p=(2, 4)) if ranged else problem
        self.d = d = problem.sites.matrix()
        self.cost = cost = problem.sites.attributes["cost"].to_numpy(float)
        existing, rent = list(problem.existing), np.random.default_rng(seed).uniform(1, 9, 8)
        radius = float(np.quantile(d[d != 0], 0.3, method="lower"))

        def nearest(chosen):
            return d[:, [*chosen, *existing]].min(axis=1)

        self.criteria = {
            name: (ff.Spread(name), lambda s, name=name: score(d, s, name, existing))
            for name in OBJECTIVES
        } | {
            "cost": (-ff.Total("cost"), lambda s: -cost[list(s)].sum()),
            "rent": (3 - ff.Total(dict(enumerate(rent))), lambda s: 3 - rent[list(s)].sum()),
            "count": (ff.Count(), len),
            "covered": (ff.Covered(radius), lambda s: (nearest(s) <= radius).sum()),
            "travel": (-ff.Travel(), lambda s: -nearest(s).sum()),
        }
        spread, size = self.criteria["maxminmin"][1], np.ptp(d) / 20
        self.criteria["net"] = (
            ff.Spread() - size * ff.Total("cost"),
            lambda s: spread(s) - size * cost[list(s)].sum(),
        )
        self.criteria["doubled"] = 2 * ff.Spread(), lambda s: 2 * spread(s)

    def asking(self, *names):
        return replace(self.problem, objective=[self.criteria[name][0] for name in names])

    def value(self, name):
        return self.criteria[name][1]

    def sets(self):
        problem = self.problem
        widest = problem.min_separation == "max"
        loose = replace(problem, min_separation=None) if widest else problem
        counts = [problem.p] if isinstance(problem.p, int) else range(2, 5)
        sets = [s for p in counts for s in selections(replace(loose, p=p))]
        if widest and sets:
            most = max(separation(self.d, s) for s in sets)
            sets = [s for s in sets if separation(self.d, s) == most]
        return sets


def rounded(value):
    return float(f"{value:.11g}")


def efficient(sets, second, first):
    """The undominated pairs, by rising second value."""
    kept = []
    for pair in sorted({(rounded(second(s)), rounded(first(s))) for s in sets}, reverse=True):
        if not kept or pair[1] > kept[-1][1]:
            kept.append(pair)
    return kept[::-1]


def at_some_looks(study, reason):
    """``study`` stopped at its first looks at the clock, and then at ever rarer ones."""
    allowed = 0
    while True:
        with stopped_after(allowed, reason) as looks:
            done = study()
        if next(looks) <= allowed:
            assert allowed, "the study never looks at its clock"
            return
        yield done
        allowed += 1 + allowed // 3


class Editor:
    """The same edits in either layer."""

    def __init__(self, model, layer):
        self.model, self.in_pyomo, self.names = model, layer == "pyomo", iter(range(99))

    def variable(self, most, whole=False):
        name = f"own{next(self.names)}"
        if not self.in_pyomo:
            return self.model.pulp.add_variable(name, 0, most, "Integer" if whole else "Continuous")
        variable = pyo.Var(bounds=(0, most), domain=pyo.Integers if whole else pyo.Reals)
        self.model.pyomo.add_component(name, variable)
        return variable

    def require(self, row):
        name = f"row{next(self.names)}"
        if self.in_pyomo:
            self.model.pyomo.add_component(name, pyo.Constraint(expr=row))
        else:
            self.model.pulp.addConstraint(row, name)

    def add_to_objective(self, expression):
        if self.in_pyomo:
            self.model.pyomo.dispersion.expr += expression
        else:
            self.model.pulp.setObjective(self.model.pulp.objective + expression)

    def total(self, amounts):
        return sum(float(amounts[i]) * x for i, x in self.model.x.items())
