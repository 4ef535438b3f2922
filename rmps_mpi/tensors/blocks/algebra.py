"""What is done to one block-sparse tensor: rearranging it, multiplying it, and splitting it."""

from __future__ import annotations

import numpy as np

from .. import Array
from ..kernel import block_kernel, qr
from ..linalg import dagger, svd
from .tensor import NEUTRAL, BlockTensor, Bond


def mirrored(tensor: BlockTensor) -> BlockTensor:
    """The same tensor for the chain read from its other end. The bonds keep their charges."""
    data = np.empty_like(tensor.data)
    turned = BlockTensor(tensor.right, -tensor.middle, tensor.left, data)
    block_kernel().copy_blocks(tensor, turned, True)
    return turned


def resized(tensor: BlockTensor, left: Bond, right: Bond) -> BlockTensor:
    """The tensor on other bonds. States that they add have zeros, and come last in each sector."""
    other = BlockTensor.zeros(left, tensor.middle, right, tensor.data.dtype)
    block_kernel().copy_blocks(tensor, other, False)
    return other


def carried_into(carry: BlockTensor, tensor: BlockTensor) -> BlockTensor:
    """The next centre of a sweep that runs against the order of storage.

    The tensor is `mirrored`, and the matrix `carry` is multiplied into its new left bond.
    """
    matrices = tensor.matrices()
    products = {charge: matrices[charge] @ own.T for charge, own in carry.matrices().items()}
    return mirrored(BlockTensor.of(tensor.left, tensor.middle, products))


def orthogonalized(tensor: BlockTensor) -> tuple[BlockTensor, BlockTensor]:
    """Split a tensor into an isometry and a matrix, by the QR of each sector."""
    parts = {q: qr(one[None]) for q, one in tensor.matrices().items() if one.size}
    isometry = BlockTensor.of(tensor.left, tensor.middle, {q: p[0][0] for q, p in parts.items()})
    return isometry, BlockTensor.of(isometry.right, NEUTRAL, {q: p[1][0] for q, p in parts.items()})


def truncated(
    centre: BlockTensor, chi: int, cutoff: float
) -> tuple[BlockTensor, BlockTensor, Array]:
    """Keep the chi largest Schmidt values of all sectors, of those above the cutoff.

    The centre must be normalized. Returns an isometry, the matrix on its new bond, which is
    normalized again, and the Schmidt values in the order of that bond.
    """
    matrices = centre.matrices()
    factors = {charge: svd(matrix)[:2] for charge, matrix in matrices.items() if matrix.size}
    counts = largest([values for _, values in factors.values()], chi, cutoff)
    kept = {q: (u[:, :n], s[:n]) for (q, (u, s)), n in zip(factors.items(), counts) if n}
    values = np.concatenate([own for _, own in kept.values()])
    norm = np.linalg.norm(values)
    isometry = BlockTensor.of(centre.left, centre.middle, {q: u for q, (u, _) in kept.items()})
    rests = {charge: dagger(u) @ matrices[charge] for charge, (u, _) in kept.items()}
    carry = BlockTensor.of(isometry.right, NEUTRAL, rests)
    return isometry, carry.with_data(carry.data / norm), values / norm


def largest(values: list[Array], count: int, cutoff: float) -> list[int]:
    """How many of each array are among the `count` largest of all, and above the cutoff."""
    together = np.concatenate(values)
    owners = np.repeat(np.arange(len(values)), [len(own) for own in values])
    chosen = np.argsort(-together, kind="stable")[:count]
    counts = np.bincount(owners[chosen[together[chosen] > cutoff]], minlength=len(values))
    return list(counts.tolist())


def traces(environment: BlockTensor) -> Array:
    """The trace of each channel of an environment whose bra and ket have the same bond."""
    found = np.zeros(len(environment.middle), complex)
    neutral = np.flatnonzero(environment.middle == 0)
    starts = (np.cumsum(environment.heights, axis=1) - environment.heights)[:, neutral]
    for matrix, rows in zip(environment.matrices().values(), starts):
        diagonal = np.arange(matrix.shape[1])
        found[neutral] += matrix[rows[:, None] + diagonal, diagonal].sum(axis=1)
    return found
