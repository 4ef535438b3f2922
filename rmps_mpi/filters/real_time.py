"""Real time on prepared states, with a measurement at each time.

<A†_j(t) A_c> is <ψ(t)| A†_j |φ(t)> with φ = A_c ψ, so each excitation has one more state to evolve.

While H changes linearly, an MPS takes its steps in pairs, with H at 1/6 and 5/6 of the pair. That
is the commutator-free Magnus integrator of fourth order (Blanes and Moan, Appl. Numer. Math. 56,
1519).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from ..arrays import Array, Values
from ..engines.engine import Engine, Excite, Exponential, Ramp, States, Step, Workspace
from ..engines.portable import Portable, infidelity
from ..engines.registry import ENGINES
from ..models.correlations import Excitation
from ..models.dynamics import Dynamics, Stretch
from ..progress import Progress

_LONGEST_STEP = 0.2  # in units of 1 / (energy of one site)
_FIRST_SHARE = 0.25  # of that, while the new directions of the bonds are still being found
# Where bonds grow during a sweep, the very first is of first order. So it is cut into these shares.
_OPENING_SHARES = (1 / 16, 1 / 16, 1 / 8, 1 / 4, 1 / 2)
_MAGNUS_NODES = (1 / 6, 5 / 6)

# What is measured out of equilibrium, in the states at the time with this index.
Look = Callable[[int, Engine, States], Values]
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

    def engine_for(self, dynamics: Dynamics, offset: float = 0.0, time: float = 0.0) -> Engine:
        """The engine, for the Hamiltonian `dynamics.hamiltonian(offset, time)`."""
        return ENGINES[self.engine](dynamics.hamiltonian(offset, time), self.chi, self.dtype)

    def step_count(self, dynamics: Dynamics) -> int:
        """How many steps lead to the last time."""
        return sum(self.steps_in(one, dynamics) for own in dynamics.stretches for one in own)

    def steps_in(self, stretch: Stretch, dynamics: Dynamics) -> int:
        """How many steps a stretch of time takes."""
        if not self.truncates:
            return 1
        usual = np.array(stretch[:2]) * dynamics.fastest / _LONGEST_STEP
        with_short_start = usual + np.fmin(usual, 1) * (1 / _FIRST_SHARE - 1)
        count = float(np.diff(with_short_start)[0]) * (1 - 1e-9)
        if stretch.is_ramp:
            return 2 * math.ceil(math.ceil(count / 2) * self.pace)
        # A higher pace must shorten every step that is long enough to matter, or it tests nothing.
        return math.ceil((math.ceil(count) if count > 0.5 else count) * self.pace)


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
    first = evolution.engine_for(dynamics)
    states, offset = first.load(prepared), 0.0
    if not first.is_exact:  # the phase exp(-i<x>t) then turns slowly, which short steps need
        offset = float(first.moments(states)[0].mean())
    keys = dynamics.charges if first.keeps_charges else ()
    sources = [(one, source) for one in dynamics.excitations for source in one.sources(keys)]
    excited = [first.apply(Excite(source), states, [])[0] for _, source in sources]
    norms = [np.exp(one.log_norm - states.log_norm) for one in excited]

    def advance(index: int, so_far: _Followed) -> _Followed:
        engine_at = cache(partial(evolution.engine_for, dynamics, offset))
        steps = _steps(dynamics.stretches[index], dynamics, evolution, engine_at)
        bra, *kets = (
            progress.once(f"state {number}", partial(_take, steps, engine_at, one, progress))
            for number, one in enumerate(so_far[0])
        )
        engine = engine_at(dynamics.times[index])

        def parts_of(excitation: Excitation) -> Array:
            value = sum(
                norm[:, None] * engine.between(bra, ket, excitation.operator.adjoint)
                for (own, _), norm, ket in zip(sources, norms, kets)
                if own is excitation
            )
            return np.array([np.real(value), np.imag(value)])

        def amplitude_lost(moved: States) -> Array:
            return np.sqrt(engine.discarded_weight(moved, 1j * dynamics.intervals[index]))

        measured = look(index, engine, bra) if dynamics.observables else {}
        row = dynamics.at_one_time(measured, parts_of, partial(_energies, engine, bra))
        lost = np.zeros_like(bra.log_norm)
        if weighs and steps:
            # Of a φ that is all but annihilated, round-off is left. What that loses doesn't count.
            of_kets = [
                amplitude_lost(ket) * norm / np.fmax(norm, source.spread or 1)
                for (_, source), norm, ket in zip(sources, norms, kets)
            ]
            lost = amplitude_lost(bra) + np.max([lost, *of_kets], axis=0)
        return [bra, *kets], [*so_far[1], row], [*so_far[2], lost]

    start: _Followed = ([states, *excited], [], [])
    _, rows, losses = progress.repeat("times", len(dynamics.times), start, advance, span=1)
    amplitudes = np.cumsum(losses, axis=0).T
    if weighs and not first.is_exact:  # it may have had to truncate them as it loaded them
        amplitudes += np.sqrt(infidelity(prepared, first.save(states)))[:, None]
    at_first = partial(_energies, evolution.engine_for(dynamics, offset), states)
    return dynamics.over_time(rows, at_first), amplitudes


def _steps(
    stretches: list[Stretch],
    dynamics: Dynamics,
    evolution: Evolution,
    engine_at: Callable[[float], Engine],
) -> list[tuple[float, Step]]:
    """The steps through some stretches, each after the time whose H its engine must have."""
    steps: list[tuple[float, Step]] = []
    for stretch in stretches:
        begin, end, is_ramp = stretch
        count = evolution.steps_in(stretch, dynamics)
        tau = 1j * (end - begin) / count
        step = Exponential(tau)
        if not is_ramp:
            steps += [(begin, step)] * count
        elif evolution.truncates:
            shares = np.add.outer(range(count // 2), _MAGNUS_NODES).ravel() / (count // 2)
            steps += [(begin + share * (end - begin), step) for share in shares.tolist()]
        else:
            steps.append((begin, Ramp(end - begin, engine_at(end).hamiltonian)))
        if not begin and not ENGINES[evolution.engine].is_exact_at_full_bond:
            steps[:1] = [(steps[0][0], Exponential(share * tau)) for share in _OPENING_SHARES]
    return steps


def _take(
    steps: list[tuple[float, Step]],
    engine_at: Callable[[float], Engine],
    states: States,
    progress: Progress,
) -> States:
    def take(number: int, last: tuple[States, Workspace]) -> tuple[States, Workspace]:
        (time, step), has_same_h = steps[number], steps[number - 1][0] == steps[number][0]
        return engine_at(time).apply(step, last[0], last[1] if has_same_h else [])

    start: tuple[States, Workspace] = (states, [])
    return progress.repeat("sweeps", len(steps), start, take)[0]


def _energies(engine: Engine, states: States) -> Array:
    """<H> and <H²>: axes (power, state)."""
    mean, variance = engine.moments(states).astype(float)
    energy = mean + engine.hamiltonian.centre
    return np.array([energy, variance + energy**2])
