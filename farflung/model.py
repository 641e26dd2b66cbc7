"""``build``, ``attach`` and ``Model``: Pyomo or PuLP, solved as the analyst left it."""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from os import PathLike
from types import MappingProxyType
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pyomo.environ as pyo

from farflung.core.checks import checked_finite, unknown_name
from farflung.core.clock import Clock
from farflung.core.goal import Goal
from farflung.core.instance import Instance
from farflung.core.rows import Row, Rows
from farflung.core.search import Search, Settings, SolverOptions
from farflung.core.status import Progress, StopReason
from farflung.core.term import Term
from farflung.criteria import Criterion, Measure, Spread, as_criterion, measures_in
from farflung.errors import InputError
from farflung.heuristics.starts import Start
from farflung.models.base import Data, declare_rows, index_of
from farflung.models.catalogue import formulation_named
from farflung.models.draft import Draft
from farflung.models.edits import Declared, Edits
from farflung.models.guard import unguard_pyomo
from farflung.models.hosts import binaries_of, layer_of
from farflung.models.layers import load_values
from farflung.models.linear import ALSO, Lowered
from farflung.models.lower_pyomo import in_bulk
from farflung.models.separation import SEPARATION, clique_rows, spacing_rows
from farflung.problem import Problem
from farflung.result import Result
from farflung.sites import Sites
from farflung.solvers.last_solve import LastSolve
from farflung.solvers.method import AUTO, Method
from farflung.solvers.mip.completion import own_values
from farflung.solvers.mip.export import START_FORMATS, checked_path, write_model, write_start
from farflung.solvers.mip.filling import filled_in
from farflung.solvers.mip.options import check_solver
from farflung.solvers.patterns import with_services
from farflung.solvers.pipeline import (
    StartArgument,
    Statement,
    checked_problem,
    read_start,
    run,
    widest_separation,
)
from farflung.solvers.solve import method_named, native_method
from farflung.terms.products import Products
from farflung.terms.spreads import first_spread

_LEAST_SECONDS = 0.5  # of the time limit, that are kept for the search however long reading took


def build(problem: Problem, *, formulation: str | None = None, layer: str = "pyomo") -> "Model":
    """An editable model of a problem. ``layer`` is ``"pyomo"`` or ``"pulp"``."""
    return Model(problem, formulation=formulation, layer=layer)


def attach(
    model: Any, x: Mapping[Any, Any], sites: Sites, *, existing: Sequence[Hashable] = ()
) -> "Model":
    """Make your own Pyomo model or ``LpProblem`` a ``Model``, so that it can take ``term``.

    ``x`` maps each site's label to your binary variable for it. Your rows decide the count, but
    for one that is added: at least 2 sites, or 1 beside ``existing`` ones.
    """
    attached = Model.__new__(Model)
    problem = Problem(sites, None, existing=existing)
    data = _data(problem)
    layer = layer_of(model, x, sites._labels_at(problem._instance.positions))
    attached._set_up(problem, "", Draft.attached(layer, data, problem._fewest, Products.of))
    return attached


def _data(problem: Problem) -> Data:
    labels = problem.sites._labels_at(problem._instance.positions)
    return Data(problem._instance, [index_of(label) for label in labels])


class Reading(NamedTuple):
    """A model as it stands, ready for the pipeline."""

    now: Lowered
    edits: Edits
    statement: Statement
    method: Method
    against: Goal | None


