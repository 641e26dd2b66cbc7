"""Small faults that the fuzzer must catch, and how one is put in.

A slip edits a copy of one function's source in memory, so no file and no compiled kernel changes.
"""

import ast
import inspect
from contextlib import contextmanager
from functools import cached_property, reduce
from importlib import import_module
from pathlib import Path
from types import CodeType
from typing import NamedTuple


class Slip(NamedTuple):
    check: str
    module: str
    right: str
    wrong: str


IN_DRIVERS = {
    "one site's bound is given to all": Slip(
        "forcings",
        "studies.site_values",
        "self.bound[side, sites] = np.minimum(self.bound[side, sites], bound)",
        "self.bound[side] = np.minimum(self.bound[side], bound)",
    ),
    "a site below the cutoff gets no bound": Slip(
        "forcings", "studies.site_values", "max(search.value, self.cutoff)", "search.value"
    ),
    "a repair forgets upper limits": Slip(
        "rule_changes", "studies.rule_sets", "some[rows.upper[some] < np.inf]", "some[:0]"
    ),
    "rules are dropped depth first": Slip(
        "rule_changes", "studies.least_repairs", "waiting.popleft()", "waiting.pop()"
    ),
    "a plan may differ too little": Slip(
        "distinct_plans", "studies.solution_pool", "if near else", "if False else"
    ),
    "quotas call for one member too many": Slip(
        "roll_outs", "terms.spread_among", "instance.p - others -", "instance.p + 1 - others -"
    ),
    "members conflict beyond the threshold": Slip(
        "subsets", "terms.spread_among", "-np.inf, threshold]", "-np.inf, 1.1 * threshold]"
    ),
    "a site has one product too few": Slip(
        "products", "terms.products", "instance.most - 1", "instance.most - 2"
    ),
    "a tangent is not scaled to its count": Slip(
        "native_criteria", "solvers.maxsumsum.count_bound", "scale * slope", "slope"
    ),
    "a Benders cut forgets the bounds": Slip(
        "objectives", "solvers.mip.relaxation", "reduced[n:] * ends[n:], ", ""
    ),
    "a branch forgets the others": Slip(
        "native_criteria", "core.search", "max(self.bound, self.elsewhere)", "self.bound"
    ),
    "rows forget the settled sites": Slip(
        "bands",
        "solvers.maxsumsum.fixing",
        "sub.tighten(bound)\n        gaps",
        "sub.search.tighten(bound)\n        gaps",
    ),
    "a metric differs in the last bit": Slip(
        "native", "core.metrics", "np.minimum(base(a, b), base(b, a).T)", "base(a, b)"
    ),
    "a group alone must give one site more": Slip(
        "kinds", "solvers.maxminmin.quotas", "cap.need - spare)", "cap.need - spare + 1)"
    ),
    "a pair of places takes its worst kinds": Slip(
        "kinds",
        "solvers.maxminmin.quotas",
        "np.maximum.reduceat(lengths,",
        "np.fmin.reduceat(lengths,",
    ),
    "a spacing bans at its distance": Slip(
        "kinds",
        "graphs.spacings",
        "full.shortfalls(part, every) > 0",
        "full.shortfalls(part, every) >= 0",
    ),
    "boxes ignore a spacing": Slip(
        "boxes", "solvers.maxminmin.clustering", "return not spacings", "return True"
    ),
    "balls cover by their radius": Slip("native", "terms.spread", "2 * gap[centre]", "gap[centre]"),
    "rounding leaves a metric concave": Slip(
        "bands", "core.concavity", "2 * metric.rounding *", "0 *"
    ),
    "potentials forget existing sites": Slip(
        "native", "terms.spread", "sum(axis=1) + alone", "sum(axis=1)"
    ),
    "the eigenvalue is a little off": Slip(
        "native", "core.concavity", "float(least - ", "float(least + 0.3 * abs(least) - "
    ),
    "sites are fixed too early": Slip(
        "bands", "solvers.maxsumsum.fixing", "gradient >= slack", "gradient >= slack / 2"
    ),
    "a row rules out too much": Slip(
        "native", "core.rows", "> room[entries.row]", "> 0.9 * room[entries.row]"
    ),
    "settled sites earn too little": Slip(
        "native", "core.subproblem", "in_search(earned)", "in_search(0.98 * earned)"
    ),
    "settled sites ban at the separation": Slip(
        "native", "graphs.conflicts", "columns)) < self.separation", "columns)) <= self.separation"
    ),
    "conflicts hold one way": Slip("native", "graphs.conflicts", "table.shorter[", "table.matrix["),
    "dominance ignores the rows": Slip(
        "native",
        "solvers.maxminmin.decision",
        "(*rows.one_sided[:2])",
        "(0 * rows.one_sided[0], rows.one_sided[1])",
    ),
    "a probe's rows are too tight": Slip(
        "native",
        "solvers.maxminmin.clique_cover",
        "limit, question.graph",
        "limit - 1e-9, question.graph",
    ),
    "SCIP's LP forgets the constant": Slip(
        "scip", "solvers.mip.backends.scip", "lp.solve() + self.linear.offset", "lp.solve()"
    ),
    "a driver's rows are too tight": Slip(
        "drivers", "solvers.mip.backends.drivers", "[empty] > 1e-7", " > 1e-7"
    ),
    "a probe's cliques are too tight": Slip(
        "highs", "solvers.mip.probe", "-np.inf, 1.0", "-np.inf, 0.99"
    ),
    "the clique LP refutes a tight fit": Slip(
        "turns",
        "solvers.maxminmin.clique_lp",
        "len(kept) < residual.instance.p",
        "len(kept) <= residual.instance.p",
    ),
    "a pass refutes the next lower distance too": Slip(
        "descents",
        "solvers.maxminmin.threshold_search",
        "-np.inf if last else _value_below(sub, least)",
        "-np.inf if last else _value_below(sub, _value_below(sub, least))",
    ),
    "a bucket rules out its own distances": Slip(
        "buckets", "solvers.maxsummin.buckets", "beyond[rows] = 1 + (", "beyond[rows] = 0 + ("
    ),
    "a halved interval loses its lower half": Slip(
        "halvings",
        "solvers.intervals",
        "self.add(least, _moved(high, side, middle), branch.bound, high)",
        "pass",
    ),
    "a cut box loses a side": Slip(
        "bottlenecks", "solvers.intervals", "in range(len(reached))", "in range(1)"
    ),
    "an answer settles a corner beside it": Slip(
        "bottlenecks", "solvers.intervals", "(answer.low <= low).all()", "(answer.low <= low).any()"
    ),
    "an answer settles a box whose rows get more help": Slip(
        "bottlenecks", "solvers.intervals", " and (high <= answer.high)[helps].all()", ""
    ),
    "a covering row lacks its farthest sites": Slip(
        "bottlenecks", "terms.center", "-threshold >= self", "-threshold >= 1.2 * self"
    ),
    "a bisection skips some trips": Slip(
        "bottlenecks", "terms.center", "where=trips > -threshold", "where=trips > -1.3 * threshold"
    ),
    "a cover must spare a site": Slip(
        "bottlenecks", "solvers.set_cover", "most - 0.5", "most + 0.5"
    ),
    "clearance counts a site too many": Slip(
        "bottlenecks", "terms.clearance", "[-instance.p :]", "[-instance.p - 1 :]"
    ),
    "a box has its lightest weight": Slip(
        "boxes", "solvers.maxminmin.clustering", "weights[members].max()", "weights[members].min()"
    ),
    "a box loads as its heaviest point": Slip(
        "boxes", "solvers.maxminmin.clustering", "_columns[members].min(", "_columns[members].max("
    ),
    "a box is as near as its nearest": Slip(
        "boxes",
        "solvers.maxminmin.clustering",
        "existing[members].max()",
        "existing[members].min()",
    ),
    "a whole step is a little too long": Slip(
        "native", "solvers.tree", "+ step)", "+ 1.02 * step)"
    ),
    "a pass proves more than its target": Slip(
        "twins", "solvers.tree", "max(tree.bound, above)", "tree.bound"
    ),
    "the nearest outliers are chosen": Slip(
        "outliers",
        "solvers.maxminsum.outliers",
        "-np.sort(-d[outliers], axis=0)",
        "np.sort(d[outliers], axis=0)",
    ),
    "levels are dropped too early": Slip(
        "highs", "solvers.mip.clique_cuts", "(best - slack)", "(best - slack / 4)"
    ),
    "clique cuts are too tight": Slip(
        "highs",
        "solvers.mip.clique_cuts",
        "with_rows(cliques, -np.inf, 1.0",
        "with_rows(cliques, -np.inf, 0.99",
    ),
    "tangents cut too deep": Slip(
        "highs", "solvers.mip.tangents", "eigenvalues.clip(min=0)", "1.2 * eigenvalues.clip(min=0)"
    ),
    "a site alone bounds one place too low": Slip(
        "obnoxious", "terms.service", "-max(instance.p, 1) :", "-instance.p - 2 :"
    ),
    "a detour costs too little": Slip(
        "obnoxious", "terms.median", "(value + detour)", "(value + detour / 8)"
    ),
    "exposure adds up too soon": Slip(
        "obnoxious", "solvers.services.additive", ".nonzero()].any()", ".nonzero()].all()"
    ),
    "a clique of exposure takes any site": Slip(
        "obnoxious", "solvers.mip.service", "&= left & graph[member]", "&= left"
    ),
    "a level leaves out a site's excess": Slip(
        "demands",
        "solvers.services.lagrangian",
        "+ profits[top].sum())",
        "+ profits[top[1:]].sum())",
    ),
    "a forced site displaces the best": Slip(
        "demands", "solvers.services.lagrangian", "profits - displaced", "profits - profits[top[0]]"
    ),
    "unlisted sites count as far away": Slip(
        "demands",
        "terms.median",
        "floor[points], -distances[:, -1]",
        "floor[points], -3 * distances[:, -1]",
    ),
}
IN_KERNELS = {
    "a group is covered by a clique too many": Slip(
        "roll_outs", "solvers.maxminmin.clique_cover", "int(wanted) - 1", "int(wanted)"
    ),
    "a completion gains by one site too few": Slip(
        "obnoxious",
        "solvers.services.marginal_search",
        "count, left - 1)",
        "count, max(left - 2, 0))",
    ),
    "the first child comes a clique late": Slip(
        "obnoxious",
        "solvers.services.marginal_search",
        "            return at\n",
        "            return at + 1\n",
    ),
    "reduced costs fix too early": Slip(
        "native_criteria", "solvers.packing.kernel", "> slack:", "> slack / 2:"
    ),
    "a dualised row has too little room": Slip(
        "native_criteria",
        "solvers.packing.lagrangian",
        "+ ROUNDING * abs(dual.room[row])",
        "- 0.1 * abs(dual.room[row])",
    ),
    "weights fix too early": Slip(
        "native", "core.kernels.stack", "runner_up >= slack", "runner_up >= slack / 2"
    ),
    "a count is rounded too far": Slip(
        "clumps",
        "solvers.maxsumsum.clusters",
        "np.floor(sign * count)",
        "np.floor(sign * count - 0.5)",
    ),
    "a clique takes any neighbour": Slip(
        "clumps",
        "solvers.maxsumsum.local_cuts",
        "joinable, conflicts[best])",
        "joinable, joinable)",
    ),
    "slack earns too little": Slip(
        "clumps", "solvers.maxsumsum.penalties", "limit / unit", "limit / unit - 0.2"
    ),
    "a clique starts a level too low": Slip(
        "native", "core.kernels.levels", "rank[site, newest] + 1", "rank[site, newest]"
    ),
    "a heavier site stands in": Slip(
        "native", "graphs.dense", "weight_u > weight_v", "weight_u > weight_v + 1"
    ),
    "a group's cover has a clique too many": Slip(
        "kinds", "solvers.maxminmin.assignment", "range(left[group] - 1)", "range(left[group])"
    ),
    "a region bans at the separation": Slip(
        "native", "solvers.maxminsum.regions", ">= data.separation", "> data.separation"
    ),
    "a lifted site joins a level too low": Slip(
        "twins", "solvers.maxsummin.level_cuts", "passed[site] + 1", "max(passed[site], 0)"
    ),
    "a ball earns too little": Slip(
        "twins", "solvers.maxsummin.level_bound", "constant -= dual", "constant -= 2 * dual"
    ),
}


def edited(slip):
    """The function that holds the slip's fragment, and its code with the slip in it."""
    module = import_module(f"farflung.{slip.module}")
    source = Path(module.__file__).read_text(encoding="utf-8")
    if source.count(slip.right) != 1:
        raise LookupError(f"{slip.module} must hold {slip.right!r} once; bring the slip up to date")
    line = source[: source.index(slip.right)].count("\n") + 1
    code, names = compile(source.replace(slip.right, slip.wrong), module.__file__, "exec"), []
    node = ast.parse(source)
    while not isinstance(node, ast.FunctionDef):
        node = next(part for part in node.body if part.lineno <= line <= part.end_lineno)
        code = next(c for c in code.co_consts if isinstance(c, CodeType) and c.co_name == node.name)
        names.append(node.name)
    function = reduce(inspect.getattr_static, names, module)
    return function.func if isinstance(function, cached_property) else function, code


@contextmanager
def slipped(slip):
    function, code = edited(slip)
    right, function.__code__ = function.__code__, code
    try:
        yield
    finally:
        function.__code__ = right
