"""Errors of correlated rounds, by binning, and the autocorrelation time that the bins reveal.

Chains are independent, so where there are enough of them each is one bin, and nothing is assumed.
Fewer are cut into bins, and the correlation that is left between those is corrected for.

Few bins may scatter too little by chance, while the scatter of the many rounds is well known. A
METTS chain does no better than independent rounds would, so theirs is the least error it gets.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Values
from ..planning.tuning import SLOW_MEMORY
from ..problem.quantities import Role, in_role
from ..sampling.controls import MOST_CONTROLS, SAMPLES_FOR_EACH
from ..sampling.measurement import LOG_WEIGHT
from ..sampling.series import (
    LOG_WEIGHTS,
    autocorrelation_time,
    bin_length,
    mean_between,
    rounds_in,
    shares_of,
)

FEWEST = 8  # independent samples of equal weight that give a usable error bar
SQUARES = "mean_square."  # before a quantity's name, among the means of `square_columns`
UNEVENNESS = "unevenness"  # likewise: R Σw² / (Σw)² of a chain's R rounds

_MEMORIES = np.linspace(-0.5, 0.99, 150)


class Correlation(NamedTuple):
    """How one quantity is correlated from round to round."""

    time: Array  # τ = 1 + 2 Σ ρ(t), in rounds, for each entry. Independent rounds have 1
    pooled_time: float  # the same for all of its entries together
    correction: float  # the factor on its error for the correlation between bins
    least_factor: Array  # for each entry, that which gives it the error of independent rounds

    @property
    def is_slow(self) -> bool:
        """Does a round hand most of its value on to the next?"""
        return self.pooled_time > autocorrelation_time(SLOW_MEMORY)


class Cuts(NamedTuple):
    """Into how many parts each chain is cut."""

    bins: int = 1  # for the jackknife
    pieces: int = 1  # for the slopes of the control variates; a multiple of `bins`


WHOLE = Cuts()


def cuts_of(chains: int, rounds: int) -> Cuts:
    """No bins, or as few as give twice FEWEST in all; and as few pieces as serve all controls."""
    if not rounds:
        return WHOLE
    most = -(-rounds // bin_length(rounds))
    bins = 1 if chains >= FEWEST else min(-(-2 * FEWEST // chains), most)
    wanted = -(-MOST_CONTROLS * SAMPLES_FOR_EACH // (chains * bins))
    return Cuts(bins, bins * min(wanted, most // bins))


def edges_of(rounds: int, count: int) -> Array:
    """The rounds at which `count` consecutive bins of a chain begin, and the last one's end."""
    length = bin_length(rounds)
    stored = -(-rounds // length)
    return np.asarray((np.arange(count + 1) * stored / count).round().astype(int) * length).clip(
        0, rounds
    )


def in_bins(rows: Values, count: int) -> Values:
    """Rows with the means over `count` consecutive bins of each chain, in place of its own row."""
    if count == 1:
        return rows
    rounds = rounds_in(rows)
    bins = []
    for first, stop in pairwise(edges_of(rounds, count).tolist()):
        means = mean_between(rows, first, stop)
        means[LOG_WEIGHT] = means[LOG_WEIGHT] + np.log((stop - first) * count / rounds)
        bins.append(means)
    stacked = {name: np.stack([one[name] for one in bins], axis=1) for name in bins[0]}
    return {name: values.reshape(-1, *values.shape[2:]) for name, values in stacked.items()}


def square_columns(rows: Values, centre: float) -> Values:
    """Each chain's mean square of each quantity, from which its variance between rounds follows.

    That of a quantity with many entries is summed over them. The energy counts from the centre.
    """
    if rounds_in(rows) < 2:
        return {}
    shares, series = shares_of(rows[LOG_WEIGHTS]), in_role(Role.SERIES, rows)
    series["energy"] = series["energy"] - centre
    squares = {name: values**2 for name, values in series.items()} | in_role(Role.NORM, rows)
    columns = {SQUARES + n: np.einsum("cr,cr...->c...", shares, v) for n, v in squares.items()}
    return columns | {UNEVENNESS: shares.shape[1] * np.sum(shares**2, axis=1)}


def correlation_of(
    error: Array, variance: Array, floor: float, samples: float, lengths: tuple[float, int]
) -> Correlation:
    """Compare a quantity's error from its bins with that of so many independent rounds.

    `variance` is that between rounds, for each entry or summed over all. An entry whose standard
    deviation is below `floor` counts as uncorrelated. `lengths` are a bin's and a chain's. The
    correlation is taken to fall exponentially, which tells what lies beyond a bin's end.
    """
    of_bins, of_chains = (_variance_ratio(_MEMORIES, round(length)) for length in lengths)

    def memory(squared_error: Array, own: Array) -> Array:
        ratio = np.where(own > floor**2, squared_error * samples / np.fmax(own, floor**2), 1)
        return np.asarray(np.interp(ratio, of_bins, _MEMORIES))

    pooled = memory(np.sum(error**2), np.sum(variance))
    each = memory(error**2, variance) if variance.shape == error.shape else pooled + 0 * error
    correction = np.interp(pooled, _MEMORIES, np.sqrt(of_chains / of_bins).clip(1))
    time, pooled_time = autocorrelation_time(each), autocorrelation_time(pooled)
    least_factor = np.interp(each, _MEMORIES, of_bins) ** -0.5
    return Correlation(np.asarray(time), float(pooled_time), float(correction), least_factor)


def _variance_ratio(memory: Array, rounds: int) -> Array:
    """The variance of a mean over so many rounds with ρ(t) = memory^t, over that if ρ = 0."""
    lost = 2 * memory * (1 - memory**rounds) / (rounds * (1 - memory) ** 2)
    return np.asarray(autocorrelation_time(memory) - lost)
