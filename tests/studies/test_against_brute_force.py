"""``alternatives``, ``histogram``, ``compare`` and ``tradeoff`` under every rule."""

import json
from dataclasses import replace

import numpy as np
import pytest
from brute import OBJECTIVES, assert_proved, every_objective, random_problem, selections, separation
from seams import limits

import farflung as ff
from farflung.studies import distribution, histogram, series

SEEDS = range(16)


def near_best(values, within=0.0):
    best = max(values.values(), default=0)
    return {s: v for s, v in values.items() if v >= best - (within + 1e-12) * abs(best)}


@pytest.fixture(params=["enumeration", "exclusion"])
def either_way(request, monkeypatch):
    if request.param == "exclusion":
        monkeypatch.setattr(limits, "LISTING_PATIENCE", 0)


@every_objective
@pytest.mark.usefixtures("either_way")
def test_alternatives_are_all_there(objective):
    for seed in SEEDS:
        problem, within = random_problem(seed, objective), (0, 0.07, 0)[seed % 3]
        wanted = near_best(selections(problem), within)
        study = ff.alternatives(problem, within=within, limit=None)
        assert study.complete
        assert study.table["proved"].all()
        assert sorted(study.table["selected"]) == sorted(wanted), seed
        assert study.table["value"].tolist() == pytest.approx(sorted(wanted.values())[::-1])


@every_objective
@pytest.mark.usefixtures("either_way")
def test_a_limit_keeps_the_best_and_says_when_it_cuts(objective):
    for seed in range(8):
        problem = random_problem(seed, objective, rules=seed % 2)
        values = sorted(near_best(selections(problem), 0.3).values())[::-1]
        for limit in {4, len(values) if 0 < len(values) < 30 else 1}:
            study = ff.alternatives(problem, within=0.3, limit=limit)
            assert study.table["value"].tolist() == pytest.approx(values[:limit], rel=1e-10, abs=0)
            assert study.complete == (len(values) <= limit)
            assert study.table["selected"].is_unique


def test_alternatives_beyond_the_reach_of_enumeration():
    problem = ff.Problem(ff.generate("GEO", 2500), 4, "maxsumsum")
    study = ff.alternatives(problem, within=0.01, limit=3)
    assert len(set(study.table["selected"])) == 3
    assert study.table["value"][0] == pytest.approx(ff.solve(problem).value)
    assert study.stop_reason == "finished"


@every_objective
def test_the_histogram_holds_every_value(objective):
    for seed in SEEDS:
        problem = random_problem(seed, objective)
        values, study = sorted(selections(problem).values()), histogram(problem, bins=7)
        assert study.values.tolist() == pytest.approx(values, rel=1e-12, abs=1e-25)
        assert study.table["count"].sum() == len(values)
        assert study.complete


def test_a_histogram_of_too_many_is_refused(monkeypatch):
    with pytest.raises(ff.InputError, match="alternatives"):
        histogram(ff.Problem(ff.generate("GEO", 100), 10))
    monkeypatch.setattr(distribution, "_MOST_SELECTIONS", 50)
    with pytest.raises(ff.InputError, match="over 50"):
        histogram(ff.Problem(ff.generate("GEO", 12), 4, min_separation=1))


@pytest.mark.parametrize("method", ["auto", "joint"])
def test_compare_averages_over_all_optima(method):
    for seed in SEEDS:
        problem = random_problem(seed, "maxminmin")
        values = {name: selections(replace(problem, objective=name)) for name in OBJECTIVES}
        study = ff.compare(problem, method=method, ties=True)
        assert study.complete
        assert len(study.table) == (16 if values["maxminmin"] else 0)
        for name in OBJECTIVES:
            assert_proved(study.results[name], values[name])
        for row in study.table.itertuples():
            scores = [values[row.scored_by][s] for s in near_best(values[row.solved_for])]
            best = max(values[row.scored_by].values())
            assert (row.optima, row.proved) == (len(scores), True)
            assert row.value == pytest.approx(np.mean(scores), rel=1e-9, abs=1e-14)
            if best > 0:
                assert row.least == pytest.approx(100 * min(scores) / best, abs=1e-7)


