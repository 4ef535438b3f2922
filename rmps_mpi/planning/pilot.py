"""The pilots: a few chains of their own, which try settings out.

They see the point, and never the seed, the numbers of realizations and rounds, the clock or the
number of ranks.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from ..arrays import Values
from ..exact.ensemble import Solution
from ..problem.point import Point
from ..problem.yields import quantities_of
from ..sampling.measurement import LOG_WEIGHT, VISITED
from . import tuning
from .costs import engine_of, evolution_cost, memory_bytes, require_memory
from .setting import Setting
from .trials import Ask, Trial, pilot_rounds

_Place = tuple[int, Values]  # of the chains: the rounds that they have done, and their next states


class Pilot:
    """So many `chains` of one point. A setting that needs more than `memory` bytes is refused."""

    def __init__(
        self,
        point: Point,
        ask: Ask,
        chains: int,
        memory: float = math.inf,
        calibration: Solution | None = None,
    ) -> None:
        self.calibration = calibration
        self.point, self.ask, self.chains, self.memory = point, ask, chains, memory
        self.hamiltonian, self.quantities = point.hamiltonian(), quantities_of(point)
        self.rounds_done = 0
        self.settled: Values = {}  # some rounds in equilibrium: axes (round, chain, ...)
        self._starts: Values = {}  # the chains' next product states, and their controls
        self._settled_at: _Place | None = None  # where they all stood before the climb

    def advance(self, setting: Setting, rounds: int) -> Values:
        """Take all chains so many rounds further. The values have the axes (round, chain, ...)."""
        ((values, self._starts),) = self._rounds([setting], self._place, self.chains, rounds)
        self.rounds_done += rounds
        return values

    def probe(self, *settings: Setting) -> list[Values]:
        """The next round of the first few chains, under each setting: axes (chain, ...).

        The values include the discarded weight. The chains stay where they are.
        """
        return _first(self._rounds([*settings], self._place, tuning.CLIMBERS, 1, weighs=True))

    def survey(self, *settings: Setting) -> list[Values]:
        """Like `probe`, but of all chains, from where they stood before the climb."""
        return _first(self._rounds([*settings], self._settled_at or self._place, self.chains, 1))

    def climb_on(self, setting: Setting) -> None:
        """Let those few chains go on from a probe under this setting. The others are dropped."""
        self._settled_at = self._settled_at or self._place
        ((_, self._starts),) = self._rounds([setting], self._place, tuning.CLIMBERS, 1, weighs=True)
        self.rounds_done += 1

    def energy_of(self, values: Values) -> tuple[float, float]:
        """The ensemble's mean and variance of H, as these rounds estimate them."""
        log_weights = values[LOG_WEIGHT] - values.get(VISITED, 0)
        weights = np.exp(log_weights - log_weights.max())
        mean = float(np.average(values["energy"], weights=weights))
        squares = values["energy_variance"] + (values["energy"] - mean) ** 2
        return mean, max(float(np.average(squares, weights=weights)), self._least_variance)

    @property
    def deviation(self) -> float:
        """The standard deviation of H in the ensemble.

        A calibration knows it better: the pilots' small bonds may leave a window far too wide.
        """
        if self.calibration:
            return math.sqrt(
                max(float(self.calibration.means["energy_variance"]), self._least_variance)
            )
        return math.sqrt(self.energy_of(self.settled)[1])

    @property
    def _least_variance(self) -> float:
        """What counts as H's variance in an eigenstate."""
        return tuning.NEGLIGIBLE * self.hamiltonian.site_scale**2

    @property
    def _place(self) -> _Place:
        return self.rounds_done, self._starts

    def _rounds(
        self, settings: list[Setting], place: _Place, count: int, rounds: int, weighs: bool = False
    ) -> list[tuple[Values, Values]]:
        """For each setting: the first `count` chains' next rounds, and their next states."""
        numbers = range(place[0], place[0] + rounds)
        trials = [self._trials(setting, place[1], count, numbers, weighs) for setting in settings]
        results, found = iter(self.ask([one for own in trials for one in own])), []
        for setting, own in zip(settings, trials):
            values, starts = zip(*(next(results) for _ in own))
            joined = {name: np.concatenate([v[name] for v in values], axis=1) for name in values[0]}
            derived = self.point.observables().derive(joined, setting.beta)
            found.append(
                (derived, {name: np.concatenate([s[name] for s in starts]) for name in starts[0]})
            )
        return found

    def _trials(
        self, setting: Setting, starts: Values, count: int, numbers: range, weighs: bool
    ) -> list[Trial]:
        point, trials = self.point, []
        engine = engine_of(point, setting.engine, setting.chi, setting.dtype)
        # Chains are shared out among ranks, unless a group of them costs little more than one.
        is_cheap = (
            setting.cost(point) + evolution_cost(point, setting.evolution) < tuning.CHEAP_COST
        )
        size = min(engine.group_size(), count if is_cheap else -(-count // tuning.PILOT_TRIALS))
        evolving = [setting.evolution.engine_for(point.dynamics())] if setting.evolution else []
        for one in (engine, *evolving):
            require_memory(memory_bytes(point, one, size), self.memory, one.chi)
        for first in range(0, count, size):
            members = range(first, first + size)
            own = {name: rows[first : first + size] for name, rows in starts.items()}
            compute = partial(pilot_rounds, point, setting, members, own, numbers, weighs)
            trials.append(Trial(f"{setting.describe()} {members} {numbers} {weighs}", compute))
        return trials


def _first(found: list[tuple[Values, Values]]) -> list[Values]:
    """The values of the first round under each setting."""
    return [{name: rows[0] for name, rows in values.items()} for values, _ in found]


def pilots_for(point: Point, setting: Setting) -> int:
    """How many chains are pilots: many where they cost next to nothing, and few where much."""
    cost = setting.cost(point)
    if cost < tuning.TRIVIAL_COST and not setting.truncates:
        return tuning.MOST_PILOTS
    return tuning.FEWEST_PILOTS * (2 if cost < tuning.CHEAP_COST / 2 else 1)
