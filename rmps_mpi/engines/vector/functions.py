"""Functions of a small H, applied to vectors exactly: Chebyshev series in its sparse matrix."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import scipy.sparse

from ...arrays import Array
from ...models.hamiltonian import Hamiltonian
from ...models.operators import Operator
from ...progress import may_stop
from ...tensors.lanczos import extreme_eigenvalues
from ..chebyshev import chebyshev_series, gaussian
from .basis import Basis, Sparse, basis_of

_TOLERANCE, _ROUND_OFF = 1e-12, 1e-15
_LONGEST_PHASE = 6.0  # ‖H‖ times one step of a ramp; its terms then cancel to about 1e-14


class SparseHamiltonian:
    """x = H - centre on the basis of its support. Vectors have the axes (basis state, vector).

    They must be in double precision, and complex if H or the function is.
    """

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        self.basis = basis_of(hamiltonian.space, hamiltonian.support)
        self.unit = hamiltonian.operator.unit
        self._identity = scipy.sparse.identity(len(self.basis), format="csr")
        self.uncentred = _matrix(hamiltonian.operator, self.basis)
        self.matrix = self.uncentred - hamiltonian.centre * self._identity

    @cached_property
    def edges(self) -> tuple[float, float]:
        """The lowest and the highest eigenvalue."""
        return extreme_eigenvalues(self.matrix)

    def times(self, vectors: Array) -> Array:
        """x|vector>. A real H acts on real and imaginary parts alike, at half the cost."""
        return np.asarray((self.matrix @ vectors.view(self.matrix.dtype)).view(vectors.dtype))

    def exponential(
        self, tau: complex, vectors: Array, rows: Array | None = None
    ) -> tuple[Array, float]:
        """exp(-τx)|vector> divided by a factor that keeps it in range, and that factor's logarithm.

        With `rows`, the vectors cover only those basis states, which H must not lead out of.
        """
        low, high = self._interval
        log_factor = -tau.real * (low if tau.real > 0 else high)
        degree = math.sqrt(abs(tau.real) * (high - low)) + abs(tau.imag) * (high - low) / 8
        matrix = self._scaled if rows is None else self._scaled[rows][:, rows]
        found = self._series(lambda x: np.exp(-tau * x - log_factor), degree, matrix, vectors)
        return found, log_factor

    def window(self, width: float, vectors: Array) -> Array:
        """exp(-x²/4δ²)|vector>, for the width δ."""
        low, high = self._interval
        return self._series(gaussian(width), (high - low) / 2 / width, self._scaled, vectors)

    @cached_property
    def _interval(self) -> tuple[float, float]:
        """The edges, each moved outwards by a hair."""
        low, high = self.edges
        hair = 1e-7 * max(high - low, self.unit)
        return low - hair, high + hair

    @cached_property
    def _scaled(self) -> Sparse:
        """The matrix, moved and scaled so that the interval is from -2 to 2."""
        low, high = self._interval
        return (self.matrix - (high + low) / 2 * self._identity) * (4 / (high - low))

    def _series(
        self, function: Callable[[Array], Array], degree: float, matrix: Sparse, vectors: Array
    ) -> Array:
        """function(x)|vector>, by the recurrence T_{n+1} = 2y T_n - T_{n-1}."""
        series = chebyshev_series(function, *self._interval, degree, _TOLERANCE)[0]
        previous = vectors.copy().view(matrix.dtype)
        summed = np.result_type(series, matrix.dtype)
        total, current = series[0] * previous.view(summed), matrix @ previous / 2
        for coefficient in series[1:]:
            may_stop()
            total += coefficient * current.view(summed)
            previous, current = current, np.subtract(matrix @ current, previous, out=previous)
        return np.asarray(total.view(vectors.dtype))


def ramped(first: Any, last: Any, duration: float, vectors: Array) -> Array:
    """Solve dψ/dt = -iH(t)ψ while H goes linearly from one matrix to another, sparse or dense.

    Each short step sums the Taylor series in time until its terms are round-off. With H = A + tB
    they obey (n + 1) c[n+1] = -i (A c[n] + B c[n-1]).
    """
    norm = max(abs(matrix).sum(axis=1).max() for matrix in (first, last))
    count = max(1, math.ceil(norm * duration / _LONGEST_PHASE))
    slope, vectors = (last - first) / count, vectors.astype(complex)
    for number in range(count):
        may_stop()
        now, previous, term, order = first + number * slope, 0 * vectors, vectors, 0
        while max(abs(previous).max(), abs(term).max()) > _ROUND_OFF:
            order += 1
            previous, term = (
                term,
                (now @ term + slope @ previous) * (-1j * duration / count / order),
            )
            vectors = vectors + term
    return vectors


@lru_cache(maxsize=8)
def sparse_form(hamiltonian: Hamiltonian) -> SparseHamiltonian:
    """The sparse matrix of a Hamiltonian. It is made once, and shared by all who ask for it."""
    return SparseHamiltonian(hamiltonian)


@lru_cache(maxsize=2)
def _matrix(operator: Operator, basis: Basis) -> Sparse:
    """The windows of a sweep in energy have different centres, but share this."""
    return basis.matrix(operator)
