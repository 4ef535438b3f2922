"""Correlations in time, <A†_j(t) A_c>, of a local operator A with the copies A_j.

Those of spins, of the user's operators, of single particles and of the current differ only in A.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..arrays import Array, Values
from ..errors import InputError
from .charges import Keys
from .geometry import geometry_of
from .lattice import Lattice
from .local import LocalOperator, on_each_site
from .operators import Product, charges_added, definite_parts
from .order import Order
from .sites import adjoint_of
from .space import Space

# How a job writes a correlation of one-site operators: its A, and its letters in results' names.
ON_SITES = {
    "zz": ("z", "zz"),
    "xx": ("x", "xx"),
    "yy": ("y", "yy"),
    "+-": ("-", "pm"),
    "nn": ("n", "nn"),
}
GREEN, CURRENT = "green", "current"
BUILT_IN = (*ON_SITES, GREEN, CURRENT)

# The names of results.
SPECTRAL_FUNCTION, PHOTOEMISSION = "spectral_function", "photoemission"
CHEMICAL_POTENTIAL = "chemical_potential"
CONDUCTIVITY, F_SUM = "conductivity", "f_sum"


@dataclass(frozen=True, eq=False)
class Excitation:
    """One copy A_c of an operator. The state A_c|ψ> must be evolved beside |ψ>."""

    operator: LocalOperator
    copy: int

    def sources(self, keys: Keys = ()) -> list[LocalOperator]:
        """A_c as a sum of operators that each change the charges with these keys definitely."""
        return _sources(self, keys)


@dataclass(frozen=True, eq=False)
class Correlation:
    """One correlation in time, and what its spectrum needs."""

    stem: str  # of the names of its results
    spectrum: str  # the name of its transform
    # For each source c, those of all species of particle. The first source is the middle copy.
    excitations: tuple[tuple[Excitation, ...], ...]
    axes: tuple[str, ...]  # what j counts, unless there is only one copy
    size: float  # the largest that it can naturally be
    centres: Array  # of the copies: axes (copy, x y z)
    at_ends: Array  # for each copy: does it touch an end of the lattice?
    is_conjugated: bool = False  # it is <A†_c A_j(t)> instead
    is_own: bool = False  # the user has defined A

    @property
    def parts(self) -> tuple[str, str]:
        """The names of its real and imaginary parts."""
        return f"{self.stem}_real", f"{self.stem}_imag"

    @property
    def cell_parts(self) -> tuple[str, ...]:
        """The names of the same parts for each of its sources, if it has several."""
        has_several = len(self.excitations) > 1
        return (f"{self.stem}_cell_real", f"{self.stem}_cell_imag") if has_several else ()

    @property
    def sources(self) -> list[int]:
        """The copy c of each of its sources."""
        return [species[0].copy for species in self.excitations]

    @property
    def operator(self) -> LocalOperator:
        """A, for the first species."""
        return self.excitations[0][0].operator

    def results(self, parts_of: Callable[[Excitation], Array]) -> Values:
        """Its results at one time, each with the state as its first axis.

        `parts_of` gives the real and imaginary parts of <A†_j(t) A_c>: axes (part, state, j).
        """
        by_source = [np.mean([*map(parts_of, species)], axis=0) for species in self.excitations]
        parts = np.stack(by_source, axis=-1)
        if self.is_conjugated:
            parts[1] *= -1
        of_middle = parts[..., 0] if self.axes else parts[..., 0, 0]
        return dict(zip(self.parts, of_middle)) | dict(zip(self.cell_parts, parts))


@dataclass(frozen=True)
class Correlating:
    """Makes the correlations on one lattice. The sites of `space` are in the MPS's `order`."""

    lattice: Lattice
    space: Space
    order: Order
    period: int  # spectra need a source on every copy in so many cells in a row; 0 without spectra

    def on_sites(self, kind: str) -> Correlation:
        """The correlation that a key of ON_SITES stands for."""
        name, letters = ON_SITES[kind]
        return self._of_sites(f"c{letters}", f"s{letters}", [name])

    def own(self, name: str, local: LocalOperator) -> Correlation:
        """The correlation of the user's local operator of this name."""
        if not any(product.coefficient for copy in local.copies for product in copy):
            raise InputError(f"evolve.correlations: measure.local.{name} is zero")
        found = self._of(f"{name}_time", f"{name}_spectrum", [local], f"{name}.copy")
        return replace(found, is_own=True)

    def green(self) -> tuple[Correlation, Correlation]:
        """<c_j(t) c†_c> and <c†_c c_j(t)>. Raises InputError unless one kind of site has any."""
        if len({site.annihilators for site in self.space.pattern} - {()}) != 1:
            raise InputError(
                f"evolve.correlations: {GREEN} needs sites that hold one kind of particle"
            )
        names = self.space.annihilators
        particle = self._of_sites("green_particle", SPECTRAL_FUNCTION, [*map(adjoint_of, names)])
        hole = self._of_sites("green_hole", PHOTOEMISSION, names)
        return particle, replace(hole, is_conjugated=True)

    def current(self, products: list[Product]) -> Correlation:
        """<J(t) J>/N for the total current J, which is the sum of these products."""
        factor = len(self.space) ** -0.5
        scaled = [replace(one, coefficient=factor * one.coefficient) for one in products]
        excitation = Excitation(LocalOperator(self.space, [scaled]), 0)
        size = excitation.operator.spread**2
        nowhere = np.zeros((1, 3)), np.zeros(1, bool)
        return Correlation(CURRENT, CONDUCTIVITY, ((excitation,),), (), size, *nowhere)

    def _of_sites(self, stem: str, spectrum: str, names: Sequence[str]) -> Correlation:
        species = [on_each_site(self.space, name, self.order) for name in names]
        return self._of(stem, spectrum, species, "site")

    def _of(self, stem: str, spectrum: str, species: list[LocalOperator], axis: str) -> Correlation:
        lattice, copies = self.lattice, species[0].copies
        site_at = self.order.by_position(np.arange(lattice.sites))
        sites = [
            site_at[[*dict.fromkeys(place for product in copy for place in product.sites)]]
            for copy in copies
        ]
        present = [number for number, copy in enumerate(copies) if any(p.coefficient for p in copy)]
        middle = min(present, key=lambda number: abs(number - len(copies) // 2))
        x, y, _ = lattice.indices
        column, leg = ({n: index[sites[n][0]] for n in present} for index in (x, y))
        first = min(column[middle] - (self.period - 1) // 2, max(column.values()) + 1 - self.period)
        alike = [
            n for n in present if leg[n] == leg[middle] and 0 <= column[n] - first < self.period
        ]
        sources = [middle, *(number for number in alike if number != middle)]

        centres, at_ends = np.zeros((len(copies), 3)), np.zeros(len(copies), bool)
        for number in present:
            centres[number] = geometry_of(lattice).unwrapped(sites[number]).mean(axis=0)
            columns = sites[number] // lattice.width
            at_ends[number] = columns.min() == 0 or columns.max() == lattice.length - 1
        excitations = tuple(tuple(Excitation(one, c) for one in species) for c in sources)
        size = species[0].size ** 2
        return Correlation(stem, spectrum, excitations, (axis,), size, centres, at_ends)


def typical_frequency(local: LocalOperator, rates: Callable[[str], Array]) -> float:
    """About the root mean square ω of an operator's spectrum at infinite temperature.

    `rates` gives that of a one-site operator, on each site. A product has those of its factors.
    """
    return max(
        math.hypot(*(rates(name)[place] for name, place in zip(one.operators, one.sites)))
        for copy in local.copies
        for one in copy
    )


@lru_cache(maxsize=64)
def _sources(excitation: Excitation, keys: Keys) -> list[LocalOperator]:
    space = excitation.operator.space
    by_charges: dict[tuple[float, ...], list[Product]] = defaultdict(list)
    for product in excitation.operator.copies[excitation.copy]:
        for part in definite_parts(product) if keys else [product]:
            by_charges[tuple(charges_added(part, space, key).sum() for key in keys)].append(part)
    return [LocalOperator(space, [products]) for products in by_charges.values()]
