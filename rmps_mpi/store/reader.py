"""Reading the summaries of a results file. It imports little, so that `rmps show` starts fast."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..statistics.summary import Estimate, Summary, corner
from ..tensors import Array
from .layout import open_results

_SUFFIXES = ("", "_error", "_truncation_error")


@dataclass(frozen=True)
class Header:
    kind: str  # sampling or exact, with "merged " before it if so
    job: dict[str, Any]  # with its sweeps; empty for a merged file
    swept: list[str]  # the parameters that the user varied
    provenance: list[dict[str, Any]]  # one entry for each run that wrote to the file


def read_summaries(path: Path) -> tuple[Header, list[Summary]]:
    with open_results(path) as file:
        lists = (json.loads(file.attrs[name]) for name in ("job", "swept", "provenance"))
        header = Header(file.attrs["kind"], *lists)
        table = {name: file[name][...] for name in file if name != "points"}
        summaries = []
        for row in range(len(table["point"])):
            attrs = file["points"][str(row)].attrs
            results = {
                name: Estimate(*(_cell(table.get(name + end), row, shape) for end in _SUFFIXES))  # type: ignore[arg-type]
                for name, shape in json.loads(attrs["results"]).items()
            }
            summary = Summary(
                json.loads(attrs["parameters"]),
                table["status"][row].decode(),
                int(table["realizations"][row]),
                float(table["effective_realizations"][row]),
                json.loads(attrs["settings"]),
                table["warnings"][row].decode().splitlines(),
                results,
            )
            summaries.append(summary)
    return header, summaries


def read_group(path: Path, row: int, name: str) -> dict[str, Array]:
    """All datasets of one of a point's groups. Empty if it has no such group."""
    with open_results(path) as file:
        group = file["points"][str(row)].get(name, {})
        return {
            key: data[...]
            for key, data in group.items()
            if not data.is_scale or (name, key) == ("distributions", "iteration")
        }


def _cell(column: Array | None, row: int, shape: list[int] | int | None) -> Array | None:
    if column is None:
        return None
    if not isinstance(shape, list):  # format 1 has a length, or none for a number
        shape = [] if shape is None else [shape]
    return np.asarray(column[corner(row, shape, column.ndim - 1)])
