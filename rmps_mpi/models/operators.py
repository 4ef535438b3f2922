"""Sums of products of one-site operators: the one form that Hamiltonians and observables share."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..tensors import mpo
from .hints import hint_at_the_conjugate
from .sites import PARITY, Site, adjoint_of, expand, in_basis
from .space import Space

String = mpo.String  # see `Operator`

_MOST_MPO_BYTES = 4e9


@dataclass(frozen=True)
class Product:
    """coefficient * the product, in order, of operators[k] on sites[k]."""

    coefficient: complex
    operators: tuple[str, ...]
    sites: tuple[int, ...]
    origin: str = "a term"  # how a message names it

    def adjoint(self) -> Product:
        """Its Hermitian conjugate."""
        names = tuple(adjoint_of(name) for name in reversed(self.operators))
        return Product(self.coefficient.conjugate(), names, self.sites[::-1], self.origin)

    def times(self, other: Product) -> Product:
        """This product, followed on its right by another."""
        names, sites = self.operators + other.operators, self.sites + other.sites
        return Product(self.coefficient * other.coefficient, names, sites, self.origin)


@dataclass(frozen=True, eq=False)
class Operator:
    """A Hermitian operator on a space: constant + Σ coefficient * string.

    A string is a product of members of the sites' `basis` other than 1, written as ((site, index in
    its basis), ...) by increasing site. They are traceless and orthonormal, so this form is unique.
    Their coefficients are floats, but imaginary for a string whose matrix is antisymmetric.
    """

    space: Space
    constant: float
    strings: dict[String, complex]
    tolerance: float = mpo.LOSSLESS  # to which its MPO may be compressed

    @property
    def sites(self) -> int:
        """The number of sites."""
        return len(self.space)

    @cached_property
    def is_real(self) -> bool:
        """Whether its matrix is real."""
        return not any(isinstance(value, complex) for value in self.strings.values())

    @cached_property
    def is_simple_chain(self) -> bool:
        """Whether its sites have two levels, and no string reaches beyond the next site."""
        is_short = all(string[-1][0] - string[0][0] <= 1 for string in self.strings)
        return is_short and max(self.space.dimensions) == 2

    @cached_property
    def spread(self) -> float:
        """The standard deviation at infinite temperature: sqrt(Tr O²/D - (Tr O/D)²)."""
        return math.hypot(*map(abs, self.strings.values()))

    @cached_property
    def unit(self) -> float:
        """The largest |coefficient|. Kernels work in this unit, so that scale never matters."""
        return max(map(abs, self.strings.values()), default=1.0)

    def mean_field(self, charges: Sequence[Array]) -> float:
        """The uniform field B for which -BQ is the operator's projection on Q's traceless part.

        Q = Σᵢ qᵢ, and `charges` has, for each site, q in each of its levels.
        """
        parts = [(string, weight) for string, weight in self._strings_of(charges) if string]
        overlap = sum(weight * self.strings.get(string, 0).real for string, weight in parts)
        return -overlap / sum(weight**2 for _, weight in parts)

    def with_field(self, field: float, charges: Sequence[Array], total: float = 0.0) -> Operator:
        """This operator plus -field (Q - total), with Q as in `mean_field`."""
        if not field:
            return self
        strings, constant = dict(self.strings), self.constant + field * total
        for string, weight in self._strings_of(charges):
            change = field * weight
            if not string:
                constant -= change
                continue
            strings[string] = strings.get(string, 0.0) - change
            if abs(strings[string]) <= 1e-12 * abs(change):
                del strings[string]
        return replace(self, constant=constant, strings=strings)

    def _strings_of(self, charges: Sequence[Array]) -> Iterator[tuple[String, float]]:
        """Σᵢ qᵢ as (string, coefficient), where the string () stands for 1."""
        for place, (site, charge) in enumerate(zip(self.space, charges)):
            for index, weight in _diagonal_in_basis(tuple(charge.tolist()), site):
                yield ((place, index),) if index else (), weight.real

    def as_mpo(self, centre: float = 0.0, copies: int = 12) -> list[Array]:
        """The MPO of K = (operator - centre) / unit, with the open ends of `mpo.from_strings`.

        Each site's tensor has the axes (left channel, right channel, bra level, ket level).
        Raises InputError if so many copies are too large; the default is what sweeps keep of H.
        """
        return self.mpo_of(self.strings, self.space.each(lambda site: site.basis), centre, copies)

    def mpo_of(
        self, strings: dict[String, complex], bases: list[Array], centre: float, copies: int
    ) -> list[Array]:
        """The same MPO, given the operator's strings in other bases of the sites."""
        unit = self.unit
        strings = {string: value / unit for string, value in strings.items()}
        # Spreading the shift over the sites keeps every partial sum small.
        offsets = np.full(self.sites, (self.constant - centre) / unit / self.sites)
        tensors, size = [], 0
        for tensor in mpo.from_strings(strings, bases, offsets, self.tolerance):
            tensors.append(tensor)
            size += tensor.nbytes
            if copies * size > _MOST_MPO_BYTES:
                reach = max(string[-1][0] - string[0][0] for string in strings)
                raise InputError(
                    f"terms that reach over {reach} sites make an MPO with a bond dimension of at"
                    f" least {tensor.shape[1]}, which is too large; shorten the offsets, or number"
                    " the sites so that coupled ones lie close together"
                )
        return tensors

    def closed_mpo_of(self, strings: dict[String, complex], bases: list[Array]) -> list[Array]:
        """Like `mpo_of`, but of the operator itself, with closed ends and no idle channels."""
        first, *rest = mpo.compress(mpo.closed(self.mpo_of(strings, bases, 0.0, copies=1)))
        return [self.unit * first, *rest]


