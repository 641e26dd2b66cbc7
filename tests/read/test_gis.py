"""GIS files, their CRS, and what they must not make a reader do."""

import http.server
import io
import json
import os
import random
import sqlite3
import sys
import threading
import warnings
import zipfile
from contextlib import closing, suppress

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely

import farflung as ff
from farflung.core import memory
from farflung.read.existing import with_existing
from farflung.read.options import Options

pytestmark = pytest.mark.filterwarnings("error::farflung.ReadWarning")

NAMES = ("Åre", "Borås", "Cé")
DEGREES = [[60.5, 14.5], [60.5, 16.5], [61.5, 15.5]]
TOWNS = gpd.GeoDataFrame(
    {"name": NAMES, "zip": ["00501", "00502", "00503"], "cost": pd.array([1, None, 3], "Int64")},
    geometry=shapely.points(np.fliplr(DEGREES)),
    crs=4326,
)
UTM = TOWNS.to_crs(32633)
MARK = "<Placemark><name>{}</name><Point><coordinates>{},60</coordinates></Point></Placemark>"
MARKS = MARK.format("Åre", 1) + MARK.format("b", 2)


def kml(body, before=""):
    return f'{before}<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{body}</Document></kml>'


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(content := io.BytesIO(), "w", method) as archive:
        for name, part in members.items():
            archive.writestr(name, part)
    return content.getvalue()


@pytest.fixture
def save(tmp_path):
    def save(frame, name, **options):
        path = tmp_path / name
        if path.suffix == ".parquet":
            frame.to_parquet(path, **options)
        elif path.suffix == ".gpx":
            frame[["name", "geometry"]].to_file(path, driver="GPX")
        elif path.suffix in (".kml", ".kmz"):
            frame.to_file(path, driver="LIBKML")
        else:
            frame.to_file(path, **options)
        return path

    return save


def parts_of(path):
    return {part.name: part.read_bytes() for part in path.parent.glob(f"{path.stem}.*")}


def altered(path, script):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)
    return path


@pytest.mark.parametrize("suffix", ["shp", "shp.zip", "gpkg", "kml", "kmz", "gpx", "parquet"])
def test_each_format_gives_the_same_sites(save, suffix):
    sites = ff.read_sites(save(TOWNS, f"towns.{suffix}"))
    assert (sites.labels, sites.metric, sites.points.tolist()) == (NAMES, "haversine", DEGREES)
    if suffix != "gpx":
        assert sites.attributes["zip"].tolist() == TOWNS["zip"].tolist()
        assert sites.attributes["cost"].fillna(0).tolist() == [1, 0, 3]


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "geojson", "parquet"])
def test_projected_polygons_in_and_out(save, tmp_path, suffix):
    rings = UTM.set_geometry(UTM.buffer(20).difference(UTM.buffer(10)))
    path = save(rings, f"rings.{suffix}")
    plane = ff.read_sites(path)
    globe = ff.read_sites(path, metric="haversine")
    assert (plane.metric, plane.unit) == ("euclidean", "m")
    assert rings.contains(gpd.GeoSeries(shapely.points(plane.points), crs=UTM.crs)).all()
    assert "stands for a point inside it" in plane.source
    assert np.allclose(globe.points, DEGREES, rtol=0, atol=1e-3)
    ff.evaluate(ff.Problem(globe, 2), NAMES[1:]).write(tmp_path / "out.gpkg")
    saved = gpd.read_file(tmp_path / "out.gpkg")
    assert saved.crs == UTM.crs
    assert saved.area.tolist() == pytest.approx(rings.area[1:].tolist())


def test_a_distorting_projection_is_said_aloud(save):
    path = save(TOWNS.to_crs(3857), "towns.geojson")
    with pytest.warns(ff.ReadWarning, match=r"up to 109\.\d% longer.*metric='haversine'"):
        ff.read_sites(path)
    with pytest.warns(ff.ReadWarning, match="Pseudo-Mercator"):
        assert "longer" in ff.Sites.from_frame(TOWNS.to_crs(3857)).source
    assert "longer" in ff.read_sites(path, metric="euclidean").source
    assert np.allclose(ff.read_sites(path, metric="haversine").points, DEGREES)


def test_a_geocentric_crs_keeps_its_z():
    solid = TOWNS.set_geometry(TOWNS.force_3d()).to_crs(4978)
    expected = ff.Sites.from_frame(TOWNS).matrix()
    assert np.allclose(ff.Sites.from_frame(solid).matrix() / 1000, expected, rtol=0.005)
    assert np.allclose(ff.Sites.from_frame(solid, metric="haversine").points, DEGREES)
    with pytest.raises(ff.InputError, match="x, y and z"):
        ff.Sites.from_frame(solid.set_geometry(solid.force_2d()))


