"""The momenta that the indices of a result stand for, as a figure shows them."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..models.correlations import PHOTOEMISSION, SPECTRAL_FUNCTION
from ..store.results import PointResults

AXES = ("momentum", "full_momentum_index", "q")  # the declared axes that count momenta


def is_of_particles(point: PointResults, name: str) -> bool:
    """Whether a result's momentum is that of a particle, k, and not one that is transferred, q."""
    quantity = point.quantities[name]
    is_green = name in (SPECTRAL_FUNCTION, PHOTOEMISSION) and not quantity.is_own
    return is_green or "full_momentum_index" in quantity.axes


def axis_title(point: PointResults, name: str) -> str:
    """The title of the axis that has the values of `along_legs`."""
    return rf"${'k' if is_of_particles(point, name) else 'q'}/\pi$"


def along_legs(point: PointResults, name: str, count: int) -> tuple[Array, Array]:
    """The momenta along the legs in units of π, and the index of the result's entry at each.

    A particle's are centred on 0, and so run from -π to π, if the lattice lets them repeat.
    """
    indices, parameters = np.arange(count), point.parameters
    if "positions" in parameters and "momenta" in point.geometry:
        return point.geometry["momenta"][:count, 0, 0] / np.pi, indices
    if is_of_particles(point, name) and not parameters.get("shift"):
        indices = np.arange(-(count // 2), count // 2 + 1)
    return 2 * indices / length_of(point), indices % count


def across_legs(point: PointResults, name: str, index: int) -> str:
    """The momentum across the legs with this index, as a formula."""
    symbol = "k" if is_of_particles(point, name) else "q"
    if "positions" in point.parameters:
        return rf"${symbol}_y = {point.geometry['momenta'][0, index, 1] / np.pi:.2g}\pi$"
    is_square = point.parameters.get("lattice", "square") == "square"
    turns = 2 * index / legs_of(point)
    value = {0.0: "0", 1.0: r"\pi"}.get(turns, rf"{turns:.2g}\pi")
    component = f"{symbol}_y" if is_square else rf"{symbol}\cdot a_2"
    where = f" at ${symbol} = 0$" if point.parameters.get("shift") else ""
    return f"${component} = {value}${where}"


def length_of(point: PointResults) -> int:
    """The number of cells along the legs."""
    return next(
        len(one.mean)
        for name, one in point.results.items()
        if point.quantities[name].is_correlation
    )


def legs_of(point: PointResults) -> int:
    """The number of cells across the legs."""
    legs = point.parameters.get("legs")
    return legs if isinstance(legs, int) else 1
