"""Writing a results file, in three stages: the layout, the rows, the reduction.

Only the middle stage is shared among ranks; see `rows`.
"""

from __future__ import annotations

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..arrays import Array, Values
from ..engines.portable import COLUMN_AXES
from ..exact.snapshots import CONFIGURATIONS, PROBABILITY, PROBABILITY_IN_TIME
from ..problem.quantities import RAGGED, Role, as_records, axes_of_columns
from ..problem.yields import quantities_of
from ..progress import Tick
from ..sampling.controls import CONTROLS, COVARIANCE
from ..sampling.measurement import DISCARDED_IN_TIME
from ..sampling.metts import NEXT_CONTROLS, NEXT_COVARIANCE, SIBLINGS, VECTORS
from ..sampling.plan import Plan
from ..sampling.sampler import NEXT, RUNGS, STATES
from ..sampling.snapshots import LEVELS, LEVELS_IN_TIME
from ..statistics.points import Reduced
from ..statistics.summary import (
    Summary,
    column_of,
    coordinate_columns,
    declared_in,
    estimate_columns,
)
from . import codec
from .formats.rows import TWINS
from .integrity import record_contents, with_checksum
from .layout import DECLARATIONS, FORMAT, FORMAT_VERSION, open_to_write
from .reader import Header
from .rows import Extent, Slab, TableCopy
from .scales import Labelled
from .segments import Segment, count_rows, first_row
from .stored_point import StoredPoint

_DESCRIPTION = (
    "Averages of quantum spin systems, one row for each point; *_error is one standard error"
    " and the truncation error, in quadrature."
    " points/N holds the realizations of row N: weight them with exp(log_weight)."
)
# No name of a user's has a dot, so new axes and columns that have one clash with none.
_FURTHER_AXES = {RUNGS: ("ladder.round", "ladder.rung"), TWINS: ("twin",)}
_AXES = {
    **{f"iteration_{name}": ("iteration",) for name in ("log_weight", "energy", "variance")},
    "drift": ("watched",),
    VECTORS: ("site", "physical"),
    SIBLINGS: ("chain.sibling", "site", "physical"),
    CONTROLS: ("chain.round", "chain.control"),
    NEXT_CONTROLS: ("chain.control",),
    **dict.fromkeys((COVARIANCE, NEXT_COVARIANCE), ("chain.control", "chain.other_control")),
    DISCARDED_IN_TIME: ("time",),
    **COLUMN_AXES,
}
for _prefix in ("", Role.COLDER.value):
    _AXES[_prefix + LEVELS] = ("chain.round", "snapshots.shot", "snapshots.byte")
    _AXES[_prefix + LEVELS_IN_TIME] = ("chain.round", "time", "snapshots.shot", "snapshots.byte")
_EXACT_SNAPSHOT_AXES = {
    CONFIGURATIONS: ("configuration", "byte"),
    PROBABILITY: ("configuration",),
    PROBABILITY_IN_TIME: ("time", "configuration"),
}


def bytes_needed(stored_points: list[StoredPoint], tick: Tick) -> int:
    """Estimate the size of a results file with these points: their rows, and room for the rest."""
    needed = 0
    for stored in stored_points:
        tick()
        needed += 100_000 + 200 * stored.point.model.sites
        for table, segments in stored.tables.items():
            needed += count_rows(segments) * _row_bytes(_first_row(segments, table))
    return needed


def write_layout(path: Path, stored_points: list[StoredPoint], tick: Tick) -> list[TableCopy]:
    """Create the file, with a group for each point and unfilled space for all its rows.

    Returns, for each table, which rows are to be copied and where they go.
    """
    copies = []
    with open_to_write(path, "w") as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, description=_DESCRIPTION)
        for row, stored in enumerate(stored_points):
            tick()
            point = file.create_group(f"points/{row}")
            for table in stored.tables:
                copies.append(_lay_out(point.create_group(table), table, stored))
    return copies


def _lay_out(group: h5py.Group, table: str, stored: StoredPoint) -> TableCopy:
    """Create the datasets of one table, with the types and shapes that its first row has."""
    segments = stored.tables[table]
    evolve = stored.point.evolve
    sample = _first_row(segments, table)
    count = count_rows(segments)
    offsets: dict[str, int] = {}
    extents: list[Extent] = []
    known_axes = axes_of_columns(quantities_of(stored.point)) | _AXES
    first_axes = ("realization", *_FURTHER_AXES.get(table, ()))
    with Labelled(group) as datasets:
        if isinstance(stored.outcome, Plan) and table == "realizations":
            datasets.scale("iteration", np.array(stored.outcome.iterations))
        if evolve and table not in (STATES, NEXT):
            datasets.scale("time", np.array(evolve.times))
        for name, first in sample.items():
            shape = (count, *first.shape[1:])
            axes = (*first_axes, *known_axes.get(name, _own_axis(name)))
            dataset = datasets.allocate(name, shape, first.dtype, axes)
            if first.size:  # HDF5 gives an empty dataset no place in the file
                offsets[name] = dataset.get_offset()
                extents.append(Extent(offsets[name], count * first.nbytes))
    record_contents(group, dict.fromkeys(sample))
    lengths = {name: row.shape[1] for name, row in sample.items() if name.startswith(RAGGED)}
    whole = Slab(group.name, table, 0, segments, offsets, _row_bytes(sample), lengths)
    return TableCopy(whole, extents)


