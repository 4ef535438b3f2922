"""Resumable loops: how long computations become checkpoints without knowing about files."""

from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")


class Progress:
    """Remembers how far each loop of one deterministic computation has come.

    To resume, run the computation again with the old `saved`: every loop skips to where it was.
    `tick` is called after each step, when `saved` is consistent. It may store `saved`, and it
    may raise to stop the computation.
    """

    def __init__(
        self, saved: dict[str, Any] | None = None, tick: Callable[[], None] = lambda: None
    ) -> None:
        self.saved = {} if saved is None else saved
        self.tick = tick
        self._scope = self.saved

    def repeat(
        self,
        name: str,
        count: int,
        start: T,
        advance: Callable[[int, T], T],
        until: Callable[[T], bool] = lambda _: False,
    ) -> T:
        """value = advance(index, value), `count` times or until the condition holds.

        The name must be unique within the step of the enclosing loop.
        """
        outer = self._scope
        loop = outer.setdefault(name, {"done": 0, "value": start, "inner": {}})
        while loop["done"] < count and not until(loop["value"]):
            self._scope = loop["inner"]
            try:
                value = advance(loop["done"], loop["value"])
            finally:
                self._scope = outer
            loop.update(done=loop["done"] + 1, value=value, inner={})
            self.tick()
        result: T = loop["value"]
        return result

    def once(self, name: str, compute: Callable[[], T]) -> T:
        """Keep the result of a stage, and forget the loops inside it."""
        nothing: list[T] = []
        return self.repeat(name, 1, nothing, lambda *_: [compute()])[0]
