"""``farflung network``."""

import json

import pytest

from farflung.cli import app
from farflung.cli.process import status_of


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "star.csv").write_text("from,to,km\nhub,far,6\nhub,=near,2\nhub,stub,1\n")
    (tmp_path / "ring.csv").write_text("from,to,km\na,b,1\nb,a,2\nb,c,1\nc,b,1\n")
    (tmp_path / "alpha.txt").write_text("1\nfar=2\n")
    return lambda line: (status_of(app, ["network", *line.split()]), *capsys.readouterr())


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ("star.csv -p 3", 4),
        ("star.csv -p 1 --alpha 1,far=2", 4),
        ("star.csv -p 1 --alpha @alpha.txt", 4),
        ("star.csv -p 3 --objective maxisum --distinct", 36),
        ("star.csv --objective anticover --separation 2 --clearance hub=3", 2),
        ("ring.csv -p 2 --no-directed", 2),
    ],
)
def test_values(run, line, value):
    status, out, _ = run(f"{line} --json")
    assert (status, json.loads(out)["value"]) == (0, pytest.approx(value))


def test_files(run, tmp_path):
    pytest.importorskip("matplotlib")
    status, out, _ = run("star.csv -p 3 -o a.csv -o a.json -o a.svg")
    assert (status, "2 from hub towards far" in out) == (0, True)
    rows = (tmp_path / "a.csv").read_text("utf-8-sig").splitlines()
    assert {"from,to,offset,node", "hub,far,2.0,", "hub,'=near,2.0,'=near"} < set(rows)
    assert json.loads((tmp_path / "a.json").read_text())["status"] == "optimal"
    assert "<svg" in (tmp_path / "a.svg").read_text()


@pytest.mark.parametrize(
    "question", ["-p 3", "-p 3 --objective maxisum", "--objective anticover --separation 2"]
)
def test_time_limit(run, question):
    status, out, _ = run(f"star.csv {question} --time-limit 0 -o a.csv --json")
    assert (status, json.loads(out)["stop_reason"]) == (1, "time_limit")
    status, out, _ = run(f"star.csv {question} --time-limit 600")
    assert (status, out.split(":")[0]) == (0, "optimal")


def test_no_room_is_exit_status_1(run):
    assert run("star.csv --objective anticover --separation 1 --clearance 9")[0] == 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("star.csv", "needs -p"),
        ("star.csv -p 2 --separation 1", "does not apply"),
        ("star.csv -p 2 --objective ting", "choose from"),
        ("star.csv -p 2 --alpha hub", "NODE=NUMBER"),
        ("star.csv -p 2 --alpha hob=1", "unknown node"),
        ("star.csv -p 2 --candidates hub", "farflung solve"),
        ("star.csv -p 2 -o star.csv", "input file"),
        ("star.csv -p 2 --alpha @alpha.txt -o alpha.txt", "input file"),
        ("star.csv -p 2 -o a.xlsx", "suffix"),
        ("star.csv -p 2 --time-limit -1", "at least 0"),
        ("ring.csv -p 2", "--no-directed"),
    ],
)
def test_bad_input(run, line, message):
    status, out, err = run(line)
    assert (status, out, message in err) == (2, "", True)
