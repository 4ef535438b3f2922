"""Telling a damaged results file from a sound one. HDF5 itself reads zeros as data."""

import json
import mmap
import zlib
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..arrays import Array
from .formats.unlisted import unlisted_datasets

CHECKSUM = "row.checksum"  # a column of every table
CONTENTS = "contents"  # an attribute of every group with data: {dataset of ours: its CRC-32}

_HEAP = b"GCOL\x01\x00\x00\x00"  # the signature of a global heap
_HEAD_BYTES = 16  # of a heap, and of each entry in it
_SEARCHED = 2**26  # bytes at each end of a file; between those lie the rows


def heaps_are_sound(path: Path) -> bool:
    """Tell whether HDF5 can walk the file's global heaps, in which it keeps text.

    It loops for ever on a heap in which zeros have replaced an entry, so ask before opening a file.
    The answer is remembered until the file changes.
    """
    status = path.stat()
    return _heaps_are_sound(path, status.st_size, (status.st_ino, status.st_mtime_ns))


def contents(group: h5py.Group) -> dict[str, int | None]:
    """Return {name: CRC-32} for the datasets of a group that we wrote, less its dimension scales.

    The CRC is None for a column of rows, and in a file that has no CRCs.
    """
    if CONTENTS in group.attrs:
        return dict(json.loads(group.attrs[CONTENTS]))
    return unlisted_datasets(group, hard_links(group))


def hard_links(group: h5py.Group) -> list[str]:
    """List the names in a group, but for soft and external links, which may lead nowhere."""
    return [name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)]


def record_contents(group: h5py.Group, datasets: Mapping[str, Array | None]) -> None:
    """Store the names of our datasets in an attribute of their group, each with its CRC-32.

    `datasets` has the values of each, or None for a column of rows, which have their own checksums.
    """
    crcs = {name: None if one is None else _crc(one) for name, one in sorted(datasets.items())}
    group.attrs[CONTENTS] = json.dumps(crcs)


def read_contents(group: h5py.Group, rows: slice = slice(None)) -> dict[str, Array]:
    """Read our datasets of a group, or only `rows` of their first axis if it is a table of rows.

    The column of checksums is left out. Raises ValueError if the data are not what was written.
    """
    found = {}
    for name, crc in contents(group).items():
        found[name] = group[name][rows]
        if crc is not None and crc != _crc(found[name]):
            raise ValueError(f"{group[name].name} has changed")
    if CHECKSUM in found:
        checksums = found.pop(CHECKSUM)
        if np.any(checksums != _row_sums(found)):
            raise ValueError(f"the rows of {group.name} have changed")
    return found


def with_checksum(columns: dict[str, Array]) -> dict[str, Array]:
    """Add the column of checksums: for each row, one plus the sum of its 32-bit words.

    The first axis of every column counts the rows. With a checksum for each row, any rank can write
    or check any of them.
    """
    if not columns:
        return {}
    return columns | {CHECKSUM: _row_sums(columns)}


def _row_sums(columns: dict[str, Array]) -> Any:
    sums: Any = np.uint32(1)  # so that a row of zeros does not match a checksum of zero
    for column in columns.values():
        data = np.ascontiguousarray(column).reshape(len(column), -1).view(np.uint8)
        if data.shape[1] % 4:
            data = np.pad(data, ((0, 0), (0, -data.shape[1] % 4)))
        words = data.view(np.uint32)
        sums = sums + words.sum(axis=1, dtype=np.uint32)
    return sums


def _crc(values: Array) -> int:
    if values.dtype.kind == "O":  # strings of bytes
        return zlib.crc32(b"\n".join(values))
    return zlib.crc32(values.tobytes())


@lru_cache(maxsize=16)
def _heaps_are_sound(path: Path, size: int, _identity: tuple[int, int]) -> bool:
    if not size:
        return True
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        for first in {0, max(size - _SEARCHED, 0)}:
            start = data.find(_HEAP, first, first + _SEARCHED)
            while start >= 0:
                if not _heap_ends(data, start):
                    return False
                start = data.find(_HEAP, start + 1, first + _SEARCHED)
    return True


def _heap_ends(data: mmap.mmap, start: int) -> bool:
    """Walk the heap at offset `start` as HDF5 does, and tell whether the walk ends."""

    def number(offset: int, length: int) -> int:
        return int.from_bytes(data[offset : offset + length], "little")

    end = min(start + number(start + 8, 8), len(data))
    place = start + _HEAD_BYTES
    while place + _HEAD_BYTES <= end:
        index = number(place, 2)
        size = number(place + 8, 8)
        padded_size = (size + 7) // 8 * 8
        # Entry 0 is the free space, and its size includes its head.
        step = size if index == 0 else _HEAD_BYTES + padded_size
        if step == 0:
            return False
        place += step
    return True
