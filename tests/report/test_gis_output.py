"""GeoDataFrames, GeoPackages and the interactive map."""

import json
import re
import sys

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import farflung as ff
from farflung.cli import app
from farflung.cli.process import status_of

UTM = 32633
PARCELS = gpd.GeoDataFrame(
    {"name": ["a", "b", "c"], "cost": [1, 2, 3]},
    geometry=shapely.box([5e5, 5.1e5, 5.3e5], 6.7e6, [5.01e5, 5.11e5, 5.31e5], 6.701e6),
    crs=UTM,
)


def chosen(sites, *labels, **rules):
    return ff.evaluate(ff.Problem(sites, len(labels), **rules), labels)


def drawn(result, **options):
    """The page, and the caption, the kinds of points by title and the lines on it."""
    page = result.explore(**options).get_root().render()
    caption, kinds, lines = json.loads(re.search(r"\(map_\w+, \.\.\.(.*)\);", page)[1])
    return page, caption, {title: rest for title, _, _, *rest in kinds}, lines


@pytest.mark.parametrize("metric", [None, "haversine"])
def test_a_frame_comes_back_with_its_shapes(metric):
    frame = chosen(ff.Sites.from_frame(PARCELS, metric=metric), "a", "c").to_geodataframe()
    assert frame.crs == UTM
    assert frame.geometry.tolist() == PARCELS.geometry[[0, 2]].tolist()


def test_degrees_become_points_within_range():
    sites = ff.Sites.from_points([[10, 350], [20, 30]], metric="haversine")
    frame = chosen(sites, 0, 1).to_geodataframe()
    assert frame.crs == 4326
    assert frame.get_coordinates().to_numpy().tolist() == [[-10, 10], [30, 20]]


def test_a_geopackage_keeps_columns_whose_names_clash(tmp_path):
    columns = {
        "fid": ["x", "x"],
        "GEOM": [1.5, None],
        "Label": [[1], None],
        "v": [1, 2],
        "V": [3, 4],
    }
    sites = ff.Sites.from_points([[0, 0], [3, 4]], labels=[(1, 2), "b"], attributes=columns)
    chosen(sites, (1, 2), "b").write(tmp_path / "out.gpkg")
    saved = gpd.read_file(tmp_path / "out.gpkg")
    assert saved.iloc[0].tolist()[:-1] == ["(1, 2)", "x", 1.5, "[1]", 1, 3, 0, 0, "b", 5]
    assert saved.geometry[1] == shapely.Point(3, 4)
    assert saved.crs is None
    assert pd.isna(saved["Label"][1])


def test_no_selection_gives_an_empty_layer_and_a_map(tmp_path):
    problem = ff.Problem(ff.Sites.from_frame(PARCELS), 2)
    result = ff.Result(
        problem=problem, status="unknown", stop_reason="time_limit", method="auto", seconds=0
    )
    result.write(tmp_path / "out.gpkg")
    assert gpd.read_file(tmp_path / "out.gpkg").empty
    assert list(drawn(result)[2]) == ["candidates (3)"]


def test_a_matrix_has_a_plain_map_and_no_geometry(tmp_path):
    result = chosen(ff.Sites.from_matrix([3, 4, 5]), 0, 1)
    page, caption, _, _ = drawn(result)
    assert "L.CRS.Simple" in page
    assert "tileLayer" not in page
    assert "approximate" in caption[1]
    with pytest.raises(ff.InputError, match="needs sites with 2 or 3 coordinates"):
        result.write(tmp_path / "out.gpkg")


def test_projected_sites_are_mapped_in_degrees(tmp_path):
    result = chosen(ff.Sites.from_frame(PARCELS), "a", "c", existing=["b"])
    centres = PARCELS.centroid.to_crs(4326).get_coordinates().to_numpy()
    _, _, kinds, (pair,) = drawn(result)
    places, names, rows = kinds["chosen (2)"]
    assert np.allclose(places, centres[[0, 2], ::-1])
    assert (names, rows[0]) == (["cost", "nearest", "nearest_distance"], ["a", "1", "b", "10000"])
    assert np.allclose(pair[2][0][-1], kinds["existing (1)"][0][0])
    result.write(tmp_path / "out.geojson")
    assert np.allclose(ff.read_sites(tmp_path / "out.geojson").points, places)


