"""Models as lists of terms. The built-in ones use the same terms as `custom`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .lattice import BONDS, SECOND, Lattice
from .operators import Product
from .space import Space
from .terms import SCALAR, Copy, Term, Varying, written_out


def _exchange(coupling: str, axes: str, on: str = BONDS) -> list[Term]:
    """-coupling SᵃᵢSᵃⱼ on pairs of the lattice, for each of these axes a."""
    return [Term(-0.25, (axis, axis), coupling=coupling, on=on) for axis in axes]


def _hopping(annihilators: str, coupling: str = "t", on: str = BONDS) -> list[Term]:
    """-coupling (a†ᵢaⱼ + h.c.) on pairs of the lattice, for each species."""
    return [
        Term(-1, (f"{name[0]}dag{name[1:]}", name), coupling=coupling, on=on, plus_hc=True)
        for name in annihilators.split()
    ]


_FIELD = Term(-1, ("z",), (0,), coupling="h")
_POTENTIAL = Term(-1, ("n",), (0,), coupling="mu")
_DENSITY = [Term(1, ("n", "n"), coupling="V", on=BONDS), _POTENTIAL]
_ELECTRONS = [*_hopping("c_up c_down"), *_hopping("c_up c_down", "t2", SECOND)]

# For each built-in model: the couplings with their defaults, and the terms.
MODELS: dict[str, tuple[dict[str, float], list[Term]]] = {
    "heisenberg": ({"J": 1, "h": 0}, [Term(-1, (SCALAR,), coupling="J", on=BONDS), _FIELD]),
    "xxz": ({"Jxy": 1, "Jz": 1, "h": 0}, [*_exchange("Jxy", "xy"), *_exchange("Jz", "z"), _FIELD]),
    "ising": (
        {"J": 1, "g": 1, "h": 0},
        [
            Term(-1, ("z", "z"), coupling="J", on=BONDS),
            Term(-1, ("x",), (0,), coupling="g"),
            _FIELD,
        ],
    ),
    "j1j2": (
        {"J1": 1, "J2": 0, "h": 0},
        [
            Term(-1, (SCALAR,), coupling="J1", on=BONDS),
            Term(-1, (SCALAR,), coupling="J2", on=SECOND),
            _FIELD,
        ],
    ),
    "kitaev": (
        {"Kx": 1, "Ky": 1, "Kz": 1, "h": 0},
        [*(term for axis in "xyz" for term in _exchange(f"K{axis}", axis, on=axis)), _FIELD],
    ),
    "spinless": ({"t": 1, "V": 0, "mu": 0}, [*_hopping("c"), *_DENSITY]),
    "hubbard": (
        {"t": 1, "t2": 0, "U": 0, "V": 0, "mu": 0, "h": 0},
        [*_ELECTRONS, Term(1, ("n_up", "n_down"), (0, 0), coupling="U"), *_DENSITY, _FIELD],
    ),
    "tj": (
        {"t": 1, "t2": 0, "J": 0.4, "mu": 0, "h": 0},
        [
            *_ELECTRONS,
            Term(1, (SCALAR,), coupling="J", on=BONDS),
            Term(-0.25, ("n", "n"), coupling="J", on=BONDS),
            _POTENTIAL,
            _FIELD,
        ],
    ),
    "bose_hubbard": (
        {"t": 1, "U": 0, "V": 0, "mu": 0},
        [*_hopping("b"), Term(0.5, ("bdag", "bdag", "b", "b"), (0,) * 4, coupling="U"), *_DENSITY],
    ),
    "custom": ({}, []),
}
SITES_OF_MODELS = {
    "spinless": "spinless",
    "hubbard": "spinful",
    "tj": "tj",
    "bose_hubbard": "boson",
}
LATTICES_OF_MODELS = {"kitaev": "honeycomb"}  # where that is not the default

# (name of the strength, its distribution, how many values) -> the values
Draw = Callable[[str, Varying, int], Array]


@dataclass(frozen=True)
class Model:
    """A Hamiltonian, H = Σ terms, with its lattice, its sites and its couplings' values.

    `couplings` holds (name, value) pairs, and `terms` the user's own followed by the built-in ones.
    Methods take the terms as an argument, so that they serve for what a user measures too. Sites
    have the user's numbers here, whatever their order in an MPS.
    """

    name: str
    lattice: Lattice
    couplings: tuple[tuple[str, complex | Varying], ...]
    # Caches hash a model at every look-up, and it may have many thousands of terms.
    terms: tuple[Term, ...] = field(hash=False)
    space: Space
    disorder_seed: int = 0

    @property
    def sites(self) -> int:
        """The number of sites."""
        return self.lattice.sites

    def coupling_of(self, term: Term) -> complex | Varying:
        """The value of the coupling that a term names, or 1 if it names none."""
        return 1 if term.coupling is None else self._couplings_by_name[term.coupling]

    @cached_property
    def _couplings_by_name(self) -> dict[str, complex | Varying]:
        return dict(self.couplings)

    def acting(self, terms: Iterable[Term]) -> list[Term]:
        """Those of the terms whose coefficient and coupling are not zero."""
        return [term for term in terms if term.coefficient and self.coupling_of(term)]

    def varying_values(self, terms: Iterable[Term], draw: Draw) -> dict[str, Array]:
        """The values of each strength that varies, with the one axis (copy of its term).

        A coupling goes by its name, and the coefficient of the k-th term by term_k, from k = 1.
        `draw` supplies the random ones. An array is complex only if a given value is.
        Raises InputError if a per_site list has the wrong length.
        """
        values: dict[str, Array] = {}
        for number, term in enumerate(terms, start=1):
            for name, strength in self._strengths(number, term):
                if not isinstance(strength, Varying):
                    continue
                count = len(term.copies(self.lattice))
                given = strength.kind == "per_site"
                found = np.array(strength.numbers) if given else draw(name, strength, count)
                if len(found) != count:
                    raise InputError(
                        f"{name} has {len(found)} per_site values, but its term occurs"
                        f" {count} times on this lattice"
                    )
                if count >= len(values.get(name, ())):
                    values[name] = found
        return values

    def products(self, terms: tuple[Term, ...], draw: Draw) -> list[Product]:
        """The products of all copies of all terms; see `products_by_copy`."""
        by_term = self.products_by_copy(terms, draw)
        return [product for copies in by_term for copy in copies for product in copy]

    def products_by_copy(self, terms: tuple[Term, ...], draw: Draw) -> list[list[list[Product]]]:
        """For each term and each of its copies, the products that add up to it.

        Their coefficient is the term's, times its coupling, times the lattice's factor. A copy is
        zero, and has no products, where a site lacks its operator. Raises InputError if one of the
        user's terms is off the lattice, or fits nowhere on it.
        """
        varying, found = self.varying_values(terms, draw), []
        for number, term in enumerate(terms, start=1):
            is_own = term not in MODELS[self.name][1]
            origin = f"term {number}" if is_own else f"the term of {term.coupling}"
            origin += f" ({' '.join(term.operators)})"
            if term.places and max(map(max, term.places)) >= self.sites:
                raise InputError(
                    f"{origin} is off the lattice: sites go from 0 to {self.sites - 1}"
                )
            copies = []
            for index, copy in enumerate(term.copies(self.lattice)):
                value: complex = 1
                for name, strength in self._strengths(number, term):
                    value *= varying[name][index] if isinstance(strength, Varying) else strength
                copies.append(self._products(term, copy, complex(value), origin))
            if copies and not any(copies) and self.acting([term]):
                raise InputError(f"{origin} acts nowhere: its sites always lack an operator of it")
            if not copies and is_own:
                hint = f"it has no {term.on}" if term.on else "check its offsets and start"
                hint = "check its at" if term.at else hint
                raise InputError(f"{origin} fits nowhere on this lattice; {hint}")
            found.append(copies)
        return found

    def _products(self, term: Term, copy: Copy, value: complex, origin: str) -> list[Product]:
        products = [
            Product(value * weight * factor, names, sites, origin)
            for sites, weight in copy
            for names, factor in written_out(term.operators).items()
            if self.space.has_all(names, sites)
        ]
        return [*products, *(one.adjoint() for one in products)] if term.plus_hc else products

    def _strengths(self, number: int, term: Term) -> Iterator[tuple[str, complex | Varying]]:
        """The factors of the term with this number, under the names of `varying_values`."""
        yield f"term_{number}", term.coefficient
        if term.coupling is not None:
            yield term.coupling, self.coupling_of(term)
