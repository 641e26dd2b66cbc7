"""Random sites of every metric, and problems on them under every kind of rule."""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
from brute import KINDS, OBJECTIVES, matrix, separation

import farflung as ff
from farflung.core.metrics import _COUNTING, _METRICS

METRICS = tuple(_METRICS)
BOXABLE = tuple(name for name, metric in _METRICS.items() if metric.grows_with_spans)
CONCAVE = tuple(name for name, metric in _METRICS.items() if metric.concave)


def pick(rng, options):
    return options[rng.integers(len(options))]


def columns(rng, n):
    return {
        "group": rng.integers(0, 3, n),
        "cost": rng.integers(-2, 10, n),
        "load": rng.uniform(0, 1, n) * 10.0 ** rng.integers(-6, 9),
    }


def matrix_sites(rng, n, kinds=KINDS):
    d = matrix(pick(rng, kinds), n, rng.integers(2**32))
    if rng.random() < 0.3 and np.ptp(d):  # small whole numbers, so that gains of just 1 are common
        d = np.round(d / np.abs(d).max() * pick(rng, [3, 8, 20]))
    return ff.Sites.from_matrix(d, attributes=columns(rng, n))


def _points(rng, n, metric):
    if metric in _COUNTING:
        return rng.random((n, 9)) < 0.5
    if not _METRICS[metric].grows_with_spans and not _METRICS[metric].dimensions:
        return rng.dirichlet(np.ones(rng.integers(3, 9)), n)
    dimensions = _METRICS[metric].dimensions or pick(rng, [1, 2, 2, 2, 3, 5])
    points = rng.uniform(-1, 1, (n, dimensions))
    if rng.random() < 0.3:
        points = 0.9 * points[rng.integers(4, size=n)] + 0.1 * points
    sizes = [0.7, 1.5, 3, 80] if _METRICS[metric].rounding else [3, 80]
    return (points * pick(rng, sizes)).round(pick(rng, [0, 1, 9]))


def point_sites(rng, n, metrics=METRICS, weighted=0.2):
    metric = pick(rng, metrics)
    weights = rng.uniform(0.5, 2, n) if rng.random() < weighted else None
    for _ in range(100):
        try:
            sites = ff.Sites.from_points(
                _points(rng, n, metric), metric=metric, weights=weights, attributes=columns(rng, n)
            )
            sites.matrix()
        except ff.InputError:  # such as a constant coordinate, or a point of zeros
            continue
        return sites
    raise AssertionError(f"no points suit {metric}")


def clumped_sites(rng, n):
    """Near twins in a few clumps, so that fixing one site settles little."""
    centres = rng.uniform(-1, 1, (rng.integers(3, 7), 2))
    points = centres[rng.integers(len(centres), size=n)]
    points = points + rng.normal(0, pick(rng, [0.003, 0.03, 0.15]), (n, 2))
    points = (points.clip(-1, 1) * (90, 180)).round(pick(rng, [0, 9]))
    metric = pick(rng, ["euclidean", "haversine", "cityblock", "tsplib-euc"])
    return ff.Sites.from_points(points, metric=metric, attributes=columns(rng, n))


