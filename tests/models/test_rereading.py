"""A model that is read again, from what was kept of the last reading, reads as it would afresh."""

import numpy as np
import pyomo.environ as pyo
import pytest
from seams import limits

import farflung as ff
from farflung.models import pyomo_rows
from farflung.models.base import Data
from farflung.models.layers import declared_alone
from farflung.models.maxminmin import FORMULATIONS

SITES = ff.generate("GEO", 7)
EDITS = {
    "a new row": lambda m: m.cuts.add(m.x[1] + m.y[2] / 4 <= 1),
    "a row is replaced": lambda m: m.rows[1].set_value(m.y[1] >= 3 * (1 - m.x[2])),
    "a row is switched off": lambda m: m.rows[2].deactivate(),
    "a row is switched on": lambda m: m.rows[2].activate(),
    "a family is switched off": lambda m: m.priced.deactivate(),
    "a family is switched on": lambda m: m.priced.activate(),
    "a coefficient changes": lambda m: m.price.set_value(m.price.value + 1),
    "a limit changes": lambda m: m.limit.set_value(m.limit.value + 1),
    "an inner expression changes": lambda m: m.inner.set_value(m.inner.expr + 2 * m.y[0]),
    "the objective grows": lambda m: m.dispersion.set_value(m.dispersion.expr - m.y[3] + 1),
    "a radius changes": lambda m: m.nearest[1].set_value(m.nearest[1].expr + m.x[1]),
    "a variable is fixed": lambda m: m.y[1].fix(2),
    "and fixed elsewhere": lambda m: m.y[1].fix(3),
    "a variable is freed": lambda m: m.y[1].unfix(),
    "a site is fixed": lambda m: m.x[4].fix(1),
    "a bound moves": lambda m: m.y[2].setub(m.y[2].ub + 1),
    "a domain changes": lambda m: setattr(m.y[0], "domain", pyo.Integers),
    "a row is deleted": lambda m: m.rows.__delitem__(3) if 3 in m.rows else None,
}


def edited():
    model = ff.build(ff.Problem(SITES, 3, "maxsummin"))
    m = model.pyomo
    m.price, m.limit = (pyo.Param(initialize=2, mutable=True) for _ in range(2))
    m.y = pyo.Var(range(5), bounds=lambda m, i: (0, m.limit if i == 4 else 9))
    m.inner = pyo.Expression(expr=m.y[1] - m.x[0])
    m.outer = pyo.Expression(expr=-(3 * m.inner + 1))
    m.rows = pyo.Constraint(range(5), rule=lambda m, i: (m.y[i] + m.x[i]) * 2 <= m.y[4] + i)
    m.named = pyo.Constraint(expr=(-50, m.outer, 50))
    m.priced = pyo.Constraint(expr=m.price * m.y[0] <= 30)
    m.limited = pyo.Constraint(expr=m.y[3] + m.y[1] <= m.limit)
    m.cuts = pyo.ConstraintList()
    return model


@pytest.mark.parametrize("seed", range(4))
def test_any_run_of_edits(seed, monkeypatch):
    monkeypatch.setattr(limits, "CACHED_ROWS", 2 + seed)
    model, rng = edited(), np.random.default_rng(seed)
    for name in rng.choice(list(EDITS), 40):
        EDITS[name](m := model.pyomo)
        now = model._draft.layer.lower()
        for variable in m.component_data_objects(pyo.Var):
            variable.set_value(variable.value if variable.fixed else rng.random(), True)
        values, linear = np.array([each.value for each in now.variables]), now.linear
        rows = list(m.component_data_objects(pyo.Constraint, active=True))
        assert linear.row_upper - linear.matrix @ values == pytest.approx(
            [r.uslack() for r in rows]
        )
        assert linear.matrix @ values - linear.row_lower == pytest.approx(
            [r.lslack() for r in rows]
        )
        assert linear.cost @ values + linear.offset == pytest.approx(pyo.value(m.dispersion)), name
        for column, variable in enumerate(now.variables):
            bounds = (variable.value,) * 2 if variable.fixed else variable.bounds
            assert (linear.lower[column], linear.upper[column]) == bounds, name
            assert linear.integer[column] == variable.is_integer()


def test_only_a_new_row_is_read(monkeypatch):
    model, read = ff.build(ff.Problem(SITES, 3, "maxsummin")), []
    first = model.solve()
    linear = pyomo_rows.PyomoRows._linear
    monkeypatch.setattr(
        pyomo_rows.PyomoRows, "_linear", lambda *given: read.append(given[3]) or linear(*given)
    )
    model.pyomo.banned = pyo.Constraint(expr=model.x[first.selected[0]] <= 0)
    assert first.selected[0] not in model.solve().selected
    assert read == [("banned", None)]


@pytest.mark.parametrize("existing", [[], [2]])
def test_the_textbook_matrix_is_the_declared_model(existing):
    instance = ff.Problem(SITES, 3, existing=existing)._instance
    data, textbook = Data(instance, [f"s{i}" for i in instance.positions]), FORMULATIONS["textbook"]
    ours = textbook.matrix(data, "spread")
    pyomos = declared_alone(data.sites, "spread", lambda m: textbook.declare(m, data))
    assert (ours.row_keys, ours.column_keys) == (pyomos.row_keys, pyomos.column_keys)
    assert ours.linear.matrix.toarray() == pytest.approx(pyomos.linear.matrix.toarray())
    for part in ("row_lower", "row_upper", "lower", "upper", "integer", "cost", "offset"):
        assert getattr(ours.linear, part) == pytest.approx(getattr(pyomos.linear, part)), part
