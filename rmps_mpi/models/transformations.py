"""Discrete transformations that a model may be symmetric under, and what they do to operators.

Each is made of a half turn of all spins, complex conjugation, and a reversal of the sites' numbers.
Time reversal is the half turn about y with conjugation.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ..arrays import Array
from .operators import String
from .order import Order
from .sites import Site
from .space import Space

Strings = dict[String, complex]  # an operator, as `Operator.strings` has it; () stands for 1

_ROUND_OFF = 1e-13  # relative to each string's own coefficient, so that no weak field passes for 0


@dataclass(frozen=True, eq=False)
class Transformation:
    """A unitary or antiunitary map of the states of a space, whose sites are in the MPS's order."""

    space: Space
    axis: str = ""  # x, y or z for a half turn of every spin about it
    conjugates: bool = False  # then it is antiunitary
    destinations: tuple[int, ...] = ()  # the position that each one moves to, if any does

    @property
    def reverses_sz(self) -> bool:
        """Whether it turns the total Sᶻ into its negative. No other charge ever changes."""
        return self.axis in ("x", "y")

    def keeps(self, strings: Strings) -> bool:
        """Whether it leaves an operator as it is."""
        return self._multiplies(strings, 1)

    def negates(self, strings: Strings) -> bool:
        """Whether it turns an operator into its negative."""
        return self._multiplies(strings, -1)

    def keeps_state(self, vectors: Array) -> bool:
        """Whether it changes a product state only by a phase. The axes are (position, level)."""
        for position, site in enumerate(self.space):
            own = vectors[position, : site.dimension]
            image = _half_turn(site, self.axis) @ (own.conj() if self.conjugates else own)
            there = vectors[self._destination(position), : site.dimension]
            if abs(np.vdot(there, image)) < 1 - 1e-9:
                return False
        return True

    def _destination(self, position: int) -> int:
        return self.destinations[position] if self.destinations else position

    def _multiplies(self, strings: Strings, sign: int) -> bool:
        """Strings keep their lengths. The short ones go first, since a field often decides."""
        for _, alike in itertools.groupby(sorted(strings, key=len), len):
            differences: Strings = defaultdict(complex)
            sizes: dict[String, float] = defaultdict(float)
            for string in alike:
                value = strings[string]
                for image, part in [*self._images(string, value), (string, -sign * value)]:
                    differences[image] += part
                    sizes[image] += abs(part)
            if any(abs(left) > _ROUND_OFF * sizes[one] for one, left in differences.items()):
                return False
        return True

    def _images(self, string: String, value: complex) -> Iterator[tuple[String, complex]]:
        """What value * string becomes. The members of a basis are real, so conjugation is easy."""
        value = value.conjugate() if self.conjugates else value
        places = [self._destination(position) for position, _ in string]
        turned = (self._turned_bases[position][index] for position, index in string)
        for choice in itertools.product(*turned):
            image = tuple(sorted(zip(places, (index for index, _ in choice))))
            yield image, value * math.prod(weight for _, weight in choice)

    @cached_property
    def _turned_bases(self) -> list[list[list[tuple[int, complex]]]]:
        return self.space.each(lambda site: _turned_basis(site, self.axis))


def transformations_of(space: Space, order: Order) -> list[Transformation]:
    """All that this module knows on a space, with the identity first.

    Reversing the numbers mirrors a chain, and turns a strip by half a turn.
    """
    last = len(space) - 1
    sites = order.by_position(np.arange(len(space))).tolist()
    mirrored = tuple(order.position(last - site) for site in sites)
    moves: list[tuple[int, ...]] = [()]
    if all(space[there] == site for there, site in zip(mirrored, space)):
        moves.append(mirrored)
    axes = ("", "x", "y", "z") if space.has("x") else ("",)
    return [
        Transformation(space, axis, conjugates, destinations)
        for destinations, conjugates, axis in itertools.product(moves, (False, True), axes)
    ]


@cache
def _half_turn(site: Site, axis: str) -> Array:
    """exp(-iπS) about an axis. It is 1 without an axis, and on a site without spin."""
    if axis not in site.operators:
        return np.eye(site.dimension)
    values, vectors = np.linalg.eigh(site.operators[axis] / 2)
    return np.asarray((vectors * np.exp(-1j * np.pi * values)) @ vectors.conj().T)


@cache
def _turned_basis(site: Site, axis: str) -> list[list[tuple[int, complex]]]:
    """For each member of a site's basis: what a half turn makes of it, as (index, coefficient)."""
    turn, basis = _half_turn(site, axis), site.basis[: site.dimension**2]
    matrix = np.einsum("lst,kst->kl", basis, turn @ basis @ turn.conj().T) / site.dimension
    if site.has_string_basis:  # a rotation commutes with the parity
        matrix = np.kron(np.eye(2), matrix)
    return [[(int(k), complex(row[k])) for k in np.flatnonzero(abs(row) > 1e-12)] for row in matrix]
