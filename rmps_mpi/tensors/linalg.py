"""Dense factorizations. They fall back to slower, safer LAPACK drivers."""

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


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    try:
        left, values, right = scipy.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        left, values, right = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return left, values, right
