"""Files as GIS, R and routing tools write them: the right value, a warning or a question."""

import io
import json
import zipfile

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import farflung as ff

pytestmark = pytest.mark.filterwarnings("error")

PLACES = [[60.5, 10.5], [60.25, 16.5], [64.5, -13.5], [61.5, 13.75]]
SQUARE = [[0, 3, 4, 2], [3, 0, 5, 6], [4, 5, 0, 7], [2, 6, 7, 0]]
PAIRS = [(i + 1, j + 1, SQUARE[i][j]) for i in range(4) for j in range(4)]
APART = [pair for pair in PAIRS if pair[2]]


def lines(header, template, rows):
    body = (
        template.format(*row, n=n, name="ABCDEFGHIJKLMNOP"[n - 1]) for n, row in enumerate(rows, 1)
    )
    return "\n".join([header, *body]).lstrip("\n") + "\n"


def npy(array):
    np.save(saved := io.BytesIO(), array)
    return saved.getvalue()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return saved.getvalue()


def graphml(graph):
    return "\n".join(nx.generate_graphml(graph))


def spaced(degrees, sides):
    return f"{int(abs(degrees))} {abs(degrees) % 1 * 60:02.0f} 00 {sides[degrees < 0]}"


CSV = lines("name,lat,lon", "{name},{},{}", PLACES)
TSV = CSV.replace(",", "\t")
ANGLES = [(spaced(lat, "NS"), spaced(lon, "EW")) for lat, lon in PLACES]
POINTS = {
    "two stray quotes": TSV.replace("B", '"B').replace("D", 'D 12"'),
    "stray quotes in uneven rows": TSV.replace("lon", "lon\tnote")
    .replace("16.5", '16.5\t"Old')
    .replace("13.75", '13.75\t12"'),
    "one stray quote": TSV.replace("A", '"A'),
    "stray quotes between commas": CSV.replace("B", '"B').replace("D", 'D 12"'),
    "a cell of two lines": lines("lat,lon,note", '{},{},"{name}\nx, y, z"', PLACES),
    "census": lines("GEOID\tINTPTLAT\tINTPTLONG", "0{n}\t+{}\t{}", PLACES),
    "lower case": lines("decimallongitude,decimallatitude", "{1},{0}", PLACES),
    "spaced degrees": lines("lat,lon", "{},{}", ANGLES),
    "colons": lines("lat,lon", "{},{}", ANGLES).replace(" ", ":").replace("00:", "00"),
    "write.table": lines('"lat" "lon"', '"{name}" {} {}', PLACES),
    "write.table, unquoted": lines("lat\tlon", "{n}\t{}\t{}", PLACES),
    "one cell": lines("name\tlat,lon", "{name}\t{},{}", PLACES),
    "one cell, backwards": lines("name;kind;LonLat", "{name};x;({1}, {0})", PLACES),
    "one cell, with sides": lines("name,where", '{name},"{1}, {0}"', ANGLES),
    "zip": zipped({"a/sites.csv": CSV, "__MACOSX/a/._sites.csv": "x", "README.txt": "x"}),
}


@pytest.mark.parametrize("way", POINTS)
def test_the_same_places(read, way):
    sites = read(POINTS[way])
    assert (sites.metric, sites.points.tolist()) == ("haversine", PLACES)


ROW = "{},{},{},{}"
DISTANCES = {
    "ArcGIS": lines("OriginID,DestinationID,Total_Kilometers,Shape_Length", "{},{},{},9", PAIRS),
    "ArcGIS Pro": lines("ObjectID,OriginOID,DestinationOID,Total_Miles", "{n},{},{},{}", PAIRS),
    "near table": lines("OBJECTID,IN_FID,NEAR_FID,NEAR_DIST", "{n},{},{},{}", APART),
    "QGIS": lines("InputID,TargetID,Distance", "{},{},{}", APART),
    "R, X": lines('"","X1","X2","X3","X4"', '"{n}",' + ROW, SQUARE),
    "R, V": lines('"","V1","V2","V3","V4"', '"{name}",' + ROW, SQUARE),
    "R, no rows": lines("X1,X2,X3,X4", ROW, SQUARE),
    "R, mangled": lines(",X10,X20,X30,X40", "{n}0," + ROW, SQUARE),
    "write.table": lines('"V1","V2","V3","V4"', '"{n}",' + ROW, SQUARE),
    "pandas": lines(",0,1,2,3", "{name}," + ROW, SQUARE),
    "numbered columns": lines("name,1,2,3,4", "{name}," + ROW, SQUARE),
    "IDs down the side": lines("", "10{n}," + ROW, SQUARE),
    "IDs and names": lines("ID,NAME,1,2,3,4", "{n},{name}," + ROW, SQUARE),
    "melted": lines("X1,X2,value", "{},{},{}", PAIRS),
    "melted, with row names": lines('"","Var1","Var2","value"', '"{n}",{},{},{}', PAIRS),
    "melted, bare": lines("", "{}.0 {}.0 {}", APART),
    "zero triangle": lines(",A,B,C,D", "{name}," + ROW, np.tril(SQUARE)),
    "zero triangle, melted": lines(
        "from,to,km", "{},{},{}", [(i, j, d * (i < j)) for i, j, d in PAIRS]
    ),
    "PHYLIP": "4\nA\nB  3\nC  4 5\nD  2 6 7\n",
    "PHYLIP, wrapped": "  4\nP. ab\nP. cd  3\nC  4 5\nD  2 6\n  7\n",
    "staircase": "A\nB,3\nC,4,5\nD,2,6,7\n",
    "OSRM": json.dumps({"code": "Ok", "durations": SQUARE, "sources": [{"name": ""}] * 4}),
    "npy": npy(np.array(SQUARE, dtype=">f4")),
    "npz": zipped({"arr_0.npy": npy(SQUARE)}),
}


