"""One run at a time on an output, without the locks that NFS and Lustre may lack.

The owner keeps rewriting a small file. On the owner's own machine we can see whether it lives;
from any other we watch that file for a while.
"""

from __future__ import annotations

import contextlib
import os
import socket
import threading
import time
from pathlib import Path

from ..errors import InputError, RunError
from .layout import work_folder

_BEAT_SECONDS = 1.0
_WATCH_SECONDS = 10.0


class OutputLock:
    def __init__(self, output: Path) -> None:
        self.output, self.folder = output, work_folder(output)
        self._path = self.folder / "lock"
        self._owner = f"{socket.gethostname()} {os.getpid()} {_machine()} {_birth(os.getpid())}"
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)
        self._lost = False

    def __enter__(self) -> OutputLock:
        try:
            self.folder.mkdir(exist_ok=True)
            self._acquire()
        except OSError as error:
            with contextlib.suppress(OSError):
                self.folder.rmdir()
            raise InputError(f"can't write in {self.folder.parent}: {error.strerror}") from None
        self._heart.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._heart.join()
        with contextlib.suppress(OSError):
            if not self._lost:
                self._path.unlink()
                self.folder.rmdir()  # only if no checkpoints are left

    def check(self) -> None:
        if self._lost:
            raise RunError(f"another run has taken over {self.output}")

    def _acquire(self) -> None:
        try:
            self._path.touch(exist_ok=False)
        except FileExistsError:
            if (holder := self._live_holder()) is not None:
                raise self._in_use(holder) from None
            self._write(0)
            time.sleep(0.2)  # of two runs that take over at once, the later one wins
            if not self._is_mine(holder := self._read()):
                raise self._in_use(holder) from None
        else:
            try:
                self._write(0)
            except OSError:
                self._path.unlink()
                raise

    def _live_holder(self) -> str | None:
        first = self._read()
        words = first.split()
        if len(words) == 5 and words[1].isdigit() and words[2] == _machine() != "unknown":
            return first if _birth(int(words[1])) == words[3] else None
        deadline = time.monotonic() + (_WATCH_SECONDS if first else 2 * _BEAT_SECONDS)
        while time.monotonic() < deadline:
            time.sleep(_BEAT_SECONDS / 4)
            if (now := self._read()) != first:
                return now or None
        return None

    def _beat(self) -> None:
        beats = 0
        while not self._released.wait(_BEAT_SECONDS):
            beats += 1
            if (holder := self._read()) and not self._is_mine(holder):
                self._lost = True
                return
            with contextlib.suppress(OSError):  # the writes that matter report a full disk
                self._write(beats)

    def _write(self, beats: int) -> None:
        # In place and at a fixed length: it needs no free space, and is never seen empty.
        with self._path.open("r+") as file:
            file.write(f"{self._owner} {beats}".ljust(511) + "\n")

    def _read(self) -> str:
        try:
            return self._path.read_text(errors="replace").strip()
        except OSError:
            return ""

    def _is_mine(self, holder: str) -> bool:
        return holder.startswith(self._owner + " ")

    def _in_use(self, holder: str) -> InputError:
        host, pid, *_ = [*holder.split(), "?", "?"]
        return InputError(f"{self.output} is in use by another run (process {pid} on {host})")


def _machine() -> str:
    """Equal for two processes only if they see the same process numbers."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot}-{Path('/proc/self/ns/pid').stat().st_ino}"
    except OSError:
        return "unknown"


def _birth(pid: int) -> str:
    """When a living process started, which tells it from a later one with its number."""
    try:
        state, *others = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return "dead"
    return "dead" if state in "ZX" else others[18]
