"""From pairs of sites to distances and momenta.

A correlation arrives here as *sums* with the axes (..., j mod period, j - i): each entry is the sum
of <OᵢOⱼ> over the pairs i ≤ j that have those two numbers. On a lattice of cells such pairs are
translates of each other, so a long strip never needs all of its N² pairs.
"""

from __future__ import annotations

import itertools
from functools import cached_property, lru_cache

import numpy as np
import scipy.sparse

from ..arrays import Array
from ..errors import InputError
from .cells import in_space, shells_of
from .lattice import RUNGS, Bond, Lattice

MAX_DECAY_SITES = 500


class Geometry:
    """That of a lattice of cells. A graph without positions counts as a chain."""

    def __init__(self, lattice: Lattice) -> None:
        self.lattice = lattice
        self.period = lattice.width  # a translation along the legs adds it to each site's number

    @cached_property
    def momenta(self) -> Array:
        """The momenta that the lattice allows: axes (k, m, x y z).

        With the lattice vectors a₁ and a₂, q·a₁ = 2πk / length, and q·a₂ = 2πm / legs if there is
        no shift. k and m go on until a structure factor repeats; see `Cell.zones`.
        """
        lattice, zones = self.lattice, self.lattice.cell.zones
        vectors = in_space(lattice.cell.vectors)
        if lattice.legs == 1:
            vectors[1] = 0
        k, m = np.indices((zones * lattice.length, zones * lattice.legs if lattice.legs > 1 else 1))
        along = k / lattice.length
        turns = np.stack([along, (m + lattice.shift * along) / lattice.legs], axis=-1)
        return np.asarray(2 * np.pi * turns @ np.linalg.pinv(vectors).T)

    @property
    def phases_along(self) -> Array:
        """q·a₁ for each k of the `momenta`."""
        return np.asarray(2 * np.pi * np.arange(len(self.momenta)) / self.lattice.length)

    @property
    def half_momenta(self) -> Array:
        """The first half of the `momenta`. It is enough for what is even in q."""
        return self.momenta[: len(self.momenta) // 2 + 1]

    @cached_property
    def periods(self) -> Array:
        """The translations that lead once around a ring, a cylinder or a torus: (period, x y z)."""
        lattice = self.lattice
        steps = [(lattice.length, 0)] if lattice.periodic else []
        steps += [(-lattice.shift, lattice.legs)] if lattice.wraps_across else []
        return np.asarray(np.reshape(steps, (-1, 2)) @ in_space(lattice.cell.vectors))

    @cached_property
    def axis(self) -> Array:
        """The unit vector along the legs. On a cylinder, perpendicular to the circumference."""
        along = in_space(self.lattice.cell.vectors)[0]
        if self.lattice.wraps_across:
            around = self.periods[-1]
            along = along - around * (along @ around) / (around @ around)
        return np.asarray(along / np.linalg.norm(along))

    def unwrapped(self, sites: Array, lean: int = 1) -> Array:
        """The positions of some sites, each moved by periods to lie nearest to the first.

        Of two equally near places it takes that further along the `axis`, or with a `lean` of -1
        the other.
        """
        positions = self.lattice.positions[sites]
        if not len(self.periods):
            return np.asarray(positions)
        images = positions[:, None] + self._windings
        squares = np.sum((images - positions[0] - 1e-6 * lean * self.axis) ** 2, axis=2)
        return np.asarray(images[np.arange(len(sites)), squares.argmin(axis=1)])

    @cached_property
    def _windings(self) -> Array:
        """The sums of a few periods. A skewed torus may need the one across several times."""
        most = 1 + self.lattice.length // self.lattice.legs if len(self.periods) > 1 else 1
        counts = [range(-1, 2), range(-most, most + 1)][: len(self.periods)]
        return np.asarray(np.array([*itertools.product(*counts)]) @ self.periods)

    def distances(self) -> Array:
        """Between all sites, with the chord in place of the arc where a direction is periodic."""
        lattice = self.lattice
        separations = lattice.positions[None] - lattice.positions[:, None]
        if not (lattice.wraps_across or lattice.periodic):
            return np.asarray(np.linalg.norm(separations, axis=-1))
        first, second = in_space(lattice.cell.vectors)
        normal = np.array([0, 0, 1.0])
        around = lattice.legs * second - lattice.shift * first
        if not lattice.wraps_across:
            around = np.cross(normal, first)
        circumference, span = np.linalg.norm(around), lattice.length * first
        axes = np.array([np.cross(around, normal), around, normal * circumference]) / circumference
        images = np.array([0, -1, 1] if lattice.periodic else [0])[:, None, None, None] * span
        along, across, height = np.moveaxis((separations + images) @ axes.T, -1, 0)
        is_nearest = np.abs(along) < np.abs(along).min(axis=0) + 1e-9
        if lattice.periodic:
            along = _chord(along, span @ axes[0])
        if lattice.wraps_across:
            across = _chord(across, float(circumference))
        squares = np.where(is_nearest, along**2 + across**2 + height**2, np.inf)
        return np.asarray(np.sqrt(squares.min(axis=0)))

    def by_distance(self, sums: Array) -> Array:
        """The mean over the pairs that are translates of each other, j cells apart along a leg."""
        return self._mean_along_legs(sums.sum(axis=-2)[..., :: self.period])

    def products_by_distance(self, profile: Array) -> Array:
        """The same mean of <Oᵢ><Oⱼ>, from a profile with the axes (..., site)."""
        sites = self.lattice.sites
        products = [
            (profile[..., : sites - apart] * profile[..., apart:]).sum(axis=-1)
            for apart in range(0, sites, self.period)
        ]
        return self._mean_along_legs(np.stack(products, axis=-1))

    def structure_factor_at(self, sums: Array, momenta: Array) -> Array:
        """S(q) = Σᵢⱼ cos(q·(rᵢ - rⱼ)) <OᵢOⱼ> / N, for momenta with the axes (q, x y z)."""
        # Each pair of different sites stands for both of its orders.
        orders = np.where(np.arange(self.lattice.sites), 2, 1)
        weights = orders * np.cos(np.tensordot(momenta, self._separations, (1, 2)))
        return np.asarray(np.tensordot(sums, weights, ((-2, -1), (1, 2))) / self.lattice.sites)

    def structure_factor(self, sums: Array) -> Array:
        """S(q) at the `half_momenta`: axes (..., k, m), or (..., k) if there is one leg."""
        by_column = [self.structure_factor_at(sums, q) for q in self.half_momenta.swapaxes(0, 1)]
        return self._without_single_leg(np.stack(by_column, axis=-1))

    def structure_factor_of_chain(self, by_distance: Array) -> Array:
        """The same where the period is 1, from what `by_distance` gave."""
        sites = self.lattice.sites
        distance = np.arange(sites)
        # A ring's mean at distance j holds the pairs at N - j too, and all but j = 0 count twice.
        counts = sites / np.where(distance, 2, 1) if self.lattice.periodic else sites - distance
        return self.structure_factor((by_distance * counts)[..., None, :])

    def momentum_distribution(self, one_body: Array) -> Array:
        """n(q) = Σᵢⱼ exp(iq·(rᵢ - rⱼ)) <a†ᵢaⱼ> / N at the `momenta`, from the axes (..., i, j)."""
        phases = np.exp(1j * self.momenta.reshape(-1, 3) @ self.lattice.positions.T)
        found = np.sum((phases @ one_body) * phases.conj(), axis=-1) / self.lattice.sites
        return self._without_single_leg(found.reshape(*found.shape[:-1], *self.momenta.shape[:2]))

    def phases(self, places: Array) -> Array:
        """exp(-iq·r) at the `momenta`, from the axes (place, x y z) to (place, k, perhaps m)."""
        return self._without_single_leg(np.exp(-1j * np.tensordot(places, self.momenta, (1, 2))))

    @cached_property
    def _separations(self) -> Array:
        """rⱼ - rᵢ for each entry of the sums: axes (j mod period, j - i, x y z)."""
        positions = self.lattice.positions
        last = np.arange(len(positions) - self.period, len(positions))[:, None]
        return np.asarray(positions[last] - positions[(last - np.arange(len(positions))).clip(0)])

    def _mean_along_legs(self, totals: Array) -> Array:
        """On a ring, the pairs at distance j that cross the seam are those summed at length - j."""
        lattice = self.lattice
        if not lattice.periodic:
            return np.asarray(totals / (lattice.sites - self.period * np.arange(lattice.length)))
        ring = totals.copy()
        ring[..., 1:] += totals[..., :0:-1]
        return np.asarray(ring / lattice.sites)

    def _without_single_leg(self, values: Array) -> Array:
        return values if self.momenta.shape[1] > 1 else values[..., 0]


class GraphGeometry(Geometry):
    """That of a graph with positions. It has no legs, so distances count shells of neighbours."""

    def __init__(self, lattice: Lattice) -> None:
        super().__init__(lattice)
        self.period = lattice.sites

    @cached_property
    def momenta(self) -> Array:
        """Those of a square grid that covers the graph, with the spacing of its closest sites."""
        spacing = self.distances()[np.triu_indices(self.period, 1)].min()
        sides = np.ptp(self.lattice.positions, axis=0) + spacing
        counts = np.rint(sides[:2] / spacing).astype(int).clip(1, self.period)
        return np.asarray(2 * np.pi * np.moveaxis(np.indices((*counts, 1)), 0, -1)[:, :, 0] / sides)

    @cached_property
    def periods(self) -> Array:
        """None, since its sites lie where they are given."""
        return np.zeros((0, 3))

    @property
    def phases_along(self) -> Array:
        """The x component of the `momenta`, for each k."""
        return self.momenta[:, 0, 0]

    def by_distance(self, sums: Array) -> Array:
        """The mean over the pairs at the j-th shortest distance, for j below N."""
        means = self._shell_means @ sums.reshape(-1, self.period**2).T
        return np.asarray(means.T.reshape(*sums.shape[:-2], -1))

    def products_by_distance(self, profile: Array) -> Array:
        """The same mean of <Oᵢ><Oⱼ>, from a profile with the axes (..., site)."""
        return self.by_distance(sums_of(profile[..., None] * profile[..., None, :], self.period))

    @cached_property
    def _shell_means(self) -> scipy.sparse.csr_matrix:
        second, apart = np.tril_indices(self.period)
        shells = shells_of(self.distances()[second, second - apart])
        kept = shells < self.period
        entries = (shells[kept], (second * self.period + apart)[kept])
        shape = shells[kept].max() + 1, self.period**2
        return scipy.sparse.csr_matrix((1 / np.bincount(shells)[shells[kept]], entries), shape)


@lru_cache(maxsize=4)
def geometry_of(lattice: Lattice) -> Geometry:
    """The distances and momenta of a lattice or a graph."""
    return GraphGeometry(lattice) if lattice.coordinates else Geometry(lattice)


@lru_cache(maxsize=4)
def decaying_bonds(lattice: Lattice, decay: float) -> list[list[Bond]]:
    """Like `Lattice.bonds`: all pairs, with the factor 1 / distance^decay. Raises InputError."""
    if not lattice.has_positions:
        raise InputError("decay needs distances; give the graph's sites model.positions")
    if lattice.sites > MAX_DECAY_SITES:
        raise InputError(f"decay couples all pairs, so it is limited to {MAX_DECAY_SITES} sites")
    first, second = np.triu_indices(lattice.sites, 1)
    factors = geometry_of(lattice).distances()[first, second] ** -decay
    if lattice.cell.size == 1:  # all pairs across the legs count as rungs
        factors[first // lattice.width == second // lattice.width] *= lattice.rung
    else:
        rungs = {frozenset(pair[:2]) for label in RUNGS for pair in lattice.pairs(label)}
        factors[[frozenset(pair) in rungs for pair in zip(first, second)]] *= lattice.rung
    return [[Bond(*one)] for one in zip(first.tolist(), second.tolist(), factors.tolist())]


def sums_of(pairs: Array, period: int) -> Array:
    """The sums that this module takes, from <OᵢOⱼ> for i ≤ j with the axes (..., i, j)."""
    sites = pairs.shape[-1]
    sums = np.zeros((*pairs.shape[:-2], period, sites), pairs.dtype)
    for second in range(sites):
        sums[..., second % period, : second + 1] += pairs[..., second::-1, second]
    return sums


def pairs_in(sums: Array) -> Array:
    """<OᵢOⱼ> with the axes (..., i, j), from sums whose period is the number of sites."""
    first, second = np.indices(sums.shape[-2:])
    return sums[..., np.maximum(first, second), abs(first - second)]


def _chord(arc: Array, circumference: float) -> Array:
    """The straight distance between two points of a circle: (C/π) sin(π arc/C)."""
    return np.asarray(circumference / np.pi * np.sin(np.pi * arc / circumference))
