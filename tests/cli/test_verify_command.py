"""``farflung verify``, run in this process."""

import json
from pathlib import Path

import pytest
from cli import test_commands

farflung = test_commands.farflung


@pytest.mark.parametrize(
    "options",
    [
        ["-p", "3"],
        ["-p", "2..4", "--objective", "maxsummin - total(Cost)/3", "--then", "maxsumsum"],
        ["-p", "any", "--objective", "count", "--min-separation", "6", "--forbidden", "c, d"],
        ["-p", "3", "--existing", "007", "--existing-separation", "10", "--required", "g"],
        ["-p", "3", "--objective", "maxsumsum", "--min-separation", "max"],
        ["-p", "3", "--min-separation", "100"],
    ],
)
def test_a_saved_result_brings_its_problem(farflung, options):
    farflung("solve", "in.csv", *options, "-o", "best.json")
    status, out, err = farflung("verify", "in.csv", "best.json", "--solver", "scip")
    assert (status, err) == (0, [])
    assert out.startswith("confirmed")


def test_labels_and_the_exit_statuses(farflung):
    Path("mine.txt").write_text("a\nf\ng\n")
    status, out, _ = farflung("verify", "in.csv", "mine.txt", "-o", "question.lp")
    assert status == 1
    assert "\nbetter: " in out
    assert Path("question.lp").exists()
    assert farflung("verify", "in.csv", "mine.txt", "--time-limit", "0")[0] == 3


def test_what_is_not_recorded_must_be_repeated(farflung):
    budget, metric = ["--budget", "Cost<=7"], ["--metric", "cityblock"]
    farflung("solve", "in.csv", "-p", "3", *budget, *metric, "-o", "best.json")
    for options, message in ((metric, "Budget('Cost'"), (budget, "repeat its options")):
        status, _, (line,) = farflung("verify", "in.csv", "best.json", *options)
        assert status == 2
        assert message in line
    assert farflung("verify", "in.csv", "best.json", *budget, *metric)[0] == 0


@pytest.mark.parametrize(
    "change", [{"model_objective": 4}, {"problem": 3}, {"value": "x"}, {"problem": {"required": 1}}]
)
def test_a_file_that_cannot_be_judged(farflung, change):
    saved = json.loads(farflung("solve", "in.csv", "-p", "3", "--json")[1])
    Path("best.json").write_text(json.dumps(saved | change))
    status, _, (line,) = farflung("verify", "in.csv", "best.json")
    assert status == 2
    assert "best.json" in line
