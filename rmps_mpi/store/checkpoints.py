"""Checkpoints: a journal of finished work for each rank, and a snapshot of each task under way.

Both are sequences of records, each with a checksum. Journals are only appended to and snapshots
are replaced whole, so a kill at any moment costs at most the record being written.
"""

from __future__ import annotations

import json
import os
import re
import struct
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import RunError
from . import codec
from .layout import FORMAT_VERSION, check_version

_MAGIC = b"RMPS\x00rec"
_HEAD = struct.Struct("<8sIIQ")  # magic, checksum, format version, length of the body

Label = tuple[
    str, str, int
]  # the point's key; a digest of its plan or of a trial; a batch's number
Place = tuple[Path, int]  # a journal and an offset in it


@dataclass(frozen=True)
class Scan:
    records: list[tuple[Label, Place]]
    damaged: bool
    sound_end: int  # where the last whole record ends


class Journal:
    def __init__(self, folder: Path, rank: int) -> None:
        self.rank, self.path = rank, journal_path(folder, rank)

    def append(self, label: Label, value: Any) -> Place:
        with self.path.open("ab") as file:
            offset = file.tell()
            file.write(_record(label, value))
        return self.path, offset

    def sync(self) -> None:
        if self.path.exists():
            sync(self.path)


def journal_path(folder: Path, rank: int) -> Path:
    return folder / f"rank-{rank}.journal"


def rank_of(journal: Path) -> int:
    return int(journal.stem.removeprefix("rank-"))


def journals(folder: Path) -> list[Path]:
    return sorted(p for p in folder.glob("*.journal") if re.fullmatch(r"rank-\d+", p.stem))


def scan(path: Path) -> Scan:
    """Find every sound record, also beyond a damaged one."""
    records: list[tuple[Label, Place]] = []
    end, damaged = 0, False
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        offset = 0
        while 0 <= offset < size:
            if body := _body(file, offset, size, path):
                records.append((_label(body), (path, offset)))
                offset = end = offset + _HEAD.size + len(body)
            else:
                damaged = True
                offset = _next_magic(file, offset + 1)
    return Scan(records, damaged, end)


def read(place: Place, batch: tuple[str, int] | None = None) -> Any:
    """`batch` is the key and number expected. A stray rank of an old run can shift the offsets."""
    path, offset = place
    with path.open("rb") as file:
        body = _body(file, offset, os.fstat(file.fileno()).st_size, path)
    if body is None or batch not in (None, _label(body)[::2]):
        raise RunError(f"the checkpoint {path} is damaged; the same command will redo that work")
    return codec.unpack(body.partition(b"\n")[2])


def snapshot_path(folder: Path, label: Label) -> Path:
    """Named for the task and not for the rank, since any rank may carry it on."""
    return folder / ("-".join(map(str, label)) + ".snapshot")


def save_snapshot(path: Path, label: Label, saved: dict[str, Any]) -> None:
    temporary = path.with_suffix(".tmp")
    temporary.write_bytes(_record(label, saved))
    replace_durably(temporary, path)


def replace_durably(temporary: Path, path: Path) -> None:
    """After a crash of the node, `path` is the old file or the new one, whole."""
    sync(temporary)
    temporary.replace(path)
    sync(path.parent)


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError:
        if not path.is_dir():  # some network file systems can't sync a folder
            raise
    finally:
        os.close(descriptor)


def _record(label: Label, value: Any) -> bytes:
    body = json.dumps(label).encode() + b"\n" + codec.pack(value)
    return _HEAD.pack(_MAGIC, _checksum(FORMAT_VERSION, body), FORMAT_VERSION, len(body)) + body


def _checksum(version: int, body: bytes) -> int:
    return zlib.crc32(body, version)


def _body(file: Any, offset: int, size: int, path: Path) -> bytes | None:
    file.seek(offset)
    head = file.read(_HEAD.size)
    if len(head) < _HEAD.size:
        return None
    magic, checksum, version, length = _HEAD.unpack(head)
    if magic != _MAGIC or length > size - offset:
        return None
    body: bytes = file.read(length)
    if _checksum(version, body) != checksum:
        return None
    check_version(path, version)
    return body


def _label(body: bytes) -> Label:
    key, digest, number = json.loads(body[: body.index(b"\n")])
    return key, digest, number


def _next_magic(file: Any, offset: int) -> int:
    """The offset of the next record's start, or -1."""
    file.seek(offset)
    while len(chunk := file.read(2**20)) >= len(_MAGIC):
        if (found := chunk.find(_MAGIC)) >= 0:
            return int(offset + found)
        offset = file.seek(offset + len(chunk) - len(_MAGIC) + 1)
    return -1
