"""Ensemble averages without sampling, for any model: the kernel on system plus ancilla."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..filters.cooling import (
    MAX_COOLING_STEPS,
    check_cooling,
    evolution,
    short_cooling,
    take_steps,
)
from ..filters.edges import check_reachable
from ..models.hamiltonian import Hamiltonian
from ..models.observables import Observables, Values
from ..progress import Progress
from ..tensors import Array
from ..tensors.mps import MPS, bell_pairs
from .ensemble import Solution, Target, solution
from .fourier import Traces, settle, time_grid

BONDS = (12, 16, 24, 32, 48, 64, 96, 128)
_WARM_STEPS = 8  # if this much cooling doesn't reach the energy, ask whether anything does

_Cooled = tuple[MPS, float, float, float]  # the state, β, <x>, Var x
_Evolved = tuple[MPS, list[Array], list[Values]]  # the state; moments and values at each time


def solve_by_purification(
    hamiltonian: Hamiltonian,
    target: Target,
    observables: Observables | None,
    tolerance: float,
    progress: Progress,
    largest_chi: int = BONDS[-1],
) -> Solution:
    """Widen the bond and shorten the steps until two in a row agree. That bounds the error."""
    guess = target.beta
    if guess is None:
        guess = progress.once("guess", lambda: canonical_beta(hamiltonian, progress))
    purifier = _Purifier(hamiltonian, target, observables, tolerance, progress)
    previous = None
    for chi in (bond for bond in BONDS if bond <= largest_chi):
        span = chi**2 / sum(bond**2 for bond in BONDS if bond >= chi)
        found, guess = progress.once(f"chi {chi}", partial(purifier.solve, guess, chi), span)
        if previous is not None:
            errors = {name: abs(mean - previous.means[name]) for name, mean in found.means.items()}
            converged = found.converged and _agree(hamiltonian, found.means, errors, tolerance)
            errors = _whole_errors(hamiltonian, target, found.means, errors, tolerance)
            if target.beta is None:  # the energy is E by construction; β carries its error
                errors["energy"] += errors["beta"] * found.means["energy_variance"]
            found = replace(found, errors=errors, converged=converged)
            if converged:
                break
        previous = found
    return found


def canonical_beta(hamiltonian: Hamiltonian, progress: Progress) -> float:
    """Roughly the β at which the canonical <x> is zero. Raises UnreachableError if none is."""
    start = hamiltonian.operator.constant - hamiltonian.centre
    if abs(start) < 1e-12 * hamiltonian.operator.spread:
        return 0.0
    low, high = hamiltonian.bounds
    if min(-low, high) <= 1e-10 * (high - low):
        check_reachable(hamiltonian, progress)
    tau = math.copysign(short_cooling(hamiltonian) / 2, start)
    cooling = evolution(hamiltonian, tau)

    def cool(chi: int, _: int, pair: tuple[_Cooled, _Cooled]) -> tuple[_Cooled, _Cooled]:
        state = take_steps(cooling, pair[1][0], chi, progress)
        mean, variance = hamiltonian.mean_and_variance(state)
        return pair[1], (state, pair[1][1] + 2 * tau, mean[0], variance[0])

    def arrived(pair: tuple[_Cooled, _Cooled]) -> bool:
        return pair[1][2] * start <= 0

    def stalled(pair: tuple[_Cooled, _Cooled]) -> bool:
        """At this pace it would never arrive: the bond is too small for so cold a state."""
        return abs(pair[0][2]) - abs(pair[1][2]) < abs(pair[1][2]) / (20 * MAX_COOLING_STEPS)

    pairs = bell_pairs(hamiltonian.sites, hamiltonian.dimension, hamiltonian.dtype)
    first = (pairs, 0.0, start, hamiltonian.operator.spread**2)
    pair = progress.repeat("warming", _WARM_STEPS, (first, first), partial(cool, 12), arrived)
    if not arrived(pair):
        check_reachable(hamiltonian, progress)
        pair = progress.repeat(
            "chilling",
            2 * MAX_COOLING_STEPS,
            pair,
            partial(cool, 24),
            lambda p: arrived(p) or stalled(p),
        )
    (_, before, *hot), (_, after, *cold) = pair
    if not arrived(pair):
        check_cooling(hamiltonian, after)
        return after
    # β as a cubic in <x>, whose slope -1/Var is known at both ends.
    span = cold[0] - hot[0]
    s = -hot[0] / span
    slopes = [np.clip(-span / max(v, 1e-300) / (after - before), 0, 3) for v in (hot[1], cold[1])]
    fraction = s * s * (3 - 2 * s) + s * (1 - s) * (slopes[0] * (1 - s) - slopes[1] * s)
    return float(before + fraction * (after - before))


class _Purifier:
    def __init__(
        self,
        hamiltonian: Hamiltonian,
        target: Target,
        observables: Observables | None,
        tolerance: float,
        progress: Progress,
    ) -> None:
        self.hamiltonian, self.target, self.observables = hamiltonian, target, observables
        self.tolerance, self.progress = tolerance, progress

    def solve(self, guess: float, chi: int) -> tuple[Solution, float]:
        """The solution at one bond dimension, and the β of the traces that gave it."""

        def traces_at(attempt: int, beta: float) -> Traces:
            return self.progress.once(f"attempt {attempt}", lambda: self._traces(beta, chi), 0.9)

        width, observables = self.target.width, self.observables
        traces, window, converged = settle(traces_at, guess, self.target)
        values = traces.averages(width, window.beta)
        if observables:
            values = observables.derive(values)
        found = solution(
            "purification", self.hamiltonian, width, window, traces.canonical(), values
        )
        return replace(found, converged=converged, chi=chi), traces.beta

    def _propagate(self, state: MPS, tau: complex, chi: int) -> MPS:
        """TDVP takes more steps at each larger bond, so that their difference has both errors."""
        steps = evolution(self.hamiltonian, tau, pace=1 + BONDS.index(chi) / 3)
        return take_steps(steps, state, chi, self.progress)

    def _traces(self, beta: float, chi: int) -> Traces:
        """With U = exp(-(β + it)x/2), each trace is <U†| O |U>, so half the time will do."""
        hamiltonian, width = self.hamiltonian, self.target.width
        pairs = bell_pairs(hamiltonian.sites, hamiltonian.dimension, hamiltonian.dtype)
        cooled = self._propagate(pairs, beta / 2, chi)
        _, variance = hamiltonian.mean_and_variance(cooled)
        spacing, count = time_grid(width, self._period(beta, max(variance[0], 0)), deviations=6)

        def record(index: int, so_far: _Evolved) -> _Evolved:
            state, moments, values = so_far
            if index:
                state = self._propagate(state.astype(complex), 0.5j * spacing, chi)
            ket = state.in_order()
            bra = _adjoint(ket) if index else ket
            row = hamiltonian.moments_between(bra, ket)[0]
            envelope = math.exp(-((width * spacing * index) ** 2) / 2) if index else 1
            measured: Values = {}
            if self.observables and abs(row[0]) * envelope > self.tolerance * 1e-4:
                measured = self.observables.between(bra, ket)
            return state, [*moments, row], [*values, measured]

        start: _Evolved = (cooled, [], [])
        _, moments, values = self.progress.repeat("times", count, start, record)
        stacked = {
            name: np.concatenate([row.get(name, 0 * first) for row in values])
            for name, first in values[0].items()
        }
        log_scale = 2 * cooled.log_norm[0] + hamiltonian.sites * math.log(hamiltonian.dimension)
        return Traces(beta, float(log_scale), spacing, np.array(moments), stacked)

    def _period(self, beta: float, variance: float) -> float:
        """How far from the window the canonical weight has died out: a Gaussian and a tail."""
        hamiltonian, width = self.hamiltonian, self.target.width
        if math.isinf(width):
            return math.inf
        tail = 12 / max(abs(beta), 4 / hamiltonian.operator.spread)
        needed = (8.5 * math.sqrt(variance + width**2) + tail) / hamiltonian.site_scale
        # Rounded up, so that all bond dimensions share one grid.
        return float(2 ** (math.ceil(4 * math.log2(needed)) / 4) * hamiltonian.site_scale)


def _adjoint(tensors: list[Array]) -> list[Array]:
    """From the purification of an operator, that of its adjoint."""
    return [np.ascontiguousarray(tensor.swapaxes(1, 3).conj()) for tensor in tensors]


def _whole_errors(
    hamiltonian: Hamiltonian, target: Target, means: Values, changes: Values, tolerance: float
) -> Values:
    """Two bonds share the errors of the steps, the grid of times and the root, so add those.

    Against exact values they stayed below a tenth of the tolerance, on each quantity's own scale.
    """
    deviation = max(math.sqrt(means["energy_variance"]), hamiltonian.site_scale)
    scales = {"energy": deviation, "energy_variance": deviation**2}
    scales["beta"] = (target.beta is None) / hamiltonian.site_scale
    return {
        name: change + tolerance / 10 * scales.get(name, max(1, np.abs(means[name]).max()))
        for name, change in changes.items()
    }


def _agree(hamiltonian: Hamiltonian, means: Values, errors: Values, tolerance: float) -> bool:
    """Is each error within the tolerance, on the natural scale of its quantity?"""
    deviation = max(math.sqrt(means["energy_variance"]), 1e-2 * hamiltonian.site_scale)
    scales = {
        "energy": 10 * deviation,
        "beta": 10 / deviation,
        "energy_variance": 30 * deviation**2,
        # In a window it amplifies the error of the variance.
        "specific_heat": 1 if errors["beta"] == 0 else 50 * max(float(means["specific_heat"]), 0.1),
    }
    return not any(
        np.any(error > tolerance * scales.get(name, max(1, np.max(np.abs(means[name])))))
        for name, error in errors.items()
    )
