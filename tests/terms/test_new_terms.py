"""A term that is defined here alone is solved, exported, reported and traded off."""

import json
from dataclasses import dataclass
from itertools import combinations

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from brute import OBJECTIVES, matrix, score
from fuzzing.audit import Audit
from fuzzing.conditions import without_heuristics

import farflung as ff
from farflung.core.term import Term
from farflung.criteria import UP, Measure
from farflung.models.base import Formulation
from farflung.terms.spread_among import SpreadAmong
from farflung.terms.spreads import spread_named


@dataclass(frozen=True, eq=False)
class LeastTerm(Term):
    amounts: np.ndarray  # by position
    name = "least"

    def value(self, selection):
        return float(self.amounts[selection.positions].min())

    def bound(self, instance):
        return float(np.sort(self.amounts[instance.positions])[-instance.p])

    @property
    def formulations(self):
        return {"radius": Formulation(self._big_m, any_count=True)}  # the name of another's

    def _big_m(self, m, data):
        own, most = data.by_site(self.amounts[data.instance.positions]), self.amounts.max()
        m.least = pyo.Var(bounds=(self.amounts.min(), most))

        @m.Constraint(m.SITES)
        def each_site(m, i):
            return m.least <= own[i] + (most - own[i]) * (1 - m.x[i])

        return m.least


@dataclass(frozen=True)
class Least(Measure):
    """The least entry of a column among the chosen sites."""

    column: str
    _push = UP

    def _form(self, problem):
        return LeastTerm(problem.sites.attributes[self.column].to_numpy(float))

    def __str__(self):
        return f"least({self.column})"


N = 9
D = matrix("plane", N)
QUALITY = np.random.default_rng(3).uniform(0, D.max(), N)
SITES = ff.Sites.from_matrix(D, attributes={"quality": QUALITY})
LEAST = Least("quality")


def subsets(*counts):
    return [list(chosen) for count in counts for chosen in combinations(range(N), count)]


@pytest.mark.parametrize("spread", OBJECTIVES)
@pytest.mark.parametrize("method", ["auto", "mip"])
@pytest.mark.parametrize("counts", [(3, 3), (2, 4)])
def test_it_is_proved_beside_each_spread(spread, method, counts, monkeypatch):
    without_heuristics(monkeypatch)
    problem = ff.Problem(SITES, counts, ff.Spread(spread) + 4 * LEAST, forbidden=[0])
    allowed = [s for s in subsets(*range(counts[0], counts[1] + 1)) if 0 not in s]
    with Audit():
        result = ff.solve(problem, method=method)
    assert result.status == "optimal"
    assert result.value == pytest.approx(
        max(score(D, s, spread) + 4 * QUALITY[s].min() for s in allowed)
    )


@pytest.mark.parametrize("method", ["auto", "mip", "heuristic"])
def test_it_serves_alone_and_as_a_rule(method):
    assert ff.solve(ff.Problem(SITES, 3, LEAST), method=method).value == np.sort(QUALITY)[-3]
    floor = np.sort(QUALITY)[3]
    result = ff.solve(
        ff.Problem(SITES, 3, "maxsumsum", constraints=[floor <= LEAST]), method=method
    )
    best = max(score(D, s, "maxsumsum") for s in subsets(3) if QUALITY[s].min() >= floor)
    assert result.value == pytest.approx(best)


def test_the_native_search_refuses_it_by_name():
    with pytest.raises(ff.InputError, match="cannot honour Least"):
        ff.solve(ff.Problem(SITES, 3, LEAST), method="native")


@pytest.mark.parametrize("layer", ["pyomo", "pulp"])
def test_it_is_exported_and_reported(layer, tmp_path):
    model = ff.build(ff.Problem(SITES, 3, ff.Spread() + LEAST), layer=layer)
    result = model.solve()
    model.write(tmp_path / "least.lp")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "least.lp"))
    highs.run()
    assert highs.getInfo().objective_function_value == pytest.approx(result.value)
    least = QUALITY[list(result.selected)].min()
    assert json.loads(result.to_json())["criteria"]["least(quality)"] == least
    assert f"least(quality) = {least:.6g}" in str(result)


def test_it_is_traded_off_and_its_alternatives_are_listed():
    pairs = {(QUALITY[s].min(), score(D, s, "maxminmin")) for s in subsets(3)}
    front = sorted(
        a for a in pairs if not any(a != b and min(np.subtract(b, a)) >= 0 for b in pairs)
    )
    table = ff.tradeoff(ff.Problem(SITES, 3), against=LEAST).table
    assert table[["against", "value"]].to_numpy() == pytest.approx(np.array(front))
    assert len(front) > 1
    listed = ff.alternatives(ff.Problem(SITES, 3, LEAST + 0.01 * ff.Spread()), within=0.3)
    values = np.array([QUALITY[s].min() + 0.01 * score(D, s, "maxminmin") for s in subsets(3)])
    assert (listed.complete, len(listed.table)) == (True, (values >= 0.7 * values.max()).sum())


@dataclass(frozen=True)
class Among(Measure):
    spread: str
    kind: str
    members: tuple
    _push = UP

    def _form(self, problem):
        inside, existing = np.isin(np.arange(N), self.members), problem._positions("existing")
        distances = ff.Sites.from_matrix(matrix(self.kind, N, seed=5))._distances
        return SpreadAmong(spread_named(self.spread), distances, inside, existing[inside[existing]])

    def __str__(self):
        return f"{self.spread} among some"


@pytest.mark.parametrize("spread", OBJECTIVES)
@pytest.mark.parametrize(("kind", "existing"), [("plane", []), ("signed", [8])])
def test_a_spread_carries_its_own_distances_and_candidates(spread, kind, existing, monkeypatch):
    members, own = (1, 2, 4, 5, 8), matrix(kind, N, seed=5)
    weight = D.mean() / np.abs(own).mean()
    problem = ff.Problem(
        SITES, 4, ff.Spread() + weight * Among(spread, kind, members), existing=existing
    )
    values = [
        score(D, s, "maxminmin", existing) + weight * score(own, inside, spread, existing)
        for s in subsets(4)
        if not {*s} & {*existing} and len(inside := sorted({*s} & {*members})) >= 2 - len(existing)
    ]
    assert ff.solve(problem, method="heuristic").value <= max(values) + 1e-9
    without_heuristics(monkeypatch)
    result = ff.solve(problem)
    assert (result.status, result.value) == ("optimal", pytest.approx(max(values)))
    assert min(step.bound for step in result.history if step.bound) >= max(values) - 1e-6


def test_a_spread_among_too_few_is_infeasible():
    assert ff.solve(ff.Problem(SITES, 3, Among("maxminmin", "plane", (1,)))).status == "infeasible"
