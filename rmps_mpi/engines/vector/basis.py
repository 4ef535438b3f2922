"""A list of basis states, such as those of a sector, and operators as sparse matrices on it."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property, lru_cache
from typing import TypeAlias

import numpy as np
import scipy.sparse

from ...arrays import Array
from ...models.operators import Operator, Product, factors_of
from ...models.sector import Sector
from ...models.sites import matrix_of
from ...models.space import Space
from ...progress import may_stop

Factors = Iterable[tuple[int, Array]]  # a product of one-site matrices, as (site, matrix)
Sparse: TypeAlias = scipy.sparse.csr_matrix

_STRINGS_AT_A_TIME = 32


class Basis:
    """Product states of a space. `levels` has the axes (basis state, site)."""

    def __init__(self, space: Space, levels: Array) -> None:
        self.space, self.levels = space, np.asfortranarray(levels)
        self._digits = _digits(space)
        self._keys = self._keys_of(self.levels)
        self._order = np.argsort(self._keys)
        self._sorted_keys = self._keys[self._order]

    def __len__(self) -> int:
        return len(self.levels)

    def subset(self, indices: Array) -> Basis:
        """The basis made of the states with these indices, in that order."""
        return Basis(self.space, self.levels[indices])

    def index(self, levels: Array) -> Array:
        """Where each of these product states is in the list, or -1 if it is not there."""
        return self._find(self._keys_of(levels))

    def diagonal(self, matrices: list[Array]) -> Array:
        """The value of a diagonal operator on each site: axes (basis state, site)."""
        return np.transpose([np.diagonal(m)[own] for m, own in zip(matrices, self.levels.T)])

    def product(self, factors: Factors, source: Basis | None = None) -> Sparse:
        """The matrix of a product on distinct sites, from the source's states to these.

        What it takes to states that are not listed here is left out.
        """
        source = self if source is None else source
        entries, rows, columns = self._entries(factors, source)
        return Sparse((entries, (rows, columns)), (len(self), len(source)))

    def matrix(self, operator: Operator) -> Sparse:
        """The matrix of an operator between these states."""
        size, strings = len(self), [*operator.strings.items()]
        total = operator.constant * scipy.sparse.identity(size, format="csr")
        for first in range(0, len(strings), _STRINGS_AT_A_TIME):
            may_stop()
            parts = []
            for string, value in strings[first : first + _STRINGS_AT_A_TIME]:
                factors = ((site, self.space[site].basis[index]) for site, index in string)
                entries, rows, columns = self._entries(factors, self)
                parts.append((value * entries, rows, columns))
            entries, rows, columns = map(np.concatenate, zip(*parts))
            total = total + Sparse((entries, (rows, columns)), (size, size))
        return total

    def sum_of(self, products: list[Product]) -> Sparse:
        """The matrix of a sum of products between these states."""
        entries, keys, columns = self._reached_by(products)
        rows = self._find(keys)
        return Sparse((entries * (rows >= 0), (rows.clip(0), columns)), (len(self), len(self)))

    def images(self, sums: list[list[Product]]) -> Sparse:
        """The matrices of several sums, one above the other, onto all states that any reaches."""
        each = [self._reached_by(products) for products in sums]
        entries, keys, columns = map(np.concatenate, zip(*each))
        reached, rows = np.unique(keys, return_inverse=True)
        rows += len(reached) * np.repeat(range(len(sums)), [len(own) for own, _, _ in each])
        return Sparse((entries, (rows, columns)), (len(sums) * len(reached), len(self)))

    @cached_property
    def tails(self) -> list[tuple[Array, Array]]:
        """For each site, the distinct ends of the basis states from that site on.

        Each end is given by its level on the site, and by the index of its rest among the next
        site's ends. If the basis is sorted, the first site's ends are its states in their order.
        """
        tails, rest, count = [], np.zeros(len(self), int), 1
        for own in self.levels.T[::-1]:
            distinct, rest = np.unique(own.astype(int) * count + rest, return_inverse=True)
            tails.append(np.divmod(distinct, count))
            count = len(distinct)
        return tails[::-1]

    def _keys_of(self, levels: Array) -> Array:
        keys = np.zeros(len(levels), np.uint64)
        for digit, own in zip(self._digits, levels.T):
            keys += own.astype(np.uint64) * digit
        return keys

    def _find(self, keys: Array) -> Array:
        places = np.searchsorted(self._sorted_keys, keys).clip(max=len(self) - 1)
        return np.where(self._sorted_keys[places] == keys, self._order[places], -1)

    def _entries(self, factors: Factors, source: Basis) -> tuple[Array, Array, Array]:
        """The entries of a product that are not zero, with their rows and columns."""
        entries, keys, columns = self._reached(factors, source)
        rows = self._find(keys)
        inside = (rows >= 0) & (entries != 0)
        return entries[inside], rows[inside], columns[inside]

    def _reached_by(self, products: list[Product]) -> tuple[Array, Array, Array]:
        """The same as `_reached` for a sum of products, on these states."""
        may_stop()
        parts: list[tuple[Array, ...]] = [(np.zeros(0), np.zeros(0, np.uint64), np.zeros(0, int))]
        for product in products:
            on_sites = factors_of(product, self.space).items()
            factors = ((site, matrix_of(names, self.space[site])) for site, names in on_sites)
            entries, keys, columns = self._reached(factors, self)
            entries = product.coefficient * entries
            parts.append((entries if entries.imag.any() else entries.real, keys, columns))
        entries, keys, columns = map(np.concatenate, zip(*parts))
        return entries, keys, columns

    def _reached(self, factors: Factors, source: Basis) -> tuple[Array, Array, Array]:
        """The entries of a product, with the keys of the states it leads to, and its columns."""
        columns, keys, entries = np.arange(len(source)), source._keys, np.ones(len(source))
        for site, matrix in factors:
            old = source.levels[:, site][columns]
            if np.count_nonzero(matrix) == np.count_nonzero(np.diagonal(matrix)):
                entries = entries * np.diagonal(matrix)[old]
                continue
            new, kept = np.nonzero(matrix[:, old])
            change = (new - old[kept]).astype(np.uint64)  # keys wrap around, so it may be negative
            keys = keys[kept] + change * self._digits[site]
            entries, columns = entries[kept] * matrix[new, old[kept]], columns[kept]
        return entries, keys, columns


@lru_cache(maxsize=4)
def basis_of(space: Space, sectors: tuple[Sector, ...]) -> Basis:
    """The states of these sectors, or of the whole space, with site 0 as the first sorting key."""
    if not sectors:
        return Basis(space, np.indices(space.dimensions, np.uint8).reshape(len(space), -1).T)
    levels = np.concatenate([_levels_in(sector) for sector in sectors])
    return Basis(space, levels[np.lexsort(levels.T[::-1])])


def _levels_in(sector: Sector) -> Array:
    """Grow the states site by site, and keep only the beginnings that can end in the sector."""
    sums, choices = np.zeros((1, len(sector.targets)), int), []
    for steps, least, most in sector.allowed_steps():
        longer = sums[:, None] + steps.T
        beginnings, levels = np.nonzero(np.all((least <= longer) & (longer <= most), axis=2))
        sums = longer[beginnings, levels]
        choices.append((beginnings, levels))
    found, state = np.empty((len(sums), len(choices)), np.uint8), np.arange(len(sums))
    for site, (beginnings, levels) in reversed(list(enumerate(choices))):
        found[:, site], state = levels[state], beginnings[state]
    return found


def _digits(space: Space) -> Array:
    """A state's key is the sum of these times its levels, modulo 2⁶⁴.

    They are the place values of the sites where those fit. On more sites they are fixed random
    numbers, and two given states then share a key with a probability of about 10⁻¹⁹.
    """
    if space.size >= 2**64:
        return np.random.RandomState(0).randint(2**64, size=len(space), dtype=np.uint64)
    return np.cumprod(np.array([1, *space.dimensions[:0:-1]], np.uint64))[::-1]
