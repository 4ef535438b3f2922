"""A batch of matrix product states that share their bond dimensions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import accumulate

import numpy as np
from numpy.typing import DTypeLike

from ..progress import may_stop
from . import Array
from .kernel import qr
from .linalg import dagger, svd
from .mpo import backwards


@dataclass(frozen=True)
class MPS:
    """A batch of normalized states, left-canonical in the order in which the tensors are stored.

    Each tensor has the axes (batch, ancilla, left, physical, right). A sweep ends canonical in the
    opposite direction. Rather than keep two versions of every contraction, we then store the chain
    backwards and set `mirrored`. For canonical forms see Schollwöck, Ann. Phys. 326, 96.
    """

    tensors: list[Array]
    log_norm: Array  # (batch,): the logarithm of the norm that has been divided out
    mirrored: bool = False

    def __post_init__(self) -> None:
        # One memory layout means one BLAS path, so a state read from a checkpoint gives equal bits.
        object.__setattr__(self, "tensors", [np.ascontiguousarray(t) for t in self.tensors])

    @property
    def batch(self) -> int:
        """The number of states."""
        return len(self.log_norm)

    @property
    def dtype(self) -> np.dtype:
        """The type of the tensors' entries."""
        return self.tensors[0].dtype

    @property
    def bond(self) -> int:
        """The largest bond dimension."""
        return int(max(tensor.shape[4] for tensor in self.tensors))

    @property
    def dimensions(self) -> tuple[int, ...]:
        """The levels of each site, times those of its ancilla, in the order of storage."""
        return tuple(tensor.shape[1] * tensor.shape[3] for tensor in self.tensors)

    def in_order(self) -> list[Array]:
        """Return the tensors in the chain's true order. If `mirrored`, they are right-canonical."""
        return mirror(self.tensors) if self.mirrored else self.tensors

    def first(self, count: int) -> MPS:
        """Return the first `count` states of the batch."""
        return MPS([t[:count] for t in self.tensors], self.log_norm[:count], self.mirrored)

    def astype(self, dtype: DTypeLike) -> MPS:
        """Return the same states with entries of another type."""
        return replace(self, tensors=[tensor.astype(dtype) for tensor in self.tensors])


def mirror(tensors: list[Array]) -> list[Array]:
    """Return the tensors of the same chain read from its other end."""
    return [np.ascontiguousarray(tensor.swapaxes(2, 4)) for tensor in reversed(tensors)]


def carried_into(carry: Array, tensor: Array) -> Array:
    """Multiply matrices, as (batch, new left, left), into the left bond of an MPS tensor."""
    batch, ancilla, left, physical, right = tensor.shape
    merged = carry[:, None] @ tensor.reshape(batch, ancilla, left, -1)
    return np.asarray(merged.reshape(batch, ancilla, -1, physical, right))


def right_canonical(state: MPS) -> list[Array]:
    """Return tensors in the chain's true order, with the orthogonality centre on the first site."""
    return mirror(state.tensors if state.mirrored else _left_canonical(mirror(state.tensors)))


def from_tensors(tensors: list[Array]) -> MPS:
    """Return the normalized MPS of any chain of tensors, with a `log_norm` of zero.

    Bond dimensions that exceed what the ends of the chain allow are trimmed, which loses nothing.
    """
    trimmed = _left_canonical(mirror(_left_canonical(mirror(tensors))))
    return MPS(trimmed, np.zeros(len(tensors[0])))


def scaled(state: MPS, factors: Sequence[Array]) -> MPS:
    """Apply diag(factors[i]) to each site i. The change of the norm goes into `log_norm`."""
    columns = [own.astype(state.dtype)[:, None] for own in factors]
    if state.mirrored:
        columns.reverse()
    tensors, log_norm = _orthogonalized([t * column for t, column in zip(state.tensors, columns)])
    return MPS(tensors, state.log_norm + log_norm, state.mirrored)


def acted_on(state: MPS, mpo: list[Array], chi: int) -> MPS:
    """Apply a closed MPO, and truncate to chi. The change of the norm goes into `log_norm`.

    The MPO may annihilate a state. One pass multiplies it in, and keeps up to twice as many states
    (the zip-up of Stoudenmire and White, New J. Phys. 12, 055026).
    """
    batch, log_norm, tensors = state.batch, state.log_norm, []
    carry = np.ones((batch, 1, 1), state.dtype)  # (batch, new bond and channel, old bond)
    for tensor, operator in zip(mirror(state.tensors), mpo if state.mirrored else backwards(mpo)):
        may_stop()
        _, ancilla, _, physical, right = tensor.shape
        matrix = operator.transpose(2, 1, 0, 3).reshape(-1, len(operator) * physical)
        joined = carried_into(carry, tensor).reshape(batch, ancilla, -1, matrix.shape[1], right)
        columns = (matrix.astype(state.dtype) @ joined).reshape(
            batch, -1, operator.shape[1] * right
        )
        if min(columns.shape[1:]) > 2 * chi:
            isometry = np.array([svd(own)[0][:, : 2 * chi] for own in columns])
            rest = dagger(isometry) @ columns
        else:
            isometry, rest = qr(columns)
        norm = np.linalg.norm(rest, axis=(1, 2)).clip(np.finfo(state.dtype).tiny)
        carry = (rest / norm[:, None, None]).reshape(batch, -1, right)
        tensors.append(isometry.reshape(batch, ancilla, -1, physical, isometry.shape[2]))
        log_norm = log_norm + np.log(norm, dtype=float)
    return truncated(MPS(_left_canonical(mirror(tensors)), log_norm, state.mirrored), chi)


