"""Nothing is dropped or changed without a word, and a hint is known to work."""

import ast
import json
import re

import pandas as pd
import pytest

import farflung as ff
from farflung.cli import app
from farflung.cli.process import status_of

pytestmark = pytest.mark.filterwarnings("error")

SQUARE = [[0, 3, 4, 2], [3, 0, 5, 6], [4, 5, 0, 7], [2, 6, 7, 0]]
TRIPS = "from,to,time\na,a,0\na,b,8\nb,a,8\nb,b,0\nb,c,9\nc,b,9\nc,c,0\n"
TWO = ff.Sites.from_points([0, 5], labels=["a", "b"])


@pytest.fixture
def demand(tmp_path):
    def demand(content, **options):
        (tmp_path / "demand.csv").write_text(content)
        return ff.read_demand(tmp_path / "demand.csv", TWO, **options)

    return demand


@pytest.mark.parametrize("header", [",A,B,C,D\n", "km,A,B,C,D\n", ""])
@pytest.mark.parametrize("blank", ["", "-", "NA", "Inf"])
def test_a_diagonal_without_numbers_loses_no_site(read, header, blank):
    rows = (
        [name, *(str(d or blank) for d in row)] for name, row in zip("ABCD", SQUARE, strict=True)
    )
    sites = read(header + "\n".join(map(",".join, rows)))
    assert (sites.labels, sites.matrix().tolist()) == (tuple("ABCD"), SQUARE)


@pytest.mark.parametrize(
    ("header", "row"),
    [("km,A,B,C,D", "{0},{1}"), ("A,B,C,D,km", "{1},{0}"), (",A,B,C,D,sum", "{0},{1},9")],
)
def test_a_header_that_repeats_a_column_heads_a_matrix(read, header, row):
    cells = (",".join(str(d or "#DIV/0!") for d in line) for line in SQUARE)
    sites = read("\n".join([header, *map(row.format, "ABCD", cells)]))
    assert (sites.labels, sites.matrix().tolist()) == (tuple("ABCD"), SQUARE)


def test_a_demand_in_capitals_with_its_names_last(demand):
    assert demand("B,A,WHO\n9,3,P\n2,4,Q\n")["a"].to_dict() == {"P": 3, "Q": 4}


def test_a_row_of_data_is_no_header(read):
    assert read("h,i,1\ni,j,2\nj,k,3\n", format="edges").matrix()[0].tolist() == [0, 1, 3, 6]
    with pytest.raises(ff.InputError, match="row 1, column '2' holds 'NA'"):
        read("A,NA,NA\nB,1,2\nC,3,4\nD,5,7\n", header=False)


def test_a_title_names_no_column(read):
    content = 'Two of ours\n"lat" "lon"\n"1" 60 10\n"2" 61 11\n'
    assert read(content).points.tolist() == [[60, 10], [61, 11]]
    with pytest.raises(ff.InputError, match="row 2, column 'x' is empty"):
        read("id,name,x,y\n,Unplaced,,\n1,a,1,2\n2,b,3,4\n")


def test_data_above_the_header_gets_a_warning(read):
    with pytest.warns(ff.ReadWarning, match="row 1 looks like data"):
        read("A,1,NA\nname,x,y\nB,1,2\nC,3,4\n")


def test_a_path_replaces_no_listed_distance_silently(read):
    roads = "from,to,length\na,b,1\nb,c,1\na,c,5\nc,d,1\n"
    with pytest.warns(ff.ReadWarning, match=r"replace listed distances \(1\), as from 'a' to 'c'"):
        read(roads)
    assert "replace listed distances" in read(roads, format="edges").source
    assert read(roads, missing=9).matrix()[0].tolist() == [0, 1, 5, 9]


@pytest.mark.parametrize("header", ["from,to,time", "u,v,length"])
def test_rows_from_each_place_to_itself_are_no_roads(read, header):
    with pytest.raises(
        ff.InputError, match=r"from 'a' to 'c'.*missing=NUMBER for every such pair$"
    ):
        read(TRIPS.replace("from,to,time", header))


