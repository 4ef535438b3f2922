"""The rungs of a plan's ladder, which follow from its numerics alone."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..arrays import Values
from ..engines.registry import ENGINES, SYMMETRIC_ENGINE, engine_for
from ..filters.real_time import Evolution
from ..problem.point import Point
from ..problem.yields import quantities_of
from ..sampling.ladder import BEYOND_FINER, DIVISORS, FINER_PACE, NEGLIGIBLE_WEIGHT
from ..sampling.measurement import DISCARDED_IN_TIME
from ..sampling.plan import Ladder, Numerics
from . import tuning
from .costs import filter_cost
from .tolerances import excess_in_time


def ladder_for(point: Point, numerics: Numerics, faster: Numerics, count: int) -> Ladder | None:
    """The ladder of so many realizations; None if neither bonds nor steps have errors.

    `faster` are the same numerics with the filter's steps shortened. That rung runs in double
    precision too, unless that is costly and the pilots have tested it. Up to SMALL_CHI it also has
    a wider bond: that costs next to nothing, and the lower rungs are too crude to extrapolate from.
    """
    evolution = numerics.evolution
    has_step_errors = not ENGINES[numerics.recipe.engine].is_exact_at_full_bond
    is_inexact = _filter_truncates(point, numerics) or (has_step_errors and numerics.recipe.steps)
    if not count or not (is_inexact or (evolution and evolution.truncates)):
        return None
    is_costly = (
        filter_cost(point, numerics.recipe, numerics.chi, numerics.dtype) > tuning.CHEAP_COST
    )
    if point.sampling.dtype or not is_costly:
        faster = replace(faster, dtype=np.result_type(numerics.dtype, float).name)
    wide = min(2 * tuning.SMALL_CHI, point.space.full_bond)
    if numerics.chi <= tuning.SMALL_CHI and _filter_truncates(point, numerics):
        faster = replace(faster, chi=wide)
    if evolution:
        chi = wide if evolution.truncates and evolution.chi <= tuning.SMALL_CHI else evolution.chi
        evolution = replace(evolution, chi=chi, pace=evolution.pace * FINER_PACE)
        faster = replace(faster, evolution=evolution)
    return Ladder(count, faster, lower_rungs(point, numerics))


def lower_rungs(point: Point, numerics: Numerics) -> tuple[Numerics, ...]:
    """The numerics with a half and a quarter of each bond dimension that truncates."""
    evolution, rungs = numerics.evolution, []
    for divisor in DIVISORS:
        rung = numerics
        if _filter_truncates(point, numerics):
            rung = replace(rung, chi=numerics.chi // divisor)
        if evolution and evolution.chi < point.space.full_bond and evolution.truncates:
            rung = replace(rung, evolution=replace(evolution, chi=evolution.chi // divisor))
        if rung is not numerics and rung.chi and not (rung.evolution and rung.evolution.chi == 0):
            rungs.append(rung)
    return tuple(rungs)


def burning_bonds(point: Point, numerics: Numerics) -> tuple[int, int]:
    """The bond dimensions of a chain's annealing and burn-in, and of the last round of that.

    They are the lowest rung and the one above it, of those that save any work; or more, where that
    costs the same.
    """
    widest = ENGINES[numerics.recipe.engine].widest_at_cost_of
    lower = [one.chi for one in lower_rungs(point, numerics) if one.chi >= tuning.SMALL_CHI]
    bonds = [min(widest(chi), numerics.chi) for chi in lower]
    return (bonds[-1], bonds[0]) if bonds else (numerics.chi, numerics.chi)


def fixed_evolution(point: Point, chi: int, dtype: str, filtered_on: str = "") -> Evolution:
    """On state vectors where they fit; else at the user's bond dimension, or failing that `chi`.

    States that were `filtered_on` the symmetric engine stay on it.
    """
    assert point.evolve
    asked, hamiltonian = point.evolve.chi or point.sampling.chi, point.dynamics().hamiltonian()
    tensors = filtered_on if filtered_on == SYMMETRIC_ENGINE.name else point.sampling.tensors
    engine = engine_for(hamiltonian, asked, tensors)
    if engine.is_exact:
        return Evolution(engine.name, engine.full_bond(hamiltonian), "complex128")
    complex_dtype = np.result_type(dtype, np.complex64).name
    return Evolution(engine.name, min(asked or chi, point.space.full_bond), complex_dtype)


def pace_in_time(point: Point, evolution: Evolution, tried: Callable[..., list[Values]]) -> float:
    """How many times the usual steps an evolution needs, so that shorter ones change nothing.

    The usual ones do under a constant H, unless there is no noise for their errors to hide in.
    `tried` evolves some states under each of its arguments, and weighs them. The errors of the
    steps hardly depend on the bond dimension, so a small one tells them, as long as it holds.
    """
    if not (evolution.truncates and (point.dynamics().is_driven or point.ensemble.state)):
        return evolution.pace
    cheap = replace(evolution, chi=min(evolution.chi, tuning.FIRST_PRODUCT_CHI))
    coarser, last = cheap, math.inf
    while cheap.pace < tuning.FASTEST_PACE:
        finer = replace(cheap, pace=cheap.pace * FINER_PACE)
        ours, theirs = tried(cheap, finer)
        lost = ours[DISCARDED_IN_TIME].mean(axis=0)
        held = lost - lost[0] < NEGLIGIBLE_WEIGHT
        biases = {
            name: (held * BEYOND_FINER * np.abs(np.mean(theirs[name] - ours[name], axis=0)).T).T
            for name, quantity in quantities_of(point).items()
            if quantity.is_timed and name in ours
        }
        excess = excess_in_time(point, biases, ours)
        if excess <= 1:
            break
        if excess * FINER_PACE > last:  # it hardly falls, so it is not the steps' fault
            return coarser.pace
        coarser, cheap, last = cheap, finer, excess
    return cheap.pace


def _filter_truncates(point: Point, numerics: Numerics) -> bool:
    full = ENGINES[numerics.recipe.engine].full_bond(point.hamiltonian())
    return numerics.chi < full and numerics.recipe.steps > 0
