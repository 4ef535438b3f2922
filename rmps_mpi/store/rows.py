"""The rows of a new results file. Their space is set aside first, so any rank can write any."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from ..arrays import Values
from .integrity import read_contents, with_checksum
from .layout import open_results
from .segments import Segment, count_rows, filled_up, read_rows, split

_SLAB_BYTES = 16 * 2**20
_SMALLEST_SLAB_BYTES = 2**20  # less is not worth a rank's while


class Extent(NamedTuple):
    """Consecutive bytes of a file."""

    offset: int
    size: int


class Slab(NamedTuple):
    """Consecutive rows of one table, with all that a rank needs to copy them to the new file."""

    group: str  # its path in the new file, such as /points/0/realizations
    table: str  # one of `tables.TABLES`
    first: int  # the number of its first row in the new table
    segments: list[Segment]  # where the rows are now
    offsets: dict[str, int]  # of each column in the file; an empty column has none
    row_bytes: int  # of one row, in all columns together
    lengths: dict[str, int]  # of the longest row of each ragged column, in the whole table

    @property
    def size(self) -> int:
        """The bytes of all its rows."""
        return count_rows(self.segments) * self.row_bytes

    def columns(self) -> Values:
        """Read the rows from their source, and return the columns that have bytes to write."""
        columns = with_checksum(read_rows(self.segments, self.table))
        columns |= {name: filled_up(columns[name], length) for name, length in self.lengths.items()}
        return {name: values for name, values in columns.items() if values.size}


@dataclass(frozen=True)
class TableCopy:
    """The rows that one group of the new file is to receive."""

    whole: Slab
    extents: list[Extent]  # where its columns lie in the new file

    def slabs(self, slab_bytes: int) -> Iterator[Slab]:
        """Cut the table into slabs of `slab_bytes`, rounded up to a whole row."""
        rows_each = slab_bytes // self.whole.row_bytes + 1
        for number, segments in enumerate(split(self.whole.segments, rows_each)):
            yield self.whole._replace(first=number * rows_each, segments=segments)


def shared_out(copies: list[TableCopy], ranks: int) -> list[Slab]:
    """Cut the tables into slabs for `ranks` writers.

    They are as few as keep all ranks busy, since the root holds a record of each, and small enough
    for any rank's memory.
    """
    total = sum(copy.whole.size for copy in copies)
    share = int(np.clip(total // ranks, _SMALLEST_SLAB_BYTES, _SLAB_BYTES))
    return [slab for copy in copies for slab in copy.slabs(share)]


def supports_mpio() -> bool:
    """Tell whether h5py was built with parallel HDF5."""
    return bool(h5py.get_config().mpi)


def write_slabs(path: Path, slabs: list[Slab]) -> None:
    """Copy the slabs into the file at `path` as plain bytes, and flush them to the disk.

    This needs no HDF5, which keeps each column in one piece and in the order that it has in memory.
    """
    with path.open("r+b") as file:
        for slab in slabs:
            for name, rows in slab.columns().items():
                bytes_per_row = rows.nbytes // len(rows)
                file.seek(slab.offsets[name] + slab.first * bytes_per_row)
                file.write(np.ascontiguousarray(rows).data)
        file.flush()
        os.fsync(file.fileno())


def write_slabs_by_mpio(path: Path, comm: Any, slabs: list[Slab], late: Callable[[], bool]) -> bool:
    """Copy the slabs into the file at `path` through parallel HDF5.

    All ranks of `comm` must call this, each with its own slabs. `late` is asked before each slab
    whether time has run out. Returns whether all of this rank's slabs were written.
    """
    # No `with`: closing is collective, so a rank that failed would wait there for ever.
    file = h5py.File(path, "r+", driver="mpio", comm=comm)
    finished = True
    for slab in slabs:
        if late():
            finished = False
            break
        for name, rows in slab.columns().items():
            file[slab.group][name][slab.first : slab.first + len(rows)] = rows
    file.close()
    return finished


def check_slabs(path: Path, slabs: list[Slab]) -> None:
    """Read the slabs' rows through HDF5. Raises DamagedError unless each matches its checksum."""
    with open_results(path) as file:
        for slab in slabs:
            stop = slab.first + count_rows(slab.segments)
            read_contents(file[slab.group], slice(slab.first, stop))


def bundles(slabs: list[Slab], most: int = 16) -> list[list[Slab]]:
    """Group the slabs into the portions that a rank takes at a time, the largest first.

    Up to `most` small tables go together, since opening the file costs more than one of them does.
    Together they are no larger than one slab may be, since a stop must wait for a whole portion.
    The order gives ranks that work side by side portions of like size.
    """
    found: list[list[Slab]] = []
    for slab in slabs:
        last = found[-1] if found else []
        has_room = 0 < len(last) < most and _size([*last, slab]) <= _SLAB_BYTES
        # Only the first slab of a table can be all of it.
        if has_room and slab.first == 0 and last[-1].first == 0:
            last.append(slab)
        else:
            found.append([slab])
    return sorted(found, key=_size, reverse=True)


def _size(bundle: list[Slab]) -> int:
    return sum(slab.size for slab in bundle)
