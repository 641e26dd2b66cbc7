from dataclasses import replace
from itertools import combinations

import highspy
import numpy as np
import pulp
import pyomo.environ as pyo
import pytest
from brute import OBJECTIVES, assert_proved, matrix, score, selections

import farflung as ff

D = matrix("plane", 9)
SITES = ff.Sites.from_matrix(D, attributes={"group": np.arange(9) % 3})
DECOMPOSITIONS = {"maxminmin": "clique", "maxsumsum": "tangent"}
ALL = [(objective, name) for objective in OBJECTIVES for name in ff.formulations(objective)]
SINGLE = [pair for pair in ALL if pair not in DECOMPOSITIONS.items()]
both_layers = pytest.mark.parametrize("layer", ["pyomo", "pulp"])


def add_row(model, layer, name, relation):
    if layer == "pyomo":
        model.pyomo.add_component(name, pyo.Constraint(expr=relation))
    else:
        model.pulp.addConstraint(relation, name)


def extend_objective(model, layer, extra):
    if layer == "pyomo":
        model.pyomo.dispersion.expr += extra
    else:
        model.pulp.setObjective(model.pulp.objective + extra)


def solved_elsewhere(layer, problem):
    """Whether the layer's own HiGHS driver finds a solution, which it then loads."""
    if layer == "pulp":
        problem.solve(pulp.HiGHS(msg=False, gapRel=0))
        return problem.solverModel.getModelStatus().name == "kOptimal"
    outcome = pyo.SolverFactory("highs").solve(problem, load_solutions=False)
    if found := pyo.check_optimal_termination(outcome):
        problem.solutions.load_from(outcome)
    return found


@both_layers
@pytest.mark.parametrize(("objective", "name"), ALL)
@pytest.mark.parametrize("suffix", ["lp", "MPS"])
def test_exports_hold_the_edits_whatever_the_labels(objective, name, layer, suffix, tmp_path):
    labels = ["a b", "a_b", "a-b", "Łódź", "7", 7, ("x", 1), "北京", "inf"]
    sites = ff.Sites.from_matrix(D, labels=labels)
    problem = ff.Problem(sites, 3, objective, min_separation="max", existing=["inf"])
    model = ff.build(problem, formulation=name, layer=layer)
    first = model.solve()
    add_row(model, layer, "end", sum(model.x[label] for label in first.selected) <= 1)
    model.write(tmp_path / f"model.{suffix}")
    (tmp_path / f"model.{suffix}").rename(path := tmp_path / f"copy.{suffix.lower()}")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.run()
    last = {labels.index(label) for label in first.selected}
    plain = ff.Problem(SITES, 3, objective, min_separation="max", existing=[8])
    best = max(selections(plain, lambda s: len(last & set(s)) <= 1).values())
    assert highs.getObjectiveValue() == pytest.approx(best, rel=2e-4)
    assert model.solve().value == pytest.approx(best)


@pytest.mark.parametrize(("name", "cause"), [("model.txt", r"\.lp or \.mps"), ("no/m.lp", "no")])
def test_bad_export_paths(name, cause, tmp_path):
    with pytest.raises(ff.InputError, match=cause):
        ff.build(ff.Problem(SITES, 3)).write(tmp_path / name)
    assert not list(tmp_path.iterdir())


@both_layers
@pytest.mark.parametrize(("objective", "name"), SINGLE)
def test_a_single_mip_can_go_to_another_solver(objective, name, layer):
    problem = ff.Problem(
        SITES, 3, objective, constraints=[ff.Quota("group", at_least=1, at_most=2)]
    )
    model = ff.build(problem, formulation=name, layer=layer)
    assert solved_elsewhere(layer, getattr(model, layer))
    read = pyo.value if layer == "pyomo" else pulp.value
    chosen = [label for label, x in model.x.items() if read(x) > 0.5]
    best = max(selections(problem).values())
    assert ff.evaluate(problem, chosen).value == pytest.approx(best, rel=2e-4)
    assert model.solve().model_objective is None


@both_layers
@pytest.mark.parametrize(("objective", "name"), ALL)
def test_the_solution_is_loaded_into_the_model(objective, name, layer):
    model = ff.build(ff.Problem(SITES, 3, objective), formulation=name, layer=layer)
    result = model.solve()
    loaded = pyo.value(model.pyomo.dispersion) if layer == "pyomo" else model.pulp.objective.value()
    assert loaded == pytest.approx(result.value)


@both_layers
def test_the_probe_is_feasible_up_to_the_optimum(layer):
    problem = ff.Problem(SITES, 3, existing=[0])
    model = ff.build(problem, layer=layer)
    add_row(model, layer, "mine", sum(model.x[i] for i in model.solve().selected) <= 1)
    best = model.solve().value
    assert best < ff.solve(problem).value
    assert solved_elsewhere(layer, model.probe(best))
    assert not solved_elsewhere(layer, model.probe(best * 1.0001))
    assert model.solve().value == best


@both_layers
@pytest.mark.parametrize(("objective", "name"), ALL)
def test_an_extended_objective_is_reported_beside_the_dispersion(objective, name, layer):
    problem = ff.Problem(SITES, 3, objective, min_separation=8)
    model = ff.build(problem, formulation=name, layer=layer)
    extend_objective(model, layer, sum(-6 * i * model.x[i] for i in range(9)))
    result, values = model.solve(), selections(problem)
    best = max(value - 6 * sum(chosen) for chosen, value in values.items())
    assert result.status == "optimal"
    assert result.model_objective == pytest.approx(best)
    assert result.bound == pytest.approx(best)
    assert result.value == pytest.approx(values[result.selected])
    assert result.value < max(values.values())


