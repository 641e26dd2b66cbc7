"""``verify``. The fuzzer's ``opinions`` checks hold it to enumeration on random problems."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pyscipopt
import pytest
from brute import KINDS, every_objective, matrix, score, selections, separation
from fuzzing.opinions import verdicts_on
from fuzzing.runner import run_case
from fuzzing.slips import IN_DRIVERS
from terms.test_new_terms import LEAST, QUALITY, SITES, D, subsets

import farflung as ff
from farflung import verification
from farflung.models import maxsumsum

PROBLEM = ff.Problem(SITES, 3)
HOMES = pd.DataFrame(np.random.default_rng(0).uniform(1, 30, (4, len(D))))
RANKED = sorted(selections(PROBLEM), key=selections(PROBLEM).get, reverse=True)


def assert_separates(subject, values, **options):
    best = max(values, key=values.get)
    short = max(
        (s for s in values if values[s] < values[best] - 2e-6 * abs(values[best])), key=values.get
    )
    assert ff.verify(subject, best, **options).verdict == "confirmed"
    opinion = ff.verify(subject, short, **options)
    assert opinion.verdict == "refuted"
    assert values[opinion.better] > values[short]


@every_objective
@pytest.mark.parametrize("kind", ["one-way", "signed", "minute", "vast"])
def test_awkward_distances(objective, kind):
    problem = ff.Problem(ff.Sites.from_matrix(matrix(kind, 8)), 3, objective, existing=[7])
    assert_separates(problem, selections(problem), solver=["highs", "scip"][KINDS.index(kind) % 2])


def test_a_term_that_it_has_never_heard_of():
    values = {tuple(s): score(D, s, "maxminmin") + 4 * QUALITY[s].min() for s in subsets(2, 3, 4)}
    assert_separates(ff.Problem(SITES, (2, 4), ff.Spread() + 4 * LEAST), values)


@pytest.mark.parametrize("beside", [0, 1])
@pytest.mark.parametrize(
    ("criterion", "value"),
    [
        (ff.Remoteness(), lambda s: D[:, s].min(axis=1).sum()),
        (-ff.Exposed(15), lambda s: -(D[:, s].min(axis=1) <= 15).sum()),
        (ff.Clearance(HOMES), lambda s: HOMES.to_numpy()[:, s].min()),
        (-ff.WorstTrip(), lambda s: -D[:, s].min(axis=1).max()),
    ],
)
def test_near_people_and_far_from_them(criterion, value, beside):
    values = {tuple(s): value(s) + beside * score(D, s, "maxminmin") for s in subsets(3)}
    assert_separates(ff.Problem(SITES, 3, criterion + beside * ff.Spread()), values)


def test_a_minimised_model_with_a_variable_of_ones_own():
    model = ff.build(PROBLEM)
    m = model.pyomo
    m.office = pyo.Var(domain=pyo.Binary)
    m.needs_office = pyo.Constraint(range(4), rule=lambda m, i: m.x[i] <= m.office)
    m.dispersion.set_value(9 * m.office - m.dispersion.expr)
    m.dispersion.sense = pyo.minimize
    values = {s: value - 9 * (min(s) < 4) for s, value in selections(PROBLEM).items()}
    assert_separates(model, values)
    assert f"no selection that beats {-max(values.values()):g}" in str(
        ff.verify(model, model.solve())
    )
    m.no_office = pyo.Constraint(expr=m.office <= 0)
    assert "breaks the rows on your own variables" in str(ff.verify(model, [0, 5, 6]))


def test_a_solver_that_wavers_on_tiny_units_refutes_nothing():
    model, unit = ff.build(PROBLEM), 1.09e-13
    m, (a, b, _) = model.pyomo, RANKED[0]
    sources = [a, b, min(set(model.x) - set(RANKED[0]))]
    m.supply = pyo.Var(sources, domain=pyo.NonNegativeReals)
    m.needed = pyo.Constraint(expr=sum(m.supply.values()) == 3 * unit)
    m.if_open = pyo.Constraint(sources, rule=lambda m, i: m.supply[i] <= 2 * unit * m.x[i])
    assert ff.verify(model, RANKED[0]).verdict != "refuted"
    assert ff.verify(model, RANKED[9]).verdict != "confirmed"


def test_an_unbounded_objective_is_refused():
    model = ff.build(PROBLEM)
    model.pyomo.gift = pyo.Var()
    model.pyomo.dispersion.expr += model.pyomo.gift
    with pytest.raises(ff.InputError, match="unbounded"):
        ff.verify(model, RANKED[0])


def test_a_broken_rule_is_named():
    opinion = ff.verify(replace(PROBLEM, forbidden=[RANKED[0][0]]), RANKED[0])
    assert str(opinion).startswith(f"refuted: the selection breaks forbidden {RANKED[0][0]} by 1")
    assert len(opinion.better) == 3
    assert RANKED[0][0] not in opinion.better


def test_a_claim_of_infeasibility_to_the_last_bit():
    widest = separation(D, RANKED[0])
    none = ff.solve(tight := replace(PROBLEM, min_separation=np.nextafter(widest, np.inf)))
    assert str(ff.verify(tight, none)).endswith("no selection that obeys the rules")
    opinion = ff.verify(replace(PROBLEM, min_separation=widest), none)
    assert opinion.verdict == "refuted"
    assert separation(D, opinion.better) == widest


def test_a_result_that_stopped_at_a_gap_is_held_to_its_bound():
    result = ff.evaluate(PROBLEM, RANKED[9])
    gap = separation(D, RANKED[0]) / result.value - 1
    assert ff.verify(PROBLEM, replace(result, gap=gap)).verdict == "refuted"
    result = replace(result, status="optimal", stop_reason="gap", gap=gap)
    assert str(ff.verify(PROBLEM, result)).startswith("confirmed: HiGHS proves")
    assert "by over" in str(ff.verify(PROBLEM, result))
    assert ff.verify(PROBLEM, replace(result, gap=0.99 * gap)).verdict == "refuted"


def test_a_value_of_zero_with_many_ties():
    sites = ff.Sites.from_points(np.arange(30.0)[:, None], attributes={"fee": [0] * 25 + [3] * 5})
    assert ff.verify(ff.Problem(sites, 5, -ff.Total("fee")), range(5)).verdict == "confirmed"


def test_no_time_leaves_it_open():
    assert str(ff.verify(PROBLEM, RANKED[0], time_limit=0)).startswith("open: time limit")


def test_a_formulation_that_undervalues_the_selection_confirms_nothing(monkeypatch):
    right = maxsumsum.FORMULATIONS["pairs"]
    wrong = right._replace(declare=lambda m, data: 0.5 * right.declare(m, data))
    monkeypatch.setitem(maxsumsum.FORMULATIONS, "pairs", wrong)
    assert ff.verify(replace(PROBLEM, objective="maxsumsum"), RANKED[9]).verdict == "open"


@pytest.mark.parametrize("kind", KINDS)
def test_the_cliques_hold_exactly_the_close_pairs(kind):
    d = matrix(kind, 30)
    apart = np.quantile(d, 0.4, method="higher")
    cliques = verification._cliques(
        ff.Problem(ff.Sites.from_matrix(d), 3)._instance.separated_by(apart)
    )
    others = ~np.eye(30, dtype=bool)
    assert np.array_equal(
        ((cliques.T @ cliques).toarray() > 0)[others], (np.minimum(d, d.T) < apart)[others]
    )


def solved_by_a_referee(path):
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.optimize()
    return scip.getObjVal() if scip.getStatus() == "optimal" else scip.getStatus()


def test_the_saved_questions(tmp_path):
    ff.verify(PROBLEM, RANKED[0], save=tmp_path / "best.lp", time_limit=0)
    ff.verify(PROBLEM, RANKED[9], save=tmp_path / "short.lp", time_limit=0)
    assert solved_by_a_referee(tmp_path / "best.lp") == "infeasible"
    assert solved_by_a_referee(tmp_path / "short.lp") == 0
    problem = ff.Problem(SITES, 3, ff.Spread("maxsummin") + ff.Spread(), min_separation="max")
    ff.verify(problem, result := ff.solve(problem), save=tmp_path / "two.mps")
    assert solved_by_a_referee(tmp_path / "two.mps") == "infeasible"
    assert solved_by_a_referee(tmp_path / "two-2.mps") == pytest.approx(result.value)


@pytest.mark.parametrize(
    ("subject", "claim", "options", "message"),
    [
        (SITES, [0, 1, 2], {}, "a Problem or a Model"),
        (PROBLEM, [], {}, "nothing to verify"),
        (PROBLEM, [0, 0, 1], {}, "repeats"),
        (replace(PROBLEM, existing=[0]), [0, 1, 2], {}, "existing"),
        (PROBLEM, [0, 1, 99], {}, "99"),
        (PROBLEM, [0, 1, 2], {"solver": "gurobl"}, "gurobl"),
        (PROBLEM, [0, 1, 2], {"save": "question.txt"}, ".lp"),
    ],
)
def test_refusals(subject, claim, options, message):
    with pytest.raises(ff.InputError, match=message):
        ff.verify(subject, claim, **options)


@pytest.mark.parametrize(
    "name",
    [
        "balls cover by their radius",
        "a probe's cliques are too tight",
        "dominance ignores the rows",
    ],
)
def test_it_refutes_the_false_proofs_of_a_slip(name):
    assert set(verdicts_on(IN_DRIVERS[name], run_case, range(1000, 1200), 1)) == {"refuted"}


def test_the_question_is_not_saved_under_the_name_of_a_start(tmp_path):
    with pytest.raises(ff.InputError, match=r"end the name in \.lp or \.mps$"):
        ff.verify(PROBLEM, RANKED[0], save=tmp_path / "question.sol")


@pytest.mark.parametrize(
    "goal", [lambda d: -ff.Travel(demand=d), lambda d: ff.Remoteness(demand=d)]
)
def test_a_formulation_on_much_demand_is_not_begun_without_the_time_or_memory(goal, monkeypatch):
    rng = np.random.default_rng(0)
    sites, homes = (ff.Sites.from_points(rng.uniform(0, 9, (n, 2))) for n in (300, 20_000))
    problem = ff.Problem(sites, 3, goal(homes))
    monkeypatch.setattr("farflung.core.memory.memory_limit", lambda: 2.0**30)
    assert ff.verify(problem, [0, 1, 2], time_limit=10).verdict == "open"
    with pytest.raises(ff.InputError, match="formulation on 300 sites"):
        ff.verify(problem, [0, 1, 2])
