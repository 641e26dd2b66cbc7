"""The remote-subgraph and min-max problems against their definitions."""

import json
import pickle
from itertools import combinations, pairwise, permutations

import brute
import networkx as nx
import numpy as np
import pytest
from scipy.sparse.csgraph import shortest_path
from seams import limits
from stops import REASONS, at_each_look

import farflung as ff
from farflung import remote
from farflung.remote import search

every_objective = pytest.mark.parametrize("objective", remote.OBJECTIVES)


def score(d, chosen, objective):
    sense, shape = objective.split("-")
    best = min if sense == "remote" else max
    if shape == "pseudoforest":
        return sum(best(d[i, j] for j in chosen if j != i) for i in chosen)
    if shape == "tree":
        graph = nx.Graph((i, j, {"weight": d[i, j]}) for i, j in combinations(chosen, 2))
        span = nx.minimum_spanning_tree if best is min else nx.maximum_spanning_tree
        return span(graph).size("weight")
    orders = ((chosen[0], *rest, chosen[0]) for rest in permutations(chosen[1:]))
    step = 1 if shape == "cycle" else 2
    return best(sum(d[pair] for pair in list(pairwise(order))[::step]) for order in orders)


def optimum(d, p, objective):
    values = [score(d, chosen, objective) for chosen in combinations(range(len(d)), p)]
    return max(values) if objective.startswith("remote") else min(values)


def size(objective, seed):
    return 2 + 2 * (seed % 3) if objective.endswith("matching") else 3 + seed % 3


@every_objective
def test_exact_is_optimal(objective):
    for seed, kind in enumerate(brute.KINDS):
        d, p = brute.matrix(kind, 8, seed), size(objective, seed)
        d = np.maximum(d, d.T)
        result = remote.solve(ff.Sites.from_matrix(d), p, objective)
        best = pytest.approx(optimum(d, p, objective), rel=1e-12, abs=0)
        assert (result.status, result.method, result.gap) == ("optimal", "exact", 0)
        assert result.value == best == score(d, result.selected, objective)
        assert sum(d[a, b] for a, b, _ in result.edges) == best


@every_objective
def test_enumeration_alone_is_optimal(objective, monkeypatch):
    monkeypatch.setattr(search.RemoteSearch, "interchange", lambda self: None)
    monkeypatch.setattr(limits, "REMOTE_BATCH", 2000)
    test_exact_is_optimal(objective)


@every_objective
def test_guarantee_holds(objective):
    for seed in range(24):
        rng, p = np.random.default_rng(seed), size(objective, seed)
        n = 4 * p if objective == "remote-matching" else 9
        if n > 16:
            continue
        lengths = rng.integers(1, 3, (n, n)) if seed % 2 else 10 ** rng.uniform(-3, 3, (n, n))
        d = shortest_path(np.triu(lengths, 1), directed=False)
        sites = ff.Sites.from_matrix(np.minimum(d, d.T))
        rough = remote.solve(sites, p, objective, method="approximation")
        best = remote.solve(sites, p, objective, method="exact").value
        assert max(best / rough.value, rough.value / best) <= rough.guarantee * (1 + 1e-12)
        assert (rough.bound - best) * (rough.value - best) <= 1e-12 * best**2


@every_objective
def test_no_guarantee_without_the_triangle_inequality(objective):
    sites = ff.Sites.from_points(np.arange(16), metric="sqeuclidean")
    result = remote.solve(sites, 4, objective, method="approximation")
    assert (result.status, result.guarantee, result.bound) == ("feasible", None, None)


@every_objective
def test_interchange_ends_where_no_swap_helps(objective):
    for seed in range(4):
        d, sign = brute.matrix("plane", 12, seed), 1 if objective.startswith("remote") else -1
        result = remote.solve(ff.Sites.from_matrix(d), 4, objective, method="interchange")
        for kept in combinations(result.selected, 3):
            for new in set(range(12)) - set(kept):
                assert sign * score(d, (*kept, new), objective) <= sign * result.value + 1e-9


