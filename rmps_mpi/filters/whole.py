"""Filters on a system so small that a state is best kept whole: Chebyshev series in sparse H."""

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse

from ..models.hamiltonian import Hamiltonian
from ..tensors import Array
from ..tensors.mps import MPS, from_vectors, to_vectors
from .narrowing import chebyshev_series, gaussian

LARGEST_SPACE = 20_000
_TOLERANCE = 1e-12


def fits(sites: int, dimension: int) -> bool:
    return sites * math.log(dimension) < math.log(LARGEST_SPACE)


def cool(
    hamiltonian: Hamiltonian, tau: complex, state: MPS, _: list[Array], chi: int
) -> tuple[MPS, list[Array]]:
    function, degree, log_factor = _exponential(hamiltonian, tau)
    return _apply(hamiltonian, function, degree, state, log_factor), []


def evolve_columns(hamiltonian: Hamiltonian, time: float, columns: Array, rows: Array) -> Array:
    """exp(-ixt) on complex vectors over these basis states, which H must not lead out of."""
    function, degree, _ = _exponential(hamiltonian, 1j * time)
    matrix = hamiltonian.chebyshev_matrix[rows][:, rows]
    return _series_times(hamiltonian, function, degree, matrix, columns)


def narrow(
    hamiltonian: Hamiltonian, width: float, state: MPS, _: list[Array], chi: int
) -> tuple[MPS, list[Array]]:
    low, high = hamiltonian.exact_edges
    return _apply(hamiltonian, gaussian(width), (high - low) / 2 / width, state, 0.0), []


def moments(hamiltonian: Hamiltonian, state: MPS) -> Array:
    """<x> and Var x: axes (moment, batch)."""
    columns = _columns(hamiltonian, state)
    images = (hamiltonian.matrix @ columns.view(hamiltonian.matrix.dtype)).view(columns.dtype)
    mean = np.sum(columns.conj() * images, axis=0).real
    return np.array([mean, np.sum(np.abs(images - mean * columns) ** 2, axis=0)])


def _columns(hamiltonian: Hamiltonian, state: MPS) -> Array:
    columns = to_vectors(state).T[_kept(hamiltonian)]
    return np.array(columns, np.result_type(state.dtype, float), order="C")


def _kept(hamiltonian: Hamiltonian) -> Array | slice:
    """Every step here projects on the sector, if there is one."""
    return hamiltonian.sector.members if hamiltonian.sector else slice(None)


def _exponential(
    hamiltonian: Hamiltonian, tau: complex
) -> tuple[Callable[[Array], Array], float, float]:
    """exp(-τx) over its largest size, the degree of its series, and the logarithm of that size."""
    low, high = hamiltonian.exact_edges
    largest = -tau.real * (low if tau.real > 0 else high)
    degree = math.sqrt(abs(tau.real) * (high - low)) + abs(tau.imag) * (high - low) / 8
    return lambda x: np.exp(-tau * x - largest), degree, largest


def _apply(
    hamiltonian: Hamiltonian,
    function: Callable[[Array], Array],
    degree: float,
    state: MPS,
    log_factor: float,
) -> MPS:
    """exp(log_factor) function(x)|state>, for a function that is at most 1."""
    matrix, start = hamiltonian.chebyshev_matrix, _columns(hamiltonian, state)
    columns = _series_times(hamiltonian, function, degree, matrix, start)
    norm = np.linalg.norm(columns, axis=0)
    vectors = np.zeros((state.batch, hamiltonian.dimension**hamiltonian.sites), state.dtype)
    vectors[:, _kept(hamiltonian)] = (columns / norm).T
    log_norm = state.log_norm + np.log(norm) + log_factor
    return from_vectors(vectors, hamiltonian.sites, hamiltonian.dimension, log_norm)


def _series_times(
    hamiltonian: Hamiltonian,
    function: Callable[[Array], Array],
    degree: float,
    matrix: scipy.sparse.csr_matrix,
    start: Array,
) -> Array:
    series = chebyshev_series(function, *hamiltonian.exact_edges, degree, _TOLERANCE)[0]
    previous = start.copy().view(matrix.dtype)  # a real H acts on real and imaginary parts alike
    summed = np.result_type(series, matrix.dtype)
    total, current = series[0] * previous.view(summed), matrix @ previous / 2
    for coefficient in series[1:]:
        total += coefficient * current.view(summed)
        previous, current = current, np.subtract(matrix @ current, previous, out=previous)
    return np.asarray(total.view(start.dtype))