@every_objective
def test_the_frontier_is_exact(objective):
    for seed in SEEDS:
        if (problem := random_problem(seed, objective)).p == 1:
            continue
        d, wanted = problem.sites.matrix(), []
        points = {(separation(d, s), value) for s, value in selections(problem).items()}
        for apart, value in sorted(points, reverse=True):
            if not wanted or value > wanted[-1][1] + 1e-12 * abs(value):
                wanted.append((apart, value))
        study = ff.tradeoff(problem)
        found = study.table[["separation", "value"]].to_numpy(float).ravel()
        assert found == pytest.approx(np.ravel(wanted[::-1]), rel=1e-9, abs=1e-25), seed
        assert study.complete


def test_frontier_points_start_from_a_neighbour_and_a_step_thins_them():
    problem = ff.Problem(ff.generate("GEO", 25), 8, "maxsumsum")
    full, thin = ff.tradeoff(problem), ff.tradeoff(problem, step=10)
    assert all(result.start.source.startswith("given") for result in full.results[1:-1])
    assert 2 <= len(thin.table) < len(full.table)
    assert thin.table["value"].iloc[-1] == full.table["value"].iloc[-1]


STUDIES = [ff.compare, ff.alternatives, ff.tradeoff, histogram]


@pytest.mark.parametrize("study", STUDIES)
def test_no_time_gives_an_incomplete_table(study):
    done = study(ff.Problem(ff.generate("RAN", 20), 5, "maxsumsum"), time_limit=0)
    assert (done.complete, done.stop_reason) == (False, "time_limit")
    assert not done.table["proved"].any()
    assert "time ran out" in str(done)


def test_a_joint_search_that_is_cut_short_keeps_valid_bounds(monkeypatch):
    problem, checks = ff.Problem(ff.generate("RAN", 45), 12), iter(range(6, -1, -1))

    def check(series):
        if not next(checks):
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(series.Series, "check", check)
        study = ff.compare(problem, method="joint")
    assert study.stop_reason == "interrupted"
    assert "*" in str(study)
    assert study.results["maxsumsum"].status == "feasible"
    for name, result in study.results.items():
        good = ff.solve(replace(problem, objective=name), method="interchange").value
        assert result.bound >= result.value >= good


def test_an_interrupted_solve_ends_the_whole_study(monkeypatch):
    def interrupted(search, method, start):
        search.offer(np.arange(5))
        raise KeyboardInterrupt

    monkeypatch.setattr("farflung.solvers.pipeline.maximise", interrupted)
    problem = ff.Problem(ff.generate("GEO", 15), 5, "maxsumsum")
    assert len(ff.compare(problem).results) == 1
    for study in (ff.tradeoff(problem), ff.alternatives(problem, within=0.5)):
        assert (study.stop_reason, study.table["proved"].tolist()) == ("interrupted", [False])


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.parametrize("apart", [None, 500])
def test_a_study_is_shown_and_saved(study, apart, tmp_path):
    done = study(ff.Problem(ff.generate("GEO", 12), 4, "maxsumsum", min_separation=apart))
    for suffix in ("csv", "json", "svg"):
        done.write(tmp_path / f"study.{suffix}")
    assert len((tmp_path / "study.csv").read_text().splitlines()) == len(done.table) + 1
    assert len(json.loads((tmp_path / "study.json").read_text())["rows"]) == len(done.table)
    assert "(complete)" in (tmp_path / "study.svg").read_text()
    assert "(complete)" in done._repr_html_()
    assert (len(done.table) == 0) == (apart is not None)


@pytest.mark.parametrize(
    ("study", "options", "word"),
    [
        (ff.alternatives, {"limit": 0}, "limit"),
        (ff.alternatives, {"within": -1}, "within"),
        (ff.compare, {"method": "quick"}, "method"),
        (ff.tradeoff, {"step": "a"}, "step"),
        (histogram, {"bins": 0}, "bins"),
    ],
)
def test_bad_arguments(study, options, word):
    with pytest.raises(ff.InputError, match=word):
        study(ff.Problem(ff.generate("GEO", 6), 3), **options)
