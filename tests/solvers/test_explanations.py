from dataclasses import replace

import pyomo.environ as pyo
import pytest
from brute import every_objective, random_problem, selections

import farflung as ff

SITES = ff.Sites.from_points(
    [0, 1, 5, 9, 12, 20],
    labels=list("abcdef"),
    attributes={"zone": list("xxyyzz"), "cost": [9, 9, 1, 1, 1, 1]},
)
exact_methods = pytest.mark.parametrize("method", ["native", "mip"])


@every_objective
@exact_methods
def test_too_wide_a_separation_gets_the_largest_that_works(objective, method):
    problem = ff.Problem(SITES, 3, objective, min_separation=10, forbidden=["b"])
    result = ff.solve(problem, method=method)
    assert (result.conflict, result.largest_separation) == (("min_separation=10",), 9)
    assert "is 9.0" in result.explanation
    assert ff.solve(replace(problem, min_separation=9), method=method).status == "optimal"


@exact_methods
def test_only_the_rules_that_clash_are_named(method):
    rules = [ff.Coverage(30), ff.Quota("zone", at_least=1), ff.Budget("cost", at_most=10)]
    problem = ff.Problem(SITES, 3, min_separation=2, required=["f"], constraints=rules)
    result = ff.solve(problem, method=method)
    assert result.conflict == ("Quota('zone', at_least=1)", "Budget('cost', at_most=10)")
    assert "for zone=x;" in result.explanation
    assert result.largest_separation is None


def test_the_analysts_own_rules_are_named():
    model = ff.build(ff.Problem(SITES, 3, required=["a"]))
    m = model.pyomo
    m.road = pyo.Var(domain=pyo.Binary)
    m.needs_road = pyo.Constraint(["a", "c"], rule=lambda m, i: m.x[i] <= m.road)
    m.road_or_f = pyo.Constraint(expr=m.road + m.x["f"] <= 1)
    m.x["f"].fix(1)
    m.x["d"].fix(0)
    assert set(model.solve().conflict) == {
        "required 'a'",
        "needs_road['a']",
        "road_or_f",
        "x['f'] fixed to 1",
    }


def test_conflicts_are_infeasible_and_minimal():
    explained = 0
    for seed in range(150):
        problem = random_problem(seed, "maxminmin")
        if problem.min_separation == "max" or problem.existing_separation is not None:
            continue
        if selections(problem):
            continue

        def under(names, problem=problem):
            return replace(
                problem,
                required=[i for i in problem.required if f"required {i}" in names],
                forbidden=[i for i in problem.forbidden if f"forbidden {i}" in names],
                min_separation=problem.min_separation if "min_sep" in " ".join(names) else None,
                constraints=[rule for rule in problem.constraints if repr(rule) in names],
            )

        conflict, explained = set(ff.solve(problem).conflict), explained + 1
        assert not selections(under(conflict))
        assert all(selections(under(conflict - {name})) for name in conflict)
    assert explained > 10
