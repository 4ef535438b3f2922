"""A few chains of their own that find β and measure what each short cut costs in accuracy.

They see the point, and never the seed, the clock or the number of ranks.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..exact.ensemble import newton_step
from ..filters.edges import COLD
from ..filters.filter import Recipe
from ..models.observables import Values
from ..models.sector import FieldSearch
from ..tensors import Array
from .aims import finest_aim, watched
from .costs import Price, batch_size, filter_cost
from .measurement import OFFSETS, chain_weights, results_only
from .point import Point
from .trials import Ask, Setting, Trial, pilot_rounds, reachable

_GROUPS = 4  # at least so many trials share each stage
_PROBED = 4  # seeds: what truncation does is much the same for all
_MOST_SEARCHES = 16
_COLDEST_SEARCH_CHI = 64


class Pilot:
    """With `few`, a quarter of the chains give rougher answers."""

    def __init__(self, point: Point, ask: Ask, whole: bool, few: bool = False) -> None:
        self.point, self.ask, self.few = point, ask, few
        self.hamiltonian = point.hamiltonian()
        chains = (
            64
            if whole and point.model.dimension**point.model.sites <= 1024
            else 16
            if point.model.sites <= 100
            else 8
        )
        self.groups = 1 if few else _GROUPS
        self.chains = chains * self.groups // _GROUPS
        self.probed = min(self.chains, _PROBED)
        self.recipe = Recipe("")  # that of the last trial
        self.settled: Values = {}  # axes (round, chain, ...)
        self._seeds: Array | None = None
        self.rounds_done = 0
        self._probes: dict[str, Values] = {}

    def advance(self, setting: Setting, rounds: int) -> Values:
        """Take all chains so many rounds further."""
        values, self._seeds = self._rounds(setting, self.chains, rounds)
        self.rounds_done += rounds
        self._probes = {}
        return values

    def price(self, setting: Setting) -> Price:
        recipe = setting.plan(self.point).recipe if not self.rounds_done else self.recipe
        return Price.of(filter_cost(self.point, recipe, setting.chi, setting.dtype))

    def probe(self, setting: Setting) -> Values:
        """The same few seeds under any setting: axes (seed, ...)."""
        if (key := setting.describe()) not in self._probes:
            values = self._rounds(setting, self.probed, 1)[0]
            self._probes[key] = {name: rows[0] for name, rows in values.items()}
        return self._probes[key]

    def best_probe(self, setting: Setting) -> Values:
        """The same, or a probe with a wider bond that has been made already."""
        made = (replace(setting, chi=chi) for chi in range(setting.chi, 2 * setting.chi))
        return self.probe(next((one for one in made if one.describe() in self._probes), setting))

    def locate(self, setting: Setting) -> Setting:
        """Find what the ensemble leaves open: β in a window, and the helper field of a sector."""
        if setting.width and not setting.calibration:
            return self._find_beta(setting)
        if self.hamiltonian.sector and setting.engine != "whole":
            return replace(self._centred(replace(setting, width=None))[0], width=setting.width)
        return setting

    def _centred(self, setting: Setting) -> tuple[Setting, Values]:
        """Two rounds, or more until the states lie on their sector, and the values of the last."""
        search = FieldSearch(self.hamiltonian.site_scale)
        for _ in range(_MOST_SEARCHES):
            last = {name: rows[-1:] for name, rows in self.advance(setting, 2).items()}
            offsets = last[OFFSETS].mean(axis=(0, 1)) if OFFSETS in last else np.zeros(2)
            if not (better := search.improved(setting.field, offsets, setting.beta)):
                break
            setting = replace(setting, field=better)
        return setting, last

    def _find_beta(self, setting: Setting) -> Setting:
        """Newton's method on <x>(β), from the hot side: canonical first, since that is cheaper."""
        scale, width = self.hamiltonian.site_scale, setting.width
        setting = replace(setting, width=None)
        for _ in range(_MOST_SEARCHES):
            if asked := abs(setting.beta) * scale > COLD:
                self.ask(reachable(self.point, setting.field))
            setting, last = self._centred(setting)
            step = self.newton_step(setting, last)
            close = abs(step) < 0.15 * abs(setting.beta) + 0.25 / self.hamiltonian.operator.spread
            # So near the edge, the bond may be what keeps the energy from falling.
            stalled = asked and abs(step) > 0.9 * abs(setting.beta) and not self.point.sampling.chi
            if stalled and setting.chi < _COLDEST_SEARCH_CHI and setting.engine != "whole":
                setting = replace(setting, chi=2 * setting.chi)
            else:
                setting = replace(setting, beta=setting.beta + step)
            if close:
                break
        return replace(setting, width=width)

    def newton_step(self, setting: Setting, values: Values, offset: float = 0.0) -> float:
        """The change of β that brings the mean energy, plus the offset, to the centre."""
        mean, variance = self.energy_of(values)
        return newton_step(self.hamiltonian, setting.beta, mean + offset - setting.centre, variance)

    def energy_of(self, values: Values) -> tuple[float, float]:
        """The ensemble's mean and variance of H."""
        chain = self.point.sampling.method != "reweight" and self._seeds is not None
        logarithms = chain_weights(values) if chain else values["log_weight"]
        weights = np.exp(logarithms - logarithms.max())
        mean = float(np.average(values["energy"], weights=weights))
        squares = values["energy_variance"] + (values["energy"] - mean) ** 2
        floor = (1e-2 * self.hamiltonian.site_scale) ** 2
        return mean, max(float(np.average(squares, weights=weights)), floor)

    @property
    def deviation(self) -> float:
        return math.sqrt(self.energy_of(self.settled)[1])

    def miss(self, setting: Setting, better: Setting, share: float) -> float:
        """The largest bias against a better setting, in units of what may be tolerated.

        That is a share of the scatter from state to state, or else the finest aim.
        """
        ours, theirs = self.probe(setting), self.probe(better)
        misses = [0.0]
        for name in results_only(ours).keys() - {"log_weight"}:
            error = self._scatter(name, setting)
            finest = finest_aim(
                name, self.point, self.deviation, self.settled[name].mean(axis=(0, 1))
            )
            shifts = theirs[name] - ours[name]
            bias = np.abs(shifts.mean(axis=0))
            if shifts.ndim > 1:  # the largest of many noisy values says little
                bias -= shifts.std(axis=0) / math.sqrt(len(shifts) - 1)
            misses.append(
                float(watched(name, bias / np.maximum(share * error, finest)).max(initial=0))
            )
        return float(np.max(np.nan_to_num(misses, nan=np.inf)))

    def _scatter(self, name: str, setting: Setting) -> Array:
        """From state to state. Where the mean energy is known, what follows it doesn't count."""
        series = self.settled[name].reshape(-1, *self.settled[name].shape[2:])
        x = self.settled["energy"].ravel() - self.settled["energy"].mean()
        if name == "energy_variance":
            series = series + x**2
        elif name != "energy" and (setting.calibration or setting.width) and x.any():
            series = series - np.multiply.outer(x, np.tensordot(x, series, 1) / (x @ x))
        return np.asarray(series.std(axis=0))

    def _rounds(self, setting: Setting, count: int, rounds: int) -> tuple[Values, Array | None]:
        size = min(batch_size(self.point, setting.chi, setting.engine), count // self.groups)
        numbers, trials = range(self.rounds_done, self.rounds_done + rounds), []
        for first in range(0, count, size):
            members = range(first, first + size)
            seeds = None if self._seeds is None else self._seeds[first : first + size]
            compute = partial(pilot_rounds, self.point, setting, members, seeds, numbers)
            trials.append(Trial(f"{setting.describe()} {members} {numbers}", compute))
        values, seeds_of_each, recipes = zip(*self.ask(trials))
        self.recipe = recipes[0]
        joined = {name: np.concatenate([v[name] for v in values], axis=1) for name in values[0]}
        seeds = None if seeds_of_each[0] is None else np.concatenate(seeds_of_each)
        return self.point.observables().derive(joined, setting.beta), seeds
