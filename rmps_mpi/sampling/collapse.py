"""The collapse of the resampling chain.

Any orthonormal basis gives the right averages if the chain mixes. The bases here leave the spin
along one axis as undecided as they can. A seed then carries almost no noise in that component, and
no memory of order along it. For particles, z stands for their number. `mixing` chooses the axes.
"""

import math

import numpy as np

from ..models.operators import Operator
from ..models.sites import Site
from ..models.symmetry import principal_axes
from ..tensors import Array
from ..tensors.contractions import collapse
from ..tensors.mps import MPS, product_state, right_canonical
from .splitmix import Streams

Axis = tuple[float, float, float]  # polar angle, azimuth, and the tilt of real bases; in radians

# Real states have only x in the xy plane, and a chain on x alone can't leave a sector of total σˣ.
# So wherever one axis is kept to, each site's direction is tilted a little.
Z_ALONE: Axis = (0.0, 0.0, 0.3)


def axes_of(operator: Operator) -> tuple[Axis, ...]:
    """z, and the model's own axes. In turn, they erase order along any of those."""
    own = [
        v * np.sign(v[np.abs(v).argmax()]) for v in principal_axes(operator) if abs(v[2]) < 0.9999
    ]
    angles = sorted((round(math.acos(z), 6), round(math.atan2(y, x), 6) + 0.0) for x, y, z in own)
    return tuple((polar, azimuth, 0.0) for polar, azimuth in [(0.0, 0.0), *angles])


def describe_axis(axis: Axis) -> str:
    polar, azimuth, _ = axis
    vector = np.array([math.cos(azimuth), math.sin(azimuth), 0]) * math.sin(polar)
    vector[2] = math.cos(polar)
    if vector.max() > 0.9999:
        return "xyz"[vector.argmax()]
    return "({:.2f}, {:.2f}, {:.2f})".format(*(vector.round(2) + 0.0))


def random_bases(
    streams: Streams, sites: int, site: Site, dtype: np.dtype, axis: Axis = Z_ALONE
) -> Array:
    """An orthonormal basis for every site: (batch, site, outcome, physical)."""
    polar, azimuth, tilt = axis
    if dtype.kind != "c":  # along the direction in the xz plane that is square to the axis
        angle = math.atan2(math.sin(polar) * math.cos(azimuth), math.cos(polar)) + np.pi / 2
        if abs(math.sin(polar) * math.sin(azimuth)) > 0.9999:  # to y, all of that plane is square
            tilt = math.pi
        rotations = site.rotation("y", angle + tilt * streams.normal(sites, 1, 1))
        return np.asarray(rotations.real.swapaxes(2, 3), dtype)
    bases = site.unbiased_bases(streams.uniform(sites, 1, site.dimension))
    if polar:
        bases = bases @ (site.rotation("z", azimuth) @ site.rotation("y", polar)).T
    return np.asarray(bases, dtype)


def first_seeds(streams: Streams, sites: int, site: Site, dtype: np.dtype) -> MPS:
    """Product states as a collapse at infinite temperature leaves them."""
    bases = random_bases(streams, sites, site, dtype)
    outcomes = (streams.uniform(sites, 1, 1) * site.dimension).astype(int)
    return product_state(np.take_along_axis(bases, outcomes, axis=2)[:, :, 0])


def next_seeds(state: MPS, site: Site, streams: Streams, axis: Axis) -> MPS:
    """Measure every site of the filtered states, each in a fresh random basis."""
    sites = len(state.tensors)
    bases = random_bases(streams, sites, site, state.dtype, axis)
    return product_state(collapse(right_canonical(state), bases, streams.uniform(sites)))