def test_cells_reach_the_page_only_as_data():
    odd = ["</script><b>x</b>", "{{ 7 * 191 }} {% raw %}", "`${x}` \\ ' \" \u2028 &amp; <!--"]
    sites = ff.Sites.from_points([0, 1, 2], labels=odd, attributes={odd[0]: odd[::-1]})
    page, _, kinds, _ = drawn(chosen(sites, *odd))
    _, names, rows = kinds["chosen (3)"]
    assert names[0] == odd[0]
    assert [row[:2] for row in rows] == [[odd[0], odd[2]], [odd[1], odd[1]], [odd[2], odd[0]]]
    assert not any(cell in page for cell in odd)


def test_many_candidates_are_thinned_and_outliers_stay():
    points = np.vstack([np.random.default_rng(0).random((12_000, 2)), [[3, 3]]])
    _, _, kinds, _ = drawn(chosen(ff.Sites.from_points(points), 0, 1))
    title, (places, _, rows) = next(iter(kinds.items()))
    assert title == f"candidates ({len(places):,} of 11,999 shown)"
    assert 2500 < len(places) <= 5000
    assert rows[-1] == ["12000"]


def test_the_map_has_the_exposed_and_the_worst_trip():
    sites = ff.Sites.from_points([[0, 0], [1, 0], [8, 0]])
    goal = -ff.Exposed(2) - ff.WorstTrip()
    _, _, kinds, lines = drawn(ff.evaluate(ff.Problem(sites, 1, goal), [0]))
    assert kinds["exposed(2) (2)"][0] == [[0, 0], [0, 32]]
    assert [(title, pieces) for title, _, pieces in lines] == [
        ("worst trip, 8", [[[0, 256], [0, 0]]])
    ]


def test_the_command_line_saves_the_map(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.csv").write_text("name,lat,lon\na,1,2\nb,3,4\n")
    command = ["evaluate", "in.csv", "--select", "a,b", "--explore"]
    assert status_of(app, [*command, "map.html", "-o", "out.gpkg"]) == 0
    assert "chosen (2)" in (tmp_path / "map.html").read_text("utf-8")
    assert gpd.read_file("out.gpkg")["label"].tolist() == ["a", "b"]
    assert status_of(app, [*command, "map.png"]) == 2
    assert status_of(app, [*command, "map.html", "-o", "map.html"]) == 2
    monkeypatch.setitem(sys.modules, "folium", None)
    assert status_of(app, [*command, "map.html"]) == 2
    assert "pip install 'farflung[geo]'" in capsys.readouterr().err


def test_the_tiles_need_no_referer_and_can_be_chosen(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.csv").write_text("name,lat,lon\na,1,2\nb,3,4\n")
    command = ["evaluate", "in.csv", "--select", "a,b", "--explore", "map.html"]
    hosts = {"tiles.openfreemap.org", "tile.openstreetmap.org", "opentopomap.org", "example.org"}
    for tiles, used in (
        ([], {"tiles.openfreemap.org"}),
        (["--tiles", "OpenTopoMap"], {"opentopomap.org"}),
        (["--tiles", "https://example.org/{z}/{x}/{y}.png"], {"example.org"}),
        (["--tiles", "none"], set()),
    ):
        assert status_of(app, command + tiles) == 0
        assert set(filter((tmp_path / "map.html").read_text("utf-8").count, hosts)) == used
    assert status_of(app, [*command, "--tiles", "nowhere"]) == 2
    assert status_of(app, [*command[:4], "--tiles", "none"]) == 2


@pytest.mark.parametrize(
    ("column", "shown"),
    [(pd.array([None, 2], "Int64"), ""), (list(pd.DataFrame([[1, 2]] * 2).to_numpy()), "[1 2]")],
)
def test_the_map_takes_any_column(column, shown):
    sites = ff.Sites.from_points([[0, 0], [3, 4]], attributes={"other": column})
    _, names, rows = drawn(chosen(sites, 0, 1))[2]["chosen (2)"]
    assert (names[0], rows[0][1]) == ("other", shown)


@pytest.mark.filterwarnings("error", "ignore:Measured")
def test_a_geopackage_takes_measured_points(tmp_path):
    shapes = pd.DataFrame({"wkt": ["POINT ZM (900 0 1 2)", "POINT ZM (0 900 3 4)"]})
    chosen(ff.Sites.from_frame(shapes), 0, 1).write(tmp_path / "out.gpkg")
    assert gpd.read_file(tmp_path / "out.gpkg").geometry[1] == shapely.Point(0, 900, 3)
