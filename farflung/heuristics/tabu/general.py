"""From an instance to the arrays of a walk that prices its whole goal and every row."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from farflung.core.arrays import Floats, Ints, Mask
from farflung.core.instance import Instance
from farflung.core.kernels.rules import Rules
from farflung.core.limits import Limit
from farflung.core.rows import Rows
from farflung.core.subproblem import Subproblem
from farflung.core.term import Term
from farflung.core.tolerances import ROUNDING
from farflung.heuristics.tabu.general_kernel import roam
from farflung.heuristics.tabu.one_spread_kernel import MINMIN, MINSUM, SUMMIN
from farflung.heuristics.tabu.services import FIRST_SERVICE, Demand, Served, demand_of
from farflung.heuristics.tabu.spreads import Nearest, Spreads, Totals
from farflung.heuristics.tabu.state import (
    RISING,
    ROVING,
    STILL,
    TALLY,
    Clashes,
    Lines,
    Scratch,
    State,
)
from farflung.heuristics.tabu.walker import Walker, scaled_rules, typical_entries
from farflung.terms.maxminmin import MAXMINMIN
from farflung.terms.maxminsum import MAXMINSUM
from farflung.terms.maxsummin import MAXSUMMIN
from farflung.terms.maxsumsum import MAXSUMSUM
from farflung.terms.service import Service
from farflung.terms.spreads import SPREADS, spreads_in

# Rows without terms that get prices of their own in tabu search. Each costs a pass over the sites.
TABU_PRICED_ROWS: Limit[int] = 4
# Sites that it tries to drop in one move, where it can guess the best swap and where it cannot.
NARROW_DROPS: Limit[int] = 4
WIDE_DROPS: Limit[int] = 12
# Units of work without a record that it spends on criteria, for each unit of patience.
PATIENT_WORK: Limit[float] = 2e8
_SAMPLE = 50  # sites from which the size of a term's typical move is judged
_BLIND_FROM = 3  # typical moves of the goal


@dataclass(frozen=True)
class PricedWalker:
    state: State
    rules: Rules
    patient_moves: int
    patient_work: int

    def advance(self, work: int) -> None:
        roam(self.state, self.rules, work, self.patient_moves, self.patient_work)

    @property
    def record(self) -> float:
        return float(self.state.tally["record"][0])

    @property
    def best(self) -> Ints:
        return self.state.best[: self.state.tally["record_count"][0]]

    @property
    def tired(self) -> bool:
        tally = self.state.tally[0]
        moved = tally["moves"] - tally["record_move"] >= self.patient_moves
        return bool(moved or tally["work"] - tally["record_work"] >= self.patient_work)


class Pricing(NamedTuple):
    """The goal and the rows, as all walks on an instance share them."""

    weights: Floats
    linear: Floats
    floor: Floats
    rules: Rules
    scale: float  # the size of a typical move in the goal
    stride: float  # and in maxminmin
    lowest: float  # the least maxminmin that the rows allow

    @property
    def used(self) -> Mask:
        """The terms that some line weighs."""
        return np.asarray(self.weights.any(axis=0))


class Matrices(NamedTuple):
    """The distances in each form. One that is not needed is empty."""

    away: Floats
    back: Floats
    shorter: Floats
    averaged: Floats


def priced_walkers(sub: Subproblem, chosen: Ints, patience: float) -> list[Walker]:
    instance = sub.instance
    services = [term for term in instance.terms if isinstance(term, Service)]
    demand = _remembered_demand(sub, services)
    pricing = _pricing(instance, [*SPREADS, *services], _typical_moves(instance, demand, chosen))
    matrices = _matrices(instance)
    moves = int(50 + 4 * patience * instance.n * max(len(chosen), min(instance.most, 5)))
    work = int(patience * PATIENT_WORK) + 2 * demand.listed_site.size + 1
    states = [_new_state(sub, pricing, matrices, demand, chosen) for _ in range(2)]
    return [PricedWalker(state, pricing.rules, moves, work) for state in states]


def separation_rows(rows: Rows) -> tuple[Mask, float]:
    """The rows that hold nothing but maxminmin, and the least value that they allow."""
    weight = rows.terms.get(MAXMINMIN, np.zeros(len(rows)))
    alone = (weight > 0) & (sum(rows.terms.values()) == weight)
    for matrix in (rows.matrix, *([rows.own.matrix] if rows.own else [])):
        alone &= np.diff(matrix.indptr) == 0
    least = float((rows.lower[alone] / weight[alone]).max(initial=-np.inf))
    return alone, least - ROUNDING / 2 * abs(least)


def _remembered_demand(sub: Subproblem, services: list[Service]) -> Demand:
    """Ranking the sites takes longer than a short walk, so the last ranking is kept."""
    key = (Demand, *services)
    sites = sub.instance.positions.tobytes(), sub.settled.tobytes()
    known_for, demand = sub.search.memory.get(key, (None, None))
    if known_for != sites:
        demand = demand_of(services, sub.instance.positions, sub.settled)
        sub.search.memory[key] = sites, demand
    assert isinstance(demand, Demand)
    return demand


def _typical_moves(instance: Instance, demand: Demand, chosen: Ints) -> Floats:
    """Roughly how far one swap moves each term. The prices soon make up for a poor guess."""
    sample = np.arange(0, instance.n, 1 + instance.n // _SAMPLE)
    variation = demand.weight * demand.merit[sample].std(axis=0) / len(chosen)
    spreads = spreads_in(instance.terms)
    terms = FIRST_SERVICE + len(instance.terms) - len(spreads)
    sizes = np.bincount(demand.term, variation, minlength=terms).astype(float)
    if spreads and len(sample) > 1:
        block = instance.distances.block(sample, sample)
        sizes[:FIRST_SERVICE] = block[~np.eye(len(sample), dtype=bool)].std()
        sizes[MINMIN] /= len(chosen)
    return sizes


def _pricing(instance: Instance, terms: list[Term], moves: Floats) -> Pricing:
    rows, goal = instance.rows, instance.goal
    alone, lowest = separation_rows(rows)
    matrix, limit, origin = rows.with_terms_at(dict.fromkeys(rows.terms, 0.0)).one_sided
    matters = (limit < np.inf) & ~alone[origin]
    lined = matters & np.isin(origin, rows.with_terms)
    dense = matters & ~lined & (np.diff(matrix.indptr) > instance.n / 2)
    lined[np.flatnonzero(dense)[:TABU_PRICED_ROWS]] = True
    absent = np.zeros(len(rows))
    weights = np.column_stack([rows.terms.get(term, absent)[origin[lined]] for term in terms])
    sizes = typical_entries(matrix[lined]) + weights @ moves
    sizes[sizes == 0] = 1
    # The checker allows a term as much for rounding.
    floor = -limit[lined] - ROUNDING * np.abs(limit[lined]) * weights.any(axis=1)
    aims = np.array([goal.terms.get(term, 0.0) for term in terms])
    if goal.only in SPREADS:
        aims = np.sign(aims)  # so that neighbouring floats stay apart
    worth = np.zeros(instance.n) if goal.sites is None else goal.sites
    others = matters & ~lined
    return Pricing(
        weights=np.ascontiguousarray(np.vstack([aims, weights / sizes[:, None]])),
        linear=np.ascontiguousarray(np.vstack([worth, -matrix[lined].toarray() / sizes[:, None]])),
        floor=np.append(0.0, floor / sizes),
        rules=scaled_rules(matrix[others], limit[others]),
        scale=float(np.abs(worth).mean() + aims @ moves) or 1.0,
        stride=float(moves[MINMIN]),
        lowest=lowest,
    )


def _uniform(array: Floats) -> Floats:
    """Numba would compile again for an array that differs in its order or in being writable."""
    view = np.ascontiguousarray(array, dtype=float).view()
    view.flags.writeable = False
    return view


def _matrices(instance: Instance) -> Matrices:
    spreads = set(instance.terms)
    away = back = shorter = averaged = np.empty((0, 0))
    if spreads & {MAXSUMMIN, MAXMINSUM}:
        away = instance.matrix
        back = away if instance.symmetric else away.T
    if MAXMINMIN in spreads or instance.conflicts:
        shorter = instance.shorter
    if MAXSUMSUM in spreads:
        averaged = instance.averaged
    return Matrices._make(map(_uniform, (away, back, shorter, averaged)))


def _new_tally(sub: Subproblem, pricing: Pricing, count: int) -> np.ndarray:
    instance, used = sub.instance, pricing.used
    tally = np.zeros(1, dtype=TALLY)
    tally["least"] = max(instance.p, 1)
    tally["most"] = instance.most
    tally["count"] = count
    tally["motion"] = ROVING if used[MINMIN] else STILL
    if instance.goal.only is MAXMINMIN:
        tally["motion"] = RISING
    # With these terms, what a new site brings depends much on which one leaves.
    entangled = used[SUMMIN] or used[MINSUM] or used[FIRST_SERVICE:].any()
    tally["width"] = WIDE_DROPS if entangled else NARROW_DROPS
    tally["separation"] = instance.conflicts.separation
    tally["lowest"] = tally["threshold"] = pricing.lowest
    tally["scale"] = tally["clash_price"] = tally["rule_price"] = pricing.scale
    tally["blind_from"] = _BLIND_FROM * pricing.scale
    tally["stride"] = pricing.stride
    tally["record"] = tally["phase_record"] = -np.inf
    tally["tenure"] = 4
    tally["random"] = sub.search.rng.integers(2**62)
    return tally


def _new_state(
    sub: Subproblem, pricing: Pricing, matrices: Matrices, demand: Demand, chosen: Ints
) -> State:
    instance = sub.instance
    n, points = instance.n, len(demand.floor)
    lines, terms = pricing.weights.shape
    near, total = _uniform(instance.near_existing), _uniform(instance.sum_existing)
    members = np.zeros(instance.most + 1, dtype=np.int64)
    members[: len(chosen)] = chosen
    return State(
        chosen=members,
        best=members.copy(),
        inside=np.zeros(n, dtype=bool),
        locked=instance.rows.forced[0],
        barred_until=np.zeros(n, dtype=np.int64),
        load=np.zeros(len(pricing.rules.limit)),
        tally=_new_tally(sub, pricing, len(chosen)),
        lines=Lines(
            weights=pricing.weights,
            linear=pricing.linear,
            floor=pricing.floor,
            load=np.zeros(lines),
            price=np.full(lines, pricing.scale),
        ),
        clashes=Clashes(matrices.shorter, near, np.zeros(n), np.zeros(n, dtype=np.int64)),
        spreads=Spreads(
            used=pricing.used[:FIRST_SERVICE],
            away=matrices.away,
            closest=Nearest(matrices.shorter, near, np.zeros(n), np.zeros(n)),
            nearest=Nearest(matrices.back, near, np.zeros(n), np.zeros(n)),
            directed=Totals(matrices.back, total, np.zeros(n)),
            paired=Totals(matrices.averaged, total, np.zeros(n)),
            after_adding=np.zeros(n),
        ),
        demand=demand,
        served=Served(
            best=np.zeros(points),
            second=np.zeros(points),
            server=np.zeros(points, dtype=np.int64),
            gain=np.zeros((terms, n)),
            loss=np.zeros((terms, n)),
        ),
        scratch=Scratch(
            now=np.zeros(terms),
            rest=np.zeros(terms),
            swapped=np.zeros((terms, n)),
            line=np.zeros(n),
            scores=np.zeros(n),
            promise=np.zeros(n),
        ),
    )
