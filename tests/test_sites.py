"""Sites from arrays, frames and graphs."""

import pickle
from decimal import Decimal

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist, squareform

import farflung as ff

FRAME = pd.DataFrame({"Town": ["a", "b", "c"], "Lng": [0.0, 90, 0], "Lat": [0.0, 0, 90]})
QUARTER = np.pi / 2 * 6371.0088


@pytest.mark.parametrize(
    "metric", ["euclidean", "cityblock", "chebyshev", "cosine", "seuclidean", "mahalanobis"]
)
def test_metrics_agree_with_scipy_in_any_block(metric):
    points = np.random.default_rng(0).random((9, 3))
    sites, expected = ff.Sites.from_points(points, metric=metric), squareform(pdist(points, metric))
    assert np.allclose(sites.matrix(), expected)
    assert np.allclose(sites.distances([7, 2], [2, 3]), expected[np.ix_([7, 2], [2, 3])])


def test_haversine_crosses_the_date_line():
    sites = ff.Sites.from_points([[0, 179.5], [0, -179.5]], metric="haversine")
    assert sites.matrix()[0, 1] == pytest.approx(QUARTER / 90)


def test_frame_columns_are_found():
    sites = pickle.loads(pickle.dumps(ff.Sites.from_frame(FRAME)))
    assert sites.labels == ("a", "b", "c")
    assert sites.matrix()[0] == pytest.approx([0, QUARTER, QUARTER])
    assert list(sites.attributes) == list(FRAME)
    assert "haversine from 'Lat', 'Lng', in km" in sites.source


@pytest.mark.parametrize(
    ("frame", "options", "labels"),
    [
        (FRAME.set_index("Town"), {}, ("a", "b", "c")),
        (FRAME.drop(columns="Town").iloc[[2, 0]], {}, (2, 0)),
        (FRAME.assign(no=[7, 8, 9]), {"label": "no"}, (7, 8, 9)),
        (FRAME.assign(Town=["a", "a", None]), {}, ("a #1", "a #2", "site 3")),
        (FRAME.set_axis(["k", "k", "m"]), {}, ("k #1", "k #2", "m")),
        (FRAME.assign(no=1).set_index(["Town", "no"]), {}, (("a", 1), ("b", 1), ("c", 1))),
    ],
)
def test_frame_labels(frame, options, labels):
    sites = ff.Sites.from_frame(frame, **options)
    assert sites.labels == labels
    assert sites.attributes["Lat"].tolist() == frame["Lat"].tolist()


def test_frame_with_numbered_columns():
    frame = pd.DataFrame([[0.1, 9, 0], [3.1, 1, 4]])
    assert ff.Sites.from_frame(frame).points.tolist() == frame.to_numpy().tolist()
    assert ff.Sites.from_frame(frame, coords=[0, 2]).matrix()[0, 1] == pytest.approx(5)


def test_frame_of_distances():
    frame = pd.DataFrame([[1, 0], [0, 2]], index=["a", "b"], columns=["b", "a"])
    assert ff.Sites.from_frame(frame).matrix().tolist() == [[0, 1], [2, 0]]


def test_frame_names_a_missing_coordinate():
    with pytest.raises(ff.InputError, match="row b, column 'Lat' is empty"):
        ff.Sites.from_frame(FRAME.assign(Lat=[0, None, 1]).set_index("Town"))


def test_the_crs_decides_the_metric():
    frame = gpd.GeoDataFrame(geometry=gpd.points_from_xy([0, 90], [0, 0]))
    globe, plane = (ff.Sites.from_frame(frame.set_crs(code)) for code in (4326, 3857))
    assert (globe.unit, globe.matrix()[0, 1]) == ("km", pytest.approx(QUARTER))
    assert (plane.unit, plane.matrix()[0, 1]) == ("m", 90)
    back = ff.Sites.from_frame(frame.set_crs(4326).to_crs(3857), metric="haversine")
    assert back.matrix()[0, 1] == pytest.approx(QUARTER)
    assert "POINT (90 0)" in ff.evaluate(ff.Problem(plane, 2), [0, 1]).to_json()
    with pytest.raises(ff.InputError, match="no CRS"):
        ff.Sites.from_frame(frame)
    with pytest.raises(ff.InputError, match="row 0 is a LineString"):
        ff.Sites.from_frame(frame.set_geometry(frame.buffer(1).boundary).set_crs(3857))


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_graph_distances_agree_with_networkx(kind):
    rng, graph = np.random.default_rng(1), kind()
    edges = [*((at, (at + 1) % 9) for at in range(9)), *rng.integers(9, size=(20, 2)).tolist()]
    graph.add_weighted_edges_from([(u, v, int(rng.integers(5))) for u, v in edges], "km")
    nx.set_node_attributes(graph, {node: node % 2 for node in graph}, "side")
    sites = ff.Sites.from_graph(graph, weight="km", candidates=[7, 0, 4])
    expected = dict(nx.all_pairs_dijkstra_path_length(graph, weight="km"))
    assert sites.matrix().tolist() == [[expected[u][v] for v in (7, 0, 4)] for u in (7, 0, 4)]
    assert sites.attributes["side"].tolist() == [1, 0, 0]


def test_graph_faults():
    path = nx.path_graph(3)
    assert ff.Sites.from_graph(path, weight=None).matrix()[0, 2] == 2
    for graph, options, message in (
        (path, {}, "has no 'weight'"),
        (path, {"weight": None, "candidates": [0, 5]}, "unknown node"),
        (nx.empty_graph(2), {}, "disconnected"),
        (nx.Graph([(0, 1, {"weight": -1})]), {}, "at least 0"),
        ([(0, 1)], {}, "NetworkX graph"),
    ):
        with pytest.raises(ff.InputError, match=message):
            ff.Sites.from_graph(graph, **options)


