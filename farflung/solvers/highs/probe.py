"""Answering a threshold question with HiGHS: one Σ x <= 1 row for each clique of conflicts."""

from dataclasses import replace

import numpy as np

from farflung._kernels.graph import covering_cliques
from farflung._search import Search, Stop
from farflung.models.separation import rules_model
from farflung.result import StopReason
from farflung.solvers.highs.completion import QUICK, excluding
from farflung.solvers.highs.run import Runner
from farflung.solvers.threshold import Accept, Question

MOST_REFUSALS = 200  # of solutions that hold only within HiGHS's tolerances
TUNING = dict(QUICK)
MODE = [0]


def highs_probe(search: Search, question: Question, accept: Accept) -> bool:
    graph, rows, p = question
    n, linear = rows.matrix.shape[1], rules_model(rows, p)
    if MODE[0]:
        linear.row_upper[-1] = np.inf
        linear.cost[:n] = 1
    if len(graph):
        linear = linear.with_rows(covering_cliques(graph, search.clock.check), -np.inf, 1.0)
    for _ in range(MOST_REFUSALS):
        outcome = Runner(
            linear, search.clock, replace(search.settings, gap=0.0), tuning=TUNING
        ).run()
        if (values := outcome.values) is not None and accept(
            np.flatnonzero(values[:n] > 0.5), values[n:]
        ):
            if outcome.stop_reason == StopReason.INTERRUPTED:
                outcome.raise_if_stopped()
            return True
        outcome.raise_if_stopped()
        if values is None:  # with no objective, "unbounded or infeasible" is infeasible too
            return False
        linear = excluding(linear, values, n)
    raise Stop(StopReason.NUMERICAL)
