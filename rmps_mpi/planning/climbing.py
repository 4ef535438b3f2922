"""The pilots climb the ladder of bond dimensions, until the next rung would change little.

On each rung they filter their initial states at χ, χ/2 and χ/4, just as the job's own chains will,
and estimate what is left of the truncation error in the same way; see `sampling.ladder`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..arrays import Array, Values
from ..engines.registry import ENGINES
from ..filters.real_time import Evolution
from ..problem.point import Point
from ..problem.sections import MAX_CHI, Sampling
from ..sampling.controls import CONTROLS, MOST_CONTROLS, usable
from ..sampling.ladder import (
    BEYOND_FINER,
    FINER_PACE,
    Bias,
    chi_for,
    converges,
    extrapolated,
    is_gross,
)
from ..sampling.measurement import DISCARDED, DISCARDED_IN_TIME
from ..sampling.plan import SHORT_CHAIN
from . import tuning
from .control_rungs import Reduction, best_reduction
from .costs import evolution_cost
from .pilot import Pilot
from .provisional import Provisional
from .rungs import fixed_evolution, lower_rungs, pace_in_time
from .setting import Setting
from .tolerances import excess_in_time, negligible, watched

# Gets the results so far, and the cheapest and the costliest setting that the plan may end with.
Listener = Callable[[Provisional, Setting, Setting], None]


@dataclass(frozen=True)
class Rung:
    """One round of the climbing chains."""

    setting: Setting
    values: Values  # axes (chain, ...)
    biases: dict[str, Bias]  # none if nothing is truncated, or if no rung lies below it
    converges: bool
    reduction: Reduction = field(default_factory=Reduction)

    @property
    def sizes(self) -> Values:
        """The truncation error of each result."""
        return {name: bias.size for name, bias in self.biases.items()}


def rounds_for(point: Point, setting: Setting) -> int:
    """How many rounds `auto` gives a chain with this setting.

    A second round shares the burn-in, and shows any drift. But beside a costly evolution the
    burn-in is nothing, and a new chain is the better sample. Rounds with definite charges are
    noisier, so there are more, and a job comes to about the same error on either engine.
    """
    evolving = evolution_cost(point, setting.evolution)
    cost = setting.cost(point) + evolving
    if cost < tuning.CHEAP_COST:
        return SHORT_CHAIN if cost < tuning.TRIVIAL_COST else math.isqrt(SHORT_CHAIN)
    if evolving >= tuning.MODEST_COST:
        return 1
    return round(2 * tuning.SYMMETRIC_NOISE[True]) if ENGINES[setting.engine].keeps_charges else 2


def wider(chi: int) -> int:
    """The next bond dimension of 8, 12, 16, 24, 32, 48, ..."""
    power = 1 << chi.bit_length()
    return power * 3 // 4 if chi < power * 3 // 4 else power


def largest_chi(point: Point) -> int:
    """The top of the ladder: where nothing is truncated, or the most that a job may ask for."""
    return min(point.space.full_bond, MAX_CHI)


class Climb:
    """Chooses chi, the precision and the steps, with pilots that have settled."""

    def __init__(self, pilot: Pilot, listener: Listener) -> None:
        self.pilot, self.point, self._listener = pilot, pilot.point, listener

    def choose(
        self,
        rough: Setting,
        first_chi: int = 0,
        is_outgrown: Callable[[Setting], bool] = lambda _: False,
    ) -> Setting:
        """Improve on the setting at which the pilots have settled.

        An open chi is tried from `first_chi` on. The climb ends early at a setting that
        `is_outgrown`, which means that another engine should take over.
        """
        given = self.point.sampling.chi
        final = replace(rough, chi=given or rough.chi)
        if not (rough.truncates and rough.numerics(self.point).recipe.steps):
            rung = Rung(rough, self._settled, {}, True)
        elif given:
            rung = self._rung(final if self._is_cheap(final) else rough)
            final = replace(self._refined(rung), chi=given)
        else:
            return self._climbed(replace(rough, chi=max(rough.chi, first_chi)), is_outgrown)
        if not self._is_cheap(final) or self.point.evolve:  # else its own results come in seconds
            step = f"the job's realizations take chi = {final.chi}"
            self._tell(rung, step if final.truncates else "nothing is truncated", final, final)
        return final

    def with_evolution(self, setting: Setting) -> Setting:
        """Climb on in real time, until the bond matters at no time or is too costly."""
        point, sampling = self.point, self.point.sampling
        assert point.evolve
        first = max(setting.chi if setting.truncates else 0, 2 * tuning.SMALL_CHI)
        evolution = fixed_evolution(point, first, setting.dtype, setting.engine)
        is_open = evolution.truncates and not (point.evolve.chi or sampling.chi)
        while is_open and evolution.chi < largest_chi(point):
            better = replace(evolution, chi=min(wider(evolution.chi), largest_chi(point)))
            is_costly = evolution_cost(point, better) >= tuning.COSTLIEST_EVOLUTION
            if is_costly and better.chi > tuning.AFFORDABLE_EVOLVE_CHI:
                break
            rung = self._rung(replace(setting, evolution=evolution))
            if self._holds_in_time(rung):
                break
            most = replace(better, chi=min(2 * better.chi, largest_chi(point)))
            why = (
                f"trying evolve.chi = {better.chi}, as {evolution.chi} falls short of the last time"
            )
            self._tell(rung, why, *(replace(setting, evolution=one) for one in (better, most)))
            evolution = better

        def tried(*evolutions: Evolution) -> list[Values]:
            return self.pilot.probe(*(replace(setting, evolution=one) for one in evolutions))

        return replace(
            setting, evolution=replace(evolution, pace=pace_in_time(point, evolution, tried))
        )

    def reduction(self, setting: Setting) -> Reduction:
        """The control rungs that pay best for chains with this setting."""
        states = Sampling.realizations * rounds_for(self.point, setting)
        return best_reduction(self.pilot, setting, states, partial(self._scatter, setting=setting))

    def _climbed(self, setting: Setting, is_outgrown: Callable[[Setting], bool]) -> Setting:
        """The smallest chi whose truncation errors are tolerated."""
        top, below, is_refined = largest_chi(self.point), None, False
        while setting.chi < top and not is_outgrown(setting):
            rung = self._rung(setting)
            excess, name = self._excess(rung, rung.sizes)
            better = replace(setting, chi=min(wider(setting.chi), top))
            is_enough = self._is_enough(rung)
            is_last_cheap = self._is_cheap(setting) and not self._is_cheap(better)
            # The steps are tested once: on the last rung that is cheap, or else on the very last.
            if is_last_cheap or (is_enough and not is_refined):
                setting, is_refined = self._refined(rung), True
                better = replace(setting, chi=better.chi)
            if is_enough:
                guess = replace(setting, chi=_between(below, setting.chi, excess))
                setting = guess if self._serves_instead(guess, setting) else setting
                self._tell(rung, f"chi = {setting.chi} will do", setting, setting)
                break
            fall = float(np.median(rung.biases[name].fall))
            needed = np.clip(chi_for(setting.chi, excess, fall), better.chi, top)
            least = better.chi if not rung.converges else max(better.chi, round(needed / 2))
            most = round(min(2 * needed, top)) if rung.converges else top
            why = f"truncation errors in {name} are {excess:,.1f} times too large"
            why = why if rung.converges else "too much is discarded for an estimate of the errors"
            ends = (replace(better, chi=chi) for chi in (least, most))
            self._tell(rung, f"trying chi = {better.chi}, as {why}", *ends)
            self.pilot.climb_on(rung.setting)
            setting, below = better, (setting.chi, excess) if rung.converges else None
        return setting

    def _rung(self, setting: Setting) -> Rung:
        lower = lower_rungs(self.point, setting.numerics(self.point))
        below = (replace(setting, chi=one.chi, evolution=one.evolution) for one in lower)
        rungs = self.pilot.probe(setting, *below)
        biases, ours = {}, rungs[0]
        for name, quantity in self.pilot.quantities.items() if lower else ():
            if name in ours:
                changes = np.array([one[name] - ours[name] for one in rungs[1:]])
                weights = _means(rungs, DISCARDED_IN_TIME if quantity.is_timed else DISCARDED)
                biases[name] = extrapolated(quantity, changes, weights)
        weights = _means(rungs, DISCARDED_IN_TIME if setting.evolution else DISCARDED)
        bias = float(biases["energy"].size) if biases else 0.0
        is_far = is_gross(ours[DISCARDED].mean(), bias, self.pilot.deviation)
        is_trusted = bool(converges(weights).all()) and not is_far
        is_climbing = not self.point.sampling.chi
        reduction = self.reduction(setting) if is_climbing else Reduction()
        return Rung(setting, ours, biases, is_trusted, reduction)

    def _is_enough(self, rung: Rung) -> bool:
        """Is its bond wide enough? If it loses next to nothing, other errors are not its fault."""
        is_whole = rung.values[DISCARDED].mean() < tuning.NEGLIGIBLE**2  # weights are squares
        return is_whole or (rung.converges and self._excess(rung, rung.sizes)[0] <= 1)

    def _serves_instead(self, guess: Setting, tried: Setting) -> bool:
        """Is a smaller chi much cheaper, and enough? Errors don't fall smoothly, so it is tried."""
        saving = 1 - guess.cost(self.point) / tried.cost(self.point)
        return saving > tuning.WORTHWHILE_SAVING and self._is_enough(self._rung(guess))

    def _refined(self, rung: Rung) -> Setting:
        """Double precision and shorter steps, where they matter more than the bond does."""
        setting = rung.setting

        of_bond = max(self._excess(rung, rung.sizes)[0], 1)

        def excess(better: Setting, factor: float) -> float:
            ours, theirs = self.pilot.probe(setting, better)
            sizes = {
                name: factor * np.abs(np.mean(theirs[name] - ours[name], axis=0)) for name in ours
            }
            return self._excess(rung, sizes)[0] / of_bond

        double = replace(setting, dtype=np.result_type(setting.dtype, float).name)
        if not self.point.sampling.dtype and setting != double and excess(double, 1) > 1:
            setting = double
        coarser, last = setting, math.inf
        while setting.pace < tuning.FASTEST_PACE:
            finer = replace(setting, pace=setting.pace * FINER_PACE)
            found = excess(finer, BEYOND_FINER)
            if found <= 1:
                break
            if found * FINER_PACE > last:  # they gain less than even an error of first order would
                return coarser
            coarser, setting, last = setting, finer, found
        return setting

    def _excess(self, rung: Rung, sizes: Values) -> tuple[float, str]:
        """The largest of these biases in units of what is tolerated, and the name of its result.

        That is a share of the statistical error that a job with default settings would have.
        """
        pilot, setting = self.pilot, rung.setting
        rounds = rounds_for(self.point, replace(setting, evolution=None))
        # Weighted states need several times the default number of realizations.
        states = Sampling.realizations * (rounds if setting.has_chains else 4)
        found = [(0.0, "energy")]
        for name in sizes.keys() & pilot.settled.keys() & pilot.quantities.keys():
            quantity, mean = pilot.quantities[name], pilot.settled[name].mean(axis=(0, 1))
            floor = negligible(quantity, self.point, pilot.deviation, mean)
            left = min(tuning.LEEWAY_WITH_RUNGS * rung.reduction.of_error(name), 1)
            scatter = left * self._scatter(name, setting)
            tolerated = np.fmax(tuning.TOLERATED_BIAS * scatter / math.sqrt(states), floor)
            found.append((float(watched(quantity, sizes[name] / tolerated).max(initial=0)), name))
        return max(found)

    def _holds_in_time(self, rung: Rung) -> bool:
        """Will truncation stay below the statistical errors of a default job, at all times?"""
        biases = {name: bias.sure for name, bias in rung.biases.items()}
        excess = excess_in_time(self.point, biases, rung.values, rung.reduction.of_error)
        return rung.converges and excess <= 1

    def _scatter(self, name: str, setting: Setting) -> Array:
        """A result's standard deviation from state to state.

        What the control variates foretell of it doesn't count. Nor does the part that merely
        follows the energy, where the mean of that is known.
        """
        settled = self._settled
        series, x = settled[name], settled["energy"] - settled["energy"].mean()
        known = [np.ones_like(x)]
        if CONTROLS in settled:
            count = min(len(x) // tuning.SETTLING_ROUNDS, MOST_CONTROLS)
            known += [*settled[CONTROLS].T[usable(settled[CONTROLS], count)]]
        if name == "energy_variance":
            series = series + x**2
        elif name != "energy" and (setting.calibration or setting.width):
            known.append(x)
        design, flat = np.transpose(known), series.reshape(len(x), -1)
        slopes, _, rank, _ = np.linalg.lstsq(design, flat, rcond=None)
        squares = np.sum((flat - design @ slopes) ** 2, axis=0)
        return np.asarray(np.sqrt(squares / (len(x) - rank))).reshape(series.shape[1:])

    @property
    def _settled(self) -> Values:
        return {name: np.concatenate(rows) for name, rows in self.pilot.settled.items()}

    def _is_cheap(self, setting: Setting) -> bool:
        return setting.cost(self.point) < tuning.CHEAP_COST

    def _tell(self, rung: Rung, next_step: str, least: Setting, most: Setting) -> None:
        """Pass on the results that are plain means over states."""
        values = {
            name: rung.values[name]
            for name, one in self.pilot.quantities.items()
            if name in rung.values and one.is_linear and not (one.is_timed or one.is_auxiliary)
        }
        del values["energy_variance"]  # that of one state is not that of the ensemble
        count = len(values["energy"])
        chains = min(count, self.pilot.chains)  # only these are independent
        means = {name: rows.mean(axis=0) for name, rows in values.items()}
        errors = {name: rows.std(axis=0) / math.sqrt(chains - 1) for name, rows in values.items()}
        biases = {n: rung.biases[n].size if rung.biases else 0 * mean for n, mean in means.items()}
        found = rung.setting.chi, count, means, errors, biases, rung.converges
        self._listener(Provisional(*found, next_step), least, most)


def _means(rungs: list[Values], name: str) -> Array:
    return np.array([values[name].mean(axis=0) for values in rungs])


def _between(below: tuple[int, float] | None, chi: int, excess: float) -> int:
    """Where the excess falls to 1 between a rung that failed and this one, as a power of chi.

    It is rounded up to a multiple of 8, which fills the kernel's vector registers.
    """
    if not below or not 0 < excess <= 1:
        return chi
    exact = np.exp(np.interp(0, np.log([excess, below[1]]), np.log([chi, below[0]])))
    return min(chi, 8 * math.ceil(exact / 8))
