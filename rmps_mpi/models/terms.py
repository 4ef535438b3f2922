"""A term of a Hamiltonian or of an observable, and where its copies lie on a lattice."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cache
from typing import Any

from ..errors import InputError
from .geometry import decaying_bonds
from .lattice import BONDS, Lattice, Offset

Names = tuple[str, ...]  # of one-site operators, in the order in which they multiply
Copy = list[tuple[tuple[int, ...], float]]  # the sites of each of its products, and a factor on it

SCALAR, CHIRALITY = "S.S", "S.SxS"
# Words that stand for a sum of products on several sites, with S = σ/2.
_COMPOUNDS: dict[str, dict[Names, float]] = {
    SCALAR: {(axis, axis): 1 / 4 for axis in "xyz"},
    CHIRALITY: {tuple(axes): 1 / 8 for axes in ("xyz", "yzx", "zxy")}
    | {tuple(axes): -1 / 8 for axes in ("zyx", "xzy", "yxz")},
}


@dataclass(frozen=True)
class Varying:
    """A strength that differs from one copy of a term to the next: given, or drawn at random."""

    kind: str  # per_site: the values; uniform: (low, high); normal: (mean, deviation)
    numbers: tuple[Any, ...]  # floats; those of per_site may also be complex


@dataclass(frozen=True)
class Term:
    """coefficient * coupling * a product of operators, with copies all over the lattice.

    They are placed in one of four ways:
    - `offsets`: operator k acts on site i + offsets[k], for i = start, start + step, ...
    - `places`: each copy's sites are listed.
    - `at`: operator k acts at the k-th offset from each cell.
    - `on`: two operators act on each pair of that kind; see `Lattice.bonds`.

    `coupling` is the name of one of the model's couplings, or None. With `plus_hc`, each copy
    comes with its Hermitian conjugate.
    """

    coefficient: complex | Varying
    operators: Names  # these may also be S.S or S.SxS
    offsets: tuple[int, ...] = ()
    places: tuple[tuple[int, ...], ...] = ()
    start: int = 0
    step: int = 1
    coupling: str | None = None
    on: str | None = None
    decay: float | None = None  # with `on`: all pairs, times 1 / distance^decay
    at: tuple[Offset, ...] = ()
    plus_hc: bool = False

    def decay_on(self, lattice: Lattice) -> float | None:
        """The exponent with which it couples all pairs: its own, the lattice's, or None."""
        return lattice.decay if self.decay is None and self.on == BONDS else self.decay

    def copies(self, lattice: Lattice) -> list[Copy]:
        """Where it acts. A copy has several products where bonds coincide. Raises InputError.

        Copies that would leave an open lattice are dropped, and on a periodic one they wrap.
        """
        if self.on:
            decay = self.decay_on(lattice)
            pairs = lattice.bonds(self.on) if decay is None else decaying_bonds(lattice, decay)
            return [[(bond[:2], bond.factor) for bond in own] for own in pairs]
        return [[(sites, 1.0)] for sites in self._sites_of_copies(lattice)]

    def _sites_of_copies(self, lattice: Lattice) -> list[tuple[int, ...]]:
        count = lattice.sites
        if self.places:
            return list(self.places)
        if self.at:
            return lattice.translates(self.at)
        if lattice.periodic and max(self.offsets) - min(self.offsets) >= count:
            raise InputError(f"a term is longer than the ring of {count} sites")
        found = []
        for first in range(self.start, count, self.step):
            sites = [first + offset for offset in self.offsets]
            if lattice.periodic or (min(sites) >= 0 and max(sites) < count):
                found.append(tuple(site % count for site in sites))
        return found


@cache
def written_out(operators: Names) -> dict[Names, float]:
    """A term's operators as a sum of products of one-site operators: {their names: a factor}."""
    sums = [_COMPOUNDS.get(word, {(word,): 1.0}).items() for word in operators]
    return {
        sum((names for names, _ in choice), ()): math.prod(factor for _, factor in choice)
        for choice in itertools.product(*sums)
    }


def sites_needed(operators: Names) -> int:
    """On how many sites a term with these operators must be placed."""
    return len(next(iter(written_out(operators))))
