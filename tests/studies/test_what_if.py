"""``sensitivity``, ``repairs`` and plans that differ. The fuzzer compares them with enumeration."""

import json
import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import cloudpickle
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure
from stops import REASONS
from study_cases import at_some_looks

import farflung as ff
from farflung.studies.series import Series
from farflung.terms.spreads import SPREADS

LINE = ff.Sites.from_frame(
    pd.DataFrame({"x": [0, 1, 2, 5, 9, 10], "y": 0, "cost": [9, 1, 1, 2, 1, 9]}, index=[*"abcdef"])
)
THREE = ff.Problem(LINE, 3)


def test_each_site_of_a_line():
    study = ff.sensitivity(THREE)
    assert study.complete
    assert study.result.selected == ("a", "d", "f")
    assert study.table["forced_in"].tolist() == [5, 4, 3, 5, 4, 5]
    assert study.table["forced_out"].tolist() == [4, 5, 5, 2, 5, 4]
    assert study.table["loss"].tolist() == [1, 1, 2, 3, 1, 1]
    assert study.table.loc["c", "site"] == "c"


def test_within_leaves_a_bound_and_marks_what_no_good_plan_can_spare():
    study = ff.sensitivity(THREE, within=0.25)
    table = study.table
    assert study.complete
    assert list(table.index[table["essential"]]) == ["d"]
    assert math.isnan(table.loc["c", "forced_in"])
    assert 3 <= table.loc["c", "forced_in_bound"] < 3.75
    assert json.loads(study.to_json())["rows"][2]["forced_in"] is None


def test_sites_share_their_solves(monkeypatch):
    solves, close = [], Series.close
    monkeypatch.setattr(Series, "close", lambda *given, **k: solves.append(close(*given, **k)))
    assert ff.sensitivity(ff.Problem(ff.generate("GEO", 120), 6)).complete
    assert len(solves) < 90  # one for each site would be 120


@pytest.mark.parametrize("reason", REASONS)
@pytest.mark.parametrize("of", ["sites", "rules"])
def test_a_stopped_study_has_every_row(reason, of):
    problem = replace(THREE, constraints=[ff.Budget("cost", at_most=12)], forbidden=["c"])
    column = "forced_in" if of == "sites" else "without"
    true = ff.sensitivity(problem, of=of).table[column].fillna(-np.inf)
    for study in at_some_looks(lambda: ff.sensitivity(problem, of=of), reason):
        table = study.table
        assert study.stop_reason in (reason, "proved")
        assert table.index.equals(true.index)
        assert not (table[column] > true).any()
        assert not (table[f"{column}_bound"] < true).any()
        assert table[column].fillna(-np.inf)[table["proved"]].equals(true[table["proved"]])


def with_a_shortfall():
    """A model whose sites may exceed a budget, at a price."""
    model = ff.build(THREE)
    m, cost = model.pyomo, LINE.attributes["cost"]
    m.over = pyo.Var(bounds=(0, None))
    m.spend = pyo.Constraint(expr=sum(int(cost[i]) * x for i, x in model.x.items()) <= 4 + m.over)
    m.dispersion.expr -= 0.5 * m.over
    return model


@pytest.mark.parametrize("of", ["sites", "rules"])
def test_an_executor_gives_the_same_table(of):
    for subject in (replace(THREE, objective="maxsumsum", forbidden=["a"]), with_a_shortfall()):
        with ThreadPoolExecutor(1) as pool:
            study = ff.sensitivity(subject, of=of, executor=pool)
        assert study.complete
        pd.testing.assert_frame_equal(study.table, ff.sensitivity(subject, of=of).table)


def test_a_spread_is_the_same_object_on_a_worker():
    assert all(cloudpickle.loads(cloudpickle.dumps(spread)) is spread for spread in SPREADS)


def test_a_models_rules_are_its_families_and_one_may_bound_the_objective():
    model = with_a_shortfall()
    m = model.pyomo
    m.grant = pyo.Var(bounds=(0, None))
    m.cap = pyo.Constraint(expr=m.grant <= 2 * model.x["d"])
    m.dispersion.expr += m.grant
    study = ff.sensitivity(model, of="rules")
    assert study.complete
    assert study.table["without"].to_dict() == {"spend": 7, "cap": math.inf}
    assert study.table.loc["spend", "gain"] == 1


def test_without_a_rule_the_largest_separation_is_found_again():
    problem = ff.Problem(LINE, 3, -ff.Total("cost"), min_separation="max", forbidden=["a"])
    table = ff.sensitivity(problem, of="rules").table
    assert table["without"].to_dict() == {"forbidden 'a'": -20, "min_separation='max'": -3}


def test_repairs_of_a_problem():
    problem = replace(THREE, min_separation=5, constraints=[ff.Budget("cost", at_most=6)])
    assert "repairs" in str(ff.solve(problem))
    study = ff.repairs(problem)
    assert study.complete
    assert study.table["by"].tolist() == [14, 1]
    assert [result.selected for result in study.results] == [("a", "d", "f"), ("b", "d", "e")]
    assert study.results[1].min_separation == 4
    assert "loosened by 1" in str(study.results[1])


@pytest.mark.parametrize("reason", REASONS)
def test_each_repair_that_was_found_before_a_stop_has_a_selection(reason):
    problem = replace(THREE, min_separation=5, constraints=[ff.Budget("cost", at_most=6)])
    studies = list(at_some_looks(lambda: ff.repairs(problem), reason))
    assert any(study.results for study in studies)
    assert all(result.selected for study in studies for result in study.results)


