"""exp(-iHt) on prepared states, with a look at them at each time.

<A_j(t) B_c> is <ψ(t)| A_j |φ(t)> with φ = B_c ψ, so each correlation has one more state to evolve.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..models.dynamics import Dynamics, at_one_time, over_time
from ..models.observables import Values
from ..progress import Progress
from ..tensors import Array
from ..tensors.contractions import profile
from ..tensors.mps import MPS, acted_on, truncated
from .cooling import steps_of, take_steps

_LONGEST_SWEEP = 0.2  # in units of 1 / (energy scale of one site)
_FIRST_SHARE = 0.25  # of that, while the new directions of the bonds are still being found

_Followed = tuple[list[MPS], list[Values]]  # ψ and each φ; what was seen at each time so far


@dataclass(frozen=True)
class Evolution:
    """How states are evolved."""

    engine: str  # whole or tdvp; see `cooling`
    chi: int
    dtype: str
    pace: float = 1.0  # TDVP takes so many times the usual sweeps

    def sweeps(self, dynamics: Dynamics) -> list[int]:
        """How many lead to each time from the one before."""
        if self.engine == "whole":
            return [int(interval > 0) for interval in dynamics.intervals]
        scale = max(dynamics.hamiltonian().site_scale, dynamics.operator.unit)
        usual = np.array([0, *dynamics.times]) * scale / _LONGEST_SWEEP
        marks = usual + np.fmin(usual, 1) * (1 / _FIRST_SHARE - 1)
        counts = np.diff(marks) * (1 - 1e-9)
        # A higher pace must shorten every sweep that is long enough to matter, or it tests nothing.
        return [math.ceil((math.ceil(n) if n > 0.5 else n) * self.pace) for n in counts]


def follow(
    state: MPS,
    dynamics: Dynamics,
    evolution: Evolution,
    look: Callable[[MPS], Values],
    progress: Progress,
) -> Values:
    """What depends on time, with the axes (batch, time, ...). `look` measures after a quench."""
    whole = evolution.engine == "whole"
    state = (state if whole else truncated(state, evolution.chi)).astype(evolution.dtype)
    offset = 0.0 if whole else float(dynamics.hamiltonian().mean_and_variance(state)[0].mean())
    hamiltonian, sweeps = dynamics.hamiltonian(offset), evolution.sweeps(dynamics)
    pairs = [dynamics.matrices(kind) for kind in dynamics.correlations]
    excited = [acted_on(state, dynamics.source, second) for _, second in pairs]
    norms = [np.exp(one.log_norm - state.log_norm)[:, None] for one in excited]

    def advance(index: int, so_far: _Followed) -> _Followed:
        count = sweeps[index]
        taus = [1j * dynamics.intervals[index] / max(count, 1)] * count
        evolve = partial(take_steps, steps_of(hamiltonian, evolution.engine, taus))
        states = [
            progress.once(f"state {number}", partial(evolve, one, evolution.chi, progress))
            for number, one in enumerate(so_far[0])
        ]
        bra, *kets = (one.in_order() for one in states)
        correlations = {
            kind: norm * profile(bra, ket, first)
            for kind, norm, ket, (first, _) in zip(dynamics.correlations, norms, kets, pairs)
        }
        measured = look(states[0]) if dynamics.observables else {}
        return states, [*so_far[1], at_one_time(measured, correlations)]

    start: _Followed = ([state, *excited], [])
    rows = progress.repeat("times", len(dynamics.times), start, advance, span=1)[1]
    energies: tuple[Array, Array] | None = None
    if dynamics.observables:
        mean, variance = hamiltonian.mean_and_variance(state)
        energies = (energy := mean + hamiltonian.centre), variance + energy**2
    return over_time(rows, energies)
