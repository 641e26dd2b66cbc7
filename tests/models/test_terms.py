"""Criteria inside models: declared, exported, copied, and attached to the analyst's own."""

import copy
from itertools import combinations

import highspy
import numpy as np
import pulp
import pyomo.environ as pyo
import pytest
from brute import OBJECTIVES, every_objective, matrix, score

import farflung as ff

D, COST = matrix("plane", 8), [7, 3, 9, 1, 8, 2, 6, 4]
SITES = ff.Sites.from_matrix(D, attributes={"cost": COST})
both_layers = pytest.mark.parametrize("layer", ["pyomo", "pulp"])
ALL = [(objective, name) for objective in OBJECTIVES for name in ff.formulations(objective)]


def exported_optimum(model, path):
    model.write(path)
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 0)
    highs.readModel(str(path))
    highs.run()
    return highs.getObjectiveValue()


def add_row(model, layer, name, relation):
    if layer == "pyomo":
        model.pyomo.add_component(name, pyo.Constraint(expr=relation))
    else:
        model.pulp.addConstraint(relation, name)


@pytest.mark.parametrize(("objective", "name"), ALL)
def test_an_export_is_complete_with_every_criterion_and_a_range(objective, name, tmp_path):
    goal = ff.Spread(objective) - 9 * ff.Total("cost") - 0.5 * ff.Travel() + 3 * ff.Covered(12)
    rules = [ff.Spread("maxminmin") >= 6, ff.Travel() <= 70]
    problem = ff.Problem(SITES, (2, 4), goal, existing=[7], constraints=rules)

    def worth(s):
        nearest = D[:, [*s, 7]].min(axis=1)
        if score(D, s, "maxminmin", [7]) < 6 or nearest.sum() > 70:
            return -np.inf
        linear = -9 * sum(COST[i] for i in s) - 0.5 * nearest.sum() + 3 * (nearest <= 12).sum()
        return score(D, s, objective, [7]) + linear

    best = max(worth(s) for p in (2, 3, 4) for s in combinations(range(7), p))
    model = ff.build(problem, formulation=name, layer=["pyomo", "pulp"][len(name) % 2])
    assert exported_optimum(model, tmp_path / "model.lp") == pytest.approx(best)
    result = model.solve()
    assert (result.status, result.model_objective) == ("optimal", None)
    assert result.value == pytest.approx(best)


def test_criteria_are_named_blocks_that_hold_the_solution():
    rules = [ff.Covered(15) >= 6, ff.Spread("maxsumsum") >= 50]
    model = ff.build(ff.Problem(SITES, 3, "maxminmin" - ff.Travel(), constraints=rules))
    m, result = model.pyomo, model.solve()
    nearest = D[:, list(result.selected)].min(axis=1)
    assert [m.travel.distance[j].value for j in range(8)] == pytest.approx(nearest)
    assert [m.covered.reached[j].value for j in range(8)] == (nearest <= 15).tolist()
    assert pyo.value(m.maxsumsum.value) == pytest.approx(result.scores["maxsumsum"])
    assert pyo.value(m.dispersion) == pytest.approx(result.value)
    m.limit.deactivate()
    assert model.solve().value == pytest.approx(
        ff.solve(ff.Problem(SITES, 3, model.problem.objective)).value
    )


def test_a_raised_lower_bound_is_a_rule():
    model = ff.build(ff.Problem(SITES, 3))
    model.pyomo.separation.setlb(20)
    model.pyomo.dispersion.expr = -model.term(ff.Total("cost"))
    apart = [s for s in combinations(range(8), 3) if score(D, s, "maxminmin") >= 20]
    assert model.solve().model_objective == -min(sum(COST[i] for i in s) for s in apart)


def test_one_demand_point_can_be_made_to_be_covered():
    model = ff.build(ff.Problem(SITES, 2, "maxminmin" + 0.01 * ff.Covered(1)))
    spared = next(j for j in range(8) if j not in model.solve().selected)
    model.pyomo.covered.reached[spared].fix(1)
    assert spared in model.solve().selected


@both_layers
@pytest.mark.parametrize("criterion", [ff.Covered(9), -ff.Travel(), ff.Spread("maxsummin")])
def test_a_term_that_is_pushed_down_is_refused(layer, criterion):
    model = ff.build(ff.Problem(SITES, 3), layer=layer)
    add_row(model, layer, "cap", model.term(criterion) <= 4)
    with pytest.raises(ff.InputError, match=r"row cap, which pushes it the wrong way"):
        model.solve()