@pytest.mark.parametrize(("objective", "name"), ALL)
def test_least_cost_at_a_given_dispersion(objective, name):
    problem = ff.Problem(SITES, 3, objective)
    model, values = ff.build(problem, formulation=name), selections(problem)
    m, enough = model.pyomo, 0.9 * max(values.values())
    m.enough = pyo.Constraint(expr=m.dispersion.expr >= enough)
    m.dispersion.deactivate()
    m.cost = pyo.Objective(expr=sum(2**i * m.x[i] for i in m.SITES))
    result = model.solve()
    cheapest = min(sum(2**i for i in chosen) for chosen, value in values.items() if value >= enough)
    assert (result.status, result.model_objective) == ("optimal", cheapest)
    assert result.bound == pytest.approx(cheapest)
    m.enough.set_value(m.dispersion.expr >= 1.2 * enough)
    result = model.solve()
    assert result.status == "infeasible"
    assert "enough" in result.conflict


@pytest.mark.parametrize(("objective", "name"), ALL)
def test_every_formulation_takes_another_count(objective, name):
    problem = ff.Problem(ff.Sites.from_matrix(matrix("signed", 8)), 3, objective)
    model = ff.build(problem, formulation=name)
    model.solve()
    for count in (5, 2):
        model.pyomo.choose_p.set_value(sum(model.x.values()) == count)
        assert_proved(model.solve(), selections(replace(problem, p=count)))
    model.pyomo.choose_p.deactivate()
    every = {}
    for count in range(2, 9):
        every |= selections(replace(problem, p=count))
    assert_proved(model.solve(), every)


def test_a_changed_formulation_needs_to_hold_for_another_count():
    model = ff.build(ff.Problem(SITES, 3, "maxsumsum"), formulation="pairs")
    model.pyomo.both[0, 1].fix(0)
    model.pyomo.choose_p.deactivate()
    with pytest.raises(ff.InputError, match=r"both\[0, 1\].*another count.*'textbook'"):
        model.solve()


@both_layers
@pytest.mark.parametrize("objective", DECOMPOSITIONS)
def test_decompositions_refuse_to_be_pushed_down(objective, layer):
    model = ff.build(ff.Problem(SITES, 3, objective), layer=layer)
    add_row(model, layer, "cap", model.term(objective) <= 20)
    with pytest.raises(ff.InputError, match=r"row cap.*wrong way.*'textbook'"):
        model.solve()


@pytest.mark.parametrize(
    ("component", "cause"),
    [
        (lambda m: pyo.Constraint(expr=m.x[0] * m.x[1] == 0), "constraint mine is not linear"),
        (lambda m: pyo.Constraint(expr=float("nan") * m.x[0] <= 1), "mine"),
        (lambda m: pyo.SOSConstraint(var=m.x, sos=1), "mine is a SOSConstraint"),
        (lambda m: pyo.Objective(expr=m.x[0]), "dispersion and mine"),
    ],
)
def test_what_cannot_be_solved_is_named(component, cause):
    model = ff.build(ff.Problem(SITES, 3))
    model.pyomo.mine = component(model.pyomo)
    with pytest.raises(ff.InputError, match=cause):
        model.solve()


@pytest.mark.parametrize(("objective", "name"), ALL)
def test_rules_can_be_removed_and_parameters_changed(objective, name):
    free = ff.Problem(SITES, 4, objective)
    rules = {"min_separation": 12, "constraints": [ff.Quota("group", at_least=1)]}
    model = ff.build(replace(free, **rules), formulation=name)
    m = model.pyomo
    assert_proved(model.solve(), selections(model.problem))
    m.min_separation.deactivate()
    m.del_component(m.quota)
    m.extra = pyo.Block()
    m.extra.most = pyo.Param(mutable=True, initialize=0)
    m.extra.few = pyo.Constraint(expr=sum(m.x[i] for i in range(4)) <= m.extra.most)
    for most in (0, 4):
        m.extra.most = most
        assert_proved(model.solve(), selections(free, lambda s, k=most: sum(i < 4 for i in s) <= k))


def test_a_second_solve_reuses_the_proof_while_it_holds():
    model = ff.build(ff.Problem(SITES, 3))
    first = model.solve()
    model.x[next(i for i in range(9) if i not in first.selected)].fix(0)
    second = model.solve()
    assert "proof" not in [step.role for step in second.route]
    assert (second.status, second.value, second.start.source) == (
        "optimal",
        first.value,
        "previous solve",
    )


def test_a_start_survives_an_edit_with_own_variables():
    model = ff.build(ff.Problem(SITES, 3, "maxminsum"), formulation="textbook")
    m, first = model.pyomo, model.solve()
    m.spill = pyo.Var()
    m.some = pyo.Constraint(expr=sum(m.x[i] for i in first.selected) <= 1 + m.spill)
    m.none = pyo.Constraint(expr=m.spill <= 0)
    second = model.solve(start=first)
    assert (second.start.source, second.start.accepted) == ("given, repaired", True)
    allowed = [s for s in combinations(range(9), 3) if len(set(s) & set(first.selected)) <= 1]
    assert second.value == pytest.approx(max(score(D, s, "maxminsum") for s in allowed))


@both_layers
def test_printing_lists_the_families(layer):
    problem = ff.Problem(SITES, 3, "maxsumsum", constraints=[ff.Quota("group", at_most=2)])
    lines = [
        line.split()
        for line in str(ff.build(problem, formulation="pairs", layer=layer)).splitlines()
    ]
    for family in (
        ["x", "9"],
        ["both", "36"],
        ["choose_p", "1"],
        ["partners", "9"],
        ["quota", "3"],
    ):
        assert family in lines
