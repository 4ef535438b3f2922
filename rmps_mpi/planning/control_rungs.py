"""On which lower rungs siblings are cooled, and how many on each; see `sampling.cooled_siblings`.

With nₗ states on rung l, whose result is gₗ, a round has about the variance

    Var(O - g₁) + Var(g₁ - g₂) / n₁ + ... + Var(g_last) / n_last,

plus what the chain's last state foretells. The choice makes that times the round's cost least.
An open chi grows until its truncation error is tolerated. With a chi that the job gives, the
truncation error counts too, since no control makes that smaller.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..problem.point import Point
from ..problem.quantities import Quantity
from ..sampling.plan import ControlRung
from . import tuning
from .costs import evolution_cost
from .pilot import Pilot
from .setting import Setting
from .tolerances import decides_horizon, negligible, watched


class Reduction(NamedTuple):
    """Some control rungs, and the share of each watched result's variance that they leave."""

    rungs: tuple[ControlRung, ...] = ()
    shares: tuple[tuple[str, float], ...] = ()

    def of_error(self, name: str) -> float:
        """The factor by which they shrink the statistical error of a result."""
        return float(np.sqrt(dict(self.shares).get(name, 1.0)))


class _Noise(NamedTuple):
    """The variances of one result, relative to what the controls that cost no cooling leave."""

    foretold: float  # by the chain's last state, and so the same for all siblings
    differences: Array  # of its change from each of the tried settings to each lower one
    bias: float  # the squared truncation error, times the states of a job with default settings


def best_reduction(
    pilot: Pilot, setting: Setting, states: int, scatter: Callable[[str], Array]
) -> Reduction:
    """The control rungs that pay best, if any do, in a job that measures so many `states`.

    `scatter` gives what the controls that cost no cooling leave of a result's standard deviation.
    """
    point = pilot.point
    tried = settings_to_try(point, setting) if pilot.settled else []
    costs = [_cost(point, one) / _cost(point, setting) for one in tried]
    if not tried or costs[-1] * tuning.COOLED_STATES[0] > 1:
        return Reduction()
    # What is left at chi, of the change between the first two settings that are tried.
    fall = tuning.USUAL_FALL
    doublings = len(_candidates(setting)) + 1 - len(tried)
    bias = fall ** (doublings + 1) / (1 - fall) if point.sampling.chi else 0
    noises = dict(_noises(pilot, tried, scatter, states * bias**2))
    best, least = Reduction(), 1 - tuning.WORTHWHILE_SAVING
    for places, counts in _options(len(tried)) if noises else ():
        shares = {name: _share_left(noise, places, counts) for name, noise in noises.items()}
        cost = 1 + sum(count * costs[place] for place, count in zip(places, counts))
        squares = [(shares[name] + one.bias) / (1 + one.bias) for name, one in noises.items()]
        merit = cost * float(np.mean(squares))
        if merit < least:
            rungs = (_as_rung(tried[place], count) for place, count in zip(places, counts))
            best, least = Reduction(tuple(rungs), tuple(shares.items())), merit
    return best


def settings_to_try(point: Point, setting: Setting) -> list[Setting]:
    """The setting, and then the candidates for its control rungs; or none, if it can have none.

    With a chi that the job gives, planning must stay short. Then the widest bond of modest cost
    stands in for the setting.
    """
    tried = [setting, *_candidates(setting)] if setting.siblings(point) else []
    if point.sampling.chi:
        tried = [one for one in tried if _cost(point, one) <= tuning.MODEST_COST]
    return tried if len(tried) > 1 else []


def _candidates(setting: Setting) -> list[Setting]:
    """The setting with ever smaller bonds. They are powers of 2, which suit the kernel best."""

    def smaller(chi: int, halvings: int) -> int:
        return min(max(1 << max((chi - 1).bit_length() - halvings, 0), tuning.SMALL_CHI), chi)

    found, evolution = {setting.describe(): setting}, setting.evolution
    for halvings in range(1, tuning.MOST_CONTROL_RUNGS + 1):
        chi = smaller(setting.chi, halvings) if setting.truncates else setting.chi
        rung = replace(setting, chi=chi)
        if evolution and evolution.truncates:
            rung = replace(rung, evolution=replace(evolution, chi=smaller(evolution.chi, halvings)))
        found[rung.describe()] = rung
    return [*found.values()][1:]


def _cost(point: Point, setting: Setting) -> float:
    return setting.cost(point) + evolution_cost(point, setting.evolution)


def _as_rung(setting: Setting, states: int) -> ControlRung:
    return ControlRung(states, setting.chi, setting.evolution.chi if setting.evolution else 0)


def _options(settings: int) -> Iterator[tuple[tuple[int, ...], tuple[int, ...]]]:
    """Each choice of settings below the first, with each choice of rising numbers of states."""
    for count in range(1, settings):
        for places in combinations(range(1, settings), count):
            yield from ((places, own) for own in combinations(tuning.COOLED_STATES, count))


def _share_left(noise: _Noise, places: tuple[int, ...], counts: tuple[int, ...]) -> float:
    """The formula of the module. It is at most 1, since a useless control gets no slope."""
    steps = zip((0, *places), places, (1, *counts))
    between = sum(noise.differences[upper, lower] / count for upper, lower, count in steps)
    return float(min(noise.foretold + between + 1 / counts[-1], 1))


def _noises(
    pilot: Pilot, tried: list[Setting], scatter: Callable[[str], Array], bias_weight: float
) -> Iterator[tuple[str, _Noise]]:
    """For each watched result that scatters at all. Its entries are pooled.

    All pilots can afford the lower rungs. Only the few that climb compare those with the top one.
    """
    (top, below), lower = pilot.probe(*tried[:2]), pilot.survey(*tried[1:])
    for name, quantity in pilot.quantities.items():
        if name not in top or quantity.note:
            continue
        variance = partial(_variance, quantity)
        plain = left = variance(lower[0][name])
        if plain <= negligible(quantity, pilot.point, pilot.deviation, top[name].mean(axis=0)) ** 2:
            continue
        if name in pilot.settled:
            settled = variance(np.concatenate(pilot.settled[name]))
            left *= np.clip(_pooled(quantity, scatter(name) ** 2) / (settled or 1), 1e-6, 1)
        between = np.array([[variance(a[name] - b[name]) for b in lower] for a in lower])
        from_top = variance(top[name] - below[name]) + between[0]
        differences = np.c_[np.zeros(len(tried)), np.vstack([from_top, between])]
        bias = bias_weight * _pooled(quantity, np.mean(top[name] - below[name], axis=0) ** 2)
        yield name, _Noise(tuning.FORETOLD * plain / left, differences / left, bias / left)


def _variance(quantity: Quantity, values: Array) -> float:
    """From state to state, which is the first axis."""
    return _pooled(quantity, values.var(axis=0, ddof=1, dtype=float))


def _pooled(quantity: Quantity, variances: Array) -> float:
    """The sum over the entries whose errors decide the bond dimensions."""
    return float(np.sum(variances if decides_horizon(quantity) else watched(quantity, variances)))
