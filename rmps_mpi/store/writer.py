"""Writing a results file, in three stages: the layout, the rows, the reduction.

Only the middle stage can be collective. It writes plain numbers into space that already exists,
which keeps clear of everything that parallel HDF5 does badly.
"""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..sampling.measurement import COLDER, DRIFT, START
from ..sampling.plan import Plan
from ..statistics.quenched import PREFIXES
from ..statistics.summary import (
    NOTES,
    Summary,
    axes_of,
    column_of,
    coordinate_columns,
    estimate_columns,
)
from ..tensors import Array
from . import codec
from .integrity import record_contents, with_checksum
from .layout import FORMAT, FORMAT_VERSION, open_to_write
from .reader import Header
from .reduction import Reduced
from .segments import Segment, count_rows, first_row, read_rows, split
from .stored_point import StoredPoint

_SLAB_BYTES = 16 * 2**20
_DESCRIPTION = (
    "Averages of quantum spin systems, one row for each point; *_error is one standard error."
    " points/N holds the realizations of row N: weight them with exp(log_weight)."
)
_AXES = {
    **{f"iteration_{name}": ("iteration",) for name in ("log_weight", "energy", "variance")},
    "drift": ("watched",),
    "bonds": ("cut",),
    "tensors": ("site", "left", "physical", "right"),
}


