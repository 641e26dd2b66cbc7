"""Checks on spreads among some sites or on other distances, on products, and on other binaries."""

from dataclasses import replace
from functools import partial
from itertools import combinations, combinations_with_replacement

import numpy as np
import pyomo.environ as pyo
from brute import OBJECTIVES, score

import farflung as ff
from fuzzing.audit import Audit, occasional_audit
from fuzzing.criteria import Case, Drawn, _count, _spread, _total
from fuzzing.draws import any_sites, matrix_sites, pick, point_sites
from fuzzing.edited_rows import Editor
from fuzzing.verdicts import trial


def _among(case, names, rng, problem, d, whole=0.25):
    """Selections with too few of its sites are struck out."""
    name, n, options = pick(rng, names), len(d), {}
    members = set(range(n))
    if rng.random() > whole:
        options["among"] = members = set(rng.permutation(n)[: rng.integers(3, n)].tolist())
    if "among" not in options or rng.random() < 0.3:
        options["distances"] = any_sites(rng, n, kinds=0)
        d = options["distances"].matrix()
    existing = sorted(members & {*problem.existing})
    case.sets = [s for s in case.sets if len(members & {*s}) >= (1 if existing else 2)]
    return Drawn(
        ff.Spread(name, **options), lambda s: score(d, sorted(members & {*s}), name, existing)
    )


def _case(rng, names, others, **options):
    case = Case(rng, ())
    among = partial(_among, case, names, **options)
    case.kinds = (among, among, among, *others)
    return case


def subsets(rng, tally):
    """Any spread among some sites, in objectives and rules, stated or built."""
    case = _case(rng, [*OBJECTIVES, *["maxminmin"] * 4], (_spread, _total, _count))
    goal = case.weighted_sum()
    problem = case.problem(goal.criterion, case.rules())
    model = ff.build(problem, layer=pick(rng, ["pyomo", "pulp"]))
    with Audit(tally):
        method = pick(rng, ["auto", "auto", "mip", "heuristic"])
        trial(rng, tally, partial(ff.solve, problem), case.values(goal), method=method)
        trial(rng, tally, model.solve, case.values(goal), method=pick(rng, ["auto", "mip"]))


def other_distances(rng, tally):
    """One spread of all sites, which its own search takes."""
    case = _case(rng, OBJECTIVES, (), whole=1)
    spread = case.weighted_sum(1)
    rules = [(spread, case.limit(spread))] if rng.random() < 0.3 else []
    goal = _total(rng, case.plain, case.d) if rules else spread
    solve = partial(ff.solve, case.problem(goal.criterion, rules))
    with Audit(tally):
        trial(rng, tally, solve, case.values(goal), method=pick(rng, ["auto", "native", "mip"]))


def roll_outs(rng, tally):
    """Sites open over some years, and each year's least distance counts."""
    years = pick(rng, [2, 2, 3])
    base = pick(rng, [matrix_sites, point_sites])(rng, 7 - years)  # the audit enumerates each box
    d, first, p = base.matrix(), pick(rng, [2, 2, 3]), 4
    weights, most = 10 ** rng.uniform(-0.5, 0.5, years), [first, *[p - first] * (years - 1)]
    spreads = [ff.Spread(among={"kind": range(year + 1)}) for year in range(years)]
    goal = sum(weight * spread for weight, spread in zip(weights, spreads, strict=True))
    rule = ff.Quota("kind", at_most=dict(enumerate(most)))
    problem = ff.Problem(base.with_kinds(range(years)), p, goal, constraints=[rule])
    values = {}
    for plan in combinations(problem.sites.labels, p):
        opened = [[site for site, kind in plan if kind <= year] for year in range(years)]
        counts = np.bincount([kind for _, kind in plan], minlength=years)
        if len(set(opened[-1])) == p and (counts <= most).all() and counts[0] >= 2:
            values[plan] = float(weights @ [score(d, sites, "maxminmin") for sites in opened])
    with Audit(tally):
        method = pick(rng, ["native", "native", "auto", "mip"])
        trial(rng, tally, partial(ff.solve, problem), values, method=method)


def products(rng, tally):
    """Few or many, of either sign, maximised or minimised, and in a copy."""
    case, sign = Case(rng, (_total, _total, _count, _spread)), pick(rng, [1, -1])
    model, rest = ff.build(replace(case.plain, p=case.p)), case.weighted_sum(2)
    size = np.ptp([rest.value(s) for s in case.sets] or [0]) or 1.0
    share, low, high = pick(rng, [0.2, 1]), pick(rng, [-1, -1, 0]), pick(rng, [0.01, 1, 1])
    pairs = (pair for pair in combinations_with_replacement(model.x, 2) if rng.random() < share)
    worth = {pair[:: pick(rng, [1, -1])]: size * rng.uniform(low, high) for pair in pairs}
    extra = sum(q * model.x[i] * model.x[j] for (i, j), q in worth.items())
    model.pyomo.dispersion.set_value(sign * (model.term(rest.criterion) + extra))
    model.pyomo.dispersion.sense = pyo.maximize if sign > 0 else pyo.minimize
    values = {
        s: value + sum(q for pair, q in worth.items() if {*pair} <= {*s})
        for s, value in case.values(rest).items()
    }
    with Audit(tally):
        for each in (model, model.copy()):
            trial(rng, tally, each.solve, values, sign=sign, method=pick(rng, ["mip", "auto"]))


def other_binaries(rng, tally):
    """A spread of the best few of the chosen sites, which binaries of one's own pick out."""
    sites, layer = pick(rng, [matrix_sites, point_sites])(rng, 6), pick(rng, ["pyomo", "pulp"])
    d, name, existing = sites.matrix(), pick(rng, OBJECTIVES), pick(rng, [(), (5,)])
    model = ff.build(ff.Problem(sites, 3, ff.Count(), existing=existing), layer=layer)
    editor, size = Editor(model, layer, rng), float(np.abs(d).max()) or 1.0
    early = {i: editor.variable(f"early{i}", 1, whole=True) for i in model.x}
    for i, x in model.x.items():
        editor.add(f"stays{i}", early[i] <= x)
    cost = size * rng.uniform(0, 0.3, 6)
    objective = model.term(name, x=early) - sum(cost[i] * x for i, x in model.x.items())
    editor.m.dispersion.set_value(objective) if editor.m else model.pulp.setObjective(objective)
    values = {}
    for s in combinations(model.x, 3):
        parts = (part for count in range(2 - len(existing), 4) for part in combinations(s, count))
        values[s] = max(score(d, part, name, existing) for part in parts) - cost[list(s)].sum()
    with occasional_audit(rng, tally):
        trial(rng, tally, pick(rng, [model, model.copy()]).solve, values, method="mip")
