"""Dense factorizations. `eigh` falls back to a slower, safer LAPACK driver."""

import numpy as np
import scipy.linalg

from . import Array


def dagger(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)


def eigh(matrix: Array) -> tuple[Array, Array]:
    try:
        # Before SciPy 1.13.1, evd fails on a single number.
        values, vectors = scipy.linalg.eigh(matrix, driver="evd" if len(matrix) > 1 else "ev")
    except np.linalg.LinAlgError:
        values, vectors = scipy.linalg.eigh(matrix, driver="ev")
    return values, vectors
