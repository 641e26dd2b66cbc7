"""Tamir's algorithms and models against brute force on subdivided edges."""

import json
import math
import pickle
from functools import partial
from itertools import combinations, combinations_with_replacement, pairwise, product

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest
from seams import limits
from stops import REASONS, at_each_look

import farflung as ff
from farflung import networks
from farflung.networks import Location


def weighted(*edges, kind=nx.Graph):
    graph = kind()
    graph.add_weighted_edges_from(edges)
    return graph


def random_network(seed, extra_edges=0, n=None, unit=1):
    """Whole lengths, some zero; extra edges may be parallel or loops."""
    rng = np.random.default_rng(seed)
    n = n or int(rng.integers(2, 8))
    name = rng.permutation(n).tolist()
    ends = [(name[v], name[rng.integers(v)]) for v in range(1, n)]
    ends += rng.integers(0, n, (extra_edges, 2)).tolist()
    lengths = [1, *rng.choice([0, 1, 1, 2, 2, 3, 4], len(ends) - 1).tolist()]
    edges = [(u, v, length * unit) for (u, v), length in zip(ends, lengths, strict=True)]
    return weighted(*(edges[i] for i in rng.permutation(len(edges))), kind=nx.MultiGraph)


def some_nodes(graph, seed, choices):
    rng = np.random.default_rng(seed)
    return {node: float(rng.choice(choices)) for node in graph if node == 0 or rng.random() < 0.5}


def distances(graph, places):
    """From places to places, and from places to the nodes 0, 1, ..., by NetworkX alone."""
    cut = nx.MultiGraph()
    for *edge, length in graph.edges(keys=True, data="weight"):
        stops = sorted((at.offset, -1 - i) for i, at in enumerate(places) if at.edge == tuple(edge))
        assert all(0 <= offset <= length for offset, _ in stops)
        for (a, u), (b, v) in pairwise([(0, edge[0]), *stops, (length, edge[1])]):
            cut.add_edge(u, v, weight=b - a)
    d = nx.floyd_warshall_numpy(cut, [*range(-1, -1 - len(places), -1), *range(len(graph))])
    return d[: len(places), : len(places)], d[: len(places), len(places) :]


def score(objective, among, to_nodes, alpha, beta=1):
    """``alpha`` maps nodes to a number or one for each facility."""
    terms = np.array([weights * to_nodes[:, node] for node, weights in alpha.items()])
    pairs = (beta * among)[~np.eye(len(among), dtype=bool)]
    if objective == "maximin":
        return min([*terms.flat, *pairs])
    return pairs.sum() + (terms.sum() if objective == "maxisum" else sum(map(min, terms)))


def best_of(placements, objective, among, to_nodes, alpha, beta=1):
    return max(
        score(objective, among[np.ix_(at, at)], to_nodes[list(at)], alpha, beta)
        for at in placements
    )


def most_apart(among, allowed, separation):
    apart = among[np.ix_(allowed, allowed)] >= separation - 1e-9
    np.fill_diagonal(apart, False)
    return nx.max_weight_clique(nx.from_numpy_array(apart), None)[1]


def reaches(z, p, among, to_nodes, alpha):
    """Whether ``p`` of the points score ``z`` or more."""
    allowed = np.ones(len(among), dtype=bool)
    for node, weight in alpha.items():
        allowed &= weight * to_nodes[:, node] >= z
    return most_apart(among, allowed, z) >= p


def assert_checked(graph, result, p, alpha):
    assert len(result.facilities) == p
    value = score(result.objective, *distances(graph, result.facilities), alpha)
    assert result.value == pytest.approx(value, rel=1e-9)


@pytest.mark.parametrize("unit", [1, 0.1])
def test_anticover_equals_brute_force(unit):
    for seed in range(120):  # with whole data, some optimum lies on whole offsets
        tree, separation = random_network(seed, n=2 + seed % 9, unit=unit), (1 + seed % 5) * unit
        radii = some_nodes(tree, seed, np.array([0, 1, 1, 2, 3]) * unit) if seed % 3 else {}
        least = np.array([radii.get(node, 0) for node in range(len(tree))]) - 1e-9
        result = networks.anticover(tree, separation, clearance=radii)
        among, to_nodes = distances(tree, networks.points_along(tree, unit))
        assert result.value == most_apart(among, (to_nodes >= least).all(axis=1), separation)
        among, to_nodes = distances(tree, result.facilities)
        assert most_apart(among, (to_nodes >= least).all(axis=1), separation) == result.value
        assert (result.status, len(result.facilities)) == ("optimal", result.value)


