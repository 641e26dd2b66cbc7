"""The studies' subcommands, run in this process."""

import json
from pathlib import Path

import numpy as np
import pytest

import farflung as ff
from farflung.cli import app
from farflung.cli.process import status_of


@pytest.fixture
def farflung(tmp_path, monkeypatch, capsys):
    def run(line):
        return status_of(app, line.split()), *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    run("generate GEO 12 --seed 2 -o in.csv")
    return run


@pytest.mark.parametrize("kind", ["GEO", "WGEO", "EXP", "AEXP", "RAN", "DSUB"])
def test_generated_files_read_back(farflung, kind):
    assert farflung(f"generate {kind} 9 -o made.csv")[0] == 0
    assert np.allclose(ff.read_sites("made.csv").matrix(), ff.generate(kind, 9).matrix())


@pytest.mark.parametrize("name", ["compare", "alternatives", "tradeoff", "histogram"])
def test_a_command_gives_the_functions_table(farflung, name):
    status, out, _ = farflung(f"{name} in.csv -p 4 --required s3 --json -o out.csv")
    objective = "maxsumsum" if name == "tradeoff" else "maxminmin"
    problem = ff.Problem(ff.read_sites("in.csv"), 4, objective, required=["s3"])
    study = getattr(ff.studies, name)(problem, **({"bins": 20} if name == "histogram" else {}))
    assert (status, out.strip()) == (0, study.to_json())
    assert Path("out.csv").exists()
    assert farflung(f"{name} in.csv -p 4 --min-separation 500")[0] == 1
    assert farflung(f"{name} in.csv -p 4 -o in.csv")[0] == 2


def test_sweep_resumes(farflung):
    line = "sweep in.csv -p 3-4 --method native,heuristic --workers 1 -o runs.jsonl --json"
    for resumed in (False, True):
        status, out, _ = farflung(f"{line} -o runs.png")
        rows = json.loads(out)["rows"]
        assert status == 0
        assert [(row["p"], row["asked_method"], row["resumed"]) for row in rows] == [
            (p, method, resumed) for p in (3, 4) for method in ("native", "heuristic")
        ]


@pytest.mark.parametrize("option", ["method", "formulation", "start"])
def test_a_mistyped_name_stops_a_sweep_before_it_runs(farflung, option):
    status, out, err = farflung(f"sweep in.csv -p 3 --{option} nativ")
    assert (status, out) == (2, "")
    assert f"unknown {option} 'nativ'" in err


@pytest.mark.parametrize("counts", ["5-3", "a", "3-99"])
def test_bad_counts(farflung, counts):
    status, _, err = farflung(f"sweep in.csv -p {counts}")
    assert (status, len(err.splitlines())) == (2, 1)


def test_the_commands_that_ask_what_if(farflung):
    problem = ff.Problem(ff.read_sites("in.csv"), 4)
    for line, study in {
        "sensitivity --of s1,s2 --within 0.1": ff.sensitivity(problem, of=["s1", "s2"], within=0.1),
        "alternatives --differ 2 --apart 9": ff.alternatives(problem, differ=2, apart=9),
        "repairs": ff.repairs(problem),
    }.items():
        assert farflung(f"{line} in.csv -p 4 --json")[:2] == (0, study.to_json() + "\n")
    crowded = "in.csv -p 4 --min-separation 500"
    assert farflung(f"repairs {crowded} -o repairs.png")[0] == 0
    assert farflung(f"sensitivity {crowded} --of rules")[0] == 1
    assert farflung(f"sensitivity {crowded} --of rules --explore map.html")[0] == 2
