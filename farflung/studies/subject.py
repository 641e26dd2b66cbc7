"""What a study is made of: a problem, or a model as it stands."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from typing import Any

from farflung.core.goal import Goal
from farflung.core.instance import Instance
from farflung.core.search import Completer, Search
from farflung.criteria import Criterion, as_criterion, measures_in
from farflung.errors import InputError
from farflung.heuristics.starts import Start
from farflung.problem import Problem
from farflung.solvers.method import Method
from farflung.solvers.pipeline import Statement, checked_problem
from farflung.solvers.solve import method_named, native_method, planned


@dataclass(frozen=True)
class Subject:
    """A model is read once, and never written to."""

    statement: Statement
    method_name: str
    model_method: Method | None = None
    complete: Completer | None = None
    against: Goal | None = None
    criterion: Criterion | None = None  # behind ``against``, unless that is a model's expression

    @classmethod
    def of(
        cls, given: object, method: str = "auto", against: Any = None, solver: Any = None
    ) -> Subject:
        name = method_named(method, solver)
        if isinstance(given, Problem):
            subject = cls(Statement.of(given), name)
        else:
            expression = None if isinstance(against, Criterion | str) else against
            subject = cls._of_model(given, name, expression)
        if against is None or subject.against is not None:
            return subject
        return subject._against(as_criterion(against))

    @classmethod
    def _of_model(cls, model: object, method: str, expression: Any) -> Subject:
        from farflung.model import Model
        from farflung.solvers.mip.completion import own_values

        if not isinstance(model, Model):
            raise InputError(
                f"expected a Problem or a Model, not {type(model).__name__}; use "
                "Problem(sites, p), build or attach"
            )
        if expression is not None and not _is_expression(expression, model._draft.layer.name):
            raise InputError(
                "against must be a criterion, or one linear expression in the model's "
                f"{model._draft.layer.name} variables, not {type(expression).__name__}"
            )
        reading = model._read(method, expression)
        return cls(reading.statement, method, reading.method, own_values, reading.against)

    def _against(self, criterion: Criterion) -> Subject:
        criterion._require_pushed_up(f"against={criterion}")
        measures = (*self.statement.measures, *measures_in([criterion]))
        statement = replace(self.statement, measures=measures)
        goal = statement.problem._goal(criterion)
        return replace(self, statement=statement, against=goal, criterion=criterion)

    @property
    def title(self) -> str:
        statement = self.statement
        return "the model's objective" if statement.remodelled else statement.problem._title

    def on(self, instance: Instance) -> Subject:
        return replace(self, statement=replace(self.statement, instance=instance))

    def __getstate__(self) -> dict[str, Any]:
        """A worker gets no model, and so declares each formulation anew."""
        method = self.model_method
        return vars(self) | {"model_method": method and replace(method, declare=None)}

    def planned(self, statement: Statement, search: Search, start: Start) -> tuple[Method, Start]:
        """How to solve a variant of the subject's statement."""
        if self.model_method is None:
            return planned(self.method_name, statement, search, start)
        if self.method_name == "native":
            native_method(statement)  # which refuses what it cannot honour
        return self.model_method, start

    def with_two_sites(self, purpose: str) -> Subject:
        """One site alone keeps no distance, so a count that was left open starts from two."""
        problem, instance = self.statement.problem, self.statement.instance
        if instance.p > 1:
            return self
        if problem.p is not None or instance.most == 1:
            raise InputError(f"{purpose} needs p of at least 2")
        statement = replace(
            self.statement,
            problem=varied(problem, p=(2, None)),
            instance=replace(instance, p=2, extra=instance.extra - 1),
        )
        return replace(self, statement=statement)


def _is_expression(given: Any, layer: str) -> bool:
    if layer == "pyomo":
        numeric = hasattr(given, "is_numeric_type") and given.is_numeric_type()
        return bool(numeric and not given.is_indexed())
    import pulp

    kinds = pulp.LpVariable, pulp.LpAffineExpression
    return isinstance(given, kinds) and getattr(given, "sense", None) is None


def problem_only(given: object, study: str) -> Problem:
    """For the studies that have no meaning for a model."""
    if hasattr(given, "term"):
        raise InputError(
            f"{study} takes a Problem, as it needs more than a model's one objective and its "
            "solver; state the edits as criteria and rules, or use tradeoff or alternatives"
        )
    return checked_problem(given)


def varied(problem: Problem, **fields: object) -> Problem:
    """``replace`` for fields that are known to be sound. Its arrays wait until they are needed."""
    other = copy.copy(problem)
    other._forms.update(problem._forms)
    for name, value in fields.items():
        other._set(name, value)
    return other