@pytest.mark.parametrize("extra_edges", [0, 2])
def test_maximin_against_fine_subdivision(extra_edges):
    for seed in range(48):
        graph, p = random_network(seed, extra_edges, n=2 + seed % 5), 1 + seed % 4
        alpha = some_nodes(graph, seed, [0.5, 1, 2, 3]) if p == 1 or seed % 3 else {}
        result = networks.maximin(graph, p, alpha=alpha)
        assert_checked(graph, result, p, alpha)
        if p == 1 or not extra_edges:
            assert (result.status, result.bound) == ("optimal", result.value)
        else:
            assert result.guarantee == 2
            assert result.bound <= 2 * result.value * (1 + 1e-9)
        grid = distances(graph, networks.points_along(graph, 1 / 24 if p == 1 else 1 / 4))
        assert not reaches(result.bound + 1e-6, p, *grid, alpha)


def test_greedy_reaches_half_of_the_exact_optimum():
    for seed in range(60):
        tree, p = random_network(seed, n=12), 1 + seed % 6
        alpha = some_nodes(tree, seed, [0.7, 2, 9]) if p == 1 or seed % 4 == 0 else None
        best = networks.maximin(tree, p, alpha=alpha).value
        greedy = networks.maximin(tree, p, alpha=alpha, method="greedy")
        assert greedy.value - 1e-9 <= best <= greedy.bound + 1e-9 <= 2 * greedy.value + 2e-9


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_answers_do_not_depend_on_the_unit(unit):
    for extra_edges, p, solve in [
        (0, 4, networks.maximin),
        (3, 1, networks.maximin),
        (0, 3, networks.maxisum),
        (3, 1, networks.maxisum),
        *((2, 2, lambda *a, o=o, **k: networks.build(*a, o, **k).solve()) for o in OBJECTIVES),
    ]:
        plain, scaled = (
            solve(random_network(5, extra_edges, 7, each), p, alpha={0: 2, 3: 1})
            for each in (1, unit)
        )
        assert (scaled.status, scaled.value / unit) == ("optimal", pytest.approx(plain.value))


@pytest.mark.parametrize("distinct", [False, True])
def test_tree_maxisum_equals_brute_force(distinct):
    for seed in range(60):
        tree = random_network(seed)
        p, alpha = min(1 + seed % 5, len(tree) + 9 * (not distinct)), some_nodes(tree, seed, [1, 7])
        result = networks.maxisum(tree, p, alpha=alpha, distinct=distinct)
        assert_checked(tree, result, p, alpha)
        assert not distinct or len({place.node for place in result.facilities} - {None}) == p
        points = networks.points_along(tree, 0.5 if p < 3 and not distinct else 9)
        choose = combinations if distinct else combinations_with_replacement
        best = best_of(choose(range(len(points)), p), "maxisum", *distances(tree, points), alpha)
        assert (result.status, result.value) == ("optimal", pytest.approx(best))


@pytest.mark.parametrize("distinct", [False, True])
def test_one_maxisum_equals_brute_force(distinct):
    for seed in range(40):  # with whole lengths, the sum turns only at halves
        graph = random_network(seed, 1 + seed % 3)
        alpha = some_nodes(graph, seed, [0.3, 1, 5])
        result = networks.maxisum(graph, 1, alpha=alpha, distinct=distinct)
        assert_checked(graph, result, 1, alpha)
        among, to_nodes = distances(graph, networks.points_along(graph, 9 if distinct else 0.5))
        best = best_of(combinations(range(len(among)), 1), "maxisum", among, to_nodes, alpha)
        assert (result.status, result.value) == ("optimal", pytest.approx(best))


OBJECTIVES = ("maximin", "maxisum", "ting")


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_models_equal_brute_force(objective):
    for seed in range(12):
        rng, graph, p = np.random.default_rng(seed), random_network(seed, 2, 4), 1 + seed % 3
        points, distinct = networks.points_along(graph, 2)[-7:], seed % 4 == 0
        alpha = {node: rng.uniform(0.5, 4, None if objective == "ting" else p) for node in (0, 2)}
        beta = rng.uniform(0.1, 2, (p, p))
        result = networks.build(
            graph, p, objective, candidates=points, alpha=alpha, beta=beta, distinct=distinct
        ).solve()
        placements = product(range(len(points)), repeat=p)
        allowed = [at for at in placements if not distinct or len(set(at)) == p]
        best = best_of(allowed, objective, *distances(graph, points), alpha, beta)
        assert (result.status, result.value) == ("optimal", pytest.approx(best))
        assert result.model_objective is None
        own = score(objective, *distances(graph, result.facilities), alpha, beta)
        assert own == pytest.approx(best)


