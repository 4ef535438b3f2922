"""Fixed charges, such as ΣSᶻ or the particles' number, by projection, so that tensors stay dense.

For a charge Q the projector P is the mean over angles θ of exp(iθ(Q - total)), and each of those is
a product over the sites. States keep all sectors, and P enters when they are measured.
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
from ..tensors.contractions import overlaps_by_count
from ..tensors.mps import MPS, has_bonds, scaled
from ..tensors.sweep import SweepOperator, widen
from .sites import Site, Totals

_LEAK = 1e-6  # of other sectors into the projection, relative to this one
_FEWEST_SITES_TO_SKIP = 20  # on fewer, an operator can undo all that makes an overlap small

Field = float | tuple[float, ...]  # one for each counter, or the same for all


@dataclass(frozen=True)
class Sector:
    totals: Totals
    sites: int
    site: Site

    @cached_property
    def counters(self) -> Array:
        """(counter, level), in steps of 1."""
        return self.site.counters(self.totals)[0]

    @cached_property
    def targets(self) -> Array:
        return self.site.counters(self.totals)[1]

    @property
    def exists(self) -> bool:
        above, most = self.targets - self.sites * self.counters.min(axis=1), self._shape
        return bool(np.all((above % 1 == 0) & (above >= 0) & (above < most)))

    @cached_property
    def members(self) -> Array:
        """Its basis states, in a small system."""
        counts = [np.ravel(reduce(np.add.outer, [one] * self.sites)) for one in self.counters]
        return np.flatnonzero(np.all(np.transpose(counts) == self.targets, axis=1))

    @cached_property
    def tilts(self) -> Array:
        """The μ for which exp(μQ) centres the infinite-temperature state on this sector."""

        def tilt(levels: Array, total: float) -> float:
            # Nothing centres it on the very last one.
            ends = self.sites * levels.min() + 0.25, self.sites * levels.max() - 0.25
            excess = levels - np.clip(total, *ends) / self.sites
            if not excess.sum():
                return 0.0
            mean = lambda mu: scipy.special.softmax(mu * levels) @ excess  # noqa: E731
            return float(scipy.optimize.brentq(mean, -40, 40))

        return np.array([*map(tilt, self.counters, self.targets)])

    def tilted(self, state: MPS) -> MPS:
        """Times exp(μ(Q - total)/2), which commutes with H and is 1 in the sector."""
        return scaled(state, np.exp(self.tilts @ self._excess / 2)) if self.tilts.any() else state

    def spread(self, tensors: list[Array]) -> Spread:
        """Of normalized states."""
        return Spread(self._offsets, self._amplitudes(tensors, tensors).real)

    def between(
        self,
        elements: Callable[[list[Array], list[Array]], dict[str, Array]],
        bra: list[Array],
        ket: list[Array],
        spread: Spread,
    ) -> dict[str, Array]:
        """<bra| P O |ket>, from the <bra| O |ket> of operators that conserve the charges.

        The spread is that of the ket, or of a state whose sectors have the same weights.
        """
        counts, same = spread.angles, bra is ket
        amplitudes = spread.weights if same else self._amplitudes(bra, ket)
        dtype = np.result_type(ket[0].dtype, np.complex64)
        ket = [tensor.astype(dtype) for tensor in ket]
        grid = np.array([*np.ndindex(*counts)]) - counts // 2
        sums: dict[str, Array] = {}
        for numbers in grid[len(grid) // 2 :] if same else grid:  # -θ gives the conjugate, if same
            angles = 2 * np.pi * numbers / counts
            overlap = np.abs(amplitudes @ np.exp(1j * angles @ self._offsets))
            faint = np.all(overlap < _LEAK * spread.share)
            if numbers.any() and faint and self.sites >= _FEWEST_SITES_TO_SKIP:
                continue
            turn = np.exp(-1j * angles @ self._excess).astype(dtype)[:, None]
            weight = (2 if same and numbers.any() else 1) / len(grid)
            for name, value in elements([tensor * turn for tensor in bra], ket).items():
                sums[name] = sums.get(name, 0) + weight * value.astype(complex)
        return {name: value.real for name, value in sums.items()} if same else sums

    def project(self, state: MPS) -> MPS:
        """P|state> itself, for what is not linear in it. That needs a much wider bond."""
        state = state.astype(complex)
        for counter, excess in enumerate(self._excess):
            spread = self.spread(state.in_order())
            count = spread.angles[counter]
            turns = np.exp(2j * np.pi * np.outer(range(count), excess) / count)
            inner = np.einsum("as,ab,st->abst", turns, np.eye(count), np.eye(len(excess)))
            ends = inner.mean(axis=0, keepdims=True), inner.sum(axis=1, keepdims=True)
            projector = SweepOperator([ends[0], *[inner] * (self.sites - 2), ends[1]])
            share = spread.weights[:, self._offsets[counter] == 0].sum(axis=1)
            state = _applied(projector, state, share.clip(1e-300))
        return state

    def _amplitudes(self, bra: list[Array], ket: list[Array]) -> Array:
        """Of each sector in `_offsets`."""
        steps = (self.counters.T - self.counters.min(axis=1)).T.astype(int)
        return overlaps_by_count(bra, ket, np.ravel_multi_index(tuple(steps), self._shape))

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        """How many values each counter can have."""
        return tuple(round(self.sites * np.ptp(levels)) + 1 for levels in self.counters)

    @cached_property
    def _excess(self) -> Array:
        """The counters, less each site's share of their totals."""
        return np.asarray(self.counters - self.targets[:, None] / self.sites)

    @cached_property
    def _offsets(self) -> Array:
        """Of every sector from this one: (counter, sector)."""
        lowest = self.sites * self.counters.min(axis=1) - self.targets
        return np.asarray(np.indices(self._shape).reshape(len(lowest), -1) + lowest[:, None])


