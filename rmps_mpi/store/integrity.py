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

from ..tensors import Array

CHECKSUM = "row.checksum"  # a column of every table
CONTENTS = "contents"  # an attribute of every group with data: {dataset of ours: its CRC-32}

_HEAP = b"GCOL\x01\x00\x00\x00"
_SEARCHED = 2**26  # bytes at each end of a file; between those lie the rows


def heaps_are_sound(path: Path) -> bool:
    """HDF5 keeps text in heaps, and loops for ever on one in which zeros have replaced an entry."""
    status = path.stat()
    return _heaps_are_sound(path, status.st_size, (status.st_ino, status.st_mtime_ns))


def contents(group: h5py.Group) -> dict[str, int | None]:
    """Our datasets, but for the axes. In format 1 they are those with named axes."""
    if CONTENTS in group.attrs:
        return dict(json.loads(group.attrs[CONTENTS]))
    hard = (name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink))
    return {name: None for name in hard if "DIMENSION_LIST" in group[name].attrs}


def record_contents(group: h5py.Group, datasets: Mapping[str, Array | None]) -> None:
    """Rows have checksums of their own, and no values here."""
    crcs = {name: None if one is None else _crc(one) for name, one in sorted(datasets.items())}
    group.attrs[CONTENTS] = json.dumps(crcs)


def read_contents(group: h5py.Group, rows: slice = slice(None)) -> dict[str, Array]:
    """Raises ValueError if they are not what was written."""
    found = {}
    for name, crc in contents(group).items():
        found[name] = group[name][rows]
        if crc is not None and crc != _crc(found[name]):
            raise ValueError(f"{group[name].name} has changed")
    if CHECKSUM in found and np.any(found.pop(CHECKSUM) != _row_sums(found)):
        raise ValueError(f"the rows of {group.name} have changed")
    return found


def with_checksum(columns: dict[str, Array]) -> dict[str, Array]:
    """One for each row, so that any rank can write or read any rows."""
    return columns | {CHECKSUM: _row_sums(columns)} if columns else {}


def _row_sums(columns: dict[str, Array]) -> Any:
    words = (np.ascontiguousarray(c).reshape(len(c), -1).view(np.uint32) for c in columns.values())
    return sum((part.sum(axis=1, dtype=np.uint32) for part in words), np.uint32(1))


def _crc(values: Array) -> int:
    return zlib.crc32(b"\n".join(values) if values.dtype.kind == "O" else values.tobytes())


@lru_cache(maxsize=16)
def _heaps_are_sound(path: Path, size: int, _identity: tuple[int, int]) -> bool:
    if not size:
        return True
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        for first in {0, max(size - _SEARCHED, 0)}:
            start = first - 1
            while (start := data.find(_HEAP, start + 1, first + _SEARCHED)) >= 0:
                if not _ends(data, start):
                    return False
    return True


def _ends(data: mmap.mmap, start: int) -> bool:
    """Walk one heap as HDF5 does. Entry 0 is the free space, and its size counts its head."""

    def number(offset: int, length: int) -> int:
        return int.from_bytes(data[offset : offset + length], "little")

    place, end = start + 16, min(start + number(start + 8, 8), len(data))
    while place + 16 <= end:
        size = number(place + 8, 8)
        if not (step := 16 + -(-size // 8) * 8 if number(place, 2) else size):
            return False
        place += step
    return True
