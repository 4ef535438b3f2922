"""The order in which an MPS takes the sites. Users never see it in a result.

The entanglement across a cut grows with the couplings that it severs, so a good order has light
cuts. Folding a ring gains nothing by that measure, and nor does it in practice: each cut still
severs two bonds. What gains is a graph that was numbered at random, or a strip that is wider than
it is long.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph

from ..arrays import Array
from .model import Model
from .operators import Product
from .space import Space
from .terms import Varying, written_out

MOST_SITES = 1000  # of a system whose order is searched
_WORTHWHILE = 0.85  # the cuts must fall to this share, or the user's order stays
# Weights are whole numbers up to this, so that every processor comes to the same order.
_LEVELS, _NEGLIGIBLE = 16, 1e-3
_MOST_PASSES = 4


@dataclass(frozen=True)
class Order:
    """`sites` has the site at each position of the MPS. It is empty if they are the same."""

    sites: tuple[int, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.sites)

    @cached_property
    def _positions(self) -> list[int]:
        return [*np.argsort(self.sites).tolist()]

    def position(self, site: int) -> int:
        """Where a site is in the MPS."""
        return self._positions[site] if self else site

    def by_site(self, values: Array, axis: int = -1) -> Array:
        """Values that count positions along this axis, rearranged to count sites."""
        return np.take(values, self._positions, axis) if self else values

    def by_position(self, values: Array) -> Array:
        """Values that count sites along their last axis, rearranged to count positions."""
        return np.take(values, self.sites, -1) if self else values

    def space(self, space: Space) -> Space:
        """The same sites in this order."""
        if not self or len(set(space.pattern)) == 1:
            return space
        return Space(tuple(space[site] for site in self.sites), len(space))

    def products(self, products: list[Product]) -> list[Product]:
        """The same products on positions. Fermions keep their signs, as these multiply in turn."""
        if not self:
            return products
        return [replace(one, sites=tuple(map(self.position, one.sites))) for one in products]


def best_order(models: Sequence[Model]) -> Order:
    """An order with light cuts for all of these models, which have the same sites."""
    lattice = models[0].lattice
    if lattice.sites > MOST_SITES:
        return Order()
    strengths: dict[tuple[int, int], float] = {}
    for model in models:
        for pair, strength in coupled_pairs(model).items():
            strengths[pair] = max(strength, strengths.get(pair, 0))
    if all(second - first == 1 for first, second in strengths):
        return Order()
    largest = max(strengths.values())
    weights = tuple(
        (*pair, math.ceil(round(_LEVELS * strength / largest, 6)))
        for pair, strength in sorted(strengths.items())
        if strength > _NEGLIGIBLE * largest
    )
    return _searched(weights, lattice.sites, lattice.width, lattice.cell.size)


def coupled_pairs(model: Model) -> dict[tuple[int, int], float]:
    """For each pair of sites i < j that a term of H joins, roughly how strongly it does."""
    strengths: dict[tuple[int, int], float] = {}
    for term in model.acting(model.terms):
        products = written_out(term.operators)
        size = sum(map(abs, products.values())) * (2 if term.plus_hc else 1)
        names = next(iter(products))
        if len(names) == 1 or len(set(term.offsets)) == 1:
            continue
        copies = term.copies(model.lattice)
        factors = zip(*(_sizes(one) for one in (term.coefficient, model.coupling_of(term))))
        for copy, (coefficient, coupling) in zip(copies, factors):
            for sites, weight in copy:
                strength = abs(size * coefficient * coupling * weight)
                if strength and max(sites) < model.sites and model.space.has_all(names, sites):
                    for pair in itertools.combinations(sorted(set(sites)), 2):
                        strengths[pair] = strengths.get(pair, 0) + strength
    return strengths


def _sizes(strength: complex | Varying) -> Iterable[complex]:
    """The size of a strength in each copy. It is the same for all disorder realizations."""
    if not isinstance(strength, Varying):
        return itertools.repeat(strength)
    if strength.kind == "per_site":
        return strength.numbers
    return itertools.repeat(sum(map(abs, strength.numbers)) / 2)


@lru_cache(maxsize=16)
def _searched(
    weights: tuple[tuple[int, int, int], ...], count: int, width: int, cell: int
) -> Order:
    """Improve on the user's order, on that along the other direction, and on Cuthill-McKee's."""
    matrix = np.zeros((count, count), np.int64)
    first, second, values = np.transpose(weights)
    matrix[first, second] = matrix[second, first] = values
    given = np.arange(count)
    crosswise = given.reshape(-1, width // cell, cell).swapaxes(0, 1).ravel()
    strong = scipy.sparse.csr_matrix(matrix > _LEVELS // 4)
    banded = scipy.sparse.csgraph.reverse_cuthill_mckee(strong, symmetric_mode=True)
    found = [_sifted(matrix, start) for start in (given, crosswise, banded)]
    best = min(found, key=lambda order: _cost(matrix, order))
    is_worthwhile = _cost(matrix, best) < _WORTHWHILE**3 * _cost(matrix, given)
    return Order(tuple(best.tolist())) if is_worthwhile else Order()


def _cuts(matrix: Array, order: Array) -> Array:
    """The weight that crosses each of the N + 1 cuts."""
    ordered = matrix[np.ix_(order, order)]
    return np.cumsum([0, *(ordered.sum(axis=1) - 2 * np.tril(ordered).sum(axis=1))])


def _cost(matrix: Array, order: Array) -> int:
    """The sum of the cubes of the cuts, in which the heaviest count most."""
    return sum(cut**3 for cut in _cuts(matrix, order).tolist())


def _sifted(matrix: Array, order: Array) -> Array:
    """Move one site after another to the position where it costs least."""
    cuts = _cuts(matrix, order)
    for _ in range(_MOST_PASSES):
        has_moved = False
        for site in range(len(order)):
            place = int(np.flatnonzero(order == site)[0])
            others = np.delete(order, place)
            # Its own bonds across each cut of the others, if it is to the right or to the left.
            from_right = np.cumsum(np.append(0, matrix[site, others]))
            from_left = from_right[-1] - from_right
            rest = np.append((cuts[:-1] - from_right)[:place], (cuts[1:] - from_left)[place:])
            before, after = rest + from_right, rest + from_left
            cubes = (own.astype(float) * own * own for own in (before, after[::-1]))
            up_to, onwards = map(np.cumsum, cubes)
            costs = up_to + onwards[::-1]
            best = int(costs.argmin())
            if costs[best] < costs[place]:
                order, has_moved = np.insert(others, best, site), True
                cuts = np.append(before[: best + 1], after[best:])
        if not has_moved:
            break
    return order