@pytest.mark.parametrize(
    "content",
    [
        TRIPS,
        TRIPS + "a,c,NA\nc,a,inf\n",
        "from,to,time\na,b,8\nb,c,9\n",
        ",a,b,c\na,0,8,\nb,8,0,9\nc,-,9,0\n",
        ",a,b,c\na,,8,\nb,,,9\nc,,,\n",
        json.dumps({"durations": [[0, 8, None], [8, 0, 9], [None, 9, 0]]}),
    ],
)
def test_missing_stands_for_the_pairs_without_a_distance(read, content):
    sites = read(content, missing=60)
    assert sites.matrix().tolist() == [[0, 8, 60], [8, 0, 9], [60, 9, 0]]
    assert "missing distances (2) count as 60" in sites.source


def test_missing_hides_no_fault(read):
    with pytest.raises(ff.InputError, match="row 3, column 'time' holds '8 min'"):
        read(TRIPS.replace("a,b,8", "a,b,8 min"), missing=60)
    with pytest.raises(ff.InputError, match="missing must be"):
        read(TRIPS, missing=float("inf"))
    with pytest.raises(ff.InputError, match="missing does not apply to the points"):
        read("x,y\n1,2\n3,4\n", missing=60)


@pytest.mark.parametrize("content", ["who,a,b\nP,3,\nQ,4,2\n", "from,to,km\nP,a,3\nQ,a,4\nQ,b,2\n"])
def test_missing_in_a_demand(demand, tmp_path, capsys, content):
    assert demand(content, missing=60)[["a", "b"]].to_numpy().tolist() == [[3, 60], [4, 2]]
    (tmp_path / "sites.csv").write_text("name,x,y\na,0,0\nb,3,4\n")
    command = ["evaluate", f"{tmp_path}/sites.csv", "--select", "b", "--objective", "-travel"]
    command += ["--demand", f"{tmp_path}/demand.csv", "--json"]
    assert status_of(app, command) == 2
    assert "--missing NUMBER" in capsys.readouterr().err
    assert status_of(app, [*command, "--missing", "60"]) == 0
    assert json.loads(capsys.readouterr().out)["value"] == -62


@pytest.mark.parametrize(
    "content",
    [
        "who,people,a,b\nP,10,3,9\nQ,5,4,2\nTotal,15,7,11\n",
        "who,people,a,b\nTOTAL,15,,\nP,10,3,9\nQ,5,4,2\n",
        "who,site,km\nP,a,3\nP,b,9\nQ,a,4\nQ,b,2\nGrand total,,18\n",
    ],
)
def test_totals_are_no_demand_point(demand, content):
    with pytest.warns(ff.ReadWarning, match="sums up the others"):
        assert demand(content).index.tolist() == ["P", "Q"]


def test_a_place_may_be_called_sum(demand):
    assert len(demand("who,a,b\nP,3,9\nQ,4,2\nSum,1,1\n")) == 3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,lat,lon\nA,48.1,11.5\nB,0,0\nC,50.1,8.7\n", "'B' lies at 0, 0"),
        ("x,y\n500100,6200000\n510000,6210000\n0,0\n", "2 lies at 0, 0"),
        (",A,B,C\nA,0,9e6,2147483647\nB,9e6,0,7\nC,2147483647,7,0\n", "2147483647 looks like"),
        ("from,to,km\na,b,900\na,c,9999\nb,c,700\n", "9999 looks like"),
        ("3\nA\nB  0.5\nC -1.0 0.25\n", "-1 looks like a placeholder"),
    ],
)
def test_placeholders_get_a_warning(read, content, message):
    with pytest.warns(ff.ReadWarning, match=message):
        assert re.search(message, read(content).source)


def test_placeholders_in_a_frame_and_a_demand(demand):
    with pytest.warns(ff.ReadWarning, match="lies at 0, 0"):
        ff.Sites.from_frame(pd.DataFrame({"lat": [48.1, 0, 50.1], "lon": [11.5, 0, 8.7]}))
    with pytest.warns(ff.ReadWarning, match="-1 looks like"):
        demand("who,a,b\nP,3,-1\nQ,4,2\n")


@pytest.mark.parametrize(
    "content",
    ["x,y\n0,0\n30,40\n90,5\n", ",a,b,c\na,0,-1,-2\nb,-1,0,3\nc,-2,3,0\n", "from,to,km\na,b,999\n"],
)
def test_ordinary_values_are_no_placeholders(read, content):
    read(content)


