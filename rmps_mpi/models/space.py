"""The Hilbert space of a whole system: a site for each position."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ..arrays import Array
from .components import COMPONENTS, Component
from .sites import KINDS, Site

T = TypeVar("T")


@dataclass(frozen=True)
class Space:
    """`count` sites, which repeat the `pattern` along their numbering. It acts as their list."""

    pattern: tuple[Site, ...]
    count: int

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, position: int) -> Site:
        return self.pattern[position % len(self.pattern)]

    def __iter__(self) -> Iterator[Site]:
        return iter(self.each(lambda site: site))

    def each(self, function: Callable[[Site], T]) -> list[T]:
        """function(site) for every position. Positions with equal sites share one result."""
        results = [function(site) for site in self.pattern]
        return (results * math.ceil(self.count / len(results)))[: self.count]

    @cached_property
    def dimensions(self) -> tuple[int, ...]:
        """The number of levels on each site."""
        return tuple(self.each(lambda site: site.dimension))

    @cached_property
    def size(self) -> int:
        """The dimension of the whole space."""
        return math.prod(self.dimensions)

    @cached_property
    def log_size(self) -> float:
        """The logarithm of `size`: the entropy at infinite temperature."""
        return math.fsum(map(math.log, self.dimensions))

    @cached_property
    def full_bond(self) -> int:
        """The bond dimension at which an MPS holds every state."""
        left, largest = 1, 1
        for dimension in self.dimensions:
            left *= dimension
            if left * left > self.size:
                return max(largest, self.size // left)
            largest = left
        return largest

    @classmethod
    def of_kind(cls, kind: str, dimensions: Sequence[int]) -> Space:
        """The space with this `kind`, whose sites have so many levels."""
        names = [label.split()[0] for label in kind.split(",")]
        pattern = tuple(KINDS[name](levels) for name, levels in zip(names, dimensions))
        return cls(pattern, len(dimensions))

    @property
    def kind(self) -> str:
        """The kind of its sites, as files name it.

        Mixed sites each have their number of levels too, as in "spinful 4,spin 2".
        """
        if len(set(self.pattern)) == 1:
            return self.pattern[0].kind
        return ",".join(f"{site.kind} {site.dimension}" for site in self.pattern)

    @property
    def parameters(self) -> dict[str, Any]:
        """What tells it from other spaces of the same model, under the keys of a job."""
        if len(set(self.pattern)) == 1:
            return self.pattern[0].parameters
        return {"pattern": "(" + ", ".join(site.describe() for site in self.pattern) + ")"}

    @cached_property
    def components(self) -> tuple[Component, ...]:
        """The one-site operators whose totals are charges here: the density first, then σᶻ."""
        present = {one for site in self.pattern for one in site.components}
        return tuple(one for one in COMPONENTS if one in present)

    @property
    def main(self) -> Component:
        """The density if there are particles, and else σᶻ."""
        return self.components[0]

    @property
    def annihilators(self) -> tuple[str, ...]:
        """The names of the annihilation operators, one for each species of particle."""
        return tuple(dict.fromkeys(name for site in self.pattern for name in site.annihilators))

    def has(self, operator: str) -> bool:
        """Does any site have an operator of this name?"""
        return any(operator in site.operators for site in self.pattern)

    def has_all(self, operators: Sequence[str], positions: Sequence[int]) -> bool:
        """Does the site at each of these positions have the operator that is meant for it?"""
        return all(name in self[place].operators for name, place in zip(operators, positions))

    def matrices(self, operator: str) -> list[Array]:
        """The operator of this name on each site. It is zero on a site that lacks it."""
        return self.each(lambda site: site.operators.get(operator, 0 * np.eye(site.dimension)))

    def charges(self, key: str) -> list[Array]:
        """For each site, the value in each of its levels of the charge with this key."""
        return self.each(lambda site: site.charge(key))

    def norm(self, component: Component) -> float:
        """The largest eigenvalue of a component on any site, in absolute value."""
        matrices = self.matrices(component.operator)[: len(self.pattern)]
        return max(float(np.linalg.norm(matrix, 2)) for matrix in matrices)
