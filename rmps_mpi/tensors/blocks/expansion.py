"""Bond expansion: before a step, each bond gains the directions into which the operator leads.

One-site updates can't move a state of a bond from one sector to another. So a pass along the chain
first adds states with no weight, the sweep that follows gives them some, and it then keeps the
largest Schmidt values of all sectors.

The new states are those of the subspace expansion of Hubig et al. (Phys. Rev. B 91, 155115): the
state times the half of each term that lies behind the bond. They don't depend on the basis beyond
it, and each bond builds on those of the last, so terms of any range act at once. A few random
combinations of them find the important ones (Halko, Martinsson and Tropp, SIAM Rev. 53, 217).
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from .. import Array
from ..kernel import block_kernel
from ..lanczos import lanczos_tolerance
from . import algebra
from .mpo import BlockMpo
from .mps import BlockMPS, end_matrix
from .tensor import BlockTensor, Bond, MpoTensor, size_of

# During a step a full bond holds a quarter more than chi. Twice as much gains less than it costs.
_SPARE_SHARE, _FEWEST_SPARE = 0.25, 16
_OVERSAMPLING = 2  # so many directions are tried for each that is taken


def widest_bond(chi: int) -> int:
    """The most states that a bond holds during a step that keeps chi of them."""
    return chi + max(round(_SPARE_SHARE * chi), _FEWEST_SPARE)


def expanded(
    state: BlockMPS, operator: BlockMpo, leading: list[MpoTensor], chi: int, repeats: bool = True
) -> tuple[BlockMPS, list[BlockTensor]]:
    """The same state with wider bonds, and the operator's environments before each of its sites.

    `leading` are the operator's tensors, in the order of storage, with each channel scaled to the
    amplitude that the step gives it. Where a bond still has room, and its new states will get much
    weight, it `repeats` the pass for the directions of the next order.
    """
    one_pass = partial(_one_pass, operator, leading, chi, _limits(state, chi))
    state, environments, is_growing = one_pass(state)
    while repeats and is_growing:
        environments.clear()
        state, environments, is_growing = one_pass(state)
    return state, environments


def _one_pass(
    operator: BlockMpo,
    leading: list[MpoTensor],
    chi: int,
    limits: list[Bond | None],
    state: BlockMPS,
) -> tuple[BlockMPS, list[BlockTensor], bool]:
    cutoff, is_growing = lanczos_tolerance(state.dtype), False
    environments = [end_matrix(state.tensors[0].left, state.dtype)]
    tensors, amplitudes = [], []
    sites = zip(state.tensors, state.amplitudes, operator.along(state.mirrored), leading)
    for (tensor, old, entries, scaled), limit in zip(sites, limits):
        behind = environments[-1]
        tensor = algebra.resized(tensor, behind.right, tensor.right)
        room = widest_bond(chi) - tensor.right.dimension
        wide, new, trials = tensor, old, _trials(tensor, room, limit)
        if trials.dimension:
            images = _images(behind, scaled, tensor, old, trials)
            wide, new, largest_gain = _with_directions(tensor, old, images, room, cutoff)
            is_growing |= largest_gain**2 > cutoff and wide.right.dimension < chi
        environments.append(block_kernel().extend(behind, entries, wide, wide))
        tensors.append(wide)
        amplitudes.append(new)
    last = state.tensors[-1]
    tensors.append(algebra.resized(last, environments[-1].right, last.right))
    amplitudes.append(state.amplitudes[-1])
    return replace(state, tensors=tensors, amplitudes=amplitudes), environments, is_growing


def _limits(state: BlockMPS, chi: int) -> list[Bond | None]:
    """For each inner bond, the most states that are of use; None where that is more than chi.

    A sector can't hold more than the sites beyond it have. It gets twice what it lacks of that.
    """
    limits: list[Bond | None] = [None] * (len(state.tensors) - 1)
    beyond = state.tensors[-1].right
    for site in reversed(range(len(limits))):
        beyond = beyond.fused(-state.tensors[site + 1].middle)
        held = state.tensors[site].right.sizes_of(beyond.charges)
        limits[site] = Bond(beyond.charges, 2 * beyond.sizes - held)
        if max(beyond.sizes.max(), len(beyond.sizes)) > chi:
            break
    return limits


def _trials(tensor: BlockTensor, room: int, limit: Bond | None) -> Bond:
    """How many directions to try in each sector, for a bond that has room for so many more.

    It lists every sector that the bond could have, also those with no trials.
    """
    fused = tensor.left.fused(tensor.middle)
    most = fused.sizes if limit is None else np.minimum(fused.sizes, limit.sizes_of(fused.charges))
    free = np.maximum(most - tensor.right.sizes_of(fused.charges), 0)
    shares = -(-_OVERSAMPLING * max(room, 0) * free // max(free.sum(), 1))
    return Bond(fused.charges, np.minimum(free, shares))


def _images(
    behind: BlockTensor, entries: MpoTensor, tensor: BlockTensor, amplitudes: Array, trials: Bond
) -> BlockTensor:
    """Random combinations of the state times each channel, with the trials as the right bond."""
    legs = tensor.right, entries.next_channels, trials
    size = size_of(*legs)
    mixing = BlockTensor(*legs, _normal_numbers(size.bit_length(), tensor.data.dtype)[:size])
    return block_kernel().on_site(
        behind, entries, mixing, block_kernel().scaled(tensor, amplitudes)
    )


def _with_directions(
    tensor: BlockTensor, amplitudes: Array, images: BlockTensor, room: int, cutoff: float
) -> tuple[BlockTensor, Array, float]:
    """Add the `room` most important new directions in the images to an isometry.

    Returns it, the amplitudes of its bond, and the largest of the new ones.
    """
    trials, old = images.right, tensor.right.sizes_of(images.right.charges)
    both = block_kernel().side_by_side(tensor, images, Bond(trials.charges, old + trials.sizes))
    # The QR keeps the old columns. Each later row of R has what the images hold in a new direction.
    isometry, _, norms = block_kernel().factorized(both, False)
    is_old = np.arange(norms.shape[1]) < old[:, None]
    gains = norms / np.sqrt(np.maximum(trials.sizes, 1))[:, None]
    gains = np.maximum.accumulate(gains[:, ::-1], axis=1)[:, ::-1] * ~is_old
    is_kept = is_old | algebra.largest(gains, room, cutoff)
    values = np.minimum(gains, 1)
    values[is_old] = amplitudes
    wide = algebra.resized(isometry, tensor.left, trials.with_sizes(is_kept.sum(axis=1)))
    return wide, values[is_kept], float(gains.max())


@lru_cache(maxsize=64)
def _normal_numbers(log_count: int, dtype: np.dtype) -> Array:
    """Fixed numbers: they only have to be unrelated to the model."""
    return np.random.RandomState(0).standard_normal(1 << log_count).astype(dtype)
