"""Measuring whole vectors, which are columns over some of the basis states, now and in time."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np
import scipy.sparse

from ..filters.whole import evolve_columns
from ..models.dynamics import Dynamics, at_one_time, over_time
from ..models.observables import Observables, Values
from ..models.spins import spin_operators
from ..progress import Progress
from ..tensors import Array
from .blocks import connected_labels

_Matrices = list[scipy.sparse.csr_matrix]


class Gauge:
    def __init__(self, observables: Observables, states: Array) -> None:
        self.observables, self.states = observables, states
        self.sites, self.dimension = observables.lattice.sites, observables.dimension

    def measure(self, vectors: Array) -> Values:
        def expect(operator: scipy.sparse.csr_matrix) -> Array:
            return _between(vectors, operator, vectors).real

        observables, weights = self.observables, np.abs(vectors.T) ** 2
        pairs = np.stack([weights @ (self.spins * spin[:, None]) for spin in self.spins.T], 1)
        values = observables.from_matrix("z", weights @ self.spins, pairs)
        for axis, (singles, doubles) in self._transverse.items():
            pairs = np.zeros_like(pairs)
            pairs[(slice(None), *np.triu_indices(self.sites))] = np.array([*map(expect, doubles)]).T
            values |= observables.from_matrix(axis, np.array([*map(expect, singles)]).T, pairs)
        return values | {name: expect(operator) for name, operator in self._sums.items()}

    @cached_property
    def spins(self) -> Array:
        """σᶻ, with the axes (state, site)."""
        levels = np.unravel_index(self.states, (self.dimension,) * self.sites)
        return np.asarray(self.dimension - 1.0 - 2 * np.transpose(levels))

    @cached_property
    def _transverse(self) -> dict[str, tuple[_Matrices, _Matrices]]:
        """For x and y: the spin on each site, and the product on each pair."""
        found = {}
        for axis in self.observables.axes[1:]:
            embed = partial(_embedded, spin_operators(self.dimension)[axis], self.sites)
            rows = [embed(site)[self.states] for site in range(self.sites)]
            doubles = [rows[i] @ rows[j].conj().T for i, j in zip(*np.triu_indices(self.sites))]
            found[axis] = [row[:, self.states] for row in rows], doubles
        return found

    @cached_property
    def _sums(self) -> dict[str, scipy.sparse.csr_matrix]:
        sums = self.observables.sums
        return {name: within(one.as_sparse(), self.states) for name, one in sums.items()}


class Clock:
    """Evolves vectors, over all the basis states that they can reach."""

    def __init__(self, dynamics: Dynamics, states: Array) -> None:
        self.dynamics, operator = dynamics, dynamics.operator
        pairs = [dynamics.matrices(kind) for kind in dynamics.correlations]
        firsts = [np.eye(operator.dimension), *(second for _, second in pairs)]
        starts = [_embedded(one, operator.sites, dynamics.source)[:, states] for one in firsts]
        labels = connected_labels(operator)
        entered = np.concatenate([labels[start.nonzero()[0]] for start in starts])
        self.states = np.flatnonzero(np.isin(labels, entered))
        self._starts = [start[self.states] for start in starts]  # they make ψ, and each φ
        self._probes = [
            [
                within(_embedded(first, operator.sites, j), self.states)
                for j in range(operator.sites)
            ]
            for first, _ in pairs
        ]
        self._gauge = dynamics.observables and Gauge(dynamics.observables, self.states)

    def follow(self, vectors: Array, progress: Progress) -> Values:
        dynamics, rows = self.dynamics, []
        states = [np.array(start @ vectors, complex, order="C") for start in self._starts]
        images = within(dynamics.operator.sparse, self.states) @ states[0]
        energies = (states[0].conj() * images).sum(axis=0).real, (np.abs(images) ** 2).sum(axis=0)
        for interval in progress.over(list(dynamics.intervals)):
            evolve = partial(evolve_columns, dynamics.hamiltonian(), interval, rows=self.states)
            bra, *kets = states = [evolve(columns) for columns in states]
            correlations = {
                kind: np.transpose([_between(bra, probe, ket) for probe in probes])
                for kind, probes, ket in zip(dynamics.correlations, self._probes, kets)
            }
            rows.append(at_one_time(self._gauge.measure(bra) if self._gauge else {}, correlations))
        return over_time(rows, energies if self._gauge else None)


def within(matrix: scipy.sparse.csr_matrix, states: Array) -> scipy.sparse.csr_matrix:
    return matrix[states][:, states]


def _between(bras: Array, operator: scipy.sparse.csr_matrix, kets: Array) -> Array:
    return np.asarray(np.einsum("sn,sn->n", bras.conj(), operator @ kets))


def _embedded(matrix: Array, sites: int, site: int) -> scipy.sparse.csr_matrix:
    left, right = (scipy.sparse.identity(len(matrix) ** n) for n in (site, sites - site - 1))
    inner = scipy.sparse.kron(left, scipy.sparse.coo_matrix(matrix), "coo")
    return scipy.sparse.kron(inner, right, "csr")