def truncated(state: MPS, chi: int) -> MPS:
    """Keep the chi largest Schmidt values of each bond, in one sweep of SVDs.

    The result is normalized again, and `log_norm` stays as it was.
    """
    if state.bond <= chi:
        return state
    kept, carry = [], np.ones((state.batch, 1, 1), state.dtype)
    for tensor in mirror(state.tensors):
        may_stop()
        centre = carried_into(carry, tensor)
        columns = centre.reshape(state.batch, -1, tensor.shape[4])
        isometry = np.array([svd(matrix)[0][:, :chi] for matrix in columns])
        kept.append(isometry.reshape(*centre.shape[:4], -1))
        carry = dagger(isometry) @ columns
    kept[-1] *= (carry / np.abs(carry))[:, None, None]
    return MPS(kept, state.log_norm, not state.mirrored)


def product_state(vectors: Sequence[Array]) -> MPS:
    """Return product states. For each site, `vectors` has unit vectors as (batch, physical)."""
    return MPS([own[:, None, None, :, None] for own in vectors], np.zeros(len(vectors[0])))


def bell_pairs(dimensions: Sequence[int], dtype: DTypeLike) -> MPS:
    """Return the purified maximally mixed state: Σ_s |s>|s> / √d on each site of dimension d."""
    pairs = [(np.eye(levels) / np.sqrt(levels)).astype(dtype) for levels in dimensions]
    return MPS([pair[None, :, None, :, None] for pair in pairs], np.zeros(1))


@lru_cache(maxsize=64)
def bond_dimensions(dimensions: tuple[int, ...], chi: int) -> tuple[int, ...]:
    """Return the bond dimensions of a chain, both ends included: chi, or less near an end."""

    def grown(bond: int, levels: int) -> int:
        return min(chi, bond * levels)

    from_left = accumulate(dimensions, grown, initial=1)
    from_right = [*accumulate(reversed(dimensions), grown, initial=1)]
    return tuple(map(min, from_left, reversed(from_right)))


def has_bonds(state: MPS, chi: int) -> bool:
    """Return whether every bond dimension is as large as chi and the ends of the chain allow."""
    bonds = bond_dimensions(state.dimensions, chi)
    return all(tensor.shape[4] >= bond for tensor, bond in zip(state.tensors, bonds[1:]))


def pad(state: MPS, chi: int) -> MPS:
    """Return the same states at the bond dimension chi, for a sweep to fill.

    The new directions of each bond are orthonormal, and have no weight.
    """
    if has_bonds(state, chi):
        return state
    bonds = bond_dimensions(state.dimensions, chi)
    # A chirp has no symmetry in common with any model, so no sector is left without room.
    chirp = np.sin(np.arange(max(state.dimensions) * max(bonds) ** 2, dtype=float) ** 2 + 1)
    padded = []
    for tensor, left, right in zip(state.tensors, bonds, bonds[1:]):
        may_stop()
        batch, ancilla, old_left, physical, old_right = tensor.shape
        wide = np.zeros((batch, ancilla, left, physical, right), state.dtype)
        wide[:] = chirp[: wide[0].size].reshape(wide.shape[1:])
        wide[..., :old_right] = 0
        wide[:, :, :old_left, :, :old_right] = tensor
        isometry, _ = qr(wide.reshape(batch, -1, right))
        padded.append(isometry.reshape(wide.shape))
    return replace(state, tensors=padded)


def _left_canonical(tensors: list[Array]) -> list[Array]:
    return _orthogonalized(tensors)[0]


def _orthogonalized(tensors: list[Array]) -> tuple[list[Array], Array]:
    """Left-canonical tensors, and the logarithm of the norm that they have lost."""
    result, log_norm = [], np.zeros(len(tensors[0]))
    carry = np.eye(tensors[0].shape[2], dtype=tensors[0].dtype)[None]
    for tensor in tensors:
        may_stop()
        batch, ancilla, _, physical, right = tensor.shape
        isometry, carry = qr(carried_into(carry, tensor).reshape(batch, -1, right))
        norm = np.linalg.norm(carry, axis=(1, 2), keepdims=True)
        norm = norm.clip(np.finfo(norm.dtype).tiny)  # a state may have been annihilated
        carry /= norm  # or a long chain underflows
        log_norm += np.log(norm.ravel(), dtype=float)
        result.append(isometry.reshape(batch, ancilla, -1, physical, isometry.shape[2]))
    return result, log_norm
