"""What all samplers share: from a batch of random streams to the rows of the results file."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays import Array, Values
from ..engines import portable
from ..engines.engine import States
from ..engines.portable import Portable
from ..errors import RunError
from ..problem.point import Point
from ..problem.splitmix import Streams
from ..progress import Progress
from .functions import Functions, check_lengths
from .ladder import is_checked
from .measurement import DISCARDED, DISCARDED_IN_TIME, LOG_WEIGHT, VISITED
from .plan import Numerics, Plan
from .rounds import Finished, Round
from .snapshots import Camera

Tables = dict[str, Values]  # table -> column -> rows
# As results files name them. NEXT has the product states from which chains go on.
REALIZATIONS, RUNGS, STATES, NEXT = "realizations", "rungs", "states", "next_states"
TRAJECTORY = ("iteration_log_weight", "iteration_energy", "iteration_variance")


def _drop(rounds: int, tables: list[Tables]) -> None:
    """Keep nothing of chains that are under way."""


@dataclass(frozen=True)
class Course:
    """Where the chains of a batch go on from, and who hears of them while they are under way."""

    earlier: Sequence[Tables] = ()  # their tables after fewer rounds, for each β of the plan
    keep: Callable[[int, list[Tables]], None] = _drop  # gets the rounds so far, and such tables


AFRESH = Course()


class Sampler(ABC):
    """Makes the realizations of one plan, a batch at a time."""

    def __init__(self, point: Point, plan: Plan, functions: Functions) -> None:
        self.point, self.plan, self.functions = point, plan, functions
        self.round = Round(point, plan, functions)

    @abstractmethod
    def initial_states(self, streams: Streams) -> Portable:
        """The states that realizations begin with, one for each stream."""

    @abstractmethod
    def log_weights(self, finished: Finished, place: int) -> Array:
        """The log weights of a round's states as samples, at the β in this place.

        The axes are (state, recorded iteration). The last is that of the measured states.
        """

    @abstractmethod
    def tables(
        self, indices: range, streams: Streams, progress: Progress, course: Course
    ) -> list[Tables]:
        """Compute the realizations with these indices, from their streams."""

    def batch(self, number: int, progress: Progress, course: Course = AFRESH) -> list[Tables]:
        """Compute one batch of realizations. Returns its tables for each of the plan's β.

        It is always the whole batch, so that no bit depends on how many realizations were wanted.
        """
        plan = self.plan
        indices = range(number * plan.batch, (number + 1) * plan.batch)
        streams = self.point.streams(indices, plan.curve.betas if plan.curve else ())

        def keep(rounds: int, tables: list[Tables]) -> None:
            course.keep(rounds, _if_finite(tables))

        return _if_finite(self.tables(indices, streams, progress, replace(course, keep=keep)))

    def one_round(
        self,
        initial: Portable,
        indices: range,
        streams: Streams,
        progress: Progress,
        number: int = 0,
    ) -> tuple[Finished, list[Tables]]:
        """Filter and measure. Also gives the tables that this round adds to, for each β.

        The first round's course is recorded, and the last round's states may be saved. In a round
        that `is_checked`, the first few realizations are also filtered on the ladder's rungs.
        """
        plan, is_last = self.plan, number + 1 == self.plan.rounds
        checked = min(len(indices), plan.checked_rows - indices.start) if is_checked(number) else 0
        saved = self.point.measure.states - indices.start if is_last else 0
        camera = Camera(self.point, streams, number) if self.point.measure.snapshots else None
        is_plain = checked <= 0 and not camera
        own = self.round if is_plain else self._round_at(plan.numerics, checked > 0, camera)
        finished = own.run(initial, progress, () if number else plan.iterations, keep=saved > 0)

        seeds = np.full(len(indices), self.point.sampling.seed, np.uint64)
        labels = {"seed": seeds, "index": np.array(indices)}
        found: list[Tables] = [
            {REALIZATIONS: {} if number else self._trajectory(finished, place) | labels}
            for place in range(len(plan.betas))
        ]
        if checked > 0:
            first = portable.first_states(initial, checked)
            for tables, rungs in zip(found, self._on_rungs(first, finished, progress)):
                tables[RUNGS] = rungs
        for place, states in enumerate(finished.kept):
            columns = labels | {LOG_WEIGHT: self.log_weights(finished, place)[:, -1]}
            columns |= self._saved(states)
            found[place][STATES] = {name: column[:saved] for name, column in columns.items()}
        measured = [one.without(DISCARDED, DISCARDED_IN_TIME) for one in finished.measured]
        return finished._replace(measured=measured), found

    def _saved(self, states: States) -> Values:
        """The columns of the saved states. Those that still need projecting say on what."""
        engine = self.round.engine
        columns = portable.as_columns(engine.save(states, projected=False))
        if engine.unprojected_sector:
            for key, total in engine.unprojected_sector.totals:
                columns[key] = np.full(self.plan.batch, float(total))
        return columns

    def _round_at(self, numerics: Numerics, weighs: bool, camera: Camera | None = None) -> Round:
        plan = replace(self.plan, numerics=numerics)
        return Round(self.point, plan, self.functions, None, weighs and plan.is_unbiased, camera)

    def _trajectory(self, finished: Finished, place: int) -> Values:
        """A round's weight, energy and variance after each recorded number of steps."""
        values, weights = finished.measured[place].values, self.log_weights(finished, place)
        energies, variances = np.zeros((2, *weights.shape))
        if finished.trajectory:
            energies[:] = finished.trajectory.records[0] + self.plan.ensemble.centre
            variances[:] = finished.trajectory.records[1]
        # The end is as it was measured, and so within the sector.
        energies[:, -1], variances[:, -1] = values["energy"], values["energy_variance"]
        return dict(zip(TRAJECTORY, (weights, energies, variances)))

    def _on_rungs(self, initial: Portable, top: Finished, progress: Progress) -> list[Values]:
        """The columns of the table RUNGS, for each β: axes (state, checked round, rung, ...).

        The rungs are the plan's own numerics, the finer ones, and then the lower ones.
        """
        assert self.plan.ladder

        def columns(finished: Finished) -> list[Values]:
            visited = {VISITED: 2 * finished.states.log_norm}
            return [one.columns() | visited for one in finished.measured]

        def run(numerics: Numerics, is_finer: bool) -> list[Values]:
            own = self._round_at(numerics, weighs=not is_finer)
            return columns(own.run(initial, progress, reuse=not is_finer))

        rungs = [columns(top)]
        for number, numerics in enumerate((self.plan.ladder.finer, *self.plan.ladder.lower)):
            rungs.append(progress.once(f"rung {number}", partial(run, numerics, number == 0)))
        found = []
        for ours, finer, *lower in zip(*rungs):
            check_lengths(self.functions, [ours, finer, *lower])
            count = len(finer[LOG_WEIGHT])
            every = [ours, ours | finer, *lower]  # the finer rung discards what the top one does
            found.append(
                {name: np.stack([one[name][:count] for one in every], 1)[:, None] for name in ours}
            )
        return found


def _if_finite(by_beta: list[Tables]) -> list[Tables]:
    for columns in (columns for tables in by_beta for columns in tables.values()):
        for name, column in sorted(columns.items(), key=lambda entry: "." in entry[0]):
            if not np.isfinite(column).all():
                raise RunError(
                    f"{name} is not finite, so its batch was left out; rescale the terms that make"
                    " it, or set sampling.dtype: complex128"
                )
    return by_beta
