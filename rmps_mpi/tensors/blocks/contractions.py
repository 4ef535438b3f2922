"""Matrix elements of block-sparse MPS.

A `bra` or `ket` is a list of tensors in the chain's true order, and the bra is conjugated here. A
one-site operator is a list with a matrix for each site, which acts on its middle index.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import Array
from ..kernel import block_kernel, on_all_cores
from . import algebra
from .mpo import BlockMpo, mirrored
from .mps import BlockMPS, end_matrix
from .tensor import NEUTRAL, BlockTensor, MpoTensor

Tensors = Sequence[BlockTensor]


@on_all_cores()
def expectation(state: BlockMPS, operator: BlockMpo) -> complex:
    """<state| MPO |state>."""
    tensors = _promoted(state.tensors, [entries.values for entries in operator.tensors])
    environment = end_matrix(tensors[0].left, tensors[0].data.dtype)
    for tensor, entries in zip(tensors, operator.along(state.mirrored)):
        environment = block_kernel().extend(environment, entries, tensor, tensor)
    return complex(environment.data.sum())


def overlap(bra: Tensors, ket: Tensors) -> complex:
    """<bra|ket>, which is zero unless they have the same total charge."""
    environment = end_matrix(ket[0].left, ket[0].data.dtype)
    for upper, lower in zip(bra, ket):
        environment = block_kernel().extend(environment, _unit(lower, NEUTRAL), lower, upper)
    return complex(environment.data.sum())


def infidelity(first: BlockMPS, second: BlockMPS) -> float:
    """1 - |<first|second>|², as if they were exactly normalized."""
    bra, ket = list(first.in_order()), list(second.in_order())
    return 1 - abs(overlap(bra, ket) ** 2 / overlap(bra, bra) / overlap(ket, ket))


@on_all_cores()
def profile(bra: Tensors, ket: Tensors, operator: Sequence[Array]) -> Array:
    """<bra| O_i |ket> on every site i. Only the part of O that links their charges counts."""
    bra, ket = _promoted(bra, operator), _promoted(ket, operator)
    added, dtype = bra[-1].right.charges - ket[-1].right.charges, ket[0].data.dtype
    aheads = [BlockTensor.ones(ket[-1].right, added, bra[-1].right, dtype)]
    for upper, lower in zip(bra[:0:-1], ket[:0:-1]):
        turned = algebra.mirrored(lower), algebra.mirrored(upper)
        aheads.append(block_kernel().extend(aheads[-1], mirrored(_unit(lower, added)), *turned))
    behind, found = end_matrix(ket[0].left, dtype), []
    for upper, lower, matrix in zip(bra, ket, operator):
        entries = _entries(lower.middle, NEUTRAL, added, [(0, 0, 1, matrix)])
        acted = block_kernel().on_site(behind, entries, aheads.pop(), lower)
        found.append(np.vdot(upper.data, acted.data))
        behind = block_kernel().extend(behind, _unit(lower, NEUTRAL), lower, upper)
    return np.array(found, complex)


@on_all_cores()
def linked_pairs(
    state: Tensors,
    first: Sequence[Array],
    string: Sequence[Array],
    second: Sequence[Array],
    added: int,
) -> Array:
    """<A_i S_{i+1} ... S_{j-1} B_j> of a right-canonical state, as (i, j), and zero unless i < j.

    A is the part of `first` that adds this charge, and B the part of `second` that takes it away.
    """
    state, sites = _promoted(state, [*first, *second]), len(state)
    pairs, environment = (
        np.zeros((sites, sites), complex),
        end_matrix(state[0].left, state[0].data.dtype),
    )
    # Channel 0 has met no operator, and channel 1 + i has met A on site i. Each site adds as many
    # that have just met B. Those are read off, since the rest of the chain is the identity.
    for site, tensor in enumerate(state):
        channels = np.array([0, *[added] * (site + 1), *[0] * site], np.int64)
        terms = [
            (0, 0, 1, np.eye(len(tensor.middle))),
            (1, 1, site, string[site]),
            (0, 1 + site, 1, first[site]),
            (1, 2 + site, site, second[site]),
        ]
        entries = _entries(tensor.middle, environment.middle, channels, terms)
        environment = block_kernel().extend(environment, entries, tensor, tensor)
        pairs[:site, site] = algebra.traces(environment)[2 + site :]
    return pairs


def _entries(
    levels: Array, channels: Array, next_channels: Array, terms: list[tuple[int, int, int, Array]]
) -> MpoTensor:
    """An MPO tensor from terms (first channel, first next channel, so many in a row, matrix).

    Of each matrix it takes the part that adds the charge between those channels.
    """
    indices, values = [], []
    for left, right, count, matrix in terms:
        if count:
            is_allowed = np.subtract.outer(levels, levels) == next_channels[right] - channels[left]
            out, level = np.nonzero(matrix * is_allowed)
            first = np.stack([out, 0 * out + right, 0 * out + left, level], axis=1)
            indices.append((first + np.arange(count)[:, None, None] * [0, 1, 1, 0]).reshape(-1, 4))
            values.append(np.tile(matrix[out, level], count))
    return MpoTensor.of(channels, next_channels, np.concatenate(indices), np.concatenate(values))


def _unit(tensor: BlockTensor, channel: Array) -> MpoTensor:
    """The identity on a tensor's site, with one channel of this charge."""
    count = len(tensor.middle)
    indices = np.arange(count, dtype=np.int64)[:, None] * [1, 0, 0, 1]
    return MpoTensor(channel, channel, indices, np.ones(count, complex))


def _promoted(tensors: Tensors, operators: Sequence[Array]) -> Tensors:
    """The tensors with complex entries, if any of the operators needs that."""
    if np.iscomplexobj(tensors[0].data) or not any(one.imag.any() for one in operators):
        return tensors
    return [
        one.with_data(one.data.astype(np.result_type(one.data, np.complex64))) for one in tensors
    ]
