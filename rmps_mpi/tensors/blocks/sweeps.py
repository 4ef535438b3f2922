"""Sweeps that apply a function of an operator K to a block-sparse MPS, and adapt its bonds.

Each expands the bonds first, and so makes its own environments. It frees them as it goes.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...progress import may_stop
from .. import Array
from ..kernel import block_kernel, on_all_cores
from ..lanczos import lanczos_tolerance
from . import algebra
from .expansion import expanded
from .mpo import BlockMpo, passing
from .mps import BlockMPS, end_matrix, right_canonical, swept, truncated
from .tensor import BlockTensor, MpoTensor


@on_all_cores()
def evolve(
    state: BlockMPS, operator: BlockMpo, tau: complex, chi: int, minimizes: bool = False
) -> BlockMPS:
    """Apply exp(-τK) by one sweep of one-site TDVP (Haegeman et al., Phys. Rev. B 94, 165116).

    Each site goes forward in time and each bond back, and between the two the bond is truncated to
    chi. Two sweeps with one τ are of second order. The change of the norm goes into `log_norm`.

    If it `minimizes`, no bond goes back, and with a large τ that is a sweep of DMRG.
    """
    leading = _leading(operator, state.mirrored, abs(tau), with_ended=False)
    wide, aheads = expanded(state, operator, leading, chi)
    tolerance, growth = lanczos_tolerance(state.dtype), 0.0
    behind = carry = ahead = end_matrix(state.tensors[-1].right, state.dtype)
    evolved, amplitudes = list[BlockTensor](), []
    for entries in operator.along(not state.mirrored):
        if evolved and not minimizes:
            carry, gain = block_kernel().exponential(
                behind, passing(behind.middle), ahead, carry, tau
            )
            growth += gain
        ahead, centre = aheads.pop(), algebra.carried_into(carry, wide.tensors.pop())
        centre, gain = block_kernel().exponential(behind, entries, ahead, centre, -tau)
        isometry, carry, values = algebra.truncated(centre, chi, tolerance)
        behind, growth = block_kernel().extend(behind, entries, isometry, isometry), growth + gain
        evolved.append(isometry)
        amplitudes.append(values)
    return swept(state, evolved, amplitudes, carry, growth)


@on_all_cores()
def multiply(state: BlockMPS, operator: BlockMpo, chi: int) -> BlockMPS:
    """Fit K|state> in one sweep. The change of the norm goes into `log_norm`.

    At each site the product is projected on the new basis behind and on the expanded one ahead.
    """
    leading = _leading(operator, state.mirrored, 1.0, with_ended=True)
    wide, aheads = expanded(state, operator, leading, chi, repeats=False)
    behind = phase = end_matrix(state.tensors[-1].right, state.dtype)
    fitted, amplitudes, norm = [], [], 1.0
    for entries in operator.along(not state.mirrored):
        ket = algebra.mirrored(wide.tensors.pop())
        centre = block_kernel().on_site(behind, entries, aheads.pop(), ket)
        norm = float(np.linalg.norm(centre.data))
        isometry, phase, values = algebra.truncated(
            centre.with_data(centre.data / norm), chi, lanczos_tolerance(state.dtype)
        )
        behind = block_kernel().extend(behind, entries, ket, isometry)
        fitted.append(isometry)
        amplitudes.append(values)
    return swept(state, fitted, amplitudes, phase, float(np.log(norm)))


@on_all_cores()
def acted_on(state: BlockMPS, operator: BlockMpo, chi: int) -> BlockMPS | None:
    """Apply an MPO, which may add a charge, and truncate to chi; or None if nothing is left.

    Unlike `multiply` it serves where the result is far from the state. It is the zip-up of
    `tensors.mps.acted_on`. The change of the norm goes into `log_norm`.
    """
    dtype, log_norm, isometries = state.dtype, state.log_norm, []
    tolerance, tensors = lanczos_tolerance(dtype), list(right_canonical(state).in_order())
    behind = phase = end_matrix(tensors[0].left, dtype)
    for tensor, entries in zip(tensors, operator.tensors):
        may_stop()
        joined = tensor.right.fused(entries.next_channels)
        units = {q: np.eye(own.stop - own.start, dtype=dtype) for q, own in joined.slices.items()}
        joining = BlockTensor.of(tensor.right, entries.next_channels, units)
        centre = block_kernel().on_site(behind, entries, joining, tensor)
        norm = float(np.linalg.norm(centre.data))
        if norm < np.finfo(dtype).tiny ** 0.5:
            return None
        centre = centre.with_data(centre.data / norm)
        isometry, phase, _ = algebra.truncated(centre, 2 * chi, tolerance)
        behind = block_kernel().extend(behind, entries, tensor, isometry)
        behind, log_norm = behind.with_data(behind.data / norm), log_norm + np.log(norm)
        isometries.append(isometry)
    isometries[-1] = isometries[-1].with_data(isometries[-1].data * phase.data)
    return truncated(BlockMPS(isometries, [], float(log_norm), state.ancillas), chi)


@on_all_cores()
def tangent_moments(state: BlockMPS, operator: BlockMpo) -> tuple[float, float]:
    """<K>, and the part of Var K in the MPS's tangent space, which is -d<K>/2dτ under TDVP."""
    aheads = [end_matrix(state.tensors[0].left, state.dtype)]
    for tensor, entries in zip(state.tensors[:-1], operator.along(state.mirrored)):
        aheads.append(block_kernel().extend(aheads[-1], entries, tensor, tensor))
    behind = carry = end_matrix(state.tensors[-1].right, state.dtype)
    variance = 0.0
    for tensor, entries in zip(reversed(state.tensors), operator.along(not state.mirrored)):
        ahead = aheads.pop()
        centre = algebra.carried_into(carry, tensor)
        images = block_kernel().on_site(behind, entries, ahead, centre).matrices()
        isometry, carry = algebra.orthogonalized(centre)
        for charge, basis in isometry.matrices().items():
            images[charge] -= basis @ (basis.conj().T @ images[charge])
        variance += sum(float(np.linalg.norm(outside)) ** 2 for outside in images.values())
        behind = block_kernel().extend(behind, entries, isometry, isometry)
    return float(behind.data[0].real), variance


@lru_cache(maxsize=16)
def _leading(
    operator: BlockMpo, mirrored: bool, factor: float, with_ended: bool
) -> list[MpoTensor]:
    """The operator's tensors, with each next channel times the size of what is left of its terms.

    That size is the norm at infinite temperature, times the factor. TDVP follows the terms that
    have ended behind a bond without new states, so they count only `with_ended`.
    """
    scaled, sizes = [], np.ones(1)
    for entries in reversed(operator.along(mirrored)):
        out, right, left, _ = entries.indices.T
        weights: Array = sizes * factor
        if not with_ended and len(sizes) > 1:
            weights[0 if mirrored else 1] = 0
        scaled.append(replace(entries, values=entries.values * weights[right]))
        squares = np.abs(entries.values * sizes[right]) ** 2
        sizes = np.sqrt(np.bincount(left, squares, len(entries.channels)) / (out.max() + 1))
    return scaled[::-1]
