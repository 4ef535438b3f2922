"""What joins points: the entropy along a curve in β, and differences between its points."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..arrays import Array, Values
from .summary import Estimate

INTEGRATED = ("energy", "energy_variance", "entropy")


@dataclass(frozen=True)
class Stop:
    """One point of a temperature curve, with its results that are named in INTEGRATED."""

    beta: float
    results: dict[str, Estimate]
    fluctuations: Values  # see `Averages`; none if the results are not sampled
    samples: Hashable  # equal for points that share theirs


def entropies(stops: list[Stop], sites: int) -> list[Estimate | None]:
    """The entropy per site at each stop, from the warmest down, by integrating dS = β dE.

    It is None where the point's own entropy is more precise, and the integral then starts anew
    from that. Between two points E(β) is taken as the cubic that has their slopes, -Var H.
    """
    found: list[Estimate | None] = [None]
    running = _Sum.of(stops[0], "entropy")
    for warm, cold in pairwise(stops):
        step, middle = cold.beta - warm.beta, (cold.beta + warm.beta) / 2
        for stop, sign in ((warm, -1), (cold, 1)):
            running.add(stop, "energy", sign * middle / sites)
            running.add(stop, "energy_variance", -sign * step**2 / 12 / sites)
        low, high = sorted(
            max(float(s.results["energy_variance"].mean), 1e-300) for s in (warm, cold)
        )
        # The cubic's error if Var H fell exponentially, at the larger of two rates, tripled.
        falls = max(math.log(high / low), 2 * abs(step / middle) if step else 0)
        running.systematic_error += step**2 * high * falls**3 / 240 / sites
        if math.hypot(running.noise, running.bias) < cold.results["entropy"].error:
            time = cold.results["entropy"].autocorrelation_time
            found.append(Estimate.of(running.mean, running.noise, running.bias, time))
        else:
            found.append(None)
            running = _Sum.of(cold, "entropy")
    return found


def difference(first: Estimate, second: Estimate, fluctuations: tuple[Array, Array]) -> Estimate:
    """first - second. `fluctuations` are theirs, as in `Averages`, and give their covariance."""
    rows = min(map(len, fluctuations))
    covariance = np.sum(fluctuations[0][:rows] * fluctuations[1][:rows], axis=0)
    mean = first.mean - second.mean
    if first.statistical_error is None or second.statistical_error is None:
        variance = first.error**2 + second.error**2 - 2 * covariance
        return Estimate(np.asarray(mean), np.asarray(np.sqrt(variance.clip(0))))
    variance = first.statistical_error**2 + second.statistical_error**2 - 2 * covariance
    ours, theirs = (
        np.asarray(0 if e.truncation_error is None else e.truncation_error) for e in (first, second)
    )
    return Estimate.of(mean, np.sqrt(variance.clip(0)), np.hypot(ours, theirs))


class _Sum:
    """A linear combination of results, with its errors."""

    def __init__(self) -> None:
        self.mean = self.systematic_error = 0.0
        self._noise: dict[Hashable, Array] = {}
        self._variances: dict[Hashable, float] = {}
        self._biases = np.zeros(
            2
        )  # the noise that no replica shows, and truncation: both vary smoothly

    @classmethod
    def of(cls, stop: Stop, name: str) -> _Sum:
        """The sum that holds one result of one stop."""
        found = cls()
        found.add(stop, name, 1.0)
        return found

    def add(self, stop: Stop, name: str, factor: float) -> None:
        """Add a result times a factor. The noise of stops with shared samples adds coherently."""
        estimate, own = stop.results[name], stop.fluctuations.get(name, np.zeros(0))
        known = self._noise.get(stop.samples, np.zeros(0))
        noise = np.zeros(max(len(own), len(known)))
        noise[: len(known)] += known
        noise[: len(own)] += factor * own
        self._noise[stop.samples], self._variances[stop.samples] = noise, float(noise @ noise)
        self.mean += factor * float(estimate.mean)
        unseen = math.sqrt(max(float(estimate.statistical_error or 0) ** 2 - own @ own, 0))
        self._biases += factor * np.array([unseen, estimate.truncation_error or 0.0])

    @property
    def noise(self) -> float:
        """The statistical error."""
        return math.sqrt(sum(self._variances.values()) + self._biases[0] ** 2)

    @property
    def bias(self) -> float:
        """The truncation error, and that of the integration's steps."""
        return math.hypot(self._biases[1], self.systematic_error)
