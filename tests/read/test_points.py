"""Point tables give the same sites however they were saved."""

import gzip
import io
import json
import re
import unicodedata

import openpyxl
import pytest

import farflung as ff

CLEAN = "name,lat,lon,cost\nÅby,58.665,16.183,1200\nLéon,43.877,-1.303,15\nÉvora,38.571,-7.909,7\n"
ROWS = [["Åby", 58.665, 16.183, 1200], ["Léon", 43.877, -1.303, 15], ["Évora", 38.571, -7.909, 7]]
HEADER = ["name", "lat", "lon", "cost"]
RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


def geojson(geometry=None, **members):
    features = [
        {
            "type": "Feature",
            "properties": {"name": name, "cost": cost},
            "geometry": geometry or {"type": "Point", "coordinates": [lon, lat, 99]},
        }
        for name, lat, lon, cost in ROWS
    ]
    return json.dumps({"type": "FeatureCollection", "features": features, **members})


SAVED = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decomposed": unicodedata.normalize("NFD", CLEAN),
    "gzip": gzip.compress(CLEAN.encode()),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", "   "),
    "declared": "sep=;\n" + GERMAN,
    "decimal comma": GERMAN,
    "thousands point": GERMAN.replace("1200", "1.200"),
    "thousands space": GERMAN.replace("1200", "1\u00a0200"),
    "thousands comma": CLEAN.replace("1200", '"1,200"'),
    "quoted commas": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "title": "Towns by lat, lon\nYear,2024\n,,,\n" + CLEAN + ",,,\n\n",
    "comments": "# an export\n" + CLEAN + "# end\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "margin": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "headers": CLEAN.replace("name,lat,lon", " Town Name ,LATITUDE (°N),store_lng"),
    "typeset minus": CLEAN.replace("-", "−"),
    "hemispheres": CLEAN.replace("-1.303", "1.303° W").replace("58.665", "58°39′54″N"),
    "records": json.dumps(RECORDS),
    "lines": "\n".join(map(json.dumps, RECORDS)),
    "wrapped": json.dumps({"count": 3, "towns": RECORDS}),
    "columns": json.dumps({name: [row[name] for row in RECORDS] for name in HEADER}),
    "keyed": json.dumps({n: {"lat": lat, "lon": lon, "cost": c} for n, lat, lon, c in ROWS}),
    "arrays": json.dumps([HEADER, *ROWS]),
    "geojson": geojson(),
    "xlsx": workbook(notes=[["read me"]], towns=[["Towns"], [], HEADER, *ROWS]),
}


@pytest.mark.parametrize("way", SAVED)
def test_same_sites_however_saved(read, way):
    sites = read(SAVED[way])
    assert sites.labels == ("Åby", "Léon", "Évora")
    assert sites.metric == "haversine"
    assert sites.points.tolist() == [pytest.approx(row[1:3]) for row in ROWS]
    assert sites.attributes["cost"].tolist() == [1200, 15, 7]


def test_source_says_what_was_used_and_assumed(read):
    source = read(SAVED["cp1252"]).source
    assert "named by 'name'; haversine from 'lat', 'lon', in km" in source
    assert "Windows-1252" in source


def test_other_code_pages_must_be_named(read):
    content = "name,x,y\nОмск,0,0\nТверь,3,4\n".encode("cp1251")
    with pytest.raises(ff.InputError, match=r"line 2 .*encoding="):
        read(content)
    assert read(content, encoding="cp1251").labels == ("Омск", "Тверь")


def test_labels_and_codes_stay_text(read):
    sites = read("id,x,y,zip,land\n007,0,0,00501,NA\nNA,3,4,10001,ZA\n1e3,6,8,20002,BW\n")
    assert sites.labels == ("007", "NA", "1e3")
    assert sites.attributes["zip"].tolist() == ["00501", "10001", "20002"]
    assert sites.attributes["land"].tolist() == ["NA", "ZA", "BW"]


