"""Evolving the eigenvectors of a small H in real time, and measuring them on the way."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, Values
from ..engines.vector.basis import Basis
from ..engines.vector.expectations import VectorMeter, between, on_each_site
from ..engines.vector.functions import sparse_form
from ..models.dynamics import Dynamics, at_one_time
from ..progress import Progress
from .blocks import connected_labels


class Evolver:
    """Evolves vectors that start on these basis states, over all the states that they can reach."""

    def __init__(self, dynamics: Dynamics, start: Basis) -> None:
        self.dynamics, self._hamiltonian = dynamics, sparse_form(dynamics.hamiltonian())
        everything, source = self._hamiltonian.basis, dynamics.source
        excitations = [everything.space.matrices(kind[1])[source] for kind in dynamics.correlations]
        # From the start to ψ, and to each φ = B_c ψ.
        embeddings = [everything.product([], start)]
        embeddings += [everything.product([(source, matrix)], start) for matrix in excitations]
        labels = connected_labels(self._hamiltonian)
        entered = np.concatenate([labels[one.nonzero()[0]] for one in embeddings])
        self.reached = np.flatnonzero(np.isin(labels, entered))
        self._embeddings = [one[self.reached] for one in embeddings]
        basis = everything.subset(self.reached)
        self._probes = [on_each_site(basis, kind[0]) for kind in dynamics.correlations]
        self._meter = VectorMeter(dynamics.observables, basis) if dynamics.observables else None

    def follow(self, vectors: Array, progress: Progress) -> Values:
        """Evolve vectors, as (basis state, vector), and measure them: (vector, time, ...)."""
        dynamics, reached, rows = self.dynamics, self.reached, []
        states = [np.array(one @ vectors, complex, order="C") for one in self._embeddings]
        images = self._hamiltonian.uncentred[reached][:, reached] @ states[0]
        energies = (states[0].conj() * images).sum(axis=0).real, (np.abs(images) ** 2).sum(axis=0)
        for interval in progress.over(list(dynamics.intervals)):
            states = [
                self._hamiltonian.exponential(1j * interval, one, reached)[0] for one in states
            ]
            bra, *kets = states
            correlations = {
                kind: between(bra, probes, ket)
                for kind, probes, ket in zip(dynamics.correlations, self._probes, kets)
            }
            rows.append(at_one_time(self._meter.measure(bra) if self._meter else {}, correlations))
        return dynamics.over_time(rows, energies if self._meter else None)
