"""The routines of the NumPy reference, in C. This side only lays out their arrays."""

from functools import cache
from importlib import import_module
from types import ModuleType

import numpy as np

from .. import Array
from ..lanczos import lanczos_tolerance

_INSTRUCTIONS = ("avx512", "avx2", "baseline")  # a processor that has one has those after it
_NOTHING = b""
_WIDEST_VECTOR = 64  # bytes, with AVX-512


@cache
def instructions() -> str | None:
    """Return the best instruction set that was built and that this processor has, if any."""
    baseline = _build("baseline", 8)
    if baseline is None:
        return None
    usable = _INSTRUCTIONS[_INSTRUCTIONS.index(baseline.best_instructions()) :]
    return next((name for name in usable if _build(name, 4) and _build(name, 8)), None)


def qr(matrices: Array) -> tuple[Array, Array]:
    """Return Q and R of each matrix in a stack, with diag(R) >= 0, as `reference.qr` does."""
    (batch, rows, columns), dtype = matrices.shape, matrices.dtype
    rank = min(rows, columns)
    q, r = np.empty((batch, rows, rank), dtype), np.empty((batch, rank, columns), dtype)
    module, parts = module_for(dtype)
    module.qr(batch, parts, rows, columns, np.ascontiguousarray(matrices), q, r)
    return q, r


def extend(behind: Array, tensor: Array, matrix: Array | None, bra: Array) -> Array:
    """Return the environment after this site, as `reference.extend` does."""
    module, start, environment = _start(behind, tensor, matrix, bra.shape[4])
    module.extend(*start, np.ascontiguousarray(bra, tensor.dtype))
    return environment


def fit(
    behind: Array, tensor: Array, matrix: Array, block: Array, joint: Array | None
) -> tuple[Array, Array]:
    """Return one site's fitted tensor and the environment after it, as `reference.fit` does."""
    bond = block.shape[1 if joint is None else 3]
    module, start, environment = _start(behind, tensor, matrix, bond)
    batch, ancilla, _, physical, _ = tensor.shape
    isometry = np.empty((batch, ancilla, behind.shape[1], physical, bond), tensor.dtype)
    joined = _NOTHING if joint is None else np.ascontiguousarray(joint)
    module.fit(*start, isometry, np.ascontiguousarray(block), joined, block.shape[2])
    return isometry, environment


def evolve(
    behind: Array,
    carry: Array,
    tensor: Array,
    matrix: Array,
    block: Array,
    taus: tuple[complex, complex],
) -> tuple[Array, Array, Array, Array]:
    """Do one site of TDVP, with the arguments and results of `reference.evolve`."""
    batch, bond, dtype = len(tensor), tensor.shape[4], tensor.dtype
    module, start, environment = _start(behind, tensor, matrix, bond)
    isometry, growth = np.empty(tensor.shape, dtype), np.empty(batch)
    next_carry = np.empty((batch, bond, bond), dtype)
    given = np.ascontiguousarray(block), np.ascontiguousarray(carry)
    module.evolve(*start, isometry, *given, next_carry, growth, *taus, lanczos_tolerance(dtype))
    return isometry, next_carry, environment, growth


def _start(
    behind: Array, tensor: Array, matrix: Array | None, bond: int
) -> tuple[ModuleType, tuple[object, ...], Array]:
    """The build to call, the arguments that all calls start with, and the last of those."""
    (batch, ancilla, _, physical, right), dtype = tensor.shape, tensor.dtype
    module, parts = module_for(dtype, is_narrow=bond * dtype.itemsize < _WIDEST_VECTOR)
    after = bond, behind.shape[2] if matrix is None else len(matrix) // physical, right
    environment = np.empty((batch, *after), dtype)
    shape = batch, parts, ancilla, physical, *behind.shape[1:], *after
    given = np.ascontiguousarray(behind, dtype), np.ascontiguousarray(tensor)
    return module, (shape, *given, _NOTHING if matrix is None else matrix, environment), environment


@cache
def module_for(dtype: np.dtype, is_narrow: bool = False) -> tuple[ModuleType, int]:
    """Return the build for this precision, and the reals in a number.

    Narrow matrices, whose rows don't fill a vector of AVX-512, are twice as fast with AVX2.
    """
    parts, name = 2 if dtype.kind == "c" else 1, instructions()
    narrow = _build("avx2", dtype.itemsize // parts) if is_narrow and name == "avx512" else None
    return narrow or import_module(f"._{name}_{dtype.itemsize // parts}", __package__), parts


def _build(name: str, real_bytes: int) -> ModuleType | None:
    try:
        return import_module(f"._{name}_{real_bytes}", __package__)
    except ImportError:
        return None
