"""A chain's measured rounds as a time series, in the columns of its row.

A quantity of up to NARROW entries keeps every round. A wider one keeps the means over bins of about
the square root of the number of rounds, so that files stay small. Those bins depend only on how
many rounds there are, and not on where a run was stopped or extended.
"""

from __future__ import annotations

from typing import TypeVar

import numpy as np

from ..arrays import Array, Values
from ..problem.quantities import Role, in_role
from .controls import CONTROLS, COVARIANCE
from .measurement import LOG_WEIGHT, Measured
from .snapshots import snapshot_columns

T = TypeVar("T", float, Array)

NARROW = 32
LOG_WEIGHTS = Role.SERIES.column(LOG_WEIGHT)  # the column with the axes (chain, round)


def bin_length(rounds: int) -> int:
    """The rounds in a bin: the largest power of 2 that is at most the square root of `rounds`."""
    return 1 << (rounds.bit_length() - 1) // 2


def rounds_in(rows: Values) -> int:
    """How many rounds the series of these rows have; 0 if they have no series."""
    return rows[LOG_WEIGHTS].shape[1] if LOG_WEIGHTS in rows else 0


def with_rounds(rows: Values, rounds: list[Measured]) -> Values:
    """The rows after some more rounds: their series are longer, and their means are renewed."""
    log_weights = np.stack([one.log_weight for one in rounds], axis=1)
    rows = rows | _appended(rows, [one.values for one in rounds], log_weights)
    colder = [one.colder for one in rounds if one.colder]
    if colder:
        gains = np.stack([one.log_weight for one in colder], axis=1)
        values = [one.values for one in colder]
        rows |= Role.COLDER.columns(
            _appended(in_role(Role.COLDER, rows), values, log_weights + gains)
        )
    controls = [one.controls[:, None] for one in rounds if one.controls is not None]
    if controls:
        earlier = [rows[CONTROLS]] if CONTROLS in rows else []
        rows[CONTROLS] = np.concatenate([*earlier, *controls], axis=1)
    for one in rounds:  # one by one, so that no bit depends on how the rounds came
        if one.covariance is not None:
            rows[COVARIANCE] = rows.get(COVARIANCE, 0) + one.covariance
    return rows | snapshot_columns(rows, rounds) | mean_between(rows, 0, rounds_in(rows))


def mean_between(rows: Values, first: int, stop: int) -> Values:
    """Each chain's weighted means over the rounds from `first` up to `stop`, which bound bins.

    The log weight of the result is that of the mean of their weights.
    """
    means, colder = _mixture(rows, first, stop), in_role(Role.COLDER, rows)
    if not colder:
        return means
    after = _mixture(colder, first, stop)
    after[LOG_WEIGHT] = after[LOG_WEIGHT] - means[LOG_WEIGHT]
    return means | Role.COLDER.columns(after)


def drifts(rows: Values) -> Values:
    """Each quantity in its chain's first round or bin, less its mean over the later half."""
    rounds = rounds_in(rows)
    if rounds < 2:
        return {}
    length = bin_length(rounds)
    middle = max(rounds // 2 // length, 1) * length
    early, late = _weighted_means(rows, 0, length), _weighted_means(rows, middle, rounds)
    early |= {name: series[:, 0] for name, series in in_role(Role.SERIES, rows).items()}
    return {name: early[name] - late[name] for name in early if name != LOG_WEIGHT}


def autocorrelation_time(memory: T) -> T:
    """τ = 1 + 2 Σ ρ(t), in rounds, of a chain with ρ(t) = memory^t."""
    time: T = (1 + memory) / (1 - memory)
    return time


def shares_of(log_weights: Array) -> Array:
    """Weights that add up to 1 along the second axis, from their logarithms."""
    weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _appended(columns: Values, rounds: list[Values], log_weights: Array) -> Values:
    """The columns of the series after these rounds. Their log weights are (chain, round)."""
    before, appended = rounds_in(columns), {}

    def append(column: str, new: Array) -> None:
        parts = [columns[column], new] if before else [new]
        appended[column] = np.concatenate(parts, axis=1, dtype=float)

    append(LOG_WEIGHTS, log_weights)
    for name in rounds[0]:
        new = np.stack([values[name] for values in rounds], axis=1).astype(float)
        if new[0, 0].size <= NARROW:
            append(Role.SERIES.column(name), new)
            continue
        append(Role.NORM.column(name), np.sum(new.reshape(*new.shape[:2], -1) ** 2, axis=2))
        bins = [*columns[Role.BINS.column(name)].swapaxes(0, 1)] if before else []
        for number, values in enumerate(new.swapaxes(0, 1), start=before):
            bins = _with_one_round(bins, values, appended[LOG_WEIGHTS][:, : number + 1])
        appended[Role.BINS.column(name)] = np.stack(bins, axis=1)
    return appended


def _with_one_round(bins: list[Array], values: Array, log_weights: Array) -> list[Array]:
    """The bins after one more round. `log_weights` are those of all rounds, up to that one."""
    rounds = log_weights.shape[1]
    length = bin_length(max(rounds - 1, 1))
    first = (rounds - 1) // length * length  # of the bin that this round belongs to
    if first == rounds - 1:
        bins = [*bins, values]
    else:
        bins = [*bins[:-1], _mixed(bins[-1], values, log_weights[:, first:], 1)]
    if bin_length(rounds) == length:
        return bins
    pairs = np.split(log_weights, len(bins) // 2, axis=1)
    return [_mixed(a, b, own, length) for a, b, own in zip(bins[::2], bins[1::2], pairs)]


def _mixed(earlier: Array, later: Array, log_weights: Array, later_rounds: int) -> Array:
    """The weighted mean of two means, of which the second is over the last few of these rounds."""
    share = shares_of(log_weights)[:, -later_rounds:].sum(axis=1)
    return np.asarray(earlier + ((later - earlier).T * share).T)


def _mixture(columns: Values, first: int, stop: int) -> Values:
    """Like `_weighted_means`; but a mixture's variance also holds the scatter of its energies."""
    means = _weighted_means(columns, first, stop)
    offsets = columns[Role.SERIES.column("energy")][:, first:stop] - means["energy"][:, None]
    scatter = _weighted_sum(shares_of(columns[LOG_WEIGHTS][:, first:stop]), offsets**2)
    return means | {"energy_variance": means["energy_variance"] + scatter}


def _weighted_means(columns: Values, first: int, stop: int) -> Values:
    log_weights, length = columns[LOG_WEIGHTS][:, first:stop], bin_length(rounds_in(columns))
    shares = shares_of(log_weights)
    series = {name: one[:, first:stop] for name, one in in_role(Role.SERIES, columns).items()}
    means = {name: _weighted_sum(shares, values) for name, values in series.items()}
    for name, bins in in_role(Role.BINS, columns).items():
        of_bins = np.add.reduceat(shares, np.arange(0, stop - first, length), axis=1)
        means[name] = _weighted_sum(of_bins, bins[:, first // length :][:, : of_bins.shape[1]])
    largest = log_weights.max(axis=1)
    mean_weight = np.exp(log_weights - largest[:, None]).mean(axis=1)
    return means | {LOG_WEIGHT: largest + np.log(mean_weight)}


def _weighted_sum(shares: Array, values: Array) -> Array:
    return np.asarray(np.sum(shares.reshape(shares.shape + (1,) * (values.ndim - 2)) * values, 1))
