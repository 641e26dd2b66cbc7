"""``tradeoff`` against criteria and expressions, checked by enumeration."""

import json
import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest
from brute import separation
from stops import REASONS
from study_cases import Case, Editor, at_some_looks, efficient, rounded

import farflung as ff
from farflung.core.clock import Stop
from farflung.studies import series

either_layer = pytest.mark.parametrize("layer", ["pyomo", "pulp"])
PAIRS = [
    ("maxminmin", "travel"),
    ("doubled", "covered"),
    ("maxminmin", "maxsumsum"),
    ("maxsumsum", "cost"),
    ("maxsummin", "rent"),
    ("maxminsum", "doubled"),
    ("cost", "maxsumsum"),
    ("travel", "covered"),
    ("net", "count"),
    ("count", "maxminmin"),
]


def pairs_of(study):
    return study.table.iloc[:, :2].to_numpy(float)


def assert_frontier(study, sets, second, first):
    wanted = np.reshape(efficient(sets, second, first), (-1, 2))
    assert (study.complete, study.unproved) == (True, ())
    assert study.table["proved"].all()
    assert pairs_of(study) == pytest.approx(wanted, rel=1e-7, abs=1e-20)
    assert [result.selected for result in study.results] == study.table["selected"].tolist()
    for result, pair in zip(study.results, wanted, strict=True):
        assert result.selected in sets
        assert (second(result.selected), first(result.selected)) == pytest.approx(tuple(pair))


def assert_honest(study, sets, second, first):
    wanted = efficient(sets, second, first)
    found = [(rounded(a), rounded(b)) for a, b in pairs_of(study)]
    for pair, row in zip(found, study.table.itertuples(), strict=True):
        assert pair == (rounded(second(row.selected)), rounded(first(row.selected)))
        assert pair in wanted or not row.proved
        best = max(value for other, value in wanted if other >= pair[0])
        assert row.bound is None or not row.bound < best - 1e-9 * abs(best)
    for pair in set(wanted) - set(found):
        assert not study.complete
        near = any(low - 1e-8 <= pair[0] <= high + 1e-8 for low, high in study.unproved)
        beaten = any(pair[0] >= a and pair[1] >= b for a, b in found)
        assert near or beaten


@pytest.mark.parametrize(("first", "second"), PAIRS)
def test_the_frontier_is_exact(first, second):
    number = PAIRS.index((first, second))
    for turn in (number % 2, 3 - number % 2):
        seed = 8 * number + (turn + len(first)) % 7
        case = Case(seed, rules=turn % 2, ranged=turn > 1 or "count" in (first, second))
        options = {"time_limit": 600} if turn % 3 else {}
        study = ff.tradeoff(case.asking(first), against=case.criteria[second][0], **options)
        assert_frontier(study, case.sets(), case.value(second), case.value(first))


def test_each_result_answers_its_own_problem():
    case = Case(0, rules=False)
    for against in (None, -ff.Total("cost")):
        for result in ff.tradeoff(case.asking("maxsumsum"), against=against).results:
            assert ff.solve(result.problem).value == pytest.approx(result.value)
            assert json.loads(result.to_json())["status"] == "optimal"


def test_later_objectives_choose_among_the_selections_at_a_point():
    case = Case(1, rules=False)
    spread, covered, rent = map(case.value, ("maxminmin", "covered", "rent"))
    study = ff.tradeoff(case.asking("maxminmin", "rent"), against=case.criteria["covered"][0])
    assert_frontier(study, case.sets(), covered, spread)
    for result in study.results:
        pair = covered(result.selected), spread(result.selected)
        tied = [s for s in case.sets() if (covered(s), spread(s)) == pair]
        assert result.values[1] == pytest.approx(max(map(rent, tied)))


def test_as_many_as_fit_at_each_separation():
    case = Case(0, rules=False)
    problem = replace(case.asking("count"), p=None)
    sets = [tuple(np.flatnonzero(bits)) for bits in np.ndindex(*[2] * 8) if sum(bits) > 1]
    for against in (None, "maxminmin"):
        study = ff.tradeoff(problem, against=against)
        assert_frontier(study, sets, lambda s: separation(case.d, s), len)


@pytest.mark.parametrize(("first", "second"), [("maxminmin", "cost"), ("rent", "doubled")])
def test_a_step_is_measured_in_against(first, second):
    case = Case(16, rules=False, ranged=True)
    wanted = efficient(case.sets(), case.value(second), case.value(first))
    step, kept = (wanted[-1][0] - wanted[0][0]) / 2.5, wanted[:1]
    for pair in wanted[1:]:
        if pair[0] >= kept[-1][0] + step or pair == wanted[-1]:
            kept.append(pair)
    study = ff.tradeoff(case.asking(first), against=case.criteria[second][0], step=step)
    assert study.complete
    assert pairs_of(study) == pytest.approx(np.array(kept))