def test_shapes_do_not_tell_names_apart():
    twins = UTM.drop(columns="zip").assign(name="a")
    assert ff.Sites.from_frame(twins).labels == ("a #1", "a #2", "a #3")


def test_grads_from_paris_become_degrees_from_greenwich():
    assert np.allclose(ff.Sites.from_frame(TOWNS.to_crs(4807)).points, DEGREES)


@pytest.mark.parametrize("crs", [4326, 32632])
def test_a_second_file_is_brought_to_the_first_one_s_crs(save, crs):
    first = ff.read_sites(save(UTM, "first.gpkg"))
    second = save(TOWNS[:1].to_crs(crs), "second.gpkg")
    both, _ = with_existing(first, second, Options(layer="first"))
    assert np.allclose(both.points[3], both.points[0])


def test_a_demand_in_another_crs_is_refused():
    travel = ff.Travel(demand=ff.Sites.from_frame(TOWNS.to_crs(32632)))
    with pytest.raises(ff.InputError, match="another CRS"):
        ff.evaluate(ff.Problem(ff.Sites.from_frame(UTM), 2, -travel), NAMES[:2])


def test_wkt(read):
    text = "WKT,name\nPOINT (14.5 60.5),a\nPOINT Z (16.5 60.5 9),b\n"
    with pytest.warns(ff.ReadWarning, match="metric='haversine'"):
        assert read(text).matrix()[0, 1] == 2
    assert read(text, metric="haversine").points.tolist() == DEGREES[:2]
    assert read(text.replace("POINT", "SRID=4326;POINT")).points.tolist() == DEGREES[:2]
    frame = pd.read_csv(io.StringIO(text))
    assert ff.Sites.from_frame(frame, metric="haversine").points.tolist() == DEGREES[:2]
    with pytest.raises(ff.InputError, match=r"row 4, column 'WKT'.*not valid WKT"):
        read(text + "POINT (1,c\n")
    two = "wkt,door\nPOINT (0 0),POINT (0 0)\nPOINT (900 0),POINT (800 0)\n"
    with pytest.raises(ff.InputError, match=r"coords=\['wkt'\]"):
        read(two)
    assert read(two, coords=["door"]).matrix()[0, 1] == 800


def test_parquet_is_any_table(read):
    pairs = pd.DataFrame({"origin": [*"aab"], "destination": [*"bcc"], "km": [1.0, 2, 3]})
    assert read(pairs.to_parquet()).matrix()[2].tolist() == [2, 3, 0]
    assert read(pd.DataFrame(DEGREES, NAMES, ["lat", "lon"]).to_parquet()).labels == NAMES


def test_layers(save, read):
    save(TOWNS, "two.gpkg", layer="all")
    package = save(TOWNS[:2], "two.gpkg", layer="some").read_bytes()
    archive = zipped(parts_of(save(TOWNS, "all.shp")) | parts_of(save(TOWNS[:2], "some.shp")))
    for content in (package, archive, zipped({"in/two.gpkg": package})):
        assert len(read(content, layer="some")) == 2
        with pytest.raises(ff.InputError, match=r"layers .*'some'.*layer="):
            read(content)
        with pytest.raises(ff.InputError, match="unknown layer 'none'"):
            read(content, layer="none")
    with pytest.raises(ff.InputError, match="no layers"):
        read("x,y\n1,2\n3,4\n", layer="some")


def test_kml_folders(read):
    text = kml(f"<Folder><name>F</name>{MARKS}</Folder>{MARK.format('c', 3)}")
    assert read(text).attributes["folder"].fillna("").tolist() == ["F", "F", ""]
    assert read(text, layer="F").labels == ("Åre", "b")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "iso-8859-1"])
def test_xml_encodings(read, encoding):
    text = kml(MARKS, f'<?xml version="1.0" encoding="{encoding}"?>')
    assert read(text.encode(encoding)).labels == ("Åre", "b")


def test_a_gpx_route_gives_its_points(read):
    text = '<gpx version="1.0"><rte><rtept lat="1" lon="2"/><rtept lat="3" lon="4"/></rte></gpx>'
    assert read(text).points.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("wrong", ["x", "10,5", ""])
def test_a_wrong_number_in_xml_is_not_taken_for_zero(read, wrong):
    with pytest.raises(ff.InputError, match="placemark 3 has the position"):
        read(kml(MARKS + MARK.format("c", wrong.replace(",", ",5,"))))
    with pytest.raises(ff.InputError, match=f"point 2 has the lat '{wrong}'"):
        read(f'<gpx><wpt lat="1" lon="2"/><wpt lat="{wrong}" lon="2"/></gpx>')


