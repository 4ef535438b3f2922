"""The open XX chain in a field along z, exactly and at any length (Jordan-Wigner)."""

import math
from dataclasses import replace

import numpy as np
import scipy.optimize

from ..filters.edges import check_inside
from ..models.hamiltonian import Hamiltonian
from ..models.observables import Observables
from ..models.operators import Operator
from ..progress import Progress
from ..tensors import Array
from ..tensors.linalg import eigh
from .ensemble import Solution, Target, find_beta, solution
from .fourier import Traces, settle, time_grid

_X, _IY, _Z = 1, 2, 3  # in the basis of one-site operators


def hopping_matrix(operator: Operator, observables: Observables) -> Array | None:
    """h with H = constant + Σ h_ij (c_i† c_j - δ_ij / 2), if the job has that form."""
    if operator.dimension != 2 or observables.axes != ["z"] or observables.sums:
        return None
    rest = dict(operator.strings)
    matrix = np.diag([2.0 * rest.pop(((site, _Z),), 0).real for site in range(operator.sites)])
    for site in range(operator.sites - 1):
        xx = rest.pop(((site, _X), (site + 1, _X)), 0).real
        yy = -rest.pop(((site, _IY), (site + 1, _IY)), 0).real
        if not math.isclose(xx, yy, rel_tol=1e-12):
            return None
        matrix[site, site + 1] = matrix[site + 1, site] = 2 * xx
    return None if rest else matrix


def solve_free_fermions(
    hamiltonian: Hamiltonian,
    target: Target,
    hopping: Array,
    observables: Observables,
    progress: Progress,
) -> Solution:
    gas = _Gas(hamiltonian, hopping)
    low, high = gas.edges()

    def traces_at(_: int, beta: float) -> Traces:
        spacing, count = time_grid(target.width, high - low + 12 * target.width, deviations=8)
        potentials = gas.potentials(beta)
        scale, moments, rows = gas.terms(beta, potentials)[0][0].real, [], []
        for b in progress.over([beta + 1j * spacing * step for step in range(count)]):
            log_z, polarizations = gas.terms(b, potentials)
            z = np.exp(log_z - scale)
            moments.append(z @ gas.moments(polarizations))
            weighty = np.abs(z) > 1e-20
            profile, zz = gas.correlations(z[weighty], polarizations[weighty])
            rows.append(observables.from_matrix("z", profile, zz))
        values = {name: np.array([row[name] for row in rows]) for name in rows[0]}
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
    values = observables.derive(traces.averages(target.width, window.beta), window.beta)
    found = solution("free fermions", hamiltonian, target.width, window, traces.canonical(), values)
    return replace(found, converged=converged)


class _Gas:
    """A trace at fixed particle number is a sum of grand-canonical ones, at complex potentials."""

    def __init__(self, hamiltonian: Hamiltonian, hopping: Array) -> None:
        self.energies, self.modes = eigh(hopping)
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

    def correlations(self, weights: Array, polarizations: Array) -> tuple[Array, Array]:
        """Weighted sums of <σᶻ_i> and <σᶻ_i σᶻ_j>, by Wick's theorem."""
        sites = len(self.modes)
        profile, pairs = np.zeros(sites, complex), np.zeros((sites, sites), complex)
        for weight, own in zip(weights, polarizations):
            correlator = (self.modes * own) @ self.modes.T  # 2 <c† c> - 1
            spins = np.diagonal(correlator)
            profile += weight * spins
            pairs += weight * (np.outer(spins, spins) - correlator**2 + np.eye(sites))
        return profile, pairs
