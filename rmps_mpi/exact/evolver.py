"""Evolving vectors of a small system in real time, and measuring them on the way."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..arrays import Array, Values
from ..engines.vector.basis import Basis, Sparse
from ..engines.vector.expectations import VectorMeter, between
from ..engines.vector.functions import ramped, sparse_form
from ..models.correlations import Excitation
from ..models.dynamics import Dynamics, Stretch
from ..progress import Progress
from .blocks import connected_labels

EVOLVED_AT_ONCE = 2**17  # amplitudes; so few stay in the cache


class Evolver:
    """Evolves vectors that start on these basis states, over all the states that they can reach."""

    def __init__(self, dynamics: Dynamics, start: Basis) -> None:
        self.dynamics = dynamics
        self._knots = [sparse_form(dynamics.hamiltonian(time=time)) for time, _ in dynamics.knots]
        everything = self._knots[0].basis
        # From the start to ψ, and to each φ = A_c ψ.
        into = everything.product([], start)
        sources = (one.operator.copies[one.copy] for one in dynamics.excitations)
        embeddings = [into, *(everything.sum_of(products) @ into for products in sources)]
        labels = connected_labels(*self._knots)
        entered = np.concatenate([labels[one.nonzero()[0]] for one in embeddings])
        self.reached = np.flatnonzero(np.isin(labels, entered))
        self.basis = everything.subset(self.reached)
        self._embeddings = [one[self.reached] for one in embeddings]
        self._matrices = [one.uncentred[self.reached][:, self.reached] for one in self._knots]
        self._probes = {
            operator: [*map(self.basis.sum_of, operator.adjoint.copies)]
            for operator in {one.operator for one in dynamics.excitations}
        }
        self._meter = (
            VectorMeter(dynamics.observables, self.basis) if dynamics.observables else None
        )

    def follow(self, vectors: Array, progress: Progress) -> Values:
        """Evolve vectors, as (basis state, vector), and measure them: (vector, time, ...)."""
        dynamics, rows = self.dynamics, []
        for time, (bra, *kets) in zip(
            dynamics.times, self._moving(vectors, self._embeddings, progress)
        ):
            parts_of = partial(self._parts, bra, dict(zip(dynamics.excitations, kets)))
            measured = self._meter.measure(bra) if self._meter else {}
            rows.append(
                dynamics.at_one_time(measured, parts_of, partial(self._energies, time, bra))
            )
        return dynamics.over_time(rows, partial(self._energies, 0, self._embeddings[0] @ vectors))

    def probabilities(self, vectors: Array, weights: Array, progress: Progress) -> Array:
        """Those of the states in `basis`, in a mixture of the vectors: axes (time, basis state)."""
        moving = self._moving(vectors, self._embeddings[:1], progress)
        return np.array([np.abs(now) ** 2 @ weights for (now,) in moving])

    def _moving(
        self, vectors: Array, embeddings: list[Sparse], progress: Progress
    ) -> Iterator[list[Array]]:
        """For each time, what has become of the vectors under each of the embeddings."""
        states = [np.array(one @ vectors, complex, order="C") for one in embeddings]
        for stretches in progress.over(self.dynamics.stretches):
            for stretch in stretches:
                states = [self._through(stretch, one) for one in states]
            yield states

    def _through(self, stretch: Stretch, vectors: Array) -> Array:
        begin, end, is_ramp = stretch
        if is_ramp:
            return ramped(self._matrix(begin), self._matrix(end), end - begin, vectors)
        (knot,) = self.dynamics.shares_at(begin)
        return self._knots[knot].exponential(1j * (end - begin), vectors, self.reached)[0]

    def _matrix(self, time: float) -> Sparse:
        return sum(share * self._matrices[n] for n, share in self.dynamics.shares_at(time).items())

    def _parts(self, bra: Array, kets: dict[Excitation, Array], excitation: Excitation) -> Array:
        value = between(bra, self._probes[excitation.operator], kets[excitation])
        return np.array([value.real, value.imag])

    def _energies(self, time: float, vectors: Array) -> Array:
        images = self._matrix(time) @ vectors
        return np.array(
            [(vectors.conj() * images).sum(axis=0).real, (abs(images) ** 2).sum(axis=0)]
        )
