"""From a point to its plan: find β, and settle what was left to `auto`.

This is plain sequential code that asks for trials, a stage at a time. To spread them over ranks it
is run again after each stage, with the results so far.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import UnreachableError
from ..filters import whole
from ..filters.filter import Recipe
from ..filters.narrowing import check_width
from ..models.model import Varying
from ..models.symmetry import conserves
from ..progress import Progress
from ..tensors.mps import bond_dimensions
from .accuracy import Accuracy, rounds_for, wider
from .assembly import shared, with_filter, within_reach
from .costs import Price, batch_size, evolution_cost, filter_cost, is_cheap, realization_cost
from .evolving import choose_evolution, finer, fixed_evolution
from .measurement import chain_weights
from .mixing import Mixing, study_mixing
from .pilot import Pilot
from .plan import Batched, Plan, Quenched, Unreachable, every_iteration
from .point import Point, Sampling
from .trials import Ask, Setting, Trial, calibrate, reachable

PAPER_CHI = 16
_FIRST_CHI = 8
_FLAT_WEIGHTS = 0.1  # a spread of log weights below which a chain gains nothing
_WEIGHTED_ROUNDS = 4


class _Missing(Exception):
    def __init__(self, trials: list[Trial]) -> None:
        self.trials = trials


def continue_planning(
    points: list[Point],
    known: Callable[[str], bool],
    result: Callable[[str], Any],
    memory: float,
) -> tuple[Sequence[Batched | Unreachable], list[Trial]]:
    """The plans, or else the trials that they need next.

    The plans are those of the first point and of as many of the next, its warmer neighbours, as
    can share its work. `known` and `result` take the name of a trial.
    """

    def ask(trials: list[Trial]) -> list[Any]:
        if missing := [trial for trial in trials if not known(trial.name)]:
            raise _Missing(missing)
        return _answers([result(trial.name) for trial in trials])

    try:
        if not points[0].model.disorder_samples:
            return _plans(points, ask, memory, hurried=False), []
        plans = _plans([point.landscape(0) for point in points], ask, memory, hurried=False)
        return quenched(points[: len(plans)], template=plans[0]), []
    except _Missing as missing:
        return [], missing.trials
    except UnreachableError as error:
        return [Unreachable(str(error))], []


def make_plans(points: list[Point], memory: float = math.inf, hurried: bool = False) -> list[Plan]:
    """On this process alone. A hurried plan takes seconds, but is good only for an estimate."""

    def ask(trials: list[Trial]) -> list[Any]:
        return _answers([trial.run(Progress()) for trial in trials])

    return _plans(points, ask, memory, hurried)


def quenched(points: list[Point], template: Plan | None = None, solver: str = "") -> list[Quenched]:
    ensembles = [point.definition["ensemble"] for point in points]
    cost = template.cost * points[0].sampling.realizations if template else 1.0
    return [Quenched(ensembles, place, template, solver, cost) for place in range(len(points))]


def plans_like(points: list[Point], template: Plan, ask: Ask) -> list[Plan] | Unreachable:
    """For another landscape: the template's choices, and only β and the field found anew."""

    def checked(trials: list[Trial]) -> list[Any]:
        return _answers(ask(trials))

    point, engine = points[0], template.recipe.engine
    try:
        setting = _first_setting(point, checked, calibrated=template.calibration is not None)
        if setting.width and not setting.calibration:
            setting = replace(setting, beta=template.beta)
        setting = replace(setting, chi=template.burn_chi, field=template.field)
        pilot = Pilot(point, checked, engine == "whole", few=True)
        setting = pilot.locate(setting)
        if not (setting.width or setting.calibration):
            setting = replace(setting, centre=template.centre)
        chosen = {name: getattr(template, name) for name in ("method", "chi", "dtype", "pace")}
        plan = with_filter(point, template, setting := replace(setting, **chosen))
        anchor = len(points) - 1 - template.walk.anchor if template.walk else 0
        return shared(points, plan, setting, anchor, checked)
    except UnreachableError as error:
        return Unreachable(str(error))


def _answers(results: list[Any]) -> list[Any]:
    for result in results:
        if isinstance(result, Unreachable):
            raise UnreachableError(result.reason)
    return results