@pytest.mark.parametrize("way", DISTANCES)
def test_the_same_distances(read, way):
    assert read(DISTANCES[way]).matrix().tolist() == SQUARE


@pytest.mark.parametrize("content", ["3\n4\n2\n5\n6\n7\n", "3,4,2,5,6,7", npy([3, 4, 2, 5, 6, 7])])
def test_condensed(read, content):
    assert read(content, format="matrix").matrix().tolist() == SQUARE


def test_a_matrix_keeps_the_columns_beside_it(read):
    assert read(DISTANCES["IDs and names"]).attributes["NAME"].to_dict() == dict(
        zip("1234", "ABCD", strict=True)
    )


def test_an_array_by_columns_keeps_its_rows(read):
    points = np.asfortranarray([[0.1, 1], [2, 3], [4, 5]], dtype=np.float32)
    assert np.array_equal(read(npy(points)).points, points)


@pytest.mark.parametrize("header", ["x,y,z", "x1,x2,x3"])
def test_a_grid_is_not_a_melted_matrix(read, header):
    grid = [[i, j, i + j] for i in range(3) for j in range(3)]
    assert read(lines(header, "{},{},{}", grid)).points.tolist() == grid


BOTH = json.dumps({"durations": (2 * np.array(SQUARE)).tolist(), "distances": SQUARE})
SIMILAR = ",A,B,C\nA,1,0.9,0.1\nB,0.9,1,0.2\nC,0.1,0.2,1\n"
COUNTIES = lines("", "AL,0{n},{name} County,594.444,{:.4f},-1{:07.4f}", np.abs(PLACES))
GLOBE = {"metric": "haversine"}


@pytest.mark.parametrize(
    ("content", "message", "mend"),
    [
        (lines("X,Y", "{1},{0}", PLACES), "metric='haversine'", GLOBE),
        (lines("", "{},{}", PLACES), "look like degrees", {"metric": "euclidean"}),
        (SIMILAR, "similarities.*format='matrix'", {"format": "matrix"}),
        ("from,to,r\na,a,1\na,b,0.5\nb,b,1\n", "format='pairs'", {"format": "pairs"}),
        ("3\n4\n2\n5\n6\n7\n", "format='matrix'.* 4 sites", {"format": "points"}),
        (COUNTIES, r"coords=\[5, 6\]", {"coords": [5, 6], **GLOBE}),
        (
            lines("name\tat", "{name}\t{},{}", PLACES),
            "latitude, longitude",
            {"coords": ["at.1", "at.2"], **GLOBE},
        ),
    ],
)
def test_a_doubt_is_said_aloud_and_can_be_settled(read, content, message, mend):
    with pytest.warns(ff.ReadWarning, match=message) as caught:
        doubted = read(content)
    assert str(caught[0].message) in doubted.source
    assert caught[0].filename.endswith("conftest.py")
    assert read(content, **mend).labels == doubted.labels


