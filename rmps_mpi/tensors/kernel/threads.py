"""How many cores this rank may use, and the crew of threads that block-sparse work runs on."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

import numpy as np
import threadpoolctl

from .compiled import module_for

_SHARED_SIZE = 4_000  # numbers in a tensor; handing out work on a smaller one takes longer than it
_CREW: ContextVar[object | None] = ContextVar("crew", default=None)


def thread_count() -> int:
    """Return BLAS's limit, which `parallel.machine` sets from the cores that the rank has."""
    return max((int(library.num_threads) for library in _blas().lib_controllers), default=1)


@contextmanager
def with_crew() -> Iterator[None]:
    """Within this block the C has BLAS's cores. BLAS keeps one, since its idle threads spin."""
    count = thread_count()
    if count == 1:
        yield
        return
    module, _ = module_for(np.dtype(float))  # a crew serves the builds for both precisions
    crew = module.hire_crew(count)
    before = _CREW.set(crew)
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _CREW.reset(before)
        module.dismiss_crew(crew)


def crew_for(size: int) -> object | None:
    """Return the crew for work on a tensor of this size, or None if one thread should do it."""
    return _CREW.get() if size > _SHARED_SIZE else None


@cache
def _blas() -> Any:
    return threadpoolctl.ThreadpoolController().select(user_api="blas")
