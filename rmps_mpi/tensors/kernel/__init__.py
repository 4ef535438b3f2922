"""The inner loops, twice: in C where that was built, and in the NumPy reference.

The environment variable RMPS_KERNEL can choose between them.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Protocol

from ...errors import InputError
from ...progress import may_stop
from .. import Array
from ..blocks.tensor import BlockTensor, Bond, MpoTensor
from . import block_compiled, block_reference, compiled, reference
from .threads import thread_count, with_crew

_BLAS_BOND = 160  # from here on BLAS is as fast or faster
_THREADED_BOND = 64  # or from here, if it has several cores


class Kernel(Protocol):
    """What a sweep does on one site. The module `reference` has the formulas and the axes."""

    def qr(self, matrices: Array) -> tuple[Array, Array]:
        """Return Q and R of each matrix in a stack, with diag(R) >= 0."""

    def extend(self, behind: Array, tensor: Array, matrix: Array | None, bra: Array) -> Array:
        """Return the environment after this site."""

    def fit(
        self, behind: Array, tensor: Array, matrix: Array, block: Array, joint: Array | None
    ) -> tuple[Array, Array]:
        """Return this site's tensor of a fit to MPO|state>, and the environment after it."""

    def evolve(
        self,
        behind: Array,
        carry: Array,
        tensor: Array,
        matrix: Array,
        block: Array,
        taus: tuple[complex, complex],
    ) -> tuple[Array, Array, Array, Array]:
        """Do one site of TDVP: return its tensor, the next carry and environment, and growth."""


class BlockKernel(Protocol):
    """The same for block-sparse tensors. The module `block_reference` has the formulas."""

    def on_site(
        self, behind: BlockTensor, entries: MpoTensor, ahead: BlockTensor, ket: BlockTensor
    ) -> BlockTensor:
        """Apply the effective operator of one site to a ket."""

    def extend(
        self, behind: BlockTensor, entries: MpoTensor, ket: BlockTensor, bra: BlockTensor
    ) -> BlockTensor:
        """Return the environment after this site."""

    def exponential(
        self,
        behind: BlockTensor,
        entries: MpoTensor,
        ahead: BlockTensor,
        ket: BlockTensor,
        tau: complex,
    ) -> tuple[BlockTensor, float]:
        """Return exp(τK)|ket> for the site's effective K, normalized, and its log norm."""

    def copied(self, source: BlockTensor, left: Bond, right: Bond, transposed: bool) -> BlockTensor:
        """Return the blocks, or their transposes, on other bonds."""

    def side_by_side(self, first: BlockTensor, second: BlockTensor, right: Bond) -> BlockTensor:
        """Return the columns of two tensors with the same rows."""

    def scaled(self, tensor: BlockTensor, factors: Array) -> BlockTensor:
        """Multiply each state of the right bond by its real factor."""

    def times(self, tensor: BlockTensor, matrix: BlockTensor) -> BlockTensor:
        """Multiply a matrix into the tensor's right bond."""

    def factorized(
        self, tensor: BlockTensor, by_svd: bool
    ) -> tuple[BlockTensor, BlockTensor, Array]:
        """Split each sector into an isometry and a matrix, and give that one's row norms."""


@cache
def kernel_name() -> str:
    """Return the name of the kernel in use, with its instruction set.

    Raises InputError if RMPS_KERNEL asks for one that is not there.
    """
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
    """Return the faster kernel at this bond dimension, of those that RMPS_KERNEL allows."""
    large = bond >= _BLAS_BOND or (bond >= _THREADED_BOND and thread_count() > 1)
    return reference if large or kernel_name() == "numpy" else compiled


def block_kernel() -> BlockKernel:
    """Return the kernel for block-sparse tensors. The C is the faster one at every size."""
    may_stop()  # every loop over the sites comes through here
    return block_reference if kernel_name() == "numpy" else block_compiled


@contextmanager
def on_all_cores() -> Iterator[None]:
    """Around a loop over the sites: let the `block_kernel` use all of the rank's cores."""
    with nullcontext() if kernel_name() == "numpy" else with_crew():
        yield


def qr(matrices: Array) -> tuple[Array, Array]:
    """Return Q and R of matrices with the axes (batch, row, column), with diag(R) >= 0."""
    return kernel_for(matrices.shape[2]).qr(matrices)


def extend(behind: Array, tensor: Array, matrix: Array | None, bra: Array) -> Array:
    """Return the environment after one more site, as (batch, bra, channel, ket).

    `behind` is the environment before it, `tensor` and `bra` are the site's MPS tensors, and
    `matrix` is its MPO matrix, or None for the identity on every channel.
    """
    may_stop()  # every loop over the sites that builds environments comes through here
    return kernel_for(tensor.shape[4]).extend(behind, tensor, matrix, bra)
