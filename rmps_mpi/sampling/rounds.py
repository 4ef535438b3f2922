"""One round: filter a group of initial states, and measure them at each stop of the cooling.

A point on its own has one stop. Points that share a temperature curve have one each.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import NamedTuple, TypeVar

import numpy as np

from ..arrays import Array, Values
from ..engines import portable
from ..engines.engine import Engine, Exponential, States
from ..engines.portable import Portable
from ..engines.registry import ENGINES
from ..errors import RunError
from ..filters.cooling import take_steps
from ..filters.filter import Filter, Filtered, Recipe
from ..filters.real_time import follow
from ..models.components import Component
from ..models.hamiltonian import Hamiltonian
from ..models.measuring import Means, ProbedCharges
from ..models.observables import ENTANGLEMENT, probing_field, response_columns, total_variance
from ..problem.point import Point
from ..progress import Progress
from .definite import turns_spins
from .functions import Functions, check_lengths, evaluate
from .measurement import DISCARDED, DISCARDED_IN_TIME, Measured
from .plan import WEIGHTED, Plan
from .snapshots import LEVELS, LEVELS_IN_TIME, Camera

T = TypeVar("T")


class Finished(NamedTuple):
    """The measurements and the filtered states that one round ends with."""

    measured: list[Measured]  # at each stop
    states: States  # at the plan's anchor: those that a chain collapses
    kept: list[States]  # at each stop, if they were asked for
    trajectory: Filtered | None  # what was recorded on the way, unless the cooling is shared

    def reweighted(self) -> list[Measured]:
        """The measurements at each β, with weights relative to the one by which a chain visits.

        That is the whole squared norm at the anchor. So the weights differ from 1 only at the other
        β of a curve, and for states that keep a part outside their sector.
        """
        visited = 2 * self.states.log_norm
        return [replace(one, log_weight=one.log_weight - visited) for one in self.measured]


class Round:
    """Filters and measures states as a plan says. `chi` overrides the plan's bond dimension.

    If it `weighs`, its measurements also have the discarded weight. With a `camera` they have
    snapshots.
    """

    def __init__(
        self,
        point: Point,
        plan: Plan,
        functions: Functions,
        chi: int | None = None,
        weighs: bool = False,
        camera: Camera | None = None,
    ) -> None:
        self._camera = camera
        self.point, self.plan, self.functions, self.weighs = point, plan, functions, weighs
        numerics = plan.numerics
        hamiltonian = point.hamiltonian(plan.ensemble.centre, plan.ensemble.field)
        self.engine = ENGINES[numerics.recipe.engine](
            hamiltonian, chi or numerics.chi, numerics.dtype
        )
        self.filter = Filter(self.engine, numerics.recipe, plan.samples_thermodynamics)
        self.observables = point.observables()
        if self.engine.keeps_charges and turns_spins(point):
            self.observables = replace(self.observables, is_isotropic=True)
        self._charges = ProbedCharges.of(self.observables)

    def run(
        self,
        initial: Portable,
        progress: Progress,
        recorded: Collection[int] = (),
        reuse: bool = True,
        keep: bool = False,
    ) -> Finished:
        """Filter and measure. `recorded` and `reuse` are those of `Filter.run`."""
        if self.plan.curve:
            outcome = self._along_curve(initial, progress, keep)
        else:
            outcome = self._alone(initial, progress, recorded, reuse, keep)
        measured = outcome.measured
        for component in self.observables.probed:
            measured = self._with_response(component, initial, measured, progress)
        return outcome._replace(measured=measured)

    def measure(self, states: States, moments: Array | None = None) -> Measured:
        """Measure filtered states, and again after the plan's further step in β, if it has one.

        `moments` are their <x> and Var x, if those are known already.
        """
        measured = self.measure_once(states, moments)
        if self.weighs:
            discarded = self.engine.discarded_weight(states, self._weighing_step)
            measured = replace(measured, values=measured.values | {DISCARDED: discarded})
        if not self.plan.ensemble.further_tau:
            return measured
        colder = self.measure_once(self._colder(states))
        check_lengths(self.functions, [measured.values, colder.values])
        gain = colder.log_weight - measured.log_weight
        return replace(measured, colder=Measured(colder.values, gain, snapshots=colder.snapshots))

    def measure_once(self, states: States, moments: Array | None = None) -> Measured:
        """Measure the states as they are. Raises RunError if the filter has left nothing of one."""
        if not np.isfinite(states.log_norm).all():
            raise lost_norm(self.plan)

        def own_moments() -> Array:
            return self.filter.moments(states) if moments is None else moments.copy()

        expected = self.engine.expect(states, self.observables, own_moments)
        saved = cache(partial(self.engine.save, states))
        values = expected.values | self._of_pure_states(saved, expected.log_weight)
        snapshots = {LEVELS: self._camera.take(saved())} if self._camera else {}
        return Measured(
            values, expected.log_weight, None, expected.charge_moments, snapshots=snapshots
        )

    def evolved(self, states: States, measured: Measured, progress: Progress) -> Measured:
        """Add the results in real time to those measured in these states, if the plan evolves."""
        evolution = self.plan.numerics.evolution
        if not evolution:
            return measured
        dynamics = self.point.dynamics()

        def look(index: int, engine: Engine, now: States) -> Values:
            assert dynamics.observables
            expected, saved = (
                engine.expect(now, dynamics.observables),
                cache(partial(engine.save, now)),
            )
            values = expected.values | self._of_pure_states(saved, expected.log_weight)
            check_lengths(self.functions, [measured.values, values])
            return values | ({LEVELS: self._camera.take(saved(), index)} if self._camera else {})

        def evolve(start: Callable[[], States], weighs: bool = False) -> Values:
            prepared = self.engine.save(start())
            values, lost = follow(prepared, dynamics, evolution, look, progress, weighs)
            if weighs:  # amplitudes add up
                values[DISCARDED_IN_TIME] = (
                    np.sqrt(measured.values[DISCARDED])[:, None] + lost
                ) ** 2
            return values

        timed = progress.once("evolve", partial(evolve, lambda: states, self.weighs))
        colder = measured.colder
        if colder:
            also = progress.once("evolve colder", partial(evolve, partial(self._colder, states)))
            colder = _with_course(colder, also)
        return replace(_with_course(measured, timed), colder=colder)

    def _alone(
        self,
        initial: Portable,
        progress: Progress,
        recorded: Collection[int],
        reuse: bool,
        keep: bool,
    ) -> Finished:
        with np.errstate(divide="ignore", invalid="ignore"):  # a lost norm has its own message
            filtered = self.filter.run(initial, progress, recorded, reuse=reuse)
        if not self.plan.is_unbiased:
            _check_norms(self.plan, filtered.log_weights)
        states = filtered.states
        moments = filtered.records[..., -1] if self.filter.recipe.steps in recorded else None
        measured = progress.once("measure", partial(self.measure, states, moments))
        measured = self.evolved(states, measured, progress)
        return Finished([measured], states, [states] if keep else [], filtered)

    def _along_curve(self, initial: Portable, progress: Progress, keep: bool) -> Finished:
        assert self.plan.curve
        anchor = self.plan.curve.anchor

        def look(stop: int, states: States) -> tuple[Measured, States | None]:
            return self.measure(states), states if keep or stop == anchor else None

        measured, kept = zip(*self._cool("stops", self.engine, initial, look, progress))
        check_lengths(self.functions, [one.values for one in measured])
        return Finished(list(measured), kept[anchor], list(kept) if keep else [], None)

    def _cool(
        self,
        name: str,
        engine: Engine,
        initial: Portable,
        look: Callable[[int, States], T],
        progress: Progress,
    ) -> list[T]:
        """Cool through every stop, and return look(stop, states) for each."""
        numerics = self.plan.numerics
        stretches = numerics.stretches or (numerics.recipe.cooling,)

        def advance(stop: int, so_far: tuple[States, list[T]]) -> tuple[States, list[T]]:
            if stop:
                states = take_steps(engine, stretches[stop], so_far[0], progress)
            else:
                first = Filter(engine, Recipe(engine.name, stretches[0]))
                states = first.run(initial, progress).states
            return states, [*so_far[1], look(stop, states)]

        start: tuple[States, list[T]] = (initial, [])
        return progress.repeat(name, len(stretches), start, advance)[1]

    def _with_response(
        self, component: Component, initial: Portable, measured: list[Measured], progress: Progress
    ) -> list[Measured]:
        """Add the response of a charge Q, from the same states cooled in two opposite fields."""
        own, hamiltonian = self.engine, self.engine.hamiltonian
        variances = [
            total_variance(Means(self.observables, one.values, np.nan), component).max()
            for one in measured
        ]
        deviation = component.unit * np.sqrt(max(*variances, 0))
        field = probing_field(self.plan.betas[-1], deviation, hamiltonian.site_scale)

        def cooled_in(strength: float) -> Array:
            """<Q> and the log weight: axes (stop, those two, state)."""
            probed = _probed(hamiltonian, component, strength)
            engine = ENGINES[own.name](probed, own.chi, own.dtype)

            def look(_: int, states: States) -> Array:
                expected = engine.expect(states, self._charges)
                return np.array([expected.values[component.charge], expected.log_weight])

            name = f"{component.charge} in {strength}"
            return np.array(self._cool(name, engine, initial, look, progress))

        slopes = (cooled_in(field) - cooled_in(-field)) / (2 * field)
        names, found = response_columns(hamiltonian.space, component), []
        for one, (of_charge, of_weight) in zip(measured, slopes):
            charge = one.values[component.profile].sum(axis=1) * component.unit
            columns = dict(zip(names, (of_charge + of_weight * charge, of_weight)))
            found.append(replace(one, values=one.values | columns))
        return found

    @property
    def _weighing_step(self) -> float:
        """The τ whose loss is the discarded weight: that of one site, unless the filter is shorter.

        At infinite temperature nothing is truncated, however little the initial bonds could hold.
        """
        step = 1 / self.engine.hamiltonian.site_scale
        return step if self.filter.recipe.width else min(step, max(map(abs, self.plan.betas)))

    def _colder(self, states: States) -> States:
        """After the further step in β. The filter is a function of H, so the order is free."""
        return self.engine.apply(Exponential(self.plan.ensemble.further_tau), states, [])[0]

    def _of_pure_states(self, save: Callable[[], Portable], log_weight: Array) -> Values:
        """What needs each state itself: its entanglement, and the user's functions."""
        wants_entanglement = self.observables.asks_for(ENTANGLEMENT)
        if not (wants_entanglement or self.functions):
            return {}
        saved, values = save(), {}
        if wants_entanglement:
            values[ENTANGLEMENT] = portable.entanglement_entropy(saved)
        if self.plan.method != WEIGHTED:  # the others' states are not weighted by their norms
            log_weight = np.zeros_like(log_weight)
        for name, function in self.functions.items():
            own_copies = portable.for_users(saved, log_weight, self.point.space.kind)
            values[name] = evaluate(name, function, own_copies)
        return values


