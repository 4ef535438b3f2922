"""The rows of a table, wherever they lie: in a results file or in journals."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..models.observables import Values
from ..tensors import Array
from . import checkpoints
from .integrity import read_contents
from .layout import open_results


@dataclass(frozen=True)
class FileRows:
    path: Path
    group: str  # of the point
    start: int
    stop: int

    def part(self, start: int, stop: int) -> FileRows:
        return replace(self, start=start, stop=stop)

    def read(self, table: str) -> Iterator[Values]:
        with open_results(self.path) as file:
            yield read_contents(file[self.group][table], slice(self.start, self.stop))


@dataclass(frozen=True)
class JournalRows:
    """Of consecutive batches. The arrays start at the batch that holds the first row."""

    path: Path  # the folder
    key: str  # of the point
    batch: int  # rows in each
    ranks: Array  # whose journal has it
    offsets: Array
    start: int
    stop: int

    def part(self, start: int, stop: int) -> JournalRows:
        first = self.start // self.batch
        kept = slice(start // self.batch - first, -(-stop // self.batch) - first)
        ranks, offsets = self.ranks[kept], self.offsets[kept]
        return JournalRows(self.path, self.key, self.batch, ranks, offsets, start, stop)

    def read(self, table: str) -> Iterator[Values]:
        places = zip(self.ranks.tolist(), self.offsets.tolist())
        for number, (rank, offset) in enumerate(places, self.start // self.batch):
            place = checkpoints.journal_path(self.path, rank), offset
            columns, first = checkpoints.read(place, (self.key, number))[table], number * self.batch
            rows = slice(max(self.start - first, 0), self.stop - first)
            yield {name: column[rows] for name, column in columns.items()}


Segment = FileRows | JournalRows


def count_rows(segments: Iterable[Segment]) -> int:
    return sum(segment.stop - segment.start for segment in segments)


def read_rows(segments: list[Segment], table: str) -> Values:
    parts = [part for segment in segments for part in segment.read(table)]
    names = sorted(parts[0]) if parts else []
    return {name: np.concatenate([part[name] for part in parts]) for name in names}


def first_row(segments: list[Segment], table: str) -> Values:
    return read_rows([segments[0].part(segments[0].start, segments[0].start + 1)], table)


def split(segments: list[Segment], size: int) -> list[list[Segment]]:
    """Consecutive slabs of `size` rows; the last may be shorter."""
    slabs: list[list[Segment]] = []
    room = 0
    for segment in segments:
        start = segment.start
        while start < segment.stop:
            if not room:
                slabs.append([])
                room = size
            stop = min(segment.stop, start + room)
            slabs[-1].append(segment.part(start, stop))
            start, room = stop, room - (stop - start)
    return slabs
