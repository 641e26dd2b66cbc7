"""Exported files have one optimum, whichever solver reads them."""

import re
import shutil
import subprocess
from importlib import import_module
from importlib.util import find_spec
from itertools import product

import highspy
import numpy as np
import pulp
import pyomo.environ as pyo
import pytest
from brute import OBJECTIVES, matrix, selections

import farflung as ff
from farflung.models.lower_pyomo import lower_pyomo
from farflung.solvers.mip.export import write_model

ALL = [(objective, name) for objective in OBJECTIVES for name in ff.formulations(objective)]
CBC = shutil.which(getattr(getattr(pulp, "PULP_CBC_CMD", None), "pulp_cbc_path", "cbc"))
WORDS = (
    "e E1 e_1 inf Infinity nan free st s.t. ST_ end max Minimize bound Bounds bin binaries gen "
    "Generals int integer integers semi semis sos S1 subject to such that obj Obj NAME ROWS RHS "
    "RHS_V RANGE BOUND MARKER MARK0000 OBJSENSE OBJNAME ENDATA constant 7 _ 北京 a-b a_b x_lo "
    "QSECTION QMATRIX QUADOBJ QCMATRIX CSECTION SETS INDICATORS DELAYEDROWS MODELCUTS USERCUTS "
    "GENCONS PWLOBJ PWLNAM PWLCON lazy user N UP FR"
)


def output_of(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def highs(path):
    solver = highspy.Highs()
    solver.silent()
    solver.setOptionValue("mip_rel_gap", 0)
    assert solver.readModel(str(path)).name != "kError"
    solver.run()
    status = solver.getModelStatus().name
    assert status in ("kOptimal", "kInfeasible")
    return solver.getObjectiveValue() if status == "kOptimal" else None


def scip(path):
    solver = import_module("pyscipopt").Model()
    solver.hideOutput()
    solver.readProblem(str(path))
    solver.optimize()
    assert solver.getStatus() in ("optimal", "infeasible")
    return solver.getObjVal() if solver.getStatus() == "optimal" else None


def cbc(path):
    sense = ["max"] if "cbc FILE max solve" in path.read_text() else []
    answer = path.with_suffix(".answer")
    log = output_of(CBC, path, *sense, "solve", "solution", answer)
    assert not re.search("invalid|bad image|no match", log, re.IGNORECASE), log
    status, *_, value = answer.read_text().splitlines()[0].split()
    assert status in ("Optimal", "Infeasible", "Integer")  # the last is "Integer infeasible"
    return float(value) if status == "Optimal" else None


def glpk(path):
    text = path.read_text()
    sense = ["--max"] if "glpsol --freemps FILE --max" in text else []
    path.write_text(re.sub(r"(?m)^OBJSENSE\n.*\n", "", text))
    answer = path.with_suffix(".answer")
    output_of("glpsol", "--lp" if path.suffix == ".lp" else "--freemps", path, *sense, "-w", answer)
    status, value = re.search(r"(?m)^s mip \d+ \d+ (\w) (\S+)", answer.read_text()).groups()
    assert status in "on"
    return float(value) if status == "o" else None


INSTALLED = {highs: True, scip: find_spec("pyscipopt"), cbc: CBC, glpk: shutil.which("glpsol")}


@pytest.fixture(params=[reader for reader, found in INSTALLED.items() if found])
def solver(request):
    return request.param


@pytest.fixture(params=["lp", "mps"])
def path(request, tmp_path):
    return tmp_path / f"model.{request.param}"


@pytest.fixture
def optimum(solver, path):
    """The optimum of a Pyomo model by way of a file, or None if it is infeasible."""

    def through_a_file(m, **names):
        lowered = lower_pyomo(m, list(m.component_data_objects(pyo.Var)))
        write_model(path, lowered._replace(**names))
        return solver(path)

    return through_a_file


def knapsack():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), domain=pyo.Binary)
    m.fits = pyo.Constraint(expr=2 * pyo.quicksum(m.x.values()) <= 5)
    m.gain = pyo.Objective(expr=m.x[0] + 2 * m.x[1] + 4 * m.x[2], sense=pyo.maximize)
    return m


