"""Which task comes next. The order may depend on the clock; no result depends on the order."""

from __future__ import annotations

import heapq
import math
import pickle
from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass, field

from ..planning.neighbours import families
from ..planning.tuning import MOST_SHARING
from ..sampling.plan import Batched
from ..store import codec
from ..store.checkpoints import Label
from ..store.layout import digest
from ..store.ledger import PLANNING, TRIAL, Ledger, Start, batch_label
from ..store.stored_point import StoredPoint
from .tasks import Check, Report, Resolve, Sample, Task, Try

_USUAL_TRIALS = 40
_TASK_SECONDS = 2.0


def next_check(count: int) -> int:
    """The first of 32, 48, 64, 96, 128, ... that is at least count."""
    check = 32
    while check < count:
        check += check // 3 if check % 3 == 0 else check // 2
    return check


@dataclass
class _Sampling:
    """How far one point that is being sampled has come."""

    label: Label
    goal: int  # the realizations needed before the next decision
    cursor: int  # the first batch not yet handed out
    cost: float  # of one realization
    company: list[int]  # the points that its batches can serve, itself among them
    claimed: set[int] = field(default_factory=set)  # batches that one of those has handed out
    checking: bool = False
    done: bool = False
    seconds_per_batch: float | None = None
    packed: bytes = b""


