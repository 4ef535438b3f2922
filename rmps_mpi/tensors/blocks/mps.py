"""One block-sparse MPS, and the way to it from dense tensors."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from .. import Array
from ..kernel import on_all_cores
from ..lanczos import lanczos_tolerance
from . import algebra
from .tensor import NEUTRAL, BlockTensor, Bond

NO_LIMIT = 2**62  # as a bond dimension


@dataclass(frozen=True, eq=False)
class BlockMPS:
    """A normalized state, left-canonical in the order in which its tensors are stored.

    A bond's charge is that of the sites before it, in the chain's true order. As with dense MPS, a
    sweep leaves the chain stored backwards, and sets `mirrored`.

    A site with so many `ancillas` has the middle index (ancilla, level), and an ancilla's charge
    counts towards that of the index. Operators act on the level alone.
    """

    tensors: list[BlockTensor]
    amplitudes: list[Array]  # roughly the Schmidt value of each state of the bond after each site
    log_norm: float  # the logarithm of the norm that has been divided out
    ancillas: tuple[int, ...]  # in the chain's true order
    mirrored: bool = False

    @property
    def dtype(self) -> np.dtype:
        """The type of the tensors' entries."""
        return self.tensors[0].data.dtype

    @property
    def bond(self) -> int:
        """The largest bond dimension."""
        return max(tensor.right.dimension for tensor in self.tensors)

    def in_order(self) -> Iterator[BlockTensor]:
        """The tensors in the chain's true order. If `mirrored`, they are right-canonical."""
        return map(algebra.mirrored, self.tensors[::-1]) if self.mirrored else iter(self.tensors)

    def dense_tensors(self) -> Iterator[Array]:
        """Those tensors with all their zeros, one at a time: axes (ancilla, left, level, right)."""
        for tensor, count in zip(self.in_order(), self.ancillas):
            whole = tensor.dense()
            yield whole.reshape(len(whole), count, -1, whole.shape[2]).swapaxes(0, 1)

    def astype(self, dtype: DTypeLike) -> BlockMPS:
        """The same state with entries of another type."""
        if dtype == self.dtype:
            return self
        return replace(self, tensors=[t.with_data(t.data.astype(dtype)) for t in self.tensors])


def end_matrix(bond: Bond, dtype: DTypeLike) -> BlockTensor:
    """The unit matrix on the bond at an end of the chain."""
    return BlockTensor.ones(bond, NEUTRAL, bond, dtype)


@on_all_cores()
def truncated(state: BlockMPS, chi: int = NO_LIMIT) -> BlockMPS:
    """Keep the chi largest Schmidt values of each bond, in one sweep. `log_norm` stays as it is."""
    kept, amplitudes, carry = [], [], end_matrix(state.tensors[-1].right, state.dtype)
    for tensor in reversed(state.tensors):
        centre = algebra.carried_into(carry, tensor)
        isometry, carry, values = algebra.truncated(centre, chi, lanczos_tolerance(state.dtype))
        kept.append(isometry)
        amplitudes.append(values)
    return swept(state, kept, amplitudes, carry, 0.0)


def swept(
    before: BlockMPS,
    tensors: list[BlockTensor],
    amplitudes: list[Array],
    phase: BlockTensor,
    growth: float,
) -> BlockMPS:
    """The state that a sweep has made of another. `phase` is the last matrix that it carried."""
    tensors = [*tensors[:-1], tensors[-1].with_data(tensors[-1].data * phase.data)]
    log_norm = before.log_norm + growth
    return BlockMPS(tensors, amplitudes, log_norm, before.ancillas, not before.mirrored)


def right_canonical(state: BlockMPS) -> BlockMPS:
    """The same state, `mirrored`: in the chain's true order its tensors are right-canonical."""
    return state if state.mirrored else truncated(state)


def schmidt_values(state: BlockMPS) -> Array:
    """Those between the first N // 2 sites and the rest."""
    state, half = truncated(state), len(state.tensors) // 2
    return state.amplitudes[-half - 1 if state.mirrored else half - 1]


def from_tensors(
    tensors: Sequence[BlockTensor], ancillas: tuple[int, ...], log_norm: float = 0.0
) -> BlockMPS | None:
    """The MPS of any chain of tensors, in the true order; or None if they add up to zero.

    The logarithm of their norm is added to `log_norm`.
    """
    carry, isometries = end_matrix(tensors[0].left, tensors[0].data.dtype), []
    for tensor in tensors:
        turned = algebra.mirrored(tensor)
        centre = algebra.carried_into(carry, turned)
        norm = float(np.linalg.norm(centre.data))
        if not norm:
            return None
        isometry, carry = algebra.orthogonalized(centre)
        carry, log_norm = carry.with_data(carry.data / norm), log_norm + np.log(norm)
        isometries.append(isometry)
    isometries[-1] = isometries[-1].with_data(isometries[-1].data * carry.data)
    return truncated(BlockMPS(isometries, [], float(log_norm), ancillas))


def from_dense(
    tensors: Sequence[Array], levels: Sequence[Array], ancillas: tuple[int, ...]
) -> dict[int, BlockMPS]:
    """Split a dense MPS into its parts with each total charge. Their norms are in `log_norm`.

    The tensors have the axes (left, middle, right), and `levels` has each middle index's charge.
    """
    dtype, bond = tensors[0].dtype, Bond.of({0: 1})
    rests, isometries, log_norm = {0: np.ones((1, 1), dtype)}, [], 0.0
    for tensor, charges in zip(tensors, levels):
        stacks: dict[int, list[Array]] = {}
        for index, own in enumerate(charges.tolist()):
            for charge, rest in rests.items():
                stacks.setdefault(charge + own, []).append(rest @ tensor[:, index])
        matrices = {q: np.concatenate(rows) for q, rows in stacks.items()}
        whole = BlockTensor.of(bond, charges, {q: m for q, m in matrices.items() if m.any()})
        isometry, carry = algebra.orthogonalized(whole)
        norm = np.linalg.norm(carry.data)
        rests = {charge: rest / norm for charge, rest in carry.matrices().items()}
        bond, log_norm = isometry.right, log_norm + float(np.log(norm))
        isometries.append(isometry)

    parts = {}
    for total, rest in rests.items():
        size = float(np.abs(rest[0, 0]))
        last = isometries[-1].matrices()[total] * (rest / size)
        ending = BlockTensor.of(isometries[-1].left, levels[-1], {total: last})
        part = BlockMPS([*isometries[:-1], ending], [], log_norm + np.log(size), ancillas)
        parts[total] = truncated(part)
    return parts
