"""``solve``, ``evaluate`` and ``export``, run in this process."""

import errno
import json
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from itertools import combinations
from pathlib import Path

import pytest

import farflung as ff
from farflung.cli import app
from farflung.cli.process import status_of

TABLE = """name,x,y,zone,Cost
a,0,0,1,5
b,10,1,1,1
"c, d",3,9,2,2
e,11,8,2,9
f,5,4,3,1
007,20,5,3,7
g,1,4,1,3
"""
SOLVE = "solve", "in.csv", "-p", "3"


@pytest.fixture
def farflung(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("in.csv").write_text(TABLE)

    def run(*arguments):
        status = status_of(app, arguments)
        out, err = capsys.readouterr()
        return status, out, [line for line in err.splitlines() if "compiling" not in line]

    return run


@pytest.fixture
def no_solve(monkeypatch):
    monkeypatch.setattr(ff, "solve", lambda *_, **__: pytest.fail("solved"), raising=False)


def disk_full(*_):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.mark.parametrize(
    ("arguments", "rules"),
    [
        ([], {}),
        (["--objective", "maxsum", "--min-separation", "10"], {"min_separation": 10}),
        (["--required", "f,g"], {"required": ["f", "g"]}),
        (["--forbidden", "c, d", "--forbidden", "007"], {"forbidden": ["c, d", "007"]}),
        (["--existing", "e", "--existing-separation", "8"],
         {"existing": ["e"], "existing_separation": 8}),
        (["--quota", "zone=1"], {"constraints": [ff.Quota("zone", at_least=1, at_most=1)]}),
        (["--quota", "zone:1>=3"], {"constraints": [ff.Quota("zone", at_least={1: 3})]}),
        (["--budget", "cost <= 6"], {"constraints": [ff.Budget("Cost", at_most=6)]}),
        (["--linear", "2*f,g>=3"], {"constraints": [ff.Linear({"f": 2, "g": 1}, at_least=3)]}),
        (["--coverage", "7.2"], {"constraints": [ff.Coverage(7.2)]}),
        (["--formulation", "textbook", "--start", "none", "--highs-option", "presolve=off"], {}),
    ],
)  # fmt: skip
def test_options_state_the_same_problem_as_python(farflung, arguments, rules):
    status, out, err = farflung(*SOLVE, "--json", *arguments)
    objective = "maxsumsum" if "maxsum" in arguments else "maxminmin"
    problem = ff.Problem(ff.read_sites("in.csv"), 3, objective, **rules)
    free = [label for label in problem.sites.labels if label not in problem.existing]
    scored = (ff.evaluate(problem, labels) for labels in combinations(free, 3))
    assert (status, err) == (0, [])
    assert json.loads(out)["value"] == max(r.value for r in scored if not r.conflict)


def test_search_options_reach_the_solver(farflung, monkeypatch):
    seen = {}

    def solve(problem, **keywords):
        seen.update(keywords)
        return ff.evaluate(problem, keywords["start"])

    monkeypatch.setattr(ff, "solve", solve, raising=False)
    options = "--method mip --time-limit 9 --gap 0.1 --seed 4 --threads 1 --log --start a,b,007"
    farflung(*SOLVE, *options.split(), "--highs-option", "mip_max_nodes=5")
    assert seen == {
        "method": "mip", "time_limit": 9, "gap": 0.1, "seed": 4, "threads": 1, "log": True,
        "start": ["a", "b", "007"], "highs_options": {"mip_max_nodes": 5}, "formulation": None,
        "progress": None, "solver": None, "solver_options": None,
    }  # fmt: skip


def test_existing_from_a_second_file(farflung):
    Path("old.csv").write_text("Name;Y;X\na;5;19,5\n")
    _, out, _ = farflung(*SOLVE, "--existing-file", "old.csv", "--quota", "zone:3=1", "--json")
    answer = json.loads(out)
    assert answer["problem"]["existing"] == ["a (existing)"]
    assert "f" in answer["selected"]
    Path("old.csv").write_text("lat,lon\n5,19\n")
    status, _, err = farflung(*SOLVE, "--existing-file", "old.csv")
    assert status == 2
    assert "same coordinate columns" in err[0]


def test_a_saved_result_starts_and_scores(farflung):
    farflung(*SOLVE, "-o", "best.json")
    saved = json.loads(Path("best.json").read_text())
    again = json.loads(farflung(*SOLVE, "--start", "best.json", "--json")[1])
    assert again["start"]["source"].startswith("given")
    assert "input file" in farflung(*SOLVE, "--start", "best.json", "-o", "best.json")[2][0]
    status, out, _ = farflung("evaluate", "in.csv", "--select", "best.json", "--json")
    assert (status, json.loads(out)["value"]) == (0, saved["value"])


def test_numbered_sites_and_p_from_a_benchmark_header(farflung):
    Path("mdp.txt").write_text("3 2\n0 1 3\n0 2 5\n1 2 4\n")
    Path("no.txt").write_text("0\n")
    _, out, _ = farflung("solve", "mdp.txt", "--forbidden", "@no.txt", "--json")
    assert json.loads(out)["selected"] == [1, 2]


def test_no_solution_and_broken_rules_exit_with_1(farflung):
    status, out, _ = farflung(*SOLVE, "--min-separation", "99")
    assert (status, out.split(":")[0]) == (1, "infeasible")
    status, out, _ = farflung("evaluate", "in.csv", "--select", "a,e", "--budget", "cost<=9")
    assert status == 1
    assert "breaks Budget" in out


@pytest.mark.parametrize(("name", "word"), [("model.lp", "max"), ("model.mps", "ROWS")])
def test_export(farflung, name, word):
    assert farflung("export", "in.csv", "-p", "3", "-o", name)[0] == 0
    assert word.lower() in Path(name).read_text().lower()


@pytest.mark.usefixtures("no_solve")
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["solve", "none.csv", "-p", "3"], "none.csv: cannot read"),
        (["solve", "in.csv"], "-p 5"),
        (["solve", "in.csv", "-p", "many"], "-p"),
        (["solve", "in.csv", "-p", "8"], "only 7"),
        (["salve"], "salve"),
        ([*SOLVE, "--colour"], "--colour"),
        ([*SOLVE, "--required", "z"], "unknown site in --required: 'z'"),
        ([*SOLVE, "--label", "zone", "--required", "2"], "several sites"),
        ([*SOLVE, "--quota", "zone<2"], "with <=, >= or ="),
        ([*SOLVE, "--budget", "price<=2"], "unknown column in --budget"),
        ([*SOLVE, "--min-separation", "far"], "a number or max"),
        ([*SOLVE, "--start", "gone.json"], "gone.json: cannot read"),
        ([*SOLVE, "-o", "in.csv"], "input file"),
        ([*SOLVE, "-o", "no/out.csv"], "create the folder"),
        ([*SOLVE, "-o", "out.geojson"], "needs latitude and longitude"),
        ([*SOLVE, "--progress-plot", "out.csv"], "a plot is saved as"),
        (["export", "in.csv", "-p", "3", "-o", "no/model.lp"], "folder"),
    ],
)
def test_bad_input_is_one_line_before_any_solve(farflung, arguments, cause):
    status, out, err = farflung(*arguments)
    assert (status, out, len(err)) == (2, "", 1)
    assert cause in err[0]


