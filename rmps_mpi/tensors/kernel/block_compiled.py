"""The routines of `block_reference`, in C. This side only lays out their arrays."""

import numpy as np

from .. import Array
from ..blocks.tensor import BlockTensor, Bond, MpoTensor, size_of
from ..lanczos import lanczos_tolerance
from .compiled import module_for
from .threads import threads_for

_ON_SITE, _EXTEND, _EXPONENTIAL = range(3)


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


def copy_blocks(source: BlockTensor, target: BlockTensor, transposed: bool) -> None:
    """Copy the blocks of one tensor into another, as `block_reference.copy_blocks` does."""
    module, parts = module_for(source.data.dtype)
    module.copy_blocks(parts, transposed, *_arrays(source), *_arrays(target))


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
        threads_for(behind.data.size),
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


def _empty(left: Bond, middle: Array, right: Bond, like: BlockTensor) -> BlockTensor:
    return BlockTensor(left, middle, right, np.empty(size_of(left, middle, right), like.data.dtype))
