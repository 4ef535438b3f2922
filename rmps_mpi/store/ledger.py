"""What has been done for each point of a job: the results file plus the journals."""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from ..arrays import Values
from ..errors import InputError, RunError
from ..problem.point import Point
from ..sampling.functions import changed_length
from ..sampling.plan import Batched, Outcome
from ..sampling.sampler import REALIZATIONS, STATES, Tables
from . import checkpoints, codec
from .batches import Finished, Lengths, Places, Stage
from .checkpoints import Label, Place
from .layout import START_AFRESH, digest
from .segments import Segment, count_rows, first_row, read_rows
from .stored_point import StoredPoint, fixed_keys
from .tables import rows_by_table

PLANNING, TRIAL, PROVISIONAL = -1, -2, -3  # in a label, in place of a batch's number


class Start(NamedTuple):
    """Where the chains of one batch lie after some of their rounds, so that they can go on."""

    rows: int  # as in `Stage`
    source: Place | dict[str, Segment]  # a record of a journal, or the rows of a results file

    def read(self) -> Tables:
        """Their tables, but for saved states, which are those of a round that is no longer last."""
        if isinstance(self.source, dict):
            return {table: read_rows([part], table) for table, part in self.source.items()}
        return {
            name: rows for name, rows in checkpoints.read(self.source).items() if name != STATES
        }


