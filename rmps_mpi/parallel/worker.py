"""Doing tasks on one rank, and checkpointing them."""

from __future__ import annotations

import math
import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from ..planning.costs import check_memory
from ..planning.planner import continue_planning, solved
from ..progress import Progress, may_stop
from ..sampling.functions import Functions
from ..sampling.plan import Outcome
from ..sampling.sampler import REALIZATIONS, Course, Tables
from ..sampling.samplers import Batches, batches_of
from ..statistics.reduction import reaches_target
from ..store import checkpoints
from ..store.batches import Finished, Stage, label_of
from ..store.checkpoints import Label
from ..store.formats.rows import as_released
from ..store.layout import digest
from ..store.ledger import PROVISIONAL, lengths_in
from .background import Abandoned, Background, Computation
from .saving import Resumable, Saver
from .stopping import Stop
from .tasks import Check, Halt, Report, Resolve, Sample, Task, Try
from .team import portable

# Seconds after a halt. By the last, the rank has reported, so that the run can end within ten.
_STEP_SECONDS = 1.0  # for the step in hand to end
_SNAPSHOT_SECONDS = 6.0  # for a snapshot that the computing thread is writing
_RESCUE_SECONDS = 7.0  # for saving what an abandoned thread had finished


@dataclass
class Local:
    """What each rank has of its own in a run, since it can't be sent to another."""

    stop: Stop
    functions: Functions
    dispatcher: Any = None  # on the root


class _Halted(Exception):
    """Ends a computation between two steps."""


