"""Matrix elements of block-sparse MPS.

A `bra` or `ket` is a list of tensors in the chain's true order, and the bra is conjugated here. A
one-site operator is a list with a matrix for each site, which acts on its middle index.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .. import Array
from ..contractions import Branches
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
        environment = block_kernel().extend(environment, _unit(lower), lower, upper)
    return complex(environment.data.sum())


def infidelity(first: BlockMPS, second: BlockMPS) -> float:
    """1 - |<first|second>|², as if they were exactly normalized."""
    bra, ket = list(first.in_order()), list(second.in_order())
    return 1 - abs(overlap(bra, ket) ** 2 / overlap(bra, bra) / overlap(ket, ket))


@on_all_cores()
def profile(state: Tensors, operator: Sequence[Array]) -> Array:
    """<O_i> on every site i. Only the part of O that keeps the charges counts."""
    state = _promoted(state, operator)
    turned = [algebra.mirrored(one) for one in state[:0:-1]]
    aheads = list(_environments(turned, turned, [mirrored(_unit(one)) for one in state[:0:-1]]))
    behinds, found = _environments(state, state, [*map(_unit, state)]), []
    for tensor, matrix, behind in zip(state, operator, behinds):
        out, level = np.nonzero(matrix * np.equal.outer(tensor.middle, tensor.middle))
        indices = np.stack([out, 0 * out, 0 * out, level], axis=1)
        entries = MpoTensor(NEUTRAL, NEUTRAL, indices, matrix[out, level].astype(complex))
        acted = block_kernel().on_site(behind, entries, aheads.pop(), tensor)
        found.append(np.vdot(tensor.data, acted.data))
    return np.array(found, complex)


@on_all_cores()
def channel_products(
    bra: Tensors, ket: Tensors, lefts: Sequence[MpoTensor], rights: Sequence[MpoTensor]
) -> list[Array]:
    """The products of the environments on both sides of the cut before each site.

    They have the axes (left channel, right channel). Each side has an MPO from `branching`.
    """
    turned = [algebra.mirrored(one) for one in reversed(ket)]
    turned_bra = turned if bra is ket else [algebra.mirrored(one) for one in reversed(bra)]
    aheads = list(_environments(turned_bra, turned, rights))
    behinds = zip(ket, _environments(bra, ket, lefts))
    return [algebra.channel_products(behind, aheads.pop()) for _, behind in behinds]


def branching(
    levels: Sequence[Array], branches: list[Branches], added: list[Array], total: int | None = None
) -> list[MpoTensor]:
    """The MPO of each site's branches. All arguments count from the end at which it starts.

    `added` has, at each cut, the charge that each channel has added since that end. An MPO that
    starts at the right end needs the `total` that both sides add.
    """
    found = []
    for own_levels, own, before, after in zip(levels, branches, added, added[1:]):
        entries = _entries(own_levels, before, after, own)
        if total is not None:  # an MPO's charges are those to the left of a cut
            entries = replace(entries, channels=total - before, next_channels=total - after)
        found.append(entries)
    return found


def _environments(bra: Tensors, ket: Tensors, mpo: Sequence[MpoTensor]) -> Iterator[BlockTensor]:
    """Those at each cut, from the one before the first site on."""
    environment = BlockTensor.ones(ket[0].left, mpo[0].channels, bra[0].left, ket[0].data.dtype)
    yield environment
    for upper, lower, entries in zip(bra, ket, mpo):
        environment = block_kernel().extend(environment, entries, lower, upper)
        yield environment


def _entries(levels: Array, channels: Array, next_channels: Array, branches: Branches) -> MpoTensor:
    """The MPO tensor of some branches. Of each matrix it has the part that the charges allow."""
    indices, values, first = [], [], 0
    for matrix, sources in branches:
        out, level = np.nonzero(matrix)
        targets = np.arange(first, first + len(sources))[:, None]
        first += len(sources)
        allowed = levels[out] - levels[level] == next_channels[targets] - channels[sources, None]
        rows = np.stack(np.broadcast_arrays(out, targets, sources[:, None], level), axis=-1)
        indices.append(rows[allowed])
        values.append(np.broadcast_to(matrix[out, level], allowed.shape)[allowed])
    return MpoTensor.of(channels, next_channels, np.concatenate(indices), np.concatenate(values))


def _unit(tensor: BlockTensor) -> MpoTensor:
    """The identity on a tensor's site."""
    count = len(tensor.middle)
    indices = np.arange(count, dtype=np.int64)[:, None] * [1, 0, 0, 1]
    return MpoTensor(NEUTRAL, NEUTRAL, indices, np.ones(count, complex))


def _promoted(tensors: Tensors, operators: Sequence[Array]) -> Tensors:
    """The tensors with complex entries, if any of the operators needs that."""
    if np.iscomplexobj(tensors[0].data) or not any(one.imag.any() for one in operators):
        return tensors
    return [
        one.with_data(one.data.astype(np.result_type(one.data, np.complex64))) for one in tensors
    ]
