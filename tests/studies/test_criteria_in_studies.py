"""The other studies with criteria, ranges of counts and models, checked by enumeration."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from brute import OBJECTIVES
from stops import REASONS
from study_cases import Case, Editor, at_some_looks

import farflung as ff
from farflung.studies import Scenario, histogram

NAMES = ["net", "doubled", "covered", "travel", "rent", "maxsummin"]


def near(sets, value, within=0.0, best=None):
    best = max(map(value, sets), default=0) if best is None else best
    return [s for s in sets if value(s) >= best - (within + 1e-12) * abs(best)]


def assert_listed(study, wanted, value):
    assert study.complete
    assert sorted(study.table["selected"]) == sorted(wanted)
    assert study.table["value"].tolist() == pytest.approx(sorted(map(value, wanted))[::-1])


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("ranged", [False, True])
def test_alternatives_of_any_objective(name, ranged):
    case = Case(2 * NAMES.index(name) + ranged, ranged=ranged)
    study = ff.alternatives(case.asking(name), within=0.1, limit=None)
    assert_listed(study, near(case.sets(), case.value(name), 0.1), case.value(name))


@pytest.mark.parametrize("within", [0, 0.3])
def test_alternatives_of_a_list_come_close_in_every_stage(within):
    case = Case(1, rules=False, ranged=True)
    spread, covered = case.value("maxminmin"), case.value("covered")
    best = max(map(covered, near(case.sets(), spread)))
    wanted = near(near(case.sets(), spread, within), covered, within, best)
    study = ff.alternatives(case.asking("maxminmin", "covered"), within=within)
    assert_listed(study, wanted, spread)
    column = study.table[str(case.criteria["covered"][0])]
    assert column.tolist() == [covered(s) for s in study.table["selected"]]


@pytest.mark.parametrize("layer", ["pyomo", "pulp"])
def test_alternatives_of_an_edited_model(layer):
    case = Case(16, rules=False)
    model = ff.build(case.asking("maxsumsum"), layer=layer)
    edit, spread = Editor(model, layer), case.value("maxsumsum")
    pairs, overrun = edit.variable(9, whole=True), edit.variable(100)
    edit.require(2 * pairs == edit.total([1, 1, 1, 0, 0, 0, 0, 0]))
    edit.require(overrun >= edit.total(case.cost) - 15)
    sets = [s for s in case.sets() if len(set(s) & {0, 1, 2}) % 2 == 0]
    assert_listed(ff.alternatives(model, within=0.05), near(sets, spread, 0.05), spread)

    def net(s):
        return spread(s) - 2 * max(0, case.cost[list(s)].sum() - 15)

    edit.add_to_objective(-2 * overrun)
    assert_listed(ff.alternatives(model, within=0.05), near(sets, net, 0.05), net)
    for study in (ff.compare, histogram):
        with pytest.raises(ff.InputError, match="takes a Problem"):
            study(model)


@pytest.mark.parametrize("reason", REASONS)
def test_stopped_alternatives_claim_nothing_false(reason):
    case = Case(16, rules=False, ranged=True)
    wanted = near(case.sets(), case.value("rent"), 0.5)
    for study in at_some_looks(lambda: ff.alternatives(case.asking("rent"), within=0.5), reason):
        assert set(study.table.query("proved == True")["selected"]) <= set(wanted)
        assert len(study.table) == len(wanted) if study.complete else study.stop_reason == reason


@pytest.mark.parametrize("name", NAMES)
def test_a_histogram_of_any_objective_under_a_rule_on_a_criterion(name):
    case = Case(NAMES.index(name), rules=name != "net", ranged=True)
    criterion, covered = case.criteria["covered"]
    problem = case.asking(name, "cost")
    problem = replace(problem, constraints=[*problem.constraints, criterion >= 6])
    if problem.min_separation == "max":
        problem = replace(problem, min_separation=None)
        case.problem = replace(case.problem, min_separation=None)
    wanted = sorted(case.value(name)(s) for s in case.sets() if covered(s) >= 6)
    study = histogram(problem)
    assert study.complete
    assert study.values.tolist() == pytest.approx(wanted, rel=1e-9, abs=1e-20)


@pytest.mark.parametrize(("method", "ranged"), [("auto", True), ("joint", False)])
def test_compare_adds_the_problems_own_objective(method, ranged):
    case = Case(1, rules=False, ranged=ranged)
    values = {name: case.value(name) for name in OBJECTIVES} | {"-total(cost)": case.value("cost")}
    study = ff.compare(case.asking("cost"), method=method, ties=True)
    assert study.complete
    assert list(study.percent.columns) == list(study.percent.index) == list(values)
    for row in study.table.itertuples():
        optima = near(case.sets(), values[row.solved_for])
        assert row.optima == len(optima)
        assert row.value == pytest.approx(np.mean([values[row.scored_by](s) for s in optima]))
    assert len(study.plot().get_xticks()) == 5


@pytest.mark.parametrize(
    ("p", "method", "words"), [((2, 3), "joint", "one count"), ((1, 3), "auto", "at least 2")]
)
def test_compare_says_why_not(p, method, words):
    with pytest.raises(ff.InputError, match=words):
        ff.compare(ff.Problem(ff.generate("GEO", 6), p, ff.Count()), method=method)


def test_a_sweep_reports_criteria_and_resumes_with_them(tmp_path):
    case = Case(16, rules=False, ranged=True)
    scenarios = [
        Scenario(case.asking("maxminmin", "cost"), tags={"count": "tag"}),
        replace(case.asking("cost"), p=None),
        replace(case.problem, p=3),
    ]
    with ThreadPoolExecutor(1) as pool:
        first, again = (
            ff.sweep(scenarios, executor=pool, output=tmp_path / "runs.jsonl") for _ in range(2)
        )
    table = again.table
    assert table["resumed"].all()
    assert table.drop(columns="resumed").equals(first.table.drop(columns="resumed"))
    assert table["objective"].tolist() == [
        "maxminmin, then -total(cost)",
        "-total(cost)",
        "maxminmin",
    ]
    assert table["p"].tolist() == ["2 to 4", "any", 3]
    assert table["count (criterion)"][:2].tolist() == [len(s) for s in table["selected"][:2]]
    assert (
        table["value_2"][0] == -table["total(cost)"][0] == case.value("cost")(table["selected"][0])
    )
    assert again.plot(y="total(cost)").get_xlabel() == "p"
