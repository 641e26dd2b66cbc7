"""Sets up tabu search for any goal, rows and range of counts. Rows become adaptive penalties."""

from functools import partial
from typing import NamedTuple

import numpy as np

from farflung.core.arrays import Floats, Ints, Mask
from farflung.core.instance import Instance
from farflung.core.kernels.rules import Rules, compile_rules, scaled_rows, typical_entries
from farflung.core.limits import Limit
from farflung.core.rows import Rows
from farflung.core.subproblem import Subproblem
from farflung.core.term import Term
from farflung.core.tolerances import ROUNDING
from farflung.heuristics.tabu.general_kernel import tabu_search
from farflung.heuristics.tabu.services import FIRST_SERVICE, Demand, Served, demand_of
from farflung.heuristics.tabu.spreads import Nearest, Spreads, Totals
from farflung.heuristics.tabu.state import (
    FIXED,
    OSCILLATING,
    RISING,
    Conflicts,
    Forms,
    Scratch,
    State,
)
from farflung.heuristics.tabu.trajectory import MINMIN, MINSUM, SUMMIN, Trajectory, new_status
from farflung.terms.maxminmin import MAXMINMIN
from farflung.terms.maxminsum import MAXMINSUM
from farflung.terms.maxsummin import MAXSUMMIN
from farflung.terms.maxsumsum import MAXSUMSUM
from farflung.terms.service import Service
from farflung.terms.spreads import SPREADS, spreads_in

# Rows without terms that get their own penalty in tabu search. Each costs a pass over the sites.
TABU_DENSE_ROWS: Limit[int] = 4
# Sites that it tries to drop in one move, where it can guess the best swap and where it cannot.
NARROW_DROPS: Limit[int] = 4
WIDE_DROPS: Limit[int] = 12
# Units of work without a record that it spends on criteria, for each unit of patience.
PATIENT_WORK: Limit[float] = 2e8
_SAMPLE = 50  # sites from which the size of a term's typical move is judged
_HIDES_GOAL = 3  # typical moves of the goal: a conflict penalty above this hides the goal


class Penalised(NamedTuple):
    """The goal and the rows, as all runs on an instance share them."""

    forms: Forms
    rules: Rules
    scale: float  # the size of a typical move in the goal
    stride: float  # and in maxminmin
    lowest: float  # the least maxminmin that the rows allow

    @property
    def used(self) -> Mask:
        """The terms that occur in the goal or a row."""
        return np.asarray(self.forms.weights.any(axis=0))


class Matrices(NamedTuple):
    """The distances in each form. One that is not needed is empty."""

    away: Floats
    back: Floats
    shorter: Floats
    averaged: Floats


def trajectories(sub: Subproblem, chosen: Ints, patience: float) -> list[Trajectory]:
    instance = sub.instance
    services = [term for term in instance.terms if isinstance(term, Service)]
    demand = _remembered_demand(sub, services)
    model = _penalised(instance, [*SPREADS, *services], _typical_moves(instance, demand, chosen))
    matrices = _matrices(instance)
    moves = int(50 + 4 * patience * instance.n * max(len(chosen), min(instance.most, 5)))
    work = int(patience * PATIENT_WORK) + 2 * demand.listed_site.size + 1
    states = [_new_state(sub, model, matrices, demand, chosen) for _ in range(2)]
    return [Trajectory(partial(tabu_search, own, model.rules, moves, work), own) for own in states]


def separation_rows(rows: Rows) -> tuple[Mask, float]:
    """The rows that hold nothing but maxminmin, and the least value that they allow."""
    weight = rows.terms.get(MAXMINMIN, np.zeros(len(rows)))
    alone = (weight > 0) & (sum(rows.terms.values()) == weight)
    for matrix in (rows.matrix, *([rows.own.matrix] if rows.own else [])):
        alone &= np.diff(matrix.indptr) == 0
    least = float((rows.lower[alone] / weight[alone]).max(initial=-np.inf))
    return alone, least - ROUNDING / 2 * abs(least)


def _remembered_demand(sub: Subproblem, services: list[Service]) -> Demand:
    """Ranking the sites takes longer than a short run, so the last ranking is kept."""
    key = (Demand, *services)
    sites = sub.instance.positions.tobytes(), sub.settled.tobytes()
    known_for, demand = sub.search.memory.get(key, (None, None))
    if known_for != sites:
        sketches = [service.sketch(sub.instance.n, sub.instance.p) for service in services]
        demand = demand_of(sketches, sub.instance.positions, sub.settled)
        sub.search.memory[key] = sites, demand
    assert isinstance(demand, Demand)
    return demand


