import copy
import io
import pickle

import pulp
import pyomo.environ as pyo
import pytest

import farflung as ff
from farflung.models.guard import Guard, guard_pulp, guard_pyomo, unguard_pyomo

ADVICE = "call model.solve(), or choose another formulation"
PULP_3 = pulp.__version__.startswith("3.")


def refused():
    return pytest.raises(ff.InputError, match=r"call model\.solve\(\), or choose")


def small_pyomo():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), domain=pyo.Binary, initialize=0)
    m.one = pyo.Constraint(expr=m.x[0] + m.x[1] <= 1)
    m.gain = pyo.Objective(expr=m.x[0] + 2 * m.x[1], sense=pyo.maximize)
    return m


def nested(m):
    parent = pyo.ConcreteModel()
    parent.middle = pyo.Block()
    parent.middle.inner = m
    return parent


PYOMO_FORMS = {
    "itself": lambda m: m,
    "clone": lambda m: m.clone(),
    "pickled": lambda m: pickle.loads(pickle.dumps(m)),
    "nested": nested,
    "nested clone": lambda m: nested(m).clone(),
    "relaxed": lambda m: pyo.TransformationFactory("core.relax_integer_vars").create_using(m),
}


@pytest.fixture(params=PYOMO_FORMS)
def guarded_pyomo(request):
    m = small_pyomo()
    guard_pyomo(m, ADVICE)
    return PYOMO_FORMS[request.param](m)


INSTALLED = [
    name
    for name in ("highs", "appsi_highs", "cbc", "glpk", "scip", "scip_direct")
    if name in pyo.SolverFactory and pyo.SolverFactory(name).available(False)
]


@pytest.mark.parametrize("name", INSTALLED)
def test_pyomo_solvers_are_refused_each_time(name, guarded_pyomo):
    solver = pyo.SolverFactory(name)
    with refused():
        solver.solve(guarded_pyomo)
    # Pyomo's highs is left half set up by any error, and then trips over that.
    with pytest.raises((ff.InputError, AttributeError)):
        solver.solve(guarded_pyomo)


@pytest.mark.parametrize("suffix", ["lp", "mps", "nl"])
def test_pyomo_writers_are_refused(suffix, guarded_pyomo, tmp_path):
    with refused():
        guarded_pyomo.write(str(tmp_path / f"m.{suffix}"))


@pytest.mark.parametrize("name", ["highs", "appsi_highs"])
def test_a_solver_that_already_holds_the_model_is_refused(name):
    m, solver = small_pyomo(), pyo.SolverFactory(name)
    solver.solve(m)
    guard_pyomo(m, ADVICE)
    for _ in range(2):
        with refused():
            solver.solve(m)


def test_a_guarded_pyomo_model_can_be_read(guarded_pyomo):
    shown = io.StringIO()
    guarded_pyomo.pprint(shown)
    assert ADVICE in shown.getvalue()
    guarded_pyomo.display(ostream=shown)
    assert "Objectives" in shown.getvalue()
    everything = list(guarded_pyomo.component_data_objects(active=True))
    assert sum(isinstance(component, Guard) for component in everything) == 1
    rows = guarded_pyomo.component_data_objects(pyo.Constraint)
    assert [pyo.value(row.body) for row in rows] == [0]


def test_unguarding_undoes_any_number_of_guards():
    m = small_pyomo()
    guard_pyomo(m, "older advice")
    guard_pyomo(m, ADVICE)
    twin = m.clone()
    unguard_pyomo(twin)
    unguard_pyomo(twin)
    pyo.SolverFactory("highs").solve(twin)
    assert pyo.value(twin.gain) == 2
    with refused():
        pyo.SolverFactory("highs").solve(m)


def test_unguarding_keeps_the_analysts_own_sets():
    m = small_pyomo()
    m.mine = pyo.SOSConstraint(var=m.x, sos=1)
    guard_pyomo(m, ADVICE)
    unguard_pyomo(m)
    assert list(m.component_map(pyo.SOSConstraint)) == ["mine"]


def small_pulp(kind=pulp.LpProblem):
    problem = kind("small", pulp.LpMaximize)
    x, y = (problem.add_variable(name, 0, 1, "Integer") for name in "xy")
    problem += x + 2 * y
    problem += x + y <= 1, "one"
    return problem


PULP_FORMS = {
    "itself": lambda problem: problem,
    "copy": lambda problem: problem.copy(),
    "deepcopy": lambda problem: problem.deepcopy().copy(),
    "copy.copy": copy.copy,
}
if PULP_3:  # PuLP 4 cannot pickle a problem
    PULP_FORMS["copy.deepcopy"] = copy.deepcopy
    PULP_FORMS["pickled"] = lambda problem: pickle.loads(pickle.dumps(problem))
PULP_USES = {
    "default": lambda problem, _: problem.solve(),
    "solve": lambda problem, _: problem.solve(pulp.HiGHS(msg=False)),
    "resolve": lambda problem, _: problem.resolve(pulp.HiGHS(msg=False)),
    "sequentialSolve": lambda problem, _: problem.sequentialSolve([problem.objective]),
    "solver.solve": lambda problem, _: pulp.HiGHS(msg=False).solve(problem),
    "actualSolve": lambda problem, _: pulp.HiGHS(msg=False).actualSolve(problem),
    "command": lambda problem, _: pulp.COIN_CMD(msg=False).solve(problem),
    "writeLP": lambda problem, path: problem.writeLP(path),
    "writeMPS": lambda problem, path: problem.writeMPS(path),
    "toJson": lambda problem, path: problem.toJson(path),
    "toDict": lambda problem, _: problem.toDict(),
}


@pytest.mark.parametrize("form", PULP_FORMS)
@pytest.mark.parametrize("use", PULP_USES)
def test_pulp_is_refused(form, use, tmp_path):
    problem = small_pulp()
    guard_pulp(problem, "older advice")
    guard_pulp(problem, ADVICE)
    problem = PULP_FORMS[form](problem)
    with refused():
        PULP_USES[use](problem, str(tmp_path / "m"))
    assert not list(tmp_path.iterdir())


def test_a_guarded_pulp_problem_can_be_read_and_edited():
    class Mine(pulp.LpProblem):
        pass

    problem = small_pulp(Mine)
    before = str(problem)
    guard_pulp(problem, ADVICE)
    assert isinstance(problem, Mine)
    assert str(problem) == before
    problem += problem.variables()[0] >= 1, "more"
    assert [row.name for row in problem.constraints()] == ["one", "more"]


def test_other_pulp_problems_are_left_alone():
    guard_pulp(small_pulp(), ADVICE)
    other = small_pulp()
    other.solve(pulp.HiGHS(msg=False))
    assert other.objective.value() == 2
