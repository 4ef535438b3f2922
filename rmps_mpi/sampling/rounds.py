"""One round: filter some seeds, and measure them for every point that shares them.

The values of several points lie one after the other along the batch axis.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from ..errors import RunError
from ..filters.cooling import steps_of, take_steps
from ..filters.filter import Filter, Filtered, Recipe
from ..filters.real_time import follow
from ..models.observables import RESPONSE_SLOPE, RESPONSE_WEIGHT, Values, main_charge, probing_field
from ..progress import Progress
from ..tensors import Array
from ..tensors.mps import MPS
from .measurement import CHAIN_WEIGHT, COLDER, Functions, check_lengths, measure
from .plan import Plan
from .point import Point

T = TypeVar("T")


class Measured(NamedTuple):
    values: Values
    state: MPS  # the one that a chain collapses
    states: list[MPS]  # of every point, if they were asked for
    trajectory: Filtered | None  # of a point that shares nothing


class Round:
    def __init__(self, point: Point, plan: Plan, functions: Functions) -> None:
        self.point, self.plan, self.functions = point, plan, functions
        self.filter = self._filter(plan.recipe)
        self.observables = point.observables()
        # A whole state is projected as it is filtered.
        self.sector = self.filter.hamiltonian.sector if plan.recipe.engine != "whole" else None

    def run(
        self,
        seeds: MPS,
        progress: Progress,
        recorded: Collection[int] = (),
        reuse: bool = True,
        keep: bool = False,
    ) -> Measured:
        plan, filtered = self.plan, None
        if walk := plan.walk:

            def look(stop: int, state: MPS) -> tuple[Values, MPS | None]:
                return self.measure(state), state if keep or stop == walk.anchor else None

            parts, kept = zip(*self._walk(seeds, 0.0, progress, look))
            check_lengths(self.functions, list(parts))
            values = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
            state, states = kept[walk.anchor], [*kept] * keep
        else:
            with np.errstate(divide="ignore", invalid="ignore"):  # a lost norm has its own message
                filtered = self.filter.run(seeds, plan.chi, progress, recorded, reuse=reuse)
            self._check_norms(filtered.log_weights)
            state, states = filtered.state, [filtered.state] * keep
            moments = filtered.records[..., -1] if plan.steps in recorded else None
            values = dict(progress.once("measure", lambda: self.measure(state, moments)))
            values |= self.in_time(state, values, progress)
        if plan.method == "resample" and (walk or self.sector):
            values[CHAIN_WEIGHT] = np.tile(2 * state.log_norm, len(plan.betas))
        if self.observables.needs_response:
            values = values | self._response(seeds, values, progress)
        return Measured(values, state, states, filtered)

    def measure(self, state: MPS, moments: Array | None = None) -> Values:
        """The values of filtered states, whose <x> and Var x may be known already."""
        values = self.measure_once(state, moments)
        if self.plan.nudge:
            colder = self.measure_once(self.filter.nudge(state, self.plan.nudge))
            check_lengths(self.functions, [values, colder])
            colder["log_weight"] -= values["log_weight"]
            values |= {COLDER + name: value for name, value in colder.items()}
        return values

    def measure_once(self, state: MPS, moments: Array | None = None) -> Values:
        if not np.isfinite(state.log_norm).all():
            raise RunError(self._lost_norm())
        weighted = self.plan.method == "reweight"
        projecting = self.filter.hamiltonian if self.sector else None
        values = measure(state, self.observables, self.functions, weighted, projecting)
        if not self.sector:
            mean, variance = self.filter.moments(state) if moments is None else moments.copy()
            values |= {"energy": mean + self.plan.centre, "energy_variance": variance}
        return values

    def in_time(self, state: MPS, static: Values, progress: Progress) -> Values:
        """The values of filtered states as they evolve, if they are to."""
        if not (evolution := self.plan.evolution):
            return {}
        dynamics, weighted = self.point.dynamics(), self.plan.method == "reweight"

        def look(evolved: MPS) -> Values:
            assert dynamics.observables
            values = measure(evolved, dynamics.observables, self.functions, weighted)
            check_lengths(self.functions, [static, values])
            return {name: rows for name, rows in values.items() if name != "log_weight"}

        def evolve(nudge: float) -> Values:
            start = self.filter.nudge(state, nudge) if nudge else state
            start = self.sector.project(start) if self.sector else start
            return follow(start, dynamics, evolution, look, progress)

        values = progress.once("evolve", partial(evolve, 0.0))
        if self.plan.nudge:
            colder = progress.once("evolve colder", partial(evolve, self.plan.nudge))
            values = values | {COLDER + name: rows for name, rows in colder.items()}
        return values

    def _filter(self, recipe: Recipe, field: float = 0.0) -> Filter:
        """A field that probes a response never meets a sector's."""
        hamiltonian = self.point.hamiltonian(self.plan.centre, field or self.plan.field)
        return Filter(hamiltonian, recipe, self.plan.calibrates_itself)

    def _walk(
        self, seeds: MPS, field: float, progress: Progress, look: Callable[[int, MPS], T]
    ) -> list[T]:
        """Cool down through the β of every point, and look at the state at each."""
        plan, engine = self.plan, self.plan.recipe.engine
        stretches = plan.walk.stretches if plan.walk else (plan.recipe.cooling,)
        first = self._filter(Recipe(engine, stretches[0]), field)

        def cool(stop: int, so_far: tuple[MPS, list[T]]) -> tuple[MPS, list[T]]:
            if stop:
                steps = steps_of(first.hamiltonian, engine, stretches[stop])
                state = take_steps(steps, so_far[0], plan.chi, progress)
            else:
                state = first.run(seeds, plan.chi, progress).state
            return state, [*so_far[1], look(stop, state)]

        start: tuple[MPS, list[T]] = (seeds, [])
        return progress.repeat(f"walk at {field}", len(stretches), start, cool)[1]

    def _response(self, seeds: MPS, values: Values, progress: Progress) -> Values:
        """From the same seeds in two opposite weak fields."""
        site, main = self.observables.site, self.observables.site.main
        deviation = main.unit * np.sqrt(self.observables.variance(main, values).clip(0).max())
        field = probing_field(self.plan.betas[-1], deviation, self.filter.hamiltonian.site_scale)

        def look(_: int, state: MPS) -> Array:
            return np.array([main_charge(state.tensors, site), 2 * state.log_norm])

        up, down = (np.hstack(self._walk(seeds, b, progress, look)) for b in (field, -field))
        total, weight = (up - down) / (2 * field)
        slope = total + weight * values[main.profile].sum(axis=1) * main.unit
        return {RESPONSE_SLOPE: slope, RESPONSE_WEIGHT: weight}

    def _check_norms(self, log_weights: Array) -> None:
        """What G leaves of a state that it annihilates is round-off."""
        floor = 2 * np.log(100 * np.finfo(self.plan.dtype).eps)
        if self.plan.method == "paper" and np.any(np.diff(log_weights, axis=0) < floor):
            raise RunError(self._lost_norm())

    def _lost_norm(self) -> str:
        lost = "the filter left a state with no norm, so its batch was left out: "
        if self.plan.method == "paper":
            return lost + "all of it lay where G = 1 - (H - E)²/σ² is zero; raise ensemble.sigma"
        if self.plan.recipe.width:
            return lost + "none of it lay in the window; raise ensemble.width"
        return lost + "it fell out of the range of numbers; set sampling.dtype: complex128"
