"""Weighted means and their jackknife errors, from sums over at most 1,024 blocks of rows.

Blocks keep the reduction small at any number of realizations. Their bounds depend on that number
alone, so no bit depends on who sums which.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.special

from ..arrays import Array

MOST_BLOCKS = 1024
_SIGNIFICANT = 4.5  # standard errors: chance gives that once in 150,000 comparisons


def block_size(realizations: int) -> int:
    """How many rows make a block. The last block may have fewer."""
    return -(-realizations // MOST_BLOCKS)


@dataclass(frozen=True)
class Blocks:
    """Sums over blocks of rows. Each array's first axis counts the blocks.

    Weights are relative to the largest of their block, so that none overflows.
    """

    rows: Array
    largest_log_weight: Array
    weight: Array
    squared_weight: Array
    sums: dict[str, Array]  # of weight * value

    @classmethod
    def of(cls, log_weights: Array, values: dict[str, Array], size: int) -> Blocks:
        """Sum rows in blocks of this size. Values start with the axes of the log weights."""
        starts = np.arange(0, len(log_weights), size)
        largest = np.maximum.reduceat(log_weights, starts)
        weights = np.exp(log_weights - np.repeat(largest, size, axis=0)[: len(log_weights)])
        sums = {name: np.add.reduceat(_times(weights, v), starts) for name, v in values.items()}
        weight, squared_weight = (np.add.reduceat(w, starts) for w in (weights, weights**2))
        return cls(np.diff([*starts, len(log_weights)]), largest, weight, squared_weight, sums)

    @classmethod
    def join(cls, parts: list[Blocks]) -> Blocks:
        """Join the bins of consecutive slabs of rows."""
        return cls(
            np.concatenate([part.rows for part in parts]),
            np.concatenate([part.largest_log_weight for part in parts]),
            np.concatenate([part.weight for part in parts]),
            np.concatenate([part.squared_weight for part in parts]),
            {name: np.concatenate([part.sums[name] for part in parts]) for name in parts[0].sums},
        )

    @property
    def scales(self) -> Array:
        """What turns each block's weights into those relative to the largest of all."""
        below = self.largest_log_weight - self.largest_log_weight.max(axis=0)
        return np.asarray(np.exp(below.clip(-300)))  # never zero: some replica may hold no other

    @property
    def effective_count(self) -> Array:
        """(Σw)² / Σw²: how many rows of equal weight would be as precise."""
        squares = (self.scales**2 * self.squared_weight).sum(axis=0)
        return np.asarray(self.largest_share**-2 / squares)

    @property
    def largest_share(self) -> Array:
        """Of the total weight, the part that the heaviest row has."""
        return np.asarray(1 / (self.scales * self.weight).sum(axis=0))

    def replicas(self, sums: Array) -> Array:
        """The replicas of a weighted mean: from all blocks, then with each left out in turn."""
        scales = self.scales
        return _times(
            1 / _all_then_without_each(scales * self.weight),
            _all_then_without_each(_times(scales, sums)),
        )

    def log_mean_weight(self) -> Array:
        """The replicas of the logarithm of the mean weight."""
        totals = _all_then_without_each(self.scales * self.weight)
        return np.asarray(
            np.log(totals / _all_then_without_each(self.rows)) + self.largest_log_weight.max()
        )

    def means(self) -> dict[str, Array]:
        """The replicas of each value's weighted mean."""
        return {name: self.replicas(sums) for name, sums in self.sums.items()}


def mean_and_error(replicas: Array) -> tuple[Array, Array]:
    """The value and the jackknife error of any function of means, from its replicas.

    One block alone gives no error, which is then NaN.
    """
    left_out = replicas[1:]
    if not len(left_out):
        return np.asarray(replicas[0]), np.full_like(replicas[0], np.nan)
    error = np.sqrt((len(left_out) - 1) * (left_out - replicas[0]).var(axis=0))
    return np.asarray(replicas[0]), np.asarray(error)


def bias_and_fluctuations(replicas: Array) -> tuple[Array, Array]:
    """The bias of a function of means, and each block's part in its error, from its replicas.

    The squares of those parts add up to the squared error.
    """
    count = len(replicas) - 1
    if not count:
        return 0 * replicas[0], replicas[1:]
    offsets = replicas[1:] - replicas[0]
    centred = offsets - offsets.mean(axis=0)
    return (count - 1) * offsets.mean(axis=0), -np.sqrt((count - 1) / count) * centred


def widening(count: float) -> float:
    """The factor on an error from so few samples that it is uncertain itself.

    Student's distribution asks for √((n-1)/(n-3)). A little more allows for skewed samples.
    """
    return float(np.sqrt((count - 1) / (count - 4))) if count > 5 else 2.0


def significance_threshold(count: float) -> float:
    """How many standard errors are as rare, with this few samples, as 4.5 are with many."""
    return float(-scipy.special.stdtrit(max(count - 1, 1), scipy.special.ndtr(-_SIGNIFICANT)))


def _times(weights: Array, values: Array) -> Array:
    return np.asarray(weights.reshape(weights.shape + (1,) * (values.ndim - weights.ndim)) * values)


def _all_then_without_each(terms: Array) -> Array:
    """Sums before and after each term: subtracting it from the total fails when it dominates."""
    if len(terms) == 1:
        return terms
    zero = np.zeros_like(terms[:1])
    before = np.concatenate([zero, np.cumsum(terms, axis=0)])
    after = np.concatenate([np.cumsum(terms[::-1], axis=0)[-2::-1], zero])
    return np.concatenate([before[-1:], before[:-1] + after])
