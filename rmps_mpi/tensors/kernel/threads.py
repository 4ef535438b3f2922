"""How many cores this rank may use: as many as its BLAS has threads."""

from functools import cache
from typing import Any

import threadpoolctl


def thread_count() -> int:
    """Return the present limit, which `parallel.machine` sets from the cores that the rank has."""
    return max((int(library.num_threads) for library in _blas_libraries()), default=1)


@cache
def _blas_libraries() -> list[Any]:
    return list(threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers)
