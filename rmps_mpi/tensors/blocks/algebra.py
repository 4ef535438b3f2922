"""What is done to one block-sparse tensor: rearranging it, multiplying it, and splitting it."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .. import Array
from ..kernel import block_kernel
from .tensor import BlockTensor, Bond


def mirrored(tensor: BlockTensor) -> BlockTensor:
    """The same tensor for the chain read from its other end. The bonds keep their charges."""
    return block_kernel().copied(tensor, tensor.right, tensor.left, True)


def resized(tensor: BlockTensor, left: Bond, right: Bond) -> BlockTensor:
    """The tensor on other bonds. Each sector loses its last states, or gains some with zeros."""
    return block_kernel().copied(tensor, left, right, False)


def carried_into(carry: BlockTensor, tensor: BlockTensor) -> BlockTensor:
    """The next centre of a sweep that runs against the order of storage.

    The tensor is `mirrored`, and the matrix `carry` is multiplied into its new left bond.
    """
    return mirrored(block_kernel().times(tensor, mirrored(carry)))


def orthogonalized(tensor: BlockTensor) -> tuple[BlockTensor, BlockTensor]:
    """Split a tensor into an isometry and a matrix, by the QR of each sector."""
    isometry, rest, _ = block_kernel().factorized(tensor, False)
    bond = rest.left.with_sizes(rest.left.sizes)
    return replace(isometry, right=bond), replace(rest, left=bond)


def truncated(
    centre: BlockTensor, chi: int, cutoff: float
) -> tuple[BlockTensor, BlockTensor, Array]:
    """Keep the chi largest Schmidt values of all sectors, of those above the cutoff.

    The centre must be normalized. Returns an isometry, the matrix on its new bond, which is
    normalized again, and the Schmidt values in the order of that bond.
    """
    isometry, rest, values = block_kernel().factorized(centre, True)
    is_kept = largest(values, chi, cutoff)
    bond, values = centre.right.with_sizes(is_kept.sum(axis=1)), values[is_kept]
    carry, norm = resized(rest, bond, centre.right), math.sqrt(values @ values)
    return resized(isometry, centre.left, bond), carry.with_data(carry.data / norm), values / norm


def largest(values: Array, count: int, cutoff: float) -> Array:
    """Which entries are among the `count` largest, and above the cutoff? Ties go to the first."""
    is_chosen = values > cutoff
    (places,) = is_chosen.ravel().nonzero()
    if len(places) > count:
        is_chosen.flat[places[np.argsort(-values.flat[places], kind="stable")[count:]]] = False
    return is_chosen


def channel_products(first: BlockTensor, second: BlockTensor) -> Array:
    """Contract two environments of one cut over both bonds: axes (its channel, the other's)."""
    found = np.zeros((len(first.middle), len(second.middle)), first.data.dtype)
    theirs = _by_channel(second)
    for charge, (rows, entries) in _by_channel(first).items():
        if charge in theirs:
            found[rows[:, None], theirs[charge][0]] = entries @ theirs[charge][1].T
    return found


def _by_channel(environment: BlockTensor) -> dict[int, tuple[Array, Array]]:
    """For each charge: the channels that have it, and their entries as (channel, entry)."""
    middle, found = environment.middle, {}
    matrices = environment.matrices().values()
    sectors = [*zip(matrices, (middle.repeat(heights) for heights in environment.heights))]
    for charge in set(middle.tolist()):
        (channels,) = (middle == charge).nonzero()
        parts = [matrix[rows == charge].reshape(len(channels), -1) for matrix, rows in sectors]
        found[charge] = channels, np.concatenate(parts, axis=1)
    return found