def test_a_decomposed_term_keeps_other_solvers_away():
    model = ff.build(ff.Problem(SITES, 3), formulation="textbook")
    model.pyomo.near = pyo.Constraint(expr=model.term(ff.Travel()) <= 90)
    with pytest.raises(ff.InputError, match="travel formulation is a decomposition"):
        pyo.SolverFactory("highs").solve(model.pyomo)


@both_layers
def test_a_copy_keeps_the_edits_and_shares_nothing(layer):
    model = ff.build(ff.Problem(SITES, 3, min_separation=5), layer=layer)
    add_row(model, layer, "near", model.term(ff.Travel()) <= 75)
    first, twin = model.solve(), copy.deepcopy(model)
    assert twin.solve().selected == first.selected
    add_row(twin, layer, "without", twin.x[first.selected[0]] <= 0)
    second = twin.solve()
    assert first.selected[0] not in second.selected
    assert second.criteria["travel"] <= 75
    assert model.solve().selected == first.selected


def facility_location(layer):
    """Three customers, each served whole or in shares by open sites with room for 1.5."""
    pairs = [(i, j) for i in range(8) for j in range(3)]
    if layer == "pyomo":
        mine = pyo.ConcreteModel()
        mine.open = pyo.Var(range(8), domain=pyo.Binary)
        mine.ships = pyo.Var(pairs, bounds=(0, 1))
        mine.rows = pyo.ConstraintList()
        x, ships, add = mine.open, mine.ships, mine.rows.add
    else:
        mine = pulp.LpProblem("mine", pulp.LpMinimize)
        x = {i: mine.add_variable(f"open_{i}", cat="Binary") for i in range(8)}
        ships = {(i, j): mine.add_variable(f"ships_{i}_{j}", 0, 1) for i, j in pairs}
        add = mine.addConstraint
    for j in range(3):
        add(sum(ships[i, j] for i in range(8)) == 1)
    for i in range(8):
        add(sum(ships[i, j] for j in range(3)) <= 1.5 * x[i])
    add(sum(x[i] for i in range(8)) <= 3)
    cost = sum(COST[i] * x[i] for i in range(8)) + sum(D[pair] * ships[pair] for pair in pairs)
    return mine, x, cost


@both_layers
@every_objective
def test_an_attached_model_agrees_with_its_export(layer, objective, tmp_path):
    mine, x, cost = facility_location(layer)
    model = ff.attach(mine, x, SITES)
    loss = cost - 0.7 * model.term(objective)
    if layer == "pyomo":
        mine.loss = pyo.Objective(expr=loss)
    else:
        mine.setObjective(loss)
    result = model.solve()
    assert result.status == "optimal"
    assert result.model_objective == pytest.approx(exported_optimum(model, tmp_path / "m.mps"))
    assert result.value == pytest.approx(score(D, result.selected, objective))
    read = pyo.value if layer == "pyomo" else pulp.value
    assert read(cost) - 0.7 * result.value == pytest.approx(result.model_objective)


def test_an_attached_model_takes_existing_sites_and_one_new():
    mine = pyo.ConcreteModel()
    mine.open = pyo.Var(range(7), domain=pyo.Binary)
    model = ff.attach(mine, mine.open, SITES, existing=[7])
    mine.far = pyo.Objective(expr=model.term("maxminmin"), sense=pyo.maximize)
    assert model.solve().selected == (int(D[:, 7].argmax()),)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (lambda m: (m, list(m.open.values())), "map each site"),
        (lambda m: (m, {i: m.open[i] for i in range(7)}), "no variable for the site 7"),
        (lambda m: (m, {**dict(m.open.items()), 9: m.open[0]}), "unknown site in x"),
        (lambda m: (m, dict.fromkeys(range(8), m.open[0])), "share the variable"),
        (lambda m: (m.clone(), m.open), "not a variable of this model"),
        (lambda m: (pyo.AbstractModel(), m.open), "ConcreteModel or an LpProblem"),
    ],
)
def test_attach_names_what_is_wrong(arguments, cause):
    with pytest.raises(ff.InputError, match=cause):
        ff.attach(*arguments(facility_location("pyomo")[0]), SITES)


