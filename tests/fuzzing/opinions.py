"""``verify`` against enumeration, and against the false proofs that the slips produce."""

import sys
from collections import Counter
from contextlib import contextmanager, suppress
from functools import partial

import numpy as np
import pytest
from brute import tolerance

import farflung as ff
from fuzzing import (
    criteria,
    demand,
    edited_counts,
    edited_objectives,
    edited_rows,
    slips,
    small,
    spreads,
)
from fuzzing.audit import Audit
from fuzzing.conditions import Conditions, Interruption
from fuzzing.draws import pick

_DRAWS = (
    small.native, small.clumps, small.twins, criteria.criteria, criteria.criteria,
    criteria.halvings, criteria.thinning, criteria.terms, edited_rows.edits, edited_rows.units,
    edited_counts.recounts, edited_objectives.objectives, demand.obnoxious,
    spreads.subsets, spreads.roll_outs, spreads.products, spreads.other_binaries,
)  # fmt: skip


@contextmanager
def _in_place_of_trials(stand_in):
    """The other checks then only draw a subject and enumerate it, with no audit."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Audit, "__enter__", lambda *_: None)
        patch.setattr(Audit, "__exit__", lambda *_: None)
        for name, module in list(sys.modules.items()):
            if name.startswith("fuzzing.") and hasattr(module, "trial"):
                patch.setattr(module, "trial", stand_in)
        yield


def _subject(solve):
    return solve.args[0] if isinstance(solve, partial) else solve.__self__


def _infeasible(subject):
    problem = getattr(subject, "problem", subject)
    return ff.Result(
        problem=problem, status="infeasible", stop_reason="proved", method="", seconds=0
    )


def _ask(rng, tally, subject, values, claimed):
    """``claimed`` is one of ``values``, or None for the claim that there is none."""
    solver = pick(rng, ["highs", "scip"])
    opinion = ff.verify(subject, claimed or _infeasible(subject), solver=solver)
    tally[f"opinions: {opinion.verdict}"] += 1
    note = f"{solver} on {claimed}: {opinion}"
    if opinion.verdict == "confirmed" and (claimed or values):
        best = max(values.values())
        floor = best - 1.01 * tolerance(best, values.values())
        assert values.get(claimed, -np.inf) >= floor, note
    elif opinion.verdict == "refuted" and claimed:
        assert values.get(opinion.better, -np.inf) > values[claimed], note
    elif opinion.verdict == "refuted":
        widest = getattr(subject, "problem", subject).min_separation == "max"
        assert opinion.better in values or (widest and values), note


def opinions(rng, tally):
    """The best selection, the best that falls short, any other, and a claim that none exists."""
    asked = []

    def ask(rng, tally, solve, values, **_):
        if values in asked:
            return
        asked.append(values)
        ranked = sorted(values, key=values.get, reverse=True)
        best = max(values.values(), default=0)
        short = [s for s in ranked if values[s] < best - tolerance(best, values.values())]
        for claimed in dict.fromkeys(
            [*ranked[:1], *short[:1], pick(rng, [None, None, *ranked[:9]])]
        ):
            _ask(rng, tally, _subject(solve), values, claimed)

    with _in_place_of_trials(ask):
        pick(rng, _DRAWS)(rng, tally)


def ordered_opinions(rng, tally):
    """Objectives in order, and under the largest separation, claimed by the leaders on each."""
    case = criteria.Case(rng, criteria.ALL_KINDS)
    stages = [case.weighted_sum(1) for _ in range(rng.integers(2, 4))]
    problem = case.problem([stage.criterion for stage in stages], case.rules())
    allowed = case.values(stages[0])
    scores = {s: [stage.value(s) for stage in stages] for s in allowed}

    def beats(one, other, lead, tie):
        for mine, theirs in zip(scores[one], scores[other], strict=True):
            if mine - theirs > lead * abs(theirs):
                return True
            if theirs - mine > tie * abs(theirs):
                return False
        return False

    for claimed in [*sorted(scores, key=scores.get)[-3:], *case.sets[:1]]:
        opinion = ff.verify(problem, claimed, solver=pick(rng, ["highs", "scip"]))
        tally[f"opinions: {opinion.verdict}"] += 1
        if opinion.verdict == "confirmed":
            assert claimed in allowed
            assert not any(beats(s, claimed, 2e-6, 1e-13) for s in allowed)
        elif opinion.verdict == "refuted" and claimed in allowed:
            assert beats(opinion.better, claimed, 0, 1e-11), opinion


def _is_false_proof(result, values, sign):
    if result.status != "optimal":
        return result.status == "infeasible" and bool(values)
    best = max(values.values(), default=0)
    return result.selected not in values or sign * result.bound < best - 2 * tolerance(
        best, values.values()
    )


def verdicts_on(slip, run_case, seeds, enough):
    """What ``verify`` says of the slip's first false proofs, while the slip is still in place."""
    verdicts = Counter()

    def solve_and_verify(rng, _, solve, values, *, forced_limits=None, sign=1, **options):
        try:
            result = Conditions(rng, values, forced_limits).solve(solve, **options)
        except (Exception, Interruption):  # a slip that crashes proves nothing
            return
        if _is_false_proof(result, values, sign):
            verdicts[ff.verify(_subject(solve), result).verdict] += 1

    with _in_place_of_trials(solve_and_verify), slips.slipped(slip):
        for seed in seeds:
            with suppress(AssertionError):  # a check may catch the slip before any solve
                run_case(slip.check, seed)
            if verdicts.total() >= enough:
                break
    return verdicts
