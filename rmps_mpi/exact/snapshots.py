"""The exact counterpart of snapshots: every configuration, with its probability <s|ρ|s>."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array, Values
from ..engines.vector.basis import Basis
from ..engines.vector.functions import sparse_form
from ..models.packing import packed
from ..problem.point import Point
from ..progress import Progress, may_stop
from ..tensors.linalg import eigh
from .blocks import blocks_of
from .ensemble import Solution
from .evolver import EVOLVED_AT_ONCE, Evolver

# The columns, with the axes (configuration, byte), (configuration) and (time, configuration).
CONFIGURATIONS, PROBABILITY, PROBABILITY_IN_TIME = "configurations", "probability", "probability_t"

_IMPOSSIBLE = 1e-24  # a probability that is round-off


class Configurations:
    """Adds up the probabilities of a mixture of vectors, before the evolution and at each time."""

    def __init__(self, point: Point) -> None:
        self._point = point
        self._times = len(point.evolve.times) if point.evolve and point.evolve.quench else 0
        self._sums: dict[Basis, Array] = {}  # axes (before and each time, basis state)

    def add(
        self,
        basis: Basis,
        vectors: Array,
        weights: Array,
        evolver: Evolver | None,
        progress: Progress,
    ) -> None:
        """Add vectors with these weights. They have the axes (basis state, vector)."""
        self._sum_over(basis)[0] += np.abs(vectors) ** 2 @ weights
        if evolver and self._times:
            self._sum_over(evolver.basis)[1:] += evolver.probabilities(vectors, weights, progress)

    def columns(self) -> Values:
        """The configurations that can occur, and their probabilities; or nothing, if unused."""
        if not self._sums:
            return {}
        every = np.concatenate([basis.levels for basis in self._sums])
        levels, numbers = np.unique(self._point.order.by_site(every), axis=0, return_inverse=True)
        sums = np.zeros((len(levels), 1 + self._times))
        np.add.at(sums, numbers.ravel(), np.concatenate([*self._sums.values()], axis=1).T)
        sums /= sums[:, 0].sum()
        occurs = sums.max(axis=1) > _IMPOSSIBLE
        found = {CONFIGURATIONS: packed(levels[occurs], self._point.space.dimensions)}
        found[PROBABILITY] = sums[occurs, 0]
        return found | ({PROBABILITY_IN_TIME: sums[occurs, 1:].T} if self._times else {})

    def _sum_over(self, basis: Basis) -> Array:
        return self._sums.setdefault(basis, np.zeros((1 + self._times, len(basis))))


def exact_snapshots(point: Point, solution: Solution, progress: Progress) -> Values:
    """The `Configurations.columns` of an ensemble whose β a diagonalization has found."""
    hamiltonian, width = point.hamiltonian(), point.target().width
    beta, energy = float(solution.means["beta"]), float(solution.means["energy"])
    sparse, found = sparse_form(hamiltonian), Configurations(point)
    is_timed = bool(point.evolve and point.evolve.quench)

    def log_weight(level: Array | float) -> Array:
        return np.asarray(-beta * level - ((level - hamiltonian.centre) / width) ** 2 / 2)

    for own in progress.over(blocks_of(hamiltonian, math.inf) or []):
        basis, matrix = sparse.basis.subset(own.states), sparse.uncentred[own.states][:, own.states]
        evolver = Evolver(point.dynamics(), basis) if is_timed else None
        size = max(1, EVOLVED_AT_ONCE // len(evolver.basis if evolver else basis))
        for block in own.blocks:
            levels, vectors = eigh((block.conj().T @ matrix @ block).toarray())
            weights = np.exp(log_weight(levels) - log_weight(energy))
            for part in (slice(first, first + size) for first in range(0, len(levels), size)):
                may_stop()
                found.add(basis, block @ vectors[:, part], weights[part], evolver, progress)
    return found.columns()
