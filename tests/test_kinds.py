"""Kinds of facility and spacings by pair: their input, their conflicts and what is shown."""

import pickle
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from brute import assert_proved, selections
from fuzzing.draws import apart_on, columns
from seams import limits

import farflung as ff
from farflung.graphs.sparse import as_matrix
from farflung.studies.fingerprint import Fingerprints

LINE = ff.Sites.from_points(
    [0.0, 10, 30, 60, 100], labels=list("abcde"), attributes={"radius": [20, 5, 5, 30, 10]}
)
STORES = LINE.with_kinds(pd.DataFrame({"pull": [3, 1]}, index=["big", "small"]))
BIG = ff.Apart({("big", "big"): 55, ("small", "big"): 15}, by="kind")


def test_kinds_copy_no_matrix():
    stores = ff.Sites.from_matrix(LINE.matrix(), labels=LINE.labels).with_kinds([1, 2, 3])
    assert ff.evaluate(ff.Problem(stores, 2), [("a", 1), ("e", 3)]).value == 100
    assert "matrix" not in vars(stores._distances)
    assert np.array_equal(pickle.loads(pickle.dumps(stores)).matrix()[::3, 1::3], LINE.matrix())


@pytest.mark.parametrize("method", ["native", "mip", "heuristic"])
def test_one_kind_at_a_site_and_none_where_one_exists(method):
    problem = ff.Problem(STORES, None, ff.Total("pull"), existing=[("a", "small")])
    assert ff.solve(problem, method=method).selected == tuple((site, "big") for site in "bcde")
    apart = ff.solve(replace(problem, constraints=[BIG]), method=method)
    assert apart.value == 3 + 3 + 1 + 1


def test_a_site_is_one_point_of_demand_whatever_its_kinds():
    table = pd.DataFrame(LINE.matrix(), columns=LINE.labels)
    for demand in None, LINE, table:
        assert ff.solve(ff.Problem(STORES, 1, ff.Covered(20, demand=demand))).value == 3
    assert (
        ff.solve(ff.Problem(STORES, None, -ff.Count(), constraints=[ff.Coverage(20)])).value == -3
    )


