"""A check on models whose count the analyst changes, on sites full of ties."""

from dataclasses import replace
from functools import partial

import numpy as np
import pulp
from brute import OBJECTIVES, score, selections, separation

import farflung as ff
from fuzzing.draws import any_sites, columns, pick, problem_on
from fuzzing.edited_rows import Editor
from fuzzing.verdicts import trial


def _tied_sites(rng, n):
    d = np.triu(1.0 + (rng.random((n, n)) < rng.uniform(0.1, 0.6)) * rng.integers(1, 4, (n, n)), 1)
    return ff.Sites.from_matrix(d + d.T, attributes=columns(rng, n))


def _recount(editor, least, most):
    if editor.m:
        editor.m.choose_p.set_value((least, sum(editor.model.x.values()), most))
        return
    for row in editor.model.pulp.constraints():
        if row.name.startswith("choose_p"):
            row.changeRHS(most if row.sense == pulp.LpConstraintLE else least)


def recounts(rng, tally):
    """Any count up to n, and then others, with a spread in the objective and one in a row."""
    sites = pick(rng, [_tied_sites, _tied_sites, any_sites])(rng, int(rng.integers(6, 8)))
    problem = problem_on(rng, sites, ruled=pick(rng, [0, 0, 0.1]))
    d, existing, widest = sites.matrix(), problem.existing, problem.min_separation == "max"
    n, fewest = len(d) - len({*existing, *problem.forbidden}), 1 if existing and not widest else 2
    p = int(pick(rng, [n, n - 1, rng.integers(2, n + 1)]))
    layer, name = pick(rng, ["pyomo", "pulp"]), pick(rng, ff.formulations(problem.objective))
    ranged = p < n and rng.random() < 0.3
    problem = replace(problem, p=(p, n) if ranged else p)
    unseparated = replace(problem, min_separation=None) if widest else problem

    def allowed(least, most, obeys=lambda _: True):
        values = {}
        for count in range(least, most + 1):
            values |= selections(unseparated, obeys, count)
        apart = max(map(partial(separation, d), values), default=0) if widest else -np.inf
        return {s: value for s, value in values.items() if separation(d, s) >= apart}

    trial(rng, tally, partial(ff.solve, problem), allowed(p, n if ranged else p))
    model = ff.build(problem, formulation=name, layer=layer)
    editor, least = Editor(model, layer, rng), int(rng.integers(fewest, n + 1))
    most = int(rng.integers(least, n + 1)) if ranged or (editor.m and rng.random() < 0.3) else least
    if rng.random() < 0.3:
        model.solve()  # whose bound and selection are for the old count
    _recount(editor, least, most)
    spread, floor = pick(rng, [problem.objective, pick(rng, OBJECTIVES)]), -np.inf
    value = partial(score, d, objective=spread, existing=existing)
    if rng.random() < 0.7 and (reached := [*map(value, allowed(least, most))]):
        floor = pick(rng, [max(reached), pick(rng, reached)]) - 1e-7 * (np.abs(reached).max() or 1)
        editor.add("wide", model.term(spread) + 0 * model.x[editor.labels[0]] >= floor)
    values = allowed(least, most, lambda s: value(s) >= floor)
    trial(rng, tally, model.solve, values, method=pick(rng, ["mip", "auto", "native"]))
