"""Exposure is linear in the sites once no demand point can have two chosen ones within reach."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from farflung.core.arrays import in_blocks
from farflung.core.clock import heed_clock
from farflung.core.component import Component, Role, Steps, only_if
from farflung.core.instance import Instance
from farflung.core.search import Search
from farflung.graphs.conflicts import ConflictGraph
from farflung.solvers.scheduler import Prove
from farflung.terms.covering import Exposure
from farflung.terms.maxminmin import MAXMINMIN
from farflung.terms.spreads import SPREADS

COMPONENT = Component(
    "linearisation of exposure",
    Role.PROOF,
    lambda instance: only_if(
        {type(term) for term in instance.terms if term not in SPREADS} == {Exposure},
        "exposure is not the only term beside spreads",
    ),
)


def _exposures(instance: Instance) -> list[Exposure]:
    return [term for term in instance.terms if isinstance(term, Exposure)]


def _shared_only_in_conflict(reach: sparse.csr_array, conflicts: ConflictGraph) -> bool:
    by_site = reach.T.tocsr()
    for sites in in_blocks(np.arange(reach.shape[1]), 16 * reach.shape[1]):
        heed_clock()
        allowed = ~conflicts.between(sites)
        allowed[np.arange(len(sites)), sites] = False
        if allowed[(by_site[sites] @ reach).nonzero()].any():
            return False
    return True


def holds(search: Search) -> bool:
    """Whether the sites of any selection that beats the cutoff expose different points."""
    if not COMPONENT.accepts(instance := search.instance.usable):
        return False
    goal, conflicts = instance.goal, instance.conflicts
    if goal.only is MAXMINMIN:
        conflicts = conflicts.at_least((search.cutoff - goal.constant) / goal.terms[MAXMINMIN])
    reaches = (term.offers(instance.positions).merit for term in _exposures(instance))
    return bool(conflicts) and all(_shared_only_in_conflict(each, conflicts) for each in reaches)


def _linearised(instance: Instance) -> Instance:
    goal, rows = instance.goal, instance.rows
    for term in _exposures(instance):
        floor, reach = term.offers(instance.positions)
        own, constant = term.weights @ reach, float(term.weights @ floor)
        sites = goal.terms.get(term, 0.0) * own + (0.0 if goal.sites is None else goal.sites)
        goal = replace(goal.with_term_at(term, constant), sites=sites)
        if term in rows.terms:
            added = sparse.csr_array(rows.terms[term][:, None]) @ sparse.csr_array(own[None])
            rows = replace(rows.with_terms_at({term: constant}), matrix=rows.matrix + added)
    return replace(instance, goal=goal, rows=rows)


def prove(search: Search, prove_linear: Prove) -> Steps[None]:
    branch = search.branch(_linearised(search.instance))
    branch.elsewhere = -np.inf
    if search.best is not None:
        branch.offer(search.best, search.own_values)
    branch.limit(search.bound)
    yield from prove_linear(branch)
    search.tighten(branch.bound)
    if not search.proved:
        search.give_up()
