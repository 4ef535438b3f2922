"""The routines of `block_reference`, in C. This side only lays out their arrays."""

from functools import cache

import numpy as np
import scipy.linalg.blas
import scipy.linalg.cython_lapack

from .. import Array
from ..blocks.tensor import NEUTRAL, BlockTensor, Bond, MpoTensor
from ..lanczos import lanczos_tolerance
from . import block_reference
from .compiled import module_for
from .threads import crew_for

_ON_SITE, _EXTEND, _EXPONENTIAL = range(3)
_FIRST_COLUMNS, _TRANSPOSED, _LAST_COLUMNS = range(3)


def on_site(
    behind: BlockTensor, entries: MpoTensor, ahead: BlockTensor, ket: BlockTensor
) -> BlockTensor:
    """Apply the effective operator of one site, as `block_reference.on_site` does."""
    result = _empty(behind.right, ket.middle, ahead.right, ket)
    _contract(_ON_SITE, (behind, ket, ahead, result), entries)
    return result


def extend(
    behind: BlockTensor, entries: MpoTensor, ket: BlockTensor, bra: BlockTensor
) -> BlockTensor:
    """Return the environment after this site, as `block_reference.extend` does."""
    result = _empty(ket.right, entries.next_channels, bra.right, ket)
    _contract(_EXTEND, (behind, ket, bra, result), entries)
    return result


def exponential(
    behind: BlockTensor,
    entries: MpoTensor,
    ahead: BlockTensor,
    ket: BlockTensor,
    tau: complex,
) -> tuple[BlockTensor, float]:
    """Return exp(τK)|ket> and its growth, as `block_reference.exponential` does."""
    result = ket.with_data(np.empty_like(ket.data))
    return result, _contract(_EXPONENTIAL, (behind, ket, ahead, result), entries, tau)


def copied(source: BlockTensor, left: Bond, right: Bond, transposed: bool) -> BlockTensor:
    """Return the blocks on other bonds, as `block_reference.copied` does."""
    middle = -source.middle if transposed else source.middle
    target = _zeros(left, middle, right, source)
    _copy(source, target, _TRANSPOSED if transposed else _FIRST_COLUMNS)
    return target


def side_by_side(first: BlockTensor, second: BlockTensor, right: Bond) -> BlockTensor:
    """Return the columns of both tensors, as `block_reference.side_by_side` does."""
    target = copied(first, first.left, right, False)
    _copy(second, target, _LAST_COLUMNS)
    return target


def scaled(tensor: BlockTensor, factors: Array) -> BlockTensor:
    """Multiply each state of the right bond by its factor, as `block_reference.scaled` does."""
    module, parts = module_for(tensor.data.dtype)
    result = tensor.with_data(tensor.data.copy())
    module.scale_blocks(parts, *_arrays(result), factors.astype(tensor.data.real.dtype))
    return result


def times(tensor: BlockTensor, matrix: BlockTensor) -> BlockTensor:
    """Multiply a matrix into the right bond, as `block_reference.times` does."""
    module, parts = module_for(tensor.data.dtype)
    result = _zeros(tensor.left, tensor.middle, matrix.right, tensor)
    module.multiply_blocks(parts, _crew(tensor), *_arrays(tensor), *_arrays(matrix), result.data)
    return result


def factorized(tensor: BlockTensor, by_svd: bool) -> tuple[BlockTensor, BlockTensor, Array]:
    """Return an isometry, a matrix and its rows' norms, as `block_reference.factorized` does."""
    data, right = tensor.data, tensor.right
    module, parts = module_for(data.dtype)
    routine = _svd_routine(data.dtype) if by_svd else None
    # The C finds the ranks. Neither factor has more entries than the tensor.
    ranks, columns, rows = np.empty_like(right.sizes), np.empty_like(data), np.empty_like(data)
    norms = np.zeros((len(ranks), right.sizes.max(initial=0)), data.real.dtype)
    has_failed = (by_svd and not routine) or module.factorize_blocks(
        parts, _crew(tensor), routine, *_arrays(tensor), ranks, columns, rows, norms
    )
    if has_failed:
        return block_reference.factorized(tensor, by_svd)
    bond = Bond(right.charges, ranks)
    legs = tensor.left, tensor.middle, bond
    isometry = BlockTensor(*legs, columns[: _size_of(*legs)])
    return isometry, BlockTensor(bond, NEUTRAL, right, rows[: ranks @ right.sizes]), norms


@cache
def _svd_routine(dtype: np.dtype) -> object | None:
    """The capsule with the address of SciPy's LAPACK routine; None if its integers are 64-bit."""
    prefix = scipy.linalg.blas.find_best_blas_type(dtype=dtype)[0]
    capsule: object = scipy.linalg.cython_lapack.__pyx_capi__[f"{prefix}gesdd"]
    return capsule if "(char *, int *" in repr(capsule) else None


def _copy(source: BlockTensor, target: BlockTensor, placement: int) -> None:
    module, parts = module_for(source.data.dtype)
    module.copy_blocks(parts, placement, *_arrays(source), *_arrays(target))


def _contract(
    kind: int,
    tensors: tuple[BlockTensor, ...],
    entries: MpoTensor,
    tau: complex = 0,
) -> float:
    """`tensors` are the environment behind, the ket, what closes them, and the result."""
    behind, ket, closing, _ = tensors
    module, parts = module_for(ket.data.dtype)
    bonds = (ket.left, behind.right, ket.right, closing.right)
    growth: float = module.contract_blocks(
        kind,
        parts,
        _crew(behind),
        *[array for bond in bonds for array in (bond.charges, bond.sizes)],
        ket.middle,
        entries.channels,
        entries.next_channels,
        entries.indices,
        entries.values,
        *[one.data for one in tensors],
        tau,
        lanczos_tolerance(ket.data.dtype),
    )
    return growth


def _arrays(tensor: BlockTensor) -> tuple[Array, ...]:
    left, right = tensor.left, tensor.right
    return left.charges, left.sizes, tensor.middle, right.charges, right.sizes, tensor.data


def _crew(tensor: BlockTensor) -> object | None:
    return crew_for(tensor.data.size)


def _empty(left: Bond, middle: Array, right: Bond, like: BlockTensor) -> BlockTensor:
    return BlockTensor(
        left, middle, right, np.empty(_size_of(left, middle, right), like.data.dtype)
    )


def _zeros(left: Bond, middle: Array, right: Bond, like: BlockTensor) -> BlockTensor:
    return BlockTensor(
        left, middle, right, np.zeros(_size_of(left, middle, right), like.data.dtype)
    )


def _size_of(left: Bond, middle: Array, right: Bond) -> int:
    """As `tensor.size_of`, which in NumPy takes as long as a small product."""
    module, _ = module_for(np.dtype(float))
    return int(module.size_of_blocks(left.charges, left.sizes, middle, right.charges, right.sizes))
