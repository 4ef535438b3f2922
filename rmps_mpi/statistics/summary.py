"""What is known about a point in the end. Reading results needs no more than this module."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..tensors import Array

NOTES = {"entanglement": "depends on the seeds, not on the ensemble alone"}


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


def estimate_columns(points: list[dict[str, Estimate]]) -> dict[str, tuple[str, Array]]:
    """Column name -> (the result's name, a row for each point). What a point lacks is NaN."""
    lengths: dict[str, int] = {}
    for name, estimate in (entry for results in points for entry in results.items()):
        if estimate.mean.ndim:
            lengths[axis_of(name)] = max(estimate.mean.size, lengths.get(axis_of(name), 0))
    columns = {}
    for name in dict.fromkeys(name for results in points for name in results):
        length = lengths.get(axis_of(name))
        for part in ("mean", "error", "truncation_error"):
            cells = [getattr(results.get(name), part, None) for results in points]
            if all(cell is None for cell in cells):
                continue
            rows = np.full((len(points), length or 1), np.nan)
            for row, cell in zip(rows, cells):
                if cell is not None:
                    row[: cell.size] = cell
            columns[name if part == "mean" else f"{name}_{part}"] = (
                name,
                rows if length else rows[:, 0],
            )
    return columns


def axis_of(name: str) -> str:
    """What the index of a result that is an array counts."""
    if name.endswith("_profile"):
        return "site"
    if name.removesuffix("_connected") in ("phi", "xx", "yy"):
        return "distance"
    return "momentum" if name == "structure_factor" else f"{name}_index"


def column_of(parameter: str) -> str:
    """A parameter's name in tables, where energy and beta are results too."""
    return f"target_{parameter}" if parameter in ("energy", "beta") else parameter


def describe(parameters: dict[str, Any]) -> str:
    return ", ".join(
        f"{name} = {value:.10g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in parameters.items()
    )
