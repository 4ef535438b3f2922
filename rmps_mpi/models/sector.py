"""One value of the total Sᶻ, reached by projection, so that tensors can stay dense.

The projector P is the mean over angles θ of exp(iθ(ΣSᶻ - total)), and each of those is a product
of rotations of single spins. States keep all sectors, and P enters when they are measured.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import scipy.optimize
import scipy.special

from ..tensors import Array
from ..tensors.contractions import overlaps_by_level_sum
from ..tensors.mps import MPS, has_bonds, scaled
from ..tensors.sweep import SweepOperator, widen

_LEAK = 1e-6  # of other sectors into the projection, relative to this one
_FEWEST_SITES_TO_SKIP = 20  # on fewer, an operator can undo all that makes an overlap small


@dataclass(frozen=True)
class Sector:
    total: float
    sites: int
    dimension: int

    @cached_property
    def members(self) -> Array:
        """Its basis states, in a small system."""
        totals = reduce(np.add.outer, [self._spins] * self.sites)
        return np.flatnonzero(np.ravel(totals) == self.total)

    @cached_property
    def tilt(self) -> float:
        """The μ for which exp(μ ΣSᶻ) centres the infinite-temperature state on this sector."""
        reach = self.sites * self._spins[0] - 0.25  # nothing centres it on the very last one
        per_site = np.clip(self.total, -reach, reach) / self.sites

        def excess(tilt: float) -> float:
            return float(scipy.special.softmax(tilt * self._spins) @ self._spins - per_site)

        return float(scipy.optimize.brentq(excess, -40, 40)) if per_site else 0.0

    def tilted(self, state: MPS) -> MPS:
        """Times exp(μ(ΣSᶻ - total)/2), which commutes with H and is 1 in the sector."""
        factors = np.exp(self.tilt * (self._spins - self.total / self.sites) / 2)
        return scaled(state, factors) if self.tilt else state

    def spread(self, tensors: list[Array]) -> Spread:
        """Of normalized states."""
        return Spread(self._offsets, overlaps_by_level_sum(tensors, tensors).real)

    def between(
        self,
        elements: Callable[[list[Array], list[Array]], dict[str, Array]],
        bra: list[Array],
        ket: list[Array],
        spread: Spread,
    ) -> dict[str, Array]:
        """<bra| P O |ket>, from the <bra| O |ket> of operators that conserve ΣSᶻ.

        The spread is that of the ket, or of a state whose sectors have the same weights.
        """
        count, same = spread.angles, bra is ket
        amplitudes = spread.weights if same else overlaps_by_level_sum(bra, ket)
        dtype = np.result_type(ket[0].dtype, np.complex64)
        ket = [tensor.astype(dtype) for tensor in ket]
        sums: dict[str, Array] = {}
        for number in range(count // 2 + 1 if same else count):  # -θ gives the conjugate, if same
            angle = 2 * np.pi * number / count
            overlap = np.abs(amplitudes @ np.exp(1j * angle * self._offsets))
            faint = np.all(overlap < _LEAK * spread.share)
            if number and faint and self.sites >= _FEWEST_SITES_TO_SKIP:
                continue
            turn = np.exp(-1j * angle * self._spins).astype(dtype)[:, None]
            weight = np.exp(-1j * angle * self.total) / count * (2 if same and number else 1)
            for name, value in elements([tensor * turn for tensor in bra], ket).items():
                sums[name] = sums.get(name, 0) + weight * value
        return {name: value.real for name, value in sums.items()} if same else sums

    def project(self, state: MPS) -> MPS:
        """P|state> itself, for what is not linear in it. That needs a much wider bond."""
        state = state.astype(complex)
        spread = self.spread(state.in_order())
        angles = 2 * np.pi * np.arange(spread.angles) / spread.angles
        turns = np.exp(1j * np.outer(angles, self._spins - self.total / self.sites))
        inner = np.einsum("as,ab,st->abst", turns, np.eye(len(angles)), np.eye(self.dimension))
        ends = inner.mean(axis=0, keepdims=True), inner.sum(axis=1, keepdims=True)
        projector = SweepOperator([ends[0], *[inner] * (self.sites - 2), ends[1]])
        chi, enough = 2 * state.bond, len(angles) * state.bond
        while True:
            found = widen(state, projector, min(chi, enough))
            lost = 1 - np.exp(2 * (found.log_norm - state.log_norm)) / spread.share
            if lost.max() < 10 * _LEAK or chi >= enough or has_bonds(found, chi + 1):
                return found
            chi *= 2

    @cached_property
    def _spins(self) -> Array:
        return (self.dimension - 1) / 2 - np.arange(self.dimension)

    @cached_property
    def _offsets(self) -> Array:
        """Of every sector from this one, from the largest ΣSᶻ down."""
        top = self.sites * self._spins[0]
        return np.asarray(top - np.arange(round(2 * top) + 1) - self.total)


@dataclass(frozen=True)
class Spread:
    """How states are spread over the sectors."""

    offsets: Array  # of each sector's ΣSᶻ from the one that is wanted
    weights: Array  # (batch, sector)

    @cached_property
    def share(self) -> Array:
        return np.asarray(self.weights[:, self.offsets == 0][:, 0].clip(1e-300))

    @property
    def moments(self) -> Array:
        """The mean offset and its mean square: (batch, 2)."""
        return np.asarray(self.weights @ self.offsets[:, None] ** [1, 2])

    @cached_property
    def angles(self) -> int:
        """So many angles let through only every so many sectors. An odd number avoids θ = π."""
        telling = np.any(self.weights > _LEAK * self.share[:, None], axis=0)
        return int(np.abs(self.offsets[telling]).max(initial=0) + 1) | 1


class FieldSearch:
    """Newton's method for the b in H - b(ΣSᶻ - total) that keeps cooled states on the sector.

    Inside the sector that term is zero, so any b gives the same results. A good one gives the
    sector much of the weight.
    """

    def __init__(self, scale: float) -> None:
        self._reach, self._last = scale, 0.0

    def step(self, moments: Array, beta: float) -> float:
        """The change of b, from a mean of `Spread.moments`. It is zero if b will do."""
        offset, variance = float(moments[0]), max(float(moments[1] - moments[0] ** 2), 0)
        if abs(offset) <= 0.3 * (1 + math.sqrt(variance)) or not beta:
            return 0.0
        step = -offset / beta / max(variance, 0.25)
        if step * self._last < 0:  # it has jumped from one plateau to another
            self._reach = abs(self._last) / 2
        self._last = float(np.clip(step, -self._reach, self._reach))
        return self._last
