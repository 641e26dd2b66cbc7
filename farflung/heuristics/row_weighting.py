"""Row weighting local search for a set cover of a given size (Gao, Yao, Weise and Li, 2015).

Each swap covers some uncovered row, and the rows that stay uncovered then weigh more.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from farflung.core import limits
from farflung.core.arrays import Ints, Mask
from farflung.core.component import Acceptance, Component, Role, only_if
from farflung.core.instance import NO_SITES, Instance
from farflung.core.kernels.jit import kernel, step
from farflung.core.kernels.rules import Rules, compile_rules
from farflung.core.subproblem import Subproblem
from farflung.heuristics.construction import filled_up
from farflung.heuristics.tabu.trajectory import draw, new_status

_CELL_WORK = 200  # of a round on a small problem, for each site and row


def is_set_cover(instance: Instance) -> Acceptance:
    """Whether all that is asked is a site in each row."""
    rows, sizes = instance.rows, np.diff(instance.rows.matrix.indptr)
    covering = (rows.lower > 0) & (rows.lower <= 1) & (rows.upper >= sizes) & (sizes > 0)
    plain = instance.goal.flat and not (instance.conflicts or rows.terms or rows.own)
    able = plain and 0 < instance.p <= instance.n and covering.all()
    return only_if(able and (rows.matrix.data == 1).all(), "the problem is no set cover")


COMPONENT = Component("row weighting", Role.PRIMAL, is_set_cover)


class Cover(NamedTuple):
    members: Ints
    inside: Mask
    score: Ints  # what a site's changing sides adds to the covered weight
    moved: Ints  # when it last did
    hits: Ints  # the members in each row
    owner: Ints  # the sum of their numbers, which names a single one
    weight: Ints
    status: Any


@step
def _weigh(rules: Rules, cover: Cover, row: int, amount: int) -> None:
    for at in range(rules.row_start[row], rules.row_start[row + 1]):
        cover.score[rules.row_site[at]] += amount
    cover.status[0].work += rules.row_start[row + 1] - rules.row_start[row]


@step
def _flip(rules: Rules, cover: Cover, site: int) -> None:
    sign, score = -1 if cover.inside[site] else 1, cover.score[site]
    for at in range(rules.column_start[site], rules.column_start[site + 1]):
        row = rules.column_row[at]
        others = cover.hits[row] - (sign < 0)
        if others == 0:
            _weigh(rules, cover, row, -sign * cover.weight[row])
        elif others == 1:
            cover.score[cover.owner[row] - (sign < 0) * site] += sign * cover.weight[row]
        cover.hits[row] += sign
        cover.owner[row] += sign * site
    cover.inside[site], cover.score[site] = sign > 0, -score
    cover.moved[site] = cover.status[0].moves


@step
def _best_place(cover: Cover, sites: Ints) -> int:
    """Of the site with the best score, and then the longest rest. The last to move is tabu."""
    now, place, best = cover.status[0].moves, 0, (False, 0, -np.inf)
    for at in range(len(sites)):
        site = sites[at]
        merit = (cover.moved[site] < now - 1, cover.score[site], -1.0 * cover.moved[site])
        if not at or merit > best:
            place, best = at, merit
    return place


@kernel
def _swap_until_covered(rules: Rules, cover: Cover, budget: int) -> bool:
    """False if the budget is spent first."""
    status = cover.status[0]
    for site in cover.members:
        if not cover.inside[site]:
            _flip(rules, cover, site)
    status.work = 0
    while status.work < budget:
        status.moves += 1
        status.work += 200 + 2 * len(cover.hits) + 4 * len(cover.members)
        picked, uncovered = 0, 0
        for row in range(len(cover.hits)):
            if not cover.hits[row]:
                cover.weight[row] += 1
                _weigh(rules, cover, row, 1)
                uncovered += 1
                picked = picked if draw(status, uncovered) else row
        if not uncovered:
            return True
        sites = rules.row_site[rules.row_start[picked] : rules.row_start[picked + 1]]
        new = sites[_best_place(cover, sites)]
        _flip(rules, cover, new)
        slot = _best_place(cover, cover.members)
        _flip(rules, cover, cover.members[slot])
        cover.members[slot] = new
    return False


def search(sub: Subproblem, rounds: int) -> None:
    """Offer a cover of as many sites as are allowed, if some rounds of work find one.

    It begins with the last cover of this solve, which often misses only a few new rows.
    """
    instance, memory, n = sub.instance, sub.search.memory, sub.instance.n
    rules = compile_rules(instance.rows.matrix, instance.rows.lower)
    last = instance.locate(memory.get(Cover, NO_SITES))[: instance.most]
    members = filled_up(replace(instance, p=instance.most), last.tolist())
    hits, owner = np.zeros((2, len(instance.rows)), np.int64)
    status = new_status(sub.search.rng, {"work": 0}, {})
    sizes, moved = np.diff(rules.column_start), np.full(n, -2)
    cover = Cover(members, np.zeros(n, bool), sizes, moved, hits, owner, hits + 1, status)
    work = min(limits.FULL_ROUND, _CELL_WORK * n * (len(hits) + 1))
    for _ in range(rounds):
        sub.clock.check()
        covered = _swap_until_covered(rules, cover, work)
        sub.clock.count(float(status["work"][0]))
        if covered:
            memory[Cover] = instance.positions[members]
            sub.offer(members)
            return
