"""Models as lists of terms. The built-in ones use the same terms as `custom`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..tensors import Array
from .operators import Operator, Product, sum_of_products


@dataclass(frozen=True)
class Varying:
    """A strength that differs along the chain."""

    kind: str  # per_site: the values; uniform: (low, high); normal: (mean, deviation)
    numbers: tuple[float, ...]


@dataclass(frozen=True)
class Term:
    """coefficient * coupling * a product of operators, repeated along the chain or placed once."""

    coefficient: complex | Varying
    operators: str
    offsets: tuple[int, ...] = ()
    sites: tuple[int, ...] = ()  # instead of offsets
    start: int = 0
    step: int = 1
    coupling: str | None = None


def _exchange(coupling: str, axes: str, distance: int = 1) -> list[Term]:
    return [Term(-0.25, axis * 2, (0, distance), coupling=coupling) for axis in axes]


_FIELD = Term(-1, "z", (0,), coupling="h")

# For each name: the couplings with their defaults, and the terms.
MODELS: dict[str, tuple[dict[str, float], list[Term]]] = {
    "heisenberg": ({"J": 1, "h": 0}, [*_exchange("J", "xyz"), _FIELD]),
    "xxz": ({"Jxy": 1, "Jz": 1, "h": 0}, [*_exchange("Jxy", "xy"), *_exchange("Jz", "z"), _FIELD]),
    "ising": (
        {"J": 1, "g": 1, "h": 0},
        [Term(-1, "zz", (0, 1), coupling="J"), Term(-1, "x", (0,), coupling="g"), _FIELD],
    ),
    "j1j2": (
        {"J1": 1, "J2": 0, "h": 0},
        [*_exchange("J1", "xyz"), *_exchange("J2", "xyz", distance=2), _FIELD],
    ),
    "custom": ({}, []),
}

# (name of the strength, its distribution, how many values) -> the values
Draw = Callable[[str, Varying, int], Array]


@dataclass(frozen=True)
class Model:
    name: str
    sites: int
    couplings: tuple[tuple[str, float | Varying], ...]
    terms: tuple[Term, ...]
    spin: float = 0.5
    boundary: str = "open"
    disorder_seed: int = 0

    @property
    def dimension(self) -> int:
        return round(2 * self.spin) + 1

    @property
    def periodic(self) -> bool:
        return self.boundary == "periodic"

    def placements(self, term: Term) -> list[tuple[int, ...]]:
        """The sites of each copy of a term."""
        if term.sites:
            return [term.sites]
        if self.periodic and max(term.offsets) - min(term.offsets) >= self.sites:
            raise InputError(f"a term is longer than the ring of {self.sites} sites")
        copies = [
            [first + offset for offset in term.offsets]
            for first in range(term.start, self.sites, term.step)
        ]
        return [
            tuple(site % self.sites for site in copy)
            for copy in copies
            if self.periodic or (min(copy) >= 0 and max(copy) < self.sites)
        ]

    def varying_values(self, terms: Iterable[Term], draw: Draw) -> dict[str, Array]:
        """The values of each strength that varies, one for each copy of its terms."""
        values: dict[str, Array] = {}
        for number, term in enumerate(terms, start=1):
            count = len(self.placements(term))
            for name, strength in self._strengths(number, term):
                if not isinstance(strength, Varying):
                    continue
                given = strength.kind == "per_site"
                found = np.array(strength.numbers) if given else draw(name, strength, count)
                if len(found) != count:
                    raise InputError(
                        f"{name} has {len(found)} per_site values, but its term occurs"
                        f" {count} times on this chain"
                    )
                if count >= len(values.get(name, ())):
                    values[name] = found
        return values

    def operator(self, terms: tuple[Term, ...], draw: Draw) -> Operator:
        """The sum of terms on this chain: the Hamiltonian if they are the model's own."""
        varying = self.varying_values(terms, draw)
        products = []
        for number, term in enumerate(terms, start=1):
            origin = f"term {number} ({' '.join(term.operators)})"
            if term.sites and max(term.sites) >= self.sites:
                raise InputError(f"{origin} is off the chain: sites go from 0 to {self.sites - 1}")
            placements = self.placements(term)
            if not placements and term not in MODELS[self.name][1]:
                raise InputError(
                    f"{origin} fits nowhere on this chain; check its offsets and start"
                )
            for copy, sites in enumerate(placements):
                value: complex = 1
                for name, strength in self._strengths(number, term):
                    value *= varying[name][copy] if isinstance(strength, Varying) else strength
                products.append(Product(complex(value), term.operators, sites, origin))
        return sum_of_products(products, self.sites, self.dimension)

    def _strengths(self, number: int, term: Term) -> Iterator[tuple[str, complex | Varying]]:
        yield f"term_{number}", term.coefficient
        if term.coupling is not None:
            yield term.coupling, dict(self.couplings)[term.coupling]
