"""Resumable loops: how long computations become checkpoints without knowing about files."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")

Tick = Callable[[], None]  # is called between the steps of long work, and may raise to end it

_LOOP_SHARE = 0.4  # of what is left, since nobody knows how many loops will follow


def carry_on() -> None:
    """Do nothing: the tick of work that is neither watched nor stopped."""


INTERRUPT: ContextVar[Tick] = ContextVar("interrupt", default=carry_on)


def may_stop() -> None:
    """Mark a place inside a long step, such as between two sites, where the step may be dropped.

    Whoever runs the computation sets INTERRUPT to a function that raises once the result is no
    longer wanted. Nothing is saved here: a resumed run does the whole step again.
    """
    INTERRUPT.get()()


class OutOfTime(Exception):
    """Ends a computation that has outlasted its `time_limit`."""


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Within this block, `may_stop` raises OutOfTime after so many seconds."""
    deadline = time.monotonic() + seconds

    def check() -> None:
        if time.monotonic() > deadline:
            raise OutOfTime

    before = INTERRUPT.set(check)
    try:
        yield
    finally:
        INTERRUPT.reset(before)


class Progress:
    """The checkpoint of one deterministic computation: how far each of its loops has come.

    To resume, run the computation again with the old `saved`: every loop skips to where it was.
    `saved` maps a loop's name to its number of steps `done`, its latest `value`, and the `inner`
    loops of the step under way.

    `tick` is called after each step. It may store `saved`, and it may raise to stop the
    computation. `share` grows from 0 towards 1, for a progress bar.

    A step must not change in place the value that it is given: `snapshot` may be saving it.
    """

    def __init__(self, saved: dict[str, Any] | None = None, tick: Tick = carry_on) -> None:
        self.saved = {} if saved is None else saved
        self.tick = tick
        self.share = 0.0
        self.steps = 0  # that have been added to `saved`
        self._scope = self.saved
        self._ceiling = 1.0

    def repeat(
        self,
        name: str,
        count: int,
        start: T,
        advance: Callable[[int, T], T],
        until: Callable[[T], bool] = lambda _: False,
        span: float = _LOOP_SHARE,
        first: int = 0,
    ) -> T:
        """Do value = advance(index, value) `count` times from `start`, and return the last value.

        The loop ends early once until(value) holds. Its name must be unique within the step of the
        enclosing loop. `span` is its part of the `share` that is left for that step.

        `start` may be the value after the `first` few steps. A checkpoint that has come less far
        than that, or further than `count`, is of no use and is dropped.
        """
        outer, ceiling = self._scope, self._ceiling
        marks = self._marks(count, span)
        if name not in outer or not first <= outer[name]["done"] <= count:
            outer[name] = {"done": first, "value": start, "inner": {}}
        loop = outer[name]
        while loop["done"] < count and not until(loop["value"]):
            self._scope, self._ceiling = loop["inner"], marks(loop["done"] + 1)
            try:
                value = advance(loop["done"], loop["value"])
            finally:
                self._scope, self._ceiling = outer, ceiling
            # One assignment, so that another thread sees the old loop or the new one, whole.
            loop = {"done": loop["done"] + 1, "value": value, "inner": {}}
            outer[name] = loop
            self.steps += 1
            self.share = marks(loop["done"])
            self.tick()
        self.share = marks(loop["done"])
        result: T = loop["value"]
        return result

    def once(self, name: str, compute: Callable[[], T], span: float = _LOOP_SHARE) -> T:
        """Return compute(), or its saved result. Its inner loops are then forgotten."""
        nothing: list[T] = []
        return self.repeat(name, 1, nothing, lambda *_: [compute()], span=span)[0]

    def over(self, items: Sequence[T]) -> Iterator[T]:
        """Yield the items, with a tick after each. Nothing is saved: a resumed loop starts anew."""
        marks = self._marks(len(items), _LOOP_SHARE)
        for done, item in enumerate(items, start=1):
            yield item
            self.share = marks(done)
            self.tick()

    def snapshot(self) -> dict[str, Any]:
        """Return `saved` as of the last finished step, sharing its values but not its loops.

        Another thread may call this in the middle of a step.
        """
        return _begun_loops(self.saved)

    def _marks(self, count: int, share: float) -> Callable[[int], float]:
        """The share after so many steps of a loop that starts now."""
        start, span = self.share, share * (self._ceiling - self.share)
        return lambda done: start + span * done / max(count, 1)


def _begun_loops(scope: dict[str, Any]) -> dict[str, Any]:
    """Copy the nested loops, without those in which no step has been finished."""
    loops = {}
    for name, loop in scope.copy().items():
        inner = _begun_loops(loop["inner"])
        if loop["done"] or inner:
            loops[name] = loop | {"inner": inner}
    return loops