def test_repeated_and_blank_names_keep_every_site(read):
    sites = read("name,state,x,y\nA,OH,0,0\nA,TN,0,0\nB,OH,1,0\nB,OH,2,0\nB #1,OH,3,0\n,OH,4,0\n")
    assert sites.labels[:2] == ("A (OH)", "A (TN)")
    assert len(set(sites.labels)) == 6
    assert sites.attributes["name"].tolist() == ["A", "A", "B", "B", "B #1", ""]


def test_a_unique_code_beats_a_repeated_name(read):
    content = "code,name,x,y\nk,A,0,0\nm,A,1,1\n"
    assert read(content).labels == ("k", "m")
    assert read(content, label="NAME").labels == ("A (k)", "A (m)")


@pytest.mark.parametrize(
    ("content", "options", "labels"),
    [
        ("0 0\n3 4\n9 9\n", {}, (0, 1, 2)),
        ("0,5;0\n3,5;4\n9;9\n", {}, (0, 1, 2)),
        ("3\n0 0\n3 4\n9 9\n", {}, (0, 1, 2)),
        ("1\n6\n9\n", {}, (0, 1, 2)),
        ("New York\t0\t0\nb\t3\t4\nc\t9\t9\nd\t7\t1\n", {}, ("New York", "b", "c", "d")),
        ("1,0,0\n2,3,4\n3,9,9\n", {"label": 1}, ("1", "2", "3")),
        ("[[0, 0], [3, 4], [9, 9]]", {}, (0, 1, 2)),
        ("a,b,c\n7,0,0\n9,3,4\n", {"coords": ["b", "C"]}, (0, 1)),
        ("x,y,z\n0,0,0\n0,3,4\n", {}, (0, 1)),
        ("x1,x2,x3,x4\n0,0,0,0\n0,3,0,4\n", {}, (0, 1)),
        ("Easting (m),Northing (m)\n0,0\n3,4\n", {}, (0, 1)),
        ("lat,lon\n0,0\n3,4\n", {"metric": "euclidean"}, (0, 1)),
        ("x,y,w\n0,0,2\n0,1,2.5\n", {"weights": "w"}, (0, 1)),
        ("x\ty\n1,000\t0\n1,005\t0\n", {"decimal": "."}, (0, 1)),
    ],
)
def test_planar_tables(read, content, options, labels):
    sites = read(content, **options)
    assert sites.labels == labels
    assert sites.matrix()[0, 1] == 5


def test_longitude_first_is_put_right(read):
    expected = [[50, 10], [60, 20]]
    assert read("lon,lat\n10,50\n20,60\n", coords=["lon", "lat"]).points.tolist() == expected
    assert read("x,y\n10,50\n20,60\n", metric="haversine").points.tolist() == expected


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CLEAN.replace("43.877", ""), {}, "row 3, column 'lat' is empty"),
        (CLEAN.replace("43.877", "n/a"), {}, "row 3, column 'lat' holds 'n/a'"),
        (CLEAN.replace("43.877", "4_3"), {}, "row 3, column 'lat' holds '4_3'"),
        (CLEAN.replace("43.877", "43 E"), {}, "row 3, column 'lat'"),
        (CLEAN.replace("43.877", "143.877"), {}, "row 3, column 'lat' .*±90"),
        (CLEAN.replace("Léon", "Léon, FR"), {}, "row 3 has 5 cells"),
        (CLEAN.replace(",15", ',"15'), {}, "row 3 .*quotation"),
        ("name,x,y\na,1,2\nb,3,5\nTotal,4,7\n", {}, "row 4 sums up"),
        ("lat,lon,x,y\n1,2,3,4\n5,6,7,8\n", {}, r"coords=\['lat', 'lon'\]"),
        ("n,a,b\np,1.5,2\nq,3,4.5\nr,5,6\n", {}, r"coords=\['a', 'b'\]"),
        ("x\ty\n1,000\t0\n1,005\t0\n", {}, "row 2, column 'x' .*decimal="),
        ("x;y\n1.000;0\n1.005;0\n", {}, "row 2, column 'x' .*decimal="),
        ("x;y\n1,5;0\n1.5;0\n", {}, "row 3, column 'x' .*decimal mark"),
        ("0,1\n0.5,2\n3,4\n", {}, "row 1 .*header="),
        ("1,0,0\n2,3,4\n3,9,9\n4,1,1\n", {}, "label=1"),
        ("x,y,w\n0,0,2\n0,1,0\n", {"weights": "w"}, "row 3, column 'w'"),
        (CLEAN, {"label": "nome"}, "unknown column in label: 'nome'"),
        (CLEAN, {"directed": True}, "directed does not apply"),
        (CLEAN, {"sheet": "a"}, "not a workbook"),
        (CLEAN, {"encoding": "klingon"}, "unknown encoding"),
        (CLEAN, {"coords": "lat,lon"}, "takes a list"),
        (CLEAN, {"format": "shape"}, "unknown format"),
        ("name,lat,lon\n", {}, "no data"),
        ("", {}, "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", {}, "a picture"),
        (b"\x01\x02\0\0\0\x03", {}, "not text"),
        (json.dumps(RECORDS)[:-9], {}, "line 1, column .*JSON"),
        (json.dumps([RECORDS[0], {"lat": 1}]), {}, "record 2, column 'lon' is empty"),
        (geojson({"type": "Polygon", "coordinates": []}), {}, "feature 1 has no position"),
        (geojson(crs={"properties": {"name": "our own"}}), {}, "metric='euclidean'"),
        (workbook(a=[HEADER, *ROWS], b=[HEADER, *ROWS]), {}, "sheet='a'"),
    ],
    ids=lambda value: "" if isinstance(value, bytes | dict) else value[:20],
)
def test_faults_name_the_place_and_the_mend(read, content, options, message):
    with pytest.raises(ff.InputError, match=message):
        read(content, **options)


