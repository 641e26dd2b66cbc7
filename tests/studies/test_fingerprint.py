"""Sweeps that 0.1.0 saved still resume. It wrote the samples from the definitions here.

An edit's digest covers its bytecode and the names in it, so leave the edits exactly as they are.
"""

import json
import shutil
import subprocess
import sys
from concurrent.futures import Executor
from functools import partial
from operator import attrgetter
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
import pytest

import farflung as ff
from farflung import InputError, Model, Status, StopReason, WarmStart, build, read_sites, solve
from farflung.networks import Location, maximin
from farflung.remote import solve as solve_remote
from farflung.studies import Scenario, histogram
from farflung.studies.fingerprint import Fingerprints

HERE = Path(__file__).parent
DIGESTS = HERE / "digests-0.1.0.json"
TOWNS = """name,x,y,zone,cost,zip,note
a,0,0,N,5,00501,
b,10,1,N,1.5,10001,port
c,3,9,S,2,20002,
d,11,8,S,9,30003,
e,5,4,W,1,40004,hub
f,20,5,W,7,50005,
g,1,4,N,3,60006,
"""
LEEWAY = WarmStart("given", 1.0)


class NotBoth(ff.Constraint):
    def rows(self, problem):
        yield ff.Linear({"a": 1, "f": 1}, at_most=1)


def ban_the_best(model):
    best = solve(model.problem)
    if isinstance(model, Model) and best.status is Status.OPTIMAL:
        model.pyomo.ban = pyo.Constraint(expr=model.x[best.selected[0]] == 0)


def name_much(model, wanted=StopReason.PROVED, method=Model.solve):
    named = build, read_sites, Location, maximin, solve_remote, histogram, Scenario, LEEWAY
    if not all(named) or ff.evaluate is None:
        raise InputError(wanted, method)


def close(label, rule, model):
    model.pulp += model.x[label] <= rule.at_most


def scenarios(folder):
    """Those whose digests hold no bytecode, and those whose digests do."""
    (folder / "towns.csv").write_text(TOWNS)
    towns = read_sites(folder / "towns.csv")
    records = pd.read_csv(folder / "towns.csv")
    records.to_json(folder / "towns.json", orient="records")
    weighted = ff.Sites.from_points(towns.points, metric="cityblock", weights=range(1, 8))
    ask = partial(ff.Problem, towns, 3)
    rules = [
        ff.Quota("zone", at_most=1),
        ff.Quota("zone", at_least={"S": 2}),
        ff.Budget("cost", at_least=4, at_most=12),
        ff.Linear({"a": 1, "b": 2.5}, at_most=2, name="pair"),
        ff.Coverage(9),
        NotBoth(),
    ]
    plain = [
        *(ask(name) for name in ("maxminmin", "maxsummin", "maxminsum", "maxsumsum")),
        *(ask(constraints=[rule]) for rule in rules),
        ask(required=["e"], forbidden=["f"], min_separation=2),
        ask("maxsumsum", min_separation="max"),
        ask(existing=["a"], existing_separation=5),
        ff.Problem(weighted, 3),
        ff.Problem(ff.Sites.from_matrix(towns.matrix(), labels=list("tuvwxyz")), 3),
        Scenario(ask(), method="native", seed=3, gap=0.01, threads=1, time_limit=60),
        Scenario(ask(), formulation="textbook", highs_options={"presolve": "off"}),
        Scenario(ask(), start=["a", "b", "c"], tags={"kind": "warm"}),
        Scenario(ask(), start=ff.evaluate(ask(), ["a", "d", "f"])),
        Scenario(ask(), start="none"),
        Scenario(ask(), edit=Model.solve),
        Scenario(ff.Problem(read_sites(folder / "towns.json"), 3), edit=Model.solve),
    ]
    edited = [
        Scenario(ask(), edit=ban_the_best),
        Scenario(ask(), edit=name_much),
        Scenario(ask(), edit=partial(close, "f", ff.Budget("cost", at_most=0)), layer="pulp"),
        Scenario(ff.Problem(ff.Sites.from_frame(records.fillna("-")), 3), edit=ban_the_best),
    ]
    return plain, edited


class NoWork(Executor):
    def submit(self, *_, **__):
        pytest.fail("a scenario was run again")


@pytest.mark.parametrize("with_bytecode", [False, True])
def test_a_released_sweep_resumes(tmp_path, with_bytecode):
    if with_bytecode and sys.version_info[:2] != (3, 11):
        pytest.skip("the sample holds digests of Python 3.11's bytecode")
    output = shutil.copy(HERE / "sweep-0.1.0.jsonl", tmp_path)
    wanted = scenarios(tmp_path)[with_bytecode]
    table = ff.sweep(wanted, executor=NoWork(), output=output).table
    assert table["resumed"].tolist() == [True] * len(wanted)


