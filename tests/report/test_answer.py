from math import inf

import networkx as nx
import pytest

from farflung import StopReason, networks
from farflung.core.status import ending


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("value", "bound", "status", "stop_reason", "reported"),
    [
        (None, inf, "unknown", "time_limit", None),
        (None, 12, "unknown", "time_limit", 12),
        (None, -inf, "infeasible", "proved", None),
        (10, inf, "feasible", "time_limit", None),
        (10, 12, "feasible", "time_limit", 12),
        (10, 11, "optimal", "gap", 11),
        (10, 10.000001, "optimal", "proved", 10),
        (10, 9.5, "feasible", "time_limit", None),
        (0, 1e-30, "feasible", "time_limit", 1e-30),
    ],
)
def test_what_a_value_and_a_bound_prove(value, bound, status, stop_reason, reported, sign):
    def signed(number):
        return None if number is None else sign * number

    ended = ending(signed(value), signed(bound), StopReason.TIME_LIMIT, sign=sign, gap=0.1)
    assert tuple(ended.values()) == (status, stop_reason, signed(value), signed(reported))


def test_the_summary():
    lines = str(networks.evaluate(nx.Graph([("a\x1b", "b")]), ["a\x1b", "b"])).splitlines()
    assert lines[:4] == ["feasible: maximin = 1", "", "  a ; b", ""]
    assert lines[4].startswith("method  evaluate, ")