@dataclass(frozen=True)
class TableCopy:
    """The rows that one group of the new file is to receive."""

    group: str
    table: str
    segments: list[Segment]
    row_bytes: int

    def spread(self, ranks: int) -> tuple[int, list[list[Segment]]]:
        """The rows in a slab, and the slabs: one for each rank, or more to keep them small."""
        rows = min(-(-count_rows(self.segments) // ranks), max(1, _SLAB_BYTES // self.row_bytes))
        return rows, split(self.segments, rows)


def supports_mpio() -> bool:
    return bool(h5py.get_config().mpi)


def bytes_needed(stored_points: list[StoredPoint]) -> int:
    tables = (table for stored in stored_points for table in stored.tables.items())
    rows = sum(count_rows(rows) * _row_bytes(_first_row(rows, table)) for table, rows in tables)
    return int(rows + sum(100_000 + 200 * stored.point.model.sites for stored in stored_points))


def write_layout(path: Path, stored_points: list[StoredPoint]) -> list[TableCopy]:
    copies = []
    with open_to_write(path, "w") as file:
        for row, stored in enumerate(stored_points):
            point = file.create_group(f"points/{row}")
            for table, segments in stored.tables.items():
                group, sample = point.create_group(table), _first_row(segments, table)
                if isinstance(stored.outcome, Plan) and table == "realizations":
                    _scale(group, "iteration", np.array(stored.outcome.iterations))
                if (evolve := stored.point.evolve) and table != "states":
                    _scale(group, "time", np.array(evolve.times))
                for name, first in sample.items():
                    shape = (count_rows(segments), *first.shape[1:])
                    axes = _row_axes(table, name, evolve is not None)
                    _name_axes(_allocate(group, name, shape, first.dtype), axes)
                record_contents(group, with_checksums=False)
                copies.append(TableCopy(group.name, table, segments, _row_bytes(sample)))
    return copies


def write_rows(path: Path, copies: list[TableCopy]) -> None:
    with open_to_write(path, "r+") as file:
        for copy in copies:
            size, slabs = copy.spread(1)
            for number, slab in enumerate(slabs):
                start = number * size
                for name, rows in with_checksum(read_rows(slab, copy.table)).items():
                    file[copy.group][name][start : start + len(rows)] = rows
                file.check_written()


def write_rows_collectively(
    path: Path, comm: Any, rounds: list[tuple[str, str, int, list[Segment]]]
) -> None:
    """Every rank passes as many (group, table, first row, slab), for the same groups in turn."""
    transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
    # No `with`: closing is collective, so a rank that failed would wait there for ever.
    file = h5py.File(path, "r+", driver="mpio", comm=comm)
    for group, table, start, slab in rounds:
        columns = with_checksum(read_rows(slab, table))
        for name, dataset in sorted(file[group].items()):
            if dataset.is_scale:
                continue
            rows = columns[name] if slab else np.zeros((1, *dataset.shape[1:]), dataset.dtype)
            in_memory, in_file = h5py.h5s.create_simple(rows.shape), dataset.id.get_space()
            if slab:
                in_file.select_hyperslab((start,) + (0,) * (rows.ndim - 1), rows.shape)
            else:  # h5py's own slicing would skip this write, and hang the other ranks
                in_memory.select_none()
                in_file.select_none()
            dataset.id.write(in_memory, in_file, np.ascontiguousarray(rows), dxpl=transfer)
    file.close()


def write_reduction(
    path: Path, header: Header, stored_points: list[StoredPoint], reduced: list[Reduced]
) -> None:
    summaries = [one.summary for one in reduced]
    with open_to_write(path, "r+") as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, description=_DESCRIPTION)
        file.attrs.update(
            kind=header.kind, complete=int(all(stored.done for stored in stored_points))
        )
        for name in ("job", "swept", "provenance"):
            file.attrs[name] = json.dumps(getattr(header, name))
        _write_table(file, summaries)
        record_contents(file)
        for row, (stored, one) in enumerate(zip(stored_points, reduced)):
            _write_point(file["points"][str(row)], stored, one)


def _write_table(file: h5py.File, summaries: list[Summary]) -> None:
    def column(name: str, values: Any, *axes: str) -> h5py.Dataset:
        values = np.asarray(values)
        if values.dtype.kind in "UO":
            values = values.astype(str).astype(h5py.string_dtype())
        dataset = file.create_dataset(name, data=values)
        _name_axes(dataset, ("point", *axes))
        return dataset

    parameters = list(dict.fromkeys(name for one in summaries for name in one.parameters))
    for name in parameters:
        values = [one.parameters.get(name, np.nan) for one in summaries]
        column(column_of(name), np.array(values, np.uint64) if _all_seeds(name, values) else values)
    for name in ("status", "realizations", "effective_realizations"):
        column(name, [getattr(one, name) for one in summaries])
    column("warnings", ["\n".join(one.warnings) for one in summaries])

    shared, unshared = coordinate_columns(summaries)
    for axis, ticks in shared.items():
        _scale(file, axis, ticks)
    for axis, rows in unshared.items():
        column(f"{axis}_values", rows, axis)
    if evolved := any(one.axes for one in summaries):
        column("horizon", [one.settings.get("horizon", np.nan) for one in summaries])
    for full_name, (name, rows) in estimate_columns(
        [s.results for s in summaries], evolved
    ).items():
        dataset = column(full_name, rows, *axes_of(name, evolved))
        dataset.attrs["coordinates"] = " ".join(map(column_of, parameters))  # for xarray
        if name in NOTES:
            dataset.attrs["note"] = NOTES[name]


def _all_seeds(name: str, values: list[Any]) -> bool:
    """Seeds may lie beyond what a float or a signed integer holds."""
    return name == "disorder_seed" and all(isinstance(value, int) for value in values)


def _write_point(group: h5py.Group, stored: StoredPoint, reduced: Reduced) -> None:
    summary = reduced.summary
    shapes = {name: e.mean.shape for name, e in summary.results.items()}
    described = {
        "job": stored.point.definition,
        "parameters": summary.parameters,
        "settings": summary.settings,
        "results": shapes,
        "seeds": stored.seeds,
    } | ({"axes": summary.axes} if summary.axes else {})
    group.attrs.update({name: json.dumps(value) for name, value in described.items()})
    group.attrs["plan"] = codec.to_json(stored.outcome)
    if columns := dict(reduced.distributions):
        inner = group.create_group("distributions")
        _scale(inner, "iteration", columns.pop("iteration"))
        for name, values in columns.items():
            axes = ("iteration", "edge" if name == "bin_edges" else "bin")
            _name_axes(inner.create_dataset(name, data=values), axes)
    for name, values in stored.couplings().items():
        inner = group.require_group("couplings")
        _name_axes(inner.create_dataset(name, data=values), (f"{name}_index",))
    for name in {"distributions", "couplings"} & set(group):
        record_contents(group[name])


def _first_row(segments: list[Segment], table: str) -> dict[str, Array]:
    return with_checksum(first_row(segments, table))


def _row_bytes(row: dict[str, Array]) -> int:
    return sum(column.nbytes for column in row.values())


def _row_axes(table: str, name: str, evolved: bool) -> tuple[str, ...]:
    for prefix in (COLDER, START, DRIFT, *PREFIXES):
        name = name.removeprefix(prefix)
    name = name.removesuffix("_error")
    own = _AXES.get(name, axes_of(name, evolved))
    return ("realization", "twin", *own) if table == "twins" else ("realization", *own)


def _allocate(group: h5py.Group, name: str, shape: tuple[int, ...], dtype: Any) -> h5py.Dataset:
    """Space is set aside at once, as writing through MPI requires, but not filled."""
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    kind, space = h5py.h5t.py_create(dtype, logical=True), h5py.h5s.create_simple(shape)
    return h5py.Dataset(h5py.h5d.create(group.id, name.encode(), kind, space, dcpl=properties))


def _scale(group: h5py.Group, name: str, values: Array) -> None:
    group.create_dataset(name, data=values).make_scale(name)


def _name_axes(dataset: h5py.Dataset, axes: tuple[str, ...]) -> None:
    """Attach a dimension scale to each axis, which is what xarray needs to label it."""
    group = dataset.parent
    for dimension, axis, length in zip(dataset.dims, axes, dataset.shape):
        if axis not in group:
            _scale(group, axis, np.arange(length))
        dimension.attach_scale(group[axis])
