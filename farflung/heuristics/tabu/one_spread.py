"""Sets up tabu search for one spread of a fixed number of sites, which most problems ask for."""

from functools import partial

import numpy as np

from farflung.core.arrays import Ints
from farflung.core.component import Acceptance, Component, Role, only_if
from farflung.core.instance import Instance
from farflung.core.kernels.rules import Rules, compile_rules, scaled_rows
from farflung.core.search import Search
from farflung.heuristics.tabu.one_spread_kernel import Data, State, tabu_search
from farflung.heuristics.tabu.trajectory import (
    MINMIN,
    MINSUM,
    SUMMIN,
    SUMSUM,
    Trajectory,
    new_status,
)
from farflung.terms.maxminmin import MAXMINMIN
from farflung.terms.spreads import SPREADS


def _suits(instance: Instance) -> Acceptance:
    """More sites never help maxminmin, so without rows its count is as good as fixed."""
    settled = instance.most == instance.p
    fewest_will_do = instance.goal.only is MAXMINMIN and not len(instance.rows)
    alone = instance.goal.only in SPREADS and not instance.rows.terms
    return only_if(
        alone and (settled or fewest_will_do), "there is more than one spread of p sites"
    )


COMPONENT = Component("tabu kernel for one spread", Role.PRIMAL, _suits)


def trajectories(search: Search, part: Instance, chosen: Ints, patience: float) -> list[Trajectory]:
    data = _data(part)
    rules = compile_rules(*scaled_rows(*part.rows.one_sided[:2]))
    moves = int(30 + patience * part.n * part.p)
    states = [_new_state(search, part, data, rules, chosen[: part.p]) for _ in range(2)]
    return [Trajectory(partial(tabu_search, data, rules, state, moves), state) for state in states]


def _data(instance: Instance) -> Data:
    kind = SPREADS.index(instance.goal.only)
    away = back = instance.averaged if kind == SUMSUM else instance.matrix
    if kind in (SUMMIN, MINSUM) and not instance.symmetric:
        back = np.ascontiguousarray(away.T)
    scale = 1.0 if kind == MINMIN else float(away[0, 1:].std() if instance.n > 2 else 0) or 1.0
    existing = instance.near_existing, instance.sum_existing
    shorter = instance.conflicts.marked[0]
    return Data(kind, away, back, shorter, *existing, instance.rows.forced[0], scale)


def _new_state(search: Search, part: Instance, data: Data, rules: Rules, chosen: Ints) -> State:
    whole = {"tenure": 6, "record_count": len(chosen)}
    real = {"conflict_below": part.conflicts.marked[1], "penalty": data.scale}
    return State(
        chosen=chosen.copy(),
        best=chosen.copy(),
        tabu_until=np.zeros(part.n, dtype=np.int64),
        closed=np.zeros(part.n),
        total=np.zeros(part.n),
        conflicts=np.zeros(part.n),
        load=np.zeros(len(rules.limit)),
        status=new_status(search.rng, whole, real),
        scores=np.zeros(part.n),
        nearest=np.zeros(part.n),
        second=np.zeros(part.n),
        after_adding=np.zeros(part.n),
    )