@cache
def _diagonal_in_basis(diagonal: tuple[float, ...], site: Site) -> Sequence[tuple[int, complex]]:
    return in_basis(np.diag(diagonal), site)


def sum_of_products(products: Iterable[Product], space: Space) -> Operator:
    """The operator that products on a space add up to.

    Strings that cancel to round-off are dropped. Raises InputError, naming a term, if the sum is
    not Hermitian.
    """
    totals: dict[String, complex] = defaultdict(complex)
    magnitudes: dict[String, float] = defaultdict(float)
    contributions = [(product, strings_of(product, space)) for product in products]
    for _, strings in contributions:
        for string, value in strings.items():
            totals[string] += value
            magnitudes[string] += abs(value)

    odd = space.each(_antisymmetric_members)
    hermitian: dict[String, complex] = {}
    for string, total in totals.items():
        # An odd number of antisymmetric factors needs an imaginary coefficient.
        phase = 1j if sum(odd[place][index] for place, index in string) % 2 else 1
        noise = 1e-12 * magnitudes[string]
        if abs((total / phase).imag) > noise:
            culprit, _ = max(
                contributions, key=lambda entry: abs((entry[1].get(string, 0) / phase).imag)
            )
            placed = zip(culprit.operators, culprit.sites)
            fermionic = [name in space[place].fermionic for name, place in placed]
            raise InputError(
                f"the sum is not Hermitian: {culprit.origin} lacks its Hermitian conjugate"
                f" on sites {list(culprit.sites)}"
                + hint_at_the_conjugate(culprit.operators, culprit.sites, fermionic)
            )
        if abs(total) > noise:
            hermitian[string] = phase * (total / phase).real
    constant = hermitian.pop((), 0.0).real
    return Operator(space, constant, hermitian)


def weighted_sum(terms: Sequence[tuple[float, Operator]]) -> Operator:
    """Σ weight * operator, for some operators on one space."""
    strings: dict[String, complex] = defaultdict(float)
    for weight, operator in terms:
        for string, value in operator.strings.items():
            strings[string] += weight * value
    constant = sum(weight * operator.constant for weight, operator in terms)
    present = {string: value for string, value in strings.items() if value}
    return replace(terms[0][1], constant=constant, strings=present)