def write_reduction(
    path: Path, header: Header, stored_points: list[StoredPoint], reduced: list[Reduced], tick: Tick
) -> None:
    """Add all but the rows to a file that `write_layout` made.

    That is the header, the table of points, and each point's attributes, distributions and
    couplings. `reduced` has one entry for each of `stored_points`.
    """
    with open_to_write(path, "r+") as file:
        file.attrs.update(
            kind=header.kind, complete=int(all(stored.done for stored in stored_points))
        )
        for name in ("job", "swept", "provenance"):
            file.attrs[name] = json.dumps(getattr(header, name))
        with Labelled(file) as datasets:
            record_contents(file, _write_table(datasets, [one.summary for one in reduced]))
        for row, (stored, one) in enumerate(zip(stored_points, reduced)):
            tick()
            _write_point(file["points"][str(row)], stored, one)


def _write_table(datasets: Labelled, summaries: list[Summary]) -> dict[str, Array]:
    """Write the table at the file's root, with one row for each point. Returns its columns."""
    written = {}

    def column(name: str, values: Any, *axes: str) -> h5py.Dataset:
        values = np.asarray(values)
        if values.dtype.kind in "UO":
            values = np.array([str(one).encode() for one in values], h5py.string_dtype())
        written[name] = values
        return datasets.add(name, values, ("point", *axes))

    parameters = list(dict.fromkeys(name for one in summaries for name in one.parameters))
    for name in parameters:
        values = [one.parameters.get(name, np.nan) for one in summaries]
        if _all_seeds(name, values):
            column(column_of(name), np.array(values, np.uint64))
        else:
            column(column_of(name), values)
    for name in ("status", "realizations", "effective_realizations"):
        column(name, [getattr(one, name) for one in summaries])
    column("warnings", ["\n".join(one.warnings) for one in summaries])

    shared, unshared = coordinate_columns(summaries)
    for axis, ticks in shared.items():
        datasets.scale(axis, ticks)
    for axis, rows in unshared.items():
        column(f"{axis}_values", rows, axis)
    quantities = declared_in(summaries)
    if any(one.axes for one in summaries):
        column("horizon", [one.settings.get("horizon", np.nan) for one in summaries])
    estimates = estimate_columns([one.results for one in summaries], quantities)
    for column_name, (name, rows) in estimates.items():
        dataset = column(column_name, rows, *quantities[name].axes)
        dataset.attrs["coordinates"] = " ".join(map(column_of, parameters))  # for xarray
        if quantities[name].note:
            dataset.attrs["note"] = quantities[name].note
    return written


def _all_seeds(name: str, values: list[Any]) -> bool:
    """Tell whether a column holds only seeds, which may not fit a float or a signed integer."""
    return name == "disorder_seed" and all(isinstance(value, int) for value in values)


def _write_point(group: h5py.Group, stored: StoredPoint, reduced: Reduced) -> None:
    summary = reduced.summary
    shapes = {name: estimate.mean.shape for name, estimate in summary.results.items()}
    described: dict[str, Any] = {
        "job": stored.point.definition,
        "parameters": summary.parameters,
        "settings": summary.settings,
        "results": shapes,
        DECLARATIONS: as_records(summary.quantities),
        "seeds": stored.seeds,
    }
    if summary.axes:
        described["axes"] = summary.axes
    group.attrs.update({name: json.dumps(value) for name, value in described.items()})
    group.attrs["plan"] = codec.to_json(stored.outcome)
    if reduced.distributions:
        _write_distributions(group.create_group("distributions"), reduced.distributions)
    of_results = axes_of_columns(summary.quantities)
    groups: dict[str, tuple[Values, Callable[[str], tuple[str, ...]]]] = {
        "ladder": (reduced.ladder, lambda name: ("ladder.rung", *of_results.get(name, ()))),
        "couplings": (stored.point.couplings(), lambda name: (f"{name}_index",)),
        "snapshots": (reduced.snapshots, _EXACT_SNAPSHOT_AXES.__getitem__),
    }
    for title, (columns, axes_of) in groups.items():
        if columns:
            with Labelled(group.create_group(title)) as datasets:
                for name, values in columns.items():
                    datasets.add(name, values, axes_of(name))
            record_contents(group[title], columns)


def _write_distributions(group: h5py.Group, distributions: dict[str, Array]) -> None:
    columns = dict(distributions)
    with Labelled(group) as datasets:
        datasets.scale("iteration", columns.pop("iteration"))
        for name, values in columns.items():
            datasets.add(name, values, ("iteration", "edge" if name == "bin_edges" else "bin"))
    record_contents(group, columns)


def _first_row(segments: list[Segment], table: str) -> dict[str, Array]:
    return with_checksum(first_row(segments, table))


def _row_bytes(row: dict[str, Array]) -> int:
    return sum(column.nbytes for column in row.values())


def _own_axis(column: str) -> tuple[str]:
    """Name the axis of a column that is no quantity. A coupling has one name for it everywhere."""
    return (f"{column.removeprefix(Role.COUPLING.value)}_index",)
