"""What the root says on stderr while it works: a bar on a terminal, plain lines in a log."""

from __future__ import annotations

import contextlib
import shutil
import sys
import time

from ..sampling.plan import Batched
from ..statistics.summary import describe, shown_settings
from .schedule import Schedule
from .tasks import Resolve, Task

_BAR_SECONDS = 0.25
_PLANNING_SHARE = 0.15
_MOST_POINTS_FOLLOWED = 8  # in a larger sweep, only some of the pilots' lines are shown


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 point" or "2 points"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def duration(seconds: float) -> str:
    """Return a time for people to read, in whole seconds, whole minutes or tenths of hours."""
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


class Display:
    """The messages and the progress of one run. If `quiet`, only what is said `always` appears.

    `activity` names what the run is doing outside its working phase.
    """

    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet
        self.activity = "checking the job"
        self._has_open_line = False
        self._terminal = sys.stderr.isatty()
        self._started = self._shown_at = time.monotonic()
        self._baseline: tuple[float, float] | None = None  # a time, and the work done by then

    def say(self, line: str, always: bool = False) -> None:
        """Print a line, in place of the bar if there is one."""
        if always or not self.quiet:
            self._write(("\r\033[K" if self._terminal else "") + line + "\n")

    def follow(self, schedule: Schedule, names: list[dict[str, object]], task: Task | None) -> None:
        """Show the working phase's progress if that is due, and the settings of a resolved point.

        `names` has each point's parameters. `task` is one that has just been finished, or None.
        """
        while schedule.news:
            index, line = schedule.news.popleft()
            if len(names) <= _MOST_POINTS_FOLLOWED or self._is_due(time.monotonic()):
                self.say(f"{describe(names[index])}: {line}")
        if isinstance(task, Resolve):
            outcome = schedule.ledgers[task.index].outcome
            solver = getattr(outcome, "solver", None)
            if isinstance(outcome, Batched):
                self.say(
                    f"{describe(names[task.index])}: {describe(shown_settings(outcome.settings()))}"
                )
            elif solver:
                self.say(f"{describe(names[task.index])}: {solver}")
        now = time.monotonic()
        if self._baseline is None and schedule.sampling:
            self._baseline = now, _work(schedule)[0]
        if self._is_due(now):
            self._show(schedule, now)

    def keep_moving(self) -> None:
        """Outside the working phase: show the `activity` and the time so far, if a line is due."""
        now = time.monotonic()
        if self._is_due(now):
            text = f"{self.activity}, {duration(now - self._started)} so far"
            if self._terminal:
                self._redraw(text)
            else:
                self.say(text)

    def _is_due(self, now: float) -> bool:
        # A log gets lines ever more rarely, so that a long run stays readable.
        pause = _BAR_SECONDS if self._terminal else min(600, max(5, (now - self._started) / 8))
        if self.quiet or now - self._shown_at < pause:
            return False
        self._shown_at = now
        return True

    def _show(self, schedule: Schedule, now: float) -> None:
        points = len(schedule.ledgers)
        text = f"{points - schedule.unfinished}/{points} points"
        finished = 1 - schedule.unfinished / points
        resolving = sum(schedule.resolving.values()) / points
        since, before, done, total = self._started, 0.0, finished, 1.0
        share = finished + resolving * (1 if schedule.solver else _PLANNING_SHARE)
        if self._baseline:
            (since, before), (done, total) = self._baseline, _work(schedule)
            count = sum(schedule.ledgers[index].available() for index in schedule.sampling)
            text += f", {count} {schedule.ledgers[0].point.amount.noun}s"
            share = _PLANNING_SHARE + (1 - _PLANNING_SHARE) * done / total
        elif schedule.solver:
            done = share
        else:
            text += ", planning"
        text += f", {duration(now - self._started)} so far"
        if done > before:
            text += f", about {duration((now - since) * (total - done) / (done - before))} left"
        filled = round(20 * share)
        if self._terminal:
            self._redraw(f"[{'#' * filled}{'.' * (20 - filled)}] {share:.0%} {text}")
        else:
            self.say(f"{share:.0%}: {text}")

    def _redraw(self, line: str) -> None:
        self._write("\r\033[K" + line[: shutil.get_terminal_size().columns - 1])
        self._has_open_line = True

    def clear(self) -> None:
        """Take the bar off the terminal, so that whatever is printed next has its own line."""
        if self._has_open_line:
            self._write("\r\033[K")
            self._has_open_line = False

    def _write(self, text: str) -> None:
        with contextlib.suppress(OSError):  # a lost terminal or a full log must not end the run
            sys.stderr.write(text)
            sys.stderr.flush()


def _work(schedule: Schedule) -> tuple[float, float]:
    """The cost done and the cost in all. Points without a plan yet count as average ones."""
    done = total = 0.0
    for index, state in schedule.sampling.items():
        ledger = schedule.ledgers[index]
        finished = max(ledger.available(), ledger.batches.count * ledger.plan.batch)
        done += state.cost * min(finished, state.goal)
        total += state.cost * state.goal
    for (index, _), share in schedule.under_way.items():
        ledger, state = schedule.ledgers[index], schedule.sampling[index]
        done += 0 if state.done else share * state.cost * min(ledger.plan.batch, state.goal)
    unplanned = sum(ledger.outcome is None for ledger in schedule.ledgers)
    return min(done, total), total * (1 + unplanned / len(schedule.sampling))