def _applied(projector: SweepOperator, state: MPS, share: Array) -> MPS:
    """At a bond that keeps all of the share of the norm that it should."""
    chi, enough = 2 * state.bond, projector.bond * state.bond
    while True:
        found = widen(state, projector, min(chi, enough))
        lost = 1 - np.exp(2 * (found.log_norm - state.log_norm)) / share
        if lost.max() < 10 * _LEAK or chi >= enough or has_bonds(found, chi + 1):
            return found
        chi *= 2


@dataclass(frozen=True)
class Spread:
    """How states are spread over the sectors."""

    offsets: Array  # of each sector from the one that is wanted: (counter, sector)
    weights: Array  # (batch, sector)

    @cached_property
    def share(self) -> Array:
        return np.asarray(self.weights[:, ~self.offsets.any(axis=0)][:, 0].clip(1e-300))

    @property
    def moments(self) -> Array:
        """The mean offsets, and then their mean squares: (batch, 2 * counters)."""
        return np.asarray(self.weights @ np.concatenate([self.offsets, self.offsets**2]).T)

    @cached_property
    def angles(self) -> Array:
        """So many let through only every so many sectors. An odd number avoids θ = π."""
        telling = np.any(self.weights > _LEAK * self.share[:, None], axis=0)
        return np.asarray(
            (np.abs(self.offsets[:, telling]).max(axis=1, initial=0) + 1).astype(int) | 1
        )


class FieldSearch:
    """Newton's method for the b in H - b(Q - total) that keeps cooled states on the sector.

    Inside the sector that term is zero, so any b gives the same results. A good one gives the
    sector much of the weight.
    """

    def __init__(self, scale: float) -> None:
        self._reach, self._last = np.array(scale), np.zeros(())

    def improved(self, field: Field, moments: Array, beta: float) -> Field | None:
        """From a mean of `Spread.moments`. None if this field will do."""
        offsets, squares = moments.reshape(2, -1)
        variances = np.fmax(squares - offsets**2, 0)
        if np.all(np.abs(offsets) <= 0.3 * (1 + np.sqrt(variances))) or not beta:
            return None
        # Two species answer a common field up to twice as strongly as their own.
        steps = -offsets / beta / np.fmax(variances, 0.25) / math.sqrt(len(offsets))
        jumped = steps * self._last < 0  # from one plateau to another
        self._reach = np.where(jumped, np.abs(self._last) / 2, self._reach)
        self._last = np.clip(steps, -self._reach, self._reach)
        return tuple((np.array(field) + self._last).tolist())
