"""After SCIP's debug solution: a step of a search that loses every optimum fails at once.

Inside ``with Audit():`` the solvers' seams are wrapped. The audit finds the optima of each search
from its ``Instance``, so searches aside and new kinds of goal need no code here. A step is held
only to the optima that it was given, and only while they beat the cutoff.
"""

import sys
import traceback
from collections import Counter
from contextlib import contextmanager, nullcontext
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest
from brute import tolerance

import farflung.model
import farflung.solvers.mip.prove
from farflung.core.clock import Clock
from farflung.core.concavity import concave_slack
from farflung.core.kernels.rules import IN, OUT
from farflung.core.search import Scout, Search, Settings
from farflung.core.subproblem import Subproblem
from farflung.graphs.dense import members
from farflung.solvers.maxminmin.clustering import Boxes
from farflung.solvers.maxminmin.decision import ask
from farflung.solvers.maxminmin.first_stage import has_first_stage
from farflung.solvers.maxsumsum import concave
from farflung.solvers.mip.completion import completed
from farflung.solvers.mip.runner import Runner
from farflung.solvers.mip.single import prove_mip
from farflung.solvers.packing.search import maximise_total
from farflung.solvers.threshold_tabu import Guess
from farflung.solvers.tree import Tree, maximise
from farflung.terms.spreads import SPREADS
from fuzzing.nodes import memo_allows
from fuzzing.truth import (
    Answers,
    Optima,
    Optimum,
    conflicts_of,
    enumerable,
    optima_of,
    subsets,
    undisturbed,
)

_PACKAGE = Path(farflung.__file__).parent
_MOST_POINTS = 100  # for the checks that look at every pair


class Unsound(AssertionError):
    """Names the kind of step, and the functions that took it, innermost first."""

    def __init__(self, step, detail):
        frames = [(Path(frame.filename), frame.name) for frame in traceback.extract_stack()]
        callers = [
            f"{path.stem}.{name}"
            for path, name in reversed(frames)
            if path.is_relative_to(_PACKAGE)
            and path.stem not in ("search", "subproblem", "route", "scheduler")
        ]
        self.step = step
        super().__init__(f"{step} in {' < '.join(callers[:3])}: {detail}")


@cache
def _importers(function):
    modules = [module for name, module in sys.modules.items() if name.startswith("farflung")]
    return [module for module in modules if vars(module).get(function.__name__) is function]


def _in_open_nodes(tree, masks, worth=lambda bound: True):
    held = np.zeros(len(masks), dtype=bool)
    for stack in tree._stacks:
        for node, state in enumerate(stack.state[: stack.size[0]]):
            if worth(stack.bound[node]):
                fits = ~np.where(masks, state == OUT, state == IN).any(axis=1)
                for at in np.flatnonzero(fits & _obey_local_cuts(tree, stack.memo[node], masks)):
                    held[at] |= memo_allows(tree, stack, node, masks[at])
    return held


def _obey_local_cuts(tree, memo, masks):
    """A node of the concave search has rows of its own, on counts and cliques."""
    if not isinstance(tree.data, concave.Plan):
        return True
    n = masks.shape[1]
    cuts = concave.point_in(memo, n, len(tree.rules.limit)).cuts
    obeyed = np.ones(len(masks), dtype=bool)
    for slot in np.flatnonzero(cuts.sign):
        counts = masks[:, members(cuts.members[slot], n)].sum(axis=1)
        obeyed &= cuts.sign[slot] * counts <= cuts.limit[slot]
    return obeyed


def _among(masks, selections):
    found = np.zeros(len(masks), dtype=bool)
    for chosen in selections:
        found |= masks[:, chosen].all(axis=1) & (masks.sum(axis=1) == len(chosen))
    return found


def _guesses(search):
    return search is not None and (isinstance(search, Guess) or _guesses(search.origin))


def _is_first_stage(search):
    return search.instance.goal.only in SPREADS and np.isinf(search.instance.near_existing).all()