@pytest.mark.parametrize(("low", "high"), [(0, 1), (0, 10), (0, 80), (-50, 50), (200, 300)])
def test_made_up_points_do_not_look_like_degrees(read, low, high):
    points = np.random.default_rng(0).uniform(low, high, (12, 2))
    assert "degrees" not in read(lines("x,y", "{},{}", points)).source


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lines("", "1{n}8,{},{}", PLACES), "column 1 may number.*label=1"),
        (lines("", "{name},{},{},1{n}8", [*PLACES, [1, 2]]), "column 4 may number"),
        (lines("GEOID,ANSICODE,a,b", "{n},{n},{},{}", PLACES), r"coords=\['a', 'b'\]"),
        (lines("pop,area,a,b", "{n},{n},{:.5f},{:.5f}", PLACES), r"coords=\['a', 'b'\].*haversine"),
        (lines("a,b,c", "{n},{},{}", PLACES), "coords='numeric'"),
        (json.dumps([{"at": place} for place in PLACES]), "latitude or the longitude first"),
        ("1,0.9,0.1\n0.9,1,0.2\n0.1,0.2,1\n", "similarities"),
        (lines("X1,X2,X3,X4,note,n", ROW + ",{name},1", SQUARE), "a matrix is square"),
        (CSV + "E,,\n", "row 6.*skip_missing=True"),
        (BOTH, r"columns=\['from', 'to', 'distances'\]"),
        ('{"durations": [[0, null], [1, 0]]}', "from '0' to '1'.*missing=NUMBER"),
        ('{"durations": [[0, 1, 2], [1, 0, 2]]}', "sources and destinations differ"),
        (zipped({"a.csv": CSV, "b.csv": CSV}), "'a.csv', 'b.csv'"),
        (zipped({"a.csv": CSV}, zipfile.ZIP_BZIP2), "not packed by deflate"),
        (zipped({"mimetype": "application/vnd.oasis.opendocument"}, 0), "OpenDocument"),
        (npy(np.array([{}, {}])), "array of object"),
        (npy(SQUARE)[:-8], "announces 16 numbers"),
        (b"%PDF-1.7", "PDF"),
        (b"RDX3\nX\n\0\0\0\3", "R data file"),
        ("<!DOCTYPE html>\n<html>1,2</html>", "web page"),
        ('<?xml version="1.0"?><osm version="0.6"/>', "OpenStreetMap"),
        ('<!DOCTYPE graphml [<!ENTITY a SYSTEM "other.txt">]><graphml>&a;</graphml>', "DOCTYPE"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_what_is_unclear_or_unread_is_named(read, content, message):
    with pytest.raises(ff.InputError, match=message):
        read(content)


def test_a_frame_of_similarities_is_doubted():
    with pytest.warns(ff.ReadWarning, match="similarities.*from_matrix"):
        ff.Sites.from_frame(pd.read_csv(io.StringIO(SIMILAR), index_col=0))


def test_a_router_gives_either_measure(read):
    assert read(BOTH, columns=["from", "to", "distances"]).matrix().tolist() == SQUARE


def test_a_zip_is_refused_by_the_size_that_it_declares(read, monkeypatch):
    content = bytearray(zipped({"a.csv": CSV}))
    at = content.index(b"PK\x01\x02") + 24
    content[at : at + 4] = (2**31).to_bytes(4, "little")
    monkeypatch.setattr("farflung.core.memory.memory_limit", lambda: 2**30)
    with pytest.raises(ff.InputError, match="unpacking it needs"):
        read(bytes(content))


def test_every_numeric_column(read):
    sites = read("site_id,name,a,b,w\n7,A,0,0,1\n90,B,3,4,2\n", coords="numeric", weights="w")
    assert sites.matrix()[0, 1] == 10
    assert "identifiers are not coordinates: 'site_id'" in sites.source


def test_skipping_rows_keeps_the_others_whole(read):
    sites = read("x,y,cost\n0,0,1\n,,2\nNA,1,3\n3,4,4\n", skip_missing=True)
    assert sites.attributes["cost"].to_dict() == {0: 1, 3: 4}
    assert "skipped 2 of 4 rows" in sites.source
    with pytest.raises(ff.InputError, match="row 4, column 'x' holds 'far'"):
        read("x,y\n0,0\n,\nfar,1\n", skip_missing=True)


def test_graphml_as_osmnx_writes_it(read):
    roads = nx.MultiDiGraph()
    roads.add_node("7", street_count=3)
    for u, v, length in [("7", "8", 5), ("7", "8", 9), ("8", "9", 6), ("9", "7", 7)]:
        roads.add_edge(u, v, osmid="1", length=str(length), travel_time=str(length / 2))
    sites = read(graphml(roads))
    assert sites.matrix().tolist() == [[0, 5, 11], [13, 0, 6], [7, 12, 0]]
    assert sites.attributes["street_count"]["7"] == 3
    options = {"columns": ["u", "v", "travel_time"], "directed": False, "candidates": [7, 9]}
    assert read(graphml(roads), **options).matrix()[0, 1] == 3.5


def test_graphml_without_lengths_counts_edges(read):
    assert read(graphml(nx.path_graph(3))).matrix()[0].tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("header", "template"),
    [
        ("distance,name,DestinationName,people", "{2},{1},0{0}.5,{0}0"),
        ("OriginID,DestinationID,Total_Kilometers,Shape_Length,people", "{0},{1},{2},{n},{0}0"),
    ],
)
def test_a_long_table_is_a_demand(tmp_path, header, template):
    sites = ff.Sites.from_points([0, 1, 2], labels=[1, 2, 3])
    rows = [(i, j, 10 * i + j) for j in (3, 1, 2) for i in (1, 2, 3, 4)]
    (path := tmp_path / "od.csv").write_text(lines(header, template, rows))
    demand = ff.read_demand(path, sites)
    assert demand[["1", "2", "3"]].to_numpy().tolist() == [
        [10 * i + j for j in (1, 2, 3)] for i in (1, 2, 3, 4)
    ]
    problem = ff.Problem(sites, 1, -ff.Travel("people", demand))
    assert ff.evaluate(problem, [2]).value == -sum(10 * i * (10 * i + 2) for i in (1, 2, 3, 4))
    path.write_text(lines(header, template, rows[:-1]))
    with pytest.raises(ff.InputError, match=r"no row gives the distance.*site '2'"):
        ff.read_demand(path, sites)
