"""Reports of criteria, stages, free counts, lone sites and attached models."""

import json
from dataclasses import replace

import openpyxl
import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure

import farflung as ff

SITES = ff.Sites.from_points(
    [[0, 0], [0, 1], [0, 3]], labels=list("abc"), metric="haversine", attributes={"$^$": [4, 1, 2]}
)
COST = ff.Total("$^$")


def lines(result):
    return [" ".join(line.split()) for line in str(result).splitlines()]


@pytest.mark.parametrize(
    ("objective", "ending"),
    [
        ("maxminmin", "maxminmin = 333.585 km"),
        (ff.Spread() - ff.Travel(), "maxminmin - travel = 222.39 km"),
        (ff.Spread() - COST, "maxminmin - total($^$) = 327.585"),
        (-ff.Travel("$^$"), "-travel($^$) = -111.195"),
        (ff.Covered(200), "covered(200) = 3"),
        ([ff.Count(), "maxminmin"], "count = 2"),
    ],
)
def test_only_distances_have_a_unit(objective, ending):
    result = ff.evaluate(ff.Problem(SITES, 2, objective), ["a", "c"])
    assert lines(result)[0] == f"feasible: 2 of 3 sites, {ending}"
    label = result.plot_progress(Figure().subplots()).get_ylabel()
    assert label.endswith("(km)") == ending.endswith("km")


@pytest.fixture
def staged():
    problem = ff.Problem(SITES, (2, None), [-COST, "maxminmin"], constraints=[ff.Travel() <= 500])
    return ff.evaluate(problem, ["a", "c"])


def test_stages_criteria_and_the_range_are_in_each_summary(staged, tmp_path):
    facts = [("then", "maxminmin = 333.585 km"), ("criteria", "total($^$) = 6")]
    facts += [("count", "free, 2 or more")]
    assert {*map(" ".join, facts), "travel = 111.195 km"} <= set(lines(staged))
    assert "travel &lt;= 500" in staged._repr_html_()
    staged.write(tmp_path / "out.xlsx")
    assert set(facts) <= set(openpyxl.load_workbook(tmp_path / "out.xlsx")["summary"].values)


@pytest.mark.parametrize("suffix", [".json", ".geojson"])
def test_documents_hold_stages_and_criteria(staged, tmp_path, suffix):
    staged.write(path := tmp_path / f"out{suffix}")
    document = json.loads(path.read_text())
    document = document.get("farflung-result", document)
    assert document["objectives"] == ["-total($^$)", "maxminmin"]
    assert document["values"] == list(staged.values)
    assert document["criteria"] == staged.criteria
    assert (document["problem"]["p"], document["problem"]["objective"]) == (
        [2, None],
        "-total($^$)",
    )
    assert ff.read_selection(path, SITES) == ("a", "c")


def test_a_lone_site_has_no_neighbour_and_no_spread(tmp_path):
    result = ff.evaluate(ff.Problem(SITES, None, COST), ["b"])
    assert not {"nearest", "nan", "maxminmin"} & set(str(result).split())
    assert json.loads(result.to_json())["scores"] == {}
    result.write(tmp_path / "out.csv")
    assert ff.read_selection(tmp_path / "out.csv") == ("b",)
    result.write(tmp_path / "out.svg")
    assert "total($^$) = 1" in (tmp_path / "out.svg").read_text()


@pytest.mark.parametrize(
    ("p", "words"),
    [(1, "1 site"), (2, "2 sites"), ((1, 2), "1 to 2 sites"), (None, "1 or more sites")],
)
def test_no_selection_names_the_count(p, words):
    result = ff.evaluate(ff.Problem(SITES, p, [COST, ff.Count()]), ["b"])
    empty = replace(result, selected=(), value=None, values=(), criteria={})
    assert lines(empty)[0].endswith(f"no selection of {words}")
    assert "then count" in lines(empty)


def test_the_map_shows_a_demand_of_other_points():
    demand = ff.Sites.from_points([[1, 2], [-1, 0.5]], metric="haversine")
    result = ff.evaluate(ff.Problem(SITES, 1, -ff.Travel(demand=demand)), ["b"])
    drawn = {dots.get_label(): dots for dots in result.plot(Figure().subplots()).collections}
    assert (drawn["demand"].get_offsets() % [360, 1000]).tolist() == [[2, 1], [0.5, 999]]


def test_an_attached_model_reports_its_own_objective():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(SITES.labels, domain=pyo.Binary)
    model = ff.attach(m, dict(m.x.items()), SITES)
    m.apart = pyo.Constraint(expr=model.term("maxminmin") >= 200)
    m.cost = pyo.Objective(expr=model.term(COST))
    said = lines(model.solve())
    assert said[0] == "optimal: 2 of 3 sites, model objective = 3"
    assert {"criteria maxminmin = 222.39 km", "total($^$) = 3", "bound 3, gap 0.00%"} <= set(said)
