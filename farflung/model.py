"""``build`` and ``Model``: a real Pyomo or PuLP model that is solved as the analyst left it."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from os import PathLike
from types import MappingProxyType
from typing import Any, NoReturn

import numpy as np
import pyomo.environ as pyo

from farflung.core.arrays import Floats
from farflung.core.checks import checked_finite, unknown_name
from farflung.core.clock import Clock, attempt
from farflung.core.instance import Instance
from farflung.core.rows import Row, Rows
from farflung.core.search import Search, Settings
from farflung.core.status import Progress, StopReason
from farflung.errors import InputError
from farflung.heuristics.starts import Start
from farflung.models.base import CARDINALITY, Data, declare_rows, index_of
from farflung.models.catalogue import CATALOGUE, declare, formulation_named, lowered_core
from farflung.models.edits import Edits, Original
from farflung.models.guard import guard_pulp, guard_pyomo, unguard_pyomo
from farflung.models.linear import Lowered
from farflung.models.lower_pyomo import lower_pyomo
from farflung.models.separation import clique_rows, marked_for_scaling, rules_model
from farflung.problem import Problem
from farflung.result import Result
from farflung.solvers.highs.completion import completed, indicator, own_values
from farflung.solvers.highs.export import checked_path, write_model
from farflung.solvers.highs.options import check_highs
from farflung.solvers.last_solve import LastSolve
from farflung.solvers.methods import auto_method, highs_method, native_method
from farflung.solvers.pipeline import (
    Method,
    StartArgument,
    Statement,
    checked_problem,
    read_start,
    run,
    widest_separation,
)


def build(problem: Problem, *, formulation: str | None = None, layer: str = "pyomo") -> "Model":
    """An editable model of a problem. ``layer`` is ``"pyomo"`` or ``"pulp"``."""
    return Model(problem, formulation=formulation, layer=layer)


def _never() -> None:
    """The checkpoint of work that has no time limit."""


class Model:
    """Edit ``model.pyomo`` or ``model.pulp`` freely, then call ``solve``. Made by ``build``."""

    def __init__(
        self, problem: Problem, *, formulation: str | None = None, layer: str = "pyomo"
    ) -> None:
        self._problem, self._layer = checked_problem(problem), str(layer).strip().lower()
        if self._layer not in ("pyomo", "pulp"):
            raise unknown_name("layer", layer, ("pyomo", "pulp"))
        self._name, self._formulation = formulation_named(problem.objective, formulation)
        instance = problem._instance
        labels = problem.sites._labels_at(instance.positions)
        self._sites = [index_of(label) for label in labels]
        m = pyo.ConcreteModel(f"{problem.objective}_{self._name}")
        self._variables = declare(m, self._name, Data(instance, self._sites))
        rule_of = declare_rows(m, instance.rows)
        rule_of |= declare_rows(m, clique_rows(self._with_separation(instance), _never))
        lowered = lower_pyomo(m, self._variables)
        self._pyomo, self._twin = m, None
        if self._layer == "pulp":
            from farflung.models.pulp_layer import PulpTwin

            self._pyomo, self._twin = None, PulpTwin(lowered, m.local_name)
            self._variables = self._twin.variables
        if not self._formulation.single_mip:
            advice = (
                f"Farflung's {self._name} formulation is no complete MIP; use model.solve() or "
                "model.write(), or build with formulation='textbook' for another solver"
            )
            guard_pulp(self._twin.problem, advice) if self._twin else guard_pyomo(m, advice)
        self._original = Original(instance, lowered._replace(variables=[]), rule_of)
        self._x = MappingProxyType(dict(zip(labels, self._variables, strict=False)))
        self._last: LastSolve | None = None

    @property
    def problem(self) -> Problem:
        return self._problem

    @property
    def formulation(self) -> str:
        return self._name

    @property
    def x(self) -> Mapping[Any, Any]:
        """The binary variable of each site that is not an existing one, by label."""
        return self._x

    @property
    def pyomo(self) -> Any:
        """The ``ConcreteModel``."""
        if self._pyomo is None:
            raise AttributeError(
                "this model is in PuLP; use model.pulp, or build with layer='pyomo'"
            )
        return self._pyomo

    @property
    def pulp(self) -> Any:
        """The ``LpProblem``."""
        if self._twin is None:
            raise AttributeError(
                "this model is in Pyomo; use model.pyomo, or build with layer='pulp'"
            )
        return self._twin.problem

    @pulp.setter
    def pulp(self, problem: Any) -> None:
        """Only so that ``model.pulp += row`` works."""
        if problem is not self.pulp:
            raise AttributeError("model.pulp cannot be replaced; edit it in place")

    def solve(
        self,
        *,
        method: str = "mip",
        time_limit: float | None = None,
        gap: float = 0.0,
        start: StartArgument = None,
        seed: int = 0,
        threads: int | None = None,
        progress: Callable[[Progress], object] | None = None,
        log: bool = False,
        highs_options: Mapping[str, bool | int | float | str] | None = None,
    ) -> Result:
        """Solve the model as it stands with HiGHS, and load the solution into its variables.

        The arguments are those of ``farflung.solve``. With ``method`` as ``"native"`` or
        ``"auto"``, the native search takes the model's rows instead.
        Without a ``start``, the last solution is one.
        """
        clock = Clock(time_limit)
        settings = Settings(gap, seed, threads, progress, log, highs_options)
        check_highs(settings)
        begun = (
            self._last.start if self._last and start is None else read_start(self._problem, start)
        )
        now = self._lower()
        edits = self._honoured_edits(now)
        widest_first = self._problem.min_separation == "max" and edits.keeps_separation
        statement = Statement(self._problem, edits.instance, widest_first, bool(edits.change))
        search = Search(edits.instance, clock, settings, own_values)
        if self._last and begun.source != "none" and not widest_first:
            search.limit(self._last.bound_for(now, edits))
        result = run(statement, search, self._method(str(method).strip().lower(), edits), begun)
        self._last = LastSolve.of(search, now, edits)
        self._load(now, self._values(search, now, edits))
        return result

    def write(self, path: str | PathLike[str]) -> None:
        """Write an ``.lp`` or ``.mps`` file with every edit in it.

        A decomposition is no single MIP, so it is written in the textbook formulation.
        """
        target, now = checked_path(path), self._lower()
        edits = self._honoured_edits(now)
        if not self._formulation.single_mip:
            now = self._on_rules(
                now, edits, lowered_core("textbook", edits.instance, Clock(), self._sites)
            )
        elif self._problem.min_separation == "max" and edits.keeps_separation:
            now = now.without_family("min_separation").with_rows(self._cliques(edits))
        write_model(target, now)

    def probe(self, distance: float) -> Any:
        """A new Pyomo or PuLP model that is feasible exactly when maxminmin can reach ``distance``.

        It has every edit, a row for each clique of closer sites, and no objective to speak of.
        """
        if self._name != "clique":
            raise InputError("probe belongs to the clique formulation of maxminmin")
        now = self._lower()
        edits = self._honoured_edits(now)
        instance = replace(edits.instance, separation=checked_finite(distance, "distance"))
        too_near = np.flatnonzero(instance.near_existing < distance)
        near = [
            Row("", "near_existing", self._sites[i], np.array([i]), np.ones(1), 0, 0)
            for i in too_near
        ]
        added = clique_rows(instance, _never, "conflict"), Rows.collect(near, instance.n)
        if self._twin:
            probe = self._on_rules(now, edits).with_rows(added[0]).with_rows(added[1])
            return type(self._twin)(probe, "probe").problem
        m = self.pyomo.clone()
        unguard_pyomo(m)
        m.dispersion.set_value(0)
        m.del_component(m.separation)
        for rows in added:
            declare_rows(m, rows)
        return m

    def __reduce__(self) -> NoReturn:
        raise TypeError("a Model cannot be copied or pickled; build another and repeat the edits")

    def __repr__(self) -> str:
        return f"<Model: {self._problem.objective}, {self._name}, {self._layer}>"

    def __str__(self) -> str:
        now, problem = self._lower(), self._problem
        kind = "single MIP" if self._formulation.single_mip else "decomposition"
        lines = [f"{problem.objective} with p={problem.p}: {self._name} ({kind}) in {self._layer}"]
        for title, keys in (("Variables", now.column_keys), ("Constraints", now.row_keys)):
            sizes = Counter(family for family, _ in keys)
            width = max(map(len, sizes), default=0)
            lines += [
                title,
                *(f"  {family:<{width}}  {size:>7,}" for family, size in sizes.items()),
            ]
        return "\n".join(lines)

    def _lower(self) -> Lowered:
        return self._twin.lower() if self._twin else lower_pyomo(self._pyomo, self._variables)

    def _honoured_edits(self, now: Lowered) -> Edits:
        edits, own = self._original.compare(now), self._formulation
        if (edits.change and not own.single_mip) or (edits.new_count and not own.any_count):
            able = [
                repr(name)
                for name, other in CATALOGUE[self._problem.objective].items()
                if other.single_mip and (other.any_count or not edits.new_count)
            ]
            raise InputError(
                f"the {self._name} formulation cannot honour {edits.change}; "
                f"build with formulation={' or '.join(able)}"
            )
        return edits

    def _method(self, method: str, edits: Edits) -> Method:
        if method not in ("mip", "auto", "native"):
            raise unknown_name("method of a model", method, ("mip", "auto", "native"))
        if edits.change and method == "native":
            raise InputError(f"the native search cannot honour {edits.change}; use method='mip'")
        highs = highs_method(self._name, lambda _: self._original.core)
        if method == "mip" or edits.change or (method == "auto" and edits.instance.rows.own):
            return highs
        return replace(auto_method() if method == "auto" else native_method(), repair=highs.repair)

    def _with_separation(self, instance: Instance) -> Instance:
        """The instance with ``min_separation="max"`` as a number."""
        if self._problem.min_separation != "max" or instance.p == 1:
            return instance
        search = Search(instance, Clock(), Settings(), own_values)
        first, reason = widest_separation(search, auto_method(), Start())
        if reason == StopReason.INTERRUPTED:
            raise KeyboardInterrupt
        return replace(instance, separation=first.value)

    def _cliques(self, edits: Edits) -> Rows:
        keeps = edits.keeps_separation
        return clique_rows(
            self._with_separation(edits.instance) if keeps else edits.instance, _never
        )

    def _on_rules(self, now: Lowered, edits: Edits, core: Lowered | None = None) -> Lowered:
        """The model's rules as they stand, under another formulation or none."""
        instance = edits.instance
        columns = [now.column_keys[j] for j in (*range(instance.n), *edits.own_columns)]
        linear, rows = rules_model(instance.rows, instance.p), [*instance.rows.keys, CARDINALITY]
        if core:
            core = core.without_family(CARDINALITY[0])
            linear = linear.joined(core.linear, instance.n)
            rows, columns = rows + core.row_keys, columns + core.column_keys[instance.n :]
        return Lowered(linear, rows, columns, []).with_rows(self._cliques(edits))

    def _values(self, search: Search, now: Lowered, edits: Edits) -> Floats | None:
        """Every column of the intact model at the incumbent; NaN where time ran out."""
        if (best := search.best) is None:
            return None
        n, core = edits.instance.n, self._original.core.linear
        values = np.full(now.linear.width, np.nan)
        values[:n] = indicator(best, n)
        if search.own_values is not None:
            values[edits.own_columns] = search.own_values

        def fill_in() -> None:
            scaled = marked_for_scaling(core, slice(n, None))
            if (filled := completed(search, scaled, values[:n]).values) is not None:
                values[: core.width] = filled

        if edits.change:
            return values
        if self._formulation.single_mip:
            attempt(fill_in)
        else:
            values[n : core.width] = search.value
        return values

    def _load(self, now: Lowered, values: Floats | None) -> None:
        numbers = np.full(len(now.variables), np.nan) if values is None else values + 0.0
        for variable, number in zip(now.variables, numbers.tolist(), strict=True):
            value = None if np.isnan(number) else number
            if self._twin:
                variable.varValue = value
            elif not variable.fixed:
                variable.set_value(value, skip_validation=True)
