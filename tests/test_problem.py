import pickle
from dataclasses import FrozenInstanceError, dataclass

import numpy as np
import pytest
from brute import assert_proved, every_objective, matrix, selections

import farflung as ff

SITES = ff.Sites.from_points(
    [0, 1, 5, 9, 12],
    labels=list("abcde"),
    attributes={"zone": list("xxyyz"), "cost": [0.1, 0.2, 1, 1, 1], "gap": [1, None, 1, 1, 1]},
)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"p": 1}, "p must be at least 2"),
        ({"p": True}, "whole number"),
        ({"p": 5, "forbidden": ["a"]}, "only 4 candidate"),
        ({"objective": "minmax"}, "minmax"),
        ({"required": "a"}, r"write \['a'\]"),
        ({"required": [True, False]}, "mask"),
        ({"required": ["a", "b", "c"]}, "3 sites are required"),
        ({"required": ["a"], "forbidden": ["a"]}, "'a' is both"),
        ({"existing": [0]}, "existing: 0"),
        ({"min_separation": "most"}, "'most'"),
        ({"min_separation": float("nan")}, "finite"),
        ({"existing_separation": 2}, "needs existing"),
        ({"constraints": ["zone"]}, "subclass"),
        ({"constraints": [ff.Quota("zoen", at_most=1)]}, "'zoen'.*'zone'"),
        ({"constraints": [ff.Quota("zone", at_most={"w": 1})]}, "'w'"),
        ({"constraints": [ff.Quota("zone", at_least=2, at_most=1)]}, "above"),
        ({"constraints": [ff.Budget("zone", at_most=1)]}, "site 'a' has 'x'"),
        ({"constraints": [ff.Budget("gap", at_most=1)]}, "site 'b' has no value"),
        ({"constraints": [ff.Linear({"q": 1}, at_most=1)]}, "'q'"),
    ],
)
def test_bad_problems_name_the_cause(arguments, cause):
    with pytest.raises(ff.InputError, match=cause):
        ff.Problem(SITES, **{"p": 2, **arguments})


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"method": "fast"}, "'fast'"),
        ({"time_limit": -1}, "time_limit"),
        ({"gap": "1%"}, "gap"),
        ({"seed": 0.5}, "seed"),
        ({"threads": 0}, "threads"),
        ({"start": ["z"]}, "start: 'z'"),
        ({"start": "best"}, "'best'"),
        ({"formulation": "pairs"}, "'pairs'.*'clique'"),
        ({"formulation": "clique", "method": "native"}, "needs method='mip'"),
        ({"method": "line", "start": 3}, "list of labels"),
        ({"method": "mip", "highs_options": {"presolv": "off"}}, "presolv"),
    ],
)
def test_bad_solve_arguments_name_the_cause(arguments, cause):
    with pytest.raises(ff.InputError, match=cause):
        ff.solve(ff.Problem(SITES, 3), **arguments)


def test_problems_are_frozen_and_results_pickle():
    problem = ff.Problem(SITES, 3, "Remote-Clique", constraints=[ff.Quota("zone", at_most=1)])
    with pytest.raises(FrozenInstanceError):
        problem.p = 2
    result = pickle.loads(pickle.dumps(ff.solve(problem)))
    assert result.problem.objective == "maxsumsum"
    assert ff.solve(result.problem).value == result.value == 24


def test_quotas_by_group_leave_the_other_groups_free():
    quota = ff.Quota("zone", at_least={"x": 2}, at_most={"z": 0})
    assert ff.solve(ff.Problem(SITES, 3, "maxsumsum", constraints=[quota])).selected == tuple("abd")


def test_sums_of_decimals_meet_their_limit():
    problem = ff.Problem(SITES, 2, constraints=[ff.Budget("cost", at_most=0.3)])
    assert {ff.solve(problem, method=m).selected for m in ("native", "mip")} == {("a", "b")}


@dataclass(frozen=True)
class Together(ff.Constraint):
    sites: tuple

    def rows(self, problem):
        for other in self.sites[1:]:
            yield ff.Linear({self.sites[0]: 1, other: -1}, at_least=0, at_most=0, name=other)


@every_objective
def test_a_new_kind_of_constraint_works_everywhere(objective):
    sites = ff.Sites.from_matrix(matrix("plane", 9))
    problem = ff.Problem(sites, 4, objective, constraints=[Together((0, 1, 2)), Together((3, 4))])
    values = selections(
        ff.Problem(sites, 4, objective),
        lambda s: len({0, 1, 2} & set(s)) in (0, 3) and len({3, 4} & set(s)) != 1,
    )
    assert_proved(ff.solve(problem, method="native"), values)
    assert_proved(ff.build(problem).solve(), values)
    assert ff.solve(problem, method="heuristic").selected in values
    assert len(ff.build(problem).pyomo.together) == 3


def test_evaluate_scores_and_names_broken_rules():
    problem = ff.Problem(SITES, 3, min_separation=2, constraints=[ff.Quota("zone", at_most=1)])
    good, bad = ff.evaluate(problem, ["e", "a", "c"]), ff.evaluate(problem, ["a", "b"])
    assert (good.status, good.selected) == ("feasible", ("a", "c", "e"))
    assert good.scores == {"maxminmin": 5, "maxsummin": 17, "maxminsum": 12, "maxsumsum": 24}
    assert set(bad.conflict) == {"p=3", "min_separation=2", "Quota('zone', at_most=1)"}
    with pytest.raises(ff.InputError, match="repeats site 'a'"):
        ff.evaluate(problem, ["a", "a", "c"])


def test_what_cannot_fit_is_refused_with_its_size():
    sites = ff.Sites.from_points(np.random.default_rng(0).random((400_000, 2)))
    for attempt in (
        sites.matrix,
        lambda: ff.solve(ff.Problem(sites, 5, "maxsummin"), method="native"),
        lambda: ff.solve(ff.Problem(sites, 5), formulation="textbook"),
    ):
        with pytest.raises(
            ff.InputError, match=r"400,000 sites needs about [\d,.]+ GiB.*heuristic"
        ):
            attempt()
