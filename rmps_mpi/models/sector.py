"""A sector: the states in which some charges, such as ΣSᶻ or the particle number, are fixed."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.optimize
import scipy.special

from ..arrays import Array
from .components import CHARGES, N, Z
from .sites import Totals
from .space import Space

Field = float | tuple[float, ...]  # the b in H - b(Q - total): one for each counter, or for all

# Numbers of states, in the sector if there is one: the most of a state vector, and to diagonalize.
LARGEST_BASIS, MOST_STATES = 20_000, 2**16
_MOST_SWEEPS = 200  # in the search for the tilts
_MOST_LEVELS_LISTED = 4_000_000  # a list of basis states holds the level of every site in each


@dataclass(frozen=True)
class Sector:
    """The states of a space that have these total charges.

    The constraints are also given as *counters*: combinations of the charges that vary in steps of
    1. With both charges of electrons they are n_up and n_down.
    """

    totals: Totals
    space: Space

    @cached_property
    def counters(self) -> list[Array]:
        """For each site, what each of its levels adds to the counters: axes (counter, level)."""
        keys = [key for key, _ in self.totals]
        return self.space.each(lambda site: self._mixing @ [site.charge(key) for key in keys])

    @cached_property
    def targets(self) -> Array:
        """The total of each counter."""
        return np.asarray(self._mixing @ [total for _, total in self.totals])

    @cached_property
    def steps(self) -> list[Array]:
        """Like `counters`, but counted up from each site's lowest value, and so integers."""
        return [np.rint(own - own.min(axis=1, keepdims=True)).astype(int) for own in self.counters]

    @cached_property
    def needed_steps(self) -> Array:
        """What the `steps` of a state in the sector add up to, for each counter."""
        return np.asarray(self.targets - sum(own.min(axis=1) for own in self.counters))

    @cached_property
    def most_steps(self) -> Array:
        """The most that the `steps` of any state add up to, for each counter."""
        return np.asarray(sum(own.max(axis=1) for own in self.steps))

    @property
    def exists(self) -> bool:
        """Is there any state with these charges?"""
        needed, (kinds, numbers) = self.needed_steps, _distinct(self.steps)
        # Two counters may limit each other, as on a site that can't hold both an up and a down.
        directions = np.array([*itertools.product((-1, 0, 1), repeat=len(needed))])
        reach = numbers @ np.array([(directions @ steps).max(axis=1) for steps in kinds])
        return bool(np.all(needed % 1 == 0) and np.all(directions @ needed <= reach))

    def allowed_steps(self) -> Iterator[tuple[Array, Array, Array]]:
        """For each site in turn: its `steps`, and the least and most that their sum may be so far.

        Outside those limits the remaining sites can't bring a state into the sector.
        """
        remaining = self.most_steps
        for own in self.steps:
            remaining = remaining - own.max(axis=1)
            yield own, self.needed_steps - remaining, self.needed_steps

    def count(self, limit: int) -> int:
        """The number of its basis states; or some number above the limit, if there are more."""
        ways = Counter({(0,) * len(self.targets): 1})  # of reaching each sum of steps
        for steps, least, most in self.allowed_steps():
            earlier, ways = ways, Counter()
            for so_far, number in earlier.items():
                for total in steps.T + so_far:
                    if np.all((least <= total) & (total <= most)):
                        ways[tuple(total.tolist())] += number
            if ways.total() > limit:
                break
        return ways.total()

    @cached_property
    def tilts(self) -> Array:
        """For each counter, the μ at which exp(μQ) centres the state of β = 0 on the sector."""
        tilts = np.zeros(len(self.targets))
        for _ in range(_MOST_SWEEPS):  # one is enough where the counters are independent
            before = tilts.copy()
            for counter in range(len(tilts)):
                tilts[counter] = self._tilt(counter, tilts)
            if np.allclose(tilts, before, 0, 1e-6):
                break
        return tilts

    @cached_property
    def log_size(self) -> float:
        """The logarithm of the number of its basis states, however large that is.

        Under the `tilts` the sector is likely, so a Fourier transform gives its probability well.
        """
        shape, log_norm = tuple(self.most_steps + 1), 0.0
        transform = np.ones(shape, complex)
        for steps, count in zip(*_distinct(self.steps)):
            weights, one_site = np.exp(self.tilts @ steps), np.zeros(shape)
            np.add.at(one_site, tuple(steps), weights / weights.sum())
            transform *= np.fft.fftn(one_site) ** count
            log_norm += count * np.log(weights.sum())
        probability = np.fft.ifftn(transform)[tuple(self.needed_steps.astype(int))].real
        return float(np.log(probability) + log_norm - self.tilts @ self.needed_steps)

    def _tilt(self, counter: int, tilts: Array) -> float:
        """The μ that centres one counter, while the others have these."""
        kinds, numbers = _distinct(self.steps)
        # No finite μ centres it on the very last sector.
        wanted = np.clip(self.needed_steps[counter], 0.25, self.most_steps[counter] - 0.25)

        def miss(mu: float) -> float:
            trial = np.where(np.arange(len(tilts)) == counter, mu, tilts)
            means = [scipy.special.softmax(trial @ steps) @ steps[counter] for steps in kinds]
            return float(numbers @ means - wanted)

        if abs(miss(0.0)) < 1e-9:
            return 0.0
        return float(scipy.optimize.brentq(miss, -40, 40))

    @cached_property
    def _mixing(self) -> Array:
        """The counters as combinations of the fixed charges: axes (counter, charge)."""
        keys = [key for key, _ in self.totals]
        kinds = {site.components for site in self.space.pattern}
        if len(keys) == 2 and (N,) not in kinds:  # every particle is an electron: n/2 ± Sᶻ
            return np.array(
                [[0.5 if key == N.charge else sign for key in keys] for sign in (1, -1)]
            )
        has_half_steps = (N, Z) in kinds
        return np.diag([1 / CHARGES[key].unit if has_half_steps else 1.0 for key in keys])


@lru_cache(maxsize=64)
def size_within(space: Space, sectors: tuple[Sector, ...], limit: int) -> int | None:
    """How many basis states these sectors have together, or the whole space if there are none.

    Returns None if there are more than the limit, or too many on too many sites to list them.
    """
    limit = min(limit, _MOST_LEVELS_LISTED // len(space))
    size = sum(sector.count(limit) for sector in sectors) if sectors else space.size
    return size if size <= limit else None


def _distinct(arrays: list[Array]) -> tuple[list[Array], Array]:
    """The distinct ones among some small arrays, and how often each occurs."""
    by_bytes = {one.tobytes(): one for one in arrays}
    counts = Counter(one.tobytes() for one in arrays)
    return [by_bytes[key] for key in counts], np.array([*counts.values()])