@pytest.mark.parametrize("seed", range(12))
def test_every_form_of_the_graph_holds_the_same_pairs(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    sites = ff.Sites.from_points(rng.integers(0, 9, (40, 2)), attributes=columns(rng, 40))
    rules = [apart_on(rng, sites), apart_on(rng, sites)]
    problem = ff.Problem(sites, 2, constraints=rules, min_separation=1.0 if seed % 2 else None)
    expected = ~np.eye(40, dtype=bool)
    for pair in selections(problem):
        expected[pair] = expected[pair[::-1]] = False
    monkeypatch.setattr(limits, "TREE_SITES", 1)
    monkeypatch.setattr(limits, "DENSE_SITES", 100 if seed % 3 else 1)
    keep = np.arange(1, 40)
    graph, expected = problem._instance.conflicts.take(keep), expected[1:, 1:]
    every, itself = np.arange(39), np.eye(39, dtype=bool)
    assert np.array_equal(as_matrix(graph.lists(every)).toarray(), expected)
    bits = np.unpackbits(graph.bits().view(np.uint8), axis=1, count=39, bitorder="little")
    lengths, below = graph.marked
    for form in bits > 0, graph.between(every), lengths < below:
        assert np.array_equal(form & ~itself, expected)
    for pair in combinations(range(8), 2):
        assert bool(problem._instance.check(keep[list(pair)]).broken) == expected[pair]


def test_radii_on_many_points_need_no_matrix(monkeypatch):
    rng = np.random.default_rng(0)
    radii = 0.002 * rng.pareto(3, 6000)
    sites = ff.Sites.from_points(rng.random((6000, 2)), attributes={"radius": radii})
    monkeypatch.setattr("farflung.core.distances.Distances.require_dense", None)
    result = ff.solve(ff.Problem(sites, None, ff.Count(), constraints=[ff.Apart("radius")]))
    assert result.status == "optimal"
    assert len(result.selected) > 5000


def test_radii_as_typed_may_touch():
    sites = ff.Sites.from_points([0, 0.3])
    assert ff.solve(ff.Problem(sites, 2, constraints=[ff.Apart({0: 0.1, 1: 0.2})])).value == 0.3


def test_each_apart_is_a_rule_of_its_own():
    radii, far = ff.Apart("radius"), ff.Apart(45)
    problem = ff.Problem(LINE, 4, constraints=[ff.Apart(1), far])
    assert ff.solve(problem).conflict == ("Apart(45)",)
    mends = ff.repairs(problem).table
    assert mends["rule"].tolist() == ["Apart(45)"]
    assert mends["by"].tolist() == [pytest.approx(15)]
    problem = ff.Problem(LINE, None, ff.Count(), constraints=[radii, far])
    assert ff.sensitivity(problem, of="rules").table["without"].tolist() == [2, 3]
    start = ff.solve(problem, start=["a", "b"]).start
    assert start.broken == ("Apart('radius') by 15", "Apart(45) by 35")


def test_a_repair_also_lets_sites_nearer_to_existing_ones():
    problem = ff.Problem(LINE, 4, existing=["a"], constraints=[ff.Apart("radius")])
    assert ff.repairs(problem).table["by"].tolist() == [pytest.approx(15)]


@pytest.mark.parametrize("layer", ["pyomo", "pulp"])
def test_a_model_honours_edits_to_the_rows_of_apart(layer):
    rules = [ff.Apart("radius"), ff.Apart(15)]
    problem = ff.Problem(LINE, None, ff.Total("radius"), constraints=[*rules, ff.Apart(45)])
    model = ff.build(problem, layer=layer)
    assert model.solve().value == 50
    if layer == "pyomo":
        model.pyomo.apart_3.deactivate()
        assert model.solve().value == 60


def test_a_spread_on_other_distances_keeps_the_separation():
    drive = ff.Sites.from_points([0.0, 100, 50, 51, 52])
    sites = ff.Sites.from_points(LINE.points)
    problem = ff.Problem(sites, 2, ff.Spread(distances=drive), min_separation=20)
    assert_proved(ff.solve(problem, method="native"), {(0, 4): 52})


def test_sweeps_tell_spacings_apart():
    rules = [BIG], [replace(BIG, spacing={("big", "big"): 56})], [ff.Apart("radius")], []
    prints = [
        Fingerprints().of(ff.Problem(STORES, 2, constraints=each)) for each in [*rules, [BIG]]
    ]
    assert len(set(prints)) == 4
    assert prints[0] == prints[-1]


@pytest.mark.parametrize("suffix", [".json", ".geojson", ".csv"])
def test_a_saved_result_is_a_start(tmp_path, suffix):
    places = ff.Sites.from_points([[0, 0], [0, 1], [5, 5]], metric="haversine")
    problem = ff.Problem(stores := places.with_kinds(["big", 2027]), 2)
    ff.evaluate(problem, chosen := ((0, "big"), (2, 2027))).write(path := tmp_path / f"a{suffix}")
    assert ff.read_selection(path, stores) == chosen


def test_the_summary_and_the_map_show_each_kind():
    result = ff.evaluate(ff.Problem(STORES, 2), [("a", "big"), ("e", "small")])
    lines = [line.split() for line in str(result).splitlines()]
    assert lines[2][:2] == ["site", "kind"]
    assert lines[3][:2] == ["a", "big"]
    assert "e/small" in lines[3]
    assert "2 of 5 sites" in str(result)
    dots = {each.get_label(): tuple(each.get_facecolor()[0]) for each in result.plot().collections}
    assert dots["big"] != dots["small"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ff.Apart({("big", "huge"): 1}, by="kind"), "'huge'"),
        (lambda: ff.Apart({("big", "small"): 1, ("small", "big"): 2}, by="kind"), "two spacings"),
        (lambda: ff.Apart({("big", "small"): 1}), "need by="),
        (lambda: ff.Apart({"big": 1}, by="kind"), "pair of groups"),
        (lambda: ff.Apart(5, by="kind"), "with by"),
        (lambda: ff.Apart(-1), "at least 0"),
        (lambda: ff.Apart([1, 2]), "not list"),
        (lambda: ff.Apart("size"), "column 'size'"),
        (lambda: ff.Apart({("a", "big"): 1}), r"no radius for site \('a', 'small'\)"),
        (lambda: ff.Apart(-STORES.attributes["radius"]), r"radius of site \('a', 'big'\)"),
        (lambda: ff.Apart(STORES.attributes["radius"] * np.nan), "radius of site"),
        (lambda: ff.Apart(1, distances=pd.DataFrame(np.ones((5, 5)))), "lack the site 'a'"),
        (lambda: ff.Problem(LINE, 2, min_separation={("a", "b"): 1}), "Apart"),
        (lambda: LINE.with_kinds([]), "at least one kind"),
        (lambda: LINE.with_kinds("big"), "list of names"),
        (lambda: LINE.with_kinds([1, 1]), "1 is listed twice"),
        (lambda: LINE.with_kinds(pd.DataFrame({"radius": [1]})), "'radius' twice"),
        (lambda: STORES.with_kinds([1]), "kinds already"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ff.InputError, match=message):
        ff.Problem(STORES, 2, constraints=[make()])
