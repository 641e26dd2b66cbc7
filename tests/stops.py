"""Cutting a solve short wherever it looks at its clock."""

from contextlib import contextmanager
from itertools import count
from unittest.mock import patch

from farflung import StopReason
from farflung.core.clock import Clock, Stop

REASONS = ("time_limit", "interrupted")


@contextmanager
def stopped_after(allowed, reason):
    """Gives the counter of looks at the clock."""
    looks = count()

    def check(_):
        if next(looks) >= allowed:
            raise KeyboardInterrupt if reason == "interrupted" else Stop(StopReason.TIME_LIMIT)

    with patch.object(Clock, "check", check):
        yield looks


def at_each_look(solve, reason):
    """The results of ``solve`` when it is stopped at its first look, at its second, and so on."""
    for allowed in count():
        with stopped_after(allowed, reason) as looks:
            result = solve()
        if next(looks) <= allowed:
            assert allowed, "the solve never looks at its clock"
            return
        yield result
