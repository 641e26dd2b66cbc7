"""The walk for one spread of a fixed number of sites, which most problems ask for."""

from dataclasses import dataclass

import numpy as np

from farflung.core.arrays import Ints
from farflung.core.component import Acceptance, Component, Role, only_if
from farflung.core.instance import Instance
from farflung.core.kernels.rules import Rules
from farflung.core.search import Search
from farflung.heuristics.tabu.one_spread_kernel import (
    MINMIN,
    MINSUM,
    SUMMIN,
    SUMSUM,
    TALLY,
    Landscape,
    Walk,
    wander,
)
from farflung.heuristics.tabu.walker import Walker, scaled_rules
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


@dataclass(frozen=True)
class SpreadWalker:
    land: Landscape
    rules: Rules
    walk: Walk
    patience: int

    def advance(self, work: int) -> None:
        wander(self.land, self.rules, self.walk, work, self.patience)

    @property
    def record(self) -> float:
        return float(self.walk.tally["record"][0])

    @property
    def best(self) -> Ints:
        return self.walk.best

    @property
    def tired(self) -> bool:
        tally = self.walk.tally[0]
        return bool(tally["moves"] - tally["record_move"] >= self.patience)


def walkers(search: Search, part: Instance, chosen: Ints, patience: float) -> list[Walker]:
    land = _landscape(part)
    rules = scaled_rules(*part.rows.one_sided[:2])
    moves = int(30 + patience * part.n * part.p)
    walks = [_new_walk(search, part, land, rules, chosen[: part.p]) for _ in range(2)]
    return [SpreadWalker(land, rules, walk, moves) for walk in walks]


def _landscape(instance: Instance) -> Landscape:
    kind = SPREADS.index(instance.goal.only)
    away = back = instance.averaged if kind == SUMSUM else instance.matrix
    if kind in (SUMMIN, MINSUM) and not instance.symmetric:
        back = np.ascontiguousarray(away.T)
    scale = 1.0 if kind == MINMIN else float(away[0, 1:].std() if instance.n > 2 else 0) or 1.0
    existing = instance.near_existing, instance.sum_existing
    return Landscape(kind, away, back, instance.shorter, *existing, instance.rows.forced[0], scale)


def _new_walk(search: Search, part: Instance, land: Landscape, rules: Rules, chosen: Ints) -> Walk:
    tally = np.zeros(1, dtype=TALLY)
    tally["record"] = tally["phase_record"] = -np.inf
    tally["clash_below"] = part.conflicts.separation
    tally["price"] = land.scale
    tally["tenure"] = 6
    tally["random"] = search.rng.integers(2**62)
    return Walk(
        chosen=chosen.copy(),
        best=chosen.copy(),
        barred_until=np.zeros(part.n, dtype=np.int64),
        closed=np.zeros(part.n),
        total=np.zeros(part.n),
        clashes=np.zeros(part.n),
        load=np.zeros(len(rules.limit)),
        tally=tally,
        scores=np.zeros(part.n),
        nearest=np.zeros(part.n),
        second=np.zeros(part.n),
        after_adding=np.zeros(part.n),
    )