def test_example_4_2():
    path, alpha = weighted((1, 2, 1), (2, 3, 2), (3, 4, 1)), {2: 1, 3: 1}

    def value(third):
        return networks.evaluate(path, [1, 4, third], "ting", alpha=alpha).value

    points = networks.points_along(path, 0.5)
    assert networks.build(path, 3, "ting", candidates=points, alpha=alpha).solve().value == 18
    assert value(4) == value(Location((2, 3), 1)) == 18
    assert value(Location((2, 3), 0.99)) == value(Location((3, 2), 0.99)) < 18


def test_example_4_4():
    star = weighted((1, 2, 6), (1, 3, 2), (1, 4, 1))
    result = networks.maximin(star, 3)
    assert sorted(map(str, result.facilities)) == ["2", "2 from 1 towards 2", "3"]
    assert result.value == 4
    star = nx.MultiGraph(nx.relabel_nodes(star, lambda node: node - 1))
    points = networks.points_along(star, 0.25)
    among = distances(star, points)[0]
    defence = {
        at: sum(min(among[at[i], at[i - 1]], among[at[i], at[i - 2]]) for i in range(3))
        for at in combinations_with_replacement(range(len(points)), 3)
    }
    best = [[points[i].node for i in at] for at, value in defence.items() if value >= 13]
    assert best == [[1, 2, 3]]


def test_edits_are_honoured():
    grid = nx.grid_2d_graph(2, 4)
    model = networks.build(grid, 2)
    m = model.pyomo
    assert model.solve().value == 4
    model.x[1, (0, 1)].fix(1)
    result = model.solve()
    assert ([place.node for place in result.facilities], result.value) == ([(1, 3), (0, 1)], 3)
    m.cap = pyo.Constraint(expr=m.least <= 0.5)
    result = model.solve()
    assert (result.status, result.model_objective, result.gap) == ("optimal", 0.5, 0)
    m.dispersion.deactivate()
    m.west = pyo.Objective(expr=sum((5 + node[1]) * model.x[0, node] for node in grid))
    result = model.solve()
    assert (result.status, result.model_objective) == ("optimal", 5)
    m.clash = pyo.Constraint(expr=model.x[1, (0, 0)] == 1)
    assert (model.solve().status, model.solve(time_limit=0).status) == ("infeasible", "unknown")
    m.clash.deactivate()
    m.placed.deactivate()
    with pytest.raises(ff.InputError, match="exactly one candidate"):
        model.solve()


def test_a_rounded_relaxation_is_no_solution():
    model = networks.build(nx.path_graph(4), 2)
    m = model.pyomo
    m.not_both = pyo.Constraint(expr=model.x[0, 0] + model.x[1, 3] <= 1.8)
    m.dispersion.expr = model.x[0, 0] + model.x[1, 3]
    with pytest.warns(UserWarning, match="solve_relaxation"):
        result = model.solve(highs_options={"solve_relaxation": True})
    assert (result.status, result.facilities) == ("unknown", ())


def test_a_weakened_model_proves_nothing():
    model = networks.build(nx.path_graph(4), 3)
    model.pyomo.triangle.deactivate()
    assert model.solve().status == "feasible"


@pytest.mark.parametrize(
    ("objective", "p", "edges"),
    [
        ("maximin", 3, [(0, 1, 1), (1, 2, 3), (2, 3, 2), (0, 4, 1e12)]),
        ("maxisum", 2, [(1, 3, 1), (1, 2, 2), (3, 0, 0), (2, 4, 669752965.7), (4, 5, 530213056.6)]),
        (
            "ting",
            2,
            [(3, 2, 1), (3, 0, 3), (2, 1, 2), (0, 1, 3), (1, 4, 268695640.2), (4, 5, 535100326.9)],
        ),
    ],
)
def test_long_edges_beside_short_ones_fake_no_proof(objective, p, edges):
    graph = weighted(*edges, kind=nx.MultiGraph)
    result = networks.build(graph, p, objective).solve()
    nodes = distances(graph, networks.points_along(graph, 1e13))
    best = best_of(product(range(len(graph)), repeat=p), objective, *nodes, {})
    assert result.model_objective is None
    assert result.bound >= best * (1 - 1e-6)
    assert result.stop_reason == "numerical" or result.value == pytest.approx(best)


