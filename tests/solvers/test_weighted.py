"""The search for weighted independent sets, against enumeration and against HiGHS."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from fuzzing.audit import Audit
from fuzzing.draws import pick
from fuzzing.truth import candidates, conflicts_of
from seams import limits, run_for

import farflung as ff
from farflung.core.clock import Clock
from farflung.core.distances import MatrixDistances
from farflung.core.goal import Goal
from farflung.core.instance import Instance
from farflung.core.rows import Row, Rows
from farflung.core.search import Search, Settings
from farflung.core.subproblem import Subproblem
from farflung.graphs.conflicts import ConflictGraph
from farflung.heuristics.starts import first_selection
from farflung.solvers.integrality import Integrality
from farflung.solvers.maxminmin.decision import _fewest_first, question_at
from farflung.solvers.method import NATIVE
from farflung.solvers.packing import search as packing
from farflung.solvers.scheduler import drain


def awkward_weights(rng, n):
    kinds = [
        rng.uniform(0, 1, n),
        rng.normal(size=n),
        rng.integers(-2, 4, n),
        rng.integers(0, 2, n),
        rng.integers(1, 9, n) / 10,
        np.ones(n),
        rng.choice([0, np.pi, np.e], n),
        rng.normal(size=n) * 10.0 ** rng.integers(-9, 10, n),
    ]
    return pick(rng, kinds) * pick(rng, [1.0, 1.0, 1.0, -1.0, 1e-14, 1e13])


def row(weights, lower=-np.inf, upper=np.inf):
    return Row("", "", None, np.arange(len(weights)), 1.0 * weights, lower, upper)


def instance_of(d, p, extra, separation, rows, goal=None):
    n = len(d)
    near, total = np.full(n, np.inf), np.zeros(n)
    rows = Rows.collect(rows, n)
    distances = MatrixDistances(d)
    return Instance(
        distances,
        np.arange(n),
        p,
        goal or Goal(),
        near,
        total,
        ConflictGraph(distances, separation),
        rows,
        extra,
    )


def random_distances(rng, n):
    upper = np.triu(rng.random((n, n)), 1)
    return upper + upper.T


def awkward_instance(rng):
    """Its rows are only just obeyed by some selection, which may well have a conflict."""
    n = int(rng.integers(3, 12))
    p = int(rng.integers(1, min(n, 4) + 1))
    some = rng.permutation(n)[: p + rng.integers(3)]
    rows = []
    for _ in range(rng.integers(4)):
        weights = awkward_weights(rng, n)
        load = weights[some].sum()
        rows.append(row(weights, *pick(rng, [(load, np.inf), (-np.inf, load), (load, load)])))
    separation = pick(rng, [-np.inf, 0.1, 0.2, 0.3, 0.5])
    return instance_of(random_distances(rng, n), p, pick(rng, [0, 1, 3, n]), separation, rows)


def allowed(instance):
    conflicts = conflicts_of(instance.conflicts.bits())
    return candidates(instance.rows, conflicts, instance.p, instance.most)


def new_search(instance, threads=1):
    return Search(instance, Clock(), Settings(threads=threads))


def decide(search, question, accept):
    return drain(_fewest_first(search, NATIVE.decide, question, accept))


@pytest.fixture(params=["tree alone", "with rounding"])
def node_by_node(request, monkeypatch):
    """One node a round, so that the audit sees each, on stacks that soon have to be deepened."""
    monkeypatch.setattr(limits, "FIRST_ROUND", 1)
    monkeypatch.setattr(limits, "FULL_ROUND", 1)
    monkeypatch.setattr(packing, "_FIRST_DEPTH", 0)
    if request.param == "with rounding":
        monkeypatch.setattr(limits, "ROUNDED_SITES", 1)
    return np.random.default_rng(len(request.param))


def test_the_best_total_is_found_from_any_cutoff(node_by_node):
    rng, solved = node_by_node, 0
    for _ in range(100):
        instance = awkward_instance(rng)
        worth = awkward_weights(rng, instance.n)
        goal = Goal(sites=worth, constant=pick(rng, [0, 0, -7.3, 1e3]) * np.abs(worth).max())
        totals = np.unique(
            [instance.check(np.flatnonzero(mask)).score(goal) for mask in allowed(instance)]
        )
        search = new_search(replace(instance, goal=goal), threads=pick(rng, [1, 2]))
        short = totals[totals < totals[-1] - 1e-9 * abs(totals[-1])] if len(totals) else totals
        search.cutoff = pick(rng, [-np.inf, short.max(initial=-np.inf)])
        with Audit():
            drain(packing.prove(Subproblem.of(search)))
        assert search.closed
        assert search.value == pytest.approx(totals.max(initial=-np.inf), rel=1e-9, abs=0)
        solved += len(totals) > 1
    assert solved > 30


def test_a_probe_goes_on_past_refusals(node_by_node):
    """A hidden equality, whose weights show in two slack rows, leaves one answer of any size."""
    rng, answered = node_by_node, 0
    for _ in range(120):
        instance = awkward_instance(rng)
        masks = allowed(instance)
        wanted = np.flatnonzero(pick(rng, masks)).tolist() if len(masks) else None
        rows = instance.rows
        for sign in (1.0, -1.0):
            rows = rows.requiring(Goal(sites=sign * np.arange(instance.n)), -1000, "")
        question = question_at(replace(instance, rows=rows), -np.inf)

        def accept(chosen, _, wanted=wanted):
            return chosen.tolist() == wanted

        if len(masks) < 100:
            assert decide(new_search(instance), question, accept) is (wanted is not None)
            answered += wanted is not None
    assert answered > 30


def test_larger_selections_are_tried_when_the_smallest_are_refused():
    instance = instance_of(1 - np.eye(5), 2, 2, -np.inf, [])
    seen = set()
    question = question_at(instance, -np.inf)
    assert decide(new_search(instance), question, lambda s, _: seen.add(tuple(s))) is False
    assert seen == {tuple(np.flatnonzero(mask)) for mask in allowed(instance)}


@pytest.mark.parametrize("seed", range(6))
def test_deeper_trees_agree_with_highs(seed, monkeypatch):
    """More than one word of sites, where the cliques are handed down many levels."""
    monkeypatch.setattr(limits, "ROUNDED_SITES", 1000)
    rng = np.random.default_rng(seed)
    worth, cost = rng.uniform(-10, 100, (2, 70))
    sites = ff.Sites.from_matrix(random_distances(rng, 70), attributes={"w": worth, "c": cost})
    rules = [ff.Budget("c", at_most=400)] if seed % 2 else []
    count = [None, 12, (3, 10)][seed % 3]
    problem = ff.Problem(sites, count, ff.Total("w"), min_separation=0.12, constraints=rules)
    search = new_search(problem._instance)
    drain(packing.prove(Subproblem.of(search)))
    assert search.closed
    assert search.value == pytest.approx(ff.solve(problem, method="mip").value, rel=1e-6)


def capacitated(rng, n, share, budget=None):
    capacity, cost = rng.integers(1, 100, (2, n))
    columns = {"capacity": capacity, "cost": cost}
    sites = ff.Sites.from_points(rng.random((n, 2)), attributes=columns)
    rules = [ff.Budget("capacity", at_least=share * capacity.sum())]
    rules += [ff.Budget("cost", at_most=budget * cost.sum())] if budget else []
    return ff.Problem(sites, None, constraints=rules)


@pytest.mark.parametrize(("method", "boxed"), [*product(["native", "auto", "mip"], [False, True])])
def test_a_capacity_and_a_budget_decide_the_count(method, boxed, monkeypatch):
    monkeypatch.setattr(limits, "TRIAL_WORK", 1)  # so that trials are left open
    if boxed:
        monkeypatch.setattr(limits, "BOXED_SITES", 1)
        monkeypatch.setattr(limits, "BOXED_SITES_PER_CHOICE", 1)
    for seed in range(3):
        problem = capacitated(np.random.default_rng(seed), 10, 0.45, budget=0.45)
        instance = problem._instance
        best = max(instance.check(np.flatnonzero(mask)).value for mask in allowed(instance))
        with Audit():
            result = ff.solve(problem, method=method, start="none")
        assert (result.status, result.value) == ("optimal", best)


def test_a_probe_is_taken_up_where_it_was_left(monkeypatch):
    monkeypatch.setattr(limits, "FIRST_ROUND", 1)
    rng = np.random.default_rng(0)
    instance = instance_of(random_distances(rng, 60), 2, 58, 0.15, [row(np.ones(60), lower=24)])
    steps = NATIVE.decide(new_search(instance), question_at(instance, -np.inf), lambda *_: True)
    next(steps)
    assert drain(steps) is False


def test_tied_totals_need_little_work():
    """Twenty five-cycles have 5²⁰ best selections; a count keeps the relaxation above them."""
    d = 1 - np.kron(np.eye(20), np.roll(np.eye(5), 1, 0) + np.roll(np.eye(5), -1, 0) + np.eye(5))
    goal = Goal(sites=np.full(100, 0.1))
    search = new_search(instance_of(d, 1, 29, 0.5, [], goal))
    first_selection(sub := Subproblem.of(search))
    run_for(1e8, search, packing.prove(sub))
    assert search.closed
    assert search.value == pytest.approx(3)


@pytest.mark.parametrize("separation", [-np.inf, 0.05])
def test_a_row_that_the_count_rules_out_needs_little_work(separation):
    rng = np.random.default_rng(0)
    rows, goal = [row(np.ones(80), lower=12)], Goal(sites=rng.normal(size=80))
    search = new_search(instance_of(random_distances(rng, 80), 9, 2, separation, rows, goal))
    run_for(1, search, packing.prove(Subproblem.of(search)))
    assert search.closed
    assert search.best is None


@pytest.mark.parametrize(
    ("terms", "unit"),
    [([6, -10, 0], 2), ([0.3, 0.7, -1.1], 0.1), ([2e-20, 3e-20], 1e-20), ([1, 1e-12], 0)],
)
def test_a_common_unit_is_found(terms, unit):
    assert Integrality.of(np.array(terms, dtype=float)).unit == pytest.approx(
        unit, rel=1e-12, abs=0
    )


def test_integrality_skips_no_total():
    rng = np.random.default_rng(0)
    for _ in range(200):
        terms = awkward_weights(rng, 5) * (1 + pick(rng, [0, 1e-11]) * rng.random(5))
        integrality = Integrality.of(terms)
        for total in (terms[rng.random(5) < 0.5].sum() for _ in range(10)):
            assert integrality.beyond(np.nextafter(total, -np.inf)) <= total
            assert integrality.at_most(total) == total
