"""Which task comes next. The order may depend on the clock; no result depends on the order."""

from __future__ import annotations

import heapq
from collections import deque
from dataclasses import dataclass

from ..files.checkpoints import Label
from ..files.draft import Draft
from ..files.ledger import PLANNING, Entry, batch_label
from ..sampling.costs import realization_cost
from ..sampling.plan import Plan
from .tasks import Check, Report, Resolve, Sample, Task


def next_check(count: int) -> int:
    """The first of 32, 48, 64, 96, 128, ... that is at least count."""
    check = 32
    while check < count:
        check += check // 3 if check % 3 == 0 else check // 2
    return check


@dataclass
class _Progress:
    """Of one point that is being sampled."""

    label: Label
    goal: int  # the realizations needed before the next decision
    cursor: int  # the first batch not yet handed out
    cost: float  # of one realization
    checking: bool = False
    done: bool = False
    seconds_per_batch: float | None = None


class Schedule:
    def __init__(self, entries: list[Entry], solver: str | None, ranks: int) -> None:
        self.entries, self.solver, self.ranks = entries, solver, ranks
        self.unfinished = len(entries)
        self.sampling: dict[int, _Progress] = {}
        self._checks: deque[int] = deque()
        self._hungry: list[tuple[float, int]] = []  # a heap: the costliest batches go first
        self._undecided: set[int] = set()
        unresolved = [index for index, entry in enumerate(entries) if entry.outcome is None]
        self._unresolved = deque(sorted(unresolved, key=lambda i: -entries[i].point.model.sites))
        for index, entry in enumerate(entries):
            if entry.outcome is not None:
                self._begin(index)

    def next_task(self) -> Task | None:
        if self._checks:
            index = self._checks.popleft()
            return Check(index, self.entries[index].draft(self.sampling[index].goal, done=False))
        if self._unresolved:
            entry = self.entries[index := self._unresolved.popleft()]
            return Resolve(
                index, (entry.key, self.solver or "plan", PLANNING), entry.point, self.solver
            )
        while self._hungry:
            index = self._hungry[0][1]
            if task := self._batches(index, self.sampling[index].goal):
                return task
            heapq.heappop(self._hungry)
        # Rather than idle, work ahead of a target's next check: it may well fail.
        for index in sorted(self._undecided, key=lambda i: self.sampling[i].cursor):
            if task := self._batches(
                index, self.entries[index].point.sampling.realizations, most=1
            ):
                return task
        return None

    def record(self, task: Task, report: Report) -> None:
        index, entry = task.index, self.entries[task.index]
        if report.outcome is not None:
            entry.outcome = report.outcome
            self._begin(index)
        elif report.batches:
            entry.batches |= report.batches
            self.sampling[index].seconds_per_batch = report.seconds / len(report.batches)
            self._review(index)
        elif report.enough:
            self._finish(index)
        elif report.enough is not None:
            self.sampling[index].checking = False
            self._aim(index, self.sampling[index].goal + 1)

    def drafts(self) -> list[Draft]:
        """Never beyond a check that is still to come, or a resumed run could stop elsewhere."""
        drafts = []
        for index, entry in enumerate(self.entries):
            state = self.sampling.get(index)
            count = min(entry.available(), state.goal) if state else 0
            drafts.append(entry.draft(count, bool(state and state.done)))
        return drafts

    def _begin(self, index: int) -> None:
        entry = self.entries[index]
        if not isinstance(entry.outcome, Plan):
            self.unfinished -= 1
            return
        label, cost = batch_label(entry.key, entry.plan), realization_cost(entry.point, entry.plan)
        self.sampling[index] = _Progress(label, 0, entry.held // entry.plan.batch, cost)
        self._aim(index, entry.held)

    def _aim(self, index: int, at_least: int) -> None:
        entry, state = self.entries[index], self.sampling[index]
        state.goal = entry.point.sampling.realizations
        if entry.point.sampling.target_error:
            state.goal = min(state.goal, next_check(at_least))
            self._undecided.add(index)
        heapq.heappush(self._hungry, (-state.cost * entry.plan.batch, index))
        self._review(index)

    def _review(self, index: int) -> None:
        entry, state = self.entries[index], self.sampling[index]
        if state.done or state.checking or entry.available() < state.goal:
            return
        if state.goal == entry.point.sampling.realizations:
            self._finish(index)
        else:
            state.checking = True
            self._checks.append(index)

    def _finish(self, index: int) -> None:
        self.sampling[index].done = True
        self._undecided.discard(index)
        self.unfinished -= 1

    def _batches(self, index: int, up_to: int, most: int = 1024) -> Sample | None:
        entry, state = self.entries[index], self.sampling[index]
        if state.done or entry.held >= up_to:
            return None
        end = -(-up_to // entry.plan.batch)
        # Long tasks spare the root messages; short ones at the end keep the ranks level.
        seconds = max(2.0, self.ranks / 500)
        affordable = seconds / state.seconds_per_batch if state.seconds_per_batch else 1
        wanted = max(1, int(min(most, affordable, (end - state.cursor) / (2 * self.ranks))))
        numbers: list[int] = []
        while state.cursor < end and len(numbers) < wanted:
            if state.cursor not in entry.batches:
                numbers.append(state.cursor)
            state.cursor += 1
        return Sample(index, state.label, entry.point, entry.plan, numbers) if numbers else None