def test_a_count_too_small_for_a_spread_is_refused():
    model = ff.build(ff.Problem(SITES, 3))
    model.pyomo.choose_p.set_value(sum(model.x.values()) == 1)
    with pytest.raises(ff.InputError, match="choose_p allows 1 sites"):
        model.solve()


def test_covering_and_median_rows_are_recognised_and_still_get_values():
    model = ff.build(ff.Problem(SITES, 3))
    m, every = model.pyomo, range(8)
    m.met, m.serves = pyo.Var(every, domain=pyo.Binary), pyo.Var(every, every, bounds=(0, 1))
    m.rows = pyo.ConstraintList()
    for j in every:
        m.rows.add(m.met[j] <= sum(m.x[i] for i in every if D[j, i] <= 15))
        m.rows.add(sum(m.serves[i, j] for i in every) == 1)
    for i in every:
        m.rows.add(sum(m.serves[i, j] for j in every) <= 8 * m.x[i])
    m.enough = pyo.Constraint(expr=sum(m.met.values()) >= 6)
    m.near = pyo.Constraint(expr=sum(D[j, i] * m.serves[i, j] for i, j in m.serves) <= 70)
    assert model._read("mip").statement.instance.rows.own is None
    stated = ff.Problem(SITES, 3, constraints=[ff.Covered(15) >= 6, ff.Travel() <= 70])
    assert model.solve().value == ff.solve(stated).value
    assert pyo.value(m.enough.body) >= 6
    assert pyo.value(m.near.body) <= 70 + 1e-6


@both_layers
def test_a_model_is_attached_only_once(layer):
    mine, x, _ = facility_location(layer)
    first = ff.attach(mine, x, SITES)
    for model in (first, first.copy()):
        with pytest.raises(ff.InputError, match="already attached"):
            ff.attach(getattr(model, layer), model.x, SITES)


@both_layers
def test_the_decomposition_of_a_built_model_is_refused_in_an_attachment(layer):
    built = ff.build(ff.Problem(SITES, 3), layer=layer)
    with pytest.raises(ff.InputError, match="separation belongs to another Farflung model"):
        ff.attach(getattr(built, layer), built.x, SITES).solve()


def test_a_built_model_inside_an_attached_one_is_refused():
    mine = pyo.ConcreteModel()
    mine.part = ff.build(ff.Problem(SITES, 3)).pyomo
    with pytest.raises(ff.InputError, match="another Farflung model"):
        ff.attach(mine, mine.part.x, SITES).solve()


@pytest.mark.skipif(pulp.__version__ >= "4", reason="PuLP 4 refuses the row itself")
def test_a_term_of_the_original_is_refused_in_its_pulp_copy():
    model = ff.build(ff.Problem(SITES, 3), layer="pulp")
    twin = model.copy()
    twin.pulp += model.term(ff.Travel()) <= 75
    with pytest.raises(ff.InputError, match="another Farflung model"):
        twin.solve()


def test_a_term_follows_numbers_that_were_changed_in_place():
    model, amounts = ff.build(ff.Problem(SITES, 2)), {0: 1.0}
    before = ff.Total(amounts)
    amounts[0] = 5.0
    model.x[0].value = 1
    assert [pyo.value(model.term(each)) for each in (before, ff.Total(amounts))] == [1, 5]


def test_a_spread_is_refused_where_one_site_may_be_chosen():
    with pytest.raises(ff.InputError, match=r"p=\(2, None\)"):
        ff.build(ff.Problem(SITES, None, -ff.Total("cost"))).term("maxminmin")


def test_a_soft_rule_on_a_term_with_an_unbounded_slack():
    model = ff.build(ff.Problem(SITES, 3, constraints=[ff.Count() >= 3]))
    plain, m = model.solve(), model.pyomo
    assert plain.model_objective is None
    m.slack = pyo.Var(domain=pyo.NonNegativeReals)
    m.soft = pyo.Constraint(expr=model.term("maxsumsum") + m.slack >= 1e4)
    result = model.solve(start="none")
    assert (result.status, result.value) == ("optimal", plain.value)
    with pytest.raises(ff.InputError, match="both a criterion and variables of your own"):
        model.solve(method="native")
