"""What every backend must do, and what the named ones and the drivers do besides."""

import itertools
import json
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pulp
import pyomo.environ as pyo
import pytest
from brute import assert_proved, every_objective, matrix, selections
from fuzzing.solvers import BACKENDS, gurobi_starts
from seams import HEURISTICS, limits, switch_off

import farflung as ff
from farflung.core.clock import Clock, attempt
from farflung.core.search import Settings
from farflung.models.linear import LinearModel
from farflung.solvers.mip.backends import drivers
from farflung.solvers.mip.runner import Runner, Tuning
from farflung.studies import Scenario

NAMED = ("highs", "scip", "gurobi")
SMALL = ff.Sites.from_matrix(matrix("plane", 9), attributes={"cost": np.arange(9)})
HARD = ff.Problem(ff.Sites.from_matrix(matrix("plane", 30)), 8, "maxsummin")
MAKERS = BACKENDS | {
    "pyomo-gurobi": lambda: pyo.SolverFactory("gurobi_direct"),
    "pyomo-gurobi-persistent": lambda: pyo.SolverFactory("gurobi_persistent"),
    "pyomo-appsi": lambda: pyo.SolverFactory("appsi_highs"),
    "pulp-scip": lambda: pulp.SCIP_PY(msg=False),
    "pulp-gurobi": lambda: pulp.GUROBI(msg=False),
}
if hasattr(pulp, "PULP_CBC_CMD"):  # PuLP 4 ships no CBC
    MAKERS["pulp-cbc"] = lambda: pulp.PULP_CBC_CMD(msg=False)
every_backend = pytest.mark.parametrize("solver", BACKENDS, indirect=True)
every_maker = pytest.mark.parametrize("solver", MAKERS, indirect=True)
named = pytest.mark.parametrize("solver", NAMED, indirect=True)


@pytest.fixture
def solver(request):
    if "gurobi" in request.param and not gurobi_starts():
        pytest.skip("Gurobi's licence does not start")
    return MAKERS[request.param]()


def knapsack(*, maximize=True):
    """Its best values are 1,022 for (1, 1, 0), and 1,024 with fractions; or their negatives."""
    linear = LinearModel.of_columns(np.zeros(3), np.ones(3), integer=True)
    linear = linear.with_rows([[10, 20, 30]], 5, 35)
    sign = 1 if maximize else -1
    cost = sign * np.array([10.0, 12, 12])
    return replace(linear, cost=cost, offset=sign * 1000.0, maximize=maximize)


def run(linear, solver, start=None, **options):
    return Runner(linear, Clock(), Settings(solver=solver), **options).run(start)


@every_maker
def test_states_and_bounds(solver):
    for sign in (1, -1):
        outcome = run(knapsack(maximize=sign > 0), solver, np.array([0.0, 0, 1]))
        assert (outcome.state, outcome.values.tolist()) == ("optimal", [1, 1, 0])
        assert outcome.bound == pytest.approx(sign * 1022)
    odd = knapsack().with_rows([[2, 2, 2]], 3, 3)
    for linear in (odd, knapsack().with_rows([[0, 0, 0]], 1, 2)):
        assert run(linear, solver).state == "infeasible"


@every_backend
def test_an_unbounded_model_is_not_called_infeasible(solver):
    free = replace(
        LinearModel.of_columns(np.zeros(1), np.full(1, np.inf), integer=False), cost=np.ones(1)
    )
    assert run(knapsack().joined(free), solver).state == "unbounded"


@every_backend
@pytest.mark.parametrize("sign", [1, -1])
def test_a_relaxation_can_be_changed(solver, sign):
    runner = Runner(knapsack(maximize=sign > 0), Clock(), Settings(solver=solver), relax=True)
    first = runner.run()
    runner.add_rows([[0, 100, 100]], -np.inf, 100)
    runner.set_bounds(np.zeros(3), np.array([0.5, 1, 1]))
    second = runner.run()
    assert (first.bound, second.bound) == pytest.approx((sign * 1024, sign * 1017))
    if solver in NAMED:
        assert first.row_duals == pytest.approx([sign * 0.4])
        assert second.row_duals == pytest.approx([0, sign * 0.12])
    runner.add_rows([[1, 0, 0]], 0.75, np.inf)
    assert runner.run().state == "infeasible"


