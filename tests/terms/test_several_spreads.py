"""``among``, ``distances``, products of x and terms on other binaries, beyond what is fuzzed."""

import pickle
from itertools import combinations

import highspy
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from brute import every_objective, matrix, score

import farflung as ff
from farflung.cli.spelling import CriterionParser
from farflung.studies.fingerprint import Fingerprints

N, NORTH = 8, [0, 1, 2, 5]
D, DRIVE = matrix("plane", N), matrix("one-way", N)
COLUMNS = {"region": ["N" if i in NORTH else "S" for i in range(N)], "cost": np.arange(N) % 3}
SITES = ff.Sites.from_matrix(D, attributes=COLUMNS)
SETS = list(combinations(range(N), 4))
NORTHERN = ff.Spread(among={"region": "N"})


def optimum_of(path):
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.run()
    return highs.getObjectiveValue()


@every_objective
def test_other_distances_go_to_the_spreads_own_search(objective):
    shuffled = pd.DataFrame(DRIVE).iloc[::-1]
    result = ff.solve(ff.Problem(SITES, 4, ff.Spread(objective, distances=shuffled)))
    plain = ff.solve(ff.Problem(ff.Sites.from_matrix(DRIVE), 4, objective))
    assert [step.name for step in result.route] == [step.name for step in plain.route]
    assert result.value == plain.value
    assert result.scores[objective] == pytest.approx(score(D, result.selected, objective))


def test_a_group_is_reported_exported_verified_and_traded_off(tmp_path):
    north = {s: sorted({*s} & {*NORTH}) for s in SETS if len({*s} & {*NORTH}) > 1}
    pairs = [(score(D, s, "maxminmin"), score(D, north[s], "maxminmin")) for s in north]
    problem = ff.Problem(SITES, 4, ff.Spread() + NORTHERN)
    result = ff.solve(problem)
    assert result.value == pytest.approx(max(map(sum, pairs)))
    assert list(result.criteria) == ["maxminmin", "maxminmin[region=N]"]
    assert ff.verify(problem, result).verdict == "confirmed"
    ff.build(problem).write(tmp_path / "model.lp")
    assert optimum_of(tmp_path / "model.lp") == pytest.approx(result.value)
    table = ff.tradeoff(ff.Problem(SITES, 4), against=NORTHERN).table
    assert table["against"].max() == pytest.approx(max(second for _, second in pairs))


def test_totals_and_counts_are_of_the_group():
    goal = ff.Total("cost", among={"region": ["N"], "cost": [0, 2]}) + 10 * ff.Count(among=[3, 1])
    assert ff.evaluate(ff.Problem(SITES, 4, goal), [1, 2, 4, 5]).value == 2 + 2 + 10


def test_a_rule_on_too_few_members_is_broken_and_breaks_no_other():
    model = ff.build(ff.Problem(SITES, 3, ff.Count(among={"region": "S"}), required=[4]))
    model.pyomo.wide = pyo.Constraint(expr=model.term(NORTHERN) >= 0)
    result = model.solve()
    assert (result.value, 4 in result.selected) == (1, True)


def test_sweeps_tell_groups_and_distances_apart_and_know_plain_criteria_as_before():
    other = (ff.Spread(distances=pd.DataFrame(d)) for d in (DRIVE, DRIVE.T))
    goals = [ff.Spread(among=[0, 1, 2]), ff.Spread(among=[0, 1, 3]), *other]
    problems = [ff.Problem(SITES, 3, goal) for goal in goals]
    digests = list(map(Fingerprints().of, problems))
    assert len(set(digests)) == len(goals)
    assert digests == list(map(Fingerprints().of, pickle.loads(pickle.dumps(problems))))
    states = [each.__reduce_ex__(4)[2] for each in (ff.Spread(), ff.Total("cost"), ff.Count())]
    assert states == [{"name": "maxminmin"}, {"column": "cost"}, None]


@pytest.mark.parametrize("share", [0.2, 1])
@pytest.mark.parametrize("sign", [1, -1])
def test_products_are_exported_and_studied(share, sign, tmp_path):
    rng, model = np.random.default_rng(1), ff.build(ff.Problem(SITES, 4, ff.Total("cost")))
    worth = {pair: rng.normal() for pair in combinations(range(N), 2) if rng.random() < share}
    goal, x = model.pyomo.dispersion, model.x
    goal.expr += sum(q * x[i] * x[j] for (i, j), q in worth.items()) + x[0] ** 2
    goal.sense = pyo.maximize if sign > 0 else pyo.minimize
    values = [
        sum(i % 3 for i in s) + (0 in s) + sum(worth.get(pair, 0) for pair in combinations(s, 2))
        for s in SETS
    ]
    best = sorted(values, key=lambda value: -sign * value)
    model.write(tmp_path / "model.lp")
    assert optimum_of(tmp_path / "model.lp") == pytest.approx(best[0])
    listed = ff.alternatives(model, within=10, limit=3).table
    assert listed["value"].tolist() == pytest.approx(best[:3])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"among": {"region": "W"}}, "region in maxminmin.*'W'"),
        ({"among": {"zone": "N"}}, "column in maxminmin.*'zone'"),
        ({"among": [0, 99]}, "site in among.*99"),
        ({"among": "N"}, "among takes"),
        ({"distances": pd.DataFrame(DRIVE[1:, 1:])}, "(label|site) 7"),
        ({"distances": DRIVE}, "Sites or a square DataFrame"),
    ],
)
def test_a_bad_group_or_table_is_named(options, message):
    with pytest.raises(ff.InputError, match=message):
        ff.Problem(SITES, 3, ff.Spread(**options))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda model, m: m.x[0] * m.x[1] * m.x[2], "objective dispersion is not linear"),
        (lambda model, m: m.x[0] * m.early[1], "objective dispersion is not linear"),
        (lambda model, m: model.term("maxminmin", x=m.share), r"binary, and share\[0\] is not"),
        (lambda model, m: model.term("maxminmin", x={0: m.early[0]}), "no variable for the site 1"),
        (lambda model, m: -model.term("maxminmin", x=m.early), "pushes it the wrong way"),
    ],
)
def test_a_bad_edit_is_named(edit, message):
    model = ff.build(ff.Problem(SITES, 3))
    m = model.pyomo
    m.early, m.share = pyo.Var(m.SITES, domain=pyo.Binary), pyo.Var(m.SITES, bounds=(0, 1))

    def solve():
        m.dispersion.expr += edit(model, m)
        model.solve()

    with pytest.raises(ff.InputError, match=message):
        solve()


def test_the_command_line_spells_groups():
    parser, both = CriterionParser(SITES), {"region": ["N", "S"], "cost": [2]}
    goal = NORTHERN - ff.Total("cost", among=both) + ff.Count(among={"cost": [0, 1]})
    assert parser.objective(str(goal), "--objective") == goal
    for text, message in (("count[region=W]", "'W'"), ("count[N]", "as in"), ("count[a=1]", "'a'")):
        with pytest.raises(ff.InputError, match=message):
            parser.objective(text, "--objective")
