"""From the choices that planning made to whole plans: the filter, its twins, and what is shared."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..filters.cooling import stretches
from ..filters.filter import Recipe
from ..models.hamiltonian import Hamiltonian
from .accuracy import PACE_FACTOR
from .costs import filter_cost, is_cheap, realization_cost
from .plan import Plan, Walk
from .point import Point
from .trials import Ask, Setting, Trial, calibrate

MOST_SHARING = 16  # points on one walk
_NUDGE = 0.015  # in units of 1 / (deviation of H)
_MOST_STAGES = 6  # of annealing
_REACH = 0.55  # the deviation of a state's log weight at either end of a walk


def with_filter(point: Point, plan: Plan, setting: Setting) -> Plan:
    """The plan's chains, under the filter of this setting."""
    own = setting.plan(point)
    recipe, calibration = own.recipe, setting.calibration
    cheap = is_cheap(filter_cost(point, recipe, plan.chi, plan.dtype))
    parts = 8 if cheap else 2  # a record costs about as much as a step of narrowing
    recorded = {round(recipe.steps * n / parts) for n in range(parts + 1)}
    deviation = math.sqrt(calibration.means["energy_variance"]) if calibration else plan.deviation
    annealed = plan.method == "resample" and not calibration
    return replace(
        plan,
        recipe=recipe,
        centre=own.centre,
        beta=own.beta,
        field=own.field,
        polynomial_error=own.polynomial_error,
        calibration=calibration,
        deviation=deviation,
        iterations=tuple(sorted({len(recipe.cooling) - recipe.late, *recorded})),
        nudge=_NUDGE / deviation if setting.width and not calibration else 0.0,
        annealing=_annealing(point, recipe) if annealed else (),
        twin_cooling=replace(setting, pace=setting.pace * PACE_FACTOR).plan(point).recipe.cooling,
        walk=None,
    )


def within_reach(hamiltonian: Hamiltonian, betas: list[float], scatter: float) -> tuple[int, int]:
    """How many of these β, from the coldest on, one chain can serve, and at which it should run.

    A seed's weight changes as exp(-Δβ <H>), so it depends on how <H> scatters from seed to seed.
    That is known at the coldest β. It grows with the temperature, and rare excitations, which the
    pilots may have missed, set a floor.
    """
    sizes = np.abs(betas[:MOST_SHARING])
    middles = np.fmax((sizes[1:] + sizes[:-1]) / 2, 1e-300)
    scatters = np.fmax(scatter * (sizes[0] / middles) ** 1.5, 0.5 * hamiltonian.site_scale)
    scatters = np.fmin(scatters, max(scatter, 0.85 * hamiltonian.operator.spread))
    way = np.cumsum([0, *(-np.diff(sizes) * scatters)])
    anchor = int(np.searchsorted(way, _REACH, side="right")) - 1
    count = int(np.searchsorted(way, way[anchor] + _REACH, side="right"))
    return count, int(np.abs(way[: anchor + 1] - way[count - 1] / 2).argmin())


def shared(points: list[Point], plan: Plan, setting: Setting, anchor: int, ask: Ask) -> list[Plan]:
    """One plan for each of these points, from the coldest up. The given one is the first's."""
    first, betas = points[0], [point.ensemble.beta or 0.0 for point in points]
    if len(points) == 1:
        return [replace(plan, cost=realization_cost(first, plan))]
    calibrations = [setting.calibration] * len(points)
    if setting.calibration:
        (found,) = ask([Trial(f"calibration at {betas}", partial(calibrate, points))])
        calibrations = found or [None] * len(points)
    setting = replace(setting, beta=betas[anchor], calibration=calibrations[anchor])
    plan = with_filter(first, plan, setting)
    hamiltonian, stops = first.hamiltonian(plan.centre, plan.field), [b / 2 for b in betas[::-1]]
    steps = partial(stretches, hamiltonian, setting.engine, stops)
    ours, finer = steps(plan.pace, paired=False), steps(plan.pace * PACE_FACTOR)
    walk = Walk(tuple(betas[::-1]), len(betas) - 1 - anchor, ours, finer)
    plan = replace(plan, walk=walk, iterations=(plan.steps,))
    cost = realization_cost(first, plan) / len(points)
    return [
        replace(
            plan,
            beta=beta,
            calibration=found,
            deviation=math.sqrt(found.means["energy_variance"]) if found else plan.deviation,
            cost=cost,
        )
        for beta, found in zip(betas, calibrations)
    ]


def _annealing(point: Point, recipe: Recipe) -> tuple[int, ...]:
    """Stages that are about equally far apart, as the seeds' weights measure it."""
    taus = np.cumsum(recipe.cooling[: len(recipe.cooling) - recipe.late])
    if not len(heat := 2 * np.abs(taus) * point.hamiltonian().site_scale):
        return (recipe.steps,)
    way = heat / (1 + heat)
    count = min(math.ceil(0.8 * math.sqrt(point.model.sites) * way[-1]), _MOST_STAGES)
    count = _MOST_STAGES if recipe.engine == "whole" else count
    stages = {int(np.abs(way - way[-1] * n / count).argmin()) + 1 for n in range(1, count)}
    return tuple(sorted(stages | {recipe.steps}))
