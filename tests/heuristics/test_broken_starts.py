"""A start that breaks a rule is told which one, and by how much."""

import json

import pyomo.environ as pyo
import pytest

import farflung as ff

SITES = ff.Sites.from_points(
    [[0, 0], [1, 0], [3, 0], [7, 0], [12, 0], [20, 1]],
    attributes={"cost": [9, 8, 7, 1, 1, 1], "region": list("aaabbc")},
)
BUDGET, QUOTA, SPREAD = ff.Budget("cost", at_most=20), ff.Quota("region", at_most=1), ff.Spread()


@pytest.mark.parametrize("method", ["auto", "mip", "heuristic", "model"])
@pytest.mark.parametrize(
    ("rules", "start", "broken"),
    [
        ({}, [0, 1, 2], ()),
        ({}, [0], ("p=3 by 2",)),
        ({"min_separation": 2.5}, [0, 1, 2], ("min_separation=2.5 by 1.5",)),
        ({"min_separation": "max"}, [0, 1, 2], ("min_separation=8.06226 by 7.06226",)),
        ({"constraints": [BUDGET]}, [0, 1, 2], (f"{BUDGET!r} by 4",)),
        ({"constraints": [QUOTA]}, [0, 1, 2], (f"{QUOTA!r} at region=a by 2",)),
        ({"constraints": [SPREAD >= 4]}, [0, 1, 2], ("maxminmin >= 4 by 3",)),
        ({"required": [5], "forbidden": [0]}, [0, 1, 2], ("required 5 by 1", "forbidden 0 by 1")),
    ],
)
def test_each_kind_of_rule(method, rules, start, broken):
    problem = ff.Problem(SITES, 3, **rules)
    if method == "model":
        result = ff.build(problem).solve(start=start)
    else:
        result = ff.solve(problem, method=method, start=start)
    assert set(result.start.broken) == set(broken)
    assert json.loads(result.to_json())["start"]["broken"] == list(result.start.broken)
    assert all(f"start broke  {rule}" in str(result) for rule in broken)


def test_a_row_of_a_model_is_named():
    model = ff.build(ff.Problem(SITES, 3))
    m = model.pyomo
    m.spill = pyo.Var(bounds=(0, 0.5))
    m.crowding = pyo.Constraint(expr=m.x[0] + m.x[1] + m.x[2] <= 1 + m.spill)
    start = model.solve(start=[0, 1, 2]).start
    assert (start.source, start.broken) == ("given, repaired", ("crowding by 1.5",))


def test_rows_that_fail_only_together():
    model = ff.build(ff.Problem(SITES, 3))
    m = model.pyomo
    m.switch = pyo.Var(domain=pyo.Binary)
    m.on = pyo.Constraint(expr=m.x[0] <= m.switch)
    m.off = pyo.Constraint(expr=m.x[1] <= 1 - m.switch)
    assert model.solve(start=[0, 1, 2]).start.broken == ("the rows on your own variables",)
