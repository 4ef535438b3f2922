"""The working phase: the root hands out tasks, and all ranks do them.

Each rank computes on its background thread. So the root answers the others within milliseconds,
however long its own step is, and every rank hears of a halt at once.
"""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path

from .schedule import Schedule
from .tasks import Halt, Note, Report, Resolve, Sample, Task
from .team import NAP_SECONDS, PAUSE_SECONDS, Team, portable
from .worker import Worker

_NOTE_SECONDS = 2.0
_SERVING_PAUSE_SECONDS = 0.02  # between the looks of a computing root for messages
# In a larger team the root only dispatches. That costs under 1% of the ranks, and the others'
# messages need not wait for its computing thread to let go of the interpreter's lock.
_MOST_RANKS_WITH_A_COMPUTING_ROOT = 100


class Dispatcher:
    """The root's side of the working phase.

    `watch` is called often, with each finished task or with None. It may raise to end the run.
    `has_advanced` says whether any rank has saved work that the run did not start with.
    """

    def __init__(
        self, team: Team, schedule: Schedule, watch: Callable[[Task | None], None]
    ) -> None:
        self.team, self.schedule, self.watch = team, schedule, watch
        self.has_advanced = False
        self._error: Exception | None = None
        self._halt: Halt | None = None
        self._idle = deque(range(1, team.size))
        self._busy: dict[int, Task] = {}
        self._followers = team.size - 1  # that have yet to answer the halt

    def run(self, folder: Path, checkpoint_every: float) -> None:
        """Work until all is done, the run is stopped, or a rank fails, whose error is raised."""
        team = self.team
        team.local.dispatcher = self
        team.everyone(partial(_work, folder, checkpoint_every), [None] * team.size)
        if self._error:
            raise self._error

    def lead(self, worker: Worker) -> None:
        """Serve the others and give `worker` the root's own tasks, until all ranks have halted."""
        computes = self.team.size <= _MOST_RANKS_WITH_A_COMPUTING_ROOT
        while not self.attend():
            task = self.schedule.next_task() if computes else None
            if task is None:
                time.sleep(NAP_SECONDS)
            else:
                self._busy[0] = task
                self._take(0, worker.do(task))
        while self._followers:
            time.sleep(NAP_SECONDS)
            self.attend()

    def attend(self, share: float | None = None) -> Halt | None:
        """Take the messages that have come, and give idle ranks tasks. Return the halt, if any.

        `share` is the part of the root's own task that is done.
        """
        try:
            if share is not None:
                self._take(0, Note(share))
            for rank, message in iter(self.team.poll, None):
                self._take(rank, message)
            self.watch(None)
            self._hand_out()
        except Exception as error:
            self._error = self._error or portable(error)
        if self._halt is None and self._is_over():
            self._halt = Halt(keep=self.schedule.unfinished > 0)
            for rank in range(1, self.team.size):
                self.team.send(rank, self._halt)
        return self._halt

    def _is_over(self) -> bool:
        return bool(self._error or self.team.local.stop.reason or not self.schedule.unfinished)

    def _hand_out(self) -> None:
        while self._idle and not self._is_over():
            task = self.schedule.next_task()
            if task is None:
                return
            rank = self._idle.popleft()
            self._busy[rank] = task
            self.team.send(rank, task)

    def _take(self, rank: int, message: Note | Report) -> None:
        if message.stopped_by:
            self.team.local.stop.ask(message.stopped_by)
        if isinstance(message, Note):
            if message.share is not None:
                self.schedule.note(self._busy[rank], message.share)
        elif message.last:
            self._followers -= 1
        else:
            self._record(rank, message)

    def _record(self, rank: int, report: Report) -> None:
        self._error = self._error or report.error
        self.has_advanced = self.has_advanced or report.has_saved
        task = self._busy.pop(rank)
        if rank > 0:
            self._idle.append(rank)
        try:
            self.schedule.record(task, report)
            self.watch(task)
        except Exception as error:  # the others must still be told to halt
            self._error = self._error or portable(error)


class _Follower:
    """The side of every rank but the root."""

    def __init__(self, team: Team) -> None:
        self.team = team
        self._task: Task | None = None
        self._halt: Halt | None = None  # the root's
        self._noted_at = time.monotonic()
        self._has_told_of_stop = False

    def follow(self, worker: Worker) -> None:
        """Do the root's tasks until it orders a halt, and then answer that."""
        while self._halt is None:
            self._listen()
            if self._task is None:
                time.sleep(NAP_SECONDS)
                continue
            report = worker.do(self._task)
            report.stopped_by = self.team.local.stop.reason
            self._task = None
            self.team.send(0, report)
        self.team.send(0, Report(last=True))

    def attend(self, share: float) -> Halt | None:
        """Look after messages during a task, of which `share` is done. Return the halt, if any."""
        # A solution is one long task, and a chain may be. In a large team the root would drown in
        # notes on those, so there they show their progress by being finished.
        is_small = self.team.size <= _MOST_RANKS_WITH_A_COMPUTING_ROOT
        is_long = isinstance(self._task, Resolve) or (is_small and isinstance(self._task, Sample))
        if is_long and time.monotonic() - self._noted_at > _NOTE_SECONDS:
            self.team.send(0, Note(share))
            self._noted_at = time.monotonic()
        self._listen()
        if self._halt is None and self.team.local.stop.reason:
            return Halt(keep=True)  # without waiting for the root, whose host may be lost
        return self._halt

    def _listen(self) -> None:
        reason = self.team.local.stop.reason
        if reason and not self._has_told_of_stop:  # a signal may have reached this rank alone
            self.team.send(0, Note(stopped_by=reason))
            self._has_told_of_stop = True
        received = self.team.poll()
        if received is None:
            return
        _, order = received
        if isinstance(order, Halt):
            self._halt = order
        else:  # only an idle rank is sent a task
            self._task, self._noted_at = order, time.monotonic()


def _work(folder: Path, checkpoint_every: float, team: Team, _: None) -> None:
    local = team.local
    new_worker = partial(
        Worker, folder, team.rank, checkpoint_every, local.functions, team.background
    )
    with team.or_abort():
        if team.rank == 0:
            pause = _SERVING_PAUSE_SECONDS if team.size > 1 else PAUSE_SECONDS
            local.dispatcher.lead(new_worker(local.dispatcher.attend, pause))
        else:
            follower = _Follower(team)
            follower.follow(new_worker(follower.attend, PAUSE_SECONDS))
