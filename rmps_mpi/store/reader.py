"""Reading the summaries of a results file. It imports little, so that `rmps show` starts fast."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..job.rounding import snap_rows
from ..progress import Tick, carry_on
from ..statistics.summary import Estimate, Summary, corner
from ..tensors import Array
from .integrity import read_contents
from .layout import open_results


@dataclass(frozen=True)
class Header:
    kind: str  # sampling or exact, with "merged " before it if so
    job: dict[str, Any]  # with its sweeps; empty for a merged file
    swept: list[str]  # the parameters that the user varied
    provenance: list[dict[str, Any]]  # one entry for each run that wrote to the file
    model: str = ""  # the name, or those of a merged file's points


def read_summaries(path: Path, tick: Tick = carry_on) -> tuple[Header, list[Summary]]:
    with open_results(path) as file:
        lists = (json.loads(file.attrs[name]) for name in ("job", "swept", "provenance"))
        header = Header(file.attrs["kind"], *lists)
        table = read_contents(file)
        own = (
            json.loads(file[f"points/{row}"].attrs["job"]) for row in range(len(table["status"]))
        )
        names = dict.fromkeys(job["model"]["name"] for job in ([header.job] if header.job else own))
        header = replace(header, model=", ".join(names))
        summaries = []
        for row in range(len(table["status"])):
            tick()
            attrs = file["points"][str(row)].attrs
            results = {
                name: _estimate(table, name, row, shape)
                for name, shape in json.loads(attrs["results"]).items()
            }
            summary = Summary(
                json.loads(attrs["parameters"]),
                table["status"][row].decode(),
                int(table["realizations"][row]),
                float(table["effective_realizations"][row]),
                settings := json.loads(attrs["settings"]),
                table["warnings"][row].decode().splitlines(),
                results,
                json.loads(attrs["axes"]) if "horizon" in settings else {},
            )
            summaries.append(summary)
        if not all(summary.status in ("done", "partial", "unreachable") for summary in summaries):
            raise ValueError("the status of a point is lost")
    rows = snap_rows([summary.parameters for summary in summaries])  # format 1 kept their rounding
    return header, [replace(one, parameters=row) for one, row in zip(summaries, rows)]


def read_group(path: Path, row: int, name: str) -> dict[str, Array]:
    """All datasets of one of a point's groups. Empty if it has no such group."""
    with open_results(path) as file:
        point = file["points"][str(row)]
        if name not in point:
            averaged = "landscapes" in json.loads(point.attrs["settings"])  # it has no histograms
            if (
                name in ("realizations", "distributions")[: 2 - averaged]
                and file["realizations"][row]
            ):
                raise KeyError(f"{point.name}/{name} is missing")
            return {}
        found = read_contents(point[name])
        if name == "distributions":
            found["iteration"] = point[name]["iteration"][...]
        return found


def _estimate(
    table: dict[str, Array], name: str, row: int, shape: list[int] | int | None
) -> Estimate:
    if not isinstance(shape, list):  # format 1 has a length, or none for a number
        shape = [] if shape is None else [shape]
    cell = corner(row, shape, table[name].ndim - 1)
    names = [name, f"{name}_error", *{f"{name}_truncation_error"} & table.keys()]
    return Estimate(*(np.asarray(table[column][cell]) for column in names))