def test_scip_solves_an_lp_a_few_pivots_at_a_time(monkeypatch):
    monkeypatch.setattr("farflung.solvers.mip.backends.scip._PIVOTS", 2)
    linear = (
        ff.build(ff.Problem(SMALL, 4, "maxsummin"), formulation="textbook")
        ._draft.layer.lower()
        .linear
    )
    assert run(linear, "scip", relax=True).bound == pytest.approx(
        run(linear, "highs", relax=True).bound
    )
    crowded = linear.with_rows(np.ones((1, 9)), 4.5, 5)
    assert run(crowded, "scip", relax=True).state == "infeasible"


@every_backend
def test_a_cutoff_hides_nothing_above_it(solver):
    assert run(knapsack(), solver, above=1021.99).bound == pytest.approx(1022)
    beyond = run(knapsack(), solver, above=1023)
    assert beyond.state == "infeasible" or beyond.bound <= 1023


@named
@pytest.mark.parametrize(("start", "taken"), [([0, 0, 1], True), ([1, 1, 1], False)])
def test_it_says_whether_it_took_a_start(solver, start, taken):
    assert run(knapsack(), solver, np.array(start, dtype=float)).took_start == taken


@named
def test_a_node_limit_is_no_proof(solver):
    linear = ff.build(HARD, formulation="textbook")._draft.layer.lower().linear
    outcome = run(linear, solver, tuning=Tuning(prove=True, nodes=1))
    assert (outcome.state, outcome.stop_reason) == ("stopped", "solver_limit")
    assert outcome.bound > ff.solve(HARD).value


@every_backend
@every_objective
def test_each_objective_without_heuristics(solver, objective, monkeypatch):
    switch_off(monkeypatch, *HEURISTICS)
    problem = ff.Problem(SMALL, 4, objective, constraints=[ff.Budget("cost", at_most=15)])
    result = ff.solve(problem, solver=solver)
    assert_proved(result, selections(problem))
    assert (
        result.solver == json.loads(result.to_json())["solver"] == getattr(solver, "name", solver)
    )


@every_maker
def test_a_run_that_times_out_claims_nothing(solver):
    result = ff.solve(HARD, formulation="textbook", start="gmm", solver=solver, time_limit=0.25)
    assert (result.status, result.stop_reason) == ("feasible", "time_limit")
    assert result.bound > result.value


def test_a_driver_that_crashes_as_its_time_ends_has_only_timed_out(monkeypatch):
    from farflung.solvers.mip.backends import drivers

    def crash(*_):
        raise pulp.PulpSolverError("crashed")

    monkeypatch.setattr(drivers.PulpDriver, "call", crash)
    linear = ff.build(HARD, formulation="textbook")._draft.layer.lower().linear
    runner = Runner(linear, Clock(600), Settings(solver=pulp.HiGHS(msg=False)))
    with pytest.raises(ff.SolverError, match="crashed"):
        runner.run()
    monkeypatch.setattr(drivers, "time", SimpleNamespace(monotonic=iter([0, 600, 600]).__next__))
    assert runner.run().stop_reason == "time_limit"