def strings_of_sum(products: Iterable[Product], space: Space) -> dict[String, complex]:
    """Any sum of products in the strings of `Operator`, less those that cancel. () stands for 1."""
    totals: dict[String, complex] = defaultdict(complex)
    largest = 0.0
    for product in products:
        for string, value in strings_of(product, space).items():
            totals[string] += value
            largest = max(largest, abs(value))
    return {string: value for string, value in totals.items() if abs(value) > 1e-13 * largest}


def is_hermitian(products: Iterable[Product], space: Space) -> bool:
    """Whether the sum of some products is Hermitian."""
    try:
        sum_of_products(products, space)
    except InputError:
        return False
    return True


def is_fermionic(product: Product, space: Space) -> bool:
    """Whether a product has an odd number of fermion operators."""
    placed = zip(product.operators, product.sites)
    return sum(name in space[place].fermionic for name, place in placed) % 2 == 1


@cache
def _antisymmetric_members(site: Site) -> list[bool]:
    return [not np.allclose(matrix, matrix.T) for matrix in site.basis]


def definite_parts(product: Product) -> Iterator[Product]:
    """A product as a sum of others that each change every charge by a definite amount.

    They come from σˣ = S⁺ + S⁻ and σʸ = -i(S⁺ - S⁻).
    """
    ladders: dict[str, dict[str, complex]] = {"x": {"+": 1, "-": 1}, "y": {"+": -1j, "-": 1j}}
    expansions = [ladders.get(name, {name: 1}).items() for name in product.operators]
    for choice in itertools.product(*expansions):
        names, factors = zip(*choice)
        yield replace(
            product, coefficient=product.coefficient * math.prod(factors), operators=names
        )


def conserving_parts(product: Product, space: Space, fixed: tuple[str, ...]) -> Iterator[Product]:
    """The `definite_parts` of a product that conserve all the charges with these keys."""
    for part in definite_parts(product):
        if not any(charges_added(part, space, key).sum() for key in fixed):
            yield part


def charges_added(part: Product, space: Space, key: str) -> Array:
    """What each operator in one of the `definite_parts` adds to the charge with this key."""
    placed = zip(part.operators, part.sites)
    return np.array([_charge_added(name, space[place], key) for name, place in placed])


@cache
def _charge_added(name: str, site: Site, charge: str) -> float:
    """By how much a named operator changes the charge of this key."""
    to, start = np.argwhere(site.operators[name])[0]
    return float(site.charge(charge)[to] - site.charge(charge)[start])


def factors_of(product: Product, space: Space) -> dict[int, tuple[str, ...]]:
    """For each site that a product acts on, the names of the operators there, in their order.

    By the Jordan-Wigner transformation, a fermion operator brings a parity to each site before its
    own. Those before the product's first site cancel if it has an even number of them.
    """
    on_site: dict[int, tuple[str, ...]] = defaultdict(tuple)
    first = 0 if is_fermionic(product, space) else min(product.sites)
    for name, place in zip(product.operators, product.sites):
        on_site[place] += (name,)
        if name in space[place].fermionic:
            for before in range(first, place):
                if space[before].fermionic:
                    on_site[before] += (PARITY,)
    return on_site


def strings_of(product: Product, space: Space) -> dict[String, complex]:
    """A product in the strings of `Operator`, as {string: coefficient}; () stands for 1."""
    on_site = factors_of(product, space)
    places = sorted(on_site)
    strings = {}
    for choice in itertools.product(*(expand(on_site[place], space[place]) for place in places)):
        string = tuple((place, index) for place, (index, _) in zip(places, choice) if index)
        strings[string] = product.coefficient * math.prod(weight for _, weight in choice)
    return strings
