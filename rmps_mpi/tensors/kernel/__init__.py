"""The inner loops, twice: in C where that was built, and in NumPy. RMPS_KERNEL can choose."""

import os
from functools import cache
from typing import Protocol

from ...errors import InputError
from .. import Array
from . import compiled, twin

BLAS_BOND = 192  # from here on BLAS is the faster, and it can use several cores


class Kernel(Protocol):
    """`twin` says what each routine does."""

    def qr(self, matrices: Array) -> tuple[Array, Array]: ...

    def extend(self, behind: Array, tensor: Array, matrix: Array | None, bra: Array) -> Array: ...

    def fit(
        self, behind: Array, tensor: Array, matrix: Array, block: Array, joint: Array | None
    ) -> tuple[Array, Array]: ...

    def evolve(
        self,
        behind: Array,
        carry: Array,
        tensor: Array,
        matrix: Array,
        block: Array,
        taus: tuple[complex, complex],
    ) -> tuple[Array, Array, Array, Array]: ...


@cache
def kernel_name() -> str:
    """The one in use, with its instruction set. Raises InputError."""
    wish = os.environ.get("RMPS_KERNEL", "").strip().lower()
    if wish not in ("", "numpy", "compiled"):
        raise InputError(f"RMPS_KERNEL must be numpy or compiled, not {wish[:40]!r}")
    if wish != "numpy" and compiled.instructions():
        return f"compiled ({compiled.instructions()})"
    if wish == "compiled":
        raise InputError(
            "RMPS_KERNEL is compiled, but rmps-mpi was installed without it; install it again"
            " where there are a C compiler and Python's headers, or unset RMPS_KERNEL"
        )
    return "numpy"


def kernel_for(bond: int) -> Kernel:
    if bond >= BLAS_BOND or kernel_name() == "numpy":
        return twin
    return compiled


def qr(matrices: Array) -> tuple[Array, Array]:
    return kernel_for(matrices.shape[2]).qr(matrices)


def extend(behind: Array, tensor: Array, matrix: Array | None, bra: Array) -> Array:
    return kernel_for(tensor.shape[4]).extend(behind, tensor, matrix, bra)
