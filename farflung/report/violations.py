"""Which rules a selection breaks and by how much, in words."""

import numpy as np

from farflung.core.arrays import indicator
from farflung.core.instance import Selection

OWN_ROWS = "the rows on your own variables"


def violations(selection: Selection) -> tuple[str, ...]:
    """One phrase for each broken rule, with its worst row, in the rule's own unit.

    The analyst's variables are taken at their most helpful bounds, one row at a time. Where only
    a solver can tell that no values fit, the caller says ``OWN_ROWS``.
    """
    instance, chosen, rows = selection.instance, selection.chosen, selection.instance.rows
    matrix, limit, origin = rows._sides
    credit = rows._credit({term: selection.value_of(term) for term in rows.terms})
    excess = matrix @ indicator(chosen, instance.n) - (limit + credit[origin])
    worst: dict[str, str] = {}
    for side in sorted(np.flatnonzero(excess > 0), key=lambda side: -excess[side]):
        rule, (family, name) = rows.rules[origin[side]], rows.keys[origin[side]]
        if rule not in worst:
            place = f" at {name}" if not rule or rows.rules.count(rule) > 1 else ""
            worst[rule] = f"{rule or family}{place} by {excess[side]:g}"
    found = list(worst.values())
    if (off := max(instance.p - len(chosen), len(chosen) - instance.most)) > 0:
        found.append(f"p={(instance.p, instance.most) if instance.extra else instance.p} by {off}")
    for rule, short in instance.conflicts.shortfalls(selection) if len(chosen) else ():
        found.append(f"{rule} by {short:g}")
    return tuple(found)
