"""Which axes a chain should collapse about, and how long it takes to forget its start.

Chains are independent, so only the burn-in must mix; it may take all of the model's axes in turn.
The measured rounds then keep to the one with the least noise.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..models.observables import Values
from ..models.symmetry import conserves
from ..tensors import Array
from .aims import finest_aim, watched
from .collapse import Z_ALONE, Axis, axes_of
from .costs import Price
from .measurement import results_only
from .pilot import Pilot
from .trials import Setting

_SLOW = 0.7  # a memory at which other axes are worth a try
_LEAST_MEMORY = 0.3  # the pilots can't tell less from noise
_HOPELESS = 0.1  # of its start, what a chain keeps after the longest burn-in
# By the price of a round: what a chain may keep of its start, in units of its scatter; the longest
# burn-in; and the most rounds that pilots spend on finding it.
_FORGOTTEN = {Price.TRIVIAL: 1e-3, Price.CHEAP: 0.02, Price.MODEST: 0.03, Price.DEAR: 0.03}
_LONGEST = {Price.TRIVIAL: 200, Price.CHEAP: 60, Price.MODEST: 40, Price.DEAR: 40}
_MOST_ROUNDS = {Price.TRIVIAL: 64, Price.CHEAP: 16, Price.MODEST: 8, Price.DEAR: 8}


@dataclass(frozen=True)
class Mixing:
    axes: tuple[Axis, ...] = (Z_ALONE,)  # the first is that of the measured rounds
    memory: float = 0.0  # what one round hands on to the next, in the slowest result
    slowest: str = ""
    offset: float = 1.0  # how far from equilibrium a chain starts, in units of the scatter

    def burn_in(self, price: Price, annealed: bool) -> int:
        """Annealing brings a chain near, and its last stage is a whole round."""
        memory = float(np.clip(self.memory, _LEAST_MEMORY, 0.99))
        needed = math.log(_FORGOTTEN[price] / (1 if annealed else self.offset)) / math.log(memory)
        at_least = 2 * len(self.axes)
        return min(max(math.ceil(needed), at_least) - annealed, _LONGEST[price])

    def unmixed(self, rounds: int) -> str:
        """The result that so many rounds leave far from forgotten, if any."""
        return self.slowest if self.memory**rounds > _HOPELESS and self.memory > _SLOW else ""


def study_mixing(pilot: Pilot, setting: Setting) -> Mixing:
    """Leaves the pilots settled, on the axis that it chose."""
    operator = pilot.hamiltonian.operator
    # Where the main charge is conserved, a start that favours no direction in the plane stays so.
    found, values = _run(pilot, setting, (Z_ALONE,) if conserves(operator) else axes_of(operator))
    if len(found.axes) == 1 and found.memory > _SLOW:
        turning, others = _run(pilot, setting, axes_of(operator))
        if turning.memory < found.memory:
            found, values = replace(turning, offset=found.offset), others
        else:
            pilot.advance(setting, 1)
    if (cycle := len(found.axes)) > 1:
        series = [one for name, one in _series(pilot, values) if one.shape[2] == 1]
        noise = [sum(one[phase::cycle].var() for one in series) for phase in range(cycle)]
        best = int(np.argmin(noise))
        found = replace(found, axes=found.axes[best:] + found.axes[:best])
        values = _after(pilot.advance(replace(setting, axes=found.axes[:1]), 4), 1)
    pilot.settled = values
    return found


def correlation(pilot: Pilot) -> float:
    """Between one measured round and the next, roughly."""
    return min(_memory(pilot, pilot.settled, 1)[0], 0.95)


def _run(pilot: Pilot, setting: Setting, axes: tuple[Axis, ...]) -> tuple[Mixing, Values]:
    """Until the chains have outlasted their memory. Row n of the values follows axis n."""
    cycle, fresh = len(axes), not pilot.rounds_done
    skipped = 2 if fresh else 1

    def advance(rounds: int, first: int) -> Values:
        """The collapse after the row before `first` was about axis `first`."""
        order = [axes[(first + 1 + n) % cycle] for n in range(rounds)]
        return pilot.advance(replace(setting, axes=tuple(order)), rounds)

    count = max(4, 2 * cycle) * (3 if pilot.price(setting) is Price.TRIVIAL else 1)
    start = advance(skipped + count, -skipped)
    pilot.settled = values = _after(start, skipped)
    most = _MOST_ROUNDS[pilot.price(setting)] * (0 if pilot.few else 1)
    while (memory := _memory(pilot, values, cycle))[0] > 1 - 1.6 / count and count < most:
        count *= 2
        pilot.settled = values = advance(count, 0)
    if pilot.few:  # too few to believe
        memory = min(memory[0], 0.4), memory[1]
    offsets = [
        float(np.abs(one[0].mean(axis=0) - one[skipped:].mean(axis=(0, 1))).max() / scatter)
        for _, one in _series(pilot, start)
        if (scatter := one[skipped:].std(axis=(0, 1)).max()) > 1
    ]
    return Mixing(axes, *memory, offset=max([1.0, *offsets])), values


def _after(values: Values, skipped: int) -> Values:
    return {name: rows[skipped:] for name, rows in values.items()}


def _series(pilot: Pilot, values: Values) -> Iterator[tuple[str, Array]]:
    """Axes (round, chain, entry), in units of the finest aim. A profile's sites stay together."""
    for name in sorted(
        results_only(values).keys() - {"log_weight", "energy_variance", "entanglement"}
    ):
        rows = values[name]
        rows = rows / finest_aim(name, pilot.point, pilot.deviation, rows.mean(axis=(0, 1)))
        if rows.ndim == 2:
            yield name, rows[..., None]
        elif name.endswith("_profile"):
            yield name, rows
        elif len(near := watched(name, np.arange(rows.shape[2]))) < rows.shape[2] or len(near) < 5:
            yield from ((name, rows[..., j : j + 1]) for j in near[1:2] if rows.ndim == 3)


def _memory(pilot: Pilot, values: Values, cycle: int) -> tuple[float, str]:
    """The largest correlation for each round, and whose it is. Long lags count if they are sure."""
    found = [(0.0, "")]
    for name, series in _series(pilot, values):
        phases = series.reshape(-1, cycle, *series.shape[1:])
        offsets = phases - phases.mean(axis=(0, 2), keepdims=True)
        if (variance := np.mean(offsets**2)) < 1:
            continue
        for lag in (2**n for n in range(max(1, len(offsets).bit_length() - 1))):
            chains = np.mean(offsets[lag:] * offsets[:-lag], axis=(0, 1, 3)) / variance
            noise = min(chains.std(), (len(offsets) - lag) ** -0.5) / math.sqrt(len(chains))
            sure = chains.mean() - (0.5 if lag * cycle == 1 else 2) * noise
            found.append((float(np.clip(sure, 0, 1)) ** (1 / (lag * cycle)), name))
    return max(found)
