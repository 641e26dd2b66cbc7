"""Sharing the work among the incumbent, the bound and the proof.

The proof pauses now and then, and the others catch up with it. Each gets several times the proof's
work while it gains, and a fraction once it has stalled. Only counted work decides, so runs repeat.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from farflung.core import limits
from farflung.core.charts import chart_of
from farflung.core.subproblem import Subproblem
from farflung.heuristics.tabu import THOROUGH, improve
from farflung.solvers.spacing.ceiling import Ceiling, can_bound
from farflung.solvers.spacing.chain_lp import chain_steps
from farflung.solvers.spacing.climb import Climb, can_climb
from farflung.solvers.spacing.field import Field, has_many_choices, is_wide
from farflung.solvers.threshold import graph_fits

# The proof's work for each unit of another's: while that one gains, and when it has long stalled.
_EAGER, _RELUCTANT = 0.2, 6.0
_BESIDE_PASSES = 0.7  # in place of the first, where the proof lowers the bound as well
_GROWTH = 1.4  # from one turn of tabu search to the next
_STEP_WORK, _ROUND_WORK = 1e6, 2e7  # the least that is charged for a step, and for a round of tabu
_TIRED = 3  # the staleness at which a method gives up when there is no proof to wait for
_TRUST_PER_SITE, _MOST_TRUSTED_SITES = 1e5, 40_000  # work before a first gain on sparse graphs
_TRUST_PER_PAIR = 1000  # the same for maxsummin's chains
_HEAD_START = 200  # over the proof that those get, in its work for each pair of sites


@dataclass(eq=False)
class Player:
    steps: Iterator[None]
    due: float  # the proof's work at which its next step comes
    trust: float  # the work in which a first gain is expected
    eagerness: float = _EAGER
    spent: float = 0.0
    spent_at_gain: float = 0.0

    @property
    def staleness(self) -> float:
        return self.spent / (self.spent_at_gain + self.trust)

    @property
    def reluctance(self) -> float:
        """Beyond the work of a whole heuristic run without a gain, its share dwindles."""
        most = _RELUCTANT * max(1.0, (self.spent - self.spent_at_gain) / limits.HEURISTIC_WORK)
        return min(self.eagerness * max(1.0, self.staleness) ** 2, most)


class Turns:
    def __init__(
        self, sub: Subproblem, *, beside_passes: bool = False, chains: bool = False
    ) -> None:
        self._sub = sub
        self._beside_passes = beside_passes
        self._players: list[Player] = []
        self._proof = 0.0  # the work that it has done
        self._began = sub.clock.proof_work
        self._head_start = 0.0
        instance = sub.instance
        self._sparse_from = float("inf")
        if has_many_choices(instance):
            self._sparse_from = 0.0 if is_wide(instance) else limits.SPACED_AFTER
        outdone = is_wide(instance) and not instance.has_rules and sub.cutoff > 0
        on_map = instance.n > limits.DENSE_SITES or chart_of(instance.distances) is not None
        # Intervals of the separation roam, and their searches for a total dive and walk.
        roaming = instance.goal.sites is not None and list(instance.goal.terms) == ["maxminmin"]
        if not (outdone and on_map) and not (roaming and len(instance.terms) == 1):
            self._players.append(Player(_tabu(sub), limits.PROOF_ALONE, limits.FIRST_TURN))
        if chains:
            self._players.append(Player(chain_steps(sub), 0.0, _TRUST_PER_PAIR * instance.n**2))
            self._head_start = _HEAD_START * instance.n**2

    def lead(self) -> None:
        """Go before a proof that would take long to pause, or to have a bound of any use."""
        if self._head_start:
            self._sub.clock.count(self._head_start)
            with self._sub.clock.interlude():
                self.catch_up()

    def catch_up(self) -> None:
        """Take the steps that have fallen due since the proof last paused."""
        self._proof = self._sub.clock.proof_work - self._began
        self._admit()
        while self._players and not self._sub.closed:
            player = min(self._players, key=lambda player: player.due)
            if player.due > self._proof:
                break
            self._step(player)

    def play_out(self) -> None:
        """With no proof beside them, go on until each has stalled or done a heuristic's work."""
        while not self._sub.closed:
            self._admit()
            keen = [
                player
                for player in self._players
                if (player.staleness < _TIRED or self._sub.search.best is None)
                and player.spent < limits.HEURISTIC_WORK
            ]
            if not keen:
                break
            self._step(min(keen, key=lambda player: player.due))

    def _admit(self) -> None:
        """The sparse methods step by shares of the incumbent's value, so that must be positive."""
        if self._proof < self._sparse_from or self._sub.closed:
            return
        field = Field(self._sub) if self._sub.cutoff > self._sub.instance.goal.constant else None
        if field is None:
            return
        due = self._proof if self._sparse_from else 0.0
        self._sparse_from = float("inf")
        trust = limits.FIRST_TURN + _TRUST_PER_SITE * min(field.instance.n, _MOST_TRUSTED_SITES)
        few = field.instance.p < limits.PASSED_COUNT
        # Rows keep dominance from shrinking a large graph, so its passes are slow.
        lean = field.instance.n <= limits.DENSE_SITES or not len(field.instance.rows)
        passing = self._beside_passes and few and lean and graph_fits(field.instance)
        if can_climb(field.instance):
            eagerness = _BESIDE_PASSES if passing else _EAGER
            self._players.append(Player(Climb(field).steps(), due, trust, eagerness))
        if can_bound(field) and not passing:
            # Its trials are placed better once the incumbent has had a start.
            self._players.append(
                Player(Ceiling(field).steps(), due + _EAGER * trust / 2, 3 * trust)
            )

    def _step(self, player: Player) -> None:
        search, clock = self._sub.search, self._sub.clock
        clock.check()
        began = clock.work
        before = search.value, search.bound
        if next(player.steps, StopIteration) is StopIteration:
            self._players.remove(player)
        work = max(clock.work - began, _STEP_WORK)
        player.spent += work
        if (search.value, search.bound) != before:
            player.spent_at_gain = player.spent
        player.due += work * player.reluctance


def _tabu(sub: Subproblem) -> Iterator[None]:
    """Ever longer walks from the incumbent. One that tires early is charged in full."""
    rounds = 2.0
    while True:
        until = sub.clock.work + int(rounds) * _ROUND_WORK
        improve(sub, sub.incumbent, THOROUGH._replace(rounds=int(rounds), pools=1))
        sub.clock.count(max(0.0, until - sub.clock.work))
        rounds = min(_GROWTH * rounds, THOROUGH.rounds)
        yield
