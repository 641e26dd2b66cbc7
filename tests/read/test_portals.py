"""Files as open-data portals, routers and registers write them, and as their formats define."""

import io
import json
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely

import farflung as ff
from farflung.read.demand import with_demand
from farflung.read.existing import with_existing
from farflung.read.options import Options

pytestmark = pytest.mark.filterwarnings("error::farflung.ReadWarning")

ROWS = [("A", 60.5, 110.5), ("B", 60.25, 111.5), ("C", 61.5, 112.75)]
PLACES = [[lat, lon] for _, lat, lon in ROWS]
RECORDS = [{"name": name, "lat": lat, "lon": lon} for name, lat, lon in ROWS]
TOWNS = gpd.GeoDataFrame({"name": [*"ABC"]}, geometry=shapely.points(np.fliplr(PLACES)), crs=4326)
ROUTED = [[0, 4, 9], [5, 0, 6], [9, 7, 0]]


def table(header, template):
    return "\n".join([header, *(template.format(*row) for row in ROWS)])


def esri(geometries, **members):
    pairs = zip("ABC", geometries, strict=False)
    features = [{"attributes": {"NAME": name}, "geometry": shape} for name, shape in pairs]
    return json.dumps({"geometryType": "esriGeometry", "features": features, **members})


def ods():
    text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    number = '<table:table-cell office:value-type="float" office:value="{}"/>'
    rows = [(text * 3).format(*RECORDS[0]), *((text + number * 2).format(*row) for row in ROWS)]
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="s">{body}</table:table>')
    return content.getvalue()


ESRI_POINTS = [{"x": lon, "y": lat} for lat, lon in PLACES]
BOUNDS = {"minlat": 61, "maxlat": 62, "minlon": 112.5, "maxlon": 113}
OVERPASS = [
    {"type": "node", "lat": 60.5, "lon": 110.5, "tags": {"name": "A"}},
    {"type": "way", "center": {"lat": 60.25, "lon": 111.5}, "tags": {"name": "B"}},
    {"type": "relation", "bounds": BOUNDS, "tags": {"name": "C"}},
]
SAVED = {
    "ods": ods(),
    "xls": Path(__file__).with_name("towns.xls").read_bytes(),
    "Esri": esri(ESRI_POINTS, spatialReference={"wkid": 4326}),
    "Overpass": json.dumps({"osm3s": {}, "elements": OVERPASS}),
    "records three keys down": json.dumps({"ttl": 1, "a": {"b": {"stations": RECORDS}}}),
    "beside another list": json.dumps({"links": [{"to": "x"}], "stations": RECORDS}),
    "fields two keys down": json.dumps([{"name": r["name"], "a": {"b": r}} for r in RECORDS]),
    "a heading above": table("name,Position,\n,lat,lon", "{},{},{}"),
    "units below": table("name,lat,lon\n,deg,deg", "{},{},{}"),
    "years between": table("Site,,,Output\n,,,2019,2020\nname,lat,lon", "{},{},{},7,8"),
    "years below": table("name,lat,lon,Output\n,,,2019,2020", "{},{},{},7,8"),
    "after an address": table("name,staff,where", '{},7,"1 West St\nTown, 11111\n({}, {})"'),
    "text that is named long": table("name,name_long,geo_lat,geo_lng", "{0},{0} Town,{1},{2}"),
    "WKT lines": table("", "SRID=4326;POINT ({2} {1})"),
}


@pytest.mark.parametrize("way", SAVED)
def test_the_same_places(read, way):
    sites = read(SAVED[way])
    assert (sites.metric, sites.points.tolist()) == ("haversine", PLACES)
    assert sites.labels == ((0, 1, 2) if way == "WKT lines" else tuple("ABC"))


def test_centroids_are_the_coordinates_if_nothing_else_is(read):
    content = table("name,Y_CENTROID,X_CENTROID", "{},{},{}")
    assert read(content, metric="haversine").points.tolist() == PLACES
    both = table("name,lat,lon,X_CENTROID,Y_CENTROID", "{},{},{},1,2")
    assert read(both).points.tolist() == PLACES


