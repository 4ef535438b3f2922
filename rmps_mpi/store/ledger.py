"""What has been done for each point of a job: the results file plus the journals."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import InputError, RunError
from ..job.job import build_point, without_rounding
from ..models.observables import Values
from ..sampling.measurement import changed_length
from ..sampling.plan import Batched, Outcome, Unreachable
from ..sampling.point import Point
from ..sampling.sampler import table_limits
from . import checkpoints, codec
from .batches import Finished, Index, Lengths, Places
from .checkpoints import Label, Place
from .later import as_addition, forgotten, obstacle
from .layout import START_AFRESH, digest
from .segments import Segment, count_rows, first_row
from .stored_point import StoredPoint, amount_of, fixed_keys

PLANNING, TRIAL = -1, -2  # in a label, in place of a batch's number


@dataclass
class Ledger:
    point: Point
    width: float | None
    folder: Path  # of the journals
    outcome: Outcome | None = None
    in_file: dict[str, list[Segment]] = field(default_factory=dict)
    batches: Places = field(default_factory=Places)  # in journals
    trials: dict[str, Place] = field(default_factory=dict)  # by their digests, until it is planned
    # By the digest of their plan, until that is known.
    waiting: dict[str, list[Finished]] = field(default_factory=dict)
    _lengths: Lengths = field(default_factory=dict)
    _first_gap: int = 0

    @property
    def key(self) -> str:
        return digest(fixed_keys(self.point))

    @property
    def plan(self) -> Batched:
        assert isinstance(self.outcome, Batched)
        return self.outcome

    @property
    def held(self) -> int:
        """The realizations in the results file."""
        return count_rows(self.in_file.get("realizations", []))

    def resolve(self, outcome: Outcome) -> None:
        """Take over the batches that the journals have of it, but for those that don't fit."""
        self.outcome, self.trials = outcome, {}
        if isinstance(outcome, Batched):
            waiting = self.waiting.get(batch_label(self.key, outcome)[1], [])
            for finished in sorted(waiting, key=lambda one: min(one.numbers)):
                with suppress(RunError):
                    self.add_batches(finished)
        self.waiting = {}

    def add_batches(self, finished: Finished) -> None:
        """Raises RunError if a user's function gave them another length than the rows so far."""
        lengths = finished.lengths
        if lengths and not self._lengths and self.held:
            self._lengths = lengths_in(
                first_row(self.in_file["realizations"], "realizations"), self.point
            )
        self._lengths = self._lengths or lengths
        for name, shape in lengths.items():
            if shape != self._lengths[name]:
                raise changed_length(name, self._lengths[name], shape)
        self.batches.add(finished)

    def available(self) -> int:
        """The realizations before the first one that is missing.

        Later ones are not used until the gap closes, so means can't favour the quick ones.
        """
        if not isinstance(self.outcome, Batched):
            return 0
        self._first_gap = max(self._first_gap, self.held // self.plan.batch)
        while self._first_gap in self.batches:
            self._first_gap += 1
        finished = max(self.held, self._first_gap * self.plan.batch)
        return min(finished, self.point.rows)

    def as_stored(self, count: int, done: bool) -> StoredPoint:
        """With the first `count` realizations: at least those held, at most those available."""
        if not isinstance(self.outcome, Batched):
            return StoredPoint(self.point, self.width, self.outcome, done=self.outcome is not None)
        size, tables = self.plan.batch, {}
        for table, limit in table_limits(self.point, self.plan).items():
            segments = list(self.in_file.get(table, []))
            start, stop = count_rows(segments), min(count, limit)
            if stop > start:
                segments.append(self.batches.rows(self.folder, self.key, size, start, stop))
            if segments:
                tables[table] = segments
        model = self.point.model
        seed = model.disorder_seed if model.disorder_samples else self.point.sampling.seed
        seeds = [(seed, count)] if count else []
        return StoredPoint(self.point, self.width, self.outcome, tables, seeds, done)


def lengths_in(rows: Values, point: Point) -> Lengths:
    return {name: list(rows[name].shape[1:]) for name in point.measure.functions}


def batch_label(key: str, plan: Batched) -> Label:
    """Less its number. The digest keeps out batches of a plan that was lost and made again."""
    return key, plan.first_digest or digest(codec.identity(plan)), 0


def adopt_file(ledgers: list[Ledger], stored_points: list[StoredPoint], output: Path) -> None:
    """Take over what the results file holds. Refuses a job that would lose any of it."""
    _take_additions(ledgers, stored_points, output)
    plain = without_rounding([one.point for one in ledgers] + [one.point for one in stored_points])
    by_key = {digest(fixed_keys(point)): ledger for point, ledger in zip(plain, ledgers)}
    for stored, point in zip(stored_points, plain[len(ledgers) :]):
        ledger = by_key.get(digest(fixed_keys(point)))
        if ledger is None:
            if isinstance(stored.outcome, Unreachable):
                continue  # it holds no work
            raise InputError(_mismatch(stored.point, [ledger.point for ledger in ledgers], output))
        if lost := forgotten(ledger.point, stored.point):
            raise InputError(
                f"{output} has gained {', '.join(lost)} since its first run, which this job would"
                f" drop; keep that under measure. {START_AFRESH}"
            )
        if ledger.point.rows < stored.count:
            rows, key = amount_of(ledger.point)
            raise InputError(
                f"{output} holds {stored.count} {rows} of a point, more than {key}"
                f" ({ledger.point.rows}); raise it, or choose another output with -o"
            )
        if ledger.key != digest(fixed_keys(stored.point)):  # its streams and checkpoints go by that
            spelt = {name: stored.point.definition[name] for name in ("model", "ensemble")}
            if samples := ledger.point.model.disorder_samples:
                spelt["model"] = spelt["model"] | {"disorder_samples": samples}
            ledger.point = build_point(ledger.point.definition | spelt)
        ledger.outcome, ledger.in_file = stored.outcome, stored.tables


def _take_additions(ledgers: list[Ledger], stored_points: list[StoredPoint], output: Path) -> None:
    """If the job measures more than the file, its points go on as the file's, with additions."""
    if not stored_points or not as_addition(ledgers[0].point, stored_points[0].point):
        return
    for own in ledgers:
        own.point = as_addition(own.point, stored_points[0].point) or own.point
    by_key = {ledger.key: ledger for ledger in ledgers}
    for stored in stored_points:
        ledger = by_key.get(digest(fixed_keys(stored.point)))
        if (
            ledger
            and not isinstance(stored.outcome, Unreachable)
            and (cause := obstacle(ledger.point, stored))
        ):
            raise InputError(f"{output} can't gain these observables: {cause}. {START_AFRESH}")


def adopt_journals(ledgers: list[Ledger], indices: Iterable[Index]) -> None:
    by_key = {ledger.key: ledger for ledger in ledgers}
    for index in indices:
        for (key, name, number), place in index.rest.records:
            if number == PLANNING:
                found = checkpoints.read(place)  # by the key of each point; in format 1, of one
                for own, outcome in (found if isinstance(found, dict) else {key: found}).items():
                    if own in by_key:
                        by_key[own].outcome = by_key[own].outcome or outcome
            elif key in by_key:
                by_key[key].trials[name] = place
        for key, plan, finished in index.batches:
            if key in by_key:
                by_key[key].waiting.setdefault(plan, []).append(finished)
    for ledger in ledgers:
        if ledger.outcome:
            ledger.resolve(ledger.outcome)


def _mismatch(stored: Point, points: list[Point], output: Path) -> str:
    old = fixed_keys(stored)

    def differing(new: dict[str, object]) -> list[str]:
        return [key for key in old | new if old.get(key) != new.get(key)]

    new = min(map(fixed_keys, points), key=lambda keys: len(differing(keys)))
    changes = "; ".join(
        f"{key} is {str(old.get(key, 'the default'))[:60]} there and"
        f" {str(new.get(key, 'the default'))[:60]} here"
        for key in differing(new)
    )
    if differing(new) == ["sampling.seed"]:
        cure = "Choose another output with -o; `rmps merge` can then pool the two seeds"
    elif differing(new) == ["sampling.realizations"]:
        cure = "A disorder average grows by model.disorder_samples alone; or choose another output"
    elif all(
        key.startswith(("model.", "ensemble.", "sampling.chi", "evolve.quench"))
        for key in differing(new)
    ):
        cure = f"To extend it, keep its points in the job's sweep. {START_AFRESH}"
        if len(points) > 1:
            own = (f"{key} = {str(old.get(key, 'its default'))[:60]}" for key in differing(new))
            changes = f"it lacks the file's point with {', '.join(own)}"
    elif differing(new) == ["measure.functions"]:
        cure = f"For a new function, call it on `point.states()` if they were saved. {START_AFRESH}"
    else:
        cure = START_AFRESH
    return f"the job differs from {output}: {changes}. {cure}"
