"""The usual tunings, and what the analyst's own options do to a proof."""

import warnings

from farflung.core.search import Settings
from farflung.core.tolerances import STRICT_FEASIBILITY
from farflung.solvers.mip.backends import backend_for
from farflung.solvers.mip.backends.base import Tuning

# Tabu search has usually found the optimum already, and heuristics take most of a solver's time.
PROVING = Tuning(prove=True)
# Only for completing a selection: on a whole model, HiGHS then calls feasible rows infeasible.
STRICT = Tuning(prove=True, tolerance=STRICT_FEASIBILITY)


def check_solver(settings: Settings) -> None:
    """Fail now if the solver is missing or refuses an option, as a solve may reach it only late."""
    if voiding := backend_for(settings)(settings, Tuning()).voiding:
        warnings.warn(
            f"{settings.options_argument}: with {', '.join(voiding)}, {settings.solver_title} may "
            "solve another problem than the one stated, so its solutions are checked and used, "
            "and its bounds are not",
            stacklevel=3,
        )
