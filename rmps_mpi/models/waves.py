"""From correlations in space to structure factors and the distribution of momenta."""

import numpy as np

from ..tensors import Array
from .lattice import Lattice


def waves_on_a_chain(phi: Array, periodic: bool) -> Array:
    sites = phi.shape[-1]
    distance = np.arange(sites)
    # How many ordered pairs of sites lie at each distance.
    pairs = np.full(sites, sites) if periodic else (sites - distance) * np.where(distance, 2, 1)
    waves = np.cos(np.outer(distance, 2 * np.pi * np.arange(sites // 2 + 1) / sites))
    return np.asarray((phi * pairs) @ waves / sites)


def waves_on_a_strip(by_leg: Array, lattice: Lattice) -> Array:
    """Axes (k along, k across). Half of the first will do, since S(-q) = S(q)."""
    length, legs = lattice.length, lattice.legs
    leg, apart = np.indices(by_leg.shape[-2:])
    dy = leg - (leg - apart) % legs
    dx = (apart - dy) // legs
    along = np.arange(length // 2 + 1)[:, None, None] * dx / length
    columns = []
    for across in range(legs):
        waves = np.where(apart, 2, 1) * np.cos(2 * np.pi * (along + across * dy / legs))
        columns.append(np.tensordot(by_leg, waves, ((-2, -1), (1, 2))))
    return np.asarray(np.stack(columns, axis=-1) / lattice.sites)


def momentum_distribution(one_body: Array, lattice: Lattice) -> Array:
    """Σ exp(ik(i - j)) <a†_i a_j> / N, with the axes (k) or (k along, k across)."""
    x, y = np.divmod(np.arange(lattice.sites), lattice.legs)
    waves = np.exp(2j * np.pi * (np.outer(x, x) / lattice.length + np.outer(y, y) / lattice.legs))
    found = np.sum((waves @ one_body) * waves.conj(), axis=-1) / lattice.sites
    shape = (lattice.length, lattice.legs) if lattice.legs > 1 else (lattice.length,)
    return np.asarray(found.reshape(*found.shape[:-1], *shape))
