"""What held when a model was built need not hold at its solve, and HiGHS need not be there."""

import sys
from dataclasses import replace

import highspy
import numpy as np
import pulp
import pyomo.environ as pyo
import pytest
from brute import assert_proved, matrix, selections, separation
from seams import limits

import farflung as ff

SITES = ff.Sites.from_matrix(matrix("plane", 7))
GRID = ff.Sites.from_points([(row, column) for row in range(2) for column in range(4)])


def recounted(problem, count, **options):
    model = ff.build(problem, **options)
    model.pyomo.choose_p.set_value(sum(model.x.values()) == count)
    return model


def is_feasible(probe):
    ended = pyo.SolverFactory("appsi_highs").solve(probe, load_solutions=False).solver
    return ended.termination_condition == "optimal"


@pytest.mark.parametrize(("objective", "name"), [("maxminmin", "levels"), ("maxsummin", "radius")])
@pytest.mark.parametrize("p", [7, 8])
def test_a_weighted_spread_follows_the_count(objective, name, p):
    problem = ff.Problem(GRID, p, objective)
    model = recounted(problem, 3, formulation=name)
    model.pyomo.dispersion.set_value(0.25 * model.term(objective) - model.x[0])
    values = selections(replace(problem, p=3))
    best = max(0.25 * value - (0 in chosen) for chosen, value in values.items())
    result = model.solve()
    assert (result.status, result.model_objective) == ("optimal", pytest.approx(best))


def test_one_sites_radius_is_refused_under_another_count():
    model = recounted(ff.Problem(GRID, 7, "maxsummin"), 2)
    model.pyomo.lonely = pyo.Constraint(expr=model.pyomo.nearest[1] >= 2)
    with pytest.raises(ff.InputError, match="another count"):
        model.solve()


def test_a_formulation_for_another_count_is_given_no_false_values():
    model = recounted(ff.Problem(SITES, 6), 2, formulation="levels")
    result = model.solve()
    assert pyo.value(model.pyomo.separation, exception=False) in (None, pytest.approx(result.value))


def test_a_probe_follows_the_count():
    d = SITES.matrix()
    model = recounted(ff.Problem(SITES, 2, min_separation="max"), 4)
    best = max(separation(d, chosen) for chosen in selections(ff.Problem(SITES, 4)))
    assert is_feasible(model.probe(best))
    model = ff.build(ff.Problem(SITES, 3))
    model.pyomo.choose_p.deactivate()
    assert not is_feasible(model.probe(1.01 * d.max()))
    model.term("maxsummin")
    with pytest.raises(ff.InputError, match="another count"):
        model.probe(1)


def test_a_row_may_be_named_against():
    model = ff.build(ff.Problem(SITES, 3))
    model.pyomo.against = pyo.Constraint(expr=model.x[1] + model.x[2] >= 2)
    study = ff.tradeoff(model, against=1 * model.x[0])
    assert study.table["selected"].iloc[-1] == (0, 1, 2)
    assert study.table["against"].iloc[-1] == 1


def test_a_copy_in_pulp_keeps_unnamed_rows():
    problem = ff.Problem(SITES, 3)
    model, barred = ff.build(problem, layer="pulp"), ff.solve(problem).selected[:2]
    for site in barred:
        model.pulp += model.x[site] <= 0
    assert_proved(model.copy().copy().solve(), selections(replace(problem, forbidden=barred)))


@pytest.mark.parametrize("category", ["continuous", "integer", "Integer", "Binary"])
def test_pulp_decides_which_variables_are_integer(category):
    model = ff.build(ff.Problem(SITES, 2), layer="pulp")
    share = model.pulp.add_variable("share", 0, 1, category)
    model.pulp += share <= 0.5 * model.x[0]
    model.pulp.setObjective(pulp.lpSum([share]))
    assert model.solve().model_objective == (0 if category.istitle() else 0.5)


@pytest.fixture(params=["missing", "failing"])
def no_highs(request, monkeypatch):
    def run(_):
        raise MemoryError("std::bad_alloc")

    monkeypatch.setattr(highspy.Highs, "run", run)
    if request.param == "missing":
        monkeypatch.setitem(sys.modules, "highspy", None)
    return request.param


@pytest.mark.parametrize("method", ["auto", "native"])
def test_a_proof_outlives_highs(no_highs, method):
    problem = ff.Problem(SITES, 3, "maxsummin")
    model = ff.build(problem, formulation="textbook")
    model.x[0].fix(0)
    with pytest.warns(ff.FallbackWarning, match="no value"):
        result = model.solve(method=method)
    assert_proved(result, selections(replace(problem, forbidden=[0])))
    assert result.method == "native"
    assert tuple(site for site, x in model.x.items() if x.value) == result.selected
    assert model.pyomo.nearest[1].value is None
    with pytest.raises(ff.SolverError):
        model.solve(start="none")


def test_the_method_names_highs_once_it_has_run(no_highs, monkeypatch):
    monkeypatch.setattr(limits, "NATIVE_TURN", 0)
    sites = ff.Sites.from_matrix(matrix("one-way", 14), attributes={"cost": np.arange(14)})
    problem = ff.Problem(sites, 4, constraints=[ff.Budget("cost", at_most=20)])
    with pytest.warns(ff.FallbackWarning):
        method = ff.solve(problem, start="none").method
    assert method == ("native" if no_highs == "missing" else "native+mip")


def test_the_method_names_highs_beside_variables_of_ones_own():
    model = ff.build(ff.Problem(SITES, 3))
    m = model.pyomo
    m.half = pyo.Var(domain=pyo.Integers)
    m.even = pyo.Constraint(expr=m.x[0] + m.x[1] + m.x[2] == 2 * m.half)
    assert model.solve(method="native").method == "native+mip"