def test_a_placemark_with_no_coordinates(read):
    text = kml(MARKS + "<Placemark><Point><coordinates/></Point></Placemark>")
    with pytest.raises(ff.InputError, match="feature 3 has no position"):
        read(text)
    assert len(read(text, skip_missing=True)) == 2
    unnamed = "WKT,cost\nPOINT (0 0),1\nNA,1\nPOINT (900 0),1\n"
    assert read(unnamed, skip_missing=True).labels == (0, 2)


def test_deeply_nested_shapes_are_refused(save, read):
    table = pq.read_table(save(UTM.set_geometry(UTM.buffer(9, 99)), "round.parquet"))
    nested = b"\1\7\0\0\0\1\0\0\0" * 100_000 + shapely.Point(1, 2).wkb
    deep = table.set_column(3, "geometry", pa.array([nested] * 3))
    pq.write_table(table, sound := io.BytesIO())
    pq.write_table(deep, content := io.BytesIO())
    assert read(sound.getvalue()).labels == NAMES
    with pytest.raises(ff.InputError, match="not readable Parquet"):
        read(content.getvalue())
    with pytest.raises(ff.InputError, match="not valid WKT"):
        ff.Sites.from_frame(pd.DataFrame({"wkt": ["POINT (1 2)", "MULTISURFACE (" * 100_000]}))


def test_features_with_no_place(save):
    shapes = [TOWNS.geometry[0], shapely.LineString([(0, 0), (1, 1)]), None, TOWNS.geometry[1]]
    path = save(gpd.GeoDataFrame({"name": [*"abcd"]}, geometry=shapes, crs=4326), "mixed.gpkg")
    with pytest.raises(ff.InputError, match=r"feature 2 is a LineString \(1 more.*skip_missing"):
        ff.read_sites(path)
    sites = ff.read_sites(path, skip_missing=True)
    assert "skipped 2 of 4 features" in sites.source
    assert ff.evaluate(ff.Problem(sites, 2), [*"ad"]).to_geodataframe().geometry["d"] == shapes[3]


def test_a_shapefile_s_missing_parts(save):
    path = save(TOWNS, "towns.shp")
    path.with_suffix(".cpg").unlink()
    path.with_suffix(".prj").unlink()
    with pytest.warns(ff.ReadWarning, match="no CRS"):
        assert ff.read_sites(path).labels == NAMES
    path.with_suffix(".dbf").write_bytes(path.with_suffix(".dbf").read_bytes()[:-150])
    with pytest.raises(ff.InputError, match=r"shapefile|\.dbf"):
        ff.read_sites(path, metric="haversine")
    path.with_suffix(".shx").unlink()
    with pytest.raises(ff.InputError, match=r"\.shx file is missing"):
        ff.read_sites(path)


def test_without_the_extra(save, monkeypatch):
    paths = [save(UTM, f"towns.{suffix}") for suffix in ("geojson", "gpkg", "parquet")]
    for name in ("pyogrio", "shapely", "pyproj", "pyarrow"):
        monkeypatch.setitem(sys.modules, name, None)
    for path in paths:
        with pytest.raises(ff.InputError, match=r"pip install 'farflung\[geo\]'"):
            ff.read_sites(path)
    assert ff.read_sites(paths[0], metric="euclidean").labels == NAMES


def test_what_unpacks_to_too_much_is_refused(save, read, monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 2**27)
    blanks = b" " * 10_000_000
    repeated = pa.DictionaryArray.from_arrays(np.zeros(100_000, np.int8), ["x" * 500])
    pq.write_table(pa.table({"text": repeated}), parquet := io.BytesIO(), store_schema=False)
    many = pd.DataFrame({"x": np.zeros(1_000_000, np.int8)}).to_parquet()
    package = altered(
        save(TOWNS, "t.gpkg"),
        f"""DROP TABLE t; CREATE TABLE t (fid INTEGER PRIMARY KEY, geom POINT);
        WITH n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n LIMIT 999)
        INSERT INTO t SELECT i, 0 FROM n;
        ALTER TABLE t ADD COLUMN text DEFAULT '{"x" * 20_000}'""",
    )
    archives = [zipped({f"a.{suffix}": blanks}) for suffix in ("shp", "kml", "gpx", "gpkg")]
    for content in (*archives, parquet.getvalue(), many, package.read_bytes()):
        assert len(content) < 200_000
        with pytest.raises(ff.InputError, match="unpacking it needs about"):
            read(content)


