"""Finding any selection that obeys the rules, and explaining why there is none."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from farflung.core.clock import Stop
from farflung.core.instance import Instance
from farflung.core.search import Search
from farflung.heuristics.starts import explore_from_greedy
from farflung.heuristics.tabu import POLISH, WARM_START, improve
from farflung.solvers.boxes import maxminmin_search
from farflung.solvers.threshold import Probe

T = TypeVar("T")
_LEAST_SECONDS = 10.0  # an explanation may take this long, or as long again as the proof took


def _first_selection(search: Search, instance: Instance, probe: Probe, *, guess: bool) -> Search:
    first = search.aside(replace(instance, objective="maxminmin"), any_will_do=True)
    usable = first.instance.usable
    if guess and usable.n >= usable.p:
        explore_from_greedy(first, usable, POLISH)
    maxminmin_search(first, usable, probe)
    return first


def find_incumbent(search: Search, probe: Probe) -> bool:
    """Find an incumbent if there is none, or prove that there can be none. True if work is left."""
    if search.best is None:
        first = _first_selection(search, search.instance, probe, guess=False)
        if first.best is None:
            search.tighten_beyond_cutoff()
        else:
            search.offer(search.instance, first.best, first.own_values)
            usable = search.instance.usable
            improve(search, usable, search.incumbent_in(usable), WARM_START)
    return not search.closed


class Explanation(NamedTuple):
    text: str
    conflict: tuple[str, ...] = ()
    largest_separation: float | None = None


def _thin_out(items: list[T], still_clash: Callable[[list[T]], bool]) -> None:
    """A deletion filter that tries large chunks first. ``items`` clash whenever it is stopped."""
    size = len(items)
    while size:
        at = 0
        while at < len(items):
            if still_clash(rest := items[:at] + items[at + size :]):
                items[:] = rest
            else:
                at += size
        size = size // 2 if size < 3 else (size + 1) // 2


def explain(search: Search, instance: Instance, probe: Probe) -> Explanation:
    """Name a small set of rules that clash, as far as the time allows.

    Rows whose rule has no name belong to the formulation, and always stay.
    """
    rows, clock = instance.rows, search.clock
    rule_of_row, separation = np.array(rows.rules, dtype=object), instance.separation_rule
    rules = [*[separation] * instance.separated, *filter(None, dict.fromkeys(rows.rules))]
    kept_rows, widest, finished = list(range(len(rows))), None, False

    def clash(names: Sequence[str], among: Sequence[int]) -> bool:
        keep = np.isin(np.arange(len(rows)), among) & np.isin(rule_of_row, names)
        keep |= rule_of_row == ""
        least = instance.separation if separation in names else -np.inf
        part = replace(instance, rows=rows.where(keep), separation=least)
        return _first_selection(search, part, probe, guess=True).best is None

    clock.limit = min(clock.limit, clock.elapsed + max(_LEAST_SECONDS, clock.elapsed))
    try:
        if instance.separated:
            widest = search.aside(instance.for_separation())
            usable = widest.instance.usable
            with clock.share(0.5):
                if usable.n >= usable.p:
                    explore_from_greedy(widest, usable, WARM_START)
                maxminmin_search(widest, usable, probe)
            if widest.closed and widest.best is None:
                rules.remove(separation)
        _thin_out(rules, lambda rest: clash(rest, kept_rows))
        kept_rows[:] = np.flatnonzero(np.isin(rule_of_row, rules)).tolist()
        _thin_out(kept_rows, lambda rest: clash(rules, rest))
        finished = True
    except (Stop, KeyboardInterrupt):
        pass

    def described(rule: str) -> str:
        parts = [str(rows.keys[row][1]) for row in kept_rows if rows.rules[row] == rule]
        if not parts or len(parts) == rows.rules.count(rule):
            return rule
        return f"{rule} for {', '.join(parts[:6])}" + f" and {len(parts) - 6} more" * (
            len(parts) > 6
        )

    listed = "; ".join(map(described, rules[:12])) + f"; and {len(rules) - 12} more" * (
        len(rules) > 12
    )
    subject = "these rules together" if len(rules) > 1 else "this rule"
    text = f"No {instance.p} sites obey {subject}: {listed or 'the bounds of your own variables'}."
    if not finished:
        text += " There was no time to narrow the list further."
    if widest is None or widest.best is None:
        return Explanation(text, tuple(rules))
    kind = "The largest separation that works" if widest.closed else "The largest separation found"
    return Explanation(f"{text} {kind} is {widest.value!r}.", tuple(rules), widest.value)
