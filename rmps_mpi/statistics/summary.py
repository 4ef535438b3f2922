"""What is known about a point in the end. Reading results needs no more than this module."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..problem.quantities import Quantities

UNTRUSTED = "no result can be trusted"  # a warning with these words marks all of a point's results
MATCHING = "matching_"  # before each key of the ensemble that matches a product state, in settings


@dataclass(frozen=True)
class Estimate:
    """A mean and its error, which is sqrt(statistical_error² + truncation_error²).

    A part is None where it is not known, as in files of earlier releases.
    """

    mean: Array
    error: Array
    truncation_error: Array | None = None  # the estimated size of the bias from bond and steps
    statistical_error: Array | None = None  # one standard error
    autocorrelation_time: Array | None = None  # in rounds, if it is a mean over Markov chains

    @classmethod
    def of(
        cls,
        mean: ArrayLike,
        statistical: ArrayLike,
        truncation: ArrayLike,
        time: Array | None = None,
    ) -> Estimate:
        """The estimate whose error has these two parts. They may be single numbers."""
        mean = np.asarray(mean, float)
        noise, bias = (
            np.array(np.broadcast_to(one, mean.shape), float) for one in (statistical, truncation)
        )
        return cls(mean, np.asarray(np.hypot(noise, bias)), bias, noise, time)


PARTS = tuple(one.name for one in fields(Estimate))


@dataclass(frozen=True)
class Summary:
    """One point's results, and all that a reader needs to know about them."""

    parameters: dict[str, Any]
    status: str  # done, partial or unreachable
    realizations: int = 0
    effective_realizations: float = 0.0
    settings: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    results: dict[str, Estimate] = field(default_factory=dict)
    axes: dict[str, Any] = field(default_factory=dict)  # time, q and omega, if it evolves
    quantities: Quantities = field(default_factory=dict)  # the declaration of each result
    rows: int = 0  # how many random samples the results are a mean over; none if they are exact


def declared_in(points: Sequence[Any]) -> Quantities:
    """The declarations of all results of these summaries, or of these points of a file."""
    return {name: one for point in points for name, one in point.quantities.items()}


def coordinate_columns(points: Sequence[Any]) -> tuple[dict[str, Array], dict[str, Array]]:
    """The values of the axes time, q and omega, as columns of a table of these points.

    Returns the axes that all points share; and for each other one, a row of values for each point.
    """
    shared, own = {}, {}
    for axis in dict.fromkeys(axis for point in points for axis in point.axes):
        values = [np.array(point.axes.get(axis, [])) for point in points]
        longest = max(values, key=len)
        if all(np.array_equal(one, longest[: len(one)]) for one in values):
            shared[axis] = longest
        else:
            rows = [
                np.pad(one, (0, len(longest) - len(one)), constant_values=np.nan) for one in values
            ]
            own[axis] = np.array(rows)
    return shared, own


def estimate_columns(
    points: list[dict[str, Estimate]], quantities: Quantities
) -> dict[str, tuple[str, Array]]:
    """The means and errors of some points, as the columns of a table with a row for each.

    Returns {column: (the result's name, its rows)}. What a point lacks is NaN.
    """
    lengths: dict[str, int] = {}
    ranks: dict[str, int] = {}
    for name, estimate in (entry for results in points for entry in results.items()):
        ranks[name] = max(estimate.mean.ndim, ranks.get(name, 0))
        for axis, length in zip(quantities[name].axes, estimate.mean.shape):
            lengths[axis] = max(length, lengths.get(axis, 0))
    columns = {}
    for name, rank in ranks.items():
        shape = [lengths[axis] for axis in quantities[name].axes[:rank]]
        for part, column in columns_of(name, ranks).items():
            cells = [getattr(results.get(name), part, None) for results in points]
            if all(cell is None for cell in cells):
                continue
            rows = np.full((len(points), *shape), np.nan)
            for row, cell in enumerate(cells):
                if cell is not None:
                    rows[corner(row, cell.shape, rank)] = cell
            columns[column] = (name, rows)
    return columns


def columns_of(name: str, results: Collection[str]) -> dict[str, str]:
    """The column of a table for each part of a result's estimate.

    A part is left out if another of the `results` needs its column, as `a_statistical` would.
    """
    taken = {*results, *(f"{other}_error" for other in results if other != name)}
    columns = {part: f"{name}_{part}" for part in PARTS[1:]}
    return {"mean": name} | {part: one for part, one in columns.items() if one not in taken}


def corner(row: int, shape: Sequence[int], rank: int) -> tuple[int | slice, ...]:
    """Where one point's value of this shape lies in a column whose values have this rank."""
    return (row, *map(slice, shape), *[0] * (rank - len(shape)))


def column_of(parameter: str) -> str:
    """A parameter's name in tables, where energy and beta are results too."""
    return f"target_{parameter}" if parameter in ("energy", "beta") else parameter


def shown_settings(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A point's settings in the manual's words, without those that played no part in it."""
    settings = dict(stored)
    if settings.get("method") == "resample":
        settings["method"] = "metts"
    if settings.pop("filter", None) == "whole":
        settings.setdefault("tensors", "state vector")  # files of format 1 and 2 say only that
    if settings.get("tensors") == "state vector":
        if settings.get("method") != "paper":  # whose initial states have that bond dimension
            settings.pop("chi", None)
        settings.pop("evolve_chi", None)
    return settings


def describe(parameters: dict[str, Any], digits: int = 10) -> str:
    """Parameters or settings as text, such as "sites = 8, J = -1"."""
    return ", ".join(
        f"{name} = {value:.{digits}g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in parameters.items()
    )
