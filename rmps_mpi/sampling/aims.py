"""Errors so small that `auto` does not chase them, and nothing warns of them."""

import numpy as np

from ..models.components import COMPONENTS, is_correlation, is_matrix
from ..tensors import Array
from .point import Point

AIM = 1e-4  # in m_z and φ, relative to the largest value that they can take
ENERGY_AIM = 3e-3  # in the energy, relative to the ensemble's standard deviation
VARIANCE_AIM = 1e-2  # in the energy variance, relative to itself
TIMED_AIM = 1e-3  # like AIM, in what depends on time
_FARTHEST = 3  # distance


def finest_aim(name: str, point: Point, deviation: float, mean: Array | float = 0.0) -> float:
    """For the result of this name and mean, in an ensemble with this deviation of H."""
    if name == "energy":
        return ENERGY_AIM * deviation
    if name == "energy_variance":
        return VARIANCE_AIM * deviation**2
    size = float(np.abs(mean).max())
    if name == "beta":
        return ENERGY_AIM / deviation
    if name == "specific_heat":
        return max(VARIANCE_AIM * size, AIM)
    site = point.model.site
    if name in (one.response for one in site.components):
        return max(10 * AIM * size, AIM / 2 / point.hamiltonian().site_scale)
    single = name in ("staggered", "entropy", *(one.mean for one in COMPONENTS))
    natural = site.size(site.components[-1]) ** (1 if single else 2)
    totals = [name for one in site.components for name in (one.variance, one.waves)]
    if name in totals or name in dict(point.measure.sums):
        natural *= point.model.sites  # sums over the lattice
    return AIM * max(natural, size)


def timed_aim(name: str, point: Point, mean: Array) -> float:
    static = name.removesuffix("_t")
    if static.startswith("energy"):  # of the new H
        spread = point.dynamics().operator.spread
        return TIMED_AIM * (spread if static == "energy" else spread**2)
    return finest_aim(static, point, 1.0, mean) * TIMED_AIM / AIM


def decides_horizon(name: str) -> bool:
    """The energy's moments are constants, and the entanglement is not the ensemble's."""
    return "." not in name and name not in ("energy_t", "energy_variance_t", "entanglement_t")


def watched(name: str, values: Array) -> Array:
    """The entries of a result whose truncation decides chi, and warns.

    The rest are single sites, single pairs and the far tails of correlations. They are many, and
    some have next to no scatter, so their error bars widen to cover truncation instead.
    """
    if name.endswith("_profile") or is_matrix(name):
        return np.empty(0)
    if is_correlation(name):
        return np.ravel(values)[: _FARTHEST + 1]
    return np.ravel(values)
