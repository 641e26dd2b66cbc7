"""Options that commands share, each declared once, alone or in a group."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import farflung as ff
from farflung.cli.rules import Labels, gap_in, labels_in, options_in, protect, split, start_in

if TYPE_CHECKING:
    from farflung.read.options import Options

_FILE = "Reading the file"
_RULES = "Rules"
_SEARCH = "Search"


def option(panel: str | None, metavar: str | None, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, rich_help_panel=panel)


P = Annotated[
    str | None,
    option(None, "N", "How many sites: 8, or the best of 5..20, 5.. or any.", "-p", "--p"),
]
Objective = Annotated[
    str,
    option(
        None,
        "SUM",
        "What to maximise: maxminmin, maxsummin, maxminsum, maxsumsum, count, total(COLUMN), "
        "covered(R, WEIGHT), -exposed(R, WEIGHT), -travel(WEIGHT), remoteness(WEIGHT), "
        "-worst_trip(WEIGHT), clearance, or a sum such as 'maxminmin - 0.5*total(cost)'.",
        "--objective",
    ),
]
Then = Annotated[
    list[str] | None, option(None, "SUM", "Maximise this among ties: '-total(cost)'.", "--then")
]
Formulation = Annotated[
    str | None, option(None, "NAME", "A MIP formulation, such as textbook.", "--formulation")
]
Method = Annotated[
    str, option(_SEARCH, "NAME", "auto, mip, native, heuristic or an algorithm's name.")
]
TimeLimit = Annotated[float | None, option(_SEARCH, "SECONDS", "Then stop with the best so far.")]


@dataclass(frozen=True)
class FileOptions:
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="Points, a distance matrix, an origin-destination table or an edge list.",
            readable=False,  # the reader has the better message
        ),
    ]
    format: Annotated[
        str | None,
        option(
            _FILE,
            "NAME",
            "points, matrix, pairs, edges, tsplib, mdplib, geo, pmed, cdp, gdp, opm, pdd.",
        ),
    ] = None
    metric: Annotated[
        str | None, option(_FILE, "NAME", "haversine, euclidean, minkowski:3 or one of SciPy's.")
    ] = None
    coords: Annotated[
        str | None, option(_FILE, "COLUMNS", "The coordinates, as in lat,lon, or numeric.")
    ] = None
    label: Annotated[str | None, option(_FILE, "COLUMN", "The sites' names.")] = None
    weights: Annotated[
        str | None, option(_FILE, "COLUMN", "Multiply each distance by both sites' weights.")
    ] = None
    columns: Annotated[
        str | None, option(_FILE, "FROM,TO,KM", "The columns of a pair or an edge.")
    ] = None
    directed: Annotated[
        bool | None, option(_FILE, None, "Whether a pair or an edge holds one way only.")
    ] = None
    candidates: Annotated[
        Labels, option(_FILE, "SITES", "The nodes of a network that are sites.")
    ] = None
    header: Annotated[bool | None, option(_FILE, None, "Whether the table has a header.")] = None
    decimal: Annotated[str | None, option(_FILE, "MARK", "The decimal mark: . or ,")] = None
    encoding: Annotated[str | None, option(_FILE, "NAME", "Such as cp1251 or shift_jis.")] = None
    sheet: Annotated[str | None, option(_FILE, "NAME", "The sheet of a workbook.")] = None
    layer: Annotated[str | None, option(_FILE, "NAME", "The layer of a GIS file.")] = None
    skip_missing: Annotated[
        bool | None, option(_FILE, None, "Leave out rows with no position.", "--skip-missing")
    ] = None
    missing: Annotated[
        float | None, option(_FILE, "NUMBER", "The distance of pairs that FILE or --demand lacks.")
    ] = None

    def options(self) -> "Options":
        from farflung.read.options import Options

        given = {name: value for name, value in vars(self).items() if name != "file"}
        for name in ("coords", "columns"):
            given[name] = None if given[name] is None else split(given[name])
        given["candidates"] = labels_in(self.candidates, None, "--candidates") or None
        return Options(**given)

    def sites(self) -> "ff.Sites":
        return protect(ff.read_sites(self.file, **vars(self.options())), self.candidates)


@dataclass(frozen=True)
class RuleOptions:
    min_separation: Annotated[
        str | None, option(_RULES, "R|max", "The least distance between two chosen sites.")
    ] = None
    required: Annotated[
        Labels, option(_RULES, "SITES", "Must be chosen. SITES is A,B,C or @FILE.")
    ] = None
    forbidden: Annotated[Labels, option(_RULES, "SITES", "May not be chosen.")] = None
    existing: Annotated[Labels, option(_RULES, "SITES", "Already built; kept away from.")] = None
    existing_file: Annotated[
        Path | None, option(_RULES, "FILE", "Points of further existing facilities.")
    ] = None
    existing_separation: Annotated[
        float | None, option(_RULES, "R", "The least distance to an existing facility.")
    ] = None
    quota: Annotated[
        list[str] | None, option(_RULES, "RULE", "Sites per group: 'region<=2', 'region:North>=1'.")
    ] = None
    budget: Annotated[list[str] | None, option(_RULES, "RULE", "A column's sum: 'cost<=300'.")] = (
        None
    )
    linear: Annotated[
        list[str] | None, option(_RULES, "RULE", "A sum over named sites: 'A,B,2*C<=2'.")
    ] = None
    kinds: Annotated[
        str | None, option(_RULES, "A,B|FILE", "Kinds of facility. Then a site is SITE/KIND.")
    ] = None
    spacing: Annotated[
        list[str] | None, option(_RULES, "RULE", "A column of radii, or 'big/big=9,big/small=4'.")
    ] = None
    coverage: Annotated[
        float | None, option(_RULES, "R", "Every site is within R of a chosen or existing one.")
    ] = None
    rule: Annotated[
        list[str] | None, option(_RULES, "RULE", "On criteria: 'covered(300, people) >= 7e7'.")
    ] = None
    demand: Annotated[
        Path | None,
        option(_RULES, "FILE", "The demand of the criteria: points, or a table of distances."),
    ] = None


@dataclass(frozen=True)
class RunOptions:
    time_limit: TimeLimit = None
    seed: Annotated[int, option(_SEARCH, "N", "For the heuristics and the MIP solver.")] = 0
    threads: Annotated[int | None, option(_SEARCH, "N", "The most threads to use.")] = None
    solver: Annotated[
        str | None, option(_SEARCH, "NAME", "The MIP solver: highs, scip or gurobi.")
    ] = None
    solver_option: Annotated[
        list[str] | None, option(_SEARCH, "NAME=VALUE", "Passed on to that solver.")
    ] = None

    def keywords(self) -> dict[str, Any]:
        keywords = dict(vars(self))
        keywords["solver_options"] = options_in(keywords.pop("solver_option"), "--solver-option")
        return keywords


@dataclass(frozen=True)
class SearchOptions(RunOptions):
    gap: Annotated[str, option(_SEARCH, "SHARE", "Stop at this gap: 0.01 or 1%.")] = "0"

    def keywords(self) -> dict[str, Any]:
        return super().keywords() | {"gap": gap_in(self.gap)}


@dataclass(frozen=True)
class SolverOptions:
    method: Method = "auto"
    formulation: Formulation = None
    start: Annotated[
        Labels, option(_SEARCH, "START", "A saved result, SITES, a heuristic's name, or none.")
    ] = None
    log: Annotated[bool, option(_SEARCH, None, "Show the solver's log on stderr.", "--log")] = False
    highs_option: Annotated[
        list[str] | None, option(_SEARCH, "NAME=VALUE", "Passed on to HiGHS.")
    ] = None

    def keywords(self, sites: "ff.Sites") -> dict[str, Any]:
        return {
            "method": self.method,
            "formulation": self.formulation,
            "start": start_in(self.start, sites),
            "log": self.log,
            "highs_options": options_in(self.highs_option, "--highs-option"),
        }
