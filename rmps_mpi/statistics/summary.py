"""What is known about a point in the end. Reading results needs no more than this module."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..models.components import OF_PARTICLES, N, Z, is_correlation, is_matrix
from ..tensors import Array

NOTES = {"entanglement": "depends on the method, not on the ensemble alone"}
NOTES["entanglement_t"] = NOTES["entanglement"]


@dataclass(frozen=True)
class Estimate:
    """A mean with one standard error. For `rmps exact` the error is that of convergence."""

    mean: Array
    error: Array
    truncation_error: Array | None = None  # the change at a larger bond dimension


@dataclass(frozen=True)
class Summary:
    parameters: dict[str, Any]
    status: str  # done, partial or unreachable
    realizations: int = 0
    effective_realizations: float = 0.0
    settings: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    results: dict[str, Estimate] = field(default_factory=dict)
    axes: dict[str, Any] = field(default_factory=dict)  # time, q and omega, if it evolves


def coordinate_columns(points: Sequence[Any]) -> tuple[dict[str, Array], dict[str, Array]]:
    """The axes that all points share, and for each other one a row of values for each point."""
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
    points: list[dict[str, Estimate]], naming: Naming
) -> dict[str, tuple[str, Array]]:
    """Column name -> (the result's name, a row for each point). What a point lacks is NaN."""
    lengths: dict[str, int] = {}
    ranks: dict[str, int] = {}
    for name, estimate in (entry for results in points for entry in results.items()):
        ranks[name] = max(estimate.mean.ndim, ranks.get(name, 0))
        for axis, length in zip(naming.axes_of(name), estimate.mean.shape):
            lengths[axis] = max(length, lengths.get(axis, 0))
    columns = {}
    for name, rank in ranks.items():
        shape = [lengths[axis] for axis in naming.axes_of(name)[:rank]]
        for part in ("mean", "error", "truncation_error"):
            cells = [getattr(results.get(name), part, None) for results in points]
            if all(cell is None for cell in cells):
                continue
            rows = np.full((len(points), *shape), np.nan)
            for row, cell in enumerate(cells):
                if cell is not None:
                    rows[corner(row, cell.shape, rank)] = cell
            columns[name if part == "mean" else f"{name}_{part}"] = (name, rows)
    return columns


def corner(row: int, shape: Sequence[int], rank: int) -> tuple[int | slice, ...]:
    """Where one point's value of this shape lies in a column whose values have this rank."""
    return (row, *map(slice, shape), *[0] * (rank - len(shape)))


class Naming(NamedTuple):
    """What a file holds. The names of results that it can't have are free for users."""

    evolved: bool
    particles: bool

    @classmethod
    def of(cls, points: Sequence[Any]) -> Naming:
        return cls(any(one.axes for one in points), any(N.profile in one.results for one in points))

    def axes_of(self, name: str) -> tuple[str, ...]:
        """What the indices of a result count, as far as it has any."""
        if self.evolved and name.endswith("_t"):
            return ("time", *self.axes_of(name[:-2]))
        if self.evolved and re.fullmatch(r"c(zz|xx|yy|pm|nn)_(real|imag)", name):
            return ("time", "site")
        if self.evolved and re.fullmatch(r"s(zz|xx|yy|pm|nn)", name):
            return ("q", "omega", "leg_momentum_index")
        if name in OF_PARTICLES and not self.particles:
            return (f"{name}_index",)
        if name.endswith("_profile"):
            return ("site",)
        if is_matrix(name):
            return ("site", "other_site_index")
        if is_correlation(name):
            return ("distance",)
        if name == "momentum_distribution":
            return ("full_momentum_index", "leg_momentum_index")
        return (
            ("momentum", "leg_momentum_index") if name in (Z.waves, N.waves) else (f"{name}_index",)
        )


def column_of(parameter: str) -> str:
    """A parameter's name in tables, where energy and beta are results too."""
    return f"target_{parameter}" if parameter in ("energy", "beta") else parameter


def describe(parameters: dict[str, Any], digits: int = 10) -> str:
    return ", ".join(
        f"{name} = {value:.{digits}g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in parameters.items()
    )
