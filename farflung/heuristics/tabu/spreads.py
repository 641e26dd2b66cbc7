"""Incremental evaluation of the four spreads, and of their values after a swap."""

from typing import NamedTuple, cast

import numpy as np

from farflung.core.arrays import Floats, Ints, Mask
from farflung.core.kernels.jit import step
from farflung.heuristics.tabu.trajectory import MINMIN, MINSUM, SUMMIN, SUMSUM

# In place of a site. As a plain int it would have each step compiled twice.
NO_SITE = cast(int, np.int64(-1))


class Nearest(NamedTuple):
    """Each site's two least distances to the other chosen sites and the existing ones."""

    back: Floats  # [member, site]
    existing: Floats
    first: Floats
    second: Floats


class Totals(NamedTuple):
    """Each site's sum of distances to the chosen and existing ones."""

    back: Floats
    existing: Floats
    total: Floats


class Spreads(NamedTuple):
    used: Mask  # in the order of OBJECTIVES
    away: Floats
    closest: Nearest  # by the shorter way, for maxminmin
    nearest: Nearest  # for maxsummin
    directed: Totals  # for maxminsum
    paired: Totals  # by the mean of both ways, for maxsumsum
    after_adding: Floats  # the members' part of maxsummin, with each site added


@step
def _shift_nearest(near: Nearest, members: Ints, site: int, sign: float) -> None:
    row, first, second = near.back[site], near.first, near.second
    if sign > 0:
        own = (first[site], second[site])
        for other in range(len(row)):
            second[other] = min(second[other], max(first[other], row[other]))
            first[other] = min(first[other], row[other])
        first[site], second[site] = own
        return
    for other in range(len(row)):
        if row[other] <= second[other]:
            least = following = near.existing[other]
            for member in members:
                if member != other:
                    following = min(following, max(least, near.back[member, other]))
                    least = min(least, near.back[member, other])
            first[other], second[other] = least, following


@step
def _shift_totals(totals: Totals, site: int, sign: float) -> None:
    row, total = totals.back[site], totals.total
    for other in range(len(row)):
        total[other] += sign * row[other]


@step
def shift_spreads(spreads: Spreads, members: Ints, site: int, sign: float) -> None:
    """Note that ``site`` has joined the ``members`` (``sign`` 1) or left them (-1)."""
    if spreads.used[MINMIN]:
        _shift_nearest(spreads.closest, members, site, sign)
    if spreads.used[SUMMIN]:
        _shift_nearest(spreads.nearest, members, site, sign)
    if spreads.used[MINSUM]:
        _shift_totals(spreads.directed, site, sign)
    if spreads.used[SUMSUM]:
        _shift_totals(spreads.paired, site, sign)


@step
def recount_spreads(spreads: Spreads, members: Ints) -> None:
    closest, nearest = spreads.closest, spreads.nearest
    for site in range(len(closest.first)):
        closest.first[site] = closest.second[site] = closest.existing[site]
        nearest.first[site] = nearest.second[site] = nearest.existing[site]
        spreads.directed.total[site] = spreads.paired.total[site] = spreads.paired.existing[site]
    for member in members:
        shift_spreads(spreads, members, member, 1.0)


@step
def _near_without(near: Nearest, out: int, site: int) -> float:
    lost = out != NO_SITE and near.back[out, site] == near.first[site]
    return float(near.second[site] if lost else near.first[site])


@step
def _total_without(totals: Totals, out: int, site: int) -> float:
    return float(totals.total[site] - (0.0 if out == NO_SITE else totals.back[out, site]))


@step
def spreads_without(spreads: Spreads, members: Ints, out: int, now: Floats, rest: Floats) -> None:
    """Put the spreads without ``out`` into ``rest``. With ``NO_SITE`` out, ``now`` is not read."""
    if spreads.used[MINMIN]:
        rest[MINMIN] = now[MINMIN]
        if out == NO_SITE or spreads.closest.first[out] <= now[MINMIN]:
            rest[MINMIN] = np.inf
            for member in members:
                if member != out:
                    rest[MINMIN] = min(rest[MINMIN], _near_without(spreads.closest, out, member))
    if spreads.used[SUMMIN]:
        rest[SUMMIN] = 0.0
        for member in members:
            if member != out:
                rest[SUMMIN] += _near_without(spreads.nearest, out, member)
    if spreads.used[MINSUM]:
        rest[MINSUM] = np.inf
        for member in members:
            if member != out:
                rest[MINSUM] = min(rest[MINSUM], _total_without(spreads.directed, out, member))
    if spreads.used[SUMSUM] and out != NO_SITE:
        rest[SUMSUM] = now[SUMSUM] - spreads.paired.total[out]
    elif spreads.used[SUMSUM]:
        rest[SUMSUM] = 0.0
        for member in members:
            rest[SUMSUM] += (spreads.paired.total[member] + spreads.paired.existing[member]) / 2


@step
def _swapped_minmin(near: Nearest, out: int, rest: float, values: Floats) -> None:
    row, first, second = near.back[out], near.first, near.second
    for site in range(len(values)):
        own, other = first[site], second[site]
        values[site] = min(rest, other if (out != NO_SITE) & (row[site] == own) else own)


@step
def _swapped_summin(spreads: Spreads, members: Ints, out: int, values: Floats) -> None:
    near, after_adding = spreads.nearest, spreads.after_adding
    if out == NO_SITE:
        for site in range(len(values)):
            after_adding[site] = 0.0
        for member in members:
            row, before = spreads.away[member], near.first[member]
            for site in range(len(values)):
                after_adding[site] += min(before, row[site])
    for site in range(len(values)):
        values[site] = after_adding[site] + _near_without(near, out, site)
    for member in members:
        row, before = spreads.away[member], near.first[member]
        after = _near_without(near, out, member)
        if member == out:
            for site in range(len(values)):
                values[site] -= min(before, row[site])
        elif after > before:
            for site in range(len(values)):
                values[site] += min(after, row[site]) - min(before, row[site])


@step
def _swapped_totals(totals: Totals, out: int, rest: float, values: Floats) -> None:
    row, total = totals.back[out], totals.total
    gone = 0.0 if out == NO_SITE else 1.0
    for site in range(len(values)):
        values[site] = rest + total[site] - gone * row[site]


@step
def swapped_spreads(spreads: Spreads, members: Ints, out: int, rest: Floats, values: Floats) -> int:
    """Each spread with each site in place of ``out``, and the work that took.

    After any change to the members, the first call must have ``NO_SITE`` out.
    """
    passes = 0
    if spreads.used[MINMIN]:
        _swapped_minmin(spreads.closest, out, rest[MINMIN], values[MINMIN])
        passes += 1
    if spreads.used[SUMMIN]:
        _swapped_summin(spreads, members, out, values[SUMMIN])
        passes += len(members) if out == NO_SITE else 4
    if spreads.used[MINSUM]:
        least = values[MINSUM]
        _swapped_totals(spreads.directed, out, 0.0, least)
        for member in members:
            if member != out:
                row, total = spreads.away[member], _total_without(spreads.directed, out, member)
                for site in range(len(least)):
                    least[site] = min(least[site], total + row[site])
        passes += 1 + len(members) // 2
    if spreads.used[SUMSUM]:
        _swapped_totals(spreads.paired, out, rest[SUMSUM], values[SUMSUM])
        passes += 1
    return passes * len(spreads.after_adding)