def test_polygons_in_wkt_lines_and_in_esri_json(read):
    frames = [
        shapely.box(x, 0, x + 30, 30) - shapely.box(x + 9, 9, x + 21, 21) for x in (900, 1400)
    ]
    rings = [{"rings": shapely.geometry.mapping(frame)["coordinates"]} for frame in frames]
    in_esri = read(esri(rings, spatialReference={"wkid": 102100}))
    for sites in (read("\n".join(frame.wkt for frame in frames)), in_esri):
        assert sites.matrix()[0, 1] == 500
        assert shapely.contains(frames, shapely.points(sites.points)).all()
    assert in_esri.unit == "m"


def test_a_server_that_sent_only_some_features(read):
    with pytest.warns(ff.ReadWarning, match="only some of the features"):
        read(esri(ESRI_POINTS, exceededTransferLimit=True))


def test_postcodes_in_a_workbook_keep_their_zeros(read):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in ([], [None, "id", "x", "y"], [None, 501, 1, 2], [None, 10001, 3, 4]):
        book.active.append(row)
    book.active["B3"].number_format = "00000"
    book.save(content)
    assert read(content.getvalue()).labels == ("00501", "10001")


def test_a_balloon_is_no_label(read):
    mark = "<Placemark><description>&lt;b&gt;{0}&lt;/b&gt;</description><Point><coordinates>"
    marks = table("", mark + "{2},{1}</coordinates></Point></Placemark>")
    assert read(f"<kml><Document>{marks}</Document></kml>").labels == (0, 1, 2)


@pytest.mark.parametrize(
    "answer",
    [
        {"sources_to_targets": [[{"distance": d, "time": 9} for d in row] for row in ROUTED]},
        {"sources_to_targets": {"distances": ROUTED}, "sources": RECORDS, "targets": RECORDS},
        {
            "origin_addresses": [*"ABC"],
            "destination_addresses": [*"ABC"],
            "rows": [{"elements": [{"distance": {"value": d}} for d in row]} for row in ROUTED],
        },
    ],
)
def test_routers(read, answer):
    assert read(json.dumps(answer), columns=["from", "to", "distances"]).matrix().tolist() == ROUTED


@pytest.mark.parametrize(
    ("content", "last"),
    [
        ("3\nPop 1\nPop 2      1.5\nPop 3      2.5 3.5\n", "Pop 3"),
        ("3\nPop 1      1.5 2.5\nPop 2      3.5\nPop 3\n", "Pop 3"),
        ("3\nPopulatio10 1.5\n 2.5\nPopulatio21.5 0 3.5\nPopulatio32.5 3.5 0\n", "Populatio3"),
        ("3\nA\t0\nB\t1.5\t0\nA_much_longer_name\t2.5\t3.5\t0\n", "A_much_longer_name"),
    ],
)
def test_phylip(read, content, last):
    sites = read(content)
    assert (sites.labels[-1], sites.matrix()[-1].tolist()) == (last, [2.5, 3.5, 0])


def test_the_ends_of_a_graphml_edge_are_its_own(read):
    roads = nx.DiGraph()
    roads.add_edges_from(["AB", "BA"], from_node="A", to_node="B", u="x", length=2)
    assert read("\n".join(nx.generate_graphml(roads))).matrix().tolist() == [[0, 2], [2, 0]]


@pytest.mark.parametrize("metric", [None, "euclidean", "cityblock", "haversine"])
@pytest.mark.parametrize("first", ["utm.gpkg", "degrees.csv"])
def test_a_second_file_is_reprojected_under_any_metric(tmp_path, metric, first):
    TOWNS.to_crs(32649).to_file(tmp_path / "utm.gpkg")
    (tmp_path / "degrees.csv").write_text(table("name,lat,lon", "{},{},{}"))
    (tmp_path / "plain.geojson").write_text(TOWNS.to_json())
    sites = ff.read_sites(tmp_path / first, metric=metric)
    for second in ("utm.gpkg", "degrees.csv", "plain.geojson"):
        both, _ = with_existing(sites, tmp_path / second, Options(metric=metric))
        _, demand = with_demand(sites, tmp_path / second, Options(metric=metric))
        assert np.allclose([both.points[3:], demand.points], sites.points)