def test_mends_are_named_as_options(farflung):
    Path("in.csv").write_text(TABLE.replace("x,y", "across,up"))
    said = farflung(*SOLVE)[2][0]
    assert "--coords numeric" in said
    assert "--columns FROM,TO,DISTANCE" in said


@pytest.mark.usefixtures("no_solve")
def test_a_full_disk_is_found_before_the_solve(farflung, monkeypatch):
    monkeypatch.setattr(os, "fsync", disk_full)
    status, _, err = farflung(*SOLVE, "-o", "out.csv")
    assert status == 2
    assert "No space left" in err[0]
    assert os.listdir() == ["in.csv"]


def test_a_late_write_failure_loses_nothing(farflung, monkeypatch):
    def solve(problem, **_):
        os.rmdir("gone")
        return ff.evaluate(problem, ["a", "b", "e"])

    os.mkdir("gone")
    monkeypatch.setattr(ff, "solve", solve, raising=False)
    status, out, err = farflung(*SOLVE, "-o", "gone/out.csv", "-o", "kept.json")
    assert (status, len(err)) == (2, 1)
    assert json.loads(out[out.index("{") :]) == json.loads(Path("kept.json").read_text())


def test_a_failing_stdout_sends_the_result_to_stderr(farflung, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys.stdout, "write", disk_full)
        status, _, err = farflung(*SOLVE)
    assert status == 2
    assert json.loads("".join(err[1:]))["status"] == "optimal"