def _typical_moves(instance: Instance, demand: Demand, chosen: Ints) -> Floats:
    """Roughly how far one swap moves each term. The penalties soon make up for a poor guess."""
    sample = np.arange(0, instance.n, 1 + instance.n // _SAMPLE)
    points, merits = demand.offered_by(sample)
    leads, count = merits - demand.floor[points], len(demand.floor)
    mean, square = (np.bincount(points, leads**power, count) / len(sample) for power in (1, 2))
    variation = np.abs(demand.weight) * np.sqrt((square - mean**2).clip(min=0)) / len(chosen)
    spreads = spreads_in(instance.terms)
    terms = FIRST_SERVICE + len(instance.terms) - len(spreads)
    sizes = np.bincount(demand.term, variation, minlength=terms).astype(float)
    if spreads and len(sample) > 1:
        block = instance.distances.block(sample, sample)
        sizes[:FIRST_SERVICE] = block[~np.eye(len(sample), dtype=bool)].std()
        sizes[MINMIN] /= len(chosen)
    return sizes


def _penalised(instance: Instance, terms: list[Term], moves: Floats) -> Penalised:
    rows, goal = instance.rows, instance.goal
    alone, lowest = separation_rows(rows)
    matrix, limit, origin = rows.with_terms_at(dict.fromkeys(rows.terms, 0.0)).one_sided
    matters = (limit < np.inf) & ~alone[origin]
    as_form = matters & np.isin(origin, rows.with_terms)
    dense = matters & ~as_form & (np.diff(matrix.indptr) > instance.n / 2)
    as_form[np.flatnonzero(dense)[:TABU_DENSE_ROWS]] = True
    absent = np.zeros(len(rows))
    weights = np.column_stack([rows.terms.get(term, absent)[origin[as_form]] for term in terms])
    sizes = typical_entries(matrix[as_form]) + weights @ moves
    sizes[sizes == 0] = 1
    # The checker allows a term as much for rounding.
    floor = -limit[as_form] - ROUNDING * np.abs(limit[as_form]) * weights.any(axis=1)
    aims = np.array([goal.terms.get(term, 0.0) for term in terms])
    if goal.only in SPREADS:
        aims = np.sign(aims)  # so that neighbouring floats stay apart
    profit = np.zeros(instance.n) if goal.sites is None else goal.sites
    others = matters & ~as_form
    scale = float(np.abs(profit).mean() + aims @ moves) or 1.0
    linear = np.vstack([profit, -matrix[as_form].toarray() / sizes[:, None]])
    forms = Forms(
        weights=np.ascontiguousarray(np.vstack([aims, weights / sizes[:, None]])),
        linear=np.ascontiguousarray(linear),
        floor=np.append(0.0, floor / sizes),
        load=np.zeros(len(linear)),
        penalty=np.full(len(linear), scale),
    )
    rules = compile_rules(*scaled_rows(matrix[others], limit[others]))
    return Penalised(forms, rules, scale, float(moves[MINMIN]), lowest)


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
        shorter = instance.conflicts.marked[0]
    if MAXSUMSUM in spreads:
        averaged = instance.averaged
    return Matrices._make(map(_uniform, (away, back, shorter, averaged)))


def _new_status(sub: Subproblem, model: Penalised, count: int) -> np.ndarray:
    instance, used = sub.instance, model.used
    # With these terms, what a new site brings depends much on which one leaves.
    interacting = used[SUMMIN] or used[MINSUM] or used[FIRST_SERVICE:].any()
    motion = OSCILLATING if used[MINMIN] else FIXED
    whole = {
        "least": max(instance.p, 1),
        "most": instance.most,
        "count": count,
        "motion": RISING if instance.goal.only is MAXMINMIN else motion,
        "width": WIDE_DROPS if interacting else NARROW_DROPS,  # drops tried in a move
        "tenure": 4,
        **dict.fromkeys(("work", "record_work"), 0),
        **dict.fromkeys(("pick_out", "pick_new", "pick_ties"), 0),  # the best move so far
    }
    real = {
        "separation": instance.conflicts.marked[1] if instance.conflicts else -np.inf,
        "stride": model.stride,
        "hides_goal": _HIDES_GOAL * model.scale,  # from there on, goal_counts is 0 and not 1
        **dict.fromkeys(("lowest", "threshold"), model.lowest),
        **dict.fromkeys(("scale", "pair_penalty", "row_penalty"), model.scale),
        **dict.fromkeys(("goal_counts", "conflicts", "violations", "pick_score"), 0.0),
        **dict.fromkeys(("record_minmin", "phase_minmin"), 0.0),
    }
    return new_status(sub.search.rng, whole, real)


def _new_state(
    sub: Subproblem, model: Penalised, matrices: Matrices, demand: Demand, chosen: Ints
) -> State:
    instance = sub.instance
    n, points = instance.n, len(demand.floor)
    forms, terms = model.forms, len(model.used)
    near, total = _uniform(instance.near_existing), _uniform(instance.sum_existing)
    members = np.zeros(instance.most + 1, dtype=np.int64)
    members[: len(chosen)] = chosen
    return State(
        chosen=members,
        best=members.copy(),
        inside=np.zeros(n, dtype=bool),
        locked=instance.rows.forced[0],
        tabu_until=np.zeros(n, dtype=np.int64),
        load=np.zeros(len(model.rules.limit)),
        status=_new_status(sub, model, len(chosen)),
        forms=forms._replace(load=forms.load.copy(), penalty=forms.penalty.copy()),
        conflicts=Conflicts(matrices.shorter, near, np.zeros(n), np.zeros(n, dtype=np.int64)),
        spreads=Spreads(
            used=model.used[:FIRST_SERVICE],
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
            form=np.zeros(n),
            scores=np.zeros(n),
            estimate=np.zeros(n),
        ),
    )
