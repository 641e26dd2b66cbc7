"""The native searches of the sum objectives with a term for each site, against enumeration."""

from dataclasses import replace

import numpy as np
import pytest
from brute import KINDS, matrix, random_problem, selections
from seams import limits

import farflung as ff
from farflung.core.clock import Clock
from farflung.core.goal import Goal
from farflung.core.search import Search, Settings
from farflung.core.subproblem import Subproblem
from farflung.solvers.maxminsum import regions
from farflung.solvers.maxsummin import volume
from farflung.solvers.maxsumsum import search as maxsumsum
from farflung.solvers.scheduler import drain

PROVE = {"maxsummin": volume.prove, "maxminsum": regions.prove, "maxsumsum": maxsumsum.prove}
every_sum = pytest.mark.parametrize("objective", PROVE)


def with_term(problem, term):
    """A search of the spread plus ``term``, and the value of each selection in its numbering."""
    instance = problem._instance
    goal = Goal({problem._spread: 1.0}, term[instance.positions])
    values = {
        tuple(instance.locate(np.array(chosen)).tolist()): value + term[list(chosen)].sum()
        for chosen, value in selections(problem).items()
    }
    return Search(replace(instance, goal=goal), Clock(), Settings(threads=1)), values


def cases(objective, kind):
    """Feasible problems under random rules, with terms from slight to overwhelming."""
    for number in range(8):
        seed = KINDS.index(kind) + len(KINDS) * number
        problem = random_problem(seed, objective, n=11, rules=number % 4 > 0)
        if problem.p < 2 or problem.min_separation == "max":
            continue
        rng = np.random.default_rng(seed)
        size = problem.sites.matrix()[0, 1:].std() * rng.choice([0.01, 1, 1, 5, 1e4])
        term = size * (rng.normal(size=11) + rng.choice([-5, 0, 5]))
        search, values = with_term(problem, term.round() if number % 3 == 0 else term)
        if values:
            yield search, values


def assert_best(search, values):
    best = max(values.values())
    assert search.closed
    assert values[tuple(search.best.tolist())] == pytest.approx(best, rel=1e-9, abs=1e-25)
    assert search.bound == pytest.approx(best, rel=1e-9, abs=1e-25)


def just_below(value):
    return value - 1e-6 * abs(value) - 1e-12


@every_sum
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("start", ["worst", "second best", "cutoff", "refusals"])
def test_the_best_selection_is_found(objective, kind, start):
    drawn = list(cases(objective, kind))
    assert drawn
    for search, values in drawn:
        ranked = sorted(values, key=values.get, reverse=True)
        if start == "worst":
            search.offer(np.array(ranked[-1]))
        elif start == "second best":
            search.offer(np.array(ranked[:2][-1]))
        elif start == "cutoff":
            search.cutoff = just_below(values[ranked[0]])
        else:
            search.cutoff = just_below(values[ranked[-1]])
            values = {chosen: values[chosen] for chosen in ranked[len(ranked) // 3 :]}
            refuse_all_but(search, values)
        drain(PROVE[objective](Subproblem.of(search)))
        assert_best(search, values)


def refuse_all_but(search, allowed):
    offer = search.offer
    search.offer = lambda chosen, *rest: tuple(sorted(chosen)) in allowed and offer(chosen, *rest)


@every_sum
def test_whole_distances_do_not_hide_a_fractional_gain(objective):
    for seed in range(20):
        problem = ff.Problem(
            ff.Sites.from_matrix(matrix("signed", 10, seed).clip(0, 1)), 4, objective
        )
        search, values = with_term(problem, np.random.default_rng(seed).uniform(0, 0.2, 10))
        search.offer(np.array(sorted(values, key=values.get)[-2]))
        drain(PROVE[objective](Subproblem.of(search)))
        assert_best(search, values)


@pytest.mark.parametrize("objective", ["maxminsum", "maxsumsum"])
def test_screening_by_bands_heeds_the_term(objective, monkeypatch):
    monkeypatch.setattr(limits, "BAND_SITES", 3)
    for seed in range(20):
        rng = np.random.default_rng(seed)
        problem = ff.Problem(ff.Sites.from_points(rng.random((13, 2))), 3, objective)
        search, values = with_term(problem, rng.normal(size=13))
        search.cutoff = just_below(sorted(values.values())[-1 - seed])
        drain(PROVE[objective](Subproblem.of(search)))
        assert_best(search, values)