@pytest.mark.parametrize(("objective", "name"), ALL)
def test_every_formulation(objective, name, solver, path):
    labels = ["a b", "a_b", "Łódź", "7", 7, ("x", 1), "北京" + "long" * 90, "inf"]
    distances = matrix("plane", 8)
    rules = {"p": 3, "objective": objective, "min_separation": float(np.quantile(distances, 0.25))}
    problem = ff.Problem(ff.Sites.from_matrix(distances, labels=labels), existing=["inf"], **rules)
    ff.build(problem, formulation=name).write(path)
    plain = ff.Problem(ff.Sites.from_matrix(distances), existing=[7], **rules)
    assert solver(path) == pytest.approx(max(selections(plain).values()), rel=1e-6)


@pytest.mark.parametrize(("sense", "best"), [(pyo.maximize, max), (pyo.minimize, min)])
@pytest.mark.parametrize("constant", [0, 100.5, -100.5])
def test_every_kind_of_variable_and_row(sense, best, constant, optimum):
    m = pyo.ConcreteModel()
    m.flag = pyo.Var(domain=pyo.Binary)
    m.natural = pyo.Var(domain=pyo.NonNegativeIntegers)
    m.whole = pyo.Var(domain=pyo.Integers)
    m.negative = pyo.Var(domain=pyo.Integers, bounds=(None, -2))
    m.between = pyo.Var(domain=pyo.Integers, bounds=(-3.5, 2.5))
    m.free = pyo.Var()
    m.fixed = pyo.Var(bounds=(-2.5, -2.5))
    m.unused = pyo.Var(domain=pyo.Integers, bounds=(3, None))
    m.idle = pyo.Var(domain=pyo.NonNegativeReals)
    m.cap = pyo.Constraint(expr=2 * m.natural + 3 * m.flag <= 11.5)
    m.band = pyo.Constraint(expr=(-7, 2 * m.whole + m.flag, 8.5))
    m.bandlo = pyo.Constraint(expr=2 * m.negative >= -9)
    m.tie = pyo.Constraint(expr=2 * m.free == m.whole + m.fixed)
    m.empty = pyo.Constraint(expr=(-1, m.flag - m.flag, 1))
    m.open = pyo.Constraint(expr=m.free <= np.inf)

    def goal(flag, natural, whole, negative, between, free):
        return 2 * flag + natural + 3 * whole + 5 * negative + 7 * between + free + constant

    m.goal = pyo.Objective(
        expr=goal(m.flag, m.natural, m.whole, m.negative, m.between, m.free), sense=sense
    )
    grid = product(range(2), range(7), range(-5, 6), range(-4, -1), range(-3, 3))
    values = [
        goal(flag, natural, whole, *others, (whole - 2.5) / 2)
        for flag, natural, whole, *others in grid
        if 2 * natural + 3 * flag <= 11.5 and -7 <= 2 * whole + flag <= 8.5
    ]
    assert optimum(m) == pytest.approx(best(values))


def test_names_that_mean_something_to_a_reader(optimum):
    names = [*WORDS.split(), *("y" * length for length in range(1, 30))]
    m, rows = pyo.ConcreteModel(), range(len(names))
    m.x = pyo.Var(rows, domain=pyo.NonNegativeIntegers, bounds=(0, 9))
    m.cap = pyo.Constraint(rows, rule=lambda m, i: 2 * m.x[i] <= 5)
    m.gain = pyo.Objective(expr=pyo.quicksum(m.x.values()) + 1, sense=pyo.maximize)
    keys = [(name, None) for name in names]
    assert optimum(m, row_keys=keys, column_keys=keys) == pytest.approx(2 * len(names) + 1)


def test_no_objective(optimum):
    m = knapsack()
    m.gain.deactivate()
    assert optimum(m) == 0


def test_a_range_keeps_its_near_side_beside_a_far_one(optimum):
    m = knapsack()
    m.cost = pyo.Var()
    m.band = pyo.Constraint(expr=(0.3, m.cost, 1e15))
    m.gain.expr -= m.cost
    assert optimum(m) == pytest.approx(5.7)


@pytest.mark.parametrize("bounds", [(0.2, 0.8), (0, -1), (3, 2)])
def test_bounds_that_leave_no_value(bounds, optimum):
    m = knapsack()
    m.none = pyo.Var(domain=pyo.Integers, bounds=bounds)
    assert optimum(m) is None


@pytest.mark.parametrize("coefficient", [0, 1e-13])
def test_an_empty_row_that_cannot_hold(coefficient, optimum):
    m = knapsack()
    m.never = pyo.Constraint(expr=coefficient * m.x[0] >= 1)
    assert optimum(m) is None
