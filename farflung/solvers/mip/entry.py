"""The MIP solver's components, and when ``auto`` turns to them.

Pyomo and HiGHS are imported only inside the calls, so the other methods work without them.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from farflung.core import limits
from farflung.core.arrays import Ints
from farflung.core.component import Component, Role, Steps, only_if
from farflung.core.concavity import nearly_concave, uniform_diagonal
from farflung.core.instance import Instance
from farflung.core.limits import Limit
from farflung.core.search import Search
from farflung.core.term import Term
from farflung.solvers.maxminmin.decision import Accept, Question
from farflung.solvers.native import has_workable_count
from farflung.solvers.scheduler import Task
from farflung.terms.maxsumsum import MAXSUMSUM
from farflung.terms.median import ObnoxiousMedian
from farflung.terms.spreads import spreads_in

if TYPE_CHECKING:
    from farflung.solvers.mip.prove import Declare

PROOF = Component("MIP", Role.PROOF, has_workable_count)
PROBE = Component("clique MIP", Role.PROOF)
RELAXATION = Component(
    "LP relaxation",
    Role.BOUND,
    lambda instance: only_if(instance.goal.own is not None, "the goal has no variables of yours"),
)
NEIGHBOURHOODS = Component("large neighbourhood search", Role.PRIMAL)

# Sites up to which ``auto`` gives HiGHS a conflict graph. Its root is slow on more.
CLIQUE_MIP_SITES: Limit[int] = 1500
# Rows up to which Lagrange multipliers settle so fast that HiGHS is only a last resort.
FEW_ROWS: Limit[int] = 60
# Native turns for each of HiGHS's, at a decision problem with at most so many rows to relax.
RELAXED_TURNS: Limit[int] = 15
RELAXED_ROWS: Limit[int] = 16
# Matrix entries, in all its runs, that HiGHS gets on a model before the native search takes over.
TRIAL_ENTRIES: Limit[int] = 10_000

_NODE_WORK = 5  # of HiGHS at a decision problem, for each pair of sites


def due_beside_native(instance: Instance) -> float:
    """The work that a native branch and bound gets before HiGHS is tried, as measured best."""
    few_rows, turns = len(instance.rows) <= FEW_ROWS, math.inf
    if not instance.terms:
        if not instance.conflicts:
            turns = 0.1
        elif not few_rows or instance.n <= CLIQUE_MIP_SITES:
            turns = 50 if few_rows else 5
    elif _only_remoteness_decides(instance):
        pass  # its relaxation is far too weak
    elif not spreads_in(instance.terms):
        turns = 5 if any(isinstance(term, ObnoxiousMedian) for term in instance.terms) else 0.1
    elif instance.rows.terms or len(instance.terms) > 1:
        turns = 5
    elif MAXSUMSUM in instance.terms and instance.has_rules:
        # A shallow tree deserves more patience, and so does one with few rows to relax.
        turns = max(50 if few_rows else 5, 5 * (16 / instance.p) ** 3)
    return turns * limits.NATIVE_TURN if turns < math.inf else math.inf


def _only_remoteness_decides(instance: Instance) -> bool:
    remote = {term for term in instance.terms if isinstance(term, ObnoxiousMedian)}
    return bool(remote) and remote >= set(instance.goal.terms) and not instance.rows.own


def is_promising(instance: Instance) -> bool:
    """Whether HiGHS is worth trying: yes, but for maxsumsum alone if it is far from concave."""
    if instance.terms != [MAXSUMSUM] or instance.rows.terms:
        return True
    if metric := instance.distances.known_metric:
        return metric.concave
    return nearly_concave(instance.averaged, uniform_diagonal(instance))


def may_win(question: Question) -> bool:
    """Without rows the native searches win throughout. With rows, HiGHS often does."""
    return len(question.rows) > 0 and len(question.graph) <= CLIQUE_MIP_SITES


def probe_task(search: Search, question: Question, accept: Accept, *, alone: bool) -> Task[bool]:
    """Either engine may be far the better, so they take turns, each four times the last."""
    relaxed = (question.extra or len(question.graph)) and len(question.rows) <= RELAXED_ROWS
    native_turn = (RELAXED_TURNS if relaxed else 1) * limits.NATIVE_TURN
    own_turn = 1 + limits.HIGHS_TURN * _NODE_WORK * len(question.graph) ** 2

    def turns() -> Steps[bool | None]:
        from farflung.solvers.mip.probe import highs_probe

        if alone:
            return highs_probe(search, question, accept)
        length = 1
        while (answer := highs_probe(search, question, accept, length * limits.HIGHS_TURN)) is None:
            search.clock.count(length * own_turn)
            length *= 4
            yield
        return answer

    return Task(turns(), share=own_turn / max(4 * native_turn, 1), due=native_turn)


def trial_allowance(instance: Instance) -> float:
    """0 where a formulation alone would exceed it, so that none is built in vain."""
    defaults = (next(iter(term.formulations.values())) for term in instance.terms)
    objects = sum(each.objects_per_pair for each in defaults) * instance.n**2
    return TRIAL_ENTRIES if objects < TRIAL_ENTRIES else 0.0


def needs_cutoff(instance: Instance, chosen: Mapping[Term, str]) -> bool:
    from farflung.solvers.mip.prove import relies_on_fixing

    return relies_on_fixing(instance, chosen)


def prove(search: Search, chosen: Mapping[Term, str], declare: Declare | None) -> bool:
    from farflung.solvers.mip.prove import prove_with_highs

    prove_with_highs(search, chosen, declare)
    return True


def relax(search: Search) -> None:
    from farflung.solvers.mip import relaxation

    with search.clock.share(0.5):
        relaxation.relax(search)


def repair(search: Search, chosen: Ints) -> None:
    from farflung.solvers.mip.neighbourhood import search_neighbourhoods

    search_neighbourhoods(search, chosen)