def assert_every_stop_is_sound(solve, best, check, reason):
    """``best`` is a value that some placement has. The run that is not stopped is left out."""
    statuses = set()
    for result in at_each_look(solve, reason):
        statuses.add(result.status)
        assert result.bound is None or result.bound >= best * (1 - 1e-6)
        if result.status == "unknown":
            assert (result.value, result.facilities, result.stop_reason) == (None, (), reason)
            continue
        check(result)
        assert result.value <= result.bound
        assert not result.guarantee or best <= result.guarantee * result.value * (1 + 1e-9)
        if result.status == "optimal":
            assert result.value >= best * (1 - 1e-6)
        else:
            assert (result.status, result.stop_reason) == ("feasible", reason)
    return statuses


every_reason = pytest.mark.parametrize("reason", REASONS)


@every_reason
@pytest.mark.parametrize(
    ("extra_edges", "p", "alpha"),
    [
        (0, 3, {}),
        (0, 2, {0: 0.5}),
        (0, 1, {1: 2}),
        (2, 4, {}),
        (2, 2, {0: 2}),
        (2, 1, {0: 1, 1: 3}),
    ],
)
def test_maximin_stopped_anywhere(extra_edges, p, alpha, reason):
    graph = random_network(REASONS.index(reason), extra_edges, n=5)
    grid = distances(graph, networks.points_along(graph, 0.5))
    best = best_of(combinations(range(len(grid[0])), p), "maximin", *grid, alpha)
    statuses = assert_every_stop_is_sound(
        lambda: networks.maximin(graph, p, alpha=alpha),
        max(best, networks.maximin(graph, p, alpha=alpha).value),
        lambda result: assert_checked(graph, result, p, alpha),
        reason,
    )
    assert {"unknown", "feasible"} <= statuses