def test_a_terminal_shows_live_progress(farflung, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    _, out, err = farflung(*SOLVE, "--json")
    assert f"best {json.loads(out)['value']:.6g}  bound" in "".join(err)


@pytest.mark.parametrize(
    ("written", "gap", "warning"),
    [("0.05", 0.05, ""), ("5%", 0.05, ""), ("150 %", 1.5, ""), ("5", 5, "500%"), ("1", 1, "100%")],
)
def test_a_gap_is_a_share_or_a_percentage(farflung, monkeypatch, written, gap, warning):
    asked = {}

    def solve(problem, **options):
        asked.update(options)
        return ff.evaluate(problem, ["a", "b", "e"])

    monkeypatch.setattr(ff, "solve", solve, raising=False)
    status, _, errors = farflung(*SOLVE, "--gap", written)
    assert (status, asked["gap"]) == (0, gap)
    assert [f"means {warning};" in line for line in errors] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(("--gap", "five%"), "--gap needs a number"), (("--required", "0,1,0,0,1,0,0"), "mask")],
)
def test_slips_in_gaps_and_labels_are_named(farflung, no_solve, arguments, message):
    status, _, (error,) = farflung(*SOLVE, *arguments)
    assert status == 2
    assert message in error


def test_another_solver(farflung, monkeypatch):
    options = "--solver", "scip", "--solver-option", "presolving/maxrounds=0"
    assert "by SCIP" in farflung(*SOLVE, *options)[1]
    assert farflung("alternatives", *SOLVE[1:], *options)[0] == 0
    with ThreadPoolExecutor(1) as pool:
        monkeypatch.setattr("farflung.cli.studies._cluster", lambda _: nullcontext(pool))
        out = farflung("sweep", *SOLVE[1:], "--solver", "highs,scip")[1]
    assert all(word in out for word in ("2 optimal", "highs", "scip"))
    status, _, err = farflung("sweep", *SOLVE[1:], "--solver", "highs,skip")
    assert status == 2
    assert "skip" in err[0]


def test_kinds_and_apart_reach_the_problem_and_verify(farflung):
    Path("kinds.csv").write_text("kind,pull\nbig,3\nsmall,1\n")
    rules = "--kinds", "kinds.csv", "--spacing", "big/big=99,big/small=1", "--required", "b/small"
    assert farflung(*SOLVE, "--objective", "total(pull)", *rules, "-o", "best.json")[0] == 0
    saved = json.loads(Path("best.json").read_text())
    assert saved["value"] == 5
    assert ["b", "small"] in saved["selected"]
    assert farflung("verify", "in.csv", "best.json", *rules[:4])[0] == 0
    assert farflung(*SOLVE, "--kinds", "1,2", "--required", "b/2", "-o", "years.json")[0] == 0
    assert farflung("verify", "in.csv", "years.json")[0] == 0


@pytest.mark.parametrize(("rule", "kept"), [("99", 1), ("cost", 5), ("1@in.csv", 7)])
def test_thin_takes_apart(farflung, rule, kept):
    assert f"{kept} of 7 sites" in farflung("thin", "in.csv", "--spacing", rule)[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--spacing", "big/huge=1"), "'huge'"),
        (("--spacing", "big=1"), "pairs such as"),
        (("--spacing", "big/big=1,big/big=2"), "two spacings"),
        (("--required", "b"), "'b/big', 'b/small'"),
    ],
)
def test_slips_in_kinds_are_named(farflung, no_solve, arguments, message):
    assert message in farflung(*SOLVE, "--kinds", "big,small", *arguments)[2][-1]


def test_a_pdd_file_keeps_its_facilities_more_than_their_spacings_apart(farflung):
    at = {0: 0, 2: 4, 5: 5, 9: 10}
    pairs = "".join(f"{a} {b} {at[b] - at[a]}\n" for a, b in combinations(at, 2))
    rules = "--kinds", "0,1,2", "--quota", "kind<=1", "--spacing", "file"
    Path("a.txt").write_text(f"4 3\n{pairs}0 1 5\n0 2 5\n1 2 0\n")
    assert "3 of 4 sites, maxminmin = 4" in farflung("solve", "a.txt", *rules)[1]
