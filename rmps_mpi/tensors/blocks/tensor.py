"""A block-sparse tensor with three legs, in one flat buffer.

It is zero unless the charges on its left and middle legs add up to that on its right leg. So for
each sector of the right leg it is one matrix, whose rows are the blocks (middle index, left sector)
in the order of the middle index. The buffer holds those matrices one after the other, row by row.

    MPS tensor    (left bond, level, right bond)
    environment   (ket's bond, channel of the MPO, bra's bond)
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .. import Array

NEUTRAL = np.zeros(1, np.int64)  # the middle leg of a plain matrix


@dataclass(frozen=True, eq=False)
class Bond:
    """The sectors of a bond: their rising charges, and the number of states in each."""

    charges: Array
    sizes: Array

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Bond) and self._bytes == other._bytes

    def __hash__(self) -> int:
        return hash(self._bytes)

    @cached_property
    def _bytes(self) -> bytes:
        return self.charges.tobytes() + self.sizes.tobytes()

    @classmethod
    def of(cls, sizes: Mapping[int, int]) -> Bond:
        """The bond that has so many states with each charge. Empty sectors are left out."""
        charges = sorted(charge for charge, size in sizes.items() if size)
        return cls(np.array(charges, np.int64), np.array([sizes[q] for q in charges], np.int64))

    @cached_property
    def dimension(self) -> int:
        """The number of states in all sectors."""
        return int(self.sizes.sum())

    @cached_property
    def slices(self) -> dict[int, slice]:
        """Where each charge's states lie, when those of all sectors are counted through."""
        ends = np.cumsum(self.sizes).tolist()
        return dict(zip(self.charges.tolist(), map(slice, [0, *ends], ends)))

    def with_sizes(self, sizes: Array) -> Bond:
        """The bond that has these sizes in this one's sectors. Empty sectors are left out."""
        is_filled = sizes > 0
        return Bond(self.charges[is_filled], sizes[is_filled])

    def sizes_of(self, charges: Array) -> Array:
        """The number of states with each of these charges, which may be 0."""
        if not len(self.charges):
            return np.zeros_like(charges)
        places = self.charges[:-1].searchsorted(charges)
        return np.asarray(self.sizes[places] * (self.charges[places] == charges))

    def fused(self, middle: Array) -> Bond:
        """The product of this bond and a leg with these charges, as one bond."""
        sizes: dict[int, int] = {}
        for added in middle.tolist():
            for charge, size in zip((self.charges + added).tolist(), self.sizes.tolist()):
                sizes[charge] = sizes.get(charge, 0) + size
        return Bond.of(sizes)


class Layout(NamedTuple):
    """Where the blocks of a tensor lie in its buffer."""

    heights: Array  # the number of rows in each block: axes (right sector, middle)
    matrices: list[tuple[int, slice, tuple[int, int]]]  # the charge, place and shape of each


def layout_of(left: Bond, middle: Array, right: Bond) -> Layout:
    """The layout of a tensor with these legs. A sweep asks for the same few again and again."""
    return _layout(left, middle.tobytes(), right)


@lru_cache(maxsize=512)
def _layout(left: Bond, middle: bytes, right: Bond) -> Layout:
    heights = left.sizes_of(right.charges[:, None] - np.frombuffer(middle, np.int64))
    shapes, matrices, end = zip(heights.sum(axis=1).tolist(), right.sizes.tolist()), [], 0
    for charge, (rows, columns) in zip(right.charges.tolist(), shapes):
        matrices.append((charge, slice(end, end + rows * columns), (rows, columns)))
        end += rows * columns
    return Layout(heights, matrices)


def size_of(left: Bond, middle: Array, right: Bond) -> int:
    """The length of the buffer of a tensor with these legs."""
    return int(left.sizes_of(right.charges[:, None] - middle).sum(axis=1) @ right.sizes)


@dataclass(frozen=True, eq=False)
class BlockTensor:
    """`middle` has the charge of each index of the middle leg. See the module for `data`."""

    left: Bond
    middle: Array
    right: Bond
    data: Array

    @classmethod
    def zeros(cls, left: Bond, middle: Array, right: Bond, dtype: DTypeLike) -> BlockTensor:
        """The tensor with these legs whose entries are all zero."""
        return cls(left, middle, right, np.zeros(size_of(left, middle, right), dtype))

    @classmethod
    def of(cls, left: Bond, middle: Array, matrices: Mapping[int, Array]) -> BlockTensor:
        """The tensor with these matrices, at least one, by the charge on the right leg."""
        right = Bond.of({charge: matrix.shape[1] for charge, matrix in matrices.items()})
        data = np.concatenate([matrices[charge].ravel() for charge in sorted(matrices)])
        return cls(left, middle, right, data)

    @classmethod
    def ones(cls, left: Bond, middle: Array, right: Bond, dtype: DTypeLike) -> BlockTensor:
        """The tensor whose blocks are all ones, as at the end of a chain, where each has one."""
        return cls(left, middle, right, np.ones(size_of(left, middle, right), dtype))

    @property
    def heights(self) -> Array:
        """The number of rows in each block: axes (right sector, middle)."""
        return layout_of(self.left, self.middle, self.right).heights

    def matrices(self) -> dict[int, Array]:
        """The matrix of each right sector, by its charge. They are views of the buffer."""
        places = layout_of(self.left, self.middle, self.right).matrices
        return {charge: self.data[place].reshape(shape) for charge, place, shape in places}

    def blocks(self) -> Iterator[tuple[int, int, int, Array]]:
        """Each block as (left charge, middle index, right charge, a view of its entries)."""
        for (charge, matrix), heights in zip(self.matrices().items(), self.heights.tolist()):
            row = 0
            for index, (own, height) in enumerate(zip(self.middle.tolist(), heights)):
                if height:
                    yield charge - own, index, charge, matrix[row : row + height]
                row += height

    def dense(self) -> Array:
        """The whole tensor, zeros and all: axes (left, middle, right)."""
        shape = self.left.dimension, len(self.middle), self.right.dimension
        whole = np.zeros(shape, self.data.dtype)
        for left, index, right, block in self.blocks():
            whole[self.left.slices[left], index, self.right.slices[right]] = block
        return whole

    def with_data(self, data: Array) -> BlockTensor:
        """A tensor with the same legs and other entries."""
        return BlockTensor(self.left, self.middle, self.right, data)


@dataclass(frozen=True, eq=False)
class MpoTensor:
    """One site of an MPO, as the list of its entries that are not zero.

    A channel's charge is what the operators before it have added to a state. Each row of `indices`
    is (out, next channel, channel, in), and the rows are sorted.
    """

    channels: Array
    next_channels: Array
    indices: Array
    values: Array

    @classmethod
    def of(cls, channels: Array, next_channels: Array, indices: Array, values: Array) -> MpoTensor:
        """The tensor with these entries, which may come in any order."""
        order = np.lexsort(indices.T[::-1])
        sorted_indices = np.ascontiguousarray(indices[order], np.int64)
        return cls(channels, next_channels, sorted_indices, values[order].astype(complex))