def test_a_demand_in_degrees_is_not_measured_against_metres():
    travel = ff.Travel(demand=ff.Sites.from_points(PLACES))
    with pytest.raises(ff.InputError, match="looks like degrees"):
        ff.evaluate(ff.Problem(ff.Sites.from_frame(TOWNS.to_crs(32649)), 1, -travel), ["A"])


def test_geojson_is_written_with_the_datum_shifted(tmp_path):
    tokyo = TOWNS.set_geometry(shapely.points([139.7, 139.8, 139.9], 35.6), crs=4326).to_crs(4301)
    ff.evaluate(ff.Problem(ff.Sites.from_frame(tokyo), 2), [*"AB"]).write(tmp_path / "a.geojson")
    point = json.loads((tmp_path / "a.geojson").read_text())["features"][0]["geometry"]
    assert abs(tokyo.geometry[0].x - 139.7) > 1e-3
    assert point["coordinates"] == pytest.approx([139.7, 35.6], abs=1e-6)


def test_a_geopackage_that_is_open_in_an_editor(tmp_path):
    TOWNS.to_file(path := tmp_path / "towns.gpkg")
    with closing(sqlite3.connect(path, isolation_level=None)) as editor:
        editor.executescript("PRAGMA journal_mode=WAL; DELETE FROM towns WHERE name = 'C'")
        assert ff.read_sites(path).labels == ("A", "B")
        log = (tmp_path / "towns.gpkg-wal").read_bytes()
    (tmp_path / "towns.gpkg-wal").write_bytes(log)  # as a crash leaves it
    ff.evaluate(ff.Problem(ff.Sites.from_frame(TOWNS), 2), [*"AC"]).write(path)
    assert ff.read_sites(path).labels == ("A", "C")


@pytest.mark.parametrize("srs_id", [0, -1])
def test_an_undefined_srs_is_no_crs(tmp_path, srs_id):
    TOWNS.set_geometry(shapely.points([0, 300, 900], 400)).to_file(path := tmp_path / "t.gpkg")
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute("UPDATE gpkg_geometry_columns SET srs_id = ?", (srs_id,))
    sites = ff.read_sites(path)
    assert (sites.metric, sites.unit, sites.matrix()[0, 1]) == ("euclidean", None, 300)


def test_large_whole_numbers_beside_a_blank_keep_their_digits(tmp_path):
    TOWNS.assign(cell=pd.array([2**60 + 1, None, -(2**60) - 1], "Int64")).to_file(
        tmp_path / "t.gpkg"
    )
    cells = ff.read_sites(tmp_path / "t.gpkg").attributes["cell"]
    assert (int(cells["A"]), int(cells["C"])) == (2**60 + 1, -(2**60) - 1)


@pytest.mark.parametrize(
    "index", [pd.Index(["01", "02", "10"]), pd.Index([7, 3, 9]), pd.RangeIndex(5, 8, name="zone")]
)
def test_the_index_of_a_parquet_file_names_the_sites(read, index):
    frame = pd.DataFrame(PLACES, index, ["lat", "lon"])
    assert read(frame.to_parquet()).labels == tuple(map(str, index))


@pytest.mark.parametrize(
    ("word", "saved", "named"),
    [("Größe", "cp1252", None), ("Größe", "cp1252", "latin_1"), ("表示", "cp932", "ms_kanji")],
)
def test_a_shapefile_takes_any_python_encoding(tmp_path, word, saved, named):
    TOWNS.assign(**{word: word}).to_file(tmp_path / "t.shp", encoding=saved)
    if named is None:
        (tmp_path / "t.cpg").unlink()
    assert ff.read_sites(tmp_path / "t.shp", encoding=named).attributes[word]["A"] == word
