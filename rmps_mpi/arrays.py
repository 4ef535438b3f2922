"""The two types that every layer passes around, and the one way to choose by weights."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Values = dict[str, Array]  # arrays under the names of quantities


def drawn(weights: Array, uniforms: Array) -> Array:
    """Choose an index of the last axis by its weight, for each of some numbers in (0, 1)."""
    cumulative = np.cumsum(weights, axis=-1)
    return np.asarray(np.sum(cumulative[..., :-1] < uniforms[..., None] * cumulative[..., -1:], -1))