class Audit:
    """``tally`` counts the steps that were checked while they had something to lose."""

    def __init__(self, tally=None):
        self.tally = Counter() if tally is None else tally
        self._optima = {}
        self._check_round = self._check_model = None

    def plant(self, problem, positions):
        """Name the only optimum of a problem that is too large to enumerate."""
        instance = problem._instance
        value = instance.check(instance.locate(positions)).value
        floor = value - tolerance(value, ())
        self._optima[instance] = Optima([Optimum(np.sort(positions))], floor)

    def __enter__(self):
        self._patch = pytest.MonkeyPatch()
        self._wrap(Search, "limit", self._limit)
        for name in ("within", "settling", "rescaled"):
            self._wrap(Subproblem, name, self._narrow)
        self._patch.setattr(Subproblem, "of", partial(self._usable, Subproblem.of))
        self._wrap(Boxes, "question", self._box_question)
        self._wrap(Tree, "rounds", self._rounds)
        self._wrap(Runner, "__init__", self._load_model)
        wrappers = {
            ask: self._ask,
            concave_slack: self._concave_slack,
            maximise: self._maximise,
            maximise_total: self._maximise_total,
            prove_mip: self._prove_mip,
        }
        for function, wrapper in wrappers.items():
            for module in _importers(function):
                self._wrap(module, function.__name__, wrapper)
        return self

    def __exit__(self, *_):
        self._patch.undo()

    def _wrap(self, owner, name, wrapper):
        original = getattr(owner, name)
        self._patch.setattr(owner, name, lambda *args, **named: wrapper(original, *args, **named))

    @contextmanager
    def _checking(self, slot, check):
        before = getattr(self, slot)
        setattr(self, slot, check)
        try:
            yield
        finally:
            setattr(self, slot, before)

    def _watched(self, steps, check):
        """Other components run between the slices, so the check holds only within each."""
        while True:
            with self._checking("_check_round", check):
                try:
                    next(steps)
                except StopIteration as end:
                    return end.value
            yield

    def _require(self, step, holds, detail):
        self.tally[f"audited: {step}"] += 1
        if not holds:
            raise Unsound(step, detail)

    def _optima_of(self, search):
        if _guesses(search):
            return Optima([])
        if isinstance(search, Scout):
            return self._errand_of(search)
        if (
            search.origin
            and not has_first_stage(search.origin.instance)
            and _is_first_stage(search)
        ):
            return Optima([])  # its own instance is only a relaxation, and its steps are audited
        if search.instance not in self._optima:
            with undisturbed(), self._checking("_check_model", None):
                self._check_symmetry(search.instance)
                self._optima[search.instance] = optima_of(search)
        return self._optima[search.instance]

    def _check_symmetry(self, instance):
        if instance.n <= _MOST_POINTS and instance.symmetric:
            d = instance.distances.dense()
            self._require("symmetry", np.array_equal(d, d.T), "a distance differs on the way back")

    def _held(self, sub):
        """A mask on ``sub``'s sites for each optimum that it holds and has yet to find."""
        part, masks = sub.instance, []
        optima = self._optima_of(sub.search)
        for positions, own_part in optima.selections if optima.floor > sub.search.cutoff else ():
            mask = np.isin(part.positions, positions)
            if sorted([*part.positions[mask], *sub.settled]) == positions.tolist():
                verdict = part.check(np.flatnonzero(mask))
                if not verdict.broken and sub.in_search(verdict.value) + own_part >= optima.floor:
                    masks.append(mask)
        return np.array(masks, dtype=bool).reshape(len(masks), part.n)

    def _errand_of(self, scout):
        """A scout keeps no incumbent. It must bring the optima that its origin has yet to find."""
        optima = self._optima_of(scout.origin)
        if optima.floor <= scout.origin.cutoff or scout.origin.closed:
            return Optima([])
        own_part = 0.0 if scout.instance.goal.own is None else np.inf
        wanted = [Optimum(optimum.positions, own_part) for optimum in optima.selections]
        return Optima(wanted, np.nextafter(scout.cutoff, np.inf))

    def _lost(self, search):
        optima = self._optima_of(search)
        return (
            f"lost {optima.selections[0].positions.tolist()} and every other selection worth "
            f"{optima.floor!r}, with the cutoff at {search.cutoff!r}"
        )

    def _limit(self, limit, search, bound):
        if (floor := self._optima_of(search).floor) > search.value:
            self._require("bound", bound >= floor, f"{bound!r} {self._lost(search)}")
        limit(search, bound)

    def _usable(self, of, search):
        sub = of(search)
        # Explanations make many searches for any selection. Their last bound is check enough.
        if not search.any_will_do and self._optima_of(search).floor > search.cutoff:
            self._require("usable sites", len(self._held(sub)), self._lost(search))
        return sub

    def _narrow(self, narrow, sub, *args, **named):
        smaller = narrow(sub, *args, **named)
        if len(self._held(sub)):
            self._require("subproblem", len(self._held(smaller)), self._lost(sub.search))
        return smaller

    def _concave_slack(self, concave_slack, instance):
        """A false claim of concavity seldom costs an optimum at this size, so test the claim."""
        slack, n, p = concave_slack(instance), instance.n, instance.p
        if slack < np.inf and p <= n and enumerable(n, p, p):
            with undisturbed():
                d = instance.distances.dense()
            masks = 1.0 * subsets(n, p, p)
            moves = (masks[:: 1 + len(masks) // 10, None] - masks).reshape(-1, n)
            rise = ((moves @ d) * moves).sum(axis=1).max() / 2
            detail = f"a sum lies {rise} above a tangent, and {slack} is allowed for"
            self._require("concavity", rise <= slack + 1e-7 * d.max(), detail)
        return slack

    def _rounds(self, rounds, tree, *args, **named):
        check = self._check_round
        for selections in rounds(tree, *args, **named):
            if check:
                check(tree, selections)
            yield selections

    def _maximise(self, maximise, sub, tree, order=None, above=-np.inf):
        masks, floor = self._held(sub), self._optima_of(sub.search).floor
        masks = masks if order is None else masks[:, order]
        if floor <= sub.in_search(above):  # a pass that aims over the optimum may lose it
            masks = masks[:0]
        step = "tree node" if above == -np.inf else "node of a pass"

        def check(tree, selections):
            if len(masks) and self._optima_of(sub.search).floor > sub.search.cutoff:
                held = _in_open_nodes(tree, masks, lambda bound: sub.in_search(bound) >= floor)
                held |= _among(masks, selections)
                self._require(step, held.any(), self._lost(sub.search))

        check(tree, [])
        return (yield from self._watched(maximise(sub, tree, order, above), check))

    def _maximise_total(self, maximise_total, sub, tree):
        return self._maximise(lambda *_: maximise_total(sub, tree), sub, tree)

    def _ask(self, ask, search, probe, question, alive, accept):
        if (conflicts := conflicts_of(question.graph)) is not None:
            mutual = np.array_equal(conflicts, conflicts.T)
            self._require("conflict graph", mutual, "a conflict holds one way only")
        answers = Answers(search, question)
        found, kept = yield from ask(search, partial(self._probe, probe), question, alive, accept)
        if answers.exist_on(alive):
            detail = f"every answer is lost in going from {alive.tolist()} to {kept.tolist()}"
            self._require("dominance", found is not False and answers.exist_on(kept), detail)
        return found, kept

    def _probe(self, probe, search, question, accept):
        answers = Answers(search, question)

        def check(tree, selections):
            on_an_island = tree.root.state.shape[1] < answers.masks.shape[1]
            if not on_an_island and answers.exist():
                held = _in_open_nodes(tree, answers.masks) | _among(answers.masks, selections)
                self._require("probe node", answers.exist(held), "no open node holds an answer")

        found = yield from self._watched(probe(search, question, accept), check)
        if found is not None and answers.exist():
            self._require("probe", found, "it says no, but there is an answer")
        return found

    def _box_question(self, question_of, boxes, among, least, *args):
        """Any answer among the points must be one among their boxes."""
        question, instance = question_of(boxes, among, least, *args), boxes.instance
        if instance.n <= _MOST_POINTS:
            members = [boxes.members[box] for box in among]
            sites = np.concatenate(members)
            home = np.repeat(np.arange(len(among)), [len(box) for box in members])
            with undisturbed():
                apart = np.triu(instance.distances.block(sites, sites) >= least, 1)
            barred = conflicts_of(question.graph) | np.eye(len(among), dtype=bool)
            sound = not (apart & barred[np.ix_(home, home)]).any()
            self._require("boxes", sound, f"two points {least!r} apart cannot both be chosen")
            weights = instance.rows.one_sided[0].toarray()[:, sites]
            sound = (question.rows.matrix.toarray()[:, home] <= weights).all()
            self._require("boxes", sound, "a box weighs more in a row than one of its points")
        return question

    def _prove_mip(self, prove_mip, sub, linear, *args, **named):
        masks, floor = self._held(sub), self._optima_of(sub.search).floor
        checked, n = [], sub.instance.n

        def reaches(model, mask):
            quiet = Search(sub.instance, Clock(), Settings())
            values = completed(quiet, model, 1.0 * mask).values
            if values is None:
                return False
            # Travel's gains can cancel its offset, and leave only the rounding of both.
            rounding = 1e-15 * (np.abs(model.cost) @ np.abs(values) + abs(model.offset))
            return sub.in_search(model.cost @ values + model.offset + rounding) >= floor

        def check(model):
            # With every x fixed, a model only completes a selection.
            whole = model is linear or (model.lower[:n] < model.upper[:n]).any()
            if whole and len(masks) and floor > sub.search.cutoff and model not in checked:
                checked.append(model)
                with self._checking("_check_model", None):
                    sound = any(reaches(model, mask) for mask in masks)
                self._require("model for HiGHS", sound, self._lost(sub.search))

        check(linear)
        with self._checking("_check_model", check):
            return prove_mip(sub, linear, *args, **named)

    def _load_model(self, load, runner, linear, *args, **named):
        if self._check_model:
            self._check_model(linear)
        load(runner, linear, *args, **named)


def occasional_audit(rng, tally):
    """For the analyst's variables, where each selection costs the audit a run of HiGHS."""
    return Audit(tally) if rng.random() < 0.15 else nullcontext()