def _with_course(measured: Measured, timed: Values) -> Measured:
    """The measurements with those at each time of an evolution."""
    values, snapshots = measured.values | timed, dict(measured.snapshots)
    if LEVELS_IN_TIME in values:
        snapshots[LEVELS_IN_TIME] = values.pop(LEVELS_IN_TIME)
    return replace(measured, values=values, snapshots=snapshots)


def lost_norm(plan: Plan) -> RunError:
    """The error for a state that the filter has annihilated, with the likeliest cure."""
    cause = "it fell out of the range of numbers; set sampling.dtype: complex128"
    if not plan.is_unbiased:
        cause = "all of it lay where G = 1 - (H - E)²/σ² is zero; raise ensemble.sigma"
    elif plan.numerics.recipe.width:
        cause = "none of it lay in the window; raise ensemble.width"
    return RunError(f"the filter left a state with no norm, so its batch was left out: {cause}")


def _check_norms(plan: Plan, log_weights: Array) -> None:
    """What the paper's G leaves of a state that it annihilates is round-off."""
    floor = 2 * np.log(100 * np.finfo(plan.numerics.dtype).eps)
    if np.any(np.diff(log_weights, axis=0) < floor):
        raise lost_norm(plan)


# Every round needs the same few, and engines keep their work by the Hamiltonian.
_probed = lru_cache(maxsize=8)(Hamiltonian.with_probing_field)
