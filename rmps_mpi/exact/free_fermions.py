"""The open XX chain in a field along z, exactly and at any length (Jordan-Wigner)."""

import math
from dataclasses import replace

import numpy as np

from ..filters.edges import check_inside
from ..models.hamiltonian import Hamiltonian
from ..models.observables import Observables, Values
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
    hopping: Array,
    target: Target,
    observables: Observables,
    progress: Progress,
) -> Solution:
    energies, modes = eigh(hopping)
    offset = hamiltonian.operator.constant - hamiltonian.centre
    half_range = float(np.abs(energies).sum() / 2)

    def polarizations(beta: complex) -> Array:
        """2n - 1 of each mode."""
        return np.asarray(-np.tanh(beta * energies / 2))

    def mean(beta: complex) -> complex:
        return complex(offset + polarizations(beta) @ energies / 2)

    def log_z(beta: complex) -> complex:
        halves = beta * energies / 2
        halves = np.where(halves.real < 0, -halves, halves)
        return complex(np.sum(halves + np.log(1 + np.exp(-2 * halves))) - beta * offset)

    def wick(beta: complex) -> Values:
        correlator = (modes * polarizations(beta)) @ modes.T  # 2 <c† c> - 1
        profile = np.diagonal(correlator)
        zz = np.outer(profile, profile) - correlator**2 + np.eye(len(profile))
        return observables.from_matrix("z", profile, zz)

    def traces_at(_: int, beta: float) -> Traces:
        period = 2 * half_range + 12 * target.width
        spacing, count = time_grid(target.width, period, deviations=8)
        scale, moments, rows = log_z(beta).real, [], []
        for b in progress.over([beta + 1j * spacing * step for step in range(count)]):
            z = np.exp(log_z(b) - scale)
            variance = (1 - polarizations(b) ** 2) @ energies**2 / 4
            moments.append(z * np.array([1, mean(b), variance + mean(b) ** 2]))
            rows.append({name: z * v for name, v in wick(b).items()} if abs(z) > 1e-20 else {})
        values = {
            name: np.array([row.get(name, 0 * first) for row in rows])
            for name, first in rows[0].items()
        }
        return Traces(beta, scale, spacing, np.array(moments), values)

    guess = target.beta
    if guess is None:
        check_inside(hamiltonian, offset - half_range, offset + half_range)
        guess = find_beta(lambda beta: mean(beta).real, hamiltonian.site_scale)
    traces, window, converged = settle(traces_at, guess, target)
    values = observables.derive(traces.averages(target.width, window.beta))
    found = solution("free fermions", hamiltonian, target.width, window, traces.canonical(), values)
    return replace(found, converged=converged)
