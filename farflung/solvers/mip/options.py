"""The options that HiGHS gets: ours, and the analyst's with what they do to a proof."""

import re
import warnings
from collections.abc import Mapping
from typing import Any

from farflung.core.search import Settings
from farflung.core.tolerances import STRICT_FEASIBILITY
from farflung.errors import InputError, SolverError

Options = Mapping[str, bool | int | float | str]
# Tabu search has usually found the optimum already, and these take most of HiGHS's time.
PROVING: Options = {
    "mip_allow_cut_separation_at_nodes": False,
    "mip_allow_restart": False,
    "mip_find_analytic_centre": False,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
# Only for completing a selection: on a whole model, HiGHS then calls feasible rows infeasible.
STRICT: Options = {
    "mip_feasibility_tolerance": STRICT_FEASIBILITY,
    "primal_feasibility_tolerance": STRICT_FEASIBILITY,
}
# These steer the search, stop it or record it. Any other may change what HiGHS's bounds mean.
_HARMLESS = re.compile(
    r"presolve(_mode|_rule_\w+|_\w+_limit)?|parallel|threads|random_seed|ranging|objective_target"
    r"|\w*(time|iteration)_limit|simplex_\w*(strategy|limit|concurrency|frequency)|hipo_\w+|iis_\w+"
    r"|output_flag|log_\w+|timeless_log|write_\w+|solution_file|glpsol_\w+|highs_(debug|analysis)_\w+"
    r"|mip_(rel|abs)_gap|mip_(max|min|allow|heuristic|improving|pool|pscost|detect|find|report)_\w+"
    r"|mip_(lp_age_limit|lifting_for_probing|root_presolve_only|lp_solver|ipm_solver|search_\w+)"
)


def import_highspy() -> Any:
    try:
        import highspy
    except ImportError as error:
        raise SolverError(f"HiGHS cannot be loaded ({error}); install highspy") from error
    return highspy


def set_users_options(highs: Any, settings: Settings) -> list[str]:
    """Returns the names of those under which HiGHS's bounds prove nothing."""
    voiding = []
    for name, value in (settings.highs_options or {}).items():
        try:
            default = import_highspy().Highs().getOptionValue(name)[1]
            refused = highs.setOptionValue(name, value).name == "kError"
        except TypeError:
            refused = True
        if refused:
            raise InputError(f"highs_options: HiGHS has no option {name!r} that takes {value!r}")
        now = highs.getOptionValue(name)[1]
        stricter = name.endswith("_tolerance") and now <= default
        exact = name == "solver" and now in ("simplex", "ipm", "ipx", "hipo")
        if not (now == default or stricter or exact or _HARMLESS.fullmatch(name)):
            voiding.append(name)
    return voiding


def check_highs(settings: Settings) -> None:
    """Fail now if HiGHS is missing or refuses an option, as a solve may reach it only late."""
    highs = import_highspy().Highs()
    highs.silent()
    if voiding := set_users_options(highs, settings):
        warnings.warn(
            f"highs_options: with {', '.join(voiding)}, HiGHS may solve another problem than the "
            "one stated, so its solutions are checked and used, and its bounds are not",
            stacklevel=3,
        )
