"""TSPLIB, MDPLIB, Geo, pmed, CDP, GDP and the obnoxious p-median tables."""

import math

import numpy as np
import pytest

import farflung as ff

CDP = "3\n\n12.5\n\n7\t8\t9\n\n0 3 5\n3 0 4\n5 4 0\n"
GDP = "3\n1 2 3\n1 3 5\n2 3 4\n2 20 0.2 8\n1 10 0.1 7\n3 30 0.3 9\n45 99 12.5\n"


def tsplib(kind, points):
    lines = "".join(f"{at} {' '.join(map(str, point))}\n" for at, point in enumerate(points, 1))
    head = f"NAME: t\nCOMMENT : a, b\nDIMENSION : {len(points)}\nEDGE_WEIGHT_TYPE: {kind}\n"
    return f"{head}NODE_COORD_SECTION\n{lines}EOF\n"


def nint(x):
    return int(x + 0.5)


def att(a, b):
    exact = math.sqrt(((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2) / 10)
    return nint(exact) + (nint(exact) < exact)


def geo(a, b):
    lat1, lon1, lat2, lon2 = (3.141592 * (int(x) + 5 * (x - int(x)) / 3) / 180 for x in (*a, *b))
    q1, q2, q3 = math.cos(lon1 - lon2), math.cos(lat1 - lat2), math.cos(lat1 + lat2)
    return int(6378.388 * math.acos(min(1, 0.5 * ((1 + q1) * q2 - (1 - q1) * q3))) + 1)


DEFINITIONS = {
    "EUC": lambda a, b: nint(math.dist(a, b)),
    "MAN": lambda a, b: nint(sum(abs(x - y) for x, y in zip(a, b, strict=True))),
    "MAX": lambda a, b: max(nint(abs(x - y)) for x, y in zip(a, b, strict=True)),
    "CEIL": lambda a, b: math.ceil(math.dist(a, b)),
    "ATT": att,
    "GEO": geo,
}


@pytest.mark.parametrize(
    "kind", ["EUC_2D", "EUC_3D", "MAN_2D", "MAN_3D", "MAX_2D", "MAX_3D", "CEIL_2D", "ATT", "GEO"]
)
def test_tsplib_rounds_as_defined(read, kind):
    # Halves land on the ties that a rounding to even would get wrong.
    shape = (40, 3 if kind.endswith("3D") else 2)
    points = (np.random.default_rng(0).integers(-30, 30, shape) / 2).tolist()
    distance = DEFINITIONS[kind.split("_")[0]]
    expected = [[0 if a is b else distance(a, b) for b in points] for a in points]
    sites = read(tsplib(kind, points))
    assert sites.labels == tuple(range(1, 41))
    assert sites.matrix().tolist() == expected


def test_tsplib_under_another_metric(read):
    assert read(tsplib("EUC_2D", [(0, 0), (1, 1)]), metric="euclidean").matrix()[0, 1] == 2**0.5
    sites = read(tsplib("GEO", [(10.30, 0), (0, -20.45)]), metric="haversine")
    assert sites.points.ravel() == pytest.approx([10.5, 0, 0, -20.75])


@pytest.mark.parametrize("diagonal", ["", "_DIAG"])
@pytest.mark.parametrize("order", ["ROW", "COL"])
@pytest.mark.parametrize("half", ["UPPER", "LOWER"])
def test_tsplib_triangles(read, half, diagonal, order):
    matrix = [[0 if i == j else 2**i + 2**j for j in range(5)] for i in range(5)]
    cells = [(a, b) if order == "ROW" else (b, a) for a in range(5) for b in range(5)]
    kept = [(i, j) for i, j in cells if (diagonal if i == j else (i < j) == (half == "UPPER"))]
    content = (
        f"DIMENSION: 5\nEDGE_WEIGHT_TYPE: EXPLICIT\nEDGE_WEIGHT_FORMAT: {half}{diagonal}_{order}\n"
        f"EDGE_WEIGHT_SECTION\n{' '.join(str(matrix[i][j]) for i, j in kept)}\n"
        "DISPLAY_DATA_SECTION\n1 0 0\n"
    )
    assert read(content).matrix().tolist() == matrix


def test_tsplib_full_matrix_may_be_asymmetric(read):
    head = "DIMENSION: 2\nEDGE_WEIGHT_TYPE: EXPLICIT\nEDGE_WEIGHT_FORMAT: FULL_MATRIX\n"
    assert read(f"{head}EDGE_WEIGHT_SECTION\n999 1\n2 999").matrix().tolist() == [[0, 1], [2, 0]]


@pytest.mark.parametrize(
    ("content", "first_label"),
    [
        ("3\n0 1 3\n0 2 5\n1 2 4\n", 0),
        ("3 2\r\n2 1 4\r\n0 1 3.0\r\n0 2 5\r\n", 0),
        ("3\n0 1 3\n0 2 5\n1 2 4\n0.0 0.0\n3.0 0.0\n3.0 4.0\n", 0),
        ("3\n2\n0 0 0\n1 3 0\n2 3 4\n", 0),
        (" 3 4 2\n 1 2 1\n 2 3 4\n 1 3 5\n 2 1 3\n", 1),  # the last of a repeated edge counts
    ],
)
def test_formats_that_begin_with_counts(read, content, first_label):
    sites = read(content)
    assert sites.labels == tuple(range(first_label, first_label + 3))
    assert sites.matrix().tolist() == [[0, 3, 5], [3, 0, 4], [5, 4, 0]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("3\n0 1 3\n0 2 5\n", "cut short"),
        ("3\n0 1 3\n0 2 5\n0 1 4\n", "between 1 and 2"),
        ("3\n0 1 3\n0 2 5\n1 3 4\n", "line 4: 3 is not a site number"),
        ("3\n0 1 3\n0 2 x\n1 2 4\n", "line 3: 'x'"),
        ("3\n2\n0 0 0\n1 3 0\n1 3 4\n", "line 5: site 1 is listed twice"),
        (CDP[:-6], "the distances of 3 sites need 9 numbers"),
        (CDP + "1\n", "line 10: more follows"),
        (GDP.replace("1 3 5", "1 2 5"), "between 1 and 3"),
        (GDP.replace("3 30", "2 30"), "line 7: site 2 is listed twice"),
        (GDP.replace("1 10", "0 10"), "line 6: 0 is not a site number"),
        ("4 3 2\n1 2 1\n2 1 1\n3 4 1\n", "disconnected"),
        (tsplib("EUC_2D", [(0, 0), (1, 1), (2, 2)]).replace(": 3", ": 2"), "line 8: more follows"),
        (tsplib("XRAY1", [(0, 0), (1, 1)]), "unknown EDGE_WEIGHT_TYPE"),
    ],
)
def test_faults_are_named(read, content, message):
    with pytest.raises(ff.InputError, match=message):
        read(content)


