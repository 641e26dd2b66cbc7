"""Values that mislead dispersion: similarities, and the extremes that stand for an unknown."""

from collections.abc import Callable

import numpy as np

from farflung.core.arrays import Floats
from farflung.core.source import Points
from farflung.read.hints import Hint, HintedError, note, warn
from farflung.read.tables.evidence import holds_similarities

_NO_ROUTE = {10**digits - 1 for digits in range(3, 16)} | {2**bits - 1 for bits in (16, 31, 32)}


def fill_gaps(
    matrix: Floats, missing: float | None, fault: Callable[[int, int], str], *hints: Hint
) -> None:
    """Put ``missing`` for each NaN, in place. ``fault`` describes a gap."""
    warn_of_no_route(matrix)
    if not (gaps := np.isnan(matrix)).any():
        return
    if missing is None:
        row, column = divmod(int(gaps.argmax()), matrix.shape[1])
        mend = "add it, or say missing=NUMBER for every such pair"
        raise HintedError(f"{fault(row, column)}; {mend}", *hints)
    matrix[gaps] = missing
    note(f"missing distances ({gaps.sum():,}) count as {missing:.15g}")


def warn_of_no_route(matrix: Floats) -> None:
    """Warn of a lone negative value, and of a largest one that is far above all the others."""
    least = matrix.min(initial=0, where=np.isfinite(matrix))
    largest = matrix.max(initial=0, where=np.isfinite(matrix))
    second = matrix.max(initial=0, where=matrix < largest)
    if (least == -1 or -least in _NO_ROUTE) and not ((matrix < 0) & (matrix > least)).any():
        value = least
    elif 0 < second < largest / (2 if largest in _NO_ROUTE else 1e4):
        value = largest
    else:
        return
    warn(
        f"the distance {value:.15g} looks like a placeholder ({(matrix == value).sum():,} in all), "
        "but is taken as it is; correct it, or leave it blank and say missing=NUMBER"
    )


def warn_of_origin(points: Points) -> None:
    """Warn of sites at 0, 0 and far from the rest, where geocoders put what they cannot find."""
    at_origin = ~points.coordinates.any(axis=1)
    others = points.coordinates[~at_origin]
    if not at_origin.any() or len(others) < 2 or others.shape[1] != 2 or not others.all():
        return
    near = 2 if points.metric == "haversine" else 10 + 2 * np.ptp(others / 2, axis=0).max()
    if np.abs(others).max(axis=1).min() <= near:
        return
    warn(
        f"site {points.labels[int(at_origin.argmax())]!r} lies at 0, 0 ({at_origin.sum():,} in "
        "all), far from the others; if that stands for an unknown place, correct or remove it"
    )


def warn_of_similarities(matrix: Floats, mend: str) -> None:
    if holds_similarities(matrix):
        warn(
            "each site's value with itself is its largest, as with similarities, so the most "
            f"similar sites would be chosen; take 1 - similarity instead, or {mend} if these are "
            "distances"
        )
