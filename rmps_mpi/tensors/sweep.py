"""The kernel: apply an MPO to a batch of states by one variational sweep."""

from collections.abc import Iterator

import numpy as np

from . import Array
from .linalg import dagger, orthonormal_columns, product
from .mps import MPS, mirror

_RESCALE_EVERY = 16  # sites; exp(-τH) changes an environment's size exponentially along the chain


class SweepOperator:
    """An MPO whose right end may be open, laid out as the matrices that a sweep multiplies by.

    `backward` is the same operator written for the mirrored chain, again open at its far end.
    """

    def __init__(self, forward: list[Array], backward: list[Array]) -> None:
        self.bond: int = max(tensor.shape[1] for tensor in forward)
        self._mpos = (forward, backward)
        self._matrices: dict[tuple[np.dtype, bool, bool], list[Array]] = {}

    def matrices(self, dtype: np.dtype, mirrored: bool = False, back: bool = False) -> list[Array]:
        """One for each site, from the closed end to the open one, or back."""
        key = (dtype, mirrored, back)
        if key not in self._matrices:
            mpo = self._mpos[mirrored]
            if back:
                mpo = [tensor.swapaxes(0, 1) for tensor in reversed(mpo)]
            # A real MPO stays real: it then acts on real and imaginary parts at half the cost.
            stored = dtype if np.iscomplexobj(mpo[0]) else np.finfo(dtype).dtype
            self._matrices[key] = [
                np.ascontiguousarray(w.transpose(2, 1, 0, 3), stored).reshape(
                    -1, len(w) * w.shape[3]
                )
                for w in mpo
            ]
        return self._matrices[key]


def absorb(environment: Array, tensor: Array, matrix: Array) -> Array:
    """Extend an environment by a ket tensor and an MPO matrix, leaving the bra open.

    .-- bra
    |       |               rows:    (ancilla, bra, out)
    E------ W -- channel    columns: (channel, right)
    |       |
    '------ A -- right
    """
    batch, bra, _, ket = environment.shape
    _, ancilla, _, physical, right = tensor.shape
    joined = product(
        environment.reshape(batch, 1, -1, ket), tensor.reshape(batch, ancilla, ket, -1)
    )
    joined = joined.reshape(batch * ancilla * bra, -1, right)
    acted: Array = (matrix @ joined.view(matrix.dtype)).view(tensor.dtype)
    return acted.reshape(batch, ancilla * bra * physical, -1)


def close(absorbed: Array, bra: Array, ket_bond: int) -> Array:
    """Contract the bra tensor with what `absorb` returned: the next environment."""
    batch, bond = len(bra), bra.shape[-1]
    closed: Array = dagger(bra.reshape(batch, -1, bond)) @ absorbed
    return closed.reshape(batch, bond, -1, ket_bond)


def environments(state: MPS, operator: SweepOperator) -> list[Array]:
    """<state| MPO |state> up to each of the sites + 1 bonds, each on a scale of its own."""
    result = [np.ones((state.batch, 1, 1, 1), state.dtype)]
    for tensor, matrix in zip(state.tensors, operator.matrices(state.dtype, state.mirrored)):
        result.append(close(absorb(result[-1], tensor, matrix), tensor, tensor.shape[4]))
        if len(result) % _RESCALE_EVERY == 0:
            _rescale(result[-1])
    return result


def moments(blocks: list[Array]) -> Array:
    """<K>, and <K²> if the MPO holds it, from the environments: axes (power, batch)."""
    values = blocks[-1][:, 0, :, 0].real.T.astype(float)
    return np.asarray(values[1:] / values[0])


def looking_back(blocks: list[Array]) -> Iterator[Array]:
    """The environments from the open end back, as matrices from (channel, ket) to bra."""
    for block in reversed(blocks[:-1]):
        yield block.reshape(*block.shape[:2], -1).swapaxes(1, 2)


def apply(state: MPS, operator: SweepOperator, coefficients: Array) -> MPS:
    """Fit MPO|state> at the state's own bonds. The coefficients close the MPO's open end."""
    matrices = operator.matrices(state.dtype, state.mirrored, back=True)
    aheads = looking_back(environments(state, operator))
    return fit(state, matrices, aheads, coefficients, np.ones(1))[0]


def fit(
    state: MPS, matrices: list[Array], aheads: Iterator[Array], first: Array, last: Array
) -> tuple[MPS, list[Array]]:
    """One sweep from the state's last site to its first: the new state, and <new| MPO |state>.

    `first` and `last` close the MPO where the sweep starts and ends. At each site the target is
    projected on the new basis behind and on an old basis ahead. The columns of that projection
    span the new basis of the next bond.
    """
    log_norm, fitted = state.log_norm, []
    behind = [np.tile(first.astype(state.dtype)[:, None], (state.batch, 1, 1, 1))]
    for tensor, matrix, ahead in zip(mirror(state.tensors), matrices, aheads):
        absorbed = absorb(behind[-1], tensor, matrix)
        fitted.append(orthonormal_columns(absorbed @ ahead).reshape(tensor.shape))
        behind.append(close(absorbed, fitted[-1], tensor.shape[4]))
        if len(fitted) % _RESCALE_EVERY == 0:
            log_norm = log_norm + _rescale(behind[-1])
    overlap = last[None].astype(state.dtype) @ behind[-1]
    log_norm = log_norm + _rescale(overlap)
    fitted[-1] *= overlap[..., None]  # only a phase is left
    return MPS(fitted, log_norm, not state.mirrored), behind


def _rescale(environment: Array) -> Array:
    """Divide by the largest entry, in place, and return its logarithm."""
    largest = np.abs(environment).max(axis=(1, 2, 3))
    environment /= largest[:, None, None, None]
    return np.asarray(np.log(largest, dtype=float))
