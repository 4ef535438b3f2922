"""Measuring whole vectors, which are columns over some of the basis states, now and in time."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np
import scipy.sparse

from ..filters.whole import evolve_columns
from ..models.components import Component
from ..models.dynamics import Dynamics, at_one_time, over_time
from ..models.observables import Observables, Values
from ..progress import Progress
from ..tensors import Array
from .blocks import connected_labels

_Matrices = list[scipy.sparse.csr_matrix]


class Gauge:
    def __init__(self, observables: Observables, states: Array) -> None:
        self.observables, self.states = observables, states
        self.sites, self.site = observables.lattice.sites, observables.site
        self.levels = np.transpose(np.unravel_index(states, (self.site.dimension,) * self.sites))

    def measure(self, vectors: Array) -> Values:
        def expect(operators: _Matrices) -> Array:
            return np.transpose([_between(vectors, operator, vectors) for operator in operators])

        def triangle(operators: _Matrices, above: int) -> Array:
            found = np.zeros((vectors.shape[1], self.sites, self.sites), complex)
            found[(slice(None), *np.triu_indices(self.sites, above))] = expect(operators)
            return found

        observables, weights = self.observables, np.abs(vectors.T) ** 2
        values: Values = {}
        for component in self.site.components:
            own = np.diagonal(self.site.operators[component.operator])[self.levels]
            pairs = np.stack([weights @ (own * column[:, None]) for column in own.T], 1)
            values |= observables.from_matrix(component, weights @ own, pairs)
        for component, (singles, doubles) in self._transverse.items():
            values |= observables.from_matrix(
                component, expect(singles).real, triangle(doubles, 0).real
            )
        for name, matrix in self.site.occupancies.items():
            values |= observables.from_occupancy(name, weights @ np.diagonal(matrix)[self.levels])
        if self._hops:
            hops = triangle(self._hops, 1)
            found = observables.from_hops(values[self.site.main.profile], hops, hops.conj())
            values |= {name: value.real for name, value in found.items()}
        return values | {name: expect([one])[:, 0].real for name, one in self._sums.items()}

    @cached_property
    def _transverse(self) -> dict[Component, tuple[_Matrices, _Matrices]]:
        """For x and y: the spin on each site, and the product on each pair."""
        found = {}
        for component in self.observables.components[len(self.site.components) :]:
            embed = partial(_embedded, self.site.operators[component.operator], self.sites)
            rows = [embed(site)[self.states] for site in range(self.sites)]
            doubles = [rows[i] @ rows[j].conj().T for i, j in zip(*np.triu_indices(self.sites))]
            found[component] = [row[:, self.states] for row in rows], doubles
        return found

    @cached_property
    def _hops(self) -> _Matrices:
        """For each pair above the diagonal, summed over the species."""
        found: dict[tuple[int, int], scipy.sparse.csr_matrix] = {}
        for hop in self.observables.hops:
            first, string, second = (
                [_embedded(matrix, self.sites, place) for place in range(self.sites)]
                for matrix in hop
            )
            for i in range(self.sites):
                begun = first[i][self.states]
                for j in range(i + 1, self.sites):
                    found[i, j] = found.get((i, j), 0) + (begun @ second[j])[:, self.states]
                    begun = begun @ string[j]
        return [*found.values()]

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
