"""A box of thresholds with nothing left to maximise is one of maxminmin's decision problems."""

import numpy as np

from farflung.core.component import Component, Role, Steps, only_if
from farflung.core.subproblem import Subproblem
from farflung.solvers.maxminmin.decision import Probe, ask, graph_fits, question_at

COMPONENT = Component(
    "decision by probes",
    Role.PROOF,
    lambda instance: (
        only_if(instance.goal.flat and not instance.terms, "something is left to maximise")
        and only_if(instance.conflicts.spacings, "no spacing binds")
        and only_if(graph_fits(instance), "the conflict graph is too large")
    ),
)


def prove(sub: Subproblem, probe: Probe) -> Steps[None]:
    question, every = question_at(sub.instance, -np.inf), np.arange(sub.instance.n)
    if sub.search.best is None:
        found, _ = yield from ask(sub.search, probe, question, every, sub.offer)
        if found is None:
            sub.search.give_up()
    sub.tighten()
