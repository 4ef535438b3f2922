"""The rows of a table, wherever they lie: in a results file or in journals."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..arrays import Array, Values
from ..problem.quantities import RAGGED
from . import checkpoints
from .integrity import read_contents
from .layout import open_results


@dataclass(frozen=True)
class FileRows:
    """The rows from `start` up to `stop` of one of a point's tables, in a results file."""

    path: Path
    group: str  # of the point
    start: int
    stop: int

    def part(self, start: int, stop: int) -> FileRows:
        """Narrow it to the rows from `start` up to `stop`, counted from the table's first."""
        return replace(self, start=start, stop=stop)

    def read(self, table: str) -> Iterator[Values]:
        """Yield the columns of these rows of `table`. Raises DamagedError if they have changed."""
        with open_results(self.path) as file:
            yield read_contents(file[self.group][table], slice(self.start, self.stop))


@dataclass(frozen=True)
class JournalRows:
    """The rows from `start` up to `stop` of one of a point's tables, in the journals.

    They lie in consecutive batches. `ranks` and `offsets` begin at the batch that holds row
    `start`.
    """

    path: Path  # the folder of the journals
    key: str  # of the point
    batch: int  # the number of rows in each batch
    ranks: Array  # for each batch, the rank whose journal has it
    offsets: Array  # for each batch, where its record starts in that journal
    start: int
    stop: int

    def part(self, start: int, stop: int) -> JournalRows:
        """Narrow it to the rows from `start` up to `stop`, counted from the table's first."""
        first = self.start // self.batch
        end_batch = (stop + self.batch - 1) // self.batch
        kept = slice(start // self.batch - first, end_batch - first)
        ranks, offsets = self.ranks[kept], self.offsets[kept]
        return JournalRows(self.path, self.key, self.batch, ranks, offsets, start, stop)

    def read(self, table: str) -> Iterator[Values]:
        """Yield the columns of these rows of `table`, a batch at a time.

        Raises RunError if a batch's record is damaged.
        """
        places = zip(self.ranks.tolist(), self.offsets.tolist())
        for number, (rank, offset) in enumerate(places, self.start // self.batch):
            place = checkpoints.journal_path(self.path, rank), offset
            columns = checkpoints.read(place, (self.key, number))[table]
            first = number * self.batch
            rows = slice(max(self.start - first, 0), self.stop - first)
            yield {name: column[rows] for name, column in columns.items()}


@dataclass(frozen=True)
class ConvertedRows:
    """The rows of another segment, with their columns passed through a function."""

    source: Segment
    convert: Callable[[Values], Values]

    @property
    def start(self) -> int:
        """The number of its first row."""
        return self.source.start

    @property
    def stop(self) -> int:
        """The number of the row after its last."""
        return self.source.stop

    def part(self, start: int, stop: int) -> ConvertedRows:
        """Narrow it to the rows from `start` up to `stop`, counted from the table's first."""
        return replace(self, source=self.source.part(start, stop))

    def read(self, table: str) -> Iterator[Values]:
        """Yield the converted columns of these rows of `table`."""
        return map(self.convert, self.source.read(table))


Segment = FileRows | JournalRows | ConvertedRows


def count_rows(segments: Iterable[Segment]) -> int:
    """Count the rows of all the segments, without reading any."""
    return sum(segment.stop - segment.start for segment in segments)


def read_rows(segments: list[Segment], table: str) -> Values:
    """Read the segments of `table`, and return each column with the rows along its first axis."""
    parts = [part for segment in segments for part in segment.read(table)]
    names = sorted(parts[0]) if parts else []
    return {name: _joined(name, [part[name] for part in parts]) for name in names}


def filled_up(rows: Array, length: int) -> Array:
    """Rows of a ragged column, with zeros at their ends up to this length."""
    return np.pad(rows, [(0, 0), (0, length - rows.shape[1])] + [(0, 0)] * (rows.ndim - 2))


def _joined(name: str, parts: list[Array]) -> Array:
    if name.startswith(RAGGED):
        longest = max(part.shape[1] for part in parts)
        parts = [filled_up(part, longest) for part in parts]
    return np.concatenate(parts)


def first_row(segments: list[Segment], table: str) -> Values:
    """Read the first row alone, as columns of length 1. It shows their types and shapes.

    For a ragged column to show its shape, all rows are read, one at a time.
    """
    start = segments[0].start
    first = read_rows([segments[0].part(start, start + 1)], table)
    ragged = [name for name in first if name.startswith(RAGGED)]
    for one in split(segments, 1) if ragged else ():
        row = read_rows(one, table)
        first |= {name: _joined(name, [first[name], row[name]])[:1] for name in ragged}
    return first


def split(segments: list[Segment], size: int) -> list[list[Segment]]:
    """Regroup the segments into consecutive slabs of `size` rows; the last may be shorter."""
    slabs: list[list[Segment]] = []
    room = 0  # the rows that the last slab can still take
    for segment in segments:
        start = segment.start
        while start < segment.stop:
            if not room:
                slabs.append([])
                room = size
            stop = min(segment.stop, start + room)
            slabs[-1].append(segment.part(start, stop))
            room -= stop - start
            start = stop
    return slabs
