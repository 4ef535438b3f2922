"""Doing tasks on one rank, and checkpointing them."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import UnreachableError
from ..progress import Progress
from ..sampling.measurement import Functions
from ..sampling.plan import Unreachable
from ..sampling.planning import continue_planning
from ..sampling.sampler import Sampler, Tables
from ..sampling.trials import Trial
from ..store import checkpoints
from ..store.checkpoints import Journal, Label, Place
from ..store.layout import digest
from ..store.ledger import Lengths, lengths_in, with_lengths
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
        self._sampler: tuple[Label, Sampler] | None = None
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
            _, report.tried = self._resumably(task.label, task.trial.run)
        elif isinstance(task, Resolve) and task.solver:
            solution = Trial(task.solver, partial(task.point.solve, task.solver))
            report.outcome, _ = self._resumably(task.label, solution.run)
        elif isinstance(task, Resolve):
            self._plan(task, report)
        else:
            sampler = self._sampler_for(task)

            def lengths(tables: Tables) -> Lengths:
                return lengths_in(tables["realizations"], task.point)

            for number in task.numbers:
                label = (task.label[0], task.label[1], number)
                tables, place = self._resumably(label, partial(sampler.batch, number), lengths)
                report.batches[number] = place, lengths(tables)

    def _plan(self, task: Resolve, report: Report) -> None:
        def known(name: str) -> bool:
            return digest(name) in task.trials

        def result(name: str) -> Any:
            return checkpoints.read(task.trials[digest(name)])

        try:
            found = continue_planning(task.point, known, result, task.memory)
            report.outcome, report.wanted = (
                (None, found) if isinstance(found, list) else (found, [])
            )
        except UnreachableError as error:
            report.outcome = Unreachable(str(error))
        if report.outcome:
            self.journal.append(task.label, report.outcome)

    def _sampler_for(self, task: Sample) -> Sampler:
        if self._sampler is None or self._sampler[0] != task.label:
            self._sampler = task.label, Sampler(task.point, task.plan, self.functions)
        return self._sampler[1]

    def _attend(self, share: float = 0.0) -> None:
        if halt := self.attend(share):
            raise _Halted(halt)

    def _resumably(
        self,
        label: Label,
        compute: Callable[[Progress], Any],
        lengths: Callable[[Any], Lengths] = lambda _: {},
    ) -> tuple[Any, Place]:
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
            value = compute(progress)
        except _Halted as halted:
            if halted.keep:
                save()
            raise
        place = self.journal.append(with_lengths(label, lengths(value)), value)
        if path.exists():
            self.journal.sync()
            path.unlink()
        return value, place
