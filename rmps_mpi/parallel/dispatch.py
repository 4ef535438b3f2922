"""The working phase. Every rank computes; the root also hands out tasks, between its own steps."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path

from .schedule import Schedule
from .tasks import Halt, Report, Resolve, Task
from .team import Team, portable
from .worker import Worker

_TELLING_SECONDS = 2.0


class Dispatcher:
    """`watch` is called often, with each finished task or with None. It may raise."""

    def __init__(
        self, team: Team, schedule: Schedule, watch: Callable[[Task | None], None]
    ) -> None:
        self.team, self.schedule, self.watch = team, schedule, watch
        self._error: Exception | None = None
        self._idle = deque(range(1, team.size))
        self._busy: dict[int, Task] = {}

    def run(self, folder: Path, checkpoint_every: float) -> None:
        """Until all is done, the run is stopped, or a rank fails. Then that error is raised."""
        team = self.team
        team.local.dispatcher = self
        team.everyone(partial(_work, folder, checkpoint_every), [None] * team.size)
        if self._error:
            raise self._error

    def lead(self, worker: Worker) -> None:
        while not (halt := self.attend()):
            if task := self.schedule.next_task():
                self._busy[0] = task
                self._take(0, worker.do(task))
            else:
                time.sleep(0.0005)
        self._order_halt(halt)
        waiting = self.team.size - 1
        while waiting:
            rank, report = self.team.wait()
            self._take(rank, report)
            waiting -= report.last

    def attend(self, share: float | None = None) -> Halt | None:
        try:
            if share is not None:
                self._take(0, Report(share=share))
            while received := self.team.poll():
                self._take(*received)
            self.watch(None)
            while self._idle and not self._halt() and (task := self.schedule.next_task()):
                self._busy[rank := self._idle.popleft()] = task
                self.team.send(rank, task)
        except Exception as error:
            self._error = self._error or portable(error)
        return self._halt()

    def _halt(self) -> Halt | None:
        over = self._error or self.team.local.stop.reason or not self.schedule.unfinished
        return Halt(keep=self.schedule.unfinished > 0) if over else None

    def _order_halt(self, halt: Halt) -> None:
        for rank in range(1, self.team.size):
            self.team.send(rank, halt)

    def _take(self, rank: int, report: Report) -> None:
        if report.share is not None:
            self.schedule.note(self._busy[rank], report.share)
            return
        self._error = self._error or report.error
        if report.stopped_by:
            self.team.local.stop.ask(report.stopped_by)
        if task := self._busy.pop(rank, None):
            if rank:
                self._idle.append(rank)
            try:
                self.schedule.record(task, report)
                self.watch(task)
            except Exception as error:  # the others must still be told to halt
                self._error = self._error or portable(error)


def _work(folder: Path, checkpoint_every: float, team: Team, _: None) -> None:
    local = team.local
    with team.or_abort():
        if team.rank == 0:
            attend = local.dispatcher.attend
            local.dispatcher.lead(Worker(folder, 0, checkpoint_every, local.functions, attend))
        else:
            _follow(folder, checkpoint_every, team)


def _follow(folder: Path, checkpoint_every: float, team: Team) -> None:
    local = team.local
    orders: list[Halt] = []
    told_at = time.monotonic()

    def listen(share: float) -> Halt | None:
        nonlocal told_at
        # A solution is one long task. All other work shows its progress by being finished.
        if isinstance(task, Resolve) and time.monotonic() - told_at > _TELLING_SECONDS:
            team.send(0, Report(share=share))
            told_at = time.monotonic()
        if received := team.poll():  # a busy rank is sent nothing but Halt
            orders.append(received[1])
        if orders:
            return orders[0]
        return Halt(keep=True) if local.stop.reason else None

    worker = Worker(folder, team.rank, checkpoint_every, local.functions, listen)
    while not orders and not isinstance(task := team.wait()[1], Halt):
        report = worker.do(task)
        report.stopped_by = local.stop.reason
        team.send(0, report)
    team.send(0, Report(last=True))
