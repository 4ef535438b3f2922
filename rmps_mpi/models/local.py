"""Local operators: one copy in each of many places, such as a flux or the singlet on a bond."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ..errors import InputError
from .lattice import BONDS, Lattice
from .operators import Product, String, is_fermionic, is_hermitian, strings_of_sum
from .order import Order
from .space import Space


@dataclass(frozen=True, eq=False)
class LocalOperator:
    """Each copy Aᵢ is a sum of products on positions of the MPS. One without products is zero."""

    space: Space
    copies: list[list[Product]]

    @classmethod
    def of(cls, space: Space, order: Order, by_term: list[list[list[Product]]]) -> LocalOperator:
        """Add up the i-th copies of some terms, as `Model.products_by_copy` gives them.

        Raises InputError unless all terms have equally many.
        """
        counts = [len(copies) for copies in by_term]
        if len(set(counts)) > 1:
            raise InputError(
                f"its terms have {' and '.join(map(str, counts))} copies on this lattice, but copy"
                " i is the sum of their i-th; place them alike, or give each its own name"
            )
        copies = [[one for part in parts for one in part] for parts in zip(*by_term)]
        return cls(space, [*map(order.products, copies)])

    def __len__(self) -> int:
        return len(self.copies)

    @cached_property
    def adjoint(self) -> LocalOperator:
        """The operator whose copies are the Hermitian conjugates of this one's."""
        return LocalOperator(self.space, [[one.adjoint() for one in copy] for copy in self.copies])

    @cached_property
    def strings(self) -> dict[String, complex]:
        """The sum of all copies, in the strings of `Operator`. The string () stands for 1."""
        return strings_of_sum((one for copy in self.copies for one in copy), self.space)

    @property
    def spread(self) -> float:
        """The root of <A†A> at infinite temperature, where A is the sum of all copies."""
        return math.hypot(*map(abs, self.strings.values()))

    @cached_property
    def is_fermionic(self) -> bool:
        """Whether its products have an odd number of fermion operators."""
        return any(is_fermionic(one, self.space) for copy in self.copies for one in copy)

    @cached_property
    def has_profile(self) -> bool:
        """Whether each copy is Hermitian and can have a mean, which a lone fermion can't."""
        return not self.is_fermionic and all(is_hermitian(copy, self.space) for copy in self.copies)

    @cached_property
    def size(self) -> float:
        """A bound on the norm of any copy."""
        norms = self.space.each(
            lambda site: {name: np.linalg.norm(one, 2) for name, one in site.operators.items()}
        )

        def bound(product: Product) -> float:
            factors = (norms[place][name] for name, place in zip(product.operators, product.sites))
            return float(abs(product.coefficient) * math.prod(factors))

        return max(sum(map(bound, copy)) for copy in self.copies) or 1.0


@lru_cache(maxsize=8)
def on_each_site(space: Space, operator: str, order: Order | None = None) -> LocalOperator:
    """The operator of this name, with a copy on every site; without an order, on every position."""
    positions = map((order or Order()).position, range(len(space)))
    copies = [_if_possible([Product(1, (operator,), (i,))], space) for i in positions]
    return LocalOperator(space, copies)


@lru_cache(maxsize=4)
def singlets_on_bonds(lattice: Lattice, space: Space, order: Order) -> LocalOperator:
    """Δ = (cᵢ↑cⱼ↓ - cᵢ↓cⱼ↑)/√2, with a copy on every bond."""
    parts = {("c_up", "c_down"): 0.5**0.5, ("c_down", "c_up"): -(0.5**0.5)}
    copies = [
        order.products([Product(value, names, pair[:2]) for names, value in parts.items()])
        for pair in lattice.pairs(BONDS)
    ]
    return LocalOperator(space, [_if_possible(copy, space) for copy in copies])


def _if_possible(products: Sequence[Product], space: Space) -> list[Product]:
    return [one for one in products if space.has_all(one.operators, one.sites)]
