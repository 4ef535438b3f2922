"""How an MPS measures all copies of a local operator, and all their pairs, in about N² steps.

Each product is cut in two. All left parts share one sweep from the left, in which parts that begin
alike are one channel of the environment for as long as they agree. The right parts share a sweep
from the right. Where two parts meet, the product of their channels is the expectation value.

Two copies that don't overlap are cut between them, so the parts are the copies' own products. Only
the few that overlap are multiplied out.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..arrays import Array
from ..models.charges import Keys, level_charges
from ..models.components import Z
from ..models.local import LocalOperator
from ..models.operators import Product, definite_parts
from ..models.sites import PARITY, Site, matrix_of
from ..models.space import Space
from ..tensors.contractions import Branches


class _Matrix(NamedTuple):
    """A real operator on one site, whose first entry that is not zero is 1."""

    entries: tuple[float, ...]
    is_odd: bool  # it changes the parity of the fermions
    added: int  # to the charges that are kept


_String = tuple[tuple[int, _Matrix], ...]  # by rising position. A Jordan-Wigner string is implied
_Sum = dict[_String, complex]


class Sweep(NamedTuple):
    """The channels of the environments from one end of the chain."""

    branches: list[Branches]  # for each site, how its next channels come from those before
    charges: list[Array]  # at each cut from that end on, what each channel has added
    channels: Array  # of each string at each cut: axes (cut, string)


class Strings:
    """The sweeps for some sums of products of a left and a right part.

    `meetings` has a row (sum, left part, right part) for each product, and `factors` has its
    coefficient. There are `count` sums. Two parts meet at the cut just before the right one. If the
    sums are `odd` in the fermions, their Jordan-Wigner strings reach to the left end.
    """

    def __init__(
        self,
        space: Space,
        parts: tuple[list[_String], list[_String]],
        meetings: Array,
        factors: Array,
        count: int,
        odd: bool = False,
    ) -> None:
        (lefts, rights), sites = parts, len(space)
        outputs, left, right = meetings.T
        starts = np.array([string[0][0] for string in rights], int)
        cuts, reach = starts[right], np.zeros(len(lefts), int)
        np.maximum.at(reach, left, cuts)
        mirrored = [tuple((sites - 1 - place, one) for place, one in s[::-1]) for s in rights]
        self.left = _sweep(list(space), lefts, reach, odd)
        self.right = _sweep(list(space)[::-1], mirrored, sites - starts)
        by_cut = np.argsort(cuts, kind="stable")
        channels = self.left.channels[cuts, left], self.right.channels[sites - cuts, right]
        bounds = np.searchsorted(cuts[by_cut], np.arange(1, sites))
        self._wanted = np.split(np.array(channels)[:, by_cut], bounds, axis=1)
        entries = factors[by_cut], (outputs[by_cut], np.arange(len(cuts)))
        self._adding = scipy.sparse.csr_matrix(entries, (count, len(cuts)))

    def values(self, products: Iterable[Array]) -> Array:
        """The sums, from the products of the channels before each site: axes (..., left, right)."""
        found = [own[..., left, right] for own, (left, right) in zip(products, self._wanted)]
        return np.asarray((self._adding @ np.concatenate(found, axis=-1).T).T)


class PairStrings(NamedTuple):
    """Those of <A†_i A_j>. Of two copies, only the order in which the MPS meets them is there."""

    strings: Strings
    is_present: Array  # axes (i, j)

    def pairs(self, forward: Array, backward: Array) -> Array:
        """All pairs, from the `values` between a bra and a ket, and those with both swapped."""
        shape = (*forward.shape[:-1], *self.is_present.shape)
        others = backward.reshape(shape).conj().swapaxes(-1, -2)
        return np.where(self.is_present, forward.reshape(shape), others)


@lru_cache(maxsize=16)
def profile_strings(local: LocalOperator, keys: Keys, added: int = 0) -> Strings:
    """For <A_i>. Only the parts count that add so much to the charges with these keys."""
    table = _Table(local.space, keys)
    for number, copy in enumerate(local.copies):
        table.add_cut_in_half(number, copy, added)
    return Strings(local.space, *table.finished(), len(local), local.is_fermionic)


@lru_cache(maxsize=16)
def pair_strings(local: LocalOperator, keys: Keys) -> PairStrings:
    """For <A†_i A_j>. Only the parts count that keep the charges with these keys."""
    table, count = _Table(local.space, keys), len(local)
    adjoints = local.adjoint.copies
    places = [[place for one in copy for place in one.sites] or [0] for copy in local.copies]
    first, last = (np.array([*map(end, places)]) for end in (min, max))
    ranks = np.argsort(np.argsort(first, kind="stable"))
    is_present, is_apart = ranks[:, None] <= ranks, last[:, None] < first
    for i, j in np.argwhere(is_present & ~is_apart).tolist():
        products = [one.times(other) for one in adjoints[i] for other in local.copies[j]]
        table.add_cut_in_half(i * count + j, products)
    table.add_apart(adjoints, local.copies, is_apart, local.is_fermionic)
    return PairStrings(Strings(local.space, *table.finished(), count**2), is_present)


class _Table:
    """Collects the arguments of `Strings`."""

    def __init__(self, space: Space, keys: Keys) -> None:
        self._space, self._keys = space, keys
        self._lefts: dict[_String, int] = {}
        self._rights: dict[_String, int] = {}
        self._meetings, self._factors = [np.zeros((0, 3), int)], [np.zeros(0, complex)]

    def add_cut_in_half(self, output: int, products: list[Product], added: int = 0) -> None:
        """Let one output be the sum of these products, as far as they add these charges."""
        for string, factor in self._sum(products).items():
            if sum(one.added for _, one in string) == added:
                half = len(string) // 2
                parts = _number(self._lefts, string[:half]), _number(self._rights, string[half:])
                self._meetings.append(np.array([[output, *parts]]))
                self._factors.append(np.array([factor]))

    def add_apart(
        self, lefts: list[list[Product]], rights: list[list[Product]], chosen: Array, is_odd: bool
    ) -> None:
        """Let the output i N + j be lefts[i] times rights[j], for the `chosen` pairs (i, j)."""
        (i, left, added), one = self._listed(lefts, self._lefts, is_odd)
        (j, right, taken), other = self._listed(rights, self._rights, False)
        a, b = np.nonzero(chosen[np.ix_(i, j)] & (added[:, None] == -taken))
        self._meetings.append(np.c_[i[a] * len(chosen) + j[b], left[a], right[b]])
        self._factors.append(one[a] * other[b])

    def finished(self) -> tuple[tuple[list[_String], list[_String]], Array, Array]:
        """The parts, their meetings and the factors."""
        parts = list(self._lefts), list(self._rights)
        return parts, np.concatenate(self._meetings), np.concatenate(self._factors)

    def _listed(
        self, copies: list[list[Product]], numbers: dict[_String, int], before_odd: bool
    ) -> tuple[Array, Array]:
        """For every string of every copy: the rows (copy, string, added charge), and its factor."""
        rows, factors = [], []
        for index, copy in enumerate(copies):
            for string, factor in self._sum(copy, before_odd).items():
                rows.append((index, _number(numbers, string), sum(one.added for _, one in string)))
                factors.append(factor)
        return np.array(rows, np.int64).reshape(-1, 3).T, np.array(factors, complex)

    def _sum(self, products: list[Product], before_odd: bool = False) -> _Sum:
        """Products as strings. With `before_odd`, an odd number of fermions follows further on."""
        total: _Sum = defaultdict(complex)
        for product in products:
            for part in definite_parts(product) if Z.charge in self._keys else [product]:
                string, factor = self._string(part, before_odd)
                total[string] += factor
        largest = max(map(abs, total.values()), default=0)
        return {string: value for string, value in total.items() if abs(value) > 1e-13 * largest}

    def _string(self, product: Product, before_odd: bool) -> tuple[_String, complex]:
        """Each fermion operator brings a parity to the earlier sites, as in `factors_of`."""
        space, factor = self._space, product.coefficient
        names: dict[int, tuple[str, ...]] = dict.fromkeys(sorted(product.sites), ())
        placed = [*zip(product.operators, product.sites), *[("", len(space))] * before_odd]
        for name, place in placed:
            if not name or name in space[place].fermionic:
                for before in names:
                    if before < place and space[before].fermionic:
                        names[before] += (PARITY,)
            if name:
                names[place] += (name,)
        string = []
        for place, own in names.items():
            matrix, scale = _normalized(own, space[place], self._keys)
            string.append((place, matrix))
            factor *= scale
        return tuple(string), factor


def _number(numbers: dict[_String, int], string: _String) -> int:
    return numbers.setdefault(string, len(numbers))


@cache
def _normalized(names: tuple[str, ...], site: Site, keys: Keys) -> tuple[_Matrix, complex]:
    """A product on one site as a `_Matrix` and a factor. Each is real or purely imaginary."""
    matrix = matrix_of(names, site)
    out, level = divmod(int(np.argmax(matrix != 0)), site.dimension)
    scale, (charges,) = matrix[out, level], level_charges(Space((site,), 1), keys)
    entries = tuple((matrix / (scale or 1)).real.round(14).ravel().tolist())
    is_odd = sum(name in site.fermionic for name in names) % 2 == 1
    return _Matrix(entries, is_odd, int(charges[out] - charges[level])), complex(scale)


def _sweep(sites: list[Site], strings: list[_String], reach: Array, odd: bool = False) -> Sweep:
    """Each string must be a channel from its own end up to the cut that it has to `reach`.

    With `odd`, a Jordan-Wigner string has begun before the first site.
    """
    until: dict[_String, int] = {(): len(sites)}
    for string, cut in zip(strings, reach.tolist()):
        for length in range(len(string), 0, -1):
            until[string[:length]] = max(cut, until.get(string[:length], 0))
            cut = string[length - 1][0]
    # From here on, a string and each of its beginnings is known by its number among those.
    numbers = {string: number for number, string in enumerate(until)}
    last_cuts = np.array([*until.values()])
    is_odd = np.array([(odd + sum(one.is_odd for _, one in string)) % 2 for string in until], bool)
    added = np.array([sum(one.added for _, one in string) for string in until], np.int64)
    born: list[dict[_Matrix, list[tuple[int, int]]]] = [defaultdict(list) for _ in sites]
    for string in filter(None, until):
        if until[string] > string[-1][0]:  # else no product needs it
            born[string[-1][0]][string[-1][1]].append((numbers[string[:-1]], numbers[string]))

    channels = np.zeros((len(sites) + 1, len(until)), np.int32)
    alive, branches, charges = np.zeros(1, int), [], [added[:1]]
    for place, site in enumerate(sites):
        passing = alive[last_cuts[alive] > place]
        steps = [*_passing(site, passing, is_odd[passing])]
        for matrix, links in born[place].items():
            parents, children = np.transpose(links)
            steps.append((np.reshape(matrix.entries, (site.dimension, -1)), parents, children))
        branches.append([(matrix, channels[place, parents]) for matrix, parents, _ in steps])
        alive = np.concatenate([children for *_, children in steps])
        channels[place + 1, alive] = np.arange(len(alive))
        charges.append(added[alive])
    return Sweep(branches, charges, channels[:, [numbers[string] for string in strings]])


def _passing(site: Site, strings: Array, is_odd: Array) -> Iterator[tuple[Array, Array, Array]]:
    """For the strings that have no operator of their own here: (matrix, before, after)."""
    inside = is_odd & bool(site.fermionic)
    if not inside.all():
        yield np.eye(site.dimension), strings[~inside], strings[~inside]
    if inside.any():
        yield site.operators[PARITY], strings[inside], strings[inside]