@every_reason
@pytest.mark.parametrize("distinct", [False, True])
@pytest.mark.parametrize(("extra_edges", "p"), [(0, 4), (3, 1)])
def test_maxisum_stopped_anywhere(extra_edges, p, distinct, reason, monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_CELLS", 1)
    statuses = set()
    for seed in range(10):
        graph = random_network(seed, extra_edges, n=6)
        alpha = some_nodes(graph, seed, [1, 7])
        points = networks.points_along(graph, 0.5 if p == 1 and not distinct else 9)
        choose = combinations if distinct else combinations_with_replacement
        best = best_of(choose(range(len(points)), p), "maxisum", *distances(graph, points), alpha)

        def check(result, graph=graph, alpha=alpha):
            assert_checked(graph, result, p, alpha)
            assert not distinct or len({place.node for place in result.facilities} - {None}) == p

        solve = partial(networks.maxisum, graph, p, alpha=alpha, distinct=distinct)
        statuses |= assert_every_stop_is_sound(solve, best, check, reason)
    assert {"unknown", "feasible"} <= statuses


@every_reason
def test_anticover_stopped_anywhere(reason, monkeypatch):
    monkeypatch.setattr(limits, "NAMED_POINTS", 2)
    tree = random_network(3, n=9)
    among, to_nodes = distances(tree, networks.points_along(tree, 1))
    best = most_apart(among, to_nodes[:, 0] >= 1, 2)

    def check(result):
        among, to_nodes = distances(tree, result.facilities)
        assert most_apart(among, to_nodes[:, 0] >= 1, 2) == len(among) == result.value

    solve = partial(networks.anticover, tree, 2, clearance={0: 1})
    assert assert_every_stop_is_sound(solve, best, check, reason) == {"unknown", "feasible"}


@every_reason
def test_a_model_stopped_before_highs(reason):
    results = at_each_look(networks.build(nx.path_graph(3), 2).solve, reason)
    assert {(result.status, result.stop_reason) for result in results} == {("unknown", reason)}


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_a_model_stopped_within_highs(objective):
    model = networks.build(random_network(2, 3, n=9), 3, objective, alpha=1)
    best = model.solve().value
    result = model.solve(highs_options={"mip_max_improving_sols": 1})
    assert result.value <= best <= result.bound * (1 + 1e-6)
    assert result.stop_reason == "solver_limit" or result.value == best


@pytest.mark.parametrize("solve", [networks.maximin, networks.maxisum, networks.anticover])
def test_no_time_gives_nothing(solve):
    result = solve(nx.path_graph(4), 2, time_limit=0)
    assert (result.status, result.stop_reason, result.gap) == ("unknown", "time_limit", None)
    assert str(result).startswith("unknown: no facilities")
    assert result.to_frame().empty


def test_a_path_of_100_000_nodes():
    path = nx.path_graph(100_001)
    assert networks.maximin(path, 65).value == 100_000 / 64
    assert networks.anticover(path, 12.5, clearance={0: 25}).value == 7999
    assert networks.maxisum(path, 4, distinct=True).value == 2 * (3 * 100_000 + 99_998)


def test_exports_and_plot():
    plt = pytest.importorskip("matplotlib.pyplot")
    road = nx.Graph([("a", "b", {"km": 4})])
    road.add_nodes_from([("a", {"people": 1}), ("b", {"people": 3})])
    result = networks.maximin(road, 1, alpha="people", weight="km")
    assert result.to_frame().to_numpy().tolist() == [["a", "b", pytest.approx(3), None]]
    assert json.loads(result.to_json())["facilities"][0]["edge"] == ["a", "b"]
    assert "3 from a towards b" in str(result)
    assert pickle.loads(pickle.dumps(result)) == result
    ax = plt.Figure().subplots()
    result.plot(ax, pos={"a": (0, 0), "b": (8, 4)})
    assert ax.collections[-1].get_offsets().tolist() == [pytest.approx([6, 3])]
    networks.maxisum(random_network(1, n=9), 9).plot(ax)
    assert np.isfinite(ax.collections[-1].get_offsets()).all()
    with pytest.raises(ff.InputError, match="node 'b'"):
        result.plot(ax, pos={"a": (0, 0)})


PATH, RING = nx.path_graph(3), nx.cycle_graph(3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: networks.maximin([(0, 1)], 2), "NetworkX"),
        (lambda: networks.maximin(nx.DiGraph(PATH), 2), "to_undirected"),
        (lambda: networks.maximin(nx.empty_graph(2), 2), "no edges"),
        (lambda: networks.maximin(nx.Graph([(0, 1), (2, 3)]), 2), "no path from 0 to 2"),
        (lambda: networks.maximin(weighted((0, 1, -1)), 2), r"edge \(0, 1\)"),
        (lambda: networks.maximin(weighted((0, 1, 1), (1, 2, None)), 2), r"edge \(1, 2\)"),
        (lambda: networks.maximin(weighted((0, 1, math.nan)), 2), "finite"),
        (lambda: networks.maximin(weighted((0, 1, 0)), 2), "every edge"),
        (lambda: networks.maximin(nx.Graph([(0, 1, {"km": 2})]), 2), "choose from 'km'"),
        (lambda: networks.maximin(PATH, 0), "at least 1"),
        (lambda: networks.maximin(PATH, 10**14), "lower p"),
        (lambda: networks.maximin(PATH, 1), "alpha=1"),
        (lambda: networks.maximin(PATH, 2, alpha={1: 0}), "node 1 is 0"),
        (lambda: networks.maximin(PATH, 2, alpha={7: 1}), "unknown node"),
        (lambda: networks.maximin(PATH, 2, alpha="people"), "node attribute"),
        (lambda: networks.maximin(PATH, 2, alpha={0: [1, 2]}), "networks.build"),
        (lambda: networks.maximin(RING, 2, method="exact"), "greedy"),
        (lambda: networks.maxisum(PATH, 2, alpha=math.inf), "finite"),
        (lambda: networks.maxisum(PATH, 4, distinct=True), "only 3 nodes"),
        (lambda: networks.maxisum(RING, 2), "networks.build"),
        (lambda: networks.anticover(RING, 1), "needs a tree"),
        (lambda: networks.anticover(PATH, 0), "positive"),
        (lambda: networks.anticover(PATH, 1e-15), "larger separation"),
        (lambda: networks.evaluate(PATH, [0, Location((0, 2), 1)]), "unknown edge"),
        (lambda: networks.evaluate(PATH, [0, Location((0, 1), 2)]), "beyond"),
        (lambda: networks.build(PATH, 2, candidates=[1, Location((0, 1), 1)]), "twice"),
        (lambda: networks.build(PATH, 2, candidates=[]), "0 candidates"),
        (lambda: networks.build(PATH, 2, beta=[1, 2]), "2 × 2"),
        (lambda: networks.build(PATH, 2, beta=-1), "negative"),
        (lambda: networks.build(PATH, 2, alpha={0: [1, 2, 3]}), "has 3 numbers"),
        (lambda: networks.build(PATH, 2, "ting", alpha={0: [1, 2]}), "one number a node"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ff.InputError, match=message):
        call()
