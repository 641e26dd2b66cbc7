"""What a map shows of the criteria: whom the sites reach, and the distances that decide."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from farflung.core.arrays import Floats
from farflung.core.instance import NO_SITES
from farflung.criteria import UP
from farflung.report.chosen import neighbours
from farflung.report.figures import CONTRAST_COLOUR, FAR_COLOUR, NEAR_COLOUR
from farflung.report.layout import Layout, path_between, places_of
from farflung.report.summary import amount, printable
from farflung.terms.bottleneck import Bottleneck

if TYPE_CHECKING:
    from farflung.result import Result


class Mark(NamedTuple):
    title: str
    colour: str
    xy: Floats
    is_line: bool = False
    ringed: bool = False  # at its start, as the line may be too short to see


def demand_places(result: Result, layout: Layout) -> Floats:
    """The demand that is a set of other points."""
    sites = result.problem.sites
    demands = (getattr(measure, "demand", None) for measure in result.problem._measures)
    others = {id(each): each for each in demands if each is not None and each is not sites}
    places = (places_of(demand, sites, layout) for demand in others.values())
    return np.vstack([np.empty((0, 2)), *(xy for xy in places if xy is not None)])


def marks_of(result: Result, layout: Layout) -> list[Mark]:
    """The closest pair is left out where only the demand matters."""
    problem = result.problem
    measures = [each for each in problem._measures if hasattr(each, "demand") and result.selected]
    marks = [mark for measure in measures for mark in _of_demand(measure, result, layout)]
    chosen, nearest, distance = neighbours(result)
    wanted = not marks or problem._spread or problem.min_separation
    if wanted and len(chosen) and not np.isnan(distance).any():
        at = int(distance.argmin())
        title = f"closest pair, {amount(distance[at], problem.sites.unit)}"
        path = path_between(layout, layout.xy[[chosen[at], nearest[at]]])
        marks.insert(0, Mark(title, CONTRAST_COLOUR, path, is_line=True))
    return marks


def _of_demand(measure: Any, result: Result, layout: Layout) -> Iterator[Mark]:
    sites, term = result.problem.sites, cast(Any, result.problem._form(measure))
    if (places := places_of(measure.demand, sites, layout)) is None:
        return
    points, demand = term.points, sites if measure.demand is None else measure.demand
    places = places[demand._positions(points.labels, "demand")]
    serving = np.append(
        sites._positions(result.selected, "selected"), getattr(term, "existing", NO_SITES)
    )
    away, pushed_up = points.nearest(serving), measure._push == UP
    if hasattr(measure, "radius"):
        colour = NEAR_COLOUR if pushed_up else FAR_COLOUR
        yield Mark(printable(str(measure)), colour, places[away <= term.radius])
        return
    if pushed_up:  # a site is not its own closest town
        at = np.where(np.isin(points.rows, serving) & (demand is sites), np.inf, away).argmin()
    else:
        at = (away * points.weights if isinstance(term, Bottleneck) else away).argmax()
    site = serving[points.block(serving, np.array([at])).argmin()]
    what, colour = ("closest demand", FAR_COLOUR) if pushed_up else ("worst trip", NEAR_COLOUR)
    path = path_between(layout, np.array([places[at], layout.xy[site]]))
    yield Mark(f"{what}, {amount(away[at], sites.unit)}", colour, path, is_line=True, ringed=True)
