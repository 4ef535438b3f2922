"""exp(-τx) in steps, with x = H - E and τ real or imaginary: what the sampler and `exact` share.

There are three engines. TDVP serves every model, from H's own MPO. On a warm, simple chain the MPO
of the exponential is several times faster, and a small system is best kept as a whole vector.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..errors import UnreachableError
from ..models.hamiltonian import Hamiltonian
from ..progress import Progress
from ..tensors import Array
from ..tensors.mps import MPS, has_bonds, pad
from ..tensors.sweep import widen
from . import whole
from .propagator import Propagator, exponential, longest_step

MAX_COOLING_STEPS = 5_000
MPO_TOLERANCE = 1e-5
_COLDEST_FOR_MPO = 1.5  # its steps grow in number with τ, and TDVP's at first with ln τ

# TDVP's steps double from the first to the longest, in units of 1 / (energy scale of one site).
_FIRST_STEP, _LONGEST_STEP = 0.32, 1.28
_LATE_STEP = 0.18
_OPENING_STEPS = 3

# (states, the blocks that the last step left, chi) -> the same two after this step
Step = Callable[[MPS, list[Array], int], tuple[MPS, list[Array]]]


def sweeping_engine(hamiltonian: Hamiltonian, tau: complex) -> str:
    """The MPO where it is at least twice as fast as TDVP. docs/performance.md has the figures."""
    warm = abs(tau) * hamiltonian.site_scale <= _COLDEST_FOR_MPO
    return "mpo" if warm and hamiltonian.operator.is_simple_chain else "tdvp"


def check_cooling(hamiltonian: Hamiltonian, beta: float) -> None:
    if abs(beta) / 2 > MAX_COOLING_STEPS * longest_step(hamiltonian):
        raise UnreachableError(
            f"cooling to |beta| = {abs(beta):.3g} needs more than {MAX_COOLING_STEPS} steps;"
            " move ensemble.u, energy or beta away from the edge of the spectrum"
        )


def doubling_steps(hamiltonian: Hamiltonian, tau: float, pace: float = 1.0) -> list[float]:
    """The τ of each TDVP sweep, in equal pairs. A higher pace has more and shorter ones."""
    unit = 1 / max(hamiltonian.site_scale, hamiltonian.operator.unit)
    lengths = [_FIRST_STEP * unit]
    while sum(lengths) < abs(tau):
        lengths.append(min(2 * lengths[-1], _LONGEST_STEP * unit))
    ends = np.cumsum([0, *lengths]) * tau / sum(lengths)
    count = math.ceil(len(lengths) * pace)
    ends = np.interp(np.linspace(0, len(lengths), count + 1), range(len(ends)), ends)
    return [float(length) for length in np.repeat(np.diff(ends) / 2, 2)]


def late_steps(hamiltonian: Hamiltonian, tau: float) -> list[float]:
    """The part of τ that is best left for after the narrowing: it damps what that truncated.

    It must be short, or the window would lie far out in the tail of the state that it acts on.
    """
    longest = min(_LATE_STEP / hamiltonian.site_scale, 0.8 / hamiltonian.operator.spread)
    return [math.copysign(min(longest, abs(tau) / 3), tau) / 2] * 2


def schedule(
    hamiltonian: Hamiltonian,
    engine: str,
    tau: float,
    pace: float,
    tick: Callable[[], None],
) -> tuple[float, ...]:
    """The τ of each step."""
    check_cooling(hamiltonian, 2 * tau)
    if abs(tau) * hamiltonian.operator.spread < 1e-9:
        return ()
    if engine == "mpo":
        count = exponential(hamiltonian, tau, MPO_TOLERANCE, tick).count
        return (tau / count,) * count
    if engine == "tdvp":
        return tuple(doubling_steps(hamiltonian, tau, pace))
    # Any step is exact. These few are only places to record and to anneal at.
    return tuple(float(share * tau / 8) for share in (1, 1, 2, 4))


def steps_of(
    hamiltonian: Hamiltonian, engine: str, taus: Sequence[float], tick: Callable[[], None]
) -> list[Step]:
    if engine == "mpo" and taus and hamiltonian.operator.is_simple_chain:  # as format 1 need not be
        propagator = exponential(hamiltonian, sum(taus), MPO_TOLERANCE, tick, len(taus))
        return [partial(_by_mpo, propagator)] * len(taus)
    step = whole.cool if engine == "whole" else _by_tdvp
    return [partial(step, hamiltonian, tau) for tau in taus]


def evolution(
    hamiltonian: Hamiltonian, tau: complex, pace: float, tolerance: float, tick: Callable[[], None]
) -> list[Step]:
    """The steps for a sweeping engine. TDVP keeps to the pace, and the MPO to the tolerance."""
    if tau == 0:
        return []
    check_cooling(hamiltonian, 2 * abs(tau))
    if sweeping_engine(hamiltonian, tau) == "mpo":
        propagator = exponential(hamiltonian, tau, tolerance, tick)
        return [partial(_by_mpo, propagator)] * propagator.count
    lengths = doubling_steps(hamiltonian, abs(tau), pace)
    return [partial(_by_tdvp, hamiltonian, length * tau / abs(tau)) for length in lengths]


def take_steps(steps: Sequence[Step], state: MPS, chi: int, progress: Progress) -> MPS:
    start: tuple[MPS, list[Array]] = (state, [])
    return progress.repeat("steps", len(steps), start, lambda n, last: steps[n](*last, chi))[0]


def _by_mpo(
    propagator: Propagator, state: MPS, _: list[Array], chi: int
) -> tuple[MPS, list[Array]]:
    return propagator.step(pad(state, chi)), []


def _by_tdvp(
    hamiltonian: Hamiltonian, tau: complex, state: MPS, blocks: list[Array], chi: int
) -> tuple[MPS, list[Array]]:
    if not has_bonds(state, chi):
        state, taken = _open(hamiltonian, state, chi)
        tau, blocks = tau - taken, []
    return hamiltonian.evolve(state, tau, blocks)


def _open(hamiltonian: Hamiltonian, state: MPS, chi: int) -> tuple[MPS, float]:
    """Fill the bonds with the directions that H leads to, by a tiny step. Returns that step too.

    Only double precision can tell such faint directions from round-off. A polynomial in H would
    add the direction H|state> of each whole half, which makes TDVP unstable on a long chain.
    """
    tau, operator = hamiltonian.short_step
    count = _OPENING_STEPS if chi > 2 * state.bond else 1
    wide = state.astype(np.result_type(state.dtype, float))
    for _ in range(count - 1):
        wide = widen(wide, operator, min(chi, wide.bond * operator.bond))
    return widen(wide, operator, chi).astype(state.dtype), count * tau
