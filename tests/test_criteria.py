"""What criteria mean, how they combine, and what is refused. The fuzzer covers their optima."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import farflung as ff

COLUMNS = {"cost": [5, 1, 4, 2, 9], "people": [10, 0, 30, 20, 1], "note": list("vwxyz")}
SITES = ff.Sites.from_points([0, 1, 5, 9, 20], labels=list("abcde"), attributes=COLUMNS)
spread, cost = ff.Spread("p-dispersion"), ff.Total("cost")


def value_of(criterion, chosen, **options):
    problem = ff.Problem(SITES, len(chosen), criterion, **options)
    return ff.evaluate(problem, list(chosen)).value


@pytest.mark.parametrize(
    ("criterion", "value"),
    [
        (cost, 7),
        (ff.Total({"a": 2.5, "e": 1}), 2.5),
        (ff.Total(pd.Series({"d": 3, "a": 1})), 4),
        (ff.Count(), 2),
        (ff.Covered(4), 4),
        (ff.Covered(3.9, weight="people"), 30),
        (-ff.Travel(), -16),
        (-ff.Travel({"c": 2, "e": 1}), -19),
        (spread - 0.5 * cost + 1, 6.5),
        (10 - cost / 7 + np.float64(2) * ff.Spread("maxsum") + "maxsummin", 45),
        (sum([spread, spread, -spread]), 9),
    ],
)
def test_values(criterion, value):
    assert value_of(criterion, "ad") == value


def test_existing_sites_serve_the_demand_and_count_in_no_total():
    assert value_of(-ff.Travel(), "a", existing=["e"]) == -15
    assert value_of(ff.Covered(1), "a", existing=["e"]) == 3
    assert value_of(ff.Total({"a": 1, "e": float("nan")}), "a", existing=["e"]) == 1


def test_demand_as_other_points_or_as_a_table():
    points = ff.Sites.from_points([2, 12], labels=["u", "v"], attributes={"people": [3, 5]})
    table = pd.DataFrame(abs(points.points - SITES.points.T), ["u", "v"], SITES.labels)
    shuffled = table[list("edcba")].assign(people=[3, 5])
    for demand, weight in ((points, "people"), (table, {"u": 3, "v": 5}), (shuffled, "people")):
        assert value_of(-ff.Travel(weight, demand), "ad") == -21
        assert value_of(ff.Covered(2, weight, demand), "ad") == 3


def test_travel_runs_from_the_demand_to_the_facility():
    sites = ff.Sites.from_matrix([[0, 1], [100, 0]])
    assert ff.solve(ff.Problem(sites, 1, -ff.Travel())).selected == (1,)


def test_a_result_names_each_criterion_and_stage():
    rule = ff.Covered(4, weight="people") >= 60
    result = ff.solve(ff.Problem(SITES, (2, 3), ["maxmin", -cost], constraints=[rule]))
    assert (result.status, result.selected, result.values) == ("optimal", ("a", "d"), (9, -7))
    assert result.criteria == {"maxminmin": 9, "total(cost)": 7, "covered(4, people)": 60}


def test_a_spread_alone_is_its_name():
    assert ff.Problem(SITES, 2, [ff.Spread("maxsum")]) == ff.Problem(SITES, 2, "maxsumsum")


def test_a_problem_survives_pickling_and_varying():
    problem = ff.Problem(SITES, None, spread - cost, constraints=[ff.Travel() <= 12])
    twin = replace(pickle.loads(pickle.dumps(problem)), p=(2, None))
    assert ff.solve(twin).selected == ff.solve(problem).selected == ("b", "c", "d")


@pytest.mark.parametrize(
    ("options", "least"),
    [({}, 1), ({"constraints": [spread >= 0]}, 2), ({"min_separation": "max"}, 2)],
)
def test_a_free_count_starts_where_the_criteria_have_a_meaning(options, least):
    assert ff.solve(ff.Problem(SITES, None, -ff.Count(), **options)).value == -least


def test_an_explanation_names_a_criterion():
    rules = [ff.Travel() <= 5, cost <= 100, ff.Count() <= 2]
    result = ff.solve(ff.Problem(SITES, None, constraints=rules))
    assert result.conflict == ("travel <= 5", "count <= 2")


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: ff.Problem(SITES, 2, cost - spread), "pushes maxminmin down"),
        (lambda: ff.Problem(SITES, 2, [spread, ff.Travel()]), "pushes travel up"),
        (lambda: ff.Covered(3) <= 2, r"rule covered\(3\) <= 2 pushes"),
        (lambda: cost < 3, "no strict inequality"),
        (lambda: 1 <= cost <= 3, "two rules"),
        (lambda: cost * cost, "must be a finite number"),
        (lambda: cost / 0, "by zero"),
        (lambda: ff.Problem(SITES, 2, constraints=[ff.Count() == 2]), "<= or >="),
        (lambda: ff.Problem(SITES, 2, []), "empty list"),
        (lambda: ff.Problem(SITES, 2, ff.Total("cots")), "unknown column 'cots'"),
        (lambda: ff.Problem(SITES, 2, ff.Total("note")), "number for 'a', which has 'v'"),
        (lambda: ff.Problem(SITES, 2, ff.Total([1, 2, 3, 4, 5])), "label: number"),
        (lambda: ff.Problem(SITES, 2, ff.Total({"q": 1})), "unknown label"),
        (lambda: ff.Problem(SITES, 2, ff.Covered(1, {"a": -1})), "weights of 0 or more"),
        (lambda: ff.Problem(SITES, 2, ff.Covered(1, demand=[[0]])), "Sites or a DataFrame"),
        (lambda: ff.Problem(SITES, 2, -ff.Travel(demand=pd.DataFrame({"a": [1]}))), "site 'b'"),
        (lambda: ff.Problem(SITES, 2, -ff.Travel(demand=ff.generate("GEO", 3))), "the same"),
        (lambda: ff.Problem(SITES, (1, 3)), "at least 2"),
        (lambda: ff.Problem(SITES, (4, 3)), "most p must be at least 4"),
        (lambda: ff.Problem(SITES, (2, 3, 4)), r"\(least, most\)"),
        (lambda: ff.Problem(SITES, (6, None)), "only 5 candidate"),
        (lambda: ff.solve(ff.Problem(SITES, 2, ff.Covered(1)), method="native"), "'auto'"),
        (lambda: ff.solve(ff.Problem(SITES, 2, spread - cost), method="gmm"), "'heuristic'"),
        (lambda: ff.build(ff.Problem(SITES, 2, cost), formulation="levels"), "'linear'"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(ff.InputError, match=cause):
        make()
