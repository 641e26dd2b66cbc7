"""Any file gives sites or an InputError. Set FARFLUNG_FUZZ to the number of rounds to try."""

import gzip
import io
import os
import random
import re
import subprocess
import sys
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import farflung as ff
from farflung.read.selection import read_selection

ROUNDS = int(os.environ.get("FARFLUNG_FUZZ", 100))
TWO = ff.Sites.from_points([0, 1], labels=["a", "b"])
EXPLICIT = "EDGE_WEIGHT_TYPE: EXPLICIT\nEDGE_WEIGHT_FORMAT: UPPER_ROW\nEDGE_WEIGHT_SECTION\n1 2 3\n"
PLANAR = "EDGE_WEIGHT_TYPE: EUC_2D\nNODE_COORD_SECTION\n1 0 0\n2 3 4\n3 1 1\nEOF\n"
POINT = (
    '{"type":"Feature","id":1,"properties":{"a":2},"geometry":{"type":"Point","coordinates":[1,2]}}'
)
SAMPLES = [
    'name,lat,lon,cost\na,1.5,2,3\n"b,c",4,5.5,6\na,7,8,\n',
    "Title\n\nid;x;y\n1;1,5;2\n2;1.000,5;4\n",
    "0 1\n2 3\n4 5\n",
    ",a,b,c\na,0,1,2\nb,1,0,3\nc,2,3,0\n",
    "0,1,2\n1,0,3\n2,3,0\n",
    "from,to,km\na,b,1\nb,c,2\na,c,3\n",
    "u\tv\tlength\n1\t2\t1\n2\t3\t2\n",
    "<NUMBER OF LINKS> 2\n~\ttail\thead\tc\tlength\t;\n\t1\t2\t0\t1\t;\n\t2\t1\t0\t2\t;\n",
    '[{"name":"a","x":1,"y":2},{"name":"b","x":3,"y":{"z":4}}]',
    '{"x":[1,2],"y":[3,4]}',
    '{"columns":["x","y"],"data":[[1,2],[3,4]]}',
    f'{{"type":"FeatureCollection","features":[{POINT},{POINT}]}}',
    '{"format":"farflung-result","format_version":1,"selected":[0,"a",[1,2]]}',
    f"DIMENSION: 3\n{PLANAR}",
    f"DIMENSION: 3\n{EXPLICIT}",
    "3 2\n0 1 1\n0 2 2\n1 2 3\n",
    "3\n2\n0 1 1\n1 2 2\n2 3 3\n",
    "3 2 2\n1 2 1\n2 3 2\n",
    'name\tat\n"a\t1.5,2.5\nb"\t3.5,-104.5\nc\t5.5,6.5\n',
    '"lat" "lon"\n"1" "60 30 N" 2\n"2" 3 4\n',
    "ID,NAME,1,2,3\n1,a,0,1,2\n2,b,1,0,3\n3,c,2,3,0\n",
    "X1,X2,value\n1,1,0\n1,2,1\n1,3,2\n2,2,0\n2,3,3\n3,3,0\n",
    "3\na\nb 1\nc 2\n 3\n",
    "a,1,b,1.2345,-100.1234\nc,2,d,2.2345,-99.1234\n",
    "km,site,who,people\n1,a,p,5\n2,b,p,5\n3,a,q,6\n4,b,q,6\n",
    '{"durations":[[0,1],[2,0]],"sources":[{"name":"a","location":[1,2]},{"name":"b"}]}',
    '<graphml xmlns="http://graphml.graphdrawing.org/xmlns"><key id="d" for="edge" '
    'attr.name="length" attr.type="double"/><graph edgedefault="undirected"><node id="a"/>'
    '<node id="b"/><edge source="a" target="b"><data key="d">1</data></edge></graph></graphml>',
    '{"geometryType":"a","spatialReference":{"wkid":3857},"features":[{"attributes":{"a":1},'
    '"geometry":{"x":1,"y":2}},{"geometry":{"rings":[[[0,0],[0,9],[9,9],[0,0]]]}}]}',
    '{"d":{"elements":[{"lat":1,"lon":2},{"type":"way","center":{"lat":3,"lon":4}}]}}',
    '{"sources_to_targets":[[{"time":0},{"time":1}],[{"time":null},{"time":0}]]}',
    '{"origin_addresses":["a","b"],"rows":[{"elements":[{},{"distance":{"value":1}}]},'
    '{"elements":[{"distance":{"value":2}},{}]}]}',
    "POINT (1 2)\nPOLYGON ((0 0,0 9,9 9,0 0))\n",
    'name,,at\n,km,\na,1,"b (1.5, 2.5)"\nc,2,"d (3.5, 4.5)"\n',
    "3\nPop 1      1 -1\nPop 2      3\nPop 3\n",
    "type=table\nn=1\nm=2\np=1\nclients={u}\nfacilities={a,b}\ntable={{1,2}}\n",
    "who,people,a,b\np,1,2,\nq,3,4,5\nTotal,4,6,5\n",
]
PIECES = [
    *",;|\t\n\r \"'#[]{}:.-\0é²٣",
    *("", "0", "1", "-1", "0.5", "1,000", "1e308", "-1e308", "1e999", "nan", "null", "true"),
    *("[]", "{}", '""', '"\\ud800"', "1000000000", "9" * 30, "9" * 5000, "lat", "x", "EOF"),
    *("sep=\n", 'sep="\n', "[" * 2000),
]
OPTIONS = [
    *({"format": f} for f in ("points", "matrix", "pairs", "edges")),
    *({"format": f} for f in ("tsplib", "mdplib", "geo", "pmed", "cdp", "gdp", "opm")),
    *({"metric": m} for m in ("haversine", "mahalanobis", "seuclidean")),
    *({name: flag} for name in ("header", "directed") for flag in (True, False)),
    *({"coords": [1, 2]}, {"columns": [1, 2, 3]}, {"label": 1}, {"weights": 3}),
    *({"coords": "numeric"}, {"skip_missing": True}, {"metric": "minkowski:3"}),
    *({"decimal": ","}, {"encoding": "utf-16"}, {"candidates": [1, 2]}, {"missing": 9}),
]


