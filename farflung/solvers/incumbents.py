"""Tabu search beside a proof, so that a run that is cut short has a good incumbent."""

from farflung.core import limits
from farflung.core.component import Component, Role, Steps, only_if
from farflung.core.instance import Instance
from farflung.core.limits import Limit
from farflung.core.subproblem import Subproblem
from farflung.heuristics.tabu.search import THOROUGH, improve
from farflung.solvers.scheduler import EAGER, Task
from farflung.terms.maxminmin import MAXMINMIN
from farflung.terms.maxsumsum import MAXSUMSUM

# Units of work that a proof does before tabu search joins it.
PROOF_ALONE: Limit[float] = 3e8
# Sites up to which maxminmin and maxsumsum start from a brief tabu search.
QUICK_SITES: Limit[int] = 600

_ROUND_WORK = 2e7  # charged for each round of a walk
_GROWTH = 1.4  # from one walk to the next

ITERATED_TABU = Component(
    "iterated tabu search",
    Role.PRIMAL,
    lambda instance: only_if(
        instance.goal.sites is None or not instance.terms == [MAXMINMIN] == [*instance.goal.terms],
        "the interval search finds incumbents of its own",
    ),
)


def proof_is_quick(instance: Instance) -> bool:
    """Whether a proof is likely to end, and find the optimum, sooner than a full warm start."""
    easy = instance.goal.only in (MAXMINMIN, MAXSUMSUM)
    return easy and not (instance.extra or instance.rows.terms) and instance.n <= QUICK_SITES


def task(sub: Subproblem) -> Task[None]:
    return Task(_walks(sub), EAGER, due=PROOF_ALONE, patience=limits.FIRST_TURN)


def _walks(sub: Subproblem) -> Steps[None]:
    """Ever longer walks from the incumbent. One that tires early is charged in full."""
    rounds = 2.0
    while True:
        until = sub.clock.work + int(rounds) * _ROUND_WORK
        improve(sub, sub.incumbent, THOROUGH._replace(rounds=int(rounds), pools=1))
        sub.clock.count(max(0.0, until - sub.clock.work))
        rounds = min(_GROWTH * rounds, THOROUGH.rounds)
        yield
