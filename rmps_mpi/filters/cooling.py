"""exp(-τx) in steps, with x = H - E and τ real or imaginary: what the sampler and `exact` share.

There are two engines. TDVP serves every model, from H's own MPO; a small system is best kept whole.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..errors import UnreachableError
from ..models.hamiltonian import Hamiltonian
from ..progress import Progress
from ..tensors import Array
from ..tensors.mps import MPS, has_bonds
from ..tensors.sweep import widen
from . import whole

MAX_COOLING_STEPS = 5_000

# TDVP's steps double from the first to the longest, in units of 1 / (energy scale of one site).
_FIRST_STEP, _LONGEST_STEP = 0.32, 1.28
_LATE_STEP = 0.18
_SHORT_STRETCH = 0.3  # of a pair of steps
_OPENING_STEPS = 3

# (states, the blocks that the last step left, chi) -> the same two after this step
Step = Callable[[MPS, list[Array], int], tuple[MPS, list[Array]]]


def short_cooling(hamiltonian: Hamiltonian) -> float:
    """A τ that changes each site a little."""
    return 0.25 / hamiltonian.site_scale


def check_cooling(hamiltonian: Hamiltonian, beta: float) -> None:
    if abs(beta) / 2 > MAX_COOLING_STEPS * short_cooling(hamiltonian):
        raise UnreachableError(
            f"cooling to |beta| = {abs(beta):.3g} needs more than {MAX_COOLING_STEPS} steps;"
            " move ensemble.u, energy or beta away from the edge of the spectrum"
        )


def doubling_steps(hamiltonian: Hamiltonian, tau: float, pace: float = 1.0) -> list[float]:
    """The τ of each TDVP sweep, in equal pairs. A higher pace has more and shorter ones."""
    lengths = _doubling(hamiltonian, tau)
    ends = np.cumsum([0, *lengths]) * tau / sum(lengths)
    count = math.ceil(len(lengths) * pace)
    ends = np.interp(np.linspace(0, len(lengths), count + 1), range(len(ends)), ends)
    return [float(length) for length in np.repeat(np.diff(ends) / 2, 2)]


def _doubling(hamiltonian: Hamiltonian, tau: float) -> list[float]:
    """Pairs of sweeps that reach at least so far."""
    unit = 1 / max(hamiltonian.site_scale, hamiltonian.operator.unit)
    lengths = [_FIRST_STEP * unit]
    while sum(lengths) < abs(tau):
        lengths.append(min(2 * lengths[-1], _LONGEST_STEP * unit))
    return lengths


def late_steps(hamiltonian: Hamiltonian, tau: float) -> list[float]:
    """The part of τ that is best left for after the narrowing: it damps what that truncated.

    It must be short, or the window would lie far out in the tail of the state that it acts on.
    """
    longest = min(_LATE_STEP / hamiltonian.site_scale, 0.8 / hamiltonian.operator.spread)
    return [math.copysign(min(longest, abs(tau) / 3), tau) / 2] * 2


def schedule(
    hamiltonian: Hamiltonian, engine: str, tau: float, pace: float = 1.0
) -> tuple[float, ...]:
    """The τ of each step."""
    check_cooling(hamiltonian, 2 * tau)
    if abs(tau) * hamiltonian.operator.spread < 1e-9:
        return ()
    if engine == "tdvp":
        return tuple(doubling_steps(hamiltonian, tau, pace))
    # Any step is exact. These few are only places to record and to anneal at.
    return tuple(float(share * tau / 8) for share in (1, 1, 2, 4))


def stretches(
    hamiltonian: Hamiltonian, engine: str, stops: Sequence[float], pace: float, paired: bool = True
) -> tuple[tuple[float, ...], ...]:
    """The steps to each of some ever larger τ from the one before, no longer than a schedule's.

    Unless they must be paired, a short stretch takes one sweep. The next goes the other way.
    """
    check_cooling(hamiltonian, 2 * stops[-1])
    ends = np.cumsum([0, *_doubling(hamiltonian, stops[-1])])
    marks = pace * np.interp(np.abs(stops), ends, range(len(ends)))
    longest_single = math.inf if engine == "whole" else 0 if paired else _SHORT_STRETCH
    sweeps = [1 if pairs < longest_single else 2 * math.ceil(pairs) for pairs in np.diff(marks)]
    later = (
        (float(tau / count),) * count if tau else () for tau, count in zip(np.diff(stops), sweeps)
    )
    return (schedule(hamiltonian, engine, stops[0], pace), *later)


def steps_of(hamiltonian: Hamiltonian, engine: str, taus: Sequence[complex]) -> list[Step]:
    step: Callable[..., Any] = whole.cool if engine == "whole" else _by_tdvp
    return [partial(step, hamiltonian, tau) for tau in taus]


def evolution(hamiltonian: Hamiltonian, tau: complex, pace: float = 1.0) -> list[Step]:
    """The steps of TDVP, in real time too."""
    lengths = schedule(hamiltonian, "tdvp", abs(tau), pace)
    return steps_of(hamiltonian, "tdvp", [length * tau / abs(tau) for length in lengths])


def take_steps(steps: Sequence[Step], state: MPS, chi: int, progress: Progress) -> MPS:
    start: tuple[MPS, list[Array]] = (state, [])
    return progress.repeat("sweeps", len(steps), start, lambda n, last: steps[n](*last, chi))[0]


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