class Worker:
    """Does one rank's tasks on its background thread, while its main thread attends to the run.

    `attend` is called on the main thread every `pause` seconds, with the share of the task in hand
    that is done. It looks after messages, and may return a Halt, after which no task may follow.
    """

    def __init__(
        self,
        folder: Path,
        rank: int,
        checkpoint_every: float,
        functions: Functions,
        background: Background,
        attend: Callable[[float], Halt | None],
        pause: float,
    ) -> None:
        self.every, self.functions = checkpoint_every, functions
        self.background, self.attend, self.pause = background, attend, pause
        self.saver = Saver(folder, rank)
        self._batches: tuple[tuple[str, str], Batches] | None = None
        self._in_hand: Resumable | None = None
        self._halt: Halt | None = None
        self._halted_at = math.inf
        self._saved_at = self._stepped_at = time.monotonic()

    def do(self, task: Task) -> Report:
        """Do a task. What was finished before a halt or an error is in the report.

        After a halt the step in hand has a second to end. Then it is abandoned, and the steps
        before it are saved. Only an exception on the main thread, such as SystemExit, is raised.
        """
        report, started = Report(), time.monotonic()
        self._saved_at = self._stepped_at = started
        computation = self.background.start(partial(self._compute, task, report))
        if not self._wait(computation, self._patience):
            report = self._rescue(report)
        report.seconds = time.monotonic() - started
        report.has_saved = self.saver.has_saved
        return report

    def _patience(self) -> float:
        return _SNAPSHOT_SECONDS if self.saver.is_busy else _STEP_SECONDS

    def _wait(self, computation: Computation[None], patience: Callable[[], float]) -> bool:
        """Return whether it ended. It is abandoned `patience()` seconds after a halt."""
        try:
            while not computation.wait(self.pause):
                work = self._in_hand
                halt = self.attend(work.progress.share if work else 0.0)
                if halt and self._halt is None:
                    self._halt, self._halted_at = halt, time.monotonic()
                if time.monotonic() > self._halted_at + patience():
                    computation.abandon()
                    return False
        except BaseException:
            computation.abandon()
            self.saver.wait_for_writes(_STEP_SECONDS)
            raise
        return True

    def _rescue(self, unfinished: Report) -> Report:
        """Save what an abandoned task had finished, and report what is safely in the journal.

        This has a thread of its own, since a large snapshot or a slow disk may take too long.
        """
        rescued = Report()
        wanted = self._halt is not None and self._halt.keep
        too_large = self.saver.is_busy  # its snapshot has had its time already

        def rescue() -> None:
            nonlocal rescued
            try:
                self.saver.wait_for_writes()
                self.saver.sync()
                rescued = replace(unfinished)
                work = self._in_hand
                if work and wanted and not too_large:
                    self.saver.save(work)
            except Exception as error:
                rescued.error = portable(error)

        self._wait(self.background.start(rescue), lambda: _RESCUE_SECONDS)
        return replace(rescued)

    def _compute(self, task: Task, report: Report) -> None:
        """On the background thread: fill the report, with the error if there is one."""
        try:
            with suppress(_Halted):
                self._do(task, report)
            self.saver.sync()  # other nodes may read it as soon as the root knows
        except Abandoned:
            raise
        except BaseException as error:
            report.error = portable(error)

    def _do(self, task: Task, report: Report) -> None:
        if isinstance(task, Check):
            report.enough = reaches_target(task.stored)
        elif isinstance(task, Try):
            with self._resumable(task.label) as progress:
                result = task.trial.run(progress)
                with self.saver.writing() as journal:
                    report.tried = journal.append(task.label, result)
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
                found, report.wanted, news = continue_planning(points, known, result, task.memory)
                if news and news.number > task.provisional:
                    with self.saver.writing() as journal:
                        label = task.label[0], str(news.number), PROVISIONAL
                        report.provisional = news, journal.append(label, news)
            else:
                found = solved(points[0], points, task.solver, progress)
            if found:  # in one record, or a kill could change who shares with whom
                with self.saver.writing() as journal:
                    journal.append(task.label, dict(zip(task.points, found)))
                    report.outcomes = list(found)

    def _sample(self, task: Sample, number: int, report: Report) -> None:
        (point, plan), first = pickle.loads(task.packed), task.receivers[task.index][0]
        starts, kept_at = task.starts.get(number, []), time.monotonic()
        rows = max((start.rows for start in starts), default=0)

        def append(stage: Stage, by_beta: list[Tables]) -> None:
            with self.saver.writing() as journal:
                for index, (label, place) in task.receivers.items():
                    lengths = lengths_in(by_beta[place][REALIZATIONS], point)
                    offset = journal.append(
                        label_of(label, number, stage, lengths), by_beta[place]
                    )[1]
                    if stage.is_last:
                        report.add_batch(
                            index, Finished(journal.rank, [number], [offset], lengths, stage)
                        )

        def keep(rounds: int, by_beta: list[Tables]) -> None:
            nonlocal kept_at
            if time.monotonic() - kept_at >= task.seconds:
                append(Stage(rounds, False, rows), by_beta)
                self.saver.sync()  # for `rmps show` on another host
                kept_at = time.monotonic()

        with self._resumable(label_of(first, number, Stage(rows=rows), {})) as progress:
            if self._batches is None or self._batches[0] != first[:2]:
                check_memory(point, plan, task.memory)  # it may have been planned on other nodes
                self._batches = first[:2], batches_of(plan, point, self.functions)
            course = Course([start.read() for start in starts], keep)
            finished = [
                as_released(point, plan, one) for one in self._batches[1](number, progress, course)
            ]
            append(Stage(plan.chain_rounds, True, rows), finished)

    @contextmanager
    def _resumable(self, label: Label) -> Iterator[Progress]:
        """Yield the Progress of a computation, whose result the block must put in the journal."""
        work = self.saver.resume(label, self._tick)
        self._in_hand = work
        yield work.progress
        self._in_hand = None
        self.saver.discard(work)

    def _tick(self) -> None:
        """Between two steps: save a snapshot if one is due, and end the task after a halt."""
        may_stop()
        assert self._in_hand
        now = time.monotonic()
        unsaved_after_next_step = (now - self._saved_at) + (now - self._stepped_at)
        if self._halt is None and unsaved_after_next_step >= self.every:
            self.saver.save(self._in_hand)
            self._saved_at = time.monotonic()
        if self._halt is not None:
            if self._halt.keep:
                self.saver.save(self._in_hand)
            raise _Halted
        self._stepped_at = time.monotonic()
