"""Sites from arrays, frames and graphs."""

import pickle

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
    with pytest.raises(ff.InputError, match="row 0 has no point"):
        ff.Sites.from_frame(frame.set_geometry(frame.buffer(1)).set_crs(3857))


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
