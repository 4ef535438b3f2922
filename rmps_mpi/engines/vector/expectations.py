"""Expectation values of state vectors, as the observables ask for them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numpy as np

from ...arrays import Array, Values
from ...models.local import LocalOperator
from ...models.observables import Observables
from ...progress import may_stop
from .basis import Basis, Sparse

_LARGEST_TABLE = 2**22  # numbers


class VectorMeter:
    """Measures vectors over one basis. It builds each operator's matrix once, and keeps it."""

    def __init__(self, observables: Observables, basis: Basis) -> None:
        self.observables, self.basis = observables, basis
        self._kept: dict[Hashable, Any] = {}

    def measure(self, vectors: Array) -> Values:
        """The linear observables of unit vectors, which have the axes (basis state, vector)."""
        values = self.observables.measure(_Expectations(self, vectors))
        return {name: value.real for name, value in values.items()}

    def kept(self, key: Hashable, build: Callable[[], Any]) -> Any:
        """What `build` returns, which is called only the first time for each key."""
        if key not in self._kept:
            self._kept[key] = build()
        return self._kept[key]


def between(bras: Array, matrices: list[Sparse], kets: Array) -> Array:
    """<bra| M |ket> for each matrix, from the axes (basis state, vector) to (vector, matrix)."""
    may_stop()
    conjugates = bras.conj()
    return np.transpose([np.einsum("sn,sn->n", conjugates, matrix @ kets) for matrix in matrices])


def _on_each_site(basis: Basis, operator: str) -> list[Sparse]:
    """The matrix of O_i for each site i."""
    return [basis.product([factor]) for factor in enumerate(basis.space.matrices(operator))]


class _Expectations:
    """`Expectations` of some vectors. Diagonal operators need only the probabilities."""

    def __init__(self, meter: VectorMeter, vectors: Array) -> None:
        self.meter, self.basis, self.vectors = meter, meter.basis, vectors
        self.probabilities = np.abs(vectors.T) ** 2
        self.sites = len(meter.basis.space)

    def profile(self, operator: str) -> Array:
        values = self._diagonal(operator)
        if values is not None:
            return np.asarray(self.probabilities @ values)
        return self._expect(("profile", operator), lambda: _on_each_site(self.basis, operator))

    def correlations(self, operator: str, period: int) -> tuple[Array, Array]:
        values = self._diagonal(operator)
        if values is None:
            by_distance = [self._products(operator, apart) for apart in range(self.sites)]
            sums = np.stack([_folded(one, self.sites, period) for one in by_distance], axis=-1)
        elif values.size * period > _LARGEST_TABLE:
            sums = np.stack([self.probabilities @ one for one in _sums(values, period)], axis=-1)
        else:
            key = "sums", operator, period
            table = self.meter.kept(key, lambda: np.stack([*_sums(values, period)], axis=-1))
            sums = np.tensordot(self.probabilities, table, 1)
        return self.profile(operator), sums

    def profile_of(self, local: LocalOperator) -> Array:
        return self._expect(local, lambda: [*map(self.basis.sum_of, local.copies)])

    def pairs_of(self, local: LocalOperator) -> Array:
        """The overlaps of the vectors A_i|ψ>, which may lie outside the basis."""
        stacked = self.meter.kept(("pairs", local), lambda: self.basis.images(local.copies))
        size, found = max(1, _LARGEST_TABLE // max(stacked.shape[0], 1)), []
        for first in range(0, self.vectors.shape[1], size):
            may_stop()
            images = np.ascontiguousarray((stacked @ self.vectors[:, first : first + size]).T)
            images = images.reshape(len(images), len(local), stacked.shape[0] // len(local))
            found.append(images.conj() @ images.swapaxes(1, 2))
        return np.concatenate(found)

    def sum_of_terms(self, name: str) -> Array:
        operator = self.meter.observables.sums[name]
        return self._expect(("sum", name), lambda: [self.basis.matrix(operator)])[:, 0]

    def _expect(self, key: Hashable, build: Callable[[], list[Sparse]]) -> Array:
        return between(self.vectors, self.meter.kept(key, build), self.vectors)

    def _diagonal(self, operator: str) -> Array | None:
        """Its value on each site of each basis state; None if it is not diagonal."""

        def build() -> Array | None:
            matrices = self.basis.space.matrices(operator)
            is_diagonal = all(np.array_equal(m, np.diag(np.diagonal(m))) for m in matrices)
            return self.basis.diagonal(matrices) if is_diagonal else None

        values: Array | None = self.meter.kept(("diagonal", operator), build)
        return values

    def _products(self, operator: str, apart: int) -> Array:
        """<O_{i - apart} O_i> for each i from `apart` on: axes (vector, i)."""
        matrices = self.basis.space.matrices(operator)

        def pair(i: int) -> Sparse:
            if not apart:
                return self.basis.product([(i, matrices[i] @ matrices[i])])
            return self.basis.product([(i - apart, matrices[i - apart]), (i, matrices[i])])

        return self._expect((operator, apart), lambda: [*map(pair, range(apart, self.sites))])


def _sums(values: Array, period: int) -> Iterator[Array]:
    """For each distance j, the sums of O_{i-j} O_i: axes (basis state, i mod period)."""
    sites = values.shape[1]
    for apart in range(sites):
        may_stop()
        yield _folded(values[:, : sites - apart] * values[:, apart:], sites, period)


def _folded(last: Array, sites: int, period: int) -> Array:
    """Add up values on the last few sites, axes (row, site), by the site modulo the period."""
    every = np.zeros((len(last), sites), last.dtype)
    every[:, sites - last.shape[1] :] = last
    return np.asarray(every.reshape(len(last), -1, period).sum(axis=1))