def test_true_numbers_in_a_frame_take_no_decimal_mark():
    frame = pd.DataFrame({"x": [1.234, "2,5", Decimal("3.456"), np.float32(0.125)], "y": 1.234})
    points = ff.Sites.from_frame(frame).points
    assert points.T.tolist() == [[1.234, 2.5, 3.456, 0.125], [1.234] * 4]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("labels", "index"),
    [
        (list("abc"), list("cab")),
        ([101, 102, 103], [103, 101, 102]),
        (["1", "2", "3"], [3, 1, 2]),
        ([("a", 1), ("a", 2), ("b", 1)], pd.MultiIndex.from_tuples([("b", 1), ("a", 1), ("a", 2)])),
        ([0, 1, 2], pd.Index([2, 0, 1], name="site")),
        (pd.Series(list("abc"), [7, 8, 9]), [9, 7, 8]),
    ],
)
def test_pandas_objects_go_by_an_index_that_names_the_sites(labels, index):
    cost = pd.Series([3, 1, 2], index, name="cost")
    for attributes in (cost, cost.to_frame(), {"cost": cost}, {"cost": cost.to_dict()}):
        sites = ff.Sites.from_points(cost * 10, labels=labels, attributes=attributes, weights=cost)
        assert sites.points.tolist() == [[10], [20], [30]]
        assert sites.attributes["cost"].tolist() == [1, 2, 3]
        assert sites.matrix()[0].tolist() == [0, 20, 60]
    table = pd.DataFrame([[0, 31, 32], [13, 0, 12], [23, 21, 0]], index, index)
    for given in (table, table.iloc[:, ::-1], table.reset_index(drop=True)):
        if given.index.equals(pd.RangeIndex(3)) and set(given.columns) == {0, 1, 2}:
            continue  # its row numbers are its labels
        sites = ff.Sites.from_matrix(given, labels=labels, attributes={"c": cost, "at": [1, 2, 3]})
        assert sites.matrix().tolist() == [[0, 12, 13], [21, 0, 23], [31, 32, 0]]
        assert sites.attributes.to_numpy().tolist() == [[1, 1], [2, 2], [3, 3]]


def test_the_index_of_the_points_orders_the_rest():
    points, weights = pd.Series({"a": 0, "b": 1, "c": 2}), pd.Series({"c": 3, "a": 1, "b": 2})
    assert ff.Sites.from_points(points, weights=weights).matrix()[0].tolist() == [0, 2, 6]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("index", [[0, 1, 2], [2, 0, 1], [0, 2, 5], [0, 0, 1]])
def test_columns_of_one_table_stay_together(index):
    frame = pd.DataFrame({"id": [1, 2, 0], "x": [10, 20, 30]}, index)
    for labels in (frame["id"], None):
        sites = ff.Sites.from_points(frame["x"], labels=labels, attributes=frame)
        assert sites.points[:, 0].tolist() == sites.attributes["x"].tolist() == [10, 20, 30]


def test_shuffled_row_numbers_go_by_position_with_a_warning():
    with pytest.warns(UserWarning, match="index of attributes .* by position"):
        sites = ff.Sites.from_points(
            [0, 1, 2], attributes=pd.DataFrame({"c": [5, 6, 7]}, [2, 0, 1])
        )
    assert sites.attributes["c"].tolist() == [5, 6, 7]


def test_an_index_that_misses_a_site_is_refused():
    with pytest.raises(ff.InputError, match=r"index of weights .* not 'b'"):
        ff.Sites.from_points([0, 1, 2], labels=list("abc"), weights=pd.Series(1, list("caB")))
    with pytest.raises(ff.InputError, match=r"header of distances .* not 'b'"):
        ff.Sites.from_matrix(pd.DataFrame(1, list("abc"), list("caB")))


def test_a_matrix_whose_header_was_read_as_text():
    frame = pd.DataFrame([[2, 0, 1], [3, 1, 0], [0, 2, 3]], [1, 2, 3], ["3", "1", "2"])
    for sites in (ff.Sites.from_matrix(frame), ff.Sites.from_frame(frame)):
        assert (sites.labels, sites.matrix()[0].tolist()) == ((1, 2, 3), [0, 1, 2])


@pytest.mark.parametrize("kind", [list, np.array, pd.Series, np.float64, np.bool_])
def test_a_mask_is_no_list_of_labels(kind):
    sites, mask = ff.Sites.from_points([0, 1, 10, 20, 35]), kind([0, 0, 1, 1, 0])
    for use in (
        lambda: ff.Problem(sites, 3, required=mask),
        lambda: ff.Problem(sites, 2, forbidden=mask),
        lambda: ff.Problem(sites, 2, existing=mask),
        lambda: ff.evaluate(ff.Problem(sites, 2), mask),
        lambda: ff.solve(ff.Problem(sites, 2), start=mask),
        lambda: sites.distances(mask),
        lambda: ff.Sites.from_graph(nx.path_graph(5), weight=None, candidates=mask),
    ):
        with pytest.raises(ff.InputError, match="mask"):
            use()


@pytest.mark.parametrize("count", [2, 5])
def test_the_labels_0_and_1_are_no_mask(count):
    problem = ff.Problem(ff.Sites.from_points(range(count)), 2, required=[1, 0])
    assert ff.evaluate(problem, [0, 1]).value == 1


def test_a_numbered_column_of_weights_is_no_coordinate():
    frame = pd.DataFrame([[0, 0, 2], [3, 4, 5]])
    assert ff.Sites.from_frame(frame, weights=2).matrix()[0, 1] == 50
