"""Dense factorizations. Those that iterate fall back to a slower, safer LAPACK driver."""

from functools import cache

import numpy as np
import scipy.linalg
import threadpoolctl

from . import Array


def dagger(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)


def product(tall: Array, small: Array) -> Array:
    """tall @ small, in real arithmetic where that is faster."""
    if small.dtype.kind == "c" and 1 < small.shape[-2] <= 24 and _favours_small_real_matrices():
        return product_in_reals(tall, small)
    return np.asarray(tall @ small)


@cache
def _favours_small_real_matrices() -> bool:
    """OpenBLAS has a fast path for them, but only in its AVX-512 kernels."""
    kernels = {library.get("architecture") for library in threadpoolctl.threadpool_info()}
    return bool(kernels & {"SkylakeX", "Cooperlake", "SapphireRapids"})


def product_in_reals(tall: Array, small: Array) -> Array:
    real = small.real.dtype
    # One row for the real part of each column of `tall`, and one for its imaginary part.
    rows = np.ascontiguousarray(np.concatenate([small, 1j * small], axis=-1))
    as_real = rows.view(real).reshape(*small.shape[:-2], 2 * small.shape[-2], -1)
    return np.asarray((tall.view(real) @ as_real).view(small.dtype))


def positive_qr(matrices: Array) -> tuple[Array, Array]:
    """QR of a stack with diag(R) >= 0, which makes it unique. Gaussian input gives Haar Q."""
    q, r = np.linalg.qr(matrices)
    diagonal = np.diagonal(r, axis1=-2, axis2=-1)
    phases = np.where(diagonal.real < 0, -1, 1).astype(q.dtype)  # LAPACK's diagonal is real
    return q * phases[..., None, :], r * phases[..., :, None]


def orthonormal_columns(matrices: Array) -> Array:
    """The Q of a stack of tall matrices.

    LAPACK is called directly, because NumPy's `qr` works in double precision whatever it gets.
    """
    factor, expand = scipy.linalg.get_lapack_funcs(("geqrf", "orgqr"), (matrices,))
    result = np.empty_like(matrices)
    for index, matrix in enumerate(matrices):
        reflectors, scales, _, _ = factor(matrix)
        result[index] = expand(reflectors, scales, overwrite_a=True)[0]
    return result


def eigh(matrix: Array) -> tuple[Array, Array]:
    try:
        # Before SciPy 1.13.1, evd fails on a single number.
        values, vectors = scipy.linalg.eigh(matrix, driver="evd" if len(matrix) > 1 else "ev")
    except np.linalg.LinAlgError:
        values, vectors = scipy.linalg.eigh(matrix, driver="ev")
    return values, vectors


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    try:
        u, s, vh = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesdd")
    except np.linalg.LinAlgError:
        u, s, vh = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return u, s, vh
