"""A file whose writes never fail in HDF5's sight, because HDF5 crashes when it closes after one."""

import io
from pathlib import Path
from typing import Any


class GuardedFile(io.FileIO):
    """After the first failure, what is written stays in memory, until the owner calls `check`."""

    def __init__(self, path: Path, mode: str) -> None:
        super().__init__(path, {"w": "w+", "r+": "r+"}[mode])
        self._failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def check(self) -> None:
        if self._failure:
            raise OSError(self._failure.errno, self._failure.strerror, str(self.name))

    def write(self, data: Any) -> int:
        start, rest = self.tell(), memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and not self._failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._failure = error
        if rest:
            self._unwritten.append((start + size - len(rest), bytes(rest)))
            self.seek(start + size)
        return size

    def readinto(self, buffer: Any) -> int:
        start, view = self.tell(), memoryview(buffer).cast("B")
        count = super().readinto(view) or 0
        view[count:] = bytes(len(view) - count)
        for offset, data in self._unwritten:
            first, last = max(start, offset), min(start + len(view), offset + len(data))
            if first < last:
                view[first - start : last - start] = data[first - offset : last - offset]
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = self._failure or error
            return size or 0