@pytest.fixture
def starts(monkeypatch):
    """The start of each solve, and the separation that it asks for."""
    seen, run = [], series.run

    def noting(statement, search, method, start):
        seen.append((start.source, statement.instance.conflicts.separation))
        return run(statement, search, method, start)

    monkeypatch.setattr(series, "run", noting)
    return seen


def test_a_point_takes_one_warm_solve(starts):
    problem = ff.Problem(ff.generate("GEO", 22), 6)
    study = ff.tradeoff(problem, against="maxsumsum")
    assert len(starts) <= len(study.table) + 2
    assert {source for source, _ in starts[1:]} == {"given"}
    starts.clear()
    timed = ff.tradeoff(problem, against="maxsumsum", time_limit=600)
    assert pairs_of(timed) == pytest.approx(pairs_of(study))
    assert len(starts) <= len(study.table) + 2


@pytest.mark.parametrize("against", [None, -ff.Travel(), ff.Spread("maxsumsum")], ids=str)
@pytest.mark.parametrize("p", [4, (3, 5)])
def test_under_a_limit_the_whole_front_comes_before_any_proof(against, p, monkeypatch):
    objective = "maxminmin" if against else "maxsummin"
    problem = ff.Problem(ff.generate("GEO", 16), p, objective, existing=[3], forbidden=[5])
    whole = pairs_of(ff.tradeoff(problem, against=against))

    def out_of_time(*_):
        raise Stop(ff.StopReason.TIME_LIMIT)

    monkeypatch.setattr(series, "run", out_of_time)
    rough = ff.tradeoff(problem, against=against, time_limit=600)
    assert pairs_of(rough) == pytest.approx(whole)
    assert rough.stop_reason == "time_limit"
    assert not rough.table["proved"].any()
    assert [ff.evaluate(problem, each).value for each in rough.results] == list(
        rough.table["value"]
    )
    step = np.ptp(whole[:, 0]) / 3
    sparse = pairs_of(ff.tradeoff(problem, against=against, step=step, time_limit=600))
    assert np.diff(sparse[:-1, 0]).min(initial=step) >= step
    assert sparse[[0, -1]] == pytest.approx(whole[[0, -1]])


@pytest.mark.parametrize(
    ("first", "second", "reason"),
    [("maxminmin", "rent", REASONS[0]), ("maxsumsum", "cost", REASONS[1])],
)
def test_a_stop_at_any_point_claims_nothing_false(first, second, reason):
    case = Case(16, rules=False)
    problem, against, sets = case.asking(first), case.criteria[second][0], case.sets()
    options = {"against": against, "method": "native", "time_limit": 600}
    for study in at_some_looks(lambda: ff.tradeoff(problem, **options), reason):
        assert_honest(study, sets, case.value(second), case.value(first))
        assert study.complete or study.stop_reason == reason


def test_a_solve_that_ran_out_of_its_share_is_taken_up_again(monkeypatch):
    case, search = Case(16, rules=False), series.Series.search
    for starved in range(6):
        shares = iter([1] * starved + [0])

        def starving(self, subject, instance, share=1.0, shares=shares):
            return search(self, subject, instance, share * next(shares, 1))

        monkeypatch.setattr(series.Series, "search", starving)
        study = ff.tradeoff(case.problem, against=case.criteria["rent"][0], time_limit=600)
        assert_frontier(study, case.sets(), case.value("rent"), case.value("maxminmin"))


def test_a_heuristic_frontier_is_honest():
    case = Case(16, rules=False)
    study = ff.tradeoff(case.asking("maxsumsum"), against=-ff.Total("cost"), method="heuristic")
    assert study.stop_reason == "finished"
    assert_honest(study, case.sets(), case.value("cost"), case.value("maxsumsum"))


