"""The rows of a table, wherever they lie: in a results file or in journals."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..tensors import Array
from . import checkpoints
from .integrity import read_contents
from .layout import open_results


class Segment(NamedTuple):
    path: Path
    place: str | int  # a point's group in a results file, or a batch's offset in a journal
    start: int
    stop: int


def count_rows(segments: Iterable[Segment]) -> int:
    return sum(segment.stop - segment.start for segment in segments)


def read_rows(segments: list[Segment], table: str) -> dict[str, Array]:
    parts = []
    for path, place, start, stop in segments:
        if isinstance(place, int):
            columns = checkpoints.read((path, place))[table]
            parts.append({name: column[start:stop] for name, column in columns.items()})
            continue
        with open_results(path) as file:
            parts.append(read_contents(file[place][table], slice(start, stop)))
    names = sorted(parts[0]) if parts else []
    return {name: np.concatenate([part[name] for part in parts]) for name in names}


def first_row(segments: list[Segment], table: str) -> dict[str, Array]:
    return read_rows([segments[0]._replace(stop=segments[0].start + 1)], table)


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
            slabs[-1].append(segment._replace(start=start, stop=stop))
            start, room = stop, room - (stop - start)
    return slabs
