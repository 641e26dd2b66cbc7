"""Criteria, a demand, free counts and ``thin`` on the command line, against enumeration."""

import csv
import json
import math
import shlex
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import pytest

import farflung as ff
from farflung.cli import app
from farflung.cli.process import status_of

PLACES = {"a": (0, 0), "b": (10, 1), "c": (3, 9), "d": (11, 8), "e": (5, 4), "f": (1, 4)}
COSTS = {"a": 5, "b": 1, "c": 2, "d": 9, "e": 30, "f": 3}
VILLAGES = {(0, 1): 10, (9, 9): 4, (6, 3): 1}


@pytest.fixture
def farflung(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rows = [f"{s},{x},{y},{COSTS[s]},{'' if s == 'e' else 1999}" for s, (x, y) in PLACES.items()]
    Path("in.csv").write_text("\n".join(["name,x,y,Cost (EUR),year", *rows]))
    rows = [f"{x},{y},{people}" for (x, y), people in VILLAGES.items()]
    Path("points.csv").write_text("\n".join(["x,y,People", *rows]))
    rows = [
        ",".join(map(str, [f"v{people}", people, *(math.dist(at, s) for s in PLACES.values())]))
        for at, people in VILLAGES.items()
    ]
    Path("table.csv").write_text("\n".join(["village,People," + ",".join(PLACES), *rows]))

    def run(line, status=0):
        command, *arguments = shlex.split(line)
        ended = status_of(app, [command, "in.csv", *arguments])
        out, err = capsys.readouterr()
        assert ended == status, err
        return json.loads(out) if "--json" in arguments else out + err

    return run


def selections(least, most):
    return [chosen for p in range(least, most + 1) for chosen in combinations(PLACES, p)]


def spread(chosen):
    pairs = combinations(chosen, 2)
    return min((math.dist(PLACES[a], PLACES[b]) for a, b in pairs), default=math.inf)


def cost(chosen):
    return sum(COSTS[site] for site in chosen)


def travel(chosen):
    return sum(w * min(math.dist(at, PLACES[s]) for s in chosen) for at, w in VILLAGES.items())


def test_a_weighted_sum_with_a_rule_and_a_range(farflung):
    answer = farflung(
        "solve -p 2..4 --objective 'p-dispersion - 0.5*total(cost)' --rule total(cost)>=12 --json"
    )
    best = max(spread(s) - cost(s) / 2 for s in selections(2, 4) if cost(s) >= 12)
    assert answer["value"] == pytest.approx(best)
    assert answer["problem"]["p"] == [2, 4]


def test_ties_go_to_each_then_in_order(farflung):
    answer = farflung(
        "solve -p ..4 --objective count --min-separation 5 --then -total(cost) --then maxmin --json"
    )
    best = max((len(s), -cost(s), spread(s)) for s in selections(2, 4) if spread(s) >= 5)
    assert answer["values"] == pytest.approx(best)


@pytest.mark.parametrize("demand", ["points.csv", "table.csv"])
def test_a_demand_is_points_or_distances(farflung, demand):
    line = f"solve -p 2 --objective '-travel(people)' --demand {demand}"
    answer = farflung(f"{line} --json")
    assert answer["value"] == pytest.approx(-min(map(travel, selections(2, 2))))
    assert demand in answer["input"]["notes"][0]
    assert "input file" in farflung(f"{line} -o {demand}", 2)


def test_near_the_demand_and_far_from_it(farflung):
    def score(chosen):
        near = {at: min(math.dist(at, PLACES[s]) for s in chosen) for at in VILLAGES}
        exposed = sum(VILLAGES[at] for at in near if near[at] <= 3)
        worst = max(VILLAGES[at] * near[at] for at in near)
        return 9 * min(near.values()) + sum(near.values()) - exposed - worst

    goal = "9*clearance + remoteness - exposed(3, people) - worst_trip(people)"
    answer = farflung(f"solve -p 2 --objective '{goal}' --demand points.csv --json")
    assert answer["value"] == pytest.approx(max(map(score, selections(2, 2))))
    assert "use clearance" in farflung("solve -p 2 --objective worst_trip", 2)
    assert "needs --demand" in farflung("solve -p 2 --objective clearance", 2)


def test_an_obnoxious_p_median_file_is_its_own_demand(farflung):
    head = "type=table\nn=2\nm=3\np=2\nclients={u,v}\nfacilities={a,b,c}\n"
    Path("in.csv").write_text(head + "table={{1,5,6},{9,4,7}}")
    answer = farflung("solve --objective remoteness --demand in.csv --json")
    assert (answer["selected"], answer["value"]) == (["b", "c"], 9)


def test_a_table_of_distances_to_numbered_sites(farflung):
    Path("in.csv").write_text("x,y\n0,0\n1,0\n5,0\n")
    Path("table.csv").write_text("2,0,1\n1,7,3\n4,2,9\n")
    answer = farflung("solve -p 1 --objective -travel --demand table.csv --json")
    assert (answer["selected"], answer["value"]) == ([2], -5)


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("x,y\n1,2\n3,4", "", "none is in use"),
        ("x,y\n1,2\n3,4", "--then '-travel(cost)'", "unknown column in --demand"),
        ("x,y\n1,2", "--then -travel", "at least 2 points"),
        ("lat,lon\n1,2\n3,4", "--then -travel", "make them the same"),
        ("q,r\n1,2\n3,4", "--then -travel", "a column for each site, such as 'a'"),
        ("a,b,c,d,e\n1,2,3,4,5", "--then -travel", "no column for the site 'f'"),
        ("a,b,c,d,e,f\n1,2,,4,5,6", "--then -travel", "row 2, column 'c' is empty"),
    ],
)
def test_a_bad_demand_is_named(farflung, content, options, cause):
    Path("bad.csv").write_text(content)
    assert cause in farflung(f"solve -p 2 --demand bad.csv {options}", 2)


