"""One-site TDVP (Haegeman et al., Phys. Rev. B 94, 165116): exp(-τK) from K's own MPO.

The MPO is closed at both ends. The bonds stay as they are, so `sweep.widen` must open them first.
"""

from functools import partial

import numpy as np

from . import Array
from .lanczos import exponential_times
from .linalg import dagger, orthonormal_columns
from .mps import MPS, carried_into, mirror
from .sweep import SweepOperator, absorb, close, environments, looking_back


def evolve(
    state: MPS, operator: SweepOperator, blocks: list[Array], tau: complex
) -> tuple[MPS, list[Array]]:
    """One sweep of exp(-τK), and the new state's environments for the next one.

    Each site goes forward in time and each bond back. Two sweeps with one τ are of second order.
    """
    blocks = blocks or environments(state, operator, rescale=False)
    tensors, matrices = mirror(state.tensors), operator.matrices(state.dtype, not state.mirrored)
    site_moves, bond_moves = _moves(tensors)
    log_norm, evolved = state.log_norm, []
    behind = [np.ones((state.batch, 1, 1, 1), state.dtype)]
    carry = np.ones((state.batch, 1, 1), state.dtype)
    for site, (tensor, matrix, ahead) in enumerate(zip(tensors, matrices, looking_back(blocks))):
        centre = carried_into(carry, tensor)
        if site_moves[site]:
            act = partial(_on_site, behind[-1], matrix, ahead)
            centre, growth = exponential_times(act, centre, -tau)
            log_norm = log_norm + growth
        isometry, carry = _split(centre)
        evolved.append(isometry)
        behind.append(close(absorb(behind[-1], isometry, matrix), isometry, tensor.shape[4]))
        if bond_moves[site]:
            act = partial(_on_bond, behind[-1], ahead)
            carry, growth = exponential_times(act, carry, tau)
            log_norm = log_norm + growth
    evolved[-1] *= (carry / np.abs(carry))[:, None, None]  # only a phase is left
    return MPS(evolved, log_norm, not state.mirrored), behind


def tangent_moments(state: MPS, operator: SweepOperator) -> Array:
    """<K>, and the part of Var K that the bonds can follow, -d<K>/2dτ: axes (moment, batch).

    A truncated state has some variance that no cooling at its bond can remove. This leaves it out.
    """
    blocks = environments(state, operator, rescale=False)
    matrices = operator.matrices(state.dtype, not state.mirrored)
    behind = np.ones((state.batch, 1, 1, 1), state.dtype)
    carry = np.ones((state.batch, 1, 1), state.dtype)
    variance = np.zeros(state.batch)
    for tensor, matrix, ahead in zip(mirror(state.tensors), matrices, looking_back(blocks)):
        isometry, carry = _split(carried_into(carry, tensor))
        absorbed = absorb(behind, isometry, matrix)
        behind = close(absorbed, isometry, tensor.shape[4])
        columns = isometry.reshape(state.batch, -1, tensor.shape[4])
        outside = absorbed - columns @ behind.reshape(*behind.shape[:2], -1)
        variance += np.sum(np.abs(_on_bond(outside, ahead, carry)) ** 2, axis=(1, 2))
    return np.array([behind.real.ravel(), variance])


def _on_site(behind: Array, matrix: Array, ahead: Array, centre: Array) -> Array:
    return np.asarray(absorb(behind, centre, matrix) @ ahead)


def _on_bond(behind: Array, ahead: Array, centre: Array) -> Array:
    batch, rows = behind.shape[:2]
    joined = behind.reshape(batch, -1, centre.shape[1]) @ centre
    return np.asarray(joined.reshape(batch, rows, -1) @ ahead)


def _split(centre: Array) -> tuple[Array, Array]:
    columns = centre.reshape(len(centre), -1, centre.shape[4])
    isometry = orthonormal_columns(columns)
    return isometry.reshape(centre.shape), dagger(isometry) @ columns


def _moves(tensors: list[Array]) -> tuple[list[bool], list[bool]]:
    """Which sites, and which bonds after them, must move.

    Where one side of a bond is complete, its step back undoes that site's step exactly.
    """
    sites, bonds = [True] * len(tensors), [True] * (len(tensors) - 1) + [False]
    for site, tensor in enumerate(tensors):
        _, ancilla, left, physical, right = tensor.shape
        if site and bonds[site - 1] and left == ancilla * physical * right:
            sites[site] = bonds[site - 1] = False
        elif bonds[site] and right == ancilla * physical * left:
            sites[site] = bonds[site] = False
    return sites, bonds
