"""exp(-iHt) on prepared states, with a measurement at each time.

<A_j(t) B_c> is <ψ(t)| A_j |φ(t)> with φ = B_c ψ, so each correlation has one more state to evolve.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Array, Values
from ..engines.engine import Engine, OneSite, States
from ..engines.portable import Portable, infidelity
from ..engines.registry import ENGINES
from ..models.dynamics import Dynamics, at_one_time
from ..progress import Progress
from .cooling import take_steps

_LONGEST_STEP = 0.2  # in units of 1 / (energy of one site)
_FIRST_SHARE = 0.25  # of that, while the new directions of the bonds are still being found

Look = Callable[[Engine, States], Values]  # what is measured in the states after a quench
# ψ and each φ; and for each time so far what was seen, and the amplitude lost on the way there.
_Followed = tuple[list[States], list[Values], list[Array]]


@dataclass(frozen=True)
class Evolution:
    """How states are evolved: on which engine, at which bond dimension and in which precision."""

    engine: str
    chi: int
    dtype: str
    pace: float = 1.0  # it takes so many times the usual steps

    @property
    def truncates(self) -> bool:
        """Do the bond dimension and the steps have errors, on its engine?"""
        return not ENGINES[self.engine].is_exact

    def engine_for(self, dynamics: Dynamics, offset: float = 0.0) -> Engine:
        """The engine, for the Hamiltonian `dynamics.hamiltonian(offset)`."""
        return ENGINES[self.engine](dynamics.hamiltonian(offset), self.chi, self.dtype)

    def step_counts(self, dynamics: Dynamics) -> list[int]:
        """How many steps lead to each time from the one before."""
        if not self.truncates:
            return [int(interval > 0) for interval in dynamics.intervals]
        scale = max(dynamics.hamiltonian().site_scale, dynamics.operator.unit)
        usual = np.array([0, *dynamics.times]) * scale / _LONGEST_STEP
        with_short_start = usual + np.fmin(usual, 1) * (1 / _FIRST_SHARE - 1)
        counts = np.diff(with_short_start) * (1 - 1e-9)
        # A higher pace must shorten every step that is long enough to matter, or it tests nothing.
        return [math.ceil((math.ceil(n) if n > 0.5 else n) * self.pace) for n in counts]


def follow(
    prepared: Portable,
    dynamics: Dynamics,
    evolution: Evolution,
    look: Look,
    progress: Progress,
    weighs: bool = False,
) -> tuple[Values, Array]:
    """Evolve the states. Returns all that depends on time, with the axes (state, time, ...).

    The second result is the amplitude that truncation has taken by each time, if it `weighs` that.
    """
    engine = evolution.engine_for(dynamics)
    states = engine.load(prepared)
    if not engine.is_exact:  # the phase exp(-i<x>t) then turns slowly, which short steps need
        engine = evolution.engine_for(dynamics, float(engine.moments(states)[0].mean()))
    kinds, counts = dynamics.correlations, evolution.step_counts(dynamics)
    excited = [engine.apply(OneSite(kind[1], dynamics.source), states, [])[0] for kind in kinds]
    norms = [np.exp(one.log_norm - states.log_norm)[:, None] for one in excited]

    def advance(index: int, so_far: _Followed) -> _Followed:
        taus = [1j * dynamics.intervals[index] / max(counts[index], 1)] * counts[index]
        bra, *kets = (
            progress.once(f"state {number}", partial(take_steps, engine, taus, one, progress))
            for number, one in enumerate(so_far[0])
        )
        correlations = {
            kind: norm * engine.between(bra, ket, kind[0])
            for kind, norm, ket in zip(kinds, norms, kets)
        }
        measured = look(engine, bra) if dynamics.observables else {}
        lost = np.zeros_like(bra.log_norm)
        for one in (bra, *kets) if weighs and counts[index] else ():
            lost += np.sqrt(engine.discarded_weight(one, 1j * dynamics.intervals[index]))
        return [bra, *kets], [*so_far[1], at_one_time(measured, correlations)], [*so_far[2], lost]

    start: _Followed = ([states, *excited], [], [])
    _, rows, losses = progress.repeat("times", len(dynamics.times), start, advance, span=1)
    amplitudes = np.cumsum(losses, axis=0).T
    if weighs and not engine.is_exact:  # it may have had to truncate them as it loaded them
        amplitudes += np.sqrt(infidelity(prepared, engine.save(states)))[:, None]
    if not dynamics.observables:
        return dynamics.over_time(rows, None), amplitudes
    mean, variance = engine.moments(states)
    energy = mean + engine.hamiltonian.centre
    return dynamics.over_time(rows, (energy, variance + energy**2)), amplitudes