def scenarios_with_criteria(folder):
    (folder / "towns.csv").write_text(TOWNS)
    towns = read_sites(folder / "towns.csv")
    homes = ff.Sites.from_points([[2, 2], [9, 6], [18, 1]], attributes={"people": [30, 10, 25]})
    trips = pd.DataFrame([range(7), range(14, 0, -2)], columns=list(towns.labels))
    ask, cost = partial(ff.Problem, towns), ff.Total("cost")
    return [
        ask(3, ff.Spread() - 0.5 * cost),
        ask(3, ff.Spread("maxsummin") + 2 * ff.Total({"a": 1, "e": 4}) + 1),
        ask(2, ff.Covered(6)),
        ask(2, ff.Covered(6, "people", homes)),
        ask(2, -ff.Travel("cost")),
        ask(2, ff.Spread() - ff.Travel(demand=trips)),
        ask(3, constraints=[cost <= 8, ff.Covered(5) >= 5]),
        ask(3, -cost, constraints=[ff.Spread() >= 7, ff.Travel("people", homes) <= 600]),
        ask(3, ["maxminmin", -cost]),
        ask((2, 4), "maxsummin"),
        ask((2, None), ff.Spread("maxsumsum") - 9 * cost),
        Scenario(ask(None, [ff.Count(), -cost], min_separation=6), seed=3, tags={"kind": "thin"}),
    ]


def test_a_released_sweep_with_criteria_resumes(tmp_path):
    output = shutil.copy(HERE / "sweep-criteria-0.1.0.jsonl", tmp_path)
    wanted = scenarios_with_criteria(tmp_path)
    table = ff.sweep(wanted, executor=NoWork(), output=output).table
    assert table["resumed"].tolist() == [True] * len(wanted)
    for given, (_, row) in zip(wanted, table.iterrows(), strict=True):
        scored = ff.evaluate(getattr(given, "problem", given), row["selected"])
        assert not scored.conflict
        assert row["value"] == pytest.approx(scored.value)
        assert dict(row[list(scored.criteria)]) == pytest.approx(dict(scored.criteria))
    last = table.iloc[-1]
    assert (last["count"], last["value_2"]) == (len(scored.selected), scored.values[1])


def test_public_names_keep_their_released_digests():
    released = json.loads(DIGESTS.read_text())
    assert {name: Fingerprints().of(attrgetter(name)(ff)) for name in released} == released


def variants():
    """Problems and edits that each differ from the others in one thing that decides the answer."""
    points = [[0, 0], [4, 1], [2, 5], [7, 7]]

    def places(last):
        return ff.Sites.from_points(points, attributes={"w": [1, 2, 3, last]})

    def weighing(demand):
        return lambda model: model.term(ff.Travel("w", demand))

    sites, table = places(4), pd.DataFrame(points).T
    objectives = [
        ff.Total("w"),
        2 * ff.Total("w"),
        ff.Total("w") + 1,
        ff.Total({0: 1}),
        ff.Total({1: 1}),
        ["maxminmin", ff.Total("w")],
        [ff.Total("w"), "maxminmin"],
        ff.Covered(3),
        ff.Covered(6),
        -ff.Travel("w"),
        -ff.Travel("w", places(5)),
        -ff.Travel(demand=table),
        -ff.Travel(demand=table + 1),
    ]
    return [
        *(Scenario(ff.Problem(sites, 2, objective)) for objective in objectives),
        Scenario(ff.Problem(places(5), 2, ff.Total("w"))),
        *(Scenario(ff.Problem(sites, p)) for p in (2, (2, 3), (2, None), None)),
        *(Scenario(ff.Problem(places(w), 2, constraints=[ff.Total("w") <= 6])) for w in (4, 5)),
        Scenario(ff.Problem(sites, 2, constraints=[ff.Total("w") <= 7])),
        *(Scenario(ff.Problem(sites, 2), edit=weighing(places(w))) for w in (4, 5)),
    ]


def digests():
    return [Fingerprints().of_whole((each.problem, each.edit)) for each in variants()]


def test_digests_tell_criteria_apart_and_agree_between_processes():
    here = digests()
    assert len(set(here)) == len(here)
    code = "import test_fingerprint; print(*test_fingerprint.digests())"
    there = subprocess.run([sys.executable, "-c", code], cwd=HERE, capture_output=True, text=True)
    assert there.stdout.split() == here, there.stderr


def test_a_digest_does_not_follow_a_move(monkeypatch):
    before = Fingerprints().of(ff.Quota)
    monkeypatch.setattr(ff.Quota, "__module__", "farflung")
    assert Fingerprints().of(ff.Quota) == before