@pytest.mark.parametrize("stated", [False, True])
@pytest.mark.parametrize(
    ("content", "format", "rules"),
    [
        (CDP, "cdp", "--budget 'capacity>=12.5';"),
        (CDP.replace("12.5", "2"), "cdp", "--budget 'capacity>=2';"),  # begins as a Geo file does
        (GDP, "gdp", "--budget 'capacity>=12.5' --budget 'cost<=45';"),
    ],
)
def test_capacities_become_columns_and_limits_a_note(read, content, format, rules, stated):
    sites = read(content, format=format if stated else None)
    assert f"({format})" in sites.source
    assert sites.matrix().tolist() == [[0, 3, 5], [3, 0, 4], [5, 4, 0]]
    assert sites.attributes["capacity"].tolist() == [7, 8, 9]
    assert rules in sites.source
    if format == "gdp":
        assert sites.attributes["cost"].to_dict() == {1: 10, 2: 20, 3: 30}


OPM = "type=TABLE\nm = 2\nn=3\np=1\nclients={u,v,\nw}\nfacilities={a,b}\n"
OPM += "table={{1,5},\n{9,4},{7,7}}"
OPM_LIB = "type=table\nn=2\nm=2\np=1\nclients={c0,c1}\nfacilities={f0,f1}\ntable={{1,5},{9,4}}"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("content", "clients", "apart"),
    [
        (OPM, {"a": [1, 9, 7], "b": [5, 4, 7]}, 6),
        (OPM_LIB.replace("\n", "\r"), {"f0": [1, 5], "f1": [9, 4]}, 9),
    ],
)
def test_an_obnoxious_table_has_sites_and_demand(read, tmp_path, content, clients, apart, encoding):
    sites = read(content.encode(encoding))
    assert sites.matrix().tolist() == [[0, apart], [apart, 0]]
    assert ff.read_demand(tmp_path / "data", sites).to_dict("list") == clients


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("{9,4}", "{9}", "row 2 of the table has 1 numbers"),
        ("{9,4}", "{9,x}", "line 9: 'x' is not a finite number"),
        (",{7,7}", "", "need 6 numbers"),
        ("7}}", "7", "cut short"),
        ("{a,b}", "{a,a}", "m=2 different names"),
        ("p=1", "", "a line such as p="),
    ],
)
def test_faults_of_an_obnoxious_table_are_named(read, right, wrong, message):
    with pytest.raises(ff.InputError, match=message):
        read(OPM.replace(right, wrong))
