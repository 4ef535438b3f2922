"""How many cores this rank may use, and how block-sparse sweeps share their work among them."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any

import threadpoolctl

_THREADED_SIZE = 40_000  # numbers in a tensor; work on a smaller one ends before a thread starts
_lent: list[int] = []  # the threads that BLAS had before each `own_threads` that is under way


def thread_count() -> int:
    """Return BLAS's limit, which `parallel.machine` sets from the cores that the rank has."""
    counts = _lent or [int(library.num_threads) for library in _blas().lib_controllers]
    return max(counts, default=1)


@contextmanager
def own_threads() -> Iterator[None]:
    """Hold BLAS to one thread, since its idle ones spin on the cores that ours need."""
    _lent.append(thread_count())
    try:
        with _blas().limit(limits=1) if _lent[-1] > 1 else nullcontext():
            yield
    finally:
        _lent.pop()


def threads_for(size: int) -> int:
    """Return how many threads should share the work on a tensor or an environment of this size."""
    return thread_count() if size > _THREADED_SIZE else 1


@cache
def _blas() -> Any:
    return threadpoolctl.ThreadpoolController().select(user_api="blas")
