"""Block-sparse MPOs: each channel adds a definite charge, and only entries that are there count."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from .. import Array
from .tensor import NEUTRAL, MpoTensor


@dataclass(frozen=True, eq=False)
class BlockMpo:
    """A closed MPO, whose tensors are in the chain's true order."""

    tensors: list[MpoTensor]

    @classmethod
    def from_dense(cls, tensors: Sequence[Array], levels: Sequence[Array]) -> BlockMpo:
        """From dense tensors whose channels have definite charges, up to round-off.

        They have the axes (left, right, out, in). `levels` has each site's charges.
        """
        found, channels = [], NEUTRAL
        for tensor, charges in zip(tensors, levels):
            added = channels[:, None, None, None] + np.subtract.outer(charges, charges)
            by_channel = np.abs(tensor).swapaxes(0, 1).reshape(tensor.shape[1], -1)
            next_channels = added.ravel()[by_channel.argmax(axis=1)]
            found.append(entries_of(tensor, charges, channels, next_channels))
            channels = next_channels
        return cls(found)

    def along(self, mirrored: bool) -> list[MpoTensor]:
        """The tensors for a state that is stored in the true order, or mirrored."""
        return self._backwards if mirrored else self.tensors

    def with_ancillas(self, ancillas: Sequence[int], levels: Sequence[int]) -> BlockMpo:
        """The same operator on sites that have so many ancillas beside so many levels."""
        return BlockMpo([*map(beside_ancilla, self.tensors, ancillas, levels)])

    def squared(self) -> BlockMpo:
        """The MPO of its square. Its channels are the pairs (upper, lower) of this one's."""
        return BlockMpo([*map(_squared, self.tensors)])

    @cached_property
    def _backwards(self) -> list[MpoTensor]:
        return [*map(mirrored, reversed(self.tensors))]


def entries_of(tensor: Array, levels: Array, channels: Array, next_channels: Array) -> MpoTensor:
    """The entries of a dense MPO tensor that the charges of its levels and channels allow."""
    added = channels[:, None, None, None] + np.subtract.outer(levels, levels)
    left, right, out, level = np.nonzero(tensor * (added == next_channels[:, None, None]))
    indices, values = np.c_[out, right, left, level], tensor[left, right, out, level]
    return MpoTensor.of(channels, next_channels, indices, values)


def mirrored(tensor: MpoTensor) -> MpoTensor:
    """The same MPO tensor for the chain read from its other end."""
    indices = tensor.indices[:, [0, 2, 1, 3]]
    return MpoTensor.of(tensor.next_channels, tensor.channels, indices, tensor.values)


def beside_ancilla(tensor: MpoTensor, ancillas: int, levels: int) -> MpoTensor:
    """The tensor times the identity on an ancilla with so many states."""
    if ancillas == 1:
        return tensor
    shifts = np.arange(ancillas)[:, None, None] * np.array([levels, 0, 0, levels])
    indices, values = (tensor.indices + shifts).reshape(-1, 4), np.tile(tensor.values, ancillas)
    return MpoTensor.of(tensor.channels, tensor.next_channels, indices, values)


def passing(channels: Array) -> MpoTensor:
    """The MPO tensor of a site with one level, through which these channels pass unchanged."""
    return MpoTensor(channels, channels, *_identity(len(channels)))


@lru_cache(maxsize=256)
def _identity(count: int) -> tuple[Array, Array]:
    return np.arange(count, dtype=np.int64)[:, None] * [0, 1, 1, 0], np.ones(count, complex)


def _squared(tensor: MpoTensor) -> MpoTensor:
    out, right, left, level = tensor.indices.T
    upper, lower = np.nonzero(level[:, None] == out)
    lefts, rights = (
        own[upper] * len(charges) + own[lower]
        for own, charges in ((left, tensor.channels), (right, tensor.next_channels))
    )
    return MpoTensor.of(
        np.add.outer(tensor.channels, tensor.channels).ravel(),
        np.add.outer(tensor.next_channels, tensor.next_channels).ravel(),
        np.c_[out[upper], rights, lefts, level[lower]],
        tensor.values[upper] * tensor.values[lower],
    )
