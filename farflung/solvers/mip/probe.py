"""Answering a threshold question by a MIP: one Σ x <= 1 row for each clique of conflicts."""

from dataclasses import replace

import numpy as np

from farflung.core import limits
from farflung.core.clock import Stop
from farflung.core.search import Search
from farflung.core.status import StopReason
from farflung.graphs.dense import covering_cliques
from farflung.models.separation import rules_model
from farflung.solvers.maxminmin.decision import Accept, Question
from farflung.solvers.mip.completion import excluding
from farflung.solvers.mip.options import PROVING
from farflung.solvers.mip.runner import Runner


def highs_probe(
    search: Search, question: Question, accept: Accept, nodes: int = 2**31 - 1
) -> bool | None:
    """Whether an accepted selection exists; None when the ``nodes`` ran out first."""
    graph, rows, p, extra, work, *_ = question
    nodes = int(min(nodes, 1 + limits.HIGHS_TURN * work / max(limits.NATIVE_TURN, 1)))
    n, linear = rows.matrix.shape[1], rules_model(rows if extra else rows.centred(p), p, extra)
    if len(graph):
        linear = linear.with_rows(covering_cliques(graph), -np.inf, 1.0)
    exact, tuning = replace(search.settings, gap=0.0), replace(PROVING, nodes=nodes)
    for _ in range(limits.MOST_REFUSALS):
        outcome = Runner(linear, search.clock, exact, tuning=tuning, checked=True).run()
        values = outcome.values
        found = values is not None and accept(np.flatnonzero(values[:n] > 0.5), values[n:])
        if found and outcome.stop_reason != StopReason.INTERRUPTED:
            return True
        if outcome.stop_reason == StopReason.SOLVER_LIMIT and nodes < 2**31 - 1:
            return None
        outcome.raise_if_stopped()
        if values is None:  # with no objective, "unbounded or infeasible" is infeasible too
            return False
        linear = excluding(linear, values, n)
    raise Stop(StopReason.NUMERICAL)
