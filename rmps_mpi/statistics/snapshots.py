"""A point's snapshots as users get them, and the distribution of any function of them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Values
from ..errors import InputError
from ..exact.snapshots import CONFIGURATIONS, PROBABILITY, PROBABILITY_IN_TIME
from ..models.packing import unpacked
from ..problem.quantities import Role
from ..sampling.measurement import LOG_WEIGHT
from ..sampling.plan import PRODUCT_STATE
from ..sampling.series import LOG_WEIGHTS
from ..sampling.snapshots import LEVELS, LEVELS_IN_TIME
from .binning import cuts_of, edges_of
from .jackknife import MOST_BLOCKS
from .own_averages import own_average
from .summary import Estimate

Function = Callable[[Array], ArrayLike]  # from levels, as (snapshot, site), to a number for each

_MOST_VALUES = 10_000  # distinct ones, in a distribution without bins


@dataclass(frozen=True)
class SampledSnapshots:
    """The snapshots in the `rows` of a point's realizations, whose mean energy is `energy`.

    If the point is one `pure` state, each snapshot is independent of all others.
    """

    rows: Values
    dimensions: list[int]  # of the sites
    energy: float
    pure: bool

    def arrays(self) -> Values:
        """The arrays of `PointResults.snapshots`."""
        rows, rounds, count, _ = self.rows[LEVELS].shape
        log_weights = _by_round(self.rows, LOG_WEIGHT)
        weights = np.exp(log_weights - log_weights.max()).repeat(count)
        found = {"levels": self._levels(LEVELS), "weights": weights / weights.sum()}
        found["realization"] = np.arange(rows).repeat(rounds * count)
        if LEVELS_IN_TIME in self.rows:
            times = range(self.rows[LEVELS_IN_TIME].shape[2])
            found["levels_t"] = np.array([self._levels(LEVELS, time) for time in times])
            found["weights_t"] = np.tile(found["weights"], (len(times), 1))
        return found

    def distribution(
        self, function: Function, bins: ArrayLike | None, time_index: int | None
    ) -> tuple[Array, Estimate]:
        """See `PointResults.snapshot_distribution`."""
        prefixes = ["", Role.COLDER.value] if Role.COLDER.column(LEVELS) in self.rows else [""]
        values = [_called(function, self._levels(one + LEVELS, time_index)) for one in prefixes]
        labels, numbers, size = _binned(np.array(values), bins)
        columns: Values = {}
        for prefix, own in zip(prefixes, numbers):
            columns |= {prefix + k: v for k, v in self._units(prefix, own, size).items()}
        if len(prefixes) > 1:  # that weight counts from the one before the further step
            columns[Role.COLDER.column(LOG_WEIGHT)] -= columns[LOG_WEIGHT]
        return labels, own_average(columns, self.energy, lambda units: units["shares"], None)

    def _levels(self, column: str, time_index: int | None = None) -> Array:
        if time_index is None:
            data = self.rows[column]
        else:
            data = self.rows[column.replace(LEVELS, LEVELS_IN_TIME)][:, :, time_index]
        return unpacked(data, self.dimensions).reshape(-1, len(self.dimensions))

    def _units(self, prefix: str, numbers: Array, size: int) -> Values:
        """Independent units of snapshots, each with its weight, energy and share in every bin.

        They are realizations; or pieces of chains, if those are few.
        """
        rows, rounds, count, _ = self.rows[LEVELS].shape
        log_weights = _by_round(self.rows, LOG_WEIGHT, prefix)
        weights = np.exp(log_weights - log_weights.max()).repeat(count)
        if self.pure:
            units = np.arange(len(numbers)) % MOST_BLOCKS
        else:
            edges = edges_of(rounds, cuts_of(rows, rounds).bins)
            pieces = np.concatenate([[n] * (b - a) for n, (a, b) in enumerate(pairwise(edges))])
            units = (np.arange(rows)[:, None] * (len(edges) - 1) + pieces).repeat(count)
        totals = np.bincount(units, weights).clip(np.finfo(float).tiny)
        sums = np.bincount(units * (size + 1) + numbers, weights, len(totals) * (size + 1))
        energies = _by_round(self.rows, "energy", prefix).repeat(count)
        return {
            LOG_WEIGHT: np.log(totals) + log_weights.max(),
            "energy": np.bincount(units, weights * energies) / totals,
            "shares": sums.reshape(len(totals), -1)[:, :size] / totals[:, None],
        }


@dataclass(frozen=True)
class ExactSnapshots:
    """Every configuration with its probability, from the columns of `exact.snapshots`."""

    columns: Values
    dimensions: list[int]  # of the sites

    def arrays(self) -> Values:
        """The arrays of `PointResults.snapshots`."""
        levels = unpacked(self.columns[CONFIGURATIONS], self.dimensions)
        found = {"levels": levels, "weights": self.columns[PROBABILITY]}
        if PROBABILITY_IN_TIME in self.columns:
            found["weights_t"] = self.columns[PROBABILITY_IN_TIME]
            found["levels_t"] = np.broadcast_to(levels, (len(found["weights_t"]), *levels.shape))
        return found

    def distribution(
        self, function: Function, bins: ArrayLike | None, time_index: int | None
    ) -> tuple[Array, Estimate]:
        """See `PointResults.snapshot_distribution`."""
        arrays = self.arrays()
        weights = arrays["weights"] if time_index is None else arrays["weights_t"][time_index]
        labels, numbers, size = _binned(_called(function, arrays["levels"]), bins)
        return labels, Estimate.of(np.bincount(numbers, weights, size + 1)[:size], 0, 0)


def snapshots_of(
    columns: Values, dimensions: list[int], energy: float, method: str | None
) -> SampledSnapshots | ExactSnapshots | None:
    """The snapshots in a point's rows, or in its solution's columns; None if there are none."""
    if LEVELS in columns:
        return SampledSnapshots(columns, dimensions, energy, pure=method == PRODUCT_STATE)
    return ExactSnapshots(columns, dimensions) if CONFIGURATIONS in columns else None


def _by_round(rows: Values, name: str, prefix: str = "") -> Array:
    """A number for each measured state: axes (row, round). A chain has it as a series."""
    if LOG_WEIGHTS in rows:
        return rows[prefix + Role.SERIES.column(name)]
    is_relative = prefix and name == LOG_WEIGHT
    return np.asarray(rows[prefix + name] + (rows[name] if is_relative else 0))[:, None]


def _called(function: Function, levels: Array) -> Array:
    values = np.asarray(function(levels))
    if values.shape != levels.shape[:1] or values.dtype.kind not in "biuf":
        raise InputError(
            f"the function gets levels with the axes (snapshot, site), and must return a real"
            f" number for each of the {len(levels)} snapshots, not the shape {values.shape}"
        )
    if not np.isfinite(values).all():
        raise InputError("what the function returned is not finite")
    return values.astype(float) if values.dtype.kind == "b" else values


def _binned(values: Array, bins: ArrayLike | None) -> tuple[Array, Array, int]:
    """The distinct values or the edges; the number of each value's bin; and the count of bins.

    A value outside the edges gets that count for its number.
    """
    if bins is not None:
        edges = np.histogram_bin_edges(values, bins)
        size = len(edges) - 1
        numbers = np.where(values == edges[-1], size - 1, edges.searchsorted(values, "right") - 1)
        return edges, np.where(numbers < 0, size, numbers), size
    if values.dtype.kind == "f":  # sums in another order must count as one value
        values = values.round(12 - int(np.log10(np.abs(values).max() or 1))) + 0.0
    distinct, numbers = np.unique(values, return_inverse=True)
    if len(distinct) > _MOST_VALUES:
        raise InputError(f"the function has {len(distinct):,} distinct values; give bins")
    return distinct, numbers.reshape(values.shape), len(distinct)
