"""Matrix product operators: from sums of strings, their squares, and lossless compression."""

from collections.abc import Mapping

import numpy as np
import scipy.linalg

from . import Array

# ((site, index into a basis of one-site operators), ...), by increasing site.
String = tuple[tuple[int, int], ...]

_RANK_TOLERANCE = 1e-12  # for coefficients of order one


def from_strings(strings: Mapping[String, complex], basis: Array, offsets: Array) -> list[Array]:
    """The MPO of K = sum of coefficient * string + sum of offsets, one offset for each site.

    basis[0] is the identity. The right end stays open, with the two channels (1, K).
    """
    sites = len(offsets)
    # On each bond: 0 = nothing placed yet, 1 = a whole string placed, then the unfinished ones.
    channels: list[dict[String, int]] = [{} for _ in range(sites + 1)]
    entries: list[dict[tuple[int, int, int], complex]] = [{} for _ in range(sites)]
    for string, coefficient in strings.items():
        operators, last, row = dict(string), string[-1][0], 0
        for site in range(string[0][0], last):
            begun = tuple(factor for factor in string if factor[0] <= site)
            column = channels[site + 1].setdefault(begun, len(channels[site + 1]) + 2)
            entries[site][row, column, operators.get(site, 0)] = 1
            row = column
        entries[last][row, 1, operators[last]] = coefficient

    dtype = complex if any(isinstance(value, complex) for value in strings.values()) else float
    tensors = []
    for site in range(sites):
        shape = (len(channels[site]) + 2, len(channels[site + 1]) + 2, *basis.shape[1:])
        tensor: Array = np.zeros(shape, dtype)
        tensor[0, 0] = tensor[1, 1] = basis[0]
        tensor[0, 1] = offsets[site] * basis[0]
        for (row, column, operator), value in entries[site].items():
            tensor[row, column] += value * basis[operator]
        tensors.append(tensor)
    tensors[0] = tensors[0][:1]
    return compress(tensors)


def with_square(mpo: list[Array]) -> list[Array]:
    """From the MPO of (1, K), the smallest MPO whose open end holds (1, K, K²)."""
    squared = []
    carry = np.ones((1, 1))
    for site, tensor in enumerate(mpo):
        left, right = tensor.shape[:2]
        product = np.einsum(
            "nac,abst,cdtu->nbdsu", carry.reshape(-1, left, left), tensor, tensor, optimize=True
        ).reshape(-1, right**2, *tensor.shape[2:])
        if site == len(mpo) - 1:
            squared.append(product[:, [0, 1, 3]])  # 1·1, 1·K, K·K
        else:
            kept, carry = _independent_channels(product)
            squared.append(kept)
    return compress(squared)


def compress(mpo: list[Array]) -> list[Array]:
    """Remove every channel that is a linear combination of others.

    Unlike an SVD this keeps the channels that remain as they were, with their exact zeros and
    ones, so that rounding the MPO to single precision does no harm that grows with the length.
    """
    tensors = list(mpo)
    for _ in range(2):
        for site in range(len(tensors) - 1):
            tensors[site], carry = _independent_channels(tensors[site])
            tensors[site + 1] = np.tensordot(carry, tensors[site + 1], 1)
        tensors = [tensor.swapaxes(0, 1) for tensor in reversed(tensors)]
    return tensors


def _independent_channels(tensor: Array) -> tuple[Array, Array]:
    """Split a tensor into some of its right channels, and the matrix that restores them all."""
    matrix = np.moveaxis(tensor, 1, -1).reshape(-1, tensor.shape[1])
    triangle, order = scipy.linalg.qr(matrix, mode="r", pivoting=True)
    pivots = np.abs(np.diagonal(triangle))
    rank = int(np.count_nonzero(pivots > _RANK_TOLERANCE * pivots[0]))
    carry = np.empty((rank, len(order)), tensor.dtype)
    carry[:, order] = scipy.linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank])
    carry[np.abs(carry) < 1e-15] = 0
    return tensor[:, order[:rank]], carry
