"""Fermions that don't interact, and the spin chains that map to them: exactly, at any size."""

import itertools
import math
from dataclasses import replace

import numpy as np
import scipy.optimize

from ..arrays import Array, Values
from ..filters.edges import check_inside
from ..models.dynamics import derive_in_time
from ..models.hamiltonian import Hamiltonian
from ..problem.sections import Target
from ..progress import Progress
from ..tensors.linalg import dagger, eigh
from .ensemble import Solution, find_beta, solution
from .fourier import Traces, settle, time_grid
from .majorana import local_form
from .wick import Wick


def solve_free_fermions(
    hamiltonian: Hamiltonian, target: Target, wick: Wick, progress: Progress
) -> Solution:
    """The ensemble of a quadratic H: a sum of Gaussian states, each measured by Wick's theorem."""
    gas = _Gas(hamiltonian, wick.form)
    low, high = gas.edges()

    def traces_at(_: int, beta: float) -> Traces:
        spacing, count = time_grid(target.width, high - low + 12 * target.width, deviations=8)
        potentials = gas.potentials(beta)
        scale, moments, rows = gas.terms(beta, potentials)[0][0].real, [], []
        for b in progress.over([beta + 1j * spacing * step for step in range(count)]):
            log_z, polarizations = gas.terms(b, potentials)
            z = np.exp(log_z - scale)
            moments.append(z @ gas.moments(polarizations))
            row: Values = {}
            for term in progress.over(np.flatnonzero(np.abs(z) > 1e-20).tolist()):
                for name, value in wick.values(gas.covariance(polarizations[term])).items():
                    row[name] = row.get(name, 0) + z[term] * value
            rows.append(row)
        values = {
            name: np.array([row.get(name, 0 * first) for row in rows])
            for name, first in rows[0].items()
        }
        return Traces(beta, scale, spacing, np.array(moments), values)

    def mean(beta: float) -> float:
        log_z, polarizations = gas.terms(beta, gas.potentials(beta))
        norm, first, _ = (np.exp(log_z - log_z[0].real) @ gas.moments(polarizations)).real
        return float(first / norm)

    guess = target.beta
    if guess is None:
        check_inside(hamiltonian, low, high)
        guess = find_beta(mean, hamiltonian.site_scale)
    traces, window, converged = settle(traces_at, guess, target)
    values = wick.observables.derive(traces.averages(target.width, window.beta), window.beta)
    values = derive_in_time(wick.observables, values)
    found = solution("free fermions", hamiltonian, target.width, window, traces.canonical(), values)
    return replace(found, converged=converged)


class _Gas:
    """The modes of a quadratic H, and its traces.

    A trace at fixed particle number is a sum of grand-canonical ones, at complex potentials.
    """

    def __init__(self, hamiltonian: Hamiltonian, form: Array) -> None:
        matrix, sector = -2j * form, hamiltonian.sector
        self.offset = hamiltonian.operator.constant - hamiltonian.centre
        # For each counter of the sector: which modes it counts, and their Σ(n - ½).
        self.species: list[tuple[slice, float]] = []
        if not sector:  # they come in pairs ±ε
            self.energies, self.modes = (part[..., len(form) // 2 :] for part in eigh(matrix))
            return
        found, first = [], 0
        for counter, target in zip(sector.counters[0], sector.targets):
            local = local_form(np.diag(counter), hamiltonian.space[0], "z")
            assert local
            steps, vectors = eigh(-2j * local[1])
            raising = np.kron(np.eye(hamiltonian.sites), vectors[:, steps > 0.5])
            energies, modes = eigh(dagger(raising) @ matrix @ raising)
            found.append((energies, raising @ modes))
            own = slice(first, first + len(energies))
            first = own.stop
            self.species.append((own, target - hamiltonian.sites * local[0].real))
        self.energies, self.modes = (np.concatenate(parts, axis=-1) for parts in zip(*found))

    def edges(self) -> tuple[float, float]:
        """The lowest and the highest x, in the sector if there is one."""
        highest = np.sign(self.energies)
        lowest = -highest
        for own, total in self.species:
            count = own.stop - own.start
            lowest[own] = np.where(np.arange(count) < count / 2 + total, 1, -1)
            highest[own] = lowest[own][::-1]
        low, high = self.offset + np.array([lowest, highest]) @ self.energies / 2
        return float(low), float(high)

    def potentials(self, beta: float) -> Array:
        """βμ for each term of the trace: axes (term, species).

        The real part centres the numbers of particles on the sector.
        """
        each = [_potentials(beta * self.energies[own], total) for own, total in self.species]
        return np.array([*itertools.product(*each)])

    def terms(self, beta: complex, potentials: Array) -> tuple[Array, Array]:
        """The logarithm of each term of Z, and its 2n - 1 for each mode."""
        halves = np.tile(beta * self.energies / 2, (len(potentials), 1)).astype(
            np.result_type(beta, potentials)
        )
        log_z = np.full(len(potentials), -beta * self.offset - math.log(len(potentials)))
        for (own, total), potential in zip(self.species, potentials.T):
            halves[:, own] -= potential[:, None] / 2
            log_z = log_z - potential * total
        right = np.where(halves.real < 0, -halves, halves)
        return log_z + np.sum(right + np.log(1 + np.exp(-2 * right)), axis=1), -np.tanh(halves)

    def moments(self, polarizations: Array) -> Array:
        """1, <x> and <x²>, from the 2n - 1 of each mode: axes (term, power)."""
        mean = self.offset + polarizations @ self.energies / 2
        variance = (1 - polarizations**2) @ self.energies**2 / 4
        return np.stack([np.ones_like(mean), mean, variance + mean**2], axis=1)

    def covariance(self, polarizations: Array) -> Array:
        """The covariance matrix Γ of a Gaussian state, from its 2n - 1; see `majorana`."""
        polarizations = np.real_if_close(polarizations)
        half = (self.modes.real * polarizations) @ self.modes.imag.T
        return np.asarray(2 * (half - half.T))


def _potentials(exponents: Array, total: float) -> Array:
    modes, reach = len(exponents), np.abs(exponents).max() + 30
    total = float(np.clip(total, 0.25 - modes / 2, modes / 2 - 0.25))
    centre = scipy.optimize.brentq(
        lambda shift: np.tanh((shift - exponents) / 2).sum() / 2 - total, -reach, reach
    )
    count = (modes + 1) | 1  # an odd number avoids the poles at θ = π
    return np.asarray(centre + 2j * np.pi * np.arange(count) / count)
