"""Fixed charges for dense MPS: states keep all sectors, and are projected when they are measured.

For a charge Q the projector P is the mean over some angles θ of exp(iθ(Q - total)). Each of those
factors is a product over the sites, so it leaves an MPS as compact as it was.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ...arrays import Array, Values
from ...models.sector import Sector
from ...models.sites import Totals
from ...models.space import Space
from ...tensors.contractions import overlaps_by_count
from ...tensors.mps import MPS, has_bonds, scaled
from ...tensors.sweep import SweepOperator, widen
from ..portable import as_dense, for_users, from_user
from ..state import State

_LEAK = 1e-6  # of other sectors into the projection, relative to this one
_FEWEST_SITES_TO_SKIP = 20  # on fewer, an operator can undo all that makes an overlap small

Elements = Callable[[list[Array], list[Array]], Values]  # (bra, ket) -> some <bra| O |ket>


@dataclass(frozen=True)
class ChargeDistribution:
    """How the weight of each state is spread over the sectors."""

    offsets: Array  # of each sector from the one that is wanted: axes (counter, sector)
    weights: Array  # axes (state, sector)

    @cached_property
    def share(self) -> Array:
        """Each state's weight in the wanted sector."""
        return np.asarray(self.weights[:, ~self.offsets.any(axis=0)][:, 0].clip(1e-300))

    @property
    def moments(self) -> Array:
        """The mean offsets, followed by their mean squares: axes (state, 2 * counters)."""
        return np.asarray(self.weights @ np.concatenate([self.offsets, self.offsets**2]).T)

    @cached_property
    def angle_counts(self) -> Array:
        """How many angles the projector needs, for each counter.

        A mean over n angles also lets through the sectors whose offset is a multiple of n. So n
        must exceed every offset that has weight. It is made odd, which avoids θ = π.
        """
        has_weight = np.any(self.weights > _LEAK * self.share[:, None], axis=0)
        farthest = np.abs(self.offsets[:, has_weight]).max(axis=1, initial=0)
        return np.asarray((farthest + 1).astype(int) | 1)


class Projector:
    """The projector on one sector."""

    def __init__(self, sector: Sector) -> None:
        self.sector, self.sites = sector, len(sector.space)
        # The counters less each site's share of their totals, so that they add up to Q - total.
        self._excess = [own - sector.targets[:, None] / self.sites for own in sector.counters]
        self._shape = tuple(sector.most_steps + 1)  # how many values each counter can have
        sums_of_steps = np.indices(self._shape).reshape(len(self._shape), -1)
        self._offsets = sums_of_steps - sector.needed_steps[:, None]

    def tilted(self, states: MPS) -> MPS:
        """Multiply by exp(μ(Q - total)/2), which moves weight into the sector.

        That factor commutes with H and is 1 in the sector, so it changes no result.
        """
        if not self.sector.tilts.any():
            return states
        return scaled(states, [np.exp(self.sector.tilts @ excess / 2) for excess in self._excess])

    def distribution(self, tensors: list[Array]) -> ChargeDistribution:
        """The weight in each sector of normalized states, given as tensors in the chain's order."""
        return ChargeDistribution(self._offsets, self._overlaps(tensors, tensors).real)

    def between(
        self,
        elements: Elements,
        bra: list[Array],
        ket: list[Array],
        distribution: ChargeDistribution,
    ) -> Values:
        """<bra| P O |ket>, from the <bra| O |ket> of operators that conserve the charges.

        The distribution is that of the ket, or of a state whose sectors have the same weights.
        """
        counts, is_diagonal = distribution.angle_counts, bra is ket
        overlaps = distribution.weights if is_diagonal else self._overlaps(bra, ket)
        dtype = np.result_type(ket[0].dtype, np.complex64)
        ket = [tensor.astype(dtype) for tensor in ket]
        grid = np.array([*np.ndindex(*counts)]) - counts // 2
        # Where bra and ket are the same, -θ gives the conjugate of θ, so half the grid will do.
        needed = grid[len(grid) // 2 :] if is_diagonal else grid
        sums: Values = {}
        for numbers in needed:
            angles = 2 * np.pi * numbers / counts
            overlap = np.abs(overlaps @ np.exp(1j * angles @ self._offsets))
            is_faint = np.all(overlap < _LEAK * distribution.share)
            if numbers.any() and is_faint and self.sites >= _FEWEST_SITES_TO_SKIP:
                continue
            turned = [
                tensor * np.exp(-1j * angles @ excess).astype(dtype)[:, None]
                for tensor, excess in zip(bra, self._excess)
            ]
            weight = (2 if is_diagonal and numbers.any() else 1) / len(grid)
            for name, value in elements(turned, ket).items():
                sums[name] = sums.get(name, 0) + weight * value.astype(complex)
        return {name: value.real for name, value in sums.items()} if is_diagonal else sums

    def project(self, states: MPS) -> MPS:
        """P|state> itself, for what is not linear in it. That needs a much wider bond."""
        states = states.astype(complex)
        for counter, offsets in enumerate(self._offsets):
            distribution = self.distribution(states.in_order())
            share = distribution.weights[:, offsets == 0].sum(axis=1)
            projector = self._as_mpo(counter, distribution.angle_counts[counter])
            states = _applied(projector, states, share.clip(1e-300))
        return states

    def _as_mpo(self, counter: int, count: int) -> SweepOperator:
        """The projector for one counter, with a channel for each of so many angles."""
        tensors = []
        for excess in self._excess:
            turns = np.exp(2j * np.pi * np.outer(range(count), excess[counter]) / count)
            tensors.append(
                np.einsum("as,ab,st->abst", turns, np.eye(count), np.eye(turns.shape[1]))
            )
        tensors[0] = tensors[0].mean(axis=0, keepdims=True)
        tensors[-1] = tensors[-1].sum(axis=1, keepdims=True)
        return SweepOperator(tensors)

    def _overlaps(self, bra: list[Array], ket: list[Array]) -> Array:
        """The part of <bra|ket> in each sector: axes (state, sector)."""
        steps = [np.ravel_multi_index(tuple(own), self._shape) for own in self.sector.steps]
        return overlaps_by_count(bra, ket, steps, self._offsets.shape[1])


@lru_cache(maxsize=4)
def projector_on(sector: Sector) -> Projector:
    """The projector on this sector, made once."""
    return Projector(sector)


def projected_state(state: State, totals: Totals) -> State:
    """A saved state's part in the sector with these charges, normalized."""
    space = Space.of_kind(state.site, [tensor.shape[1] for tensor in state.tensors])
    projector = projector_on(Sector(totals, space))
    projected = projector.project(as_dense(from_user(state)))
    return for_users(projected, np.array([state.log_weight]), state.site)[0]


def _applied(projector: SweepOperator, states: MPS, share: Array) -> MPS:
    """Apply it, at a bond dimension that keeps all of the share of the norm that it should."""
    chi, enough = 2 * states.bond, projector.bond * states.bond
    while True:
        found = widen(states, projector, min(chi, enough))
        lost = 1 - np.exp(2 * (found.log_norm - states.log_norm)) / share
        if lost.max() < 10 * _LEAK or chi >= enough or has_bonds(found, chi + 1):
            return found
        chi *= 2
