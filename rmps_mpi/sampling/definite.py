"""The collapse that leaves definite charges, as symmetric tensors need them.

Where H is invariant under all spin rotations and the ensemble doesn't fix ΣSᶻ, every spin is
measured along x, and the outcome is called z. That is the same as z and x in turn, so ΣSᶻ wanders.
Elsewhere the sites are measured in their occupations, which changes no charge. If one is not fixed,
the outcome on one site is then forgotten, and the next state has all that it might have been.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import scipy.linalg

from ..arrays import Array, drawn
from ..engines.portable import Portable, definite_states
from ..models.charges import Keys, conserved_charges, frozen_quantities, level_charges
from ..models.components import Y, Z
from ..models.operators import Operator
from ..models.sector import Sector
from ..models.sites import Site
from ..models.symmetry import is_isotropic
from ..problem.point import Point
from ..problem.splitmix import Streams
from .collapse import Axis, Collapse, Measure

_TRIES = 64  # product states that are drawn at a time, in search of one in the sector


def turns_spins(point: Point) -> bool:
    """Is the point's ensemble invariant under all spin rotations?"""
    return point.ensemble.total_sz is None and is_isotropic(point.operator())


def walking_charges(point: Point) -> list[str]:
    """The conserved charges that are not fixed, and that only a forgotten outcome changes."""
    others = {*dict(point.ensemble.totals), *([Z.charge] if turns_spins(point) else [])}
    return [key for key in conserved_charges(point.operator()) if key not in others]


@lru_cache(maxsize=4)
def _obstacle(operator: Operator, later: Keys | None, turns: bool) -> str:
    keys = conserved_charges(operator)
    if not keys:
        return "H conserves neither the total Sz nor the number of particles"
    broken = [key for key in keys if later is not None and key not in later]
    if broken:
        return f"the drive or quench does not conserve {broken[0]}"
    # Turning the spins changes all that is conserved, except what belongs to the particles.
    if frozen_quantities(operator, ignores_spin=turns):
        return (
            "H does not move its charges between all sites, as when it is diagonal or its graph is"
            " in pieces, so chains with definite charges would freeze"
        )
    return ""


def obstacle(point: Point) -> str:
    """Why chains with definite charges can't serve this point; or an empty string if they can."""
    later = point.dynamics().charges if point.evolve and point.evolve.quench else None
    return _obstacle(point.operator(), later, turns_spins(point))


class DefiniteCharges(Collapse):
    """See the module, and `Collapse` for what each method promises."""

    def __init__(self, point: Point, dtype: str) -> None:
        super().__init__(point.space, dtype)
        self.keys, self.is_isotropic = conserved_charges(point.operator()), turns_spins(point)
        self.sector = point.sectors[0] if point.sectors else None
        self._fixed = tuple(dict(point.ensemble.totals))
        self._forgets = bool(walking_charges(point))

    @property
    def log_share(self) -> float:
        """The sector's share of all states."""
        return self.sector.log_size - self.space.log_size if self.sector else 0.0

    def describe(self, axis: Axis) -> str:
        """The basis of the collapse, which has no axis to choose."""
        return "z and x in turn" if self.is_isotropic else "occupations"

    def hot(self, streams: Streams) -> Array:
        """Occupations that are equally likely, within the sector."""
        numbers = streams.uniform()
        if self.sector:
            levels = _in_sector(self.sector, streams)
        else:
            levels = (streams.uniform(len(self.space)) * self.space.dimensions).astype(int)
        return self._vectors(levels[:, None], numbers)[:, 0]

    def states(self, vectors: Array, streams: Streams) -> Portable:
        """Block-sparse states. The stream decides how an open leg is collapsed for the user."""
        return definite_states(self.space, self.keys, vectors, streams.uniform(), self.dtype)

    def draw(self, measure: Measure, streams: Streams, axis: Axis, count: int) -> Array:
        """Measure along x or in the occupations, and give the outcomes as occupations."""
        numbers, levels = streams.uniform(), max(self.space.dimensions)
        bases = np.zeros((len(numbers), 1, len(self.space), levels, levels), self.dtype)
        for place, basis in enumerate(self.space.each(self._basis)):
            bases[:, :, place, : len(basis), : len(basis)] = basis
        return self._vectors(measure(bases, streams.uniform(count, len(self.space))), numbers)

    def _basis(self, site: Site) -> Array:
        """Axes (outcome, level)."""
        if not (self.is_isotropic and Y.operator in site.operators):
            return np.eye(site.dimension)
        return np.asarray(scipy.linalg.expm((-1j * np.pi / 4 * site.operators[Y.operator]).real).T)

    def _vectors(self, levels: Array, numbers: Array) -> Array:
        """From the axes (chain, draw, site) to unit vectors. A chain's number picks its open site.

        That site gets every level that has the same fixed charges as the one found.
        """
        vectors = np.eye(max(self.space.dimensions), dtype=self.dtype)[levels]
        fixed = level_charges(self.space, self._fixed)
        for chain, number in enumerate(numbers if self._forgets else ()):
            site = int(number * len(self.space))
            alike = fixed[site][levels[chain, :, site], None] == fixed[site]
            vectors[chain, :, site, : len(fixed[site])] = alike / np.sqrt(alike.sum(1)[:, None])
        return vectors


def _in_sector(sector: Sector, streams: Streams) -> Array:
    """For each stream, the levels of one of the sector's basis states: axes (chain, site).

    Independent sites in the field `Sector.tilts` often land in the sector, and equally on all of
    it.
    """
    count, sites = len(streams.states), len(sector.space)
    found, is_missing = np.zeros((count, sites), int), np.ones(count, bool)
    while is_missing.any():
        uniforms = streams.uniform(sites, _TRIES).swapaxes(0, 1)
        tried = [drawn(np.exp(sector.tilts @ steps), u) for steps, u in zip(sector.steps, uniforms)]
        totals = sum(steps.T[levels] for steps, levels in zip(sector.steps, tried))
        is_inside = np.all(totals == sector.needed_steps, axis=-1)
        for chain in np.flatnonzero(is_missing & is_inside.any(axis=1)):
            found[chain] = [levels[chain, is_inside[chain].argmax()] for levels in tried]
            is_missing[chain] = False
    return found
