"""Solving a single MIP whose objective or core the analyst changed: no reduction is safe here."""

from dataclasses import replace

import numpy as np

from farflung.core.arrays import Floats, Ints
from farflung.core.search import Search
from farflung.core.status import StopReason, WarmStart
from farflung.errors import InputError
from farflung.heuristics.starts import Start, begin
from farflung.models.base import CARDINALITY
from farflung.models.edits import Edits, Original
from farflung.models.linear import LinearModel, Lowered
from farflung.models.separation import SEPARATION, marked_for_scaling, with_separation
from farflung.problem import Problem
from farflung.result import Result
from farflung.solvers.feasibility import Explanation, explain
from farflung.solvers.highs.completion import completed
from farflung.solvers.highs.single import prove_mip
from farflung.solvers.pipeline import Route, attempt, conclude, widest_separation


def solve_as_it_stands(
    problem: Problem,
    search: Search,
    route: Route,
    start: Start,
    original: Original,
    now: Lowered,
    edits: Edits,
) -> Result:
    """Leaves the values of all columns in ``search.own_values``."""
    n, width = search.instance.n, original.lowered.linear.width
    linear = marked_for_scaling(now.linear, slice(n, width))
    search.method, search.sense = route.method, 1 if linear.maximize else -1
    two_stage = problem.min_separation == "max" and edits.keeps_separation and problem.p > 1
    unsettled: StopReason | None = None
    if two_stage and edits.new_count:
        raise InputError(
            "min_separation='max' needs the declared p; give the separation as a number"
        )

    def consider(chosen: Ints, guess: Floats | None = None) -> None:
        if search.instance.rows.broken(chosen):
            return
        if (values := completed(search, linear, chosen, guess).values) is None:
            return
        if (value := search.sense * float(linear.cost @ values + linear.offset)) > search.value:
            search.record(chosen, value, values)

    def steps() -> None:
        nonlocal linear, unsettled
        if two_stage:
            linear, unsettled = _with_widest_separation(search, route, start, now, linear)
        source = start.source
        if start.positions is not None:
            consider(search.instance.locate(start.positions))
        if search.best is None and not edits.new_count:
            helper = search.aside(search.instance)
            with search.clock.share(0.2):
                begin(helper, start, route.effort, route.repair)
            if helper.best is not None and helper.start:
                consider(helper.best)
                source = helper.start.source
        if search.best is not None:
            search.start = WarmStart(source, search.sense * search.value)
        prove_mip(search, linear, consider=lambda v: consider(np.flatnonzero(v[:n] > 0.5), v))

    reason, explanation = attempt(steps), None
    if search.best is not None and edits.new_count:
        if len(search.best) < (least := 1 if problem.existing else 2):
            raise InputError(
                f"the edited model's best solution has {len(search.best)} sites, and dispersion "
                f"needs {least}; add a row that asks for at least that many"
            )
        search.instance = replace(search.instance, p=len(search.best))
    if search.best is None and search.closed:
        explanation = Explanation("No selection obeys the edited cardinality row and the rules.")
        if not edits.new_count and route.probe:
            rows = np.flatnonzero([key != CARDINALITY for key in now.row_keys])
            everything = original.rows(now, rows, np.arange(n, now.linear.width))
            whole = replace(search.instance, rows=everything, separation=-np.inf)
            explanation = explain(search, whole, route.probe)
    return conclude(problem, search, reason, unsettled, route.formulation, explanation)


def _with_widest_separation(
    search: Search, route: Route, start: Start, now: Lowered, linear: LinearModel
) -> tuple[LinearModel, StopReason | None]:
    first, reason = widest_separation(search, route, start)
    if reason == StopReason.INTERRUPTED:
        raise KeyboardInterrupt
    search.instance = replace(search.instance, separation=first.value)
    others = linear.only_rows(np.flatnonzero([key[0] != SEPARATION for key in now.row_keys]))
    return with_separation(others, search.instance, search.clock.check), reason
