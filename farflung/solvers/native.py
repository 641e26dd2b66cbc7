"""What the native searches share: what they honour, the memory they need, and two simple ones.

One spread guides a search. Any other is relaxed to its bound, and tested on each selection found.
"""

import numpy as np

from farflung.core.component import Acceptance, Component, Role, Steps, only_if
from farflung.core.concavity import concave_slack
from farflung.core.instance import Instance
from farflung.core.search import Search
from farflung.core.subproblem import Subproblem
from farflung.core.term import Term
from farflung.solvers.maxminmin.clustering import CLUSTERING
from farflung.solvers.scheduler import Prove
from farflung.solvers.services import marginal_search
from farflung.terms.bottleneck import Bottleneck
from farflung.terms.maxminmin import MAXMINMIN
from farflung.terms.maxminsum import MAXMINSUM
from farflung.terms.maxsummin import MAXSUMMIN
from farflung.terms.maxsumsum import MAXSUMSUM
from farflung.terms.spread import SpreadTerm
from farflung.terms.spreads import SPREADS, first_spread, spreads_in

_MATRIX_COPIES: dict[Term, float] = {MAXMINMIN: 1.2, MAXSUMMIN: 12, MAXMINSUM: 5, MAXSUMSUM: 4}


def honours(instance: Instance) -> Acceptance:
    """Whether the native searches have a bound for every part of an instance."""
    terms = [term for term in instance.terms if not isinstance(term, Bottleneck)]
    searched = marginal_search.is_meant_for(instance) and marginal_search.takes(terms, instance.n)
    others = " or ".join(term.name for term in terms if not (searched or term in SPREADS))
    return (
        only_if(
            instance.goal.own is None, "it cannot honour an objective on variables other than x"
        )
        and only_if(
            len(instance.rows.scoutable) == len(instance.rows.with_terms),
            "it cannot honour a row that holds both a criterion and variables of your own",
        )
        and only_if(not others, f"it cannot honour {others.title().replace(' Or ', ' or ')}")
    )


def has_workable_count(instance: Instance) -> Acceptance:
    ranged = instance.most > instance.p and any(t.needs_fixed_count for t in instance.terms)
    return only_if(not ranged, "a term needs a fixed count")


def guided_by(spread: SpreadTerm | None, instance: Instance) -> Acceptance:
    """Whether the goal's first spread is this one; None for a goal without any."""
    wrong = f"the goal's first spread is not {spread.name}" if spread else "the goal has a spread"
    first = only_if(first_spread(instance.goal.terms) is spread, wrong)
    return first and has_workable_count(instance) and honours(instance)


def focused(sub: Subproblem) -> Subproblem:
    """The view in which the goal is its first spread plus a linear part."""
    sub = sub.focused_on(spreads_in(sub.instance.goal.terms)[0])
    if sub.constant == np.inf:
        sub.search.give_up()
    return sub


def require_room(instance: Instance) -> None:
    """Refuse a proof that is sure to need a matrix too large for the memory."""
    usable, spread = instance.usable, first_spread(instance.goal.terms)
    if instance.most == 1 or spread is None:
        return
    clustered = spread is MAXMINMIN and CLUSTERING.accepts(usable)
    if not (clustered or (spread is MAXSUMSUM and concave_slack(usable) < np.inf)):
        usable.distances.require_dense(copies=_MATRIX_COPIES[spread])


def try_each_site(sub: Subproblem) -> None:
    sub = focused(sub)
    instance = sub.instance
    values = spreads_in(instance.goal.terms)[0].to_existing(instance)
    if instance.goal.sites is not None:
        values = values + instance.goal.sites
    for site in np.argsort(-values, kind="stable"):
        sub.clock.check()
        if values[site] <= sub.cutoff or sub.closed:
            break
        sub.offer(np.array([site]))
    sub.tighten()


def by_rule(search: Search, prove: Prove) -> Steps[None]:
    """Maximise a row on a spread, which lists every selection that may obey it."""
    scout = search.scout(search.instance.rows.scoutable[0])
    yield from prove(scout)
    search.tighten()


SINGLE_SITE = Component(
    "single-site enumeration",
    Role.PROOF,
    lambda instance: (
        only_if(instance.most == 1, "more than one site may be chosen")
        and only_if(spreads_in(instance.goal.terms), "the goal has no spread")
        and honours(instance)
    ),
)
RULE_SEARCH = Component(
    "search by a rule's spread",
    Role.PROOF,
    lambda instance: (
        guided_by(None, instance) and only_if(instance.rows.scoutable, "no rule has a spread")
    ),
)
