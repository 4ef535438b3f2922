"""Reading the summaries of a results file. It imports little, so that `rmps show` starts fast."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..job.rounding import snap_rows
from ..problem.quantities import Quantities, from_records
from ..progress import Tick, carry_on
from ..statistics.summary import Estimate, Summary, columns_of, corner
from .formats.declarations import guessed_quantities, shapes_of
from .integrity import read_contents
from .layout import DECLARATIONS, open_results


@dataclass(frozen=True)
class Header:
    """What a results file says of itself as a whole."""

    kind: str  # sampling or exact, with "merged " before it if so
    job: dict[str, Any]  # with its sweeps; empty for a merged file
    swept: list[str]  # the parameters that the user varied
    provenance: list[dict[str, Any]]  # one entry for each run that wrote to the file
    model: str = ""  # the name, or those of a merged file's points


def read_summaries(path: Path, tick: Tick = carry_on) -> tuple[Header, list[Summary]]:
    """The header of a results file and each point's summary. `tick` is called before each.

    Raises InputError if the file is damaged, or is no results file.
    """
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
            attributes = file["points"][str(row)].attrs
            summaries.append(_summary(table, row, attributes))
            if file.attrs["format_version"] == 2:
                summaries[-1].warnings[:0] = _later_warnings(json.loads(attributes["job"]))
        if not all(summary.status in ("done", "partial", "unreachable") for summary in summaries):
            raise ValueError("the status of a point is lost")
    rows = snap_rows([summary.parameters for summary in summaries])
    return header, [replace(one, parameters=row) for one, row in zip(summaries, rows)]


def read_group(path: Path, row: int, name: str) -> dict[str, Array]:
    """All datasets of one of a point's groups. Empty if it has no such group."""
    if name == "geometry":
        return _read_geometry(path, row)
    with open_results(path) as file:
        point = file["points"][str(row)]
        if name not in point:
            has_iterations = "iteration" in point.get("realizations", ["iteration"])
            expected = ("realizations", "distributions") if has_iterations else ("realizations",)
            if name in expected and file["realizations"][row]:
                raise KeyError(f"{point.name}/{name} is missing")
            return {}
        found = read_contents(point[name])
        if name == "distributions":
            found["iteration"] = point[name]["iteration"][...]
        return found


def _read_geometry(path: Path, row: int) -> dict[str, Array]:
    """Where the sites, bonds and momenta of a point are. That follows from its definition."""
    from .geometry import geometry_columns  # it loads SciPy

    with open_results(path) as file:
        definition = json.loads(file["points"][str(row)].attrs["job"])
    return geometry_columns(definition)


def _later_warnings(definition: dict[str, Any]) -> list[str]:
    """What has since been found wrong with a point of format 2."""
    if definition["model"].get("boundary", "open") == "open" and not definition.get("evolve"):
        return []
    from ..job.job import build_point  # it loads SciPy
    from ..statistics.model_warnings import miscount_warnings

    return [*miscount_warnings(build_point(definition))]


def _with_fixed_values(definition: dict[str, Any], quantities: Quantities) -> Quantities:
    """The declarations of a file from before those said what symmetry fixes."""
    from ..job.job import build_point  # it loads SciPy
    from ..problem.fixed_values import with_fixed_values

    return with_fixed_values(build_point(definition), quantities)


def _summary(table: dict[str, Array], row: int, attributes: Any) -> Summary:
    """From the table at the file's root, and the attributes of the point in this row."""
    settings = json.loads(attributes["settings"])
    shapes, evolves = shapes_of(json.loads(attributes["results"])), "horizon" in settings
    if DECLARATIONS in attributes:
        quantities = from_records(json.loads(attributes[DECLARATIONS]))
    else:
        quantities = guessed_quantities(shapes, json.loads(attributes["job"]))
    if any(one.may_vanish for one in quantities.values()):
        quantities = _with_fixed_values(json.loads(attributes["job"]), quantities)
    return Summary(
        json.loads(attributes["parameters"]),
        table["status"][row].decode(),
        int(table["realizations"][row]),
        float(table["effective_realizations"][row]),
        settings,
        table["warnings"][row].decode().splitlines(),
        {name: _estimate(table, name, row, shapes) for name in shapes},
        json.loads(attributes["axes"]) if evolves else {},
        quantities,
        sum(count for _, count in json.loads(attributes["seeds"])),
    )


def _estimate(
    table: dict[str, Array], name: str, row: int, shapes: dict[str, list[int]]
) -> Estimate:
    cell = corner(row, shapes[name], table[name].ndim - 1)
    columns = columns_of(name, shapes)
    return Estimate(
        **{part: np.asarray(table[c][cell]) for part, c in columns.items() if c in table}
    )
