"""Labels as callers give them: in a list, or as the index of a pandas object."""

import sys
import warnings
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from farflung.errors import InputError


def require_two(count: int) -> None:
    if count < 2:
        raise InputError(f"dispersion needs at least 2 sites, and there are {count}")


def _checked_labels(labels: Iterable[Hashable] | None, count: int) -> tuple[Hashable, ...]:
    if labels is None:
        return tuple(range(count))
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        raise InputError(f"labels takes a list with one label for each site, not {labels!r}")
    plain = tuple(label.item() if isinstance(label, np.generic) else label for label in labels)
    if len(plain) != count:
        raise InputError(f"there are {len(plain)} labels for {count} sites")
    for row, label in enumerate(plain):
        if label is None or isinstance(label, bool) or not isinstance(label, Hashable):
            raise InputError(
                f"label {label!r} at row {row} cannot name a site; use text or numbers"
            )
        if isinstance(label, float) and np.isnan(label):
            raise InputError(f"the label at row {row} is missing")
    if len(set(plain)) != count:
        label, times = Counter(plain).most_common(1)[0]
        raise InputError(f"the label {label!r} appears {times} times; labels must be unique")
    return plain


def refuse_mask(given: Sequence[object], count: int, argument: str) -> None:
    """A 0 or 1 for each of ``count`` sites is a mask, unless it just names two sites 0 and 1."""
    if any(isinstance(item, bool | np.bool_) for item in given):
        raise InputError(f"{argument} takes labels, not a mask of True and False")
    if len(given) == count:
        written = {str(item).removesuffix(".0").replace("-0", "0") for item in given}
        if written <= {"0", "1"} and len(written) < count:
            raise InputError(
                f"{argument} takes labels, not a mask with a 0 or 1 for each site; list the "
                "labels of the sites that have a 1"
            )


def index_of(data: Any) -> Any:
    """The index of a Series or DataFrame, and None for anything else."""
    pandas = sys.modules.get("pandas")
    return data.index if pandas and isinstance(data, pandas.Series | pandas.DataFrame) else None


def is_labelled_matrix(frame: Any) -> bool:
    if index_of(frame) is None or frame.ndim != 2:
        return False
    return _positions_in(frame.columns, frame.index) is not None


class SiteOrder:
    """Puts the rows of pandas objects in the order of the sites that their index names.

    An index names the sites by their labels, or by the index of ``labels`` or ``leading``, which
    are the points or the distances.
    """

    def __init__(self, labels: Iterable[Hashable] | None, count: int, leading: Any = None) -> None:
        self.labels = _checked_labels(labels, count)
        self._has_own_labels = labels is not None
        self._shared_index = index_of(labels)
        self.leading_rows: Any = slice(None)
        if (index := index_of(leading)) is not None:
            if self._has_own_labels:
                self.leading_rows = self._rows(index, "the points or distances")
            if self._shared_index is None:
                self._shared_index = index[self.leading_rows]

    def arranged(self, data: Any, argument: str) -> Any:
        index = index_of(data)
        return data if index is None else data.iloc[self._rows(index, argument)]

    def _rows(self, index: Any, argument: str) -> list[int] | slice:
        shared = self._shared_index
        if len(index) != len(self.labels) or (shared is not None and index.equals(shared)):
            return slice(None)
        for names in (shared, self.labels):
            if names is None or (rows := _positions_in(index, names)) is None:
                continue
            if not _is_row_numbers(index):
                return rows
            fresh = names is self.labels and index.is_monotonic_increasing
            if not fresh and rows != sorted(rows):
                warnings.warn(
                    f"the index of {argument} may name the sites or be left over from sorting, "
                    "and its rows are taken by position; to go by it, name it with "
                    "rename_axis('site'), or else drop it with reset_index(drop=True)",
                    stacklevel=6,
                )
            return slice(None)
        if self._has_own_labels:
            _refuse_near_match(index, self.labels, f"the index of {argument}")
        if shared is not None:
            _refuse_near_match(index, shared, f"the index of {argument}")
        return slice(None)


def with_matching_axes(frame: Any) -> Any:
    """A square DataFrame whose columns run as its rows do, indexed by whichever has names."""
    if (columns := _positions_in(frame.columns, frame.index)) is not None:
        return frame.iloc[:, columns]
    if _is_row_numbers(frame.index):
        return frame.set_axis(frame.columns)
    _refuse_near_match(frame.columns, frame.index, "the header of distances")
    return frame


def _positions_in(index: Any, names: Any) -> list[int] | None:
    """Where each name is, if ``index`` holds just those. A CSV's header turns 7 into "7"."""
    if len(index) != len(names):
        return None
    for held, wanted in ((index, names), (map(str, index), map(str, names))):
        position = {name: at for at, name in enumerate(held)}
        found = [position.get(name, -1) for name in wanted]
        if sorted(found) == list(range(len(index))):
            return found
    return None


def _is_row_numbers(index: Any) -> bool:
    """Whether pandas itself may have made ``index``, by counting rows."""
    return _is_anonymous(index) and sorted(index) == list(range(len(index)))


def _is_anonymous(index: Any) -> bool:
    return index.name is None and index.dtype.kind in "iu"


def _refuse_near_match(index: Any, names: Any, what: str) -> None:
    """An index that holds most names is meant to hold all. Bare row numbers do so by chance."""
    held = set(map(str, index))
    missing = [name for name in names if str(name) not in held]
    if 0 < 2 * len(missing) <= len(names) and not _is_anonymous(index):
        raise InputError(
            f"{what} names most of the sites, but not {missing[0]!r}; correct it, or pass "
            "to_numpy() to go by position"
        )
