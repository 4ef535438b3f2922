"""The tasks that the root hands out, and the messages that it gets back.

A task's `index` is that of its point in the sweep, and a `label` names its checkpoints.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from ..planning.provisional import Provisional
from ..planning.trials import Trial
from ..problem.point import Point
from ..sampling.plan import Outcome
from ..store.batches import Finished
from ..store.checkpoints import Label, Place
from ..store.ledger import Start
from ..store.stored_point import StoredPoint


@dataclass(frozen=True)
class Resolve:
    """Take a point's planning a stage further; or, if a solver is named, solve it.

    Some of its neighbours, from the first on, may be resolved with it.
    """

    index: int
    label: Label
    points: dict[str, Point]  # by their keys: the point, and then its neighbours
    solver: str | None
    trials: dict[str, Place]  # those that are done
    memory: float  # bytes that a rank may use
    provisional: int = 0  # the number of the latest provisional results in the journals


@dataclass(frozen=True)
class Try:
    """Run one trial that a point's planning has asked for, and put its result in the journal."""

    index: int
    label: Label
    trial: Trial


@dataclass(frozen=True)
class Sample:
    """Compute some batches of a point's realizations, and put their rows in the journal."""

    index: int
    receivers: dict[int, tuple[Label, int]]  # for each point that they serve, a label and a place
    packed: bytes  # the point and its plan, pickled once for all of its tasks
    numbers: list[int]  # of batches
    memory: float  # bytes that a rank may use
    # For the batches whose chains go on from earlier rounds: where those lie, for each β.
    starts: dict[int, list[Start]] = field(default_factory=dict)
    seconds: float = 0.0  # the least time between two records of chains that are under way


@dataclass(frozen=True)
class Check:
    """Find out whether the point's realizations so far reach the target error."""

    index: int
    stored: StoredPoint


Task = Resolve | Try | Sample | Check


@dataclass(frozen=True)
class Halt:
    """The root's order to end the working phase."""

    keep: bool  # is the work in hand still wanted?


@dataclass(frozen=True)
class Note:
    """What a rank tells the root between its reports."""

    share: float | None = None  # that is done of the task in hand
    stopped_by: str | None = None


@dataclass
class Report:
    """What came of a task. Only where the rows are travels to the root, never the rows."""

    outcomes: list[Outcome] = field(default_factory=list)
    wanted: list[Trial] = field(default_factory=list)  # before planning can go on
    provisional: tuple[Provisional, Place] | None = None
    tried: Place | None = None
    batches: list[tuple[int, Finished]] = field(default_factory=list)  # after their point's index
    enough: bool | None = None
    seconds: float = 0.0
    has_saved: bool = False  # has this rank saved any work in this run?
    stopped_by: str | None = None
    error: Exception | None = None
    last: bool = False  # the answer to Halt

    def add_batch(self, index: int, new: Finished) -> None:
        """Add batches of the point `index`, to an entry of its if one fits: each costs the root."""
        for place, (own, old) in reversed([*enumerate(self.batches)]):
            if own == index and (old.lengths, old.stage) == (new.lengths, new.stage):
                numbers, offsets = [*old.numbers, *new.numbers], [*old.offsets, *new.offsets]
                self.batches[place] = index, old._replace(numbers=numbers, offsets=offsets)
                return
        self.batches.append((index, new))