def test_a_sheet_by_name(read):
    assert len(read(workbook(a=[HEADER, *ROWS], b=[HEADER, *ROWS[:2]]), sheet="b")) == 2


def test_missing_file_and_folder(tmp_path):
    for path in (tmp_path / "none.csv", tmp_path):
        with pytest.raises(ff.InputError, match=f"{path.name}: cannot read"):
            ff.read_sites(path)


TYPED = {
    "records": lambda rows: json.dumps([dict(zip(rows[0], r, strict=True)) for r in rows[1:]]),
    "arrays": json.dumps,
    "xlsx": lambda rows: workbook(sites=rows),
}


@pytest.mark.parametrize("way", TYPED)
@pytest.mark.parametrize("options", [{}, {"decimal": ","}])
def test_true_numbers_take_no_decimal_mark(read, way, options):
    rows = [["name", "x", "y", "w", "cost"]]
    rows += [[name, *[cell] * 4] for name, cell in (("a", 1.234), ("b", "2,5"), ("c", 0.5))]
    sites, expected = read(TYPED[way](rows), weights="w", **options), [1.234, 2.5, 0.5]
    assert sites.points.T.tolist() == [expected, expected]
    assert sites.attributes["cost"].tolist() == expected
    assert sites.matrix()[1, 2] == pytest.approx(8**0.5 * 2.5 * 0.5)


@pytest.mark.parametrize("way", TYPED)
def test_true_numbers_in_other_columns_and_in_links(read, way):
    sites = read(TYPED[way]([["x", "y"], [1.234, "2,5"], [3.456, "1,5"]]))
    assert sites.points.tolist() == [[1.234, 2.5], [3.456, 1.5]]
    pairs = [["origin", "destination", "km"], ["a", "b", 1.234], ["a", "c", "2,5"], ["b", "c", 3]]
    assert read(TYPED[way](pairs)).matrix()[0].tolist() == [0, 1.234, 2.5]


@pytest.mark.parametrize("way", TYPED)
def test_true_numbers_do_not_say_what_a_comma_means(read, way):
    with pytest.raises(ff.InputError, match=r"'1,234'.*decimal="):
        read(TYPED[way]([["x", "y"], [0.5, 0], ["1,234", 1]]))


def test_a_number_keeps_its_spelling_as_a_label(read):
    sites = read('[{"id": 1.10, "x": 0, "y": 0}, {"id": 1.1, "x": 3, "y": 4}]')
    assert [(label, type(label)) for label in sites.labels] == [("1.10", str), ("1.1", str)]