class Model:
    """Edit ``model.pyomo`` or ``model.pulp`` freely, then call ``solve``."""

    _chose_formulation = False

    def __init__(
        self, problem: Problem, *, formulation: str | None = None, layer: str = "pyomo"
    ) -> None:
        self._problem, kind = checked_problem(problem), str(layer).strip().lower()
        if kind not in ("pyomo", "pulp"):
            raise unknown_name("layer", layer, ("pyomo", "pulp"))
        name = formulation_named(problem._spread, formulation)
        cliques = clique_rows(self._with_separation(problem._instance))
        several = problem._counts[0] > 1 and not problem.existing
        fewest = 2 if several or self._widest_first(problem._instance) else problem._fewest
        draft = Draft.built(
            _data(problem), problem._spread, name, cliques, fewest, kind, Products.of
        )
        self._set_up(problem, name, draft)
        self._chose_formulation = formulation is not None

    def _set_up(self, problem: Problem, formulation: str, draft: Draft) -> None:
        """``formulation`` is empty for an attached model."""
        self._problem, self._formulation, self._draft = problem, formulation, draft
        labels = problem.sites._labels_at(problem._instance.positions)
        self._x = MappingProxyType(dict(zip(labels, draft.layer.variables, strict=False)))
        self._measures: tuple[Measure, ...] = ()
        self._last: LastSolve | None = None

    @property
    def problem(self) -> Problem:
        return self._problem

    @property
    def formulation(self) -> str:
        return self._formulation or "attached"

    @property
    def x(self) -> Mapping[Any, Any]:
        """The binary variable of each site that is not an existing one, by label."""
        return self._x

    @property
    def pyomo(self) -> Any:
        """The ``ConcreteModel``."""
        if self._draft.layer.name != "pyomo":
            raise AttributeError(
                "this model is in PuLP; use model.pulp, or build with layer='pyomo'"
            )
        return self._draft.layer.model

    @property
    def pulp(self) -> Any:
        """The ``LpProblem``."""
        if self._draft.layer.name != "pulp":
            raise AttributeError(
                "this model is in Pyomo; use model.pyomo, or build with layer='pulp'"
            )
        return self._draft.layer.model

    @pulp.setter
    def pulp(self, problem: Any) -> None:
        """Only so that ``model.pulp += row`` works."""
        if problem is not self.pulp:
            raise AttributeError("model.pulp cannot be replaced; edit it in place")

    def term(self, criterion: Criterion | str, *, x: Mapping[Any, Any] | None = None) -> Any:
        """A criterion as an expression, for any row or objective that pushes it the right way.

        With ``x``, it is of the sites that those binaries of yours choose, one for each label.
        """
        criterion = as_criterion(criterion)
        goal = self._problem._goal(criterion)
        own = x is not None and binaries_of(self._draft.layer.model, x, list(self._x))
        if own and [each.name for each in own] != [each.name for each in self._x.values()]:
            alone = first_spread(goal.terms) and not self._problem.existing
            return self._draft.expression(goal, own, 2 if alone else 1)
        if (
            (spread := first_spread(goal.terms))
            and self._draft.original.fewest < 2
            and not self._problem.existing
        ):
            raise InputError(
                f"{spread.name} needs at least 2 sites, and this model allows 1; state p as a "
                "number or a range from 2, such as p=(2, None)"
            )
        expression = self._draft.expression(goal)
        self._measures = (*self._measures, *measures_in([criterion]))
        return expression

    def copy(self) -> "Model":
        """A model of its own, with the edits so far."""
        twin = Model.__new__(Model)
        draft = replace(self._draft, layer=self._draft.layer.copy())
        twin._set_up(self._problem, self._formulation, draft)
        twin._measures, twin._last = self._measures, self._last
        twin._chose_formulation = self._chose_formulation
        return twin

    def solve(
        self,
        *,
        method: str | None = None,
        time_limit: float | None = None,
        gap: float = 0.0,
        start: StartArgument = None,
        seed: int = 0,
        threads: int | None = None,
        progress: Callable[[Progress], object] | None = None,
        log: bool = False,
        highs_options: SolverOptions | None = None,
        solver: Any = None,
        solver_options: SolverOptions | None = None,
    ) -> Result:
        """Solve the model as it stands, and load the solution into its variables.

        The arguments are those of ``farflung.solve``. With no ``method``, HiGHS goes first, and
        the native search takes over what it can honour unless HiGHS ends soon. ``"mip"``, a chosen
        formulation, a ``solver`` and its options each keep the model with the MIP solver.
        Without a ``start``, the last solution is one.
        """
        clock = Clock(time_limit)
        settings = Settings(
            gap, seed, threads, progress, log, highs_options, solver, solver_options
        )
        begun = read_start(self._problem, start)
        if self._last and start is None:
            begun = self._last.start
        if solver is not None:
            method = method_named(method or "auto", solver)
        elif method is None and (settings.options or self._chose_formulation):
            method = "mip"
        now, edits, statement, steps, _ = self._read(method)
        clock.limit = max(clock.limit, clock.elapsed + min(clock.limit, _LEAST_SECONDS))
        if steps.name == "mip" or settings.options or solver is not None:
            check_solver(settings)
        search = Search(statement.instance, clock, settings, own_values)
        if self._last and begun.source != "none" and not statement.widest_first:
            search.limit(self._last.bound_for(now, edits))
        result = run(statement, search, steps, begun)
        self._last = LastSolve.of(search, now, edits)
        values = filled_in(search, now, edits, self._draft.original.declared)
        load_values(self._draft.layer, now.variables, values)
        return result

    @in_bulk()
    def write(self, path: str | PathLike[str], *, start: StartArgument = None) -> None:
        """Write an ``.lp`` or ``.mps`` file with every edit in it, or a start for that file.

        A decomposition is no single MIP, so a complete formulation is written in its place. A
        ``.sol`` or ``.mst`` file holds ``start`` (a ``Result`` or labels), or the last solution.
        """
        target, now = checked_path(path, model=start is None, start=True), self._draft.layer.lower()
        edits = self._draft.read(now)
        lacking = len(self._usable(edits)) < len(self._draft.declared) or now.products is not None
        if lacking or edits.new_count:
            now = self._complete(now, edits, edits.instance)
        elif self._widest_first(edits.instance) and edits.keeps_separation:
            now = now.without_family(SEPARATION).with_rows(self._cliques(edits))
        if target.suffix.lower() not in START_FORMATS:
            write_model(target, now)
            return
        begun = (
            self._last.start if self._last and start is None else read_start(self._problem, start)
        )
        if begun.positions is None:
            raise InputError(f"{target.name} needs a selection; give start a Result or labels")
        instance = (
            self._with_separation(edits.instance) if edits.keeps_separation else edits.instance
        )
        write_start(target, now, instance.check(instance.locate(begun.positions)))

    def probe(self, distance: float) -> Any:
        """A new Pyomo or PuLP model that is feasible exactly when maxminmin can reach ``distance``.

        It has every edit, a row for each clique of closer sites, and no objective to speak of.
        """
        if self._formulation != "clique":
            raise InputError("probe belongs to the clique formulation of maxminmin")
        now = self._draft.layer.lower()
        edits = self._draft.read(now)
        declared, in_pyomo = self._draft.declared, self._draft.layer.name == "pyomo"
        if not all(declared[term].complete for term in edits.instance.rows.terms):
            raise InputError("probe cannot hold a rule on a decomposition; use model.write")
        if in_pyomo and len(self._usable(edits)) < sum(each.complete for each in declared.values()):
            raise InputError("probe cannot hold a term that has another count; use model.write")
        instance = edits.instance.separated_by(checked_finite(distance, "distance"))
        near = [
            Row("", "near_existing", self._draft.sites[i], np.array([i]), np.ones(1), 0, 0)
            for i in np.flatnonzero(instance.near_existing < distance)
        ]
        added = clique_rows(instance, "conflict"), Rows.collect(near, instance.n)
        if not in_pyomo:
            from farflung.models.pulp_layer import PulpLayer

            probe = self._complete(now, edits, replace(edits.instance, goal=Goal()))
            return PulpLayer.of(probe.with_rows(added[0]).with_rows(added[1]), "probe", [], 0).model
        m = self.pyomo.clone()
        unguard_pyomo(m)
        for objective in m.component_data_objects(pyo.Objective):
            objective.set_value(0)
        m.del_component(m.separation)
        if self._widest_first(instance) and edits.keeps_separation:
            m.del_component(SEPARATION)
            declare_rows(m, self._cliques(edits), {})
        if edits.new_count:
            m.farflung_at_least = pyo.Constraint(expr=sum(m.x.values()) >= instance.p)
        for rows in added:
            declare_rows(m, rows, {})
        return m

    def __deepcopy__(self, _: object = None) -> "Model":
        return self.copy()

    __copy__ = __deepcopy__

    def __reduce__(self) -> NoReturn:
        raise TypeError("a Model cannot be pickled; build another and repeat the edits")

    def __repr__(self) -> str:
        return f"<Model: {self._problem._title}, {self.formulation}, {self._draft.layer.name}>"

    def __str__(self) -> str:
        now, problem = self._draft.layer.lower(), self._problem
        whole = all(each.complete for each in self._draft.declared.values())
        form = f"{self.formulation} ({'single MIP' if whole else 'decomposition'})"
        subject = f"{problem._title} with p={problem.p}" if self._formulation else "your model"
        lines = [f"{subject}: {form} in {self._draft.layer.name}"]
        for title, keys in (("Variables", now.column_keys), ("Constraints", now.row_keys)):
            sizes = Counter(family for family, _ in keys)
            width = max(map(len, sizes), default=0)
            lines += [title, *(f"  {name:<{width}}  {size:>7,}" for name, size in sizes.items())]
        return "\n".join(lines)

    def _read(self, method: str | None, against: Any = None) -> Reading:
        """``against`` is an expression of the model's layer, to be read as a second goal."""
        method = None if method is None else str(method).strip().lower()
        if method not in (None, "mip", "auto", "native"):
            raise unknown_name("method of a model", method, ("mip", "auto", "native"))
        now = self._draft.layer.lower(against)
        edits = self._draft.read(now)
        instance, second = edits.instance, None
        if against is not None:
            rows = instance.rows
            row = rows.keys.index(ALSO)
            second = replace(rows.as_goal(row)[0], constant=-float(rows.lower[row]))
            instance = replace(instance, rows=rows.where(np.arange(len(rows)) != row))
        if method == "native" and edits.unfolded:
            edit = next(iter(edits.unfolded.values()))
            raise InputError(f"the native search cannot honour {edit}; use method='mip'")
        if method != "native" and (second is None or second.own is None):
            instance = with_services(instance)
        widest_first = self._widest_first(instance) and edits.keeps_separation
        remodelled = edits.remodelled or not self._formulation
        then = self._problem._goals[1:]
        statement = Statement(
            self._shown(), instance, widest_first, remodelled, then, self._measures
        )
        return Reading(now, edits, statement, self._method(method, statement, edits), second)

    def _shown(self) -> Problem:
        """The problem that a result names. An attached model's value is its first spread."""
        spreads = (each for each in self._measures if isinstance(each, Spread) and each._is_plain)
        spread = next(spreads, None)
        if self._formulation or spread is None:
            return self._problem
        return self._problem._with_objective(spread.name)

    def _method(self, name: str | None, statement: Statement, edits: Edits) -> Method:
        spread, built = self._problem._spread, self._draft.original.instance

        def as_built(term: Term, formulation: str, instance: Instance) -> Lowered | None:
            same = (instance.n, instance.p, instance.most) == (built.n, built.p, built.most)
            same &= instance.distances is built.distances
            own = (term, formulation) == (spread, self._formulation)
            return self._draft.declared[term].built if same and own else None

        if name == "native":
            return native_method(statement)
        if name == "auto" and not (edits.unfolded or statement.instance.rows.own):
            return AUTO
        chosen = (spread, self._formulation) if spread and self._formulation else None
        edit = next(iter(edits.unfolded.values()), None)
        successor = None if name == "mip" or edit else AUTO
        return Method(
            "mip", mip=True, formulation=chosen, declare=as_built, successor=successor, edit=edit
        )

    def _widest_first(self, instance: Instance) -> bool:
        return self._problem.min_separation == "max" and instance.most > 1

    def _with_separation(self, instance: Instance) -> Instance:
        """The instance with ``min_separation="max"`` as a number."""
        if not self._widest_first(instance):
            return instance
        search = Search(instance, Clock(), Settings(), own_values)
        first, reason = widest_separation(search, AUTO, Start())
        if reason == StopReason.INTERRUPTED:
            raise KeyboardInterrupt
        return instance.separated_by(first.value)

    def _cliques(self, edits: Edits) -> Rows:
        instance = edits.instance
        return clique_rows(self._with_separation(instance) if edits.keeps_separation else instance)

    def _usable(self, edits: Edits) -> list[Declared]:
        """The formulations that another solver could take as they stand."""
        every = self._draft.declared.values()
        return [each for each in every if each.complete and (each.any_count or not edits.new_count)]

    def _complete(self, now: Lowered, edits: Edits, instance: Instance) -> Lowered:
        columns = [now.column_keys[j] for j in (*range(instance.n), *edits.own_columns)]
        model = self._draft.as_single_mip(instance, columns, self._usable(edits))
        return reduce(Lowered.with_rows, [self._cliques(edits), *spacing_rows(instance)], model)
