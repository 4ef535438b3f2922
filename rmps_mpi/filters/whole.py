"""Filters on a system so small that a state is best kept whole: Chebyshev series in sparse H."""

import math
from collections.abc import Callable

import numpy as np

from ..models.hamiltonian import Hamiltonian
from ..tensors import Array
from ..tensors.mps import MPS, from_vectors, to_vectors
from .narrowing import chebyshev_series, gaussian

LARGEST_SPACE = 20_000
_TOLERANCE = 1e-13


def fits(sites: int, dimension: int) -> bool:
    return sites * math.log(dimension) < math.log(LARGEST_SPACE)


def cool(
    hamiltonian: Hamiltonian, tau: float, state: MPS, _: list[Array], chi: int
) -> tuple[MPS, list[Array]]:
    low, high = hamiltonian.exact_edges
    edge = low if tau > 0 else high
    degree = math.sqrt(abs(tau) * (high - low))
    return _apply(hamiltonian, lambda x: np.exp(-tau * (x - edge)), degree, state, -tau * edge), []


def narrow(
    hamiltonian: Hamiltonian, width: float, state: MPS, _: list[Array], chi: int
) -> tuple[MPS, list[Array]]:
    low, high = hamiltonian.exact_edges
    return _apply(hamiltonian, gaussian(width), (high - low) / 2 / width, state, 0.0), []


def _apply(
    hamiltonian: Hamiltonian,
    function: Callable[[Array], Array],
    degree: float,
    state: MPS,
    log_factor: float,
) -> MPS:
    """exp(log_factor) function(x)|state>, for a function that is at most 1."""
    low, high = hamiltonian.exact_edges
    middle, half = (high + low) / 2, (high - low) / 2
    series = chebyshev_series(function, low, high, degree, _TOLERANCE)[0]
    matrix = hamiltonian.matrix
    start = np.ascontiguousarray(to_vectors(state).T, np.result_type(state.dtype, float))

    def scaled(vectors: Array) -> Array:
        return np.asarray((matrix @ vectors - middle * vectors) / half)

    previous = start.view(matrix.dtype)  # a real H acts on real and imaginary parts alike
    total, current = series[0] * previous, scaled(previous)
    for coefficient in series[1:]:
        total += coefficient * current
        previous, current = current, 2 * scaled(current) - previous
    vectors = total.view(start.dtype).T
    norm = np.linalg.norm(vectors, axis=1)
    vectors = (vectors / norm[:, None]).astype(state.dtype)
    log_norm = state.log_norm + np.log(norm) + log_factor
    return from_vectors(vectors, hamiltonian.sites, hamiltonian.dimension, log_norm)
