"""The bond for real time: the narrowest that a wider one confirms, as far as that is affordable."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..filters import whole
from ..filters.real_time import Evolution
from ..models.dynamics import is_timed
from ..tensors.mps import bond_dimensions
from .accuracy import PACE_FACTOR, wider
from .aims import decides_horizon, timed_aim
from .costs import evolution_cost, memory_bytes
from .pilot import Pilot
from .point import MAX_CHI, Point
from .trials import Setting

_FIRST_CHI = 16
_ALWAYS_AFFORDABLE = 48  # a bond
_DEAREST = 8.0  # the cost of one realization, beyond which the bond grows only if the user asks
_HURRIED_COST = 1.0
_SHARE = 0.1  # of the scatter from state to state: the error of 100 realizations


def fixed_evolution(point: Point, chi: int, dtype: str) -> Evolution:
    """At the user's bond if there is one, and else at this one; or whole, where that fits."""
    assert point.evolve
    asked, full = point.evolve.chi or point.sampling.chi, _full(point)
    if whole.fits(*point.shape) and (asked or full) >= full:
        return Evolution("whole", full, "complex128")
    return Evolution("tdvp", min(asked or chi, full), np.result_type(dtype, np.complex64).name)


def finer(point: Point, evolution: Evolution) -> Evolution:
    """That of the twins."""
    if evolution.engine == "whole":
        return evolution
    chi = min(max(evolution.chi + 8, wider(evolution.chi * 9 // 8)), _full(point))
    return replace(evolution, chi=chi, pace=evolution.pace * PACE_FACTOR)


def choose_evolution(pilot: Pilot, setting: Setting, memory: float, hurried: bool) -> Evolution:
    """For the states that this setting prepares."""
    point = pilot.point
    assert point.evolve
    evolution = fixed_evolution(point, max(setting.chi, _FIRST_CHI), setting.dtype)
    if evolution.engine == "whole" or point.evolve.chi or point.sampling.chi:
        return evolution
    needed = math.inf
    while evolution.chi < min(needed, _full(point)):
        better = replace(evolution, chi=finer(point, evolution).chi)
        if not _affordable(point, better, memory):
            break
        if not hurried or math.isinf(needed) or evolution_cost(point, better) < _HURRIED_COST:
            if (reach := _reach(pilot, setting, evolution, better)) == 1:
                break
            # For a while the horizon grows about as the bond does. An estimate may trust that.
            needed = evolution.chi / max(reach, 0.1) if hurried else needed
        evolution = better
    return evolution


def _full(point: Point) -> int:
    return max(bond_dimensions(*point.shape, MAX_CHI))


def _affordable(point: Point, evolution: Evolution, memory: float) -> bool:
    twin, channels = finer(point, evolution), point.dynamics().hamiltonian().mpo.bond
    cheap = evolution.chi <= _ALWAYS_AFFORDABLE or evolution_cost(point, evolution) < _DEAREST
    return cheap and memory_bytes(point, twin.chi, twin.dtype, 2, channels) <= memory


def _reach(pilot: Pilot, setting: Setting, evolution: Evolution, better: Evolution) -> float:
    """The share of the times at which the two agree."""
    ours, theirs = (pilot.probe(replace(setting, evolution=one)) for one in (evolution, better))
    misses = []
    for name in filter(decides_horizon, filter(is_timed, ours)):
        shifts, floor = theirs[name] - ours[name], timed_aim(name, pilot.point, ours[name])
        bias = np.abs(shifts.mean(axis=0)) - shifts.std(axis=0) / math.sqrt(len(shifts) - 1)
        excess = bias / np.fmax(_SHARE * ours[name].std(axis=0, ddof=1), floor)
        misses.append(excess.reshape(len(excess), -1).max(axis=1))
    return float(np.cumprod(np.max(misses, axis=0) <= 0.5).mean())
