"""Which task comes next. The order may depend on the clock; no result depends on the order."""

from __future__ import annotations

import heapq
from collections import Counter, deque
from dataclasses import dataclass

from ..sampling.plan import Plan
from ..store.checkpoints import Label
from ..store.layout import digest
from ..store.ledger import PLANNING, TRIAL, Ledger, batch_label
from ..store.stored_point import StoredPoint
from .tasks import Check, Report, Resolve, Sample, Task, Try

_USUAL_TRIALS = 40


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
    def __init__(
        self, ledgers: list[Ledger], solver: str | None, ranks: int, memory: float
    ) -> None:
        self.ledgers, self.solver, self.ranks, self.memory = ledgers, solver, ranks, memory
        self.resolving: dict[int, float] = {}  # the share that is done, of points not yet planned
        self._trials: deque[Try] = deque()
        self._awaited: Counter[int] = Counter()
        self.unfinished = len(ledgers)
        self.sampling: dict[int, _Progress] = {}
        self._checks: deque[int] = deque()
        self._hungry: list[tuple[float, int]] = []  # a heap: the costliest batches go first
        self._undecided: set[int] = set()
        unresolved = [index for index, ledger in enumerate(ledgers) if ledger.outcome is None]
        self._unresolved = deque(sorted(unresolved, key=lambda i: -ledgers[i].point.model.sites))
        for index, ledger in enumerate(ledgers):
            if ledger.outcome is not None:
                self._begin(index)

    def next_task(self) -> Task | None:
        if self._checks:
            index = self._checks.popleft()
            return Check(
                index, self.ledgers[index].as_stored(self.sampling[index].goal, done=False)
            )
        if self._trials:
            return self._trials.popleft()
        if self._unresolved:
            ledger = self.ledgers[index := self._unresolved.popleft()]
            label = (ledger.key, self.solver or "plan", PLANNING)
            return Resolve(index, label, ledger.point, self.solver, ledger.trials, self.memory)
        while self._hungry:
            index = self._hungry[0][1]
            if task := self._batches(index, self.sampling[index].goal):
                return task
            heapq.heappop(self._hungry)
        # Rather than idle, work ahead of a target's next check: it may well fail.
        for index in sorted(self._undecided, key=lambda i: self.sampling[i].cursor):
            if task := self._batches(
                index, self.ledgers[index].point.sampling.realizations, most=1
            ):
                return task
        return None

    def record(self, task: Task, report: Report) -> None:
        index, ledger = task.index, self.ledgers[task.index]
        if report.outcome is not None:
            ledger.resolve(report.outcome)
            self.resolving.pop(index, None)
            self._begin(index)
        elif report.wanted:
            self._awaited[index] = len(report.wanted)
            for trial in report.wanted:
                self._trials.append(Try(index, (ledger.key, digest(trial.name), TRIAL), trial))
        elif isinstance(task, Try) and report.tried:
            ledger.trials[task.label[1]] = report.tried
            self.resolving[index] = len(ledger.trials) / (len(ledger.trials) + _USUAL_TRIALS / 3)
            self._awaited[index] -= 1
            if not self._awaited[index]:
                self._unresolved.appendleft(index)
        elif report.batches:
            for number, (place, lengths) in report.batches.items():
                ledger.add_batch(number, place, lengths)
            self.sampling[index].seconds_per_batch = report.seconds / len(report.batches)
            self._review(index)
        elif report.enough:
            self._finish(index)
        elif report.enough is not None:
            self.sampling[index].checking = False
            self._aim(index, self.sampling[index].goal + 1)

    def note(self, task: Task, share: float) -> None:
        """A task is so far along."""
        if isinstance(task, Resolve) and self.solver:
            self.resolving[task.index] = share

    def stored_points(self) -> list[StoredPoint]:
        """Never beyond a check that is still to come, or a resumed run could stop elsewhere."""
        stored_points = []
        for index, ledger in enumerate(self.ledgers):
            state = self.sampling.get(index)
            count = min(ledger.available(), state.goal) if state else 0
            stored_points.append(ledger.as_stored(count, bool(state and state.done)))
        return stored_points

    def _begin(self, index: int) -> None:
        ledger = self.ledgers[index]
        if not isinstance(ledger.outcome, Plan):
            self.unfinished -= 1
            return
        label, cost = batch_label(ledger.key, ledger.plan), ledger.plan.cost
        self.sampling[index] = _Progress(label, 0, ledger.held // ledger.plan.batch, cost)
        self._aim(index, ledger.held)

    def _aim(self, index: int, at_least: int) -> None:
        ledger, state = self.ledgers[index], self.sampling[index]
        state.goal = ledger.point.sampling.realizations
        if ledger.point.sampling.target_error:
            state.goal = min(state.goal, next_check(at_least))
            self._undecided.add(index)
        heapq.heappush(self._hungry, (-state.cost * ledger.plan.batch, index))
        self._review(index)

    def _review(self, index: int) -> None:
        ledger, state = self.ledgers[index], self.sampling[index]
        if state.done or state.checking or ledger.available() < state.goal:
            return
        if state.goal == ledger.point.sampling.realizations:
            self._finish(index)
        else:
            state.checking = True
            self._checks.append(index)

    def _finish(self, index: int) -> None:
        self.sampling[index].done = True
        self._undecided.discard(index)
        self.unfinished -= 1

    def _batches(self, index: int, up_to: int, most: int = 1024) -> Sample | None:
        ledger, state = self.ledgers[index], self.sampling[index]
        if state.done or ledger.held >= up_to:
            return None
        end = -(-up_to // ledger.plan.batch)
        # Long tasks spare the root messages; short ones at the end keep the ranks level.
        seconds = max(2.0, self.ranks / 500)
        affordable = seconds / state.seconds_per_batch if state.seconds_per_batch else 1
        wanted = max(1, int(min(most, affordable, (end - state.cursor) / (2 * self.ranks))))
        numbers: list[int] = []
        while state.cursor < end and len(numbers) < wanted:
            if state.cursor not in ledger.batches:
                numbers.append(state.cursor)
            state.cursor += 1
        return Sample(index, state.label, ledger.point, ledger.plan, numbers) if numbers else None
