"""Saying which rules clash, when no selection obeys them all."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from farflung.core.arrays import Ints, Mask
from farflung.core.clock import attempt
from farflung.core.instance import Instance
from farflung.core.memory import TooLarge
from farflung.core.search import Search
from farflung.core.subproblem import Subproblem
from farflung.heuristics.starts import explore_from_greedy
from farflung.heuristics.tabu.search import WARM_START
from farflung.solvers.feasibility import any_selection
from farflung.solvers.maxminmin.first_stage import first_stage, has_first_stage
from farflung.solvers.scheduler import Prove, drain

_LEAST_SECONDS = 10.0  # an explanation may take this long, or as long again as the proof took
_LISTED_RULES, _LISTED_ROWS = 12, 6


class Explanation(NamedTuple):
    text: str
    conflict: tuple[str, ...] = ()
    largest_separation: float | None = None


def _numbered(names: Sequence[Hashable]) -> Ints:
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(name, len(numbers)) for name in names], dtype=np.int64)


def thin_out(kept: Mask, group: Ints, clash: Callable[[Mask], bool]) -> None:
    """A deletion filter on groups, large chunks first. ``kept`` clash whenever it is stopped."""
    groups = np.unique(group[kept])
    size = len(groups)
    while size:
        at = 0
        while at < len(groups):
            if clash(rest := kept & ~np.isin(group, groups[at : at + size])):
                kept[:] = rest
                groups = np.delete(groups, slice(at, at + size))
            else:
                at += size
        size = size // 2 if size < 3 else (size + 1) // 2


def explain(search: Search, instance: Instance, prove: Prove) -> Explanation:
    """Narrow the rows down by family, by rule and then one by one, as far as the time allows.

    The separation and each spacing count as first rows. Rows whose rule has no name belong to the
    formulation, and always stay.
    """
    rows, clock = instance.rows, search.clock
    spacings = instance.conflicts.spacings
    rules = [instance.conflicts.rule, *(each.rule for each in spacings), *rows.rules]
    keys = [("", None), *((each.family, "pairs") for each in spacings), *rows.keys]
    named = np.array([bool(rule) for rule in rules])
    kept = named.copy()
    widest = search.aside(first_stage(instance))

    def clash(among: Mask) -> bool:
        clock.check()
        conflicts = instance.conflicts.with_spacings(compress(spacings, among[1:]))
        kept_rows = rows.where((among | ~named)[1 + len(spacings) :])
        part = replace(instance, conflicts=conflicts, rows=kept_rows)
        part = part if among[0] else part.separated_by(-np.inf)
        return any_selection(search, part, prove, guess=True).best is None

    def steps() -> None:
        if instance.conflicts.separates and instance.p > 1 and has_first_stage(instance):
            with clock.share(0.5):
                explore_from_greedy(Subproblem.of(widest), WARM_START)
                drain(prove(widest))
            kept[0] = not widest.closed or widest.best is not None
        tried = 0
        for group in (_numbered([key[0] for key in keys]), _numbered(rules), np.arange(len(keys))):
            if len(np.unique(group[kept])) > tried:
                thin_out(kept, group, clash)
            tried = len(np.unique(group[kept]))

    clock.limit = min(clock.limit, clock.elapsed + max(_LEAST_SECONDS, clock.elapsed))
    try:
        stopped = "time" if attempt(steps, clock) else None
    except TooLarge:
        stopped = "memory"
    left = np.flatnonzero(kept).tolist()
    conflict = tuple(dict.fromkeys(rules[row] for row in left))
    subject = f"No {instance.p} sites obey"
    if instance.most > instance.p:
        subject = f"No selection of {instance.p} to {instance.most} sites obeys"
    what = "these rules together" if len(conflict) > 1 else "this rule"
    text = f"{subject} {what}: {_listed(rules, keys, left)}."
    if stopped:
        text += f" There was no {stopped} to narrow the list further."
    if widest.best is None:
        return Explanation(text, conflict)
    kind = "The largest separation that works" if widest.closed else "The largest separation found"
    return Explanation(f"{text} {kind} is {widest.value!r}.", conflict, widest.value)


def _listed(rules: list[str], keys: list[tuple[str, Hashable]], left: list[int]) -> str:
    """The rules that are left, with their rows where only some count; many go by family."""
    sizes, parts = Counter(rules), dict[str, list[str]]()
    for row in left:
        parts.setdefault(rules[row], []).append(str(keys[row][1]))
    if len(parts) > _LISTED_RULES:
        families = Counter(keys[row][0] or rules[row] for row in left)
        items = [f"{name} ({size:,} rows)" if size > 1 else name for name, size in families.items()]
    else:
        items = [
            rule if len(names) == sizes[rule] else f"{rule} for {_some(names, _LISTED_ROWS, ', ')}"
            for rule, names in parts.items()
        ]
    return _some(items, _LISTED_RULES, "; ") or "the bounds of your own variables"


def _some(items: list[str], most: int, between: str) -> str:
    return between.join(items[:most]) + f" and {len(items) - most:,} more" * (len(items) > most)
