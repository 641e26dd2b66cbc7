"""Slips and awkward numbers in edits: each is honoured, or refused by name."""

import logging
import pickle

import numpy as np
import pandas as pd
import pulp
import pyomo.environ as pyo
import pytest
from brute import assert_proved, every_objective, matrix, selections

import farflung as ff
from farflung.core.clock import Stop, heeding
from farflung.core.status import StopReason
from farflung.models.catalogue import lowered_term

SITES = ff.Sites.from_matrix(matrix("plane", 9))
PROBLEM = ff.Problem(SITES, 4)


@pytest.mark.parametrize("stop", [Stop(StopReason.TIME_LIMIT), KeyboardInterrupt()])
def test_stopping_inside_a_rule_is_silent(stop, caplog):
    class Impatient:
        remaining, calls = np.inf, 0

        def check(self):
            self.calls += 1
            if self.calls > 5:
                raise stop

    clock = Impatient()
    with caplog.at_level(logging.ERROR, "pyomo.core"), pytest.raises(type(stop)), heeding(clock):
        lowered_term(PROBLEM._spread, "textbook", PROBLEM._instance, clock)
    assert not caplog.records


@pytest.mark.parametrize("number", [np.nan, np.inf])
def test_the_objective_must_be_finite(number):
    model = ff.build(PROBLEM, formulation="textbook")
    model.pyomo.dispersion.expr -= number * model.x[3]
    with pytest.raises(ff.InputError, match=r"objective has .* for x\[3\]"):
        model.solve()


def test_a_bound_must_be_a_number():
    model = ff.build(PROBLEM)
    m = model.pyomo
    m.spare = pyo.Var(bounds=(0, np.nan))
    m.link = pyo.Constraint(expr=m.x[0] <= m.spare)
    with pytest.raises(ff.InputError, match="bound of spare"):
        model.solve()


@pytest.mark.parametrize("formulation", ["clique", "textbook"])
def test_a_renamed_pulp_variable_is_followed(formulation):
    model, values = ff.build(PROBLEM, formulation=formulation, layer="pulp"), selections(PROBLEM)
    model.x[max(values, key=values.get)[0]].name = "depot"
    assert_proved(model.solve(), values)


def test_pulp_rows_can_be_added_in_place():
    model = ff.build(PROBLEM, layer="pulp")
    model.pulp += model.x[0] + model.x[1] == 2
    assert_proved(model.solve(), selections(PROBLEM, lambda s: {0, 1} <= set(s)))
    with pytest.raises(AttributeError, match="in place"):
        model.pulp = pulp.LpProblem("other")


def with_capped_total(objective, unit, seed):
    weights, problem = (
        np.random.default_rng(seed).permutation(9) + 1,
        ff.Problem(SITES, 4, objective),
    )
    model = ff.build(problem, formulation=[None, "textbook"][seed % 2])
    m = model.pyomo
    m.part, m.sum = pyo.Var(), pyo.Var()
    m.define = pyo.Constraint(expr=m.part == sum(unit * w * m.x[i] for i, w in enumerate(weights)))
    m.pass_on = pyo.Constraint(expr=m.sum >= m.part)
    m.cap = pyo.Constraint(expr=m.sum <= 14.5 * unit)
    return model, selections(problem, lambda s: weights[list(s)].sum() <= 14)


@every_objective
@pytest.mark.parametrize("power", [-14, -8, -7, -3, 6, 9])
def test_own_variables_may_have_any_unit(objective, power):
    model, values = with_capped_total(objective, 10.0**power, abs(power))
    assert_proved(model.solve(), values)


def test_a_range_that_highs_would_lose_is_refused():
    with pytest.raises(ff.InputError, match=r"constraint define .* measure part in a larger unit"):
        with_capped_total("maxminmin", 1e12, 0)[0].solve()


@pytest.mark.parametrize("nearly", [1 - 1e-10, 1 + 2e-16])
def test_a_fixing_may_be_a_solvers_nearly_whole_value(nearly):
    model = ff.build(PROBLEM)
    m = model.pyomo
    m.road = pyo.Var(domain=pyo.Binary)
    m.link = pyo.Constraint(expr=m.x[0] <= m.road)
    for variable in (m.x[0], m.road):
        variable.fix(nearly, skip_validation=True)
    assert_proved(model.solve(), selections(PROBLEM, lambda s: 0 in s))
    assert m.road.value == nearly


def test_a_fractional_fixing_is_refused():
    model = ff.build(PROBLEM)
    model.x[2].fix(0.5, skip_validation=True)
    with pytest.raises(ff.InputError, match=r"x\[2\] is not"):
        model.solve()


def test_another_models_variable_is_refused():
    model, other = ff.build(PROBLEM), ff.build(PROBLEM)
    model.pyomo.mine = pyo.Constraint(expr=other.x[0] == 0)
    with pytest.raises(ff.InputError, match=r"mine uses x\[0\].*another model"):
        model.solve()


def test_a_deleted_variable_is_refused():
    model = ff.build(PROBLEM)
    del model.pyomo.x[0]
    with pytest.raises(ff.InputError, match="deleted"):
        model.solve()


def test_a_model_says_how_it_is_saved_and_solved():
    with pytest.raises(TypeError, match="build another"):
        pickle.dumps(ff.build(PROBLEM))
    with pytest.raises(ff.InputError, match=r"its own solve\(\)"):
        ff.solve(ff.build(PROBLEM))


def test_a_labelled_matrix_is_read_by_label():
    frame = pd.DataFrame([[1, 0, 2], [0, 1, 5], [5, 2, 0]], index=[*"abc"], columns=[*"bac"])
    assert ff.Sites.from_matrix(frame).distances(["a"], ["b", "c"]).tolist() == [[1, 2]]


def test_evaluate_says_that_it_skips_the_largest_separation():
    result = ff.evaluate(ff.Problem(SITES, 2, min_separation="max"), [0, 1])
    assert "not checked" in result.explanation
