"""Open XX, XY and transverse-field Ising chains, exactly and at any length."""

import math
from dataclasses import replace

import numpy as np
import scipy.optimize

from ..filters.edges import check_inside
from ..models.dynamics import derive_in_time
from ..models.hamiltonian import Hamiltonian
from ..models.observables import Values
from ..progress import Progress
from ..tensors import Array
from ..tensors.linalg import dagger, eigh
from .ensemble import Solution, Target, find_beta, solution
from .fourier import Traces, settle, time_grid
from .majorana import Wick


def solve_free_fermions(
    hamiltonian: Hamiltonian, target: Target, wick: Wick, progress: Progress
) -> Solution:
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
    """A trace at fixed particle number is a sum of grand-canonical ones, at complex potentials."""

    def __init__(self, hamiltonian: Hamiltonian, form: Array) -> None:
        sites, matrix = hamiltonian.sites, -2j * form
        if hamiltonian.sector:  # each mode must raise ΣSᶻ
            raising = np.kron(np.eye(sites), [[1], [1j]]) / math.sqrt(2)
            self.energies, modes = eigh(dagger(raising) @ matrix @ raising)
            self.modes = raising @ modes
        else:  # they come in pairs ±ε
            self.energies, self.modes = (part[..., sites:] for part in eigh(matrix))
        self.offset = hamiltonian.operator.constant - hamiltonian.centre
        self.sector = hamiltonian.sector

    def edges(self) -> tuple[float, float]:
        signs = np.sign(self.energies)
        lowest, highest = -signs, signs
        if self.sector:
            lowest = np.where(np.arange(len(signs)) < len(signs) / 2 + self.sector.total, 1, -1)
            highest = lowest[::-1]
        low, high = self.offset + np.array([lowest, highest]) @ self.energies / 2
        return float(low), float(high)

    def potentials(self, beta: float) -> Array:
        """βμ of each term. Their real part centres the number of particles on the sector."""
        if not self.sector:
            return np.zeros(1)
        sites, exponents = len(self.energies), beta * self.energies
        total = np.clip(self.sector.total, 0.25 - sites / 2, sites / 2 - 0.25)
        reach = np.abs(exponents).max() + 30
        centre = scipy.optimize.brentq(
            lambda shift: np.tanh((shift - exponents) / 2).sum() / 2 - total, -reach, reach
        )
        count = (sites + 1) | 1  # an odd number avoids the poles at θ = π
        return np.asarray(centre + 2j * np.pi * np.arange(count) / count)

    def terms(self, beta: complex, potentials: Array) -> tuple[Array, Array]:
        """The logarithm of each term of Z, and its 2n - 1 for each mode."""
        halves = (beta * self.energies - potentials[:, None]) / 2
        right = np.where(halves.real < 0, -halves, halves)
        log_z = np.sum(right + np.log(1 + np.exp(-2 * right)), axis=1) - beta * self.offset
        total = self.sector.total if self.sector else 0
        return log_z - potentials * total - math.log(len(potentials)), -np.tanh(halves)

    def moments(self, polarizations: Array) -> Array:
        """1, <x> and <x²>: (term, power)."""
        mean = self.offset + polarizations @ self.energies / 2
        variance = (1 - polarizations**2) @ self.energies**2 / 4
        return np.stack([np.ones_like(mean), mean, variance + mean**2], axis=1)

    def covariance(self, polarizations: Array) -> Array:
        """Γ; see `majorana`."""
        polarizations = np.real_if_close(polarizations)
        half = (self.modes.real * polarizations) @ self.modes.imag.T
        return np.asarray(2 * (half - half.T))
