"""Find β, and settle what was left to `auto`.

A *setting* is one combination of the choices: engine, chi, precision, steps and β. The *pilots* are
a few chains that try settings out. They settle at a small bond dimension, where they find β and the
burn-in, and then climb the ladder of bond dimensions if chi is open.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ..engines.registry import engine_for
from ..filters.narrowing import check_width
from ..models.symmetry import conserves
from ..problem.point import Point
from ..problem.sections import MAX_CHI, Sampling
from ..sampling.measurement import LOG_WEIGHT, VISITED
from ..sampling.metts import collapse_for
from ..sampling.plan import METTS, WEIGHTED, Chain, Plan
from . import tuning
from .assembly import Choices, assemble, within_reach
from .climbing import Climb, Listener, rounds_for, wider
from .costs import batch_size, check_memory
from .locating import locate, step_in_beta
from .mixing import Mixing, study_mixing
from .pilot import Pilot, pilots_for
from .rungs import burning_bonds, lower_rungs
from .setting import Setting
from .tensors import as_symmetric, default_dtype, symmetric_pays
from .trials import Ask, Trial, calibrate, reachable, run_here


def first_setting(point: Point, ask: Ask, calibrated: bool = True) -> Setting:
    """The cheapest setting that is of any use, with β known or guessed.

    It is `calibrated` without sampling if that is allowed, and takes only seconds.
    """
    hamiltonian, sampling, target = point.hamiltonian(), point.sampling, point.target()
    operator, width = hamiltonian.operator, target.width if target.beta is None else None
    if width:
        low, high = hamiltonian.bounds
        is_within_bounds = min(-low, high) > 1e-10 * (high - low)  # by more than round-off
        if is_within_bounds:
            check_width(width, low, high)
        else:
            ask(reachable(point))

    found = ask([Trial("calibrations", partial(calibrate, [point]))])[0] if calibrated else None
    calibration, centre = found[0] if found else None, hamiltonian.centre
    if calibration:
        beta = float(calibration.means["beta"])
        centre = centre if width else float(calibration.means["energy"])
    elif target.beta is None:  # E = E₀ - βσ² to first order, with the mean and spread at β = 0
        beta = (operator.constant - centre) / operator.spread**2
    else:
        beta = target.beta

    engine = engine_for(hamiltonian, sampling.chi, sampling.tensors)
    if engine.is_exact:
        chi, dtype = sampling.chi or engine.full_bond(hamiltonian), sampling.dtype or "complex128"
    else:
        chi, dtype = (
            max(tuning.SMALL_CHI, 2 * sampling.initial_chi),
            default_dtype(point, engine.name),
        )
        chi = min(chi, sampling.chi or chi)
    setting = Setting(METTS, engine.name, chi, dtype, beta, centre, width, calibration=calibration)
    # While that is cheap, leave room for each kind of term that crosses a bond: the MPO's channels,
    # less 1 and H.
    while setting.truncates and setting.chi < min(point.channels() - 2, sampling.chi or math.inf):
        better = replace(setting, chi=min(wider(setting.chi), sampling.chi or MAX_CHI))
        if better.cost(point) > tuning.CHEAP_COST:
            break
        setting = better
    return setting


def guessed_plans(points: list[Point], setting: Setting) -> list[Plan]:
    """Plans with this setting, that no pilot has confirmed. They only serve to estimate costs."""
    setting, spread = replace(setting, calibration=None), points[0].operator().spread
    chain = _chain(points[0], setting, Mixing()) if setting.has_chains else None
    return _assembled(points, setting, chain, (spread, 0.0), run_here())


def unbiased_plans(
    points: list[Point], ask: Ask, memory: float, listener: Listener, serves_others: bool
) -> list[Plan]:
    """Locate the ensemble, let the pilots settle in it at a `rough` setting, and improve on that.

    A plan that `serves_others` is also that of models which have no ladder of their own.
    """
    point = points[0]
    (pilot, rough, mixing), final = _on_best_engine(point, ask, memory, listener)
    climb = Climb(pilot, listener)
    if final.estimates_beta and final.chi != rough.chi:
        final = _with_beta_corrected(pilot, rough, final)
    if point.evolve:
        final = climb.with_evolution(final)

    chain = _chain(point, final, mixing) if final.has_chains else None
    if chain and pilot.settled:
        shares = np.exp(pilot.settled[LOG_WEIGHT] - pilot.settled[VISITED])
        chain = replace(chain, sector_share=float(shares.mean()))
    if chain and serves_others:  # what scatters most is the disorder, which no control foretells
        chain = replace(chain, siblings=0)
    elif chain:
        chain = replace(chain, control_rungs=climb.reduction(final).rungs)
        if chain.control_rungs:
            enough = tuning.SIBLINGS_FOR_EACH * chain.cooled_states
            chain = replace(chain, siblings=max(chain.siblings, enough))
    between_states = float(pilot.settled["energy"].std()) if pilot.settled else pilot.deviation
    return _assembled(points, final, chain, (pilot.deviation, between_states), ask)


class _Settled(NamedTuple):
    """Pilots in equilibrium, on one engine."""

    pilot: Pilot
    rough: Setting
    mixing: Mixing


def _on_best_engine(
    point: Point, ask: Ask, memory: float, listener: Listener
) -> tuple[_Settled, Setting]:
    """Settle the pilots, and improve on their setting. Returns both.

    The symmetric engine takes over at the first bond dimension at which it pays. It has pilots of
    its own, since its chains have another collapse.
    """
    guess = first_setting(point, ask)
    symmetric = cache(lambda: _settled(point, as_symmetric(point, guess), ask, memory))

    def is_outgrown(dense: Setting) -> bool:
        return symmetric_pays(point, dense) and symmetric_pays(point, dense, symmetric().mixing)

    final = replace(guess, chi=point.sampling.chi or guess.chi)
    if symmetric_pays(point, final):
        _check_chi(point, as_symmetric(point, final), memory)
    if not is_outgrown(final):
        _check_chi(point, final, memory)
        first = _settled(point, guess, ask, memory)
        if not first.pilot.settled:
            return first, first.rough
        climb = Climb(first.pilot, listener)
        final = climb.choose(
            first.rough, is_outgrown=lambda one: one.has_chains and is_outgrown(one)
        )
        if not (final.has_chains and is_outgrown(final)):
            return first, final
    pilot, rough, _ = symmetric()
    return symmetric(), Climb(pilot, listener).choose(rough, first_chi=final.chi)


def _check_chi(point: Point, setting: Setting, memory: float) -> None:
    """Raise InputError if a costly chi that the job gives can't fit, before pilots work for it."""
    if point.sampling.chi and setting.cost(point) > tuning.MODEST_COST:
        check_memory(point, guessed_plans([point], setting)[0], memory)


