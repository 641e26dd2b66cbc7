"""From the files and the options of a command to its ``Problem``."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace

import farflung as ff
from farflung.cli.counts import Count, count_in
from farflung.cli.options import FileOptions, RuleOptions
from farflung.cli.process import complain
from farflung.cli.rules import (
    apart_in,
    budget_in,
    kinds_in,
    labels_in,
    linear_in,
    protect,
    quota_in,
    separation_in,
)
from farflung.errors import InputError


class Question:
    """The files are read once, and any number of problems may then be stated on them."""

    def __init__(self, file: FileOptions, rules: RuleOptions) -> None:
        from farflung.cli.spelling import CriterionParser

        try:
            sites = file.sites()
        except InputError as error:
            if rules.demand is None or "option missing does not apply" not in str(error):
                raise
            sites = replace(file, missing=None).sites()  # it is meant for the demand alone
        built = list[Hashable]()
        demand = None
        if rules.existing_file is not None:
            from farflung.read.existing import with_existing

            sites, built = with_existing(sites, rules.existing_file, file.options())
        if rules.demand is not None:
            from farflung.read.demand import with_demand

            sites, demand = with_demand(sites, rules.demand, file.options())
            if (radius := rules.coverage) is not None:
                complain(
                    "warning: --coverage covers the sites; to cover --demand, write "
                    f"--rule 'worst_trip <= {radius:.12g}'"
                )
        if rules.kinds is not None:
            if built:
                raise InputError("--existing-file gives no kinds; use --existing SITE/KIND")
            sites = kinds_in(rules.kinds, sites)
        self.rules = rules
        self.sites = protect(sites, rules.required, rules.forbidden, rules.existing)
        self.existing = [*labels_in(rules.existing, self.sites, "--existing"), *built]
        self.parser = CriterionParser(self.sites, demand)

    def problem(self, p: str | None, objective: str, then: list[str] | None = None) -> ff.Problem:
        first = self.parser.objective(objective, "--objective")
        return self.problem_of(None if p is None else count_in(p), [first, *self.tie_breaks(then)])

    def tie_breaks(self, then: list[str] | None) -> list[ff.Criterion]:
        return [self.parser.objective(text, "--then") for text in then or ()]

    def problem_of(self, count: Count | None, stages: Sequence[ff.Criterion]) -> ff.Problem:
        """Without a count, a benchmark file's header may give one."""
        rules = self.rules
        if count is None and (count := self.sites._source.p) is None:
            raise InputError("say how many sites to choose, as in -p 5, -p 5..20 or -p any")
        constraints = [
            *(quota_in(rule, self.sites) for rule in rules.quota or ()),
            *(budget_in(rule, self.sites) for rule in rules.budget or ()),
            *(linear_in(rule, self.sites) for rule in rules.linear or ()),
            *(apart_in(rule, self.sites) for rule in rules.spacing or ()),
            *([] if rules.coverage is None else [ff.Coverage(rules.coverage)]),
            *(limit for rule in rules.rule or () for limit in self.parser.rules(rule, "--rule")),
        ]
        if rules.demand is not None and not self.parser.serves_demand:
            raise InputError(
                "--demand is only for criteria such as covered(...) and travel, and none is in "
                "use; name one in --objective or --rule, or leave it out"
            )
        least, most = (count, None) if isinstance(count, int) else count
        problem = ff.Problem(
            self.sites,
            count if isinstance(count, int) else None if least is None else (least, most),
            stages,
            min_separation=separation_in(rules.min_separation),
            required=labels_in(rules.required, self.sites, "--required"),
            forbidden=labels_in(rules.forbidden, self.sites, "--forbidden"),
            existing=self.existing,
            existing_separation=rules.existing_separation,
            constraints=constraints,
        )
        if least is None and most is not None:  # the problem knows how few will do
            return replace(problem, p=(problem._counts[0], most))
        return problem
