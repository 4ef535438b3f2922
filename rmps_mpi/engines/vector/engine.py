"""States as vectors over the basis of a small space or sector. Every step is exact."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ...arrays import Array, drawn
from ...models.hamiltonian import Hamiltonian
from ...models.local import LocalOperator
from ...models.observables import Observables
from ...models.sector import LARGEST_BASIS, size_within
from ...progress import Progress
from ...tensors.mps import MPS, from_tensors, pad
from ..costs import OVERHEAD, product_cost
from ..engine import (
    Engine,
    Excite,
    Expected,
    Exponential,
    Gaussian,
    Polynomial,
    Ramp,
    Step,
    Workspace,
)
from ..portable import Portable, as_dense
from .basis import Basis, Sparse, basis_of
from .conversion import amplitudes_of, tensors_of
from .expectations import VectorMeter, between
from .functions import SparseHamiltonian, ramped, sparse_form

_SPARSE_PRODUCT = 2e-9  # seconds, for one element of H's matrix
_SPARSE_PRODUCTS = 20  # in a step
_SHORT_VECTOR = 2048
_COPIES = 8  # of each vector, that a step or a measurement holds at once


@dataclass(frozen=True)
class Vectors:
    """A group of unit vectors. The amplitudes have the axes (basis state, vector)."""

    amplitudes: Array
    log_norm: Array


class VectorEngine(Engine):
    """Holds states as vectors in the sector. See `Engine` for what each method promises."""

    name, tensors, is_exact, round_off = "whole", "state vector", True, 1e-10

    @classmethod
    def holds(cls, hamiltonian: Hamiltonian) -> bool:
        """Is the Hamiltonian's support small enough for this engine?"""
        return size_within(hamiltonian.space, hamiltonian.support, LARGEST_BASIS) is not None

    @classmethod
    def full_bond(cls, hamiltonian: Hamiltonian) -> int:
        """The largest Schmidt rank that a vector over the basis can have, or a bound on it."""
        return min(hamiltonian.space.full_bond, _size(hamiltonian))

    def load(self, saved: Portable) -> Vectors:
        """Contract saved MPS to their amplitudes on the basis, and so project on the sector."""
        amplitudes, log_norm = amplitudes_of(as_dense(saved).in_order(), self._basis)
        return Vectors(amplitudes.astype(self.dtype), saved.log_norm + log_norm)

    def save(self, states: Vectors, projected: bool = True) -> MPS:
        """Factor the vectors into exact MPS. They lie in the sector, whatever `projected` says."""
        space, support = self.hamiltonian.space, self.hamiltonian.support
        keys = [key for key, _ in support[0].totals] if support else []
        charges = space.each(
            lambda site: np.reshape([site.charge(key) for key in keys], (-1, site.dimension)).T
        )
        saved = MPS(tensors_of(states.amplitudes, self._basis, charges), states.log_norm)
        if space.size > LARGEST_BASIS:
            return saved
        if len(support) > 1:  # their blocks together may exceed the full bond
            saved = replace(from_tensors(saved.tensors), log_norm=states.log_norm)
        # Results files of small systems hold their states at the full bond, in a sector too.
        return pad(saved, space.full_bond)

    def apply(self, step: Step, states: Vectors, workspace: Workspace) -> tuple[Vectors, Workspace]:
        """Take any step exactly, by products with sparse matrices in double precision."""
        vectors, log_factor = _in_double_precision(states), 0.0
        if isinstance(step, Exponential):
            vectors, log_factor = self._sparse.exponential(step.tau, vectors)
        elif isinstance(step, Gaussian):
            vectors = self._sparse.window(step.width, vectors)
        elif isinstance(step, Polynomial):
            for factor in step.factors:
                vectors = self._polynomial(factor, vectors)
        elif isinstance(step, Ramp):
            ends = self._sparse.matrix, sparse_form(step.final).matrix
            vectors = ramped(*ends, step.duration, vectors)
        else:
            assert isinstance(step, Excite)
            vectors = np.sum([one @ vectors for one in _copies_of(step.operator, self._basis)], 0)
        norm = np.linalg.norm(vectors, axis=0)
        is_cooling = isinstance(step, Exponential) and step.tau.real != 0
        if not (is_cooling or isinstance(step, Gaussian)):
            norm = norm.clip(np.finfo(float).tiny)  # these may well meet or leave a zero vector
        amplitudes = (vectors / norm).astype(states.amplitudes.dtype)
        return Vectors(amplitudes, states.log_norm + np.log(norm) + log_factor), []

    def discarded_weight(self, states: Vectors, tau: complex) -> Array:
        """Zero for each state, since nothing is truncated."""
        return np.zeros_like(states.log_norm)

    def collapse(self, states: Vectors, bases: Array, uniforms: Array) -> Array:
        """Measure one site after another, keeping the amplitudes of the sites that remain."""
        members, each = np.ogrid[: len(uniforms), : uniforms.shape[1]]
        outcomes = np.empty(uniforms.shape, int)
        # Over the ends of the basis states, from this site on. All draws start from the same.
        remaining = states.amplitudes.T[:, None]
        for site, (levels, rests) in enumerate(self._basis.tails):
            shape = (*remaining.shape[:2], bases.shape[4], rests.max() + 1)
            by_level = np.zeros(shape, remaining.dtype)
            by_level[:, :, levels, rests] = remaining
            by_outcome = bases[:, :, site].conj() @ by_level
            weights = np.sum(np.abs(by_outcome) ** 2, axis=3)
            outcomes[:, :, site] = drawn(weights, uniforms[:, :, site])
            chosen = members, each % weights.shape[1], outcomes[:, :, site]
            remaining = by_outcome[chosen] / np.sqrt(weights[chosen])[..., None]
        return outcomes

    def extreme_energy(self, sign: int, start: Callable[[], Vectors], progress: Progress) -> float:
        """The exact edge of the spectrum, by Lanczos. It needs no `start`."""
        low, high = self._sparse.edges
        return low if sign > 0 else high

    def moments(self, states: Vectors, by_response: bool = False) -> Array:
        """<x> and Var x from x|vector>. Without truncation both ways to the variance agree."""
        vectors = _in_double_precision(states)
        images = self._sparse.times(vectors)
        mean = np.sum(vectors.conj() * images, axis=0).real
        return np.array([mean, np.sum(np.abs(images - mean * vectors) ** 2, axis=0)])

    def expect(
        self, states: Vectors, observables: Observables, moments: Callable[[], Array] | None = None
    ) -> Expected:
        """Measure the vectors with sparse matrices. They lie in the sector already."""
        values = _meter(observables, self._basis).measure(_in_double_precision(states))
        values = self._with_energy(values, moments()) if moments else values
        return Expected(values, 2 * states.log_norm)

    def between(self, bras: Vectors, kets: Vectors, operator: LocalOperator) -> Array:
        """Multiply by the sparse matrix of each copy."""
        return between(bras.amplitudes, _copies_of(operator, self._basis), kets.amplitudes)

    def cost(self, steps: Sequence[Step]) -> float:
        """Count a fixed number of products with H's sparse matrix for each step."""
        products = _SPARSE_PRODUCTS * _SPARSE_PRODUCT * self._matrix_elements()
        return (len(steps) + 1) * (products + 10 * OVERHEAD * self.hamiltonian.sites)

    def measuring_cost(self) -> float:
        """About the cost for an MPS with as many numbers in its largest tensors."""
        bond = math.isqrt(_size(self.hamiltonian))
        return product_cost(self.hamiltonian.space, bond, self.dtype, channels=1)

    def memory(self, count: int, channels: int | None = None) -> float:
        """Count a few copies of each vector, and of H's sparse matrix."""
        return 16.0 * (count * _COPIES * _size(self.hamiltonian) + 3 * self._matrix_elements())

    def group_size(self) -> int:
        """Several vectors share each pass over the sparse matrix. Long ones gain little by many."""
        return 16 if _size(self.hamiltonian) <= _SHORT_VECTOR else 4

    @property
    def _basis(self) -> Basis:
        return basis_of(self.hamiltonian.space, self.hamiltonian.support)

    @property
    def _sparse(self) -> SparseHamiltonian:
        return sparse_form(self.hamiltonian)

    def _matrix_elements(self) -> float:
        """Roughly how many entries of H's matrix are not zero."""
        size = _size(self.hamiltonian)
        return size * min(len(self.hamiltonian.operator.strings) / 4 + 4, size)

    def _polynomial(self, coefficients: Array, vectors: Array) -> Array:
        """By Horner's rule."""
        total = coefficients[-1] * vectors
        for coefficient in coefficients[-2::-1]:
            total = self._sparse.times(total) + coefficient * vectors
        return np.asarray(total)


def _size(hamiltonian: Hamiltonian) -> int:
    size = size_within(hamiltonian.space, hamiltonian.support, LARGEST_BASIS)
    assert size is not None
    return size


def _in_double_precision(states: Vectors) -> Array:
    return np.ascontiguousarray(states.amplitudes, np.result_type(states.amplitudes, float))


@lru_cache(maxsize=2)
def _meter(observables: Observables, basis: Basis) -> VectorMeter:
    return VectorMeter(observables, basis)


@lru_cache(maxsize=32)
def _copies_of(local: LocalOperator, basis: Basis) -> list[Sparse]:
    return [*map(basis.sum_of, local.copies)]