def test_groups_that_differ_in_case_or_spacing_get_a_warning():
    sites = ff.Sites.from_points([0, 1, 5], attributes={"area": ["Far East", "far  east", "West"]})
    with pytest.warns(ff.ReadWarning, match="'Far East' and 'far  east'"):
        ff.evaluate(ff.Problem(sites, 2, constraints=[ff.Quota("area", at_most=1)]), [0, 2])


COSTS = "origin_id,destination_id,entry_cost,network_cost,total_cost\n" + "".join(
    f"{a},{b},{a},{SQUARE[a][b]},{SQUARE[a][b] + a}\n" for a in range(4) for b in range(4)
)
ENDS = ["origin_id", "destination_id"]


@pytest.mark.parametrize(
    ("content", "hints"),
    [
        (COSTS, [{"columns": [*ENDS, "total_cost"]}, {"columns": [*ENDS, "network_cost"]}]),
        (TRIPS.replace("b,a,8", "b,a,7") + "a,c,9\n", []),  # its two ways differ
        (TRIPS + "a,c,9\n", [{"directed": False}]),
        ("from,to,km\na,b,1\nb,c,1\n", [{"format": "edges"}]),
        ("origin,dest,km\na,b,1\nc,d,1\n", []),  # as roads it is disconnected
        ("name,staff,trucks\nA,30,2\nB,41,3\nC,25,1\n", []),
        (
            "name,e,n,staff\nA,512000,181000,2\nB,513000,182000,3\n",
            [{"coords": ["e", "n"]}, {"coords": "numeric"}],
        ),
        ("x,y\n1,2\n3,4\nNA,NA\n", [{"skip_missing": True}]),
        ("x,y\n1,2\n3,4\nNA,NA\nfar,1\n", []),
        ("x,y\n1,2\n3,4\nNA,NA\nNA,NA\nNA,NA\n", []),  # it would drop most
        ("lat,lon,x,y\n991,2,3,4\n5,6,7,8\n", [{"coords": ["x", "y"]}]),
        ("lat,lon\n991,2\n995,6\n", [{"metric": "euclidean"}]),
        ("lat,lon\n991,2\n995,far\n", []),
        ("x;y\n1.000;0\n1.005;0\n", [{"decimal": "."}, {"decimal": ","}]),
        ("x;y\n1.000;0\n1.005;far\n", []),
        ("name,x,y\nЯлта,0,0\nТверь,3,4\n".encode("cp1251"), [{"encoding": "cp1251"}]),
        ("name,x,y\nЯлта,0,0\nТверь,3,far\n".encode("cp1251"), []),
        (
            "u,v,km,time\na,b,1,2\nb,a,1,2\nb,c,3,x\n",
            [{"columns": ["u", "v", "km"], "directed": False}],
        ),
    ],
)
def test_only_hints_that_work_are_shown(read, content, hints):
    with pytest.raises(ff.InputError) as caught:
        read(content)
    offered = filter(None, str(caught.value).partition("; try ")[2].split(", or "))
    settings = (re.findall(r"(\w+)=(\[.*?\]|\S+)", hint) for hint in offered)
    assert [{name: ast.literal_eval(value) for name, value in each} for each in settings] == hints
    for hint in hints:
        read(content, **hint)


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        ('name,at\na,"60.5, 10.5"\nb,"61.5, 11.5"\n', "coords=['at.2', 'at.1']"),
        ("from,to,length\na,b,1\nb,c,1\na,c,5\nc,d,1\n", "missing=NUMBER"),
        ("from,to,length\na,b,1\nb,c,1\na,c,5\na,c,6\nc,d,1\n", ""),  # no trip has two lengths
    ],
)
def test_a_warning_suggests_only_what_works(read, content, advice):
    with pytest.warns(ff.ReadWarning) as caught:
        sites = read(content)
    (message,) = (str(warning.message) for warning in caught)
    offered = message.partition("; try ")[2]
    assert offered.startswith(advice)
    assert bool(offered) == bool(advice)
    assert str(sites.source).count(message) == 1


def test_hints_are_tried_on_a_demand(tmp_path):
    sites = ff.Sites.from_points([0, 1], labels=["Омск", "Тверь"])
    (path := tmp_path / "demand.csv").write_text("who,Омск,Тверь\np,1,2\nq,3,4\n", "cp1251")
    with pytest.raises(ff.InputError, match=r"try encoding='cp1251' if it is Cyrillic$"):
        ff.read_demand(path, sites)