def _settled(point: Point, guess: Setting, ask: Ask, memory: float) -> _Settled:
    """Locate the ensemble, choose the method, and let pilots settle if they are needed."""
    pilot = Pilot(point, ask, pilots_for(point, guess), memory, guess.calibration)
    located = locate(pilot, guess)
    rough = replace(located, method=_choose_method(point, located, ask))
    mixing, rough = (
        _settle_pilots(pilot, rough) if _needs_pilots(point, rough) else (Mixing(), rough)
    )
    return _Settled(pilot, rough, mixing)


def _assembled(
    points: list[Point],
    setting: Setting,
    chain: Chain | None,
    scatters: tuple[float, float],
    ask: Ask,
) -> list[Plan]:
    """`scatters` are H's standard deviation, and the smaller one of <H> from state to state."""
    point, betas = points[0], [one.ensemble.beta or 0.0 for one in points]
    count, anchor = within_reach(point.hamiltonian(), betas, scatters[1])
    batch = batch_size(point, setting.numerics(point))
    choices = Choices(scatters[0], chain, tuning.CHECKED_REALIZATIONS, batch)
    return assemble(points[:count], setting, choices, anchor, ask)


def _choose_method(point: Point, setting: Setting, ask: Ask) -> str:
    """METTS has far less variance for its cost, unless the filter does next to nothing.

    A key that only one method reads chooses that method. A job with keys of both is refused.
    """
    sampling = point.sampling
    if sampling.method:
        return sampling.method
    if sampling.initial_chi != Sampling.initial_chi:
        return WEIGHTED
    keeps_charges = setting.engine_for(point).keeps_charges
    has_chain_keys = sampling.rounds or sampling.walkers or sampling.burn_in is not None
    if has_chain_keys or point.sectors or keeps_charges:
        return METTS
    if abs(setting.beta) * point.operator().spread > 1:
        return METTS
    probe = Pilot(point, ask, tuning.CLIMBERS).advance(replace(setting, method=WEIGHTED), 1)
    return WEIGHTED if np.ptp(probe[LOG_WEIGHT]) < tuning.FLAT_WEIGHTS else METTS


