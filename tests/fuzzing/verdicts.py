"""Judging results: against the independent enumeration, or against each other."""

from brute import tolerance

from fuzzing.conditions import Conditions


def bounds_of(result):
    return [step.bound for step in (*result.history, result) if step.bound is not None]


def judge(result, values, gap=0.0, sign=1):
    """All that a result claims is true. ``values`` are negated where ``sign`` is -1."""
    if result.status == "infeasible":
        assert not values, f"infeasible, but {max(values, key=values.get)} is allowed"
        assert result.explanation
        return
    # Kuby's first stage, when cut short, leaves a smaller separation in force.
    relaxed = result.problem.min_separation == "max" and result.status != "optimal"
    assert relaxed or not result.selected or result.selected in values, "it breaks a rule"
    if not values:
        return
    best = max(values.values())
    floor = best - tolerance(best, values.values())
    for bound in bounds_of(result):
        assert sign * bound >= floor, f"the bound {bound!r} excludes the optimum {sign * best!r}"
    if result.selected in values:
        true = values[result.selected]
        told = sign * (result.value if result.model_objective is None else result.model_objective)
        share = 1e-3 if result.model_objective is None else 1  # HiGHS fills in an edited model
        allowed = share * tolerance(true, values.values())
        assert abs(told - true) <= allowed, f"the value is {sign * true!r}, not {sign * told!r}"
    if result.status == "optimal":
        assert true + gap * abs(true) >= floor, f"{true!r} is called optimal, but {best!r} is"
        assert sign * result.bound <= true + gap * abs(true) + 2 * (best - floor), "a gap is left"


def trial(rng, tally, solve, values, *, sign=1, forced_limits=None, **options):
    """Solve under random conditions. The result must be true, and proved unless it says why not."""
    conditions = Conditions(rng, values, forced_limits)
    try:
        result = conditions.solve(solve, **options)
        judge(result, values, (conditions.options | options)["gap"], sign)
        excuses = [conditions.stop]
        if options.get("method") == "heuristic":
            excuses.append("finished")
        if "mip" in result.method:
            excuses.append("numerical")
        proved = result.status in ("optimal", "infeasible")
        assert proved or result.stop_reason in excuses, f"it gave up: {result.stop_reason}"
    except BaseException as error:
        error.add_note(f"with {options} under {conditions}")
        raise
    tally[f"solves: {result.status if proved else result.stop_reason}"] += 1
    return result


def agree(results):
    """No run's bound is below another run's value, and none denies what another found."""
    if not (values := [result.value for result in results if result.selected]):
        return
    floor = max(values) - tolerance(max(values), values)
    for result in results:
        assert result.status != "infeasible", "infeasible, but another run found a selection"
        least = min(bounds_of(result), default=floor)
        assert least >= floor, f"the bound {least!r} is below another run's value {max(values)!r}"
        assert result.status != "optimal" or result.value >= floor, "another run did better"