def test_other_ways_to_multiply_are_refused(save, read):
    parts = parts_of(save(TOWNS, "t.shp"))
    repeating = parts | {"t.shx": parts["t.shx"] + parts["t.shx"][100:] * 99}
    computed = "ALTER TABLE t ADD COLUMN big AS (zeroblob(1000))"
    endless = """ALTER TABLE v RENAME TO old; CREATE VIEW v AS
        WITH n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n) SELECT i AS fid, geom FROM n, old"""
    for content, message in (
        (kml(MARKS, '<!DOCTYPE kml [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]>'), "XML entities"),
        (kml("<Folder>" * 999 + "</Folder>" * 999), "nested"),
        (zipped({"doc.kml": kml(MARKS)}, zipfile.ZIP_BZIP2), "not packed by deflate"),
        (zipped(repeating), "lists more than"),
        (altered(save(TOWNS, "t.gpkg"), computed).read_bytes(), "is computed"),
        (altered(save(TOWNS, "v.gpkg"), endless).read_bytes(), "is a view"),
    ):
        with pytest.raises(ff.InputError, match=message):
            read(content)


@pytest.fixture
def address():
    """A server on this machine, which must be asked for nothing."""
    asked = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def log_message(self, *_):
            asked.append(self.requestline)

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield f"http://127.0.0.1:{server.server_port}/other"
        server.shutdown()
    assert asked == []


def test_no_reference_is_followed(save, read, address):
    other = save(TOWNS, "other.kml")
    for target in (address, other):
        link = f"<NetworkLink><Link><href>{target}</href></Link></NetworkLink>"
        styled = MARKS.replace("<Point>", f"<styleUrl>{target}#s</styleUrl><Point>")
        for content in (kml(link + styled), zipped({"doc.kml": kml(link + styled)})):
            with pytest.warns(ff.ReadWarning, match="not followed"):
                assert len(read(content)) == 2
        source = f"<SrcDataSource>{target}</SrcDataSource>"
        vrt = (
            f'<OGRVRTDataSource><OGRVRTLayer name="other">{source}</OGRVRTLayer></OGRVRTDataSource>'
        )
        assert len(read(kml(vrt + MARKS, f'<!DOCTYPE kml SYSTEM "{target}"><!--{vrt}-->'))) == 2
        linked = json.loads(TOWNS.to_json())
        linked["crs"] = {"type": "link", "properties": {"href": str(target), "type": "proj4"}}
        grid = f'GEOGCS["a",DATUM["b",EXTENSION["PROJ4_GRIDS","{target}"]]]'
        for content in (
            vrt,
            *(
                zipped({f"a.{suffix}": vrt, "a.shx": ""})
                for suffix in ("shp", "kml", "gpx", "gpkg")
            ),
            kml(MARK.format("&e;", 1), f'<!DOCTYPE kml [<!ENTITY e SYSTEM "{target}">]>'),
            json.dumps(linked),
            zipped(parts_of(save(TOWNS, "t.shp")) | {"t.prj": grid}),
        ):
            with pytest.raises(ff.InputError):
                read(content)


def test_tables_in_other_files_are_not_opened(save, read):
    other = save(TOWNS, "other.shp")
    virtual = f"""DROP TABLE t; PRAGMA writable_schema = ON; INSERT INTO sqlite_master VALUES
        ('table', 't', 't', 0, 'CREATE VIRTUAL TABLE t USING VirtualOGR("{other}")')"""
    with pytest.raises(ff.InputError, match="a view or a link"):
        ff.read_sites(altered(save(TOWNS, "t.gpkg"), virtual))
    footer = pq.read_metadata(save(TOWNS, "other.parquet"))
    footer.set_file_path("other.parquet")
    footer.write_metadata_file(summary := io.BytesIO())
    with pytest.raises(ff.InputError, match="in other files"):
        read(summary.getvalue())


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "kml", "gpx", "parquet", "geojson"])
def test_damage_gives_sites_or_an_input_error(save, read, suffix):
    frame = TOWNS if suffix in ("kml", "gpx") else UTM.set_geometry(UTM.buffer(9, 1))
    parts = parts_of(save(frame, f"t.{suffix}"))
    rng = random.Random(0)
    for _ in range(int(os.environ.get("FARFLUNG_FUZZ", 150)) // 30):
        name = rng.choice(sorted(parts))
        content = bytearray(parts[name])
        filled = np.flatnonzero(content)
        for _ in range(rng.randint(1, 3)):
            content[rng.choice(filled)] = rng.choice([rng.randrange(256), rng.choice(content)])
        with suppress(ff.InputError), warnings.catch_warnings(action="ignore"):
            sites = read(zipped(parts | {name: content}) if suffix == "shp" else bytes(content))
            assert np.isfinite(sites.points).all()


def test_shapes_without_columns_are_no_matrix(read):
    area = {"type": "Polygon", "coordinates": [[[0.5, 0], [0, 9.5], [9, 9], [0.5, 0]]]}
    content = json.dumps([{"type": "Feature", "geometry": area}] * 2)
    assert len(read(content)) == 2
    with pytest.raises(ff.InputError, match="2 rows and 0 columns"):
        read(content, format="matrix")