@pytest.mark.parametrize(("layer", "objective"), [("pyomo", "maxsumsum"), ("pulp", "maxminmin")])
def test_an_edited_model(layer, objective):
    case = Case(16, rules=False)
    case.problem = replace(case.problem, p=2)
    model = ff.build(case.asking(objective), layer=layer)
    edit, spread = Editor(model, layer), case.value(objective)
    overrun, crews = edit.variable(100), edit.variable(9, whole=True)
    edit.require(overrun >= edit.total(case.cost) - 5)
    edit.require(2 * crews >= edit.total([1, 1, 1, 0, 0, 1, 1, 0]))
    edit.require(model.x[3] + model.x[4] <= 1)
    sets = [s for s in case.sets() if not {3, 4} <= set(s)]

    def over(s):
        return max(0, case.cost[list(s)].sum() - 5)

    def net(s):
        return spread(s) - 3 * math.ceil(len(set(s) & {0, 1, 2, 5, 6}) / 2)

    before = str(model)
    assert_frontier(ff.tradeoff(model, against=-overrun), sets, lambda s: -over(s), spread)
    edit.add_to_objective(-3 * crews)
    assert_frontier(ff.tradeoff(model, against=2 - overrun), sets, lambda s: 2 - over(s), net)
    assert_frontier(ff.tradeoff(model, against=-ff.Travel()), sets, case.value("travel"), net)
    assert_frontier(ff.tradeoff(model), sets, lambda s: separation(case.d, s), net)
    assert str(model) == before
    assert (overrun.value if layer == "pyomo" else overrun.varValue) is None


def test_a_model_of_ones_own_that_minimises():
    case, mine = Case(16, rules=False), pyo.ConcreteModel()
    mine.x = pyo.Var(range(8), domain=pyo.Binary)
    mine.count = pyo.Constraint(expr=sum(mine.x.values()) == case.problem.p)
    mine.loss = pyo.Objective(expr=sum(case.cost[i] * mine.x[i] for i in range(8)))
    model = ff.attach(mine, dict(mine.x.items()), case.problem.sites)
    mine.apart = pyo.Expression(expr=model.term("maxminmin"))
    study = ff.tradeoff(model, against=mine.apart)
    wanted = efficient(case.sets(), case.value("maxminmin"), case.value("cost"))
    assert pairs_of(study) == pytest.approx(np.array(wanted) * [1, -1])
    assert [result.model_objective for result in study.results] == study.table["value"].tolist()
    assert "against apart" in str(study)


def test_a_continuous_frontier_needs_a_step():
    layer = "pulp"
    model = ff.build(Case(16, rules=False).problem, layer=layer)
    spent = Editor(model, layer).variable(10)
    Editor(model, layer).add_to_objective(-2 * spent)
    with pytest.raises(ff.InputError, match="give step"):
        ff.tradeoff(model, against=spent)
    study = ff.tradeoff(model, against=spent, step=4)
    assert study.complete
    assert study.table["against"].tolist() == pytest.approx([0, 4, 8, 10], abs=1e-5)
    assert [a - b for a, b in pairwise(study.table["value"])] == pytest.approx([8, 8, 4], abs=1e-4)


def test_an_unfinished_frontier_is_shown_and_saved(tmp_path):
    case = Case(16, rules=False)
    options = {"against": case.criteria["rent"][0], "method": "native", "time_limit": 600}
    stopped = at_some_looks(lambda: ff.tradeoff(case.problem, **options), "time_limit")
    study = next(each for each in stopped if len(each.table) > 1)
    study.write(tmp_path / "frontier.csv")
    header = (tmp_path / "frontier.csv").read_text("utf-8-sig").splitlines()[0]
    assert header == "against,value,percent,bound,proved,open_after,selected"
    assert study.table["open_after"].any()
    assert len(json.loads(study.to_json())["unproved"]) == len(study.unproved) > 0
    assert "unproved stretch" in str(study)
    assert ":" in [line.get_linestyle() for line in study.plot().lines]


@pytest.mark.parametrize(
    ("p", "options", "words"),
    [
        (3, {"against": ff.Travel()}, "pushes travel up"),
        (3, {"against": -ff.Spread()}, "pushes maxminmin down"),
        (3, {"against": 4}, "expected a criterion"),
        (3, {"against": ff.Total("rent")}, "rent"),
        ((1, 3), {"against": "maxsumsum"}, "at least 2"),
        (1, {}, "at least 2"),
    ],
)
def test_bad_input(p, options, words):
    with pytest.raises(ff.InputError, match=words):
        ff.tradeoff(ff.Problem(Case(0).problem.sites, p, ff.Total("cost")), **options)


@either_layer
def test_bad_expressions(layer):
    model, other = (ff.build(Case(0, rules=False).problem, layer=layer) for _ in range(2))
    foreign = ff.build(model.problem, layer="pulp" if layer == "pyomo" else "pyomo")
    wrong = [
        -model.term("maxminmin"),
        foreign.x[0],
        model.x[0] <= 1,
        [1],
        ff.Count() >= 2,
    ]
    wrong += [other.x[0], model.pyomo.x] if layer == "pyomo" else []
    for against in wrong:
        with pytest.raises(ff.InputError):
            ff.tradeoff(model, against=against)
