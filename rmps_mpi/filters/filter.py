"""The filter √ρ: cooling steps, then narrowing steps, on a batch of states."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..models.hamiltonian import Hamiltonian
from ..progress import Progress
from ..tensors import Array
from ..tensors.mps import MPS, bond_dimensions, pad
from . import whole
from .cooling import Step, steps_of
from .narrowing import linear_factors

_SMALLEST_THIN_CHI = 16  # below it a sweep is no cheaper
_THIN_SHARE = 0.45  # of all cooling
# Reused environments are blind to directions that the state before did not fill yet.
_GROWING_STEPS = 2

_Filtering = tuple[MPS, list[Array], list[Array], list[Array]]  # states, blocks, weights, records


@dataclass(frozen=True)
class Recipe:
    """Which steps a filter takes."""

    engine: str  # whole or tdvp; see `cooling`
    cooling: tuple[float, ...] = ()  # the τ of each step; they add up to β/2
    narrowing: Array = field(default_factory=lambda: np.empty((0, 3)))  # rows c0 + c1 x + c2 x²
    repeats: int = 1  # of the narrowing
    factored: bool = True  # apply each row as two linear factors, which need only H's MPO
    late: int = 0  # so many of the cooling steps come after the narrowing
    width: float | None = None  # of the window; the engine `whole` applies it in one step

    @property
    def steps(self) -> int:
        if self.engine == "whole":
            return len(self.cooling) + (self.width is not None)
        return len(self.cooling) + len(self.narrowing) * self.repeats

    @property
    def thin_steps(self) -> int:
        """So many of the first steps entangle so little that a smaller bond will do."""
        early = np.cumsum(np.abs(self.cooling)) < _THIN_SHARE * abs(sum(self.cooling))
        return int(early.sum()) // 2 * 2

    def thin_chi(self, chi: int, channels: int) -> int:
        """Their bond. It grows with chi, or a comparison of two bonds could not see its error."""
        return min(chi, (chi + max(_SMALLEST_THIN_CHI, channels)) // 2)


class Filtered(NamedTuple):
    state: MPS
    log_weights: Array  # (steps + 1, batch): the squared norms along the way
    records: Array  # (2, batch, record): <x> and Var x after the steps that were asked for


class Filter:
    """With `by_response`, variances are -d<x>/dβ; see `Hamiltonian.mean_and_response`."""

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        recipe: Recipe,
        by_response: bool = False,
    ) -> None:
        self.hamiltonian, self.recipe, self.by_response = hamiltonian, recipe, by_response
        self._cooling = steps_of(hamiltonian, recipe.engine, recipe.cooling)

    def is_exact(self, chi: int) -> bool:
        """Does a bond of chi hold every state?"""
        sites, dimension = self.hamiltonian.sites, self.hamiltonian.dimension
        return max(bond_dimensions(sites, dimension, chi + 1)) <= chi

    def run(
        self,
        seeds: MPS,
        chi: int,
        progress: Progress,
        recorded: Collection[int] = (),
        count: int | None = None,
        reuse: bool = True,
    ) -> Filtered:
        """Take all steps, or the first `count`. Without `reuse` each has its own environments."""
        if self.recipe.engine == "whole" and not recorded and not count and len(self._cooling) > 1:
            return self._in_one_step.run(seeds, chi, progress)
        recipe, cooled = self.recipe, len(self._cooling) - self.recipe.late
        narrowed = recipe.steps - recipe.late
        count = recipe.steps if count is None else count
        thin = 0 if self.is_exact(chi) else recipe.thin_steps
        thin_chi = recipe.thin_chi(chi, self.hamiltonian.mpo.bond)
        reuse = reuse and not self.is_exact(chi)

        def step(index: int, so_far: _Filtering) -> _Filtering:
            state, blocks, weights, records = so_far
            if index < cooled:
                state, blocks = self._cooling[index](
                    state, blocks, thin_chi if index < thin else chi
                )
            elif index >= narrowed:
                state, blocks = self._cooling[index - recipe.steps](state, blocks, chi)
            else:
                reusing = reuse and index - cooled >= _GROWING_STEPS
                state, blocks = self._narrowing(index - cooled, reusing)(state, blocks, chi)
            if index + 1 in recorded:
                records = [*records, self.moments(state)]
            blocks = [] if index + 1 in (cooled, narrowed, count) else blocks
            return state, blocks, [*weights, 2 * state.log_norm], records

        if sector := self.hamiltonian.sector:
            seeds = self.nudge(seeds, 0.0) if recipe.engine == "whole" else sector.tilted(seeds)
        first = [self.hamiltonian.mean_and_variance(seeds)] if 0 in recorded else []
        start: _Filtering = (seeds, [], [2 * seeds.log_norm], first)
        state, _, weights, records = progress.repeat(f"steps at {chi}", count, start, step)
        stacked = np.stack(records, axis=-1) if records else np.empty((2, seeds.batch, 0))
        return Filtered(state, np.array(weights), stacked)

    def moments(self, state: MPS) -> Array:
        """<x> and Var x of filtered states: axes (moment, batch)."""
        if self.recipe.engine == "whole":
            return whole.moments(self.hamiltonian, state)
        if self.by_response:
            return self.hamiltonian.mean_and_response(state)
        return self.hamiltonian.mean_and_variance(state)

    def nudge(self, state: MPS, tau: float) -> MPS:
        """One more small step of cooling. The filter is a function of H, so the order is free."""
        if self.recipe.engine == "whole":
            return whole.cool(self.hamiltonian, tau, state, [], state.bond)[0]
        return self.hamiltonian.evolve(state, tau, [])[0]

    @cached_property
    def _in_one_step(self) -> Filter:
        return Filter(self.hamiltonian, replace(self.recipe, cooling=(sum(self.recipe.cooling),)))

    def _narrowing(self, number: int, reusing: bool) -> Step:
        recipe = self.recipe
        if recipe.engine == "whole" and recipe.width:
            return partial(whole.narrow, self.hamiltonian, recipe.width)
        row = recipe.narrowing[number % len(recipe.narrowing)]

        def step(state: MPS, blocks: list[Array], chi: int) -> tuple[MPS, list[Array]]:
            state = pad(state, chi)
            for factor in linear_factors(row) if recipe.factored else [row]:
                state, blocks = self.hamiltonian.step(state, factor, blocks if reusing else [])
            return state, blocks

        return step