class Schedule:
    """Hands out the tasks of a run, and takes in their reports.

    A point is first resolved, by its trials or by a solver, and then its batches are sampled.
    """

    def __init__(
        self, ledgers: list[Ledger], solver: str | None, ranks: int, memory: float
    ) -> None:
        self.ledgers, self.solver, self.ranks, self.memory = ledgers, solver, ranks, memory
        self.resolving: dict[int, float] = {}  # the share that is done, of points not yet planned
        self.news: deque[tuple[int, str]] = deque(
            maxlen=1
        )  # from a point's pilots, until it is shown
        self.under_way: dict[
            tuple[int, int], float
        ] = {}  # the share done, by point and first batch
        self._trials: deque[Try] = deque()
        self._awaited: Counter[int] = Counter()
        self.unfinished = len(ledgers)
        self.sampling: dict[int, _Sampling] = {}
        self._checks: deque[int] = deque()
        self._hungry: list[tuple[float, int]] = []  # a heap: the costliest batches go first
        self._unclaimed = 0.0  # the cost of all that is wanted and has not been handed out
        self._seconds_per_cost = math.inf  # in the last task, for points that have had none
        self._undecided: set[int] = set()
        self._companies: dict[str, list[int]] = defaultdict(list)
        unresolved = {n: ledger.point for n, ledger in enumerate(ledgers) if ledger.outcome is None}
        # Only the first of a family is resolved. The others wait to see if they can join it.
        self._families = {family[0]: family for family in families(unresolved, solver)}
        self._unresolved = deque(
            sorted(self._families, key=lambda i: -ledgers[i].point.model.sites)
        )
        for index, ledger in enumerate(ledgers):
            if ledger.outcome is not None:
                self._begin(index)

    def next_task(self) -> Task | None:
        """The most urgent task that is ready, or None. What others wait for goes first."""
        if self._checks:
            index = self._checks.popleft()
            return Check(
                index, self.ledgers[index].as_stored(self.sampling[index].goal, done=False)
            )
        if self._trials:
            return self._trials.popleft()
        if self._unresolved:
            return self._resolve(self._unresolved.popleft())
        while self._hungry:
            index = self._hungry[0][1]
            task = self._batches(index, self.sampling[index].goal)
            if task:
                return task
            heapq.heappop(self._hungry)
        # Rather than idle, work ahead of a target's next check: it may well fail.
        for index in sorted(self._undecided, key=lambda i: self.sampling[i].cursor):
            task = self._batches(index, self.ledgers[index].point.rows, most=1)
            if task:
                return task
        return None

    def record(self, task: Task, report: Report) -> None:
        """Take in what came of a task, and queue what can follow from it."""
        index, ledger = task.index, self.ledgers[task.index]
        if report.provisional:
            found, place = report.provisional
            ledger.note_provisional(found.number, place)
            self.news.append((index, found.describe()))
        if report.outcomes:
            family = self._families.pop(index)
            for member, outcome in zip(family, report.outcomes):
                self.ledgers[member].resolve(outcome)
                self._begin(member)
            self.resolving.pop(index, None)
            rest = family[len(report.outcomes) :]
            if rest:
                self._families[rest[0]] = rest
                self._unresolved.appendleft(rest[0])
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
            assert isinstance(task, Sample)
            self.under_way.pop((index, task.numbers[0]), None)
            for member, finished in report.batches:
                self.ledgers[member].add_batches(finished)
                self.sampling[member].claimed.difference_update(finished.numbers)
            members = sorted({member for member, _ in report.batches})
            count = sum(len(finished.numbers) for _, finished in report.batches)
            state = self.sampling[index]
            state.seconds_per_batch = report.seconds * len(members) / count
            self._seconds_per_cost = state.seconds_per_batch / (state.cost * ledger.plan.batch)
            for member in members:
                self._review(member)
        elif report.enough:
            self._finish(index)
        elif report.enough is not None:
            self.sampling[index].checking = False
            self._aim(index, self.sampling[index].goal + 1)

    def note(self, task: Task, share: float) -> None:
        """Note the share that is done of a task under way, for the progress bar."""
        if isinstance(task, Resolve) and self.solver:
            self.resolving[task.index] = share * len(task.points)
        elif isinstance(task, Sample) and len(task.numbers) == 1:
            self.under_way[task.index, task.numbers[0]] = share

    def stored_points(self) -> list[StoredPoint]:
        """Each point with its rows so far.

        They never go beyond a check that is still to come, or a resumed run could stop elsewhere.
        """
        stored_points = []
        for index, ledger in enumerate(self.ledgers):
            state = self.sampling.get(index)
            count = min(ledger.available(), state.goal) if state else 0
            stored_points.append(ledger.as_stored(count, bool(state and state.done)))
        return stored_points

    def _resolve(self, index: int) -> Resolve:
        family = self._families[index][: None if self.solver else MOST_SHARING]
        points = {self.ledgers[member].key: self.ledgers[member].point for member in family}
        ledger, name = self.ledgers[index], self.solver or "plan"
        if len(family) > 1:  # a snapshot fits only the same points
            name = digest([name, *points])
        label = (ledger.key, name, PLANNING)
        return Resolve(
            index, label, points, self.solver, ledger.trials, self.memory, ledger.provisional[0]
        )

    def _begin(self, index: int) -> None:
        ledger = self.ledgers[index]
        if not isinstance(ledger.outcome, Batched):
            self.unfinished -= 1
            return
        label, cost = batch_label(ledger.key, ledger.plan), ledger.plan.cost
        company = []
        common = ledger.plan.common()
        if common:
            alike = ledger.point.definition | {"ensemble": ledger.point.ensemble_apart}
            company = self._companies[digest([alike, codec.identity(common)])]
        company.append(index)
        self.sampling[index] = _Sampling(
            label, 0, ledger.finished_in_file // ledger.plan.batch, cost, company
        )
        self._aim(index, ledger.held)

    def _aim(self, index: int, at_least: int) -> None:
        """Set a point's goal: all its rows, or the next count at which its target is checked."""
        ledger, state = self.ledgers[index], self.sampling[index]
        before, state.goal = state.goal or ledger.finished_in_file, ledger.point.rows
        if ledger.point.sampling.target_error:
            state.goal = min(state.goal, next_check(at_least))
            self._undecided.add(index)
        self._unclaimed += (state.goal - before) * state.cost
        heapq.heappush(self._hungry, (-state.cost * ledger.plan.batch * len(state.company), index))
        self._review(index)

    def _review(self, index: int) -> None:
        """Finish a point that has reached its last goal, or check one that has reached another."""
        ledger, state = self.ledgers[index], self.sampling[index]
        if state.done or state.checking or ledger.available() < state.goal:
            return
        if state.goal == ledger.point.rows:
            self._finish(index)
        else:
            state.checking = True
            self._checks.append(index)

    def _finish(self, index: int) -> None:
        self.sampling[index].done, self.sampling[index].packed = True, b""
        self.sampling[index].claimed.clear()  # an emptied set keeps its memory until then
        self._undecided.discard(index)
        self.unfinished -= 1

    def _batches(self, index: int, up_to: int, most: int = 1024) -> Sample | None:
        """A task with a point's next batches, for every point that shares and lacks them."""
        ledger, state = self.ledgers[index], self.sampling[index]
        if state.done or ledger.finished_in_file >= up_to:
            return None
        end = -(-up_to // ledger.plan.batch)
        # Long tasks spare the root messages; short ones at the end keep the ranks level.
        seconds = _TASK_SECONDS * max(1, self.ranks / 400)
        cost = state.cost * ledger.plan.batch
        affordable = seconds / (state.seconds_per_batch or cost * self._seconds_per_cost)
        level = self._unclaimed / (2 * self.ranks * cost)
        wanted = max(1, int(min(most, affordable, level)))
        numbers: list[int] = []
        while state.cursor < end and not numbers:
            first, state.cursor = state.cursor, min(state.cursor + wanted, end)
            numbers = self._lacking(index, range(first, state.cursor))
            self._unclaimed -= (state.cursor - first) * ledger.plan.batch * state.cost
        receivers = {}
        for member in state.company:
            lacking = numbers if member == index else self._lacking(member, numbers)
            if lacking:
                self.sampling[member].claimed.update(lacking)
                receivers[member] = self.sampling[member].label, self.ledgers[member].plan.place
        if not numbers:
            return None
        state.packed = state.packed or pickle.dumps((ledger.point, ledger.plan))
        starts = self._starts(state.company, numbers)
        return Sample(index, receivers, state.packed, numbers, self.memory, starts, seconds)

    def _starts(self, company: list[int], numbers: list[int]) -> dict[int, list[Start]]:
        """For each batch that has one: the latest round after which all of its β can go on."""
        ledgers = sorted((self.ledgers[n] for n in company), key=lambda ledger: ledger.plan.place)
        sampled, found = ledgers[0].plan.sampled, {}
        if not (sampled and len(ledgers) == len(sampled.betas) and ledgers[0].has_begun_chains):
            return {}
        for number in numbers:
            each = [ledger.starts(number) for ledger in ledgers]
            rounds = max(set(each[0]).intersection(*each), default=0)
            if rounds and len({own[rounds].rows for own in each}) == 1:
                found[number] = [own[rounds] for own in each]
        return found

    def _lacking(self, index: int, numbers: Sequence[int]) -> list[int]:
        ledger, state = self.ledgers[index], self.sampling[index]
        first = math.inf if state.done else ledger.finished_in_file // ledger.plan.batch
        finished = ledger.batches
        return [n for n in numbers if not (n < first or n in state.claimed or n in finished)]