@dataclass
class Ledger:
    """What has been done for one point, and where its rows lie: in the results or in journals."""

    point: Point
    width: float | None
    folder: Path  # of the journals
    outcome: Outcome | None = None
    is_solved: bool = False  # by `rmps exact`
    in_file: dict[str, list[Segment]] = field(default_factory=dict)
    rounds_in_file: int = 0  # of each chain there
    stages: dict[Stage, Places] = field(default_factory=lambda: defaultdict(Places))  # in journals
    trials: dict[str, Place] = field(default_factory=dict)  # by their digests, until it is planned
    provisional: tuple[int, Place | None] = (0, None)  # the latest: its number, and where it lies
    # By the digest of their plan, until that is known.
    waiting: dict[str, list[Finished]] = field(default_factory=dict)
    _lengths: Lengths = field(default_factory=dict)
    _first_gap: int = 0

    def possible_keys(self) -> tuple[str, str]:
        """The digests by which checkpoints may name it: without its rounds, and with them."""
        return digest(fixed_keys(self.point)), digest(fixed_keys(self.point, with_rounds=True))

    @property
    def key(self) -> str:
        """The one that they use. It leaves out the rounds wherever those can be raised."""
        keeps_name = isinstance(self.outcome, Batched) and bool(self.outcome.journal_name)
        return digest(fixed_keys(self.point, with_rounds=self.is_solved or keeps_name))

    @property
    def plan(self) -> Batched:
        """The point's plan. It must have one, and so be neither solved nor unreachable."""
        assert isinstance(self.outcome, Batched)
        return self.outcome

    @property
    def held(self) -> int:
        """How many rows the results file has."""
        return count_rows(self.in_file.get(REALIZATIONS, []))

    @property
    def finished_in_file(self) -> int:
        """How many of those are finished: all, or none if their chains are to go on."""
        return self.held if self.rounds_in_file == self.plan.chain_rounds else 0

    @property
    def batches(self) -> Places:
        """The finished batches in the journals."""
        return self.stages[Stage(self.plan.chain_rounds)]

    @property
    def has_begun_chains(self) -> bool:
        """Do the file or the journals have any chains with fewer rounds than they are to have?"""
        lengths = (self.rounds_in_file, *(stage.rounds for stage in self.stages))
        return any(0 < rounds < self.plan.chain_rounds for rounds in lengths)

    def take_over(self, stored: StoredPoint) -> None:
        """Note what the results file has of the point."""
        self.outcome, self.in_file = stored.outcome, stored.tables
        if isinstance(stored.outcome, Batched):
            self.rounds_in_file = stored.outcome.chain_rounds
            self.outcome = self._with_own_rounds(stored.outcome)

    def resolve(self, outcome: Outcome) -> None:
        """Set its outcome, and take over the batches that the journals have of it.

        A batch in which a user's function has another length is left out.
        """
        self.outcome, self.trials = outcome, {}
        if isinstance(outcome, Batched):
            self.outcome = self._with_own_rounds(outcome)
            waiting = self.waiting.get(batch_label(self.key, outcome)[1], [])
            for finished in sorted(waiting, key=lambda one: min(one.numbers)):
                with suppress(RunError):
                    self.add_batches(finished)
        self.waiting = {}

    def note_provisional(self, number: int, place: Place) -> None:
        """Note where some provisional results lie, unless later ones are known."""
        if number > self.provisional[0]:
            self.provisional = number, place

    def add_batches(self, finished: Finished) -> None:
        """Note where some batches lie, unless they lack rows that the point now needs.

        Raises RunError if a user's function gave them another length than the rows so far.
        """
        lengths = finished.lengths
        if lengths and not self._lengths and self.held:
            self._lengths = lengths_in(
                first_row(self.in_file[REALIZATIONS], REALIZATIONS), self.point
            )
        self._lengths = self._lengths or lengths
        for name, shape in lengths.items():
            if shape != self._lengths[name]:
                raise changed_length(name, self._lengths[name], shape)
        if not 0 < finished.stage.rows < self.point.rows:
            self.stages[finished.stage._replace(rows=0)].add(finished)
            if finished.stage.rows:
                self.stages[finished.stage].add(finished)

    def available(self) -> int:
        """How many finished rows there are before the first one that is missing.

        Later ones are not used until the gap closes, so means can't favour the quick ones.
        """
        if not isinstance(self.outcome, Batched):
            return 0
        in_file, batches = self.finished_in_file, self.batches
        self._first_gap = max(self._first_gap, in_file // self.plan.batch)
        while self._first_gap in batches:
            self._first_gap += 1
        return min(max(in_file, self._first_gap * self.plan.batch), self.point.rows)

    def starts(self, number: int) -> dict[int, Start]:
        """Where the chains of a batch can go on from, by the rounds that they have had there."""
        plan, found = self.plan, {}
        # Those that lack rows are listed both ways, and must be known as such.
        for stage in sorted(self.stages, key=lambda stage: stage.rows):
            if stage.rounds < plan.chain_rounds and number in self.stages[stage]:
                found[stage.rounds] = Start(
                    stage.rows, self.stages[stage].place(self.folder, number)
                )
        first, stop = number * plan.batch, (number + 1) * plan.batch
        if self.rounds_in_file < plan.chain_rounds and self.held >= min(stop, self.point.rows):
            parts = {
                table: segments[0].part(first, min(stop, count_rows(segments)))
                for table, segments in self.in_file.items()
                if table != STATES and first < count_rows(segments)
            }
            found[self.rounds_in_file] = Start(self.held if self.held < stop else 0, parts)
        return found

    def as_stored(self, count: int, done: bool) -> StoredPoint:
        """The point with `count` of its finished rows, or as the file has it if that has more."""
        if not isinstance(self.outcome, Batched):
            return StoredPoint(self.point, self.width, self.outcome, done=self.outcome is not None)
        if count < self.held or 0 < count == self.finished_in_file:
            plan = self.plan.with_rounds(self.rounds_in_file) if self.rounds_in_file else self.plan
            seeds = [(self.point.first_seed, self.held)]
            return StoredPoint(self.point, self.width, plan, self.in_file, seeds, done)
        in_file = self.in_file if self.finished_in_file else {}
        return self._stored(self.plan, in_file, Stage(self.plan.chain_rounds), count, done)

    def so_far(self, under_way: bool) -> StoredPoint:
        """The point with all of its finished rows.

        With `under_way` it may instead have its first chains as they stood after fewer rounds, if
        that makes more rounds in all; and with no rows, its provisional results.
        """
        available = self.available()
        best = self.as_stored(available, available == self.point.rows)
        if not under_way or best.done or self.point.needs_states:  # only last rounds save those
            return best
        most = best.count * best.outcome.chain_rounds if isinstance(best.outcome, Batched) else 0
        for stage, places in self.stages.items():
            count = min(places.first_gap() * self.plan.batch, self.point.rows)
            if count * stage.rounds > most and stage.rounds <= self.plan.chain_rounds:
                most, plan = count * stage.rounds, self.plan.with_rounds(stage.rounds)
                best = self._stored(plan, {}, stage, count, done=False)
        place = self.provisional[1]
        return (
            replace(best, provisional=checkpoints.read(place)) if place and not best.count else best
        )

    def _stored(
        self, plan: Batched, in_file: dict[str, list[Segment]], stage: Stage, count: int, done: bool
    ) -> StoredPoint:
        """The point with its first `count` rows: those `in_file`, then those of a stage."""
        tables = {}
        for table, stop in rows_by_table(self.point, plan, count).items():
            segments = list(in_file.get(table, []))
            start = count_rows(segments)
            if stop > start and (stage.is_last or table != STATES):
                segments.append(
                    self.stages[stage].rows(self.folder, self.key, plan.batch, start, stop)
                )
            if segments:
                tables[table] = segments
        seeds = [(self.point.first_seed, count)] if count else []
        return StoredPoint(self.point, self.width, plan, tables, seeds, done)

    def _with_own_rounds(self, plan: Batched) -> Batched:
        """The plan with the point's rounds. Raises InputError if it can't have them."""
        wanted = self.point.sampling.rounds
        if wanted and plan.chain_rounds:
            return plan.with_rounds(wanted)
        if wanted and plan.sampled and not plan.sampled.chain:
            raise InputError(
                f"the checkpoints in {self.folder} are not of METTS chains, so they have no"
                f" sampling.rounds. {START_AFRESH}"
            )
        return plan


def lengths_in(rows: Values, point: Point) -> Lengths:
    """The shape of what each of the user's functions returned in these rows."""
    return {name: list(rows[name].shape[1:]) for name in point.measure.functions}


def batch_label(key: str, plan: Batched) -> Label:
    """The label of a plan's batch 0. Its digest keeps out the batches of a plan that was lost."""
    of_any_length = plan.with_rounds(1) if plan.chain_rounds else plan
    return key, plan.journal_name or digest(codec.identity(of_any_length)), 0
