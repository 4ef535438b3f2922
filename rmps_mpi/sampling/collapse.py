"""How a METTS chain collapses its state to the next product state.

Any orthonormal basis gives the right averages if the chain mixes. The random bases here leave the
spin along one axis as undecided as they can. A product state then carries almost no noise in that
component, and no memory of order along it. For particles, z stands for their number. They break the
conserved charges; `definite` has the collapse that keeps those.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..engines.portable import Portable, product_states
from ..models.operators import Operator
from ..models.sites import Site
from ..models.space import Space
from ..models.symmetry import principal_axes
from ..problem.splitmix import Streams

Axis = tuple[float, float, float]  # polar angle, azimuth, and the tilt of real bases; in radians

# Real states have only x in the xy plane, and a chain on x alone can't leave a sector of total σˣ.
# So wherever one axis is kept to, each site's direction is tilted a little.
Z_ALONE: Axis = (0.0, 0.0, 0.3)


Measure = Callable[[Array, Array], Array]  # `Engine.collapse` of some states, less that argument


class Collapse(ABC):
    """One way from filtered states to the next product states.

    Between rounds a product state is a unit vector on each site: axes (chain, site, level).
    """

    def __init__(self, space: Space, dtype: str) -> None:
        self.space, self.dtype = space, dtype

    @property
    def log_share(self) -> float:
        """The logarithm of the share of the Hilbert space that its product states span."""
        return 0.0

    @abstractmethod
    def describe(self, axis: Axis) -> str:
        """What users see as the setting `collapse`."""

    @abstractmethod
    def hot(self, streams: Streams) -> Array:
        """The vectors that it leaves at infinite temperature."""

    @abstractmethod
    def states(self, vectors: Array, streams: Streams) -> Portable:
        """The product states of these vectors."""

    @abstractmethod
    def draw(self, measure: Measure, streams: Streams, axis: Axis, count: int) -> Array:
        """Collapse each state `count` times: axes (chain, draw, site, level).

        The first draw doesn't depend on how many there are.
        """


class RandomBases(Collapse):
    """Measures every site in a fresh random basis. See `Collapse` for what each method promises."""

    def describe(self, axis: Axis) -> str:
        """The axis that is left undecided."""
        return describe_axis(axis)

    def hot(self, streams: Streams) -> Array:
        """Any vector of a random basis, on each site."""

        def at_random(_: Array, uniforms: Array) -> Array:
            return (uniforms * self.space.dimensions).astype(int)

        return self.draw(at_random, streams, Z_ALONE, 1)[:, 0]

    def states(self, vectors: Array, streams: Streams) -> Portable:
        """Dense states with a bond dimension of 1."""
        return product_states(self.space, vectors, self.dtype)

    def draw(self, measure: Measure, streams: Streams, axis: Axis, count: int) -> Array:
        """Each draw has bases of its own, so the siblings also average over those."""
        split, shape = streams.split(count), (-1, count, len(self.space))
        bases = random_bases(split, self.space, self.dtype, axis)
        bases = bases.reshape(*shape, *bases.shape[2:])
        outcomes = measure(bases, split.uniform(len(self.space)).reshape(shape))
        return np.take_along_axis(bases, outcomes[..., None, None], axis=3)[:, :, :, 0]


def axes_of(operator: Operator) -> tuple[Axis, ...]:
    """z, and the model's own axes. Collapses about each in turn erase order along any of them."""
    angles = []
    for vector in principal_axes(operator):
        x, y, z = vector * np.sign(vector[np.abs(vector).argmax()])
        if abs(z) < 0.9999:
            angles.append((round(math.acos(z), 6), round(math.atan2(y, x), 6) + 0.0))
    return tuple((polar, azimuth, 0.0) for polar, azimuth in [(0.0, 0.0), *sorted(angles)])


def describe_axis(axis: Axis) -> str:
    """The axis as users see it: x, y or z, or else a unit vector."""
    polar, azimuth, _ = axis
    vector = np.array([math.cos(azimuth), math.sin(azimuth), 0]) * math.sin(polar)
    vector[2] = math.cos(polar)
    if vector.max() > 0.9999:
        return "xyz"[vector.argmax()]
    return "({:.2f}, {:.2f}, {:.2f})".format(*(vector.round(2) + 0.0))


def random_bases(streams: Streams, space: Space, dtype: str, axis: Axis = Z_ALONE) -> Array:
    """A random orthonormal basis for every site: axes (chain, site, outcome, level).

    A site with fewer levels than the others has zeros in the last outcomes and levels.
    """
    levels, is_real = max(space.dimensions), np.dtype(dtype).kind != "c"
    numbers = (
        streams.normal(len(space), 1, 1) if is_real else streams.uniform(len(space), 1, levels)
    )
    bases = np.zeros((len(numbers), len(space), levels, levels), dtype)
    for first, site in enumerate(space.pattern):
        places, own = slice(first, None, len(space.pattern)), slice(site.dimension)
        make = _real_bases if is_real else _complex_bases
        bases[:, places, own, own] = make(site, numbers[:, places, :, own], axis)
    return bases


def _complex_bases(site: Site, uniforms: Array, axis: Axis) -> Array:
    """Bases that leave z undecided, rotated so that z goes to the axis."""
    polar, azimuth, _ = axis
    bases = site.unbiased_bases(uniforms)
    if polar:
        return np.asarray(bases @ (site.rotation("z", azimuth) @ site.rotation("y", polar)).T)
    return bases


def _real_bases(site: Site, normals: Array, axis: Axis) -> Array:
    """Along the direction in the xz plane that is perpendicular to the axis, tilted at random."""
    polar, azimuth, tilt = axis
    angle = math.atan2(math.sin(polar) * math.cos(azimuth), math.cos(polar)) + np.pi / 2
    if abs(math.sin(polar) * math.sin(azimuth)) > 0.9999:  # all of that plane is perpendicular to y
        tilt = math.pi
    return site.rotation("y", angle + tilt * normals).real.swapaxes(2, 3)
