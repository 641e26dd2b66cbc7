"""A check on models whose objective the analyst changes, with terms from 1e-12 to 1e12."""

import pulp
import pyomo.environ as pyo
from brute import selections

import farflung as ff
from fuzzing.audit import occasional_audit
from fuzzing.draws import any_sites, pick, problem_on
from fuzzing.edited_rows import Editor
from fuzzing.verdicts import trial

# Each term returns its expression, and its value for a selection with the given spread.


def _spread(editor, size, longest):
    declared = editor.m.dispersion.expr if editor.m else editor.model.pulp.objective
    weight = size / longest
    return weight * declared, lambda chosen, spread: weight * spread


def _costs(editor, size, _):
    costs = {i: size * editor.rng.uniform(-1, 1) for i in editor.labels}
    expression = sum(cost * editor.model.x[i] for i, cost in costs.items())
    return expression, lambda chosen, _: sum(costs[i] for i in chosen)


def _penalty(editor, size, _):
    group, loose = editor.some(3), pick(editor.rng, [None, 3, 1e9])
    over = editor.variable("over", loose, whole=editor.rng.random() < 0.3)
    editor.add("soft", sum(editor.model.x[i] for i in group) <= 1 + over)
    return -size * over, lambda chosen, _: -size * max(0, len({*chosen} & {*group}) - 1)


def _bonus(editor, size, _):
    """Earned with either of two sites, by a variable in a unit of its own."""
    pair, whole = editor.some(2), editor.rng.random() < 0.5
    unit = 1 if whole else 10 ** editor.rng.uniform(-4, 4)
    earned = editor.variable("earned", unit, whole)
    editor.add("earning", earned <= unit * sum(editor.model.x[i] for i in pair))
    return size / unit * earned, lambda chosen, _: size * bool({*chosen} & {*pair})


def _constant(editor, size, _):
    constant = size * editor.rng.uniform(-1, 1)
    return constant, lambda *_: constant


def objectives(rng, tally):
    """A weighted spread with costs, a penalty, a bonus and a constant; maximised or minimised."""
    sites = any_sites(rng, int(rng.integers(6, 8)))
    problem = problem_on(rng, sites, most=3, ruled=pick(rng, [0, 0.1]))
    editable = [name for name, kind in problem._spread.formulations.items() if kind.single_mip]
    layer, sign = pick(rng, ["pyomo", "pulp"]), pick(rng, [1, -1])
    model = ff.build(problem, formulation=pick(rng, editable), layer=layer)
    editor, longest = Editor(model, layer, rng), float(abs(sites.matrix()).max()) or 1.0
    kinds = [pick(rng, [_spread, _spread, _spread, _costs])]
    kinds += [kind for kind in (_costs, _penalty, _bonus, _constant) if rng.random() < 0.4]
    middle, width = rng.uniform(-12, 12), pick(rng, [1, 1, 4, 24])
    sizes = 10 ** rng.uniform(max(middle - width, -12), min(middle + width, 12), len(kinds))
    terms = [kind(editor, size, longest) for kind, size in zip(kinds, sizes.tolist(), strict=True)]
    expression = sign * sum(expression for expression, _ in terms)
    if layer == "pyomo":
        editor.m.dispersion.set_value(expression)
        editor.m.dispersion.sense = pyo.maximize if sign > 0 else pyo.minimize
    else:
        model.pulp.setObjective(expression)
        model.pulp.sense = pulp.LpMaximize if sign > 0 else pulp.LpMinimize
    values = {
        chosen: sum(value(chosen, spread) for _, value in terms)
        for chosen, spread in selections(problem).items()
    }
    try:
        with occasional_audit(rng, tally):
            for _ in range(2):
                trial(rng, tally, model.solve, values, sign=sign)
    except Exception as error:
        named = [f"{kind.__name__} {size:.1e}" for kind, size in zip(kinds, sizes, strict=True)]
        error.add_note(f"{model!r}, distances to {longest:.1e}, terms {named}")
        raise
