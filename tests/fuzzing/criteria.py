"""Checks on weighted sums, priorities, criteria as rules and ranges of counts."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import pulp
import pyomo.environ as pyo
from brute import OBJECTIVES, score, selections, separation

import farflung as ff
from fuzzing.audit import Audit
from fuzzing.draws import _distance, any_sites, pick, problem_on
from fuzzing.edited_rows import Editor
from fuzzing.verdicts import trial


class Drawn(NamedTuple):
    """A criterion of which more is better, and its value straight from the definition."""

    criterion: object
    value: object


def _spread(rng, problem, d):
    name = pick(rng, [*OBJECTIVES, "maxminmin", "maxminmin"])
    return Drawn(ff.Spread(name), lambda s: score(d, s, name, problem.existing))


def _total(rng, problem, d):
    column, sign = pick(rng, ["cost", "load"]), pick(rng, [1, -1])
    cells = problem.sites.attributes[column].to_numpy()
    return Drawn(sign * ff.Total(column), lambda s: sign * float(cells[list(s)].sum()))


def _count(rng, problem, d):
    sign = pick(rng, [1, -1])
    return Drawn(sign * ff.Count(), lambda s: sign * len(s))


def _weights(rng, n):
    weights = rng.integers(0, 5, n) * pick(rng, [1.0, 1e5]) + (np.arange(n) == 0)
    return pick(rng, [(None, np.ones(n)), (dict(enumerate(weights)), weights)])


def _covered(rng, problem, d, kind=ff.Covered, sign=1):
    radius, (given, weights) = _distance(rng, d, 0.1, 0.5), _weights(rng, len(d))
    return Drawn(
        sign * kind(radius, given),
        lambda s: sign * float(weights @ (d[:, [*s, *problem.existing]].min(axis=1) <= radius)),
    )


def _travel(rng, problem, d, kind=ff.Travel, sign=-1):
    given, weights = _weights(rng, len(d))
    return Drawn(
        sign * kind(given),
        lambda s: sign * float(weights @ d[:, [*s, *problem.existing]].min(axis=1)),
    )


def _table(rng, d):
    """Distances from a few other points, at times with many ties."""
    table = rng.choice(d.ravel(), (rng.integers(1, 12), len(d)))
    return pick(rng, [table, rng.integers(-1, 6, table.shape) * 1.0])


def _clearance(rng, problem, d):
    table = _table(rng, d)
    return Drawn(ff.Clearance(pd.DataFrame(table)), lambda s: float(table[:, list(s)].min()))


def _worst_trip(rng, problem, d):
    table = pick(rng, [d, _table(rng, d)])
    given, weights = _weights(rng, len(table))
    return Drawn(
        -ff.WorstTrip(given, None if table is d else pd.DataFrame(table)),
        lambda s: -(weights * table[:, [*s, *problem.existing]].min(axis=1))[weights > 0].max(),
    )


_exposed = partial(_covered, kind=ff.Exposed, sign=-1)
_remote = partial(_travel, kind=ff.Remoteness, sign=1)
NATIVE_KINDS = (_spread, _spread, _total, _total, _count)
ALL_KINDS = (*NATIVE_KINDS, _covered, _travel, _exposed, _remote, _clearance, _worst_trip)


class Case:
    """A problem with a range of counts, and the sets that its plain rules allow."""

    def __init__(self, rng, kinds):
        self.rng, self.kinds = rng, kinds
        # The oracles of a demand would count a site once for each kind.
        copies = 0.12 * (set(kinds) <= set(NATIVE_KINDS))
        plain = problem_on(rng, any_sites(rng, int(rng.integers(6, 9)), copies), most=3)
        self.widest = plain.min_separation == "max"
        least = max(plain.p, 2) if self.widest else plain.p
        candidates = len(plain.sites) - len({*plain.existing, *plain.forbidden})
        self.counts = range(
            min(least, candidates), min(least + pick(rng, [0, 0, 1, 4]), candidates) + 1
        )
        self.plain, self.d = replace(plain, p=self.counts[0]), plain.sites.matrix()
        unseparated = replace(plain, min_separation=None) if self.widest else plain
        self.sets = [s for p in self.counts for s in selections(unseparated, count=p)]

    @property
    def p(self):
        return self.counts[0] if len(self.counts) == 1 else (self.counts[0], self.counts[-1])

    def weighted_sum(self, most=3):
        """Terms of comparable ranges, so that each of them counts, or at times far apart."""
        parts = []
        for _ in range(self.rng.integers(1, most + 1)):
            drawn = pick(self.rng, self.kinds)(self.rng, self.plain, self.d)
            values = [drawn.value(s) for s in self.sets] or [0]
            size = max(np.ptp(values), 1e-3 * np.abs(values).max()) or 1
            width = pick(self.rng, [0.5, 0.5, 0.5, 3, 12])
            parts.append((10 ** self.rng.uniform(-width, width) / size, drawn))
        if len(parts) == 1 and self.rng.random() < 0.7:
            return parts[0][1]
        return Drawn(
            sum(weight * drawn.criterion for weight, drawn in parts),
            lambda s: sum(weight * drawn.value(s) for weight, drawn in parts),
        )

    def limit(self, drawn):
        """A value that some selections reach, at times exactly. The others are struck out."""
        values = np.sort([drawn.value(s) for s in self.sets] or [0.0])
        limit = float(values[int(self.rng.uniform(0.3, 1) * len(values))])
        if (np.isclose(values, limit, rtol=1e-9, atol=0) & (values != limit)).any() or not limit:
            limit -= 1e-7 * (np.abs(values).max() or 1)
        elif self.rng.random() < 0.1:
            limit = values[-1] + 1e-4 * (np.abs(values).max() or 1)
        self.sets = [s for s in self.sets if drawn.value(s) >= limit]
        return limit

    def rules(self):
        drawn = [self.weighted_sum(2) for _ in range(pick(self.rng, [0, 0, 1, 1, 2]))]
        return [(each, self.limit(each)) for each in drawn]

    def problem(self, objective, rules):
        constraints = [*self.plain.constraints, *(each.criterion >= limit for each, limit in rules)]
        return replace(self.plain, p=self.p, objective=objective, constraints=constraints)

    def values(self, drawn):
        sets = self.sets
        if self.widest and sets:
            widest = max(separation(self.d, s) for s in sets)
            sets = [s for s in sets if separation(self.d, s) >= widest]
        return {s: drawn.value(s) for s in sets}


def _stated(rng, tally, kinds, routes):
    case = Case(rng, kinds)
    goal = case.weighted_sum()
    problem = case.problem(goal.criterion, case.rules())
    with Audit(tally):
        for route in routes(problem):
            trial(rng, tally, partial(ff.solve, problem), case.values(goal), **route)


def native_criteria(rng, tally):
    """Spreads, totals and counts, natively."""
    _stated(rng, tally, NATIVE_KINDS, lambda _: [{"method": "native"}] * 2)


def halvings(rng, tally):
    """The separation beside other terms, in intervals that are halved early."""
    case = Case(rng, (_total, _total, _total, _count, _spread))
    d, existing, rest = case.d, case.plain.existing, case.weighted_sum(2)
    apart = partial(score, d, objective="maxminmin", existing=existing)
    weight = 10 ** rng.uniform(-0.7, 0.7) / (np.ptp([apart(s) for s in case.sets] or [0]) or 1)
    spread = [abs(rest.value(s) - rest.value(case.sets[0])) for s in case.sets]
    weight *= max(spread, default=0) or 1
    goal = Drawn(weight * ff.Spread() + rest.criterion, lambda s: weight * apart(s) + rest.value(s))
    problem = case.problem(goal.criterion, case.rules())
    hasty = {"INTERVAL_WORK": pick(rng, [1, 100, 10**4]), "FIRST_ROUND": 1, "FULL_ROUND": 1}
    if rng.random() < 0.3:
        hasty |= {"SPARSE_COUNT": 1, "SPARSE_SITES": 1, "CLIQUE_LP_STEPS": 10, "FIRST_TURN": 4e6}
    with Audit(tally):
        for method in ["native", pick(rng, ["auto", "auto", "mip"])]:
            solve = partial(ff.solve, problem)
            trial(rng, tally, solve, case.values(goal), forced_limits=hasty, method=method)


def bottlenecks(rng, tally):
    """Several bottleneck terms at once, in boxes that are at times halved early."""
    case = Case(rng, (_clearance, _worst_trip, _worst_trip, _worst_trip, _spread, _total))
    goal = case.weighted_sum(pick(rng, [1, 4, 4]))
    solve = partial(ff.solve, case.problem(goal.criterion, case.rules()))
    hasty = pick(rng, [{}, {"INTERVAL_WORK": pick(rng, [1, 100, 10**4]), "FULL_ROUND": 1}])
    with Audit(tally):
        for method in ["native", pick(rng, ["auto", "auto", "mip", "heuristic"])]:
            trial(rng, tally, solve, case.values(goal), forced_limits=hasty, method=method)


def criteria(rng, tally):
    """Every criterion, by ``auto``, HiGHS and the heuristic."""

    def routes(problem):
        names = ff.formulations(problem._spread) if problem._spread else [None]
        other = {"method": "mip", "formulation": pick(rng, [None, *names])}
        return [{"method": pick(rng, ["auto", "auto", "heuristic"])}, other]

    _stated(rng, tally, ALL_KINDS, routes)


def priorities(rng, tally):
    """Each objective is best among the selections that tie on those before it."""
    case = Case(rng, ALL_KINDS)
    stages = [case.weighted_sum(1) for _ in range(rng.integers(2, 4))]
    problem = case.problem([stage.criterion for stage in stages], case.rules())
    values = case.values(stages[0])
    with Audit(tally):
        solve = partial(ff.solve, problem)
        result = trial(rng, tally, solve, values, method=pick(rng, ["auto", "mip"]), gap=0.0)
    tied = list(values)
    for stage, told in zip(stages, result.values, strict=False):
        assert np.isclose(told, stage.value(result.selected), rtol=1e-9, atol=0)
        if result.status == "optimal":
            best = max(map(stage.value, tied))
            assert told >= best - 2e-6 * abs(best), f"{stage.criterion} could reach {best!r}"
            tied = [s for s in tied if stage.value(s) >= told - 1e-13 * abs(told)] or [
                result.selected
            ]


def _own_covering(editor, case):
    """The usual rows for covering, which the solve may recognise."""
    near, total = case.d <= _distance(case.rng, case.d, 0.1, 0.5), 0
    for j, row in enumerate(near):
        met = editor.variable(f"met{j}", 1, whole=j % 2 == 0)
        editor.add(f"reach{j}", met <= sum(x for i, x in editor.model.x.items() if row[i]))
        total += (j + 1) * met
    return total, lambda s: sum(j + 1 for j, row in enumerate(near) if row[list(s)].any())


def _own_median(editor, case):
    costs, total = case.rng.integers(-2, 30, (3, len(case.d))), 0
    for j, row in enumerate(costs):
        shares = {i: editor.variable(f"serves{i}_{j}", 1, whole=False) for i in editor.labels}
        editor.add(f"served{j}", sum(shares.values()) == 1)
        for i, share in shares.items():
            editor.add(f"open{i}_{j}", share <= editor.model.x[i])
            total -= int(row[i]) * share
    return total, lambda s: -float(costs[:, list(s)].min(axis=1).sum())


def thinning(rng, tally):
    """The most sites, or the most of a column, at a least distance and with a free count."""
    sites = any_sites(rng, int(rng.integers(6, 10)))
    plain = problem_on(rng, sites, most=3, ruled=pick(rng, [0, 0, 0.1, 0.25]))
    d, least = sites.matrix(), pick(rng, [1, 1, plain.p])
    goal = pick(rng, [Drawn(ff.Count(), len), _total(rng, plain, d)])
    options = {"objective": goal.criterion, "min_separation": _distance(rng, d, 0, 0.6)}
    problem = replace(plain, p=(least, pick(rng, [None, None, plain.p + 1])), **options)
    counts = range(least, problem._counts[1] + 1)
    values = {s: goal.value(s) for count in counts for s in selections(problem, count=count)}
    with Audit(tally):
        for method in ("native", pick(rng, ["auto", "mip", "heuristic"])):
            trial(rng, tally, partial(ff.solve, problem), values, method=method)


def frontiers(rng, tally):
    """Every efficient pair of values is matched by a point, and no point is clearly beaten."""
    case = Case(rng, ALL_KINDS)
    first, second = case.weighted_sum(1), case.weighted_sum(1)
    if case.counts[0] < 2 or not (allowed := case.values(first)):
        return
    with Audit(tally):
        study = ff.tradeoff(case.problem(first.criterion, []), against=second.criterion)
    pairs = np.array([(value, second.value(s)) for s, value in allowed.items()])
    found = np.array([(allowed[r.selected], second.value(r.selected)) for r in study.results])
    play = 1e-5 * np.abs(pairs).max(axis=0)
    assert study.complete or study.stop_reason == "numerical"
    for pair in pairs if study.complete else ():
        assert (found >= pair - play).all(axis=1).any(), f"{pair} is missing"
        beaten = (pair >= found).all(axis=1) & (pair > found + play).any(axis=1)
        assert not beaten.any(), f"{pair} beats {found[beaten][0]}"


def _attached(case, layer):
    """The case without its rules, as a model of one's own."""
    case.plain = ff.Problem(case.plain.sites, case.plain.p, existing=case.plain.existing)
    case.widest, existing = False, case.plain.existing
    case.sets = [s for count in case.counts for s in selections(case.plain, count=count)]
    labels = [i for i in range(len(case.d)) if i not in existing]
    if layer == "pyomo":
        mine = pyo.ConcreteModel()
        mine.open = x = pyo.Var(labels, domain=pyo.Binary)
        mine.dispersion = pyo.Objective(expr=0)
    else:
        mine = pulp.LpProblem("mine")
        x = {i: mine.add_variable(f"open_{i}", cat="Binary") for i in labels}
    model = ff.attach(mine, x, case.plain.sites, existing=existing)
    editor, count = Editor(model, layer, case.rng), sum(model.x.values())
    editor.add("fewest", count >= case.counts[0])
    editor.add("most", count <= case.counts[-1])
    return model


