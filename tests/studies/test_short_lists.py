"""What a list of alternatives may claim when it was cut short."""

import warnings

import pytest
from brute import matrix, selections

import farflung as ff
from farflung.studies.solution_pool import SolutionPool

PROBLEM = ff.Problem(ff.Sites.from_matrix(matrix("plane", 9)), 3, "maxsumsum")


def test_only_the_shares_of_a_complete_list_come_without_a_warning():
    with pytest.warns(UserWarning, match="incomplete"):
        assert ff.alternatives(PROBLEM, within=0.5, limit=2).frequency.sum() == 3
    with warnings.catch_warnings(action="error"):
        assert ff.alternatives(PROBLEM).frequency.sum() == 3


@pytest.mark.parametrize("limit", [3, None])
def test_a_stopped_search_marks_only_the_optima(monkeypatch, limit):
    offer, offers = SolutionPool._offer, []

    def interrupted(pool, chosen):
        offers.append(chosen)
        if len(offers) > 5:
            raise KeyboardInterrupt
        return offer(pool, chosen)

    monkeypatch.setattr(SolutionPool, "_offer", interrupted)
    table, values = ff.alternatives(PROBLEM, within=0.9, limit=limit).table, selections(PROBLEM)
    assert len(table) >= 3
    assert [*table["selected"][table["proved"]]] == [max(values, key=values.get)]