@named
def test_ctrl_c_cancels_the_run(solver, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    linear = ff.build(HARD, formulation="textbook")._draft.layer.lower().linear
    runner = Runner(linear, Clock(), Settings(solver=solver))
    outcome = runner.run(on_bound=lambda _: signal.raise_signal(signal.SIGINT))
    assert outcome.stop_reason == "interrupted"
    assert outcome.bound > 0
    for thread in threading.enumerate():
        if thread.name == "farflung-solver":
            thread.join(30)
            assert not thread.is_alive()


@named
def test_the_log_goes_to_stderr_on_request(solver, capfd):
    problem = ff.Problem(SMALL, 3, "maxsummin")
    result = ff.solve(problem, formulation="textbook", solver=solver)
    assert capfd.readouterr() == ("", "")
    assert f"taken by {Settings(solver=solver).solver_title}" in str(result)
    ff.solve(problem, formulation="textbook", solver=solver, log=True)
    out, err = capfd.readouterr()
    assert not out
    assert "presol" in err.lower()


@pytest.mark.parametrize(
    ("solver", "harmless", "voiding"),
    [
        ("highs", {"presolve": "off"}, {"solve_relaxation": True}),
        ("scip", {"presolving/maxrounds": 0}, {"numerics/feastol": 1e-3}),
        ("gurobi", {"mipfocus": 2}, {"Cutoff": 1e9}),
        ("pyomo", {"presolve": "off"}, {"objective_bound": -1e9}),
        ("pulp", {"presolve": "off"}, {"mip": False}),
    ],
    indirect=["solver"],
)
def test_options_that_change_the_question_void_the_proof(solver, harmless, voiding):
    def solve(options):
        return ff.solve(problem, formulation="textbook", solver=solver, solver_options=options)

    problem = ff.Problem(SMALL, 4, "maxsummin")
    with pytest.warns(UserWarning, match=f"solver_options: with {next(iter(voiding))}"):
        assert solve(voiding).status == "feasible"
    assert_proved(solve(harmless), selections(problem))


@named
@pytest.mark.parametrize("value", [1, "many"])
def test_a_bad_option_is_named(solver, value, capfd):
    name = {"highs": "threads", "scip": "limits/nodes", "gurobi": "Threads"}[solver]
    name += "z" * (value == 1)
    with pytest.raises(ff.InputError, match=f"has no option '{name}'"):
        ff.solve(ff.Problem(SMALL, 3), solver=solver, solver_options={name: value})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "gurobl"}, "gurobi"),
        ({"solver": 3}, "or an object"),
        ({"solver": pulp.HiGHS}, "or an object"),
        ({"solver": "scip", "method": "native"}, "needs method='mip'"),
        ({"solver": "scip", "highs_options": {"presolve": "off"}}, "not for SCIP"),
        ({"solver_options": ["presolve"]}, "must be a dict"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ff.InputError, match=message):
        ff.solve(ff.Problem(SMALL, 3), **options)


@pytest.mark.parametrize(("name", "module"), [("scip", "pyscipopt"), ("gurobi", "gurobipy")])
def test_a_missing_package_names_its_extra(name, module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ff.SolverError, match=rf"pip install 'farflung\[{name}\]'"):
        ff.solve(ff.Problem(SMALL, 3), solver=name)


def test_a_missing_program_is_named():
    for missing in (pulp.COIN_CMD(path="no-such-cbc"), pyo.SolverFactory("no_such_solver")):
        with pytest.raises(ff.SolverError, match="is not available"):
            ff.solve(ff.Problem(SMALL, 3), solver=missing)


def test_gurobis_licence_errors(monkeypatch):
    import gurobipy

    def refuse(*_, **__):
        raise gurobipy.GurobiError(gurobipy.GRB.Error.NO_LICENSE, "expired")

    class Limited(gurobipy.Model):
        def optimize(self, _):
            raise gurobipy.GurobiError(gurobipy.GRB.Error.SIZE_LIMIT_EXCEEDED, "too large")

    if gurobi_starts():
        monkeypatch.setattr(gurobipy, "Model", Limited)
        with pytest.raises(ff.SolverError, match="size-limited licence refuses a model of 3 var"):
            run(knapsack(), "gurobi")
    monkeypatch.setattr("farflung.solvers.mip.backends.gurobi._idle_environments", [])
    monkeypatch.setattr(gurobipy, "Env", refuse)
    with pytest.raises(ff.SolverError, match="licence does not start: expired"):
        run(knapsack(), "gurobi")


def test_a_late_optimal_from_a_driver_is_not_believed(monkeypatch):
    ticks = itertools.count(step=100)
    monkeypatch.setattr(drivers, "time", type("Time", (), {"monotonic": lambda: next(ticks)}))
    outcome = run(knapsack(), pulp.HiGHS(msg=False, timeLimit=150))
    assert (outcome.state, outcome.stop_reason, outcome.bound) == ("stopped", "solver_limit", None)
    assert outcome.values.tolist() == [1, 1, 0]


def test_a_driver_with_an_unknown_gap_proves_no_bound():
    stranger = type("Stranger", (pulp.HiGHS,), {"name": "STRANGER"})(msg=False)
    result = ff.solve(ff.Problem(SMALL, 4, "maxsummin"), formulation="textbook", solver=stranger)
    assert (result.status, result.stop_reason) == ("feasible", "solver_limit")