def test_after_a_repair_the_largest_separation_is_found():
    problem = replace(THREE, min_separation="max", constraints=[ff.Budget("cost", at_most=2)])
    study = ff.repairs(problem)
    assert study.table["by"].tolist() == [1]
    assert study.results[0].min_separation == 1


def test_repairs_of_a_model_with_variables_of_its_own():
    model = with_a_shortfall()
    m = model.pyomo
    m.ends = pyo.Constraint(["a", "f"], rule=lambda m, i: model.x[i] >= 1)
    m.cap = pyo.Constraint(expr=m.over <= 2.5)
    study = ff.repairs(model)
    assert study.complete
    by = dict(zip(study.table["rule"], study.table["by"], strict=True))
    assert by == pytest.approx({"spend": 12.5, "ends": 1, "cap": 12.5})


def test_repairs_where_none_is_needed_or_one_is_too_few():
    assert ff.repairs(THREE).fewest == ()
    study = ff.repairs(replace(THREE, min_separation=6, constraints=[ff.Budget("cost", at_most=2)]))
    assert study.complete
    assert study.table.empty
    assert study.fewest == ("Budget('cost', at_most=2)", "min_separation=6")
    assert "min_separation=6" in str(study)
    assert len(json.loads(study.to_json())["fewest"]) == 2


def test_plans_that_differ_stop_at_within_and_count_only_distant_sites():
    two = ff.Problem(LINE, 2)
    assert ff.alternatives(two, differ=2).table["value"].tolist() == [10, 8, 3]
    assert ff.alternatives(two, differ=2, within=0.2).table["value"].tolist() == [10, 8]
    study = ff.alternatives(two, differ=2, apart=2)
    assert study.complete
    assert study.table["selected"].tolist() == [("a", "f"), ("c", "d")]
    assert len(study.plot(Figure().subplots()).child_axes) == 2


@pytest.mark.parametrize(
    ("study", "options", "message"),
    [
        (ff.sensitivity, {"of": "a"}, r"list of labels, such as \['a'\]"),
        (ff.sensitivity, {"of": ["z"]}, "'z'"),
        (ff.sensitivity, {"of": ["b"]}, "an existing one"),
        (ff.sensitivity, {"of": "rules", "within": 0.1}, "within is for sites"),
        (ff.sensitivity, {"within": -1}, "within"),
        (ff.sensitivity, {"executor": 2}, "executor"),
        (ff.alternatives, {"differ": 4}, "at most 3 sites"),
        (ff.alternatives, {"differ": 0}, "differ"),
        (ff.alternatives, {"apart": 1}, "apart needs differ"),
    ],
)
def test_bad_input_is_named(study, options, message):
    with pytest.raises(ff.InputError, match=message):
        study(replace(THREE, existing=["b"]), **options)


def test_the_maps_tell_the_same_groups():
    pytest.importorskip("folium")
    study = ff.sensitivity(THREE, within=0.25)
    legend = study.plot(Figure().subplots()).get_legend_handles_labels()[1]
    assert legend == [
        "in no plan within 25%",
        "loses up to 1",
        "chosen",
        "in every plan within 25%",
    ]
    page = study.explore().get_root().render()
    assert all(title in page for title in legend)


@pytest.mark.parametrize(
    "options", [{"time_limit": 0}, {"of": []}, {"of": "rules"}, {"of": "rules", "time_limit": 0}]
)
@pytest.mark.parametrize("separation", [None, 99])
def test_a_study_with_little_to_show_is_still_drawn_and_saved(options, separation, tmp_path):
    study = ff.sensitivity(replace(THREE, min_separation=separation), **options)
    study.write(tmp_path / "study.csv")
    assert study.plot(Figure().subplots()).get_title() in str(study)


@pytest.mark.parametrize("form", [lambda problem: problem, ff.build])
def test_kinds_and_a_spread_among_some(form):
    stores, budget = LINE.with_kinds(["large", "small"]), ff.Budget("cost", at_most=12)
    problem = ff.Problem(stores, 3, ff.Spread(among={"kind": "large"}), constraints=[budget])
    study = ff.sensitivity(form(problem))
    assert study.complete
    values = study.table["forced_in"].to_dict()
    assert (values["a", "large"], values["a", "small"], values["d", "large"]) == (9, 8, 5)
    assert study.plot(Figure().subplots()).get_legend()
    assert ff.sensitivity(form(problem), of="rules").table["without"].tolist() == [10]
    tight = replace(problem, constraints=[ff.Budget("cost", at_most=2)])
    assert ff.repairs(form(tight)).table["by"].tolist() == [1]


def test_a_dropped_rule_on_a_spread_needs_no_members():
    rule = ff.Spread(among=["a", "f"]) >= 1
    cheapest = ff.Problem(LINE, 3, -ff.Total("cost"), constraints=[rule])
    assert ff.sensitivity(cheapest, of="rules").table["without"].tolist() == [-3]
    later = replace(cheapest, objective=[-ff.Total("cost"), ff.Spread(among=["a", "f"])])
    assert ff.sensitivity(later, of="rules").table["without"].tolist() == [-19]
    clash = replace(cheapest, constraints=[rule, ff.Budget("cost", at_most=3)], forbidden=["a"])
    assert ff.repairs(clash).fewest == (repr(rule),)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_repairs_beside_a_spread_of_two_members():
    stores = LINE.with_kinds(["large", "small"])
    quota = ff.Quota("kind", at_least={"large": 4, "small": 1})
    rules = [quota, ff.Spread(among={"kind": ["small"]}) >= 3]
    study = ff.repairs(ff.Problem(stores, 5, ff.Total("cost"), constraints=rules))
    assert study.table[["rule", "by", "value"]].values.tolist() == [[repr(quota), 1, 22]]
