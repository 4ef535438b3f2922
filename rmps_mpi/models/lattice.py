"""A finite lattice: where its sites are, and which pairs of them are bonds."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .cells import CHAIN, SQUARE, TRIANGULAR, Cell, Link, Vector, in_space, shells_of

BOUNDARIES = ("open", "periodic", "cylinder")
BONDS, SECOND = "bonds", "second"  # what a term can be `on`, beside the labels of the bonds
RUNGS = ("rungs", "dimers")  # the labels of the bonds that `rung` multiplies

Offset = tuple[int, int, int]  # site k of the cell (dx, dy) further
Pair = tuple[int, int, float]  # two sites, and what multiplies their coupling


class Bond(NamedTuple):
    """One way from a site to a neighbour. `link` is the one of the cell that it is a copy of."""

    first: int
    second: int
    factor: float = 1.0
    label: str = ""
    link: Link | None = None


@dataclass(frozen=True)
class Lattice:
    """A strip of length x legs cells, or a graph of `length` sites.

    Site k of the cell (x, y) has the number (x * legs + y) * (sites in a cell) + k. `boundary` is
    one of BOUNDARIES, and where it wraps across the legs, the cell (x, legs) is (x + shift, 0).
    With `decay`, all pairs are bonds, with the factor 1 / distance^decay.

    A graph has its own `graph` of bonds, its own `coordinates`, or both.
    """

    length: int
    legs: int = 1
    boundary: str = "open"
    cell: Cell = CHAIN
    shift: int = 0
    rung: float = 1.0
    graph: tuple[Pair, ...] = ()
    coordinates: tuple[Vector, ...] = ()
    decay: float | None = None

    @property
    def width(self) -> int:
        """The number of sites in one column of cells, which is one ring of a cylinder."""
        return self.legs * self.cell.size

    @property
    def sites(self) -> int:
        """The number of sites."""
        return self.length * self.width

    @property
    def periodic(self) -> bool:
        """Whether it is periodic along the legs: a ring or a torus."""
        return self.boundary == "periodic"

    @property
    def wraps_across(self) -> bool:
        """Whether it is periodic across the legs: a cylinder or a torus."""
        return self.boundary != "open" and self.legs > 1

    @property
    def is_graph(self) -> bool:
        """Whether its sites are listed one by one, and not made of cells."""
        return bool(self.graph or self.coordinates)

    @property
    def is_chain(self) -> bool:
        """Whether its bonds join each site to the one with the next number, and no others."""
        return self.cell == CHAIN and not self.is_graph

    @property
    def has_positions(self) -> bool:
        """Whether its `positions` mean anything. Those of a bare graph only count its sites."""
        return bool(self.coordinates) or not self.graph

    @property
    def kinds(self) -> tuple[str, ...]:
        """What a term can be `on`."""
        return tuple(dict.fromkeys((BONDS, *(() if self.is_graph else self.cell.labels), SECOND)))

    @cached_property
    def indices(self) -> tuple[Array, Array, Array]:
        """The x, y and k of each site."""
        x, y, k = np.indices((self.length, self.legs, self.cell.size)).reshape(3, -1)
        return x, y, k

    @cached_property
    def positions(self) -> Array:
        """Where the sites are, with a cylinder cut open: axes (site, x y z)."""
        if self.coordinates:
            return in_space(self.coordinates)
        x, y, k = self.indices
        return np.asarray(
            np.c_[x, y] @ in_space(self.cell.vectors) + in_space(self.cell.positions)[k]
        )

    @cached_property
    def sublattices(self) -> Array | None:
        """+1 or -1 for each site, so that every bond joins opposite signs; None if none do."""
        pairs = self.pairs(BONDS)
        signs, neighbours = np.zeros(self.sites), _neighbours(pairs)
        for root in range(self.sites):  # colour each connected part, from its first site on
            reached = [] if signs[root] else [root]
            signs[reached] = self._checkered[reached]
            for site in reached:
                new = [other for other in neighbours[site] if not signs[other]]
                signs[new] = -signs[site]
                reached += new
        return signs if all(signs[a] != signs[b] for a, b, _ in pairs) else None

    @property
    def stagger(self) -> Array:
        """The signs of the `sublattices`, or (-1)^(x + y + k) where there are not two."""
        return self._checkered if self.sublattices is None else self.sublattices

    @cached_property
    def _checkered(self) -> Array:
        return np.asarray((-1.0) ** np.sum(self.indices, axis=0))

    def bare(self) -> Lattice:
        """The same sites and bonds with every factor 1 and no decay, for what is measured."""
        graph = tuple((first, second, 1.0) for first, second, _ in self.graph)
        return replace(self, rung=1.0, graph=graph, decay=None)

    def site_at(self, x: int, y: int, k: int) -> int | None:
        """The number of site k in the cell (x, y), after any wrapping; None if there is none."""
        if self.wraps_across:
            turns, y = divmod(y, self.legs)
            x += turns * self.shift
        if self.periodic:
            x %= self.length
        if 0 <= x < self.length and 0 <= y < self.legs:
            return (x * self.legs + y) * self.cell.size + k
        return None

    def translates(self, offsets: Sequence[Offset]) -> list[tuple[int, ...]]:
        """The sites at these offsets from each cell, for the cells where all of them exist."""
        found = []
        for x, y in itertools.product(range(self.length), range(self.legs)):
            sites = [self.site_at(x + dx, y + dy, k) for k, dx, dy in offsets]
            if None not in sites:
                found.append(tuple(site or 0 for site in sites))
        return found

    def bonds(self, kind: str) -> list[list[Bond]]:
        """For each pair of sites of one of the `kinds`, the bonds that join it.

        There are several where a narrow cylinder or a short torus wraps them onto the same pair.
        Pairs are ordered by the site that they start from, or as the user's graph lists them.
        """
        return _bonds(self, kind)

    def pairs(self, kind: str) -> list[Pair]:
        """The same pairs as (site, site, the sum of the factors of their bonds)."""
        return [
            (own[0].first, own[0].second, sum(bond.factor for bond in own))
            for own in self.bonds(kind)
        ]

    def coinciding(self, kind: str) -> int:
        """How many pairs of this kind are joined by more than one bond."""
        return sum(len(own) > 1 for own in self.bonds(kind))

    def describe(self) -> str:
        """Its shape in words, such as "a kagome cylinder of 4 x 3 cells (36 sites)"."""
        if self.is_graph:
            return f"a graph of {self.sites} sites"
        if self.is_chain:
            return f"a {'ring' if self.periodic else 'chain'} of {self.sites} sites"
        form = {"open": "strip", "cylinder": "cylinder", "periodic": "torus"}[self.boundary]
        if self.legs == 1:
            form = "ring" if self.periodic else "chain"
        text = " ".join(
            filter(None, ["a", self.cell.name, form, f"of {self.length} x {self.legs}"])
        )
        text += " sites" if self.cell.size == 1 else f" cells ({self.sites} sites)"
        return f"{text}, shifted by {self.shift}," if self.shift else text


@lru_cache(maxsize=32)
def _bonds(lattice: Lattice, kind: str) -> list[list[Bond]]:
    if kind not in lattice.kinds:
        return []
    if lattice.is_graph:
        return [[Bond(*pair)] for pair in _pairs_of_graph(lattice, kind)]
    found = _bonds_of_cells(lattice, kind)
    if lattice.is_chain:  # even on a ring of 2, each bond has a per_site value of its own
        return [[bond] for bond in found]
    if lattice.legs == 2 and lattice.cell in (SQUARE, TRIANGULAR) and not lattice.shift:
        found = _as_on_a_ladder(found)
    by_pair: dict[frozenset[int], list[Bond]] = defaultdict(list)
    for bond in found:
        by_pair[frozenset(bond[:2])].append(bond)
    return list(by_pair.values())


def _bonds_of_cells(lattice: Lattice, kind: str) -> list[Bond]:
    cell = lattice.cell
    links = [(label, link) for label, link in cell.bonds if kind in (BONDS, label)]
    links = links or [(SECOND, link) for link in cell.second_neighbours]
    found = []
    for site, (x, y, k) in enumerate(np.transpose(lattice.indices).tolist()):
        for label, link in links:
            start, end, dx, dy = link
            other = lattice.site_at(x + dx, y + dy, end) if start == k else None
            if other is not None and other != site:
                found.append(
                    Bond(site, other, lattice.rung if label in RUNGS else 1.0, label, link)
                )
    return found


def _as_on_a_ladder(bonds: list[Bond]) -> list[Bond]:
    """Around two legs both ways lead to the same site, but a ladder has each such bond once."""
    first_seen: dict[tuple[int, int, int], Bond] = {}
    for bond in bonds:
        assert bond.link
        along = bond.link[2]
        way = min((bond.first, bond.second, along), (bond.second, bond.first, -along))
        first_seen.setdefault(way, bond)
    return list(first_seen.values())


def _pairs_of_graph(lattice: Lattice, kind: str) -> list[Pair]:
    """Without positions, second neighbours have a neighbour in common and no bond of their own."""
    if lattice.graph and kind == BONDS:
        return list(lattice.graph)
    if lattice.coordinates:
        first, second = np.triu_indices(lattice.sites, 1)
        distances = np.linalg.norm(lattice.positions[first] - lattice.positions[second], axis=1)
        chosen = shells_of(distances) == (0 if kind == BONDS else 1)
        return [(a, b, 1.0) for a, b in zip(first[chosen].tolist(), second[chosen].tolist())]
    neighbours = _neighbours(lattice.graph)
    ends = {pair for own in neighbours.values() for pair in itertools.combinations(sorted(own), 2)}
    return [(a, b, 1.0) for a, b in sorted(ends) if b not in neighbours[a]]


def _neighbours(pairs: Iterable[Pair]) -> dict[int, set[int]]:
    neighbours: dict[int, set[int]] = defaultdict(set)
    for first, second, _ in pairs:
        neighbours[first].add(second)
        neighbours[second].add(first)
    return neighbours