def _needs_pilots(point: Point, setting: Setting) -> bool:
    """Is anything left that only the pilots' rounds can tell?

    That is β or the energy without a calibration; chi, the precision and the steps; and for
    chains the burn-in, and the axis of the collapse where no conserved charge gives one.
    """
    sampling = point.sampling
    if not setting.calibration or setting.truncates or not (sampling.chi and sampling.dtype):
        return True
    return setting.has_chains and (sampling.burn_in is None or not conserves(point.operator()))


def _settle_pilots(pilot: Pilot, setting: Setting) -> tuple[Mixing, Setting]:
    """Bring the pilots to equilibrium. Returns their mixing, and the setting at their energy."""
    mixing = Mixing()
    if setting.has_chains:
        mixing = study_mixing(pilot, setting)
    else:
        pilot.settled = pilot.advance(setting, tuning.SETTLING_ROUNDS)
    if setting.estimates_beta:
        setting = replace(setting, beta=setting.beta + step_in_beta(pilot, setting, pilot.settled))
    elif not setting.calibration:  # two digits, so that other processors come to the same centre
        constant = pilot.hamiltonian.operator.constant
        below = pilot.energy_of(pilot.settled)[0] - constant
        setting = replace(setting, centre=constant + float(f"{below:.2g}"))
    return mixing, setting


def _with_beta_corrected(pilot: Pilot, rough: Setting, final: Setting) -> Setting:
    """A window's β was found at the rough bond dimension, which leaves the energy too high.

    That β put the rough energy on the centre, so the final one misses it by their difference ΔE.
    One Newton step, Δβ = ΔE / Var H, takes that back. For a given chi that is costly, the rung
    below it tells ΔE well enough.
    """
    point, probed = pilot.point, final
    lower = lower_rungs(point, final.numerics(point))
    if point.sampling.chi and lower and final.cost(point) > tuning.MODEST_COST:
        probed = replace(final, chi=max(lower[0].chi, rough.chi))
    before, after = pilot.probe(rough, probed)
    change = float(np.mean(after["energy"] - before["energy"]))
    mean = pilot.energy_of(pilot.settled)[0]  # from before that β was found, so it is taken out
    step = step_in_beta(pilot, final, pilot.settled, final.centre - mean + change)
    return replace(final, beta=final.beta + step)


def _chain(point: Point, setting: Setting, mixing: Mixing) -> Chain:
    """How long the chains are, and what the pilots learnt that bears on their warnings."""
    cost, burn_in = setting.cost(point), point.sampling.burn_in
    if burn_in is None:
        burn_in = mixing.burn_in(cost, annealed=not setting.calibration)
    chi, last_chi = burning_bonds(point, setting.numerics(point))
    collapse = collapse_for(point, setting.engine_for(point).keeps_charges, setting.dtype)
    return Chain(
        rounds=point.sampling.rounds or rounds_for(point, setting),
        burn_in=burn_in,
        chi=chi,
        last_chi=last_chi,
        axes=mixing.axes,
        unmixed=mixing.unmixed(burn_in + 1),
        memory=mixing.memory,
        siblings=setting.siblings(point),
        basis=collapse.describe(mixing.axes[0]),
    )