def _plans(points: list[Point], ask: Ask, memory: float, hurried: bool) -> list[Plan]:
    if (point := points[0]).sampling.method != "paper":
        return _unbiased_plans(points, ask, memory, hurried)
    plan = _paper_plan(point, ask)
    evolution = fixed_evolution(point, 2 * plan.chi, plan.dtype) if point.evolve else None
    plan = _with_twins(point, replace(plan, evolution=evolution), 4)
    return [replace(plan, cost=realization_cost(point, plan))]


def _paper_plan(point: Point, ask: Ask) -> Plan:
    hamiltonian, ensemble, model = point.hamiltonian(), point.ensemble, point.model
    if ensemble.iterations:
        ask(reachable(point))
    strengths = [value for _, value in model.couplings if not isinstance(value, Varying)]
    varying = replace(point, evolve=None).varying_values()
    strengths += [np.abs(values).max() for values in varying.values()]
    largest = max(map(abs, strengths), default=0.0)
    paper_sigma = 2 * model.sites * largest + abs(hamiltonian.centre)
    # The paper's estimate knows only its own models; G must stay positive for any other.
    sigma = ensemble.sigma or max(paper_sigma, *map(abs, hamiltonian.bounds))
    chi, dtype = point.sampling.chi or PAPER_CHI, point.sampling.dtype or "complex128"
    step = np.array([[1, 0, -1 / sigma**2]])
    recipe = Recipe("tdvp", (), step, ensemble.iterations, factored=False)
    return Plan("paper", chi, chi, dtype, hamiltonian.centre, recipe, every_iteration(recipe.steps))


def _unbiased_plans(points: list[Point], ask: Ask, memory: float, hurried: bool) -> list[Plan]:
    point, sampling = points[0], points[0].sampling
    setting = _first_setting(point, ask)
    pilot = Pilot(point, ask, setting.engine == "whole", few=hurried)
    calibration = setting.calibration
    setting = pilot.locate(setting)
    setting = replace(setting, method=_choose_method(point, setting, ask))

    open_choices = not (sampling.chi and sampling.dtype) or setting.engine == "tdvp"
    if setting.method == "resample":
        open_choices |= sampling.burn_in is None or not conserves(point.operator())
    mixing = Mixing()
    if calibration and not open_choices:
        final = burning = setting
    else:
        if setting.method == "resample":
            mixing = study_mixing(pilot, setting)
        else:
            pilot.settled = pilot.advance(setting, _WEIGHTED_ROUNDS)
        if setting.width and not calibration:
            step = pilot.newton_step(setting, pilot.settled)
            setting = replace(setting, beta=setting.beta + step)
        elif not calibration:  # two digits, so that other processors come to the same centre
            constant = pilot.hamiltonian.operator.constant
            below = pilot.energy_of(pilot.settled)[0] - constant
            setting = replace(setting, centre=constant + float(f"{below:.2g}"))
        final, burning = Accuracy(pilot, memory, hurried).choose(setting)

    gain = (0.0, 0.0)
    if not calibration and not hurried:
        gains = pilot.best_probe(final)["log_weight"] - pilot.probe(burning)["log_weight"]
        gain = float(gains.mean()), float(gains.std() / math.sqrt(len(gains) - 1))
        if final.width:  # β was found at the first bond, which leaves the energy too high
            offset = np.mean(pilot.best_probe(final)["energy"] - pilot.probe(setting)["energy"])
            mean = pilot.energy_of(pilot.settled)[0]
            step = pilot.newton_step(final, pilot.settled, final.centre - mean + float(offset))
            final = replace(final, beta=final.beta + step)

    if point.evolve:
        final = replace(final, evolution=choose_evolution(pilot, final, memory, hurried))
    deviation = 0.0 if calibration else pilot.deviation
    plan = replace(final.plan(point), deviation=deviation, burn_chi=burning.chi)
    plan = _with_twins(point, with_filter(point, plan, final), 8)
    scatter = float(pilot.settled["energy"].std()) if pilot.settled else plan.deviation
    if plan.method == "resample":
        cost, burn_in = filter_cost(point, plan.recipe, plan.chi, plan.dtype), sampling.burn_in
        if burn_in is None:
            burn_in = mixing.burn_in(Price.of(cost), annealed=bool(plan.annealing))
        plan = replace(
            plan,
            rounds=rounds_for(point, plan.method, cost + evolution_cost(point, plan.evolution)),
            burn_in=burn_in,
            annealing_gain=gain,
            axes=mixing.axes,
            unmixed=mixing.unmixed(burn_in + 1),
            sector_share=float(np.exp(chain_weights(pilot.settled)).mean()) if pilot.settled else 1,
        )
    betas = [one.ensemble.beta or 0.0 for one in points]
    count, anchor = within_reach(pilot.hamiltonian, betas, scatter)
    return shared(points[:count], plan, final, anchor, ask)