def with_kinds(rng, sites):
    """About as many candidates, whose group is their kind. The checks need numbers for labels."""
    count = 2 if len(sites) < 9 else pick(rng, [2, 3])
    few = np.arange(len(sites) // count + (len(sites) % count > 0))
    copies = ff.Sites(sites._distances.take(few), None, None).with_kinds(range(count))
    table = columns(rng, len(copies)) | {"group": copies.attributes["kind"].to_numpy()}
    points = None if sites.points is None else sites.points[few].repeat(count, axis=0)
    numbered = ff.Sites(copies._distances, None, table, points)
    numbered._kinds = copies._kinds
    return numbered


def any_sites(rng, n, kinds=0.12):
    if (own := rng.spawn(1)[0]).random() < kinds:  # which leaves the other draws as they were
        return with_kinds(own, pick(rng, [matrix_sites, point_sites])(rng, n))
    return pick(rng, [matrix_sites, point_sites])(rng, n)


def _unambiguous(d, distance):
    """The distance itself, unless rounding alone sets it apart from another."""
    blurred = np.isclose(d, distance, rtol=1e-9, atol=0) & (d != distance)
    return float(distance * (1 - 1e-7) if blurred.any() else distance)


def _distance(rng, d, low, high):
    distances = d[~np.eye(len(d), dtype=bool)]
    return _unambiguous(d, np.quantile(distances, rng.uniform(low, high), method="lower"))


def apart_on(rng, sites):
    """By pair of groups, by radius or by one number, and at times on other distances."""
    other = pick(rng, [matrix_sites, point_sites])(rng, len(sites)) if rng.random() < 0.3 else None
    d = (other or sites).matrix()
    groups = sorted(set(sites.attributes["group"].tolist()))
    pairs = [pair for pair in combinations_with_replacement(groups, 2) if rng.random() < 0.7]

    def least(high):
        return max(0.0, _distance(rng, d, 0, high))

    if pairs and rng.random() < 0.5:
        spacing = {pair[:: pick(rng, [1, -1])]: least(0.5) for pair in pairs}
        return ff.Apart(spacing, by="group", distances=other)
    if rng.random() < 0.3:
        return ff.Apart(least(0.4), distances=other)
    radii = (
        least(0.5) * rng.random(len(sites)) ** pick(rng, [1, 4]) * (rng.random(len(sites)) < 0.9)
    )
    return ff.Apart(dict(enumerate(radii)), distances=other)


def only_just_obeyed(rng, problem, chosen):
    """The problem with a separation, a budget or both that ``chosen`` meets exactly."""
    d, kind = problem.sites.matrix(), pick(rng, ["separation", "separation", "budget", "both"])
    if kind != "budget" and len(chosen) > 1:
        problem = replace(problem, min_separation=_unambiguous(d, separation(d, chosen)))
    if kind != "separation":
        cost = int(problem.sites.attributes["cost"].iloc[list(chosen)].sum())
        budget = ff.Budget("cost", **{pick(rng, ["at_least", "at_most"]): cost})
        problem = replace(problem, constraints=[*problem.constraints, budget])
    return problem


def problem_on(rng, sites, objective=None, most=5, ruled=None):
    """Each rule comes with the chance ``ruled``."""
    n, d = len(sites), sites.matrix()
    ruled = pick(rng, [0, 0.1, 0.1, 0.25]) if ruled is None else ruled
    order, p = rng.permutation(n).tolist(), int(rng.integers(2, min(most, n - 3) + 1))

    def sometimes(times=1):
        return rng.random() < times * ruled

    def some_sites(times=1):
        return [order.pop() for _ in range(sometimes(times) * rng.integers(1, 3))]

    options = {"required": some_sites(2), "existing": some_sites(2)}
    options["forbidden"] = some_sites()[:1]
    if options["existing"] and sometimes(2):
        options["existing_separation"] = _distance(rng, d, 0, 0.3)
    if options["existing"] and len(options["required"]) < 2 and sometimes():
        p = 1
    if sometimes(2):
        options["min_separation"] = "max" if rng.random() < 0.25 else _distance(rng, d, 0, 0.5)
    a, b, c = rng.permutation(n)[:3].tolist()
    load, group = p * float(sites.attributes["load"].mean()), int(sites.attributes["group"][a])
    rules = [
        lambda: ff.Quota("group", at_most=int(rng.integers(1, 3)) + p // 3),
        lambda: ff.Quota("group", at_least=pick(rng, [1, {group: 1}, {group: 2}])),
        lambda: ff.Budget("cost", at_most=int(p * rng.uniform(1, 5))),
        lambda: ff.Budget("load", at_least=load * rng.uniform(0.6, 1.1), at_most=load * 1.3),
        lambda: ff.Linear({a: 1, b: 1, c: -1}, at_least=0, at_most=int(rng.integers(0, 2))),
        lambda: ff.Coverage(_distance(rng, d, 0.3, 0.8)),
    ]
    constraints = [rule() for rule in rules if sometimes()]
    own = rng.spawn(1)[0]
    constraints += [apart_on(own, sites) for _ in range(2) if own.random() < 1.5 * ruled]
    objective = objective or pick(rng, OBJECTIVES)
    return ff.Problem(sites, p, objective, constraints=constraints, **options)