def mutated(text, rng):
    parts = re.findall(r"\w+|\W", text)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(parts) + 1)
        new = rng.choice([[rng.choice(PIECES)], [], rng.sample(parts, min(2, len(parts)))])
        parts[at : at + rng.choice([0, 1, 1, 1, 4, len(parts)])] = new
    return "".join(parts)


def damaged(content, rng):
    at = rng.randrange(len(content) + 1)
    return content[:at] + rng.randbytes(rng.randint(0, 3)) + content[at + rng.randint(0, 3) :]


def gives_sites(read, content, **options):
    try:
        sites = read(content, **options)
    except ff.InputError:
        return False
    assert len(set(sites.labels)) == len(sites) >= 2
    assert np.isfinite(sites.matrix() if sites.points is None else sites.points).all()
    return True


@pytest.mark.filterwarnings("error", "ignore::farflung.ReadWarning")
@pytest.mark.parametrize("sample", range(len(SAMPLES)))
def test_mutated_text(read, tmp_path, sample):
    rng = random.Random(sample)
    for _ in range(ROUNDS):
        content = mutated(SAMPLES[sample], rng).encode()
        if rng.random() < 0.1:
            content = damaged(rng.choice([content, gzip.compress(content, mtime=0)]), rng)
        gives_sites(read, content, **(rng.choice(OPTIONS) if rng.random() < 0.4 else {}))
        with suppress(ff.InputError):
            assert isinstance(read_selection(tmp_path / "data"), tuple)
        with suppress(ff.InputError):
            assert np.isfinite(ff.read_demand(tmp_path / "data", TWO)[["a", "b"]]).all(axis=None)


@pytest.mark.filterwarnings("error", "ignore::farflung.ReadWarning")
def test_mutated_arrays_and_archives(read):
    rng = random.Random(0)
    np.save(array := io.BytesIO(), [[0, 1.5, 2], [1.5, 0, 3], [2, 3, 0]])
    with zipfile.ZipFile(archive := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as packing:
        packing.writestr("sites.csv", SAMPLES[0])
    for content in (array.getvalue(), archive.getvalue()):
        assert gives_sites(read, content)
        for _ in range(ROUNDS):
            gives_sites(read, damaged(content, rng), **rng.choice([{}, rng.choice(OPTIONS)]))
            gives_sites(read, mutated(content.decode("latin-1"), rng).encode("latin-1", "ignore"))


def test_mutated_workbooks(read):
    book, saved, rng = openpyxl.Workbook(), io.BytesIO(), random.Random(0)
    for row in (["name", "x", "y"], ["a", 1, 2], ["b", 3.5, 4]):
        book.active.append(row)
    book.save(saved)
    assert gives_sites(read, saved.getvalue())
    binary = Path(__file__).with_name("towns.xls").read_bytes()
    for _ in range(ROUNDS // 5):
        at = rng.choice(np.flatnonzero(list(binary)))
        gives_sites(read, binary[:at] + rng.randbytes(1) + binary[at + 1 :])
        gives_sites(read, damaged(saved.getvalue(), rng))
        with zipfile.ZipFile(saved) as old, zipfile.ZipFile(content := io.BytesIO(), "w") as new:
            for name in old.namelist():
                part = old.read(name).decode()
                new.writestr(name, mutated(part, rng) if "sheet1" in name else part)
        gives_sites(read, content.getvalue())


CAPPED = """
import resource, sys
import farflung as ff

read = ff.read_sites
pages = int(open("/proc/self/statm").read().split()[0])
resource.setrlimit(resource.RLIMIT_AS, (pages * resource.getpagesize() + 2**29,) * 2)
for path in sys.argv[1:]:
    try:
        read(path)
    except ff.InputError as error:
        print(error)
"""


@pytest.mark.skipif(not Path("/proc/self/statm").exists(), reason="needs Linux's memory cap")
def test_huge_claims_are_refused_under_a_memory_cap(tmp_path):
    claims = [
        f"DIMENSION: 1000000000\n{PLANAR}",
        f"DIMENSION: 1000000000\n{EXPLICIT}",
        "1000000000 5\n0 1 1\n",
        "1000000000\n2\n0 1 1\n",
        "4\n1000000000\n0 1 1\n",
        "1000000000 1000000000 5\n1 2 1\n",
        "1000000000 1 5\n1 2 1\n",
    ]
    paths = [tmp_path / f"{at}.txt" for at in range(len(claims))]
    for path, claim in zip(paths, claims, strict=True):
        path.write_text(claim)
    done = subprocess.run(
        [sys.executable, "-c", CAPPED, *paths], capture_output=True, text=True, check=True
    )
    # Naming the claim shows that it was refused as such, and not after an allocation failed.
    assert ["1,000,000,000" in line for line in done.stdout.splitlines()] == [True] * len(claims)
