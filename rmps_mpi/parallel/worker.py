"""Doing tasks on one rank, and checkpointing them."""

from __future__ import annotations

import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..progress import Progress
from ..sampling.landscapes import landscapes
from ..sampling.measurement import Functions
from ..sampling.plan import Outcome, Quenched
from ..sampling.planning import continue_planning, quenched
from ..sampling.sampler import Sampler
from ..sampling.trials import solutions
from ..statistics.quenched import row_of
from ..store import checkpoints
from ..store.batches import Finished, with_lengths
from ..store.checkpoints import Journal, Label
from ..store.layout import digest
from ..store.ledger import lengths_in
from ..store.reduction import reaches_target
from .stopping import Stop
from .tasks import Check, Halt, Report, Resolve, Sample, Task, Try
from .team import portable


@dataclass
class Local:
    """What each rank has of its own, and can't be sent."""

    stop: Stop
    functions: Functions
    dispatcher: Any = None  # on the root


class _Halted(Exception):
    def __init__(self, halt: Halt) -> None:
        self.keep = halt.keep


class Worker:
    """`attend` is called between steps, with the share of the task in hand that is done.

    It looks after messages, and may return a Halt.
    """

    def __init__(
        self,
        folder: Path,
        rank: int,
        checkpoint_every: float,
        functions: Functions,
        attend: Callable[[float], Halt | None],
    ) -> None:
        self.folder, self.every, self.functions = folder, checkpoint_every, functions
        self.attend = attend
        self.journal = Journal(folder, rank)
        self._sampler: tuple[tuple[str, str], Sampler] | None = None
        self._saved_at = self._stepped_at = time.monotonic()

    def do(self, task: Task) -> Report:
        """Never raises: what was finished before a halt or an error is in the report."""
        report, started = Report(), time.monotonic()
        self._saved_at = self._stepped_at = started
        try:
            with suppress(_Halted):
                self._do(task, report)
            self.journal.sync()  # other nodes may read it as soon as the root knows
        except BaseException as error:
            report.error = portable(error)
        report.seconds = time.monotonic() - started
        return report

    def _do(self, task: Task, report: Report) -> None:
        if isinstance(task, Check):
            report.enough = reaches_target(task.stored)
        elif isinstance(task, Try):
            with self._resumable(task.label) as progress:
                report.tried = self.journal.append(task.label, task.trial.run(progress))
        elif isinstance(task, Resolve):
            self._resolve(task, report)
        else:
            for number in task.numbers:
                self._sample(task, number, report)

    def _resolve(self, task: Resolve, report: Report) -> None:
        def known(name: str) -> bool:
            return digest(name) in task.trials

        def result(name: str) -> Any:
            return checkpoints.read(task.trials[digest(name)])

        points = list(task.points.values())
        with self._resumable(task.label) as progress:
            found: Sequence[Outcome]
            if not task.solver:
                found, report.wanted = continue_planning(points, known, result, task.memory)
            elif points[0].model.disorder_samples:
                found = quenched(points, solver=task.solver)
            else:
                found = solutions(points, task.solver, progress)
            if found:  # in one record, or a kill could change who shares with whom
                self.journal.append(task.label, dict(zip(task.points, found)))
            report.outcomes = list(found)

    def _sample(self, task: Sample, number: int, report: Report) -> None:
        (point, plan), (key, name, _) = pickle.loads(task.packed), task.receivers[task.index][0]
        with self._resumable((key, name, number)) as progress:
            if isinstance(plan, Quenched):
                found = landscapes(point, plan, number, self.functions, progress)
                batches = [{"realizations": row_of(one, number)} for one in found]
            else:
                if self._sampler is None or self._sampler[0] != (key, name):
                    self._sampler = (key, name), Sampler(point, plan, self.functions)
                batches = self._sampler[1].batch(number, progress)
            for index, (label, place) in task.receivers.items():
                lengths = lengths_in(batches[place]["realizations"], point)
                label = with_lengths((label[0], label[1], number), lengths)
                offset = self.journal.append(label, batches[place])[1]
                report.add_batch(index, Finished(self.journal.rank, [number], [offset], lengths))

    def _attend(self, share: float = 0.0) -> None:
        if halt := self.attend(share):
            raise _Halted(halt)

    @contextmanager
    def _resumable(self, label: Label) -> Iterator[Progress]:
        """Its snapshot goes once the block has journalled the result."""
        path = checkpoints.snapshot_path(self.folder, label)

        def save() -> None:
            self.journal.sync()
            checkpoints.save_snapshot(path, label, progress.saved)
            self._saved_at = time.monotonic()

        def tick() -> None:
            self._attend(progress.share)
            now = time.monotonic()
            if (now - self._saved_at) + (now - self._stepped_at) >= self.every:  # by the next step
                save()
            self._stepped_at = time.monotonic()

        progress = Progress(checkpoints.read((path, 0)) if path.exists() else None, tick)
        try:
            yield progress
        except _Halted as halted:
            if halted.keep:
                save()
            raise
        if path.exists():
            self.journal.sync()
            path.unlink()