def terms(rng, tally):
    """The same through ``model.term`` and through variables of one's own, in a copy too."""
    case, layer, sign = Case(rng, ALL_KINDS), pick(rng, ["pyomo", "pulp"]), pick(rng, [1, -1])
    name = pick(rng, [None, *ff.formulations(case.plain.objective)])
    if rng.random() < 0.3:
        model = _attached(case, layer)
    else:
        model = ff.build(replace(case.plain, p=case.p), formulation=name, layer=layer)
    editor, goal = Editor(model, layer, rng), case.weighted_sum()
    for number, (drawn, limit) in enumerate(case.rules()):
        term = model.term(drawn.criterion) + 0 * model.x[editor.labels[0]]
        editor.add(f"mine{number}", term >= limit if sign > 0 else -term <= -limit)
    objective = model.term(goal.criterion)
    for pattern in (each for each in (_own_covering, _own_median) if rng.random() < 0.3):
        expression, value = pattern(editor, case)
        if rng.random() < 0.5:
            editor.add(f"enough{pattern.__name__}", expression >= case.limit(Drawn(None, value)))
        else:
            objective += 0.1 * expression
            goal = Drawn(None, lambda s, a=goal.value, b=value: a(s) + 0.1 * b(s))
    if layer == "pyomo":
        editor.m.dispersion.set_value(sign * objective)
        editor.m.dispersion.sense = pyo.maximize if sign > 0 else pyo.minimize
    else:
        model.pulp.setObjective(sign * objective)
        model.pulp.sense = pulp.LpMaximize if sign > 0 else pulp.LpMinimize
    with Audit(tally):
        for each in (model, model.copy()):
            method = pick(rng, ["mip", "auto"])
            trial(rng, tally, each.solve, case.values(goal), sign=sign, method=method)
