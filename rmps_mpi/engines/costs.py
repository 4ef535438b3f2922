"""The cost of an MPS contraction, from which the engines build their estimates."""

import numpy as np

from ..models.space import Space
from ..tensors.mps import bond_dimensions

OVERHEAD = 1e-6  # seconds, for one product on one site of one state in a group
OPERATIONS = 7e10  # a second, in single precision
_REAL_SHARE = 1 / 3  # of the time: a quarter of the multiplications, but half of the memory
_VECTOR_BYTES, _NARROW = 64, 8  # rows of more entries than that cost as much as whole vectors


def bonds_of(space: Space, chi: int) -> np.ndarray:
    """The bond dimension at each of the N + 1 cuts: chi, or less near the ends."""
    return np.array(bond_dimensions(space.dimensions, chi), float)


def in_whole_vectors(bonds: np.ndarray, dtype: str) -> np.ndarray:
    """The bond dimensions as the kernel pays for them."""
    lanes = np.where(bonds > _NARROW, _VECTOR_BYTES // np.dtype(dtype).itemsize, 1)
    return np.asarray(np.ceil(bonds / lanes) * lanes)


def product_cost(space: Space, chi: int, dtype: str, channels: int) -> float:
    """The cost of applying the effective H to every site's tensor, with an MPO of this width."""
    bonds, wide = bonds_of(space, chi), channels * np.array(space.dimensions)
    left, right = bonds[:-1], bonds[1:]
    precision = np.finfo(dtype).bits / 32 * (1 if np.dtype(dtype).kind == "c" else _REAL_SHARE)
    operations = np.sum(
        left * in_whole_vectors(right, dtype) * wide * (8 * (left + right) + 4 * wide)
    )
    return float(precision * operations / OPERATIONS + OVERHEAD * len(left))
