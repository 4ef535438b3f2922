"""Dense factorizations that never hold the interpreter's lock for long.

SciPy's wrappers of these LAPACK routines hold it throughout, so that the rank's main thread could
neither see a signal nor answer a message. NumPy's release it, but always work in double precision
and offer no choice of driver. So small problems go to SciPy, and large ones to NumPy. Where a
driver does not converge, a slower and safer one of SciPy's takes over.
"""

import numpy as np
import scipy.linalg

from . import Array

_MOST_BRIEF_WORK = 512**3  # a fraction of a second


def dagger(matrices: Array) -> Array:
    """Return the conjugate transpose of each matrix in the last two axes."""
    return matrices.conj().swapaxes(-1, -2)


def eigh(matrix: Array) -> tuple[Array, Array]:
    """Return the rising eigenvalues of a Hermitian matrix, and its eigenvectors as columns."""
    try:
        if _takes_long(matrix):
            values, vectors = np.linalg.eigh(np.asarray_chkfinite(matrix))
        else:
            # Before SciPy 1.13.1, evd fails on a single number.
            values, vectors = scipy.linalg.eigh(matrix, driver="evd" if len(matrix) > 1 else "ev")
    except np.linalg.LinAlgError:
        values, vectors = scipy.linalg.eigh(matrix, driver="ev")
    return values, vectors


def eigvalsh(matrix: Array) -> Array:
    """Return the rising eigenvalues of a Hermitian matrix."""
    if _takes_long(matrix):
        return np.linalg.eigvalsh(np.asarray_chkfinite(matrix))
    return np.asarray(scipy.linalg.eigvalsh(matrix, driver="ev"))


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """Return U, s and V† of the thin decomposition U diag(s) V†, with s falling."""
    try:
        if _takes_long(matrix):
            left, values, right = np.linalg.svd(np.asarray_chkfinite(matrix), full_matrices=False)
        else:
            left, values, right = scipy.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        left, values, right = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return left, values, right


def least_squares(matrix: Array, targets: Array) -> Array:
    """Return the X that minimizes the norm of matrix @ X - targets."""
    if _takes_long(matrix, targets.shape[1]):
        return np.linalg.lstsq(matrix, targets, rcond=np.finfo(matrix.dtype).eps)[0]
    return np.asarray(scipy.linalg.lstsq(matrix, targets, lapack_driver="gelsy")[0])


def solve_upper_triangular(triangle: Array, targets: Array) -> Array:
    """Return the X with triangle @ X = targets. The triangle must be zero below its diagonal."""
    if _takes_long(triangle, targets.shape[1]):
        return np.linalg.solve(triangle, targets)
    return np.asarray(scipy.linalg.solve_triangular(triangle, targets))


def _takes_long(matrix: Array, right_hand_sides: int = 0) -> bool:
    return matrix.size * max(min(matrix.shape), right_hand_sides) > _MOST_BRIEF_WORK
