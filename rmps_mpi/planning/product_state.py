"""The plan of a product state. All that is open is how precisely it is evolved."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Values
from ..engines.registry import GENERAL_ENGINE, SYMMETRIC_ENGINE
from ..filters.filter import Recipe
from ..filters.real_time import Evolution
from ..models.charges import conserved_charges
from ..problem.point import Point
from ..problem.yields import quantities_of
from ..progress import Progress
from ..sampling.ladder import converges, extrapolated
from ..sampling.measurement import DISCARDED_IN_TIME
from ..sampling.plan import PRODUCT_STATE, Located, Numerics, Plan
from ..sampling.rounds import Round
from ..sampling.samplers import sampler_for
from . import tuning
from .climbing import largest_chi
from .costs import evolution_cost, evolving_bytes, require_memory, round_cost
from .rungs import fixed_evolution, ladder_for, lower_rungs, pace_in_time
from .tolerances import excess_in_time
from .trials import Ask, Trial


def product_state_plan(point: Point, ask: Ask, memory: float) -> Plan:
    """Double an open bond dimension, and then shorten the steps, until neither matters."""
    if not point.evolve:
        return plan_with(point, None)
    evolution = first_evolution(point)
    if not evolution.truncates:
        return plan_with(point, evolution)

    def tried(*evolutions: Evolution) -> list[Values]:
        for one in evolutions:
            engine = one.engine_for(point.dynamics())
            require_memory(evolving_bytes(point, engine, 1), memory, one.chi)
        return ask([Trial(repr(one), partial(_evolved, point, one)) for one in evolutions])

    def is_affordable(one: Evolution) -> bool:
        return evolution_cost(point, one) < tuning.COSTLIEST_PRODUCT_STATE

    def holds(one: Evolution) -> bool:
        lower = lower_rungs(point, _numerics(one))
        top, *below = rungs = tried(one, *(rung.evolution for rung in lower if rung.evolution))
        weights = np.array([own[DISCARDED_IN_TIME][0] for own in rungs])
        changes = {name: np.array([own[name] - top[name] for own in below]) for name in top}
        quantities = quantities_of(point)
        biases = {
            name: extrapolated(quantities[name], changes[name], weights).sure
            for name in top.keys() & quantities.keys()
            if quantities[name].is_timed
        }
        return bool(converges(weights).all()) and excess_in_time(point, biases, top) <= 1

    is_open = not (point.evolve.chi or point.sampling.chi)
    while is_open and evolution.chi < largest_chi(point):
        wider = first_evolution(point, 2 * evolution.chi)
        if not is_affordable(wider) or holds(evolution):
            break
        evolution = wider
    return plan_with(point, replace(evolution, pace=pace_in_time(point, evolution, tried)))


def first_evolution(point: Point, chi: int = tuning.FIRST_PRODUCT_CHI) -> Evolution:
    """At the user's bond dimension or else this one, on the engine that costs least."""
    dtype = point.sampling.dtype or "complex128"
    usual = fixed_evolution(point, chi, dtype)
    if not usual.truncates or point.sampling.tensors or symmetric_obstacle(point):
        return usual
    in_blocks = replace(usual, engine=SYMMETRIC_ENGINE.name)
    return min(usual, in_blocks, key=partial(evolution_cost, point))


def symmetric_obstacle(point: Point) -> str:
    """Why symmetric tensors can't evolve the product state; or an empty string if they can."""
    if not point.evolve:
        return ""
    dynamics, definite = point.dynamics(), dict(point.fixed_totals)
    keys = conserved_charges(dynamics.operator)
    if not keys or keys != dynamics.charges:
        return "H must conserve the total Sz or the number of particles, alike at all times"
    missing = [key for key in keys if key not in definite]
    return f"ensemble.state has no definite {missing[0]}" if missing else ""


def plan_with(point: Point, evolution: Evolution | None, is_checked: bool = True) -> Plan:
    """The plan that evolves the state so. If it `is_checked`, a ladder finds its errors."""
    numerics = _numerics(evolution)
    ladder = ladder_for(point, numerics, numerics, int(is_checked))
    located = Located(point.hamiltonian().centre)
    plan = Plan(PRODUCT_STATE, located, numerics, ladder=ladder, iterations=(0,))
    return replace(plan, costs=(0.0, round_cost(point, plan)))


def _numerics(evolution: Evolution | None) -> Numerics:
    return Numerics(Recipe(GENERAL_ENGINE.name), 1, "complex128", evolution=evolution)


def _evolved(point: Point, evolution: Evolution, progress: Progress) -> Values:
    plan = plan_with(point, evolution, is_checked=False)
    initial = sampler_for(point, plan, {}).initial_states(point.pilot_streams(range(1)))
    return Round(point, plan, {}, weighs=True).run(initial, progress).measured[0].values