@pytest.mark.parametrize(("objective", "status"), [("-travel", 0), ("-count", 2)])
def test_coverage_says_that_it_is_not_of_the_demand(farflung, objective, status):
    said = farflung(f"solve -p 2 --objective {objective} --demand points.csv --coverage 9", status)
    assert "to cover --demand, write --rule 'worst_trip <= 9'" in said


@pytest.mark.parametrize("option", ["--rule 'worst_trip <= 9'", "--then -travel"])
def test_verify_notices_a_forgotten_demand(farflung, option):
    farflung(f"solve -p any --objective -count {option} --demand points.csv -o best.json")
    assert "repeat its options" in farflung(f"verify best.json {option}", 2)
    assert farflung(f"verify best.json {option} --demand points.csv").startswith("confirmed")


def test_evaluate_scores_criteria_and_names_a_broken_rule(farflung):
    options = "--objective 'covered(5)' --then '-total(cost)' --rule 'total(cost) <= 9'"
    answer = farflung(f"evaluate --select e {options} --json", 1)
    assert (answer["values"], answer["conflict"]) == ([2, -30], ["total(Cost (EUR)) <= 9"])
    assert "at least 2 sites" in farflung("evaluate --select e", 2)


def test_infeasible_rules_are_named_as_they_were_written(farflung):
    text = farflung("solve -p any --rule 'count >= 4' --rule 'maxmin >= 9'", 1)
    assert text.startswith("infeasible: no selection of 2 or more sites")
    assert "together: count >= 4; maxminmin >= 9." in text


def test_export_writes_the_whole_model(farflung):
    import highspy

    farflung("export -p 3.. --objective 'maxmin - total(cost)/2' --rule 'total(cost)>=9' -o m.lp")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel("m.lp")
    highs.run()
    best = max(spread(s) - cost(s) / 2 for s in selections(3, 6) if cost(s) >= 9)
    assert highs.getObjectiveValue() == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize(
    ("against", "second"),
    [("-total(cost)", cost), ("-travel(people) --demand table.csv", travel)],
)
def test_tradeoff_against_a_criterion(farflung, against, second):
    rows = farflung(f"tradeoff -p 2..3 --against {against} --json")["rows"]
    pairs = {(-second(s), spread(s)) for s in selections(2, 3)}
    efficient = [
        a for a in pairs if not any(b != a and b[0] >= a[0] and b[1] >= a[1] for b in pairs)
    ]
    assert [(row["against"], row["value"]) for row in rows] == [
        *map(pytest.approx, sorted(efficient))
    ]


def test_a_sweep_takes_sums_and_free_counts(farflung, monkeypatch):
    def sweep(scenarios, **_):
        asked.extend((each.problem._title, each.problem.p) for each in scenarios)
        raise KeyboardInterrupt

    asked = []
    monkeypatch.setattr(ff, "sweep", sweep, raising=False)
    farflung("sweep -p 2-3,3.. --objective 'covered(4, cost), maxmin - count' --then -travel", 130)
    titles = "covered(4, Cost (EUR)), then -travel", "maxminmin - count, then -travel"
    assert asked == [(title, p) for title in titles for p in (2, 3, (3, None))]
    assert "none is in use" in farflung("sweep -p 2 --objective count --formulation textbook", 2)


@pytest.mark.parametrize("option", ["", "--existing-file far.csv"])
def test_thin_keeps_the_most_rows_whole(farflung, option):
    Path("far.csv").write_text("x,y\n90,90\n")
    text = farflung(f"thin --min-separation 6 -o kept.csv {option}")
    assert max(len(s) for s in selections(1, 6) if spread(s) >= 6) == 4
    assert "4, and dropped 2; proved the most that fit" in text
    with open("kept.csv", encoding="utf-8-sig", newline="") as file:
        rows = [(row["name"], row["Cost (EUR)"], row["year"]) for row in csv.DictReader(file)]
    assert rows == [(site, str(COSTS[site]), "1999") for site in "abcd"]


def test_thin_keeps_the_most_of_a_column(farflung):
    answer = farflung("thin --min-separation 6 --most cost --forbidden d --json")
    assert answer["value"] == max(
        cost(s) for s in selections(1, 6) if spread(s) >= 6 and "d" not in s
    )


@pytest.mark.parametrize(("option", "kept"), [("", "ad"), ("--existing-separation 0", "abcd")])
def test_thin_keeps_away_from_existing_sites(farflung, option, kept):
    answer = farflung(f"thin --min-separation 6 --existing e {option} --json")
    assert answer["selected"] == list(kept)


def test_thin_has_a_default_limit_and_says_when_it_ends_the_search(farflung, monkeypatch):
    limits = []

    def solve(problem, time_limit, **_):
        limits.append(time_limit)
        stopped = {"method": "native", "stop_reason": ff.StopReason.TIME_LIMIT}
        return replace(ff.evaluate(problem, ["a", "d"]), bound=4, gap=1, **stopped)

    monkeypatch.setattr(ff, "solve", solve, raising=False)
    text = farflung("thin --min-separation 6")
    assert "2, and dropped 4; not proved" in text
    assert "default 60 s" in text
    assert "default" not in farflung("thin --min-separation 6 --time-limit 500")
    assert limits == [60, 500]


@pytest.mark.parametrize("option", ["", "--min-separation max", "--min-separation -1"])
def test_thin_needs_a_distance(farflung, option):
    assert "as in --min-separation 10" in farflung(f"thin {option}", 2)
