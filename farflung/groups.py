"""What ``among`` and ``distances`` name: some of the sites, and other distances between them."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from farflung.core.arrays import Mask
from farflung.core.checks import unknown_name
from farflung.core.distances import Distances
from farflung.errors import InputError
from farflung.sites import Sites

Group = Mapping[Any, Any] | Iterable[Hashable]


def _is_list(given: object) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str)


def checked_group(among: Any) -> Group | None:
    """With tuples for lists, which the analyst may go on to change."""
    if isinstance(among, Mapping):
        return {name: tuple(v) if _is_list(v) else (v,) for name, v in among.items()}
    if among is not None and (not _is_list(among) or hasattr(among, "columns")):
        raise InputError(f"among takes {{column: values}} or a list of labels, not {among!r}")
    group = None if among is None else tuple(among)
    for label in (label for label in group or () if not isinstance(label, Hashable)):
        raise InputError(f"among holds {label!r}, which is no label")
    return group


def members_of(sites: Sites, among: Group | None, owner: str) -> Mask:
    """With several columns, a member has one of the values of each."""
    members = np.ones(len(sites), dtype=bool)
    if among is not None and not isinstance(among, Mapping):
        members = np.isin(np.arange(len(sites)), sites._positions(among, f"among of {owner}"))
    for column, values in among.items() if isinstance(among, Mapping) else ():
        if column not in (table := sites.attributes).columns:
            raise unknown_name(f"column in {owner}:", column, table.columns)
        known = table[column].dropna().unique().tolist()
        for value in (value for value in values if value not in known):
            raise unknown_name(f"{column} in {owner}:", value, known)
        members &= table[column].isin(values).to_numpy()
    return members


def spelled(among: Any) -> str:
    """As the command line has it after a criterion. Labels are only counted."""
    if not isinstance(among, Mapping):
        return "" if among is None else f"[{len(among)} sites]"
    return "".join(f"[{name}={','.join(map(str, values))}]" for name, values in among.items())


def distances_by_label(sites: Sites, given: Any, owner: str) -> Distances:
    """In the order of ``sites``. Candidates with kinds may go by the labels of their sites."""
    if hasattr(given, "columns"):
        try:
            given = Sites.from_matrix(given)
        except InputError as error:
            raise InputError(f"the table of {owner}: {error}") from None
    if not isinstance(given, Sites):
        kind = type(given).__name__
        raise InputError(f"the distances of {owner} are Sites or a square DataFrame, no {kind}")
    labels: Any = sites.labels
    if labels == given.labels:
        return given._distances
    if sites._kinds and labels[0] not in given._position_of:
        labels = [site for site, _ in labels]
    for label in (label for label in labels if label not in given._position_of):
        raise InputError(f"the distances of {owner} lack the site {label!r}; use the same labels")
    return given._distances.repeated(given._positions(labels, owner))
