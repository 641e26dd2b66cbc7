"""``model.write`` saves a start that other solvers take for the exported model."""

import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest

import farflung as ff

SITES = ff.Sites.from_points(
    np.random.default_rng(2).uniform(0, 100, (9, 2)),
    labels=[f"St. {letter}" for letter in "ABCDEFGHI"],
    attributes={"cost": np.arange(9.0)},
)


def in_scip(model, start):
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(model))
    solution = scip.readSolFile(str(start))
    assert scip.checkSol(solution, original=True)
    return scip.getSolObjVal(solution)


def in_gurobi(model, start):
    gurobipy = pytest.importorskip("gurobipy")
    try:
        environment = gurobipy.Env(params={"OutputFlag": 0, "SolutionLimit": 1, "Heuristics": 0})
    except gurobipy.GurobiError:
        pytest.skip("Gurobi's licence does not start")
    with environment, gurobipy.read(str(model), environment) as read:
        read.read(str(start))
        read.optimize()
        return read.ObjVal


@pytest.mark.parametrize("name", ["maxminmin", "maxsummin", "maxminsum", "maxsumsum"])
@pytest.mark.parametrize("files", [("a.lp", "a.sol"), ("a.mps", "a.mst")], ids=str)
@pytest.mark.parametrize("value_in", [in_scip, in_gurobi])
def test_a_poor_start_keeps_its_value(name, files, value_in, tmp_path):
    problem = ff.Problem(SITES, 3, ff.Spread(name) - 0.1 * ff.Travel() + 5, existing=["St. I"])
    model, labels = ff.build(problem), SITES.labels[:3]
    m = model.pyomo
    m.office = pyo.Var(domain=pyo.Binary)
    m.needs_office = pyo.Constraint(expr=model.x[labels[0]] <= m.office)
    m.dispersion.expr -= 7 * m.office
    paths = [tmp_path / file for file in files]
    model.write(paths[0])
    model.write(paths[1], start=labels)
    assert value_in(*paths) == pytest.approx(ff.evaluate(problem, labels).value - 7)


def test_the_last_solution_is_the_default(tmp_path):
    model = ff.build(ff.Problem(SITES, 3), layer="pulp")
    with pytest.raises(ff.InputError, match="needs a selection"):
        model.write(tmp_path / "a.sol")
    result = model.solve()
    model.write(tmp_path / "a.lp")
    model.write(tmp_path / "a.sol")
    assert in_scip(tmp_path / "a.lp", tmp_path / "a.sol") == pytest.approx(result.value)


def test_a_start_that_cannot_be_written_says_why(tmp_path):
    model = ff.build(ff.Problem(SITES, 3, constraints=[ff.Budget("cost", at_most=10)]))
    m = model.pyomo
    m.half = pyo.Var(domain=pyo.Integers)
    m.even = pyo.Constraint(expr=model.x["St. A"] == 2 * m.half)
    for file, start, message in [
        ("a.sol", SITES.labels[-3:], r"Budget.* by 11"),
        ("a.sol", SITES.labels[1:3], "p=3 by 1"),
        ("a.mst", SITES.labels[:3], "your own variables"),
        ("a.lp", SITES.labels[1:4], "cannot hold a start"),
    ]:
        with pytest.raises(ff.InputError, match=message):
            model.write(tmp_path / file, start=start)
    assert not list(tmp_path.iterdir())
