"""Where finished batches lie in the journals, at a few bytes each: there may be many millions."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..tensors import Array
from . import checkpoints
from .checkpoints import Label, Scan
from .segments import JournalRows

Lengths = dict[str, list[int]]  # the shape of what each of the user's functions returns


class Finished(NamedTuple):
    """Some batches of one point, in the journal of one rank."""

    rank: int
    numbers: Sequence[int] | Array
    offsets: Sequence[int] | Array
    lengths: Lengths


@dataclass(frozen=True)
class Index:
    """Of one journal."""

    rest: Scan  # its plans and trials
    batches: list[tuple[str, str, Finished]]  # after the point's key and the digest of its plan


class Places:
    """Of one point's batches."""

    def __init__(self) -> None:
        self.count = 0
        self._ranks, self._offsets = np.zeros(0, np.int32), np.zeros(0, np.int64)

    def __contains__(self, number: int) -> bool:
        return number < len(self._ranks) and self._ranks.item(number) >= 0

    def add(self, finished: Finished) -> None:
        numbers = np.asarray(finished.numbers)
        if (missing := int(numbers.max()) + 1 - len(self._ranks)) > 0:
            room = (0, max(missing, len(self._ranks) // 4))
            self._ranks = np.pad(self._ranks, room, constant_values=-1)
            self._offsets = np.pad(self._offsets, room)
        self.count += int(np.count_nonzero(self._ranks[numbers] < 0))
        self._ranks[numbers], self._offsets[numbers] = finished.rank, finished.offsets

    def rows(self, folder: Path, key: str, batch: int, start: int, stop: int) -> JournalRows:
        every = JournalRows(folder, key, batch, self._ranks, self._offsets, 0, stop)
        return every.part(start, stop)


def with_lengths(label: Label, lengths: Lengths) -> Label:
    """A finished batch's label has them, so that nobody need read its rows to check them."""
    return (label[0], f"{label[1]} {json.dumps(lengths)}", label[2]) if lengths else label


def index_of(path: Path) -> Index:
    scan, batches = checkpoints.scan(path), []
    groups: dict[tuple[str, str], dict[int, int]] = defaultdict(dict)
    for (key, name, number), (_, offset) in scan.records:
        if number >= 0:
            groups[key, name][number] = offset
    for (key, name), offsets in groups.items():
        plan, _, lengths = name.partition(" ")
        places = np.array([*offsets], np.int32), np.array([*offsets.values()])
        found = Finished(checkpoints.rank_of(path), *places, json.loads(lengths or "{}"))
        batches.append((key, plan, found))
    return Index(replace(scan, records=[one for one in scan.records if one[0][2] < 0]), batches)
