"""Unit cells as data: two lattice vectors, the sites' positions in the cell, and labelled bonds."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array

Vector = tuple[float, ...]  # x, and perhaps y and z
Link = tuple[int, int, int, int]  # from site k of a cell to site k' of the cell (dx, dy) further

SAME_DISTANCE = 3e-3  # relative; users write √3/2 as 0.866
_REACH = 3  # in cells; second neighbours are no further apart
_MOST_ZONES = 4


@dataclass(frozen=True)
class Cell:
    """The unit cell of a lattice. `name` is empty if it is the user's own.

    `second` lists the second neighbours, for a cell whose per_site values have a promised order.
    """

    name: str
    vectors: tuple[Vector, Vector]
    positions: tuple[Vector, ...]
    bonds: tuple[tuple[str, Link], ...]
    second: tuple[Link, ...] = ()

    @property
    def size(self) -> int:
        """The number of its sites."""
        return len(self.positions)

    @property
    def labels(self) -> tuple[str, ...]:
        """The labels of its bonds."""
        return tuple(dict.fromkeys(label for label, _ in self.bonds))

    @cached_property
    def second_neighbours(self) -> tuple[Link, ...]:
        """The links between sites at the second shortest distance."""
        if self.second:
            return self.second
        vectors, positions = in_space(self.vectors), in_space(self.positions)
        steps, sites = range(-_REACH, _REACH + 1), range(self.size)
        links = [
            (k, other, dx, dy)
            for k, other, dx, dy in itertools.product(sites, sites, steps, steps)
            if (dx, dy, other) > (0, 0, k) and (vectors[1].any() or not dy)
        ]
        starts, ends, *cells = np.transpose(links)
        separations = positions[ends] - positions[starts] + np.transpose(cells) @ vectors
        shells = shells_of(np.linalg.norm(separations, axis=1))
        return tuple(link for link, shell in zip(links, shells) if shell == 1)

    @cached_property
    def zones(self) -> int:
        """After how many reciprocal lattice vectors a structure factor repeats.

        That is the least n for which n times any separation in the cell is a lattice vector. If
        there is no small one, it is 2.
        """
        positions = in_space(self.positions)
        fractions = (positions - positions[0]) @ np.linalg.pinv(in_space(self.vectors))
        for count in range(1, _MOST_ZONES + 1):
            if np.allclose(count * fractions, np.round(count * fractions), 0, SAME_DISTANCE):
                return count
        return 2


def in_space(vectors: Sequence[Sequence[float]]) -> Array:
    """Vectors with one to three coordinates each, as an array with the axes (vector, x y z)."""
    return np.array([[*vector, 0, 0][:3] for vector in vectors], float)


def shells_of(distances: Array) -> Array:
    """For each distance, how many distinct ones are shorter."""
    shells, count, radius = np.zeros(distances.size, int), -1, -1.0
    for index in np.argsort(distances, axis=None):
        if distances.flat[index] > radius * (1 + SAME_DISTANCE):
            count, radius = count + 1, distances.flat[index]
        shells[index] = count
    return shells.reshape(distances.shape)


def _labelled(**links: list[Link]) -> tuple[tuple[str, Link], ...]:
    return tuple((label, link) for label, own in links.items() for link in own)


_HEIGHT = math.sqrt(3) / 2
_UPRIGHT, _SLANTED = ((1.0, 0.0), (0.0, 1.0)), ((1.0, 0.0), (0.5, _HEIGHT))
_ONE_SITE = ((0.0, 0.0),)

CHAIN = Cell("square", _UPRIGHT, _ONE_SITE, _labelled(legs=[(0, 0, 1, 0)]), ((0, 0, 2, 0),))
SQUARE = Cell(
    "square",
    _UPRIGHT,
    _ONE_SITE,
    _labelled(legs=[(0, 0, 1, 0)], rungs=[(0, 0, 0, 1)]),
    second=((0, 0, 1, 1), (0, 0, 1, -1)),
)
TRIANGULAR = Cell(
    "triangular",
    ((_HEIGHT, -0.5), (0.0, 1.0)),
    _ONE_SITE,
    _labelled(legs=[(0, 0, 1, 0)], rungs=[(0, 0, 0, 1)], diagonals=[(0, 0, 1, 1)]),
    second=((0, 0, 1, -1), (0, 0, 2, 1), (0, 0, 1, 2)),
)
HONEYCOMB = Cell(
    "honeycomb",
    _SLANTED,
    ((0.0, 0.0), (0.5, _HEIGHT / 3)),
    _labelled(x=[(1, 0, 1, 0)], y=[(1, 0, 0, 1)], z=[(0, 1, 0, 0)]),
)
KAGOME = Cell(
    "kagome",
    _SLANTED,
    ((0.0, 0.0), (0.5, 0.0), (0.25, _HEIGHT / 2)),
    _labelled(
        up=[(0, 1, 0, 0), (0, 2, 0, 0), (1, 2, 0, 0)],
        down=[(1, 0, 1, 0), (2, 0, 0, 1), (1, 2, 1, -1)],
    ),
)
SHASTRY_SUTHERLAND = Cell(
    "shastry_sutherland",
    ((2.0, 0.0), (0.0, 2.0)),
    ((0.0, 0.0), (0.0, 1.0), (1.0, 0.0), (1.0, 1.0)),
    _labelled(
        square=[
            *[(0, 2, 0, 0), (1, 3, 0, 0), (2, 0, 1, 0), (3, 1, 1, 0)],
            *[(0, 1, 0, 0), (2, 3, 0, 0), (1, 0, 0, 1), (3, 2, 0, 1)],
        ],
        dimers=[(0, 3, 0, 0), (2, 1, 1, -1)],
    ),
)
CELLS = {one.name: one for one in (SQUARE, TRIANGULAR, HONEYCOMB, KAGOME, SHASTRY_SUTHERLAND)}
