"""Errors too small to matter, and the entries of a result whose errors are watched."""

import math
from collections.abc import Callable

import numpy as np

from ..arrays import Array, Values
from ..problem.point import Point
from ..problem.quantities import Quantity
from ..problem.sections import Sampling
from ..problem.yields import quantities_of
from . import tuning


def negligible(quantity: Quantity, point: Point, deviation: float, mean: Array | float) -> float:
    """The negligible error of a quantity with this mean, where H has this standard deviation."""
    size = max(quantity.size, float(np.abs(mean).max()))
    if quantity.is_timed:  # its energies are those of the H that drives it
        spread = point.dynamics().spread
        scale = {"energy": spread, "energy squared": spread**2}.get(quantity.unit, size)
        return tuning.NEGLIGIBLE_IN_TIME * scale
    match quantity.unit:
        case "energy":
            return tuning.NEGLIGIBLE_ENERGY * deviation
        case "inverse energy":
            return tuning.NEGLIGIBLE_ENERGY / deviation
        case "energy squared":
            return tuning.NEGLIGIBLE_VARIANCE * deviation**2
        case "specific heat":
            return max(tuning.NEGLIGIBLE_VARIANCE * float(np.abs(mean)), tuning.NEGLIGIBLE)
        case "response":
            return tuning.NEGLIGIBLE * max(float(np.abs(mean)), 1 / point.hamiltonian().site_scale)
    return tuning.NEGLIGIBLE * size


def watched(quantity: Quantity, values: Array) -> Array:
    """Those of a quantity's entries whose truncation decides chi and can warn, as a flat array.

    The rest are single sites, single pairs and the far tails of correlations. They are many, and
    some have next to no scatter, so they only get their error bars. Nothing in time counts either,
    since that has its horizon.
    """
    if quantity.is_profile or quantity.is_matrix or quantity.of_copies or quantity.is_timed:
        return np.empty(0)
    return np.ravel(values)[: tuning.FARTHEST_WATCHED + 1 if quantity.is_correlation else None]


def decides_horizon(quantity: Quantity) -> bool:
    """Does its truncation error limit how far results in time can be trusted?

    Constants don't, and nor does what is no property of the ensemble, like the entanglement.
    """
    return quantity.is_timed and not (quantity.is_constant or quantity.note)


def excess_in_time(
    point: Point, biases: Values, values: Values, left: Callable[[str], float] = lambda _: 1.0
) -> float:
    """The largest of these biases of results in time, in units of what is tolerated.

    That is a share of the statistical error that a job with default settings would have.
    `values` are the results in a few states, or in the only one. `left` tells what share of a
    result's error the control variates leave.
    """
    quantities, largest = quantities_of(point), 0.0
    for name, bias in biases.items():
        if decides_horizon(quantities[name]):
            scatter = values[name].std(axis=0, ddof=1) if len(values[name]) > 1 else 0
            error = scatter / math.sqrt(Sampling.realizations) * left(name)
            floor = negligible(quantities[name], point, 0, values[name])
            tolerated = tuning.TOLERATED_BIAS * np.fmax(error, floor)
            largest = max(largest, float(np.max(bias / tolerated)))
    return largest
