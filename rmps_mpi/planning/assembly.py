"""From the choices that the pilots made to whole plans, one for each point that shares them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..exact.ensemble import Solution
from ..filters.cooling import stretches
from ..filters.filter import Recipe
from ..models.hamiltonian import Hamiltonian
from ..problem.point import Point
from ..sampling.ladder import FINER_PACE
from ..sampling.plan import Chain, Curve, Located, Numerics, Plan
from . import tuning
from .climbing import rounds_for
from .costs import annealing_cost, burn_in_cost, filter_cost, round_cost
from .rungs import ladder_for
from .setting import Setting
from .trials import Ask, Trial, calibrate


@dataclass(frozen=True)
class Choices:
    """What the pilots chose beside the setting. It holds at every β of a curve."""

    deviation: float  # of H, for where no calibration gives it
    chain: Chain | None  # as yet without its annealing, which depends on β
    checked: int  # so many realizations are also filtered on the ladder's rungs
    batch: int


def within_reach(hamiltonian: Hamiltonian, betas: list[float], scatter: float) -> tuple[int, int]:
    """How many of these β, from the coldest on, one chain can serve; and at which it should run.

    A state's weight changes as exp(-Δβ <H>), so it depends on how <H> scatters from state to state.
    `scatter` is that at the coldest β. It grows as T^(3/2), since the specific heat of a chain is
    linear in T, up to H's spread. Rare excitations, which the pilots may have missed, set a floor.
    """
    sizes = np.abs(betas[: tuning.MOST_SHARING])
    middles = np.fmax((sizes[1:] + sizes[:-1]) / 2, 1e-300)
    scatters = np.fmax(scatter * (sizes[0] / middles) ** 1.5, hamiltonian.site_scale / 2)
    scatters = np.fmin(scatters, max(scatter, hamiltonian.operator.spread))
    # The spread of the log weights that builds up on the way from the coldest β to each other one.
    way = np.cumsum([0, *(-np.diff(sizes) * scatters)])
    anchor = int(np.searchsorted(way, tuning.CURVE_REACH, side="right")) - 1
    count = int(np.searchsorted(way, way[anchor] + tuning.CURVE_REACH, side="right"))
    return count, int(np.abs(way[: anchor + 1] - way[count - 1] / 2).argmin())


def assemble(
    points: list[Point], setting: Setting, choices: Choices, anchor: int, ask: Ask
) -> list[Plan]:
    """One plan for each of these points, which come from the coldest up and share their samples.

    The setting is that of the first point. Chains run at the β of the point with index `anchor`.
    """
    point, curve = points[0], None
    betas, calibrations = [setting.beta], [setting.calibration]
    if len(points) > 1:
        betas = [one.ensemble.beta or 0.0 for one in points]
        calibrations = _calibrations(points, betas, setting, ask)
        setting = replace(setting, beta=betas[anchor], calibration=calibrations[anchor])
        curve = Curve(tuple(betas[::-1]), len(betas) - 1 - anchor)

    numerics, finer_steps = _numerics(point, setting, curve)
    chain = choices.chain
    if chain:
        stages = () if setting.calibration else _annealing(point, setting, numerics.recipe)
        chain = replace(chain, annealing=stages)
    shared = Plan(
        setting.method,
        _located(setting, choices),
        numerics,
        setting.initial_chi(point),
        chain,
        ladder_for(point, numerics, finer_steps, choices.checked),
        curve,
        (numerics.recipe.steps,) if curve else _recorded_steps(point, numerics),
        choices.batch,
    )
    if chain and chain.annealing:
        shared = replace(shared, chain=replace(chain, walkers=_walkers(point, setting, shared)))
    costs = burn_in_cost(point, shared) / len(points), round_cost(point, shared) / len(points)
    own_settings = (replace(setting, beta=b, calibration=c) for b, c in zip(betas, calibrations))
    return [replace(shared, ensemble=_located(own, choices), costs=costs) for own in own_settings]


def _calibrations(
    points: list[Point], betas: list[float], setting: Setting, ask: Ask
) -> list[Solution | None]:
    """Either every point of a curve has one, or none has."""
    found = None
    if setting.calibration:
        (found,) = ask([Trial(f"calibration at {betas}", partial(calibrate, points))])
    return found or [None] * len(points)


def _located(setting: Setting, choices: Choices) -> Located:
    calibration, deviation = setting.calibration, choices.deviation
    if calibration:
        deviation = math.sqrt(calibration.means["energy_variance"])
    further_tau = tuning.FURTHER_TAU / deviation if setting.estimates_beta else 0.0
    return Located(setting.centre, setting.beta, deviation, setting.field, calibration, further_tau)


def _numerics(point: Point, setting: Setting, curve: Curve | None) -> tuple[Numerics, Numerics]:
    """Those of the measured rounds, and the same with the finer rung's shorter steps."""
    faster = replace(setting, pace=setting.pace * FINER_PACE)
    ours, finer = setting.numerics(point), faster.numerics(point)
    if not curve:
        return ours, finer
    engine, stops = setting.engine_for(point), [beta / 2 for beta in curve.betas]
    return (
        replace(ours, stretches=stretches(engine, stops, setting.pace, paired=False)),
        replace(finer, stretches=stretches(engine, stops, faster.pace)),
    )


def _recorded_steps(point: Point, numerics: Numerics) -> tuple[int, ...]:
    """After how many steps the energy is recorded. That costs about as much as a step."""
    recipe = numerics.recipe
    parts = 8 if filter_cost(point, recipe, numerics.chi, numerics.dtype) < tuning.CHEAP_COST else 2
    evenly = {round(recipe.steps * n / parts) for n in range(parts + 1)}
    return tuple(sorted({recipe.first_cooling, *evenly}))


def _annealing(point: Point, setting: Setting, recipe: Recipe) -> tuple[int, ...]:
    """After how many steps each annealing round ends. They gain about equal log weights."""
    taus = np.cumsum(recipe.cooling[: recipe.first_cooling])
    if not len(taus):
        return (recipe.steps,)
    coldness = 2 * np.abs(taus) * point.hamiltonian().site_scale
    way = coldness / (1 + coldness)
    count = tuning.MOST_STAGES
    if setting.truncates:  # then rounds are costly, and a small or warm system needs fewer
        count = min(math.ceil(math.sqrt(point.model.sites) * way[-1]), count)
    stages = {int(np.abs(way - way[-1] * n / count).argmin()) + 1 for n in range(1, count)}
    return tuple(sorted(stages | {recipe.steps}))


def _walkers(point: Point, setting: Setting, plan: Plan) -> int:
    """As many as cost little beside the measured rounds of a chain with default settings."""
    assert plan.chain
    if point.sampling.walkers or plan.chain.chi == plan.numerics.chi:
        return point.sampling.walkers or 1
    affordable = tuning.ANNEALING_SHARE * rounds_for(point, setting) * round_cost(point, plan)
    return int(np.clip(affordable / annealing_cost(point, plan), 1, tuning.MOST_WALKERS))
