"""Where finished batches lie in the journals, at a few bytes each: there may be many millions."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from . import checkpoints
from .checkpoints import Label, Place, Scan
from .segments import JournalRows

Lengths = dict[str, list[int]]  # the shape of what each of the user's functions returns


class Stage(NamedTuple):
    """How far the chains in a journal's record have come. Other rows have the default."""

    rounds: int = 0
    is_last: bool = True  # were they to end there? Only then does the record have saved states
    # A batch that went on from a results file has only the rows that the file had: so many in all.
    rows: int = 0

    def suffix(self) -> str:
        """What follows the plan's digest in the record's label."""
        return "" if self == Stage() else "".join(f"_{number:d}" for number in self)


class Finished(NamedTuple):
    """Some batches of one point, in the journal of one rank."""

    rank: int
    numbers: Sequence[int] | Array
    offsets: Sequence[int] | Array
    lengths: Lengths
    stage: Stage = Stage()


@dataclass(frozen=True)
class Index:
    """What one journal holds, in a form small enough to send to the root."""

    rest: Scan  # its plans and trials
    batches: list[tuple[str, str, Finished]]  # (the point's key, its plan's digest, batches)


class Places:
    """Where each finished batch of one point lies: in which rank's journal, and at which offset.

    `number in places` tells whether a batch is finished, and `count` how many are.
    """

    def __init__(self) -> None:
        self.count = 0
        self._ranks = np.zeros(0, np.int32)  # by the batch's number; -1 until it is finished
        self._offsets = np.zeros(0, np.int64)

    def __contains__(self, number: int) -> bool:
        return number < len(self._ranks) and self._ranks.item(number) >= 0

    def add(self, finished: Finished) -> None:
        """Record where these batches lie. A batch that was known already is counted only once."""
        numbers = np.asarray(finished.numbers)
        missing = int(numbers.max()) + 1 - len(self._ranks)
        if missing > 0:
            room = (0, max(missing, len(self._ranks) // 4))  # with some to spare, to copy seldom
            self._ranks = np.pad(self._ranks, room, constant_values=-1)
            self._offsets = np.pad(self._offsets, room)
        self.count += int(np.count_nonzero(self._ranks[numbers] < 0))
        self._ranks[numbers], self._offsets[numbers] = finished.rank, finished.offsets

    def place(self, folder: Path, number: int) -> Place:
        """Where a finished batch lies, if the journals are in this folder."""
        return checkpoints.journal_path(folder, self._ranks.item(number)), self._offsets.item(
            number
        )

    def first_gap(self) -> int:
        """The number of the first batch that is missing."""
        return int(np.argmax(np.append(self._ranks, -1) < 0))

    def rows(self, folder: Path, key: str, batch: int, start: int, stop: int) -> JournalRows:
        """Return the segment of the rows from `start` up to `stop`, which must all be finished.

        `folder` has the journals, `key` names the point, and `batch` is the number of rows in a
        batch.
        """
        every = JournalRows(folder, key, batch, self._ranks, self._offsets, 0, stop)
        return every.part(start, stop)


def label_of(first: Label, number: int, stage: Stage, lengths: Lengths) -> Label:
    """The label of a batch's record, from that of its plan's `first` batch.

    It has the shapes of what the user's functions returned, so that they can be compared between
    batches without reading any rows.
    """
    key, plan, _ = first
    return key, plan + stage.suffix() + (f" {json.dumps(lengths)}" if lengths else ""), number


def index_of(path: Path) -> Index:
    """Scan a journal, and group its finished batches by their point and plan."""
    scan = checkpoints.scan(path)
    other_records = []
    groups: dict[tuple[str, str], dict[int, int]] = defaultdict(dict)
    for label, place in scan.records:
        key, name, number = label
        if number >= 0:
            groups[key, name][number] = place[1]
        else:
            other_records.append((label, place))
    batches = []
    for (key, name), offsets in groups.items():
        staged, _, lengths = name.partition(" ")
        plan, *numbers = staged.split("_")
        rounds, is_last, rows = map(int, numbers or Stage())
        found = Finished(
            rank=checkpoints.rank_of(path),
            numbers=np.array(list(offsets), np.int32),
            offsets=np.array(list(offsets.values())),
            lengths=json.loads(lengths or "{}"),
            stage=Stage(rounds, bool(is_last), rows),
        )
        batches.append((key, plan, found))
    return Index(replace(scan, records=other_records), batches)