def _first_setting(point: Point, ask: Ask, calibrated: bool = True) -> Setting:
    """The cheapest that is of any use, with β known or guessed."""
    hamiltonian, sampling = point.hamiltonian(), point.sampling
    operator, (sites, dimension) = hamiltonian.operator, point.shape
    target = point.target()
    width = None if target.beta is not None else target.width
    if width:
        low, high = hamiltonian.bounds
        if min(-low, high) > 1e-10 * (high - low):
            check_width(width, low, high)
        else:
            ask(reachable(point))
    (found,) = ask([Trial("calibrations", partial(calibrate, [point]))]) if calibrated else [None]
    if calibration := found and found[0]:
        beta = float(calibration.means["beta"])
    else:
        hot = (operator.constant - hamiltonian.centre) / operator.spread**2
        beta = hot if target.beta is None else target.beta
    centre = float(calibration.means["energy"]) if calibration and not width else hamiltonian.centre

    full = dimension ** (sites // 2) if whole.fits(sites, dimension) else math.inf
    if (sampling.chi or full) >= full < math.inf:
        engine, chi, dtype = "whole", sampling.chi or int(full), "complex128"
    else:
        engine, dtype = "tdvp", "complex64"
        chi = max(_FIRST_CHI, 2 * sampling.initial_chi, min(point.channels() - 2, 32))
        chi = min(chi, sampling.chi or chi)
    dtype = sampling.dtype or dtype
    return Setting("resample", engine, chi, dtype, beta, centre, width, calibration=calibration)


def _choose_method(point: Point, setting: Setting, ask: Ask) -> str:
    """Resampling has far less variance for its cost, unless the filter does next to nothing."""
    sampling = point.sampling
    if sampling.method:
        return sampling.method
    if sampling.initial_chi != Sampling.initial_chi:
        return "reweight"
    if sampling.rounds or sampling.burn_in is not None or point.hamiltonian().sector:
        return "resample"
    if abs(setting.beta) * point.operator().spread > 1:
        return "resample"
    pilot = Pilot(point, ask, whole=False, few=True)
    log_weights = pilot.probe(replace(setting, method="reweight"))["log_weight"]
    return "reweight" if np.ptp(log_weights) < _FLAT_WEIGHTS else "resample"


def _with_twins(point: Point, plan: Plan, count: int) -> Plan:
    """And with the size of its batches."""
    bond = max(bond_dimensions(*point.shape, plan.chi))
    twin_chi = max(bond_dimensions(*point.shape, max(bond + 8, wider(bond * 9 // 8))))
    # Where it is dear, single precision rests on the pilots' test of it.
    tested = not point.sampling.dtype and not is_cheap(
        filter_cost(point, plan.recipe, bond, plan.dtype)
    )
    batch = batch_size(point, plan.chi, plan.recipe.engine)
    inexact = twin_chi > bond and plan.steps > 0
    if evolution := plan.evolution:
        batch = min(batch, batch_size(point, evolution.chi, evolution.engine))
        inexact |= evolution.engine != "whole"
    return replace(
        plan,
        burn_chi=plan.burn_chi if twin_chi > bond else plan.chi,
        twins=count if inexact else 0,
        twin_evolution=evolution and finer(point, evolution),
        twin_chi=twin_chi,
        twin_dtype=plan.dtype if tested else np.result_type(plan.dtype, float).name,
        batch=batch,
    )
