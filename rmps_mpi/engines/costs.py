"""The cost of an MPS contraction, from which the engines build their estimates."""

import numpy as np

from ..models.space import Space
from ..tensors.mps import bond_dimensions

OVERHEAD = 1e-6  # seconds, for one product on one site of one state in a group
OPERATIONS = 7e10  # a second, in single precision


def bonds_of(space: Space, chi: int) -> np.ndarray:
    """The bond dimension at each of the N + 1 cuts: chi, or less near the ends."""
    return np.array(bond_dimensions(space.dimensions, chi), float)


def product_cost(space: Space, chi: int, dtype: str, channels: int) -> float:
    """The cost of applying the effective H to every site's tensor, with an MPO of this width."""
    bonds, wide = bonds_of(space, chi), channels * np.array(space.dimensions)
    left, right, precision = bonds[:-1], bonds[1:], np.dtype(dtype).itemsize / 8
    operations = np.sum(left * right * wide * (8 * (left + right) + 4 * wide))
    return float(precision * operations / OPERATIONS + OVERHEAD * len(left))
