"""Product states, given by a word or a number for the level of each site."""

from __future__ import annotations

import itertools
from fractions import Fraction
from functools import cache

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .sites import Boson, Site, Spin, Spinless, Totals
from .space import Space

_DIRECTIONS = {"+x": 0.0, "+y": np.pi / 2, "-x": np.pi, "-y": -np.pi / 2}  # their azimuths


@cache
def levels_of(site: Site) -> dict[str, Array]:
    """The states that a job can give this site, as unit vectors under their names."""
    units = np.eye(site.dimension)
    if isinstance(site, Spin):
        spin = Fraction(site.dimension - 1, 2)
        named = {"up": units[0], "down": units[-1]}
        named |= {str(spin - level): unit for level, unit in enumerate(units)}
        along_x = site.rotation("y", np.pi / 2)[:, 0]
        return named | {name: site.rotation("z", at) @ along_x for name, at in _DIRECTIONS.items()}
    if isinstance(site, Boson | Spinless):
        return {"empty": units[0], "full": units[1]} | {str(n): one for n, one in enumerate(units)}
    return {"0": units[0]} | dict(zip(("empty", "up", "down", "double"), units))


def site_vectors(state: tuple[str, ...], space: Space) -> Array:
    """The levels of `state`, repeated along the sites: axes (site, level), filled up with zeros.

    Raises InputError if a site has no level of its name.
    """
    if len(state) > len(space):
        raise InputError(f"it has {len(state)} levels, and the model only {len(space)} sites")
    vectors = np.zeros((len(space), max(space.dimensions)), complex)
    for number, (site, name) in enumerate(zip(space, itertools.cycle(state))):
        known = levels_of(site)
        if name not in known:
            raise InputError(
                f"site {number} ({site.describe()}) has no level {name}; it has {', '.join(known)}"
            )
        vectors[number, : site.dimension] = known[name]
    return vectors


def definite_totals(vectors: Array, space: Space) -> Totals:
    """The charges that have one value in the product state with these `site_vectors`."""
    totals = []
    for key in sorted((one.charge for one in space.components), reverse=True):
        pairs = zip(space.charges(key), vectors)
        values = [set(own[np.abs(vector[: len(own)]) > 1e-12]) for own, vector in pairs]
        if all(len(own) == 1 for own in values):
            totals.append((key, float(sum(own.pop() for own in values))))
    return tuple(totals)