@pytest.mark.parametrize("objective", ["remote-cycle", "minmax-cycle", "remote-matching"])
@pytest.mark.parametrize("kind", ["plane", "repeats", "signed", "minute", "shifted"])
def test_large_selections_agree_with_the_tables(objective, kind, monkeypatch):
    sites = ff.Sites.from_matrix(brute.matrix(kind, 11))
    by_table = remote.solve(sites, 10, objective, method="exact")
    monkeypatch.setattr(limits, "TOUR_TABLE_SITES", 0)
    monkeypatch.setattr(limits, "MATCHING_TABLE_SITES", 0)
    if objective.endswith("matching"):
        by_library = remote.solve(sites, 10, objective, method="exact")
    else:
        by_library = remote.evaluate(sites, by_table.selected, objective)
        assert len(nx.find_cycle(nx.Graph(edge[:2] for edge in by_library.edges))) == 10
    assert by_library.value == pytest.approx(by_table.value, rel=1e-10, abs=0)


@pytest.mark.parametrize("objective", ["remote-cycle", "remote-matching"])
def test_a_huge_distance_that_is_not_used_changes_nothing(objective):
    d, values = brute.matrix("plane", 14), []
    for huge in (100 * d.max(), 1e20 * d.max()):
        d[0, 1] = d[1, 0] = huge
        values.append(remote.evaluate(ff.Sites.from_matrix(d), range(14), objective).value)
    assert values[1] == pytest.approx(values[0])


@every_objective
@pytest.mark.parametrize("kind", ["plane", "signed"])
@pytest.mark.parametrize("reason", REASONS)
def test_a_stop_anywhere_keeps_the_start_and_a_valid_bound(objective, kind, reason):
    d, sign = brute.matrix(kind, 7), 1 if objective.startswith("remote") else -1
    merits = {at: sign * score(d, at, objective) for at in combinations(range(7), 4)}
    start, best = min(merits, key=merits.get), max(merits.values())
    sites = ff.Sites.from_matrix(d)
    for result in at_each_look(lambda: remote.solve(sites, 4, objective, start=start), reason):
        assert sign * result.value == pytest.approx(merits[result.selected])
        assert sign * result.bound >= best - 1e-9
        if result.status == "optimal":
            assert sign * result.value == pytest.approx(best)
        else:
            assert (result.status, result.stop_reason) == ("feasible", reason)


def test_labels_and_exports():
    sites = ff.Sites.from_points([0, 1, 3, 7], labels=["a", "b", "c", "d"])
    result = remote.evaluate(sites, ["d", "a", "c"], "Remote-Tree")
    assert result.to_frame().to_numpy().tolist() == [["a", "c", 3], ["c", "d", 4]]
    assert json.loads(result.to_json())["selected"] == ["a", "c", "d"]
    assert "a; c; d" in str(result)
    assert pickle.loads(pickle.dumps(result)) == result


def test_limits_keep_what_was_found(monkeypatch):
    sites = ff.Sites.from_matrix(brute.matrix("plane", 9))
    timed_out = remote.solve(sites, 3, "remote-tree", time_limit=0, start=[0, 1, 2])
    assert (timed_out.stop_reason, timed_out.selected) == ("time_limit", (0, 1, 2))
    assert remote.solve(sites, 3, "remote-tree", time_limit=0).status == "unknown"

    def interrupt(self):
        raise KeyboardInterrupt

    monkeypatch.setattr(search.RemoteSearch, "enumerate", interrupt)
    result = remote.solve(sites, 3, "remote-tree")
    assert (result.status, result.stop_reason, result.guarantee) == ("feasible", "interrupted", 4)


@pytest.mark.parametrize(
    ("p", "objective", "options", "message"),
    [
        (3, "remote-matching", {}, "even"),
        (2, "minmax-cycle", {}, "at least 3"),
        (3, "remote-star", {}, "maxminsum"),
        (3, "tree", {}, "remote-tree"),
        (99, "remote-tree", {}, "only 60"),
        (3, "remote-tree", {"method": "prefix"}, "unknown method"),
        (30, "remote-tree", {"method": "exact"}, "interchange"),
        (3, "remote-tree", {"start": [1, 2]}, "start has 2"),
        (3, "remote-tree", {"start": [1, 2, 2]}, "repeats 2"),
    ],
)
def test_bad_input(p, objective, options, message):
    with pytest.raises(ff.InputError, match=message):
        remote.solve(ff.Sites.from_points(np.arange(60)), p, objective, **options)


def test_one_way_distances_are_refused():
    with pytest.raises(ff.InputError, match="symmetric"):
        remote.solve(ff.Sites.from_matrix(brute.matrix("one-way", 5)), 3, "remote-tree")
