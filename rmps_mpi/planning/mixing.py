"""Which axes a chain should collapse about, and how long it takes to forget its start."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, Values
from ..models.symmetry import conserves
from ..sampling.collapse import Z_ALONE, Axis, axes_of
from . import tuning
from .pilot import Pilot
from .setting import Setting
from .tolerances import negligible


@dataclass(frozen=True)
class Mixing:
    """What the pilots found out about how fast chains mix."""

    axes: tuple[Axis, ...] = (Z_ALONE,)  # the first has the least noise
    memory: float = 0.0  # what one round hands on to the next, in the slowest result
    slowest: str = ""
    offset: float = 1.0  # how far from equilibrium a chain starts, in units of the scatter

    def burn_in(self, cost: float, annealed: bool) -> int:
        """How many rounds a chain needs to forget its start, if a round has this cost.

        Annealing has already brought it near equilibrium, and its last stage counts as a round.
        Trivial rounds are taken twice over, since such jobs are run to far smaller errors.
        """
        times = 2 if cost < tuning.TRIVIAL_COST else 1
        memory = np.clip(self.memory, tuning.LEAST_MEMORY, 1 - 1 / tuning.LONGEST_BURN_IN)
        kept = tuning.FORGOTTEN**times / (1 if annealed else self.offset)
        rounds = max(math.ceil(math.log(kept) / math.log(memory)), 2 * len(self.axes))
        return min(rounds - 1 if annealed else rounds, times * tuning.LONGEST_BURN_IN)

    def unmixed(self, rounds: int) -> str:
        """The name of a result that so many rounds leave far from forgotten, or an empty string."""
        is_remembered = self.memory**rounds > math.sqrt(tuning.FORGOTTEN)
        return self.slowest if is_remembered and self.memory > tuning.SLOW_MEMORY else ""


def study_mixing(pilot: Pilot, setting: Setting) -> Mixing:
    """Run the pilots' chains, choose the axes of the collapse, and measure their memory.

    It leaves the pilots in equilibrium, with their last rounds in `pilot.settled`.
    """
    operator = pilot.hamiltonian.operator
    has_axes = not setting.engine_for(pilot.point).keeps_charges
    # Where the main charge is conserved, a start that favours no direction in the plane stays so.
    axes = axes_of(operator) if has_axes and not conserves(operator) else (Z_ALONE,)
    found, values = _run(pilot, setting, axes)
    if has_axes and len(found.axes) == 1 and found.memory > tuning.SLOW_MEMORY:
        turning, others = _run(pilot, setting, axes_of(operator))
        if turning.memory < found.memory:
            found, values = replace(turning, offset=found.offset), others
        else:
            pilot.advance(setting, 1)
    cycle = len(found.axes)
    if cycle > 1:  # put the axis with the least noise first
        series = [one for _, one in _series(pilot, values) if one.shape[2] == 1]
        noise = [sum(one[phase::cycle].var() for one in series) for phase in range(cycle)]
        best = int(np.argmin(noise))
        found = replace(found, axes=found.axes[best:] + found.axes[:best])
        quiet = replace(setting, axes=found.axes[:1])
        values = _after(pilot.advance(quiet, tuning.SETTLING_ROUNDS), 1)
    pilot.settled = values
    return found


def _run(pilot: Pilot, setting: Setting, axes: tuple[Axis, ...]) -> tuple[Mixing, Values]:
    """Run the chains about these axes in turn, until they have outlasted their memory.

    Row n of the values that it returns comes after a collapse about axis n, counted cyclically.
    Where pilots are cheap there are more of them, and they may take as many rounds as they are.
    """
    cycle, skipped = len(axes), 1 if pilot.rounds_done else 2

    def advance(rounds: int, first: int) -> Values:
        """The collapse after the row before `first` was about axis `first`."""
        order = [axes[(first + 1 + n) % cycle] for n in range(rounds)]
        return pilot.advance(replace(setting, axes=tuple(order)), rounds)

    count = max(tuning.SETTLING_ROUNDS, 2 * cycle) * (
        2 if pilot.chains == tuning.MOST_PILOTS else 1
    )
    start = advance(skipped + count, -skipped)
    pilot.settled = values = _after(start, skipped)
    memory, slowest = _memory(pilot, values, cycle)
    while count * (1 - memory) < 2 and count < pilot.chains:
        count *= 2
        pilot.settled = values = advance(count, 0)
        memory, slowest = _memory(pilot, values, cycle)
    offsets = []
    for _, series in _series(pilot, start):
        later = series[skipped:]
        scatter = later.std(axis=(0, 1)).max()
        if scatter > 1:
            distance = np.abs(series[0].mean(axis=0) - later.mean(axis=(0, 1))).max()
            offsets.append(float(distance / scatter))
    return Mixing(axes, memory, slowest, offset=max([1.0, *offsets])), values


def _after(values: Values, skipped: int) -> Values:
    return {name: rows[skipped:] for name, rows in values.items()}


def _series(pilot: Pilot, values: Values) -> Iterator[tuple[str, Array]]:
    """The results whose memory counts, over their negligible errors: axes (round, chain, entry).

    A profile's sites stay together. Of a correlation, only that between neighbours counts.
    """
    for name, quantity in sorted(pilot.quantities.items()):
        if name not in values or quantity.note or name == "energy_variance":
            continue
        rows = values[name]
        rows = rows / negligible(quantity, pilot.point, pilot.deviation, rows.mean(axis=(0, 1)))
        if rows.ndim == 2:
            yield name, rows[..., None]
        elif quantity.is_profile:
            yield name, rows
        elif quantity.is_correlation:
            yield name, rows[..., 1:2]


def _memory(pilot: Pilot, values: Values, cycle: int) -> tuple[float, str]:
    """The largest correlation from one round to the next, and the result that has it.

    Longer lags count too, as their root, where they stand two standard errors clear of zero.
    """
    found = [(0.0, "")]
    for name, series in _series(pilot, values):
        phases = series.reshape(-1, cycle, *series.shape[1:])
        offsets = phases - phases.mean(axis=(0, 2), keepdims=True)
        variance = np.mean(offsets**2)
        if variance < 1:  # it scatters less than anyone cares about
            continue
        for lag in (2**n for n in range(max(1, len(offsets).bit_length() - 1))):
            chains = np.mean(offsets[lag:] * offsets[:-lag], axis=(0, 1, 3)) / variance
            noise = min(chains.std(), (len(offsets) - lag) ** -0.5) / math.sqrt(len(chains))
            sure = chains.mean() - (noise / 2 if lag * cycle == 1 else 2 * noise)
            found.append((float(np.clip(sure, 0, 1)) ** (1 / (lag * cycle)), name))
    return max(found)