def test_a_solver_object_is_left_as_it_was():
    in_pyomo, in_pulp = pyo.SolverFactory("highs"), pulp.HiGHS(msg=False, gapRel=0.5)
    in_pyomo.options["mip_rel_gap"] = 0.5
    problem = ff.Problem(SMALL, 4, "maxsummin")
    for solver in (in_pyomo, in_pulp):
        result = ff.solve(problem, formulation="textbook", solver=solver, time_limit=60)
        assert_proved(result, selections(problem))
    assert dict(in_pyomo.options.items()) == {"mip_rel_gap": 0.5}
    assert (in_pulp.gapRel, in_pulp.timeLimit) == (0.5, None)


def test_highs_has_no_part_anywhere(monkeypatch):
    import networkx as nx

    problem = ff.Problem(SMALL, 3, constraints=[ff.Budget("cost", at_most=12)])
    monkeypatch.setattr(limits, "TOUR_TABLE_SITES", 3)
    road = nx.path_graph(5)

    def answers(**options):
        model = ff.build(problem)
        model.pyomo.spare = pyo.Var(bounds=(0, 1))
        model.pyomo.link = pyo.Constraint(expr=model.pyomo.spare <= model.x[0])
        model.pyomo.dispersion.expr += model.pyomo.spare + model.term(-0.01 * ff.Travel())
        results = [
            model.solve(**options),
            ff.networks.build(road, 2).solve(**options),
            ff.remote.evaluate(SMALL, range(6), "remote-cycle", **options),
        ]
        studies = [
            ff.compare(problem, **options).table["value"],
            ff.alternatives(problem, within=0.1, **options).table["value"],
            ff.tradeoff(problem, against=-ff.Total("cost"), **options).table["value"],
        ]
        assert {each.solver for each in results} == {options.get("solver", "highs")}
        return [*(each.value for each in results), *itertools.chain(*studies)]

    expected = answers()
    monkeypatch.setitem(sys.modules, "highspy", None)
    assert answers(solver="scip") == pytest.approx(expected)


def test_a_sweep_varies_the_solver_and_shows_its_work(tmp_path):
    problem = ff.Problem(ff.Sites.from_matrix(matrix("plane", 11)), 4, "maxsummin")
    solvers = "highs", "scip", pulp.HiGHS(msg=False), pyo.SolverFactory("highs")
    scenarios = [Scenario(problem, formulation="textbook", solver=each) for each in solvers]
    scenarios.append(Scenario(problem, method="native"))
    with ThreadPoolExecutor(1) as pool:
        table, again = (
            ff.sweep(scenarios, executor=pool, output=tmp_path / "runs.jsonl").table
            for _ in range(2)
        )
    assert table["proved"].all()
    assert table["solver"][:4].tolist() == ["highs", "scip", "HiGHS", "highs"]
    assert table["mip_columns"].isna().tolist() == [False] * 4 + [True]
    assert table["mip_nodes"].isna().tolist() == [False] * 2 + [True] * 3
    assert (table["root_bound"][:2] > table["value"][:2]).all()
    assert (table["seconds_to_best"] <= table["seconds"]).all()
    assert again["resumed"].all()
    assert again.loc[:, "solver":].equals(table.loc[:, "solver":])


def test_a_tag_may_still_be_called_solver():
    with ThreadPoolExecutor(1) as pool:
        study = ff.sweep([Scenario(ff.Problem(SMALL, 3), tags={"solver": "mine"})], executor=pool)
    assert study.table["solver"].tolist() == ["mine"]
    assert "mine" in str(study)


def test_scip_takes_an_lp_in_parts_and_heeds_the_clock_between_them(monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_CELLS", 1)
    linear = LinearModel.of_columns(np.zeros(3), np.full(3, 9.0), integer=False)
    linear = replace(linear, cost=np.ones(3)).with_rows(np.eye(3), -np.inf, np.arange(1.0, 4.0))
    load = partial(Runner, linear, Clock(), Settings(solver="scip"), relax=True)
    assert load().run().bound == pytest.approx(6)
    assert attempt(load, Clock(0)) == "time_limit"
