"""The checks that reach a MIP, by each of the other solvers."""

from functools import cache

import pulp
import pyomo.environ as pyo
import pytest

import farflung as ff
from fuzzing import criteria, edited_counts, edited_objectives, edited_rows, small
from fuzzing.conditions import Conditions
from fuzzing.draws import pick

# A maker for each backend. The drivers' HiGHS is there wherever Farflung is.
BACKENDS = {
    "highs": lambda: "highs",
    "scip": lambda: "scip",
    "gurobi": lambda: "gurobi",
    "pyomo": lambda: pyo.SolverFactory("highs"),
    "pulp": lambda: pulp.HiGHS(msg=False),
}
_CHECKS = [
    *[small.highs] * 3,
    *(edited_rows.edits, edited_rows.units, edited_counts.recounts),
    *(edited_objectives.objectives, criteria.criteria, criteria.terms),
]


@cache
def gurobi_starts():
    try:
        ff.solve(ff.Problem(ff.generate("GEO", 3), 2), solver="gurobi")
    except ff.SolverError as error:
        if "licence does not start" in str(error):
            return False
        raise
    return True


def _check_by(*names):
    def check(rng, tally):
        name = pick(rng, names)
        if name == "gurobi" and not gurobi_starts():
            name = "scip"
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Conditions, "solver", BACKENDS[name]())
            pick(rng, _CHECKS)(rng, tally)

    check.__name__ = names[0] if len(names) == 1 else "drivers"
    return check


scip, gurobi, drivers = _check_by("scip"), _check_by("gurobi"), _check_by("pyomo", "pulp")
