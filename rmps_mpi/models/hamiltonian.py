"""A Hamiltonian measured from a chosen energy, x = H - centre, and the states that it acts on."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ..arrays import Array
from .bounds import spectral_bounds
from .components import Component
from .operators import Operator
from .sector import Field, Sector

T = TypeVar("T")


class Hamiltonian:
    """x = operator - centre. A centre near the states' energy lets single precision hold <x²>.

    With a `sector`, only that part of each state counts. `support` lists sectors that are known
    to hold all states in question, which an engine may use to save work. By default it is the
    sector alone, and it is empty for the whole space.
    """

    def __init__(
        self,
        operator: Operator,
        centre: float,
        sector: Sector | None = None,
        support: tuple[Sector, ...] = (),
    ) -> None:
        self.operator = operator
        self.centre = centre
        self.sector = sector
        self.support = (sector,) if sector else support
        self.space = operator.space
        self.sites = len(self.space)
        self.dtype: np.dtype = np.dtype(float if operator.is_real else complex)
        self.site_scale = operator.spread / math.sqrt(self.sites)  # a typical energy of one site
        self._kept: dict[Hashable, Any] = {}

    def kept(self, key: Hashable, build: Callable[[], T]) -> T:
        """What `build` returns the first time for each key. Engines keep their forms of H so."""
        if key not in self._kept:
            self._kept[key] = build()
        found: T = self._kept[key]
        return found

    def with_helper_field(self, field: Field) -> Hamiltonian:
        """Add -field (Q - total) for each counter Q of the sector. That is zero in the sector."""
        if not self.sector or not np.any(field):
            return self
        operator, sector = self.operator, self.sector
        strengths = np.broadcast_to(field, len(sector.targets)).tolist()
        for counter, (strength, total) in enumerate(zip(strengths, sector.targets.tolist())):
            charges = [own[counter] for own in sector.counters]
            operator = operator.with_field(strength, charges, total)
        return Hamiltonian(operator, self.centre, sector)

    def with_probing_field(self, component: Component, field: float) -> Hamiltonian:
        """Add -field Q, where Q is the charge of this component, such as ΣSᶻ."""
        charges = self.space.charges(component.charge)
        return Hamiltonian(self.operator.with_field(field, charges), self.centre, self.sector)

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """Rigorous lower and upper bounds on x."""
        low, high = spectral_bounds(self.operator)
        return low - self.centre, high - self.centre

    @cached_property
    def mpo(self) -> list[Array]:
        """The MPO of x / operator.unit, as `Operator.as_mpo` gives it."""
        return self.operator.as_mpo(self.centre)

    @cached_property
    def channels(self) -> int:
        """The largest bond dimension of that MPO."""
        return max(int(tensor.shape[1]) for tensor in self.mpo[:-1])
