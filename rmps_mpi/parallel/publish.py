"""Replacing the results file with a new one, whole: the old one stays until the new one is safe."""

from __future__ import annotations

import fcntl
import platform
import re
import shutil
import socket
import tempfile
import time
from dataclasses import replace
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

from ..errors import RunError
from ..statistics.summary import Summary
from ..store import rows, writer
from ..store.additions import keep_additions
from ..store.checkpoints import replace_durably
from ..store.layout import DamagedError
from ..store.lock import OutputLock
from ..store.reader import Header, read_summaries
from ..store.reduction import reduce_all
from ..store.stored_point import StoredPoint, parameters_of
from ..tensors.kernel import kernel_name
from ..version import __version__
from .machine import file_system
from .stopping import Overdue
from .team import Team

WRITERS = ("auto", "serial")
# Their clients cache pages on their own, so two hosts that write one file can undo each other.
_INCOHERENT = r"|nfs.*|cifs|smb.*|9p|afs|virtiofs|vboxsf|fuse(\..*)?"


class Publisher:
    """Lives on the root. The rows are written by `mpio`, by all `ranks`, or by the `root`."""

    def __init__(self, team: Team, lock: OutputLock, wish: str = "auto") -> None:
        self.team, self.lock, self.output = team, lock, lock.output
        self.way = "root"
        if wish == "auto" and team.comm is not None:
            hosts, kinds = zip(*team.everyone(_sees, [lock.folder] * team.size))
            risky = {kind for kind in kinds if re.fullmatch(_INCOHERENT, kind)}
            if not risky - {""} and (not risky or len(set(hosts)) == 1):
                self.way = (
                    "mpio" if rows.supports_mpio() and _suits_mpi_io(lock.folder) else "ranks"
                )

    def describe(self) -> str:
        if self.way == "mpio":
            return "parallel HDF5 (mpio)"
        return "serial HDF5" + ", with all ranks' help" * (
            self.way == "ranks" and self.team.size > 1
        )

    def require_space(self, needed: int) -> None:
        free = shutil.disk_usage(self.lock.folder).free
        if free < needed:
            raise RunError(
                f"not enough space on the disk for {self.output}: {needed / 1e6:.3g} MB are needed"
                f" and {free / 1e6:.3g} MB are free. What was saved before is intact"
            )

    def publish(
        self, header: Header, command: str, started: float, stored_points: list[StoredPoint]
    ) -> list[Summary]:
        """The header has the provenance of earlier runs. The team's `tick` may break it off."""
        team, output, temporary = self.team, self.output, self.lock.folder / "results.tmp"
        self.lock.check(now=True)
        parameters, swept = parameters_of(
            [one.point for one in stored_points], [one.width for one in stored_points]
        )
        reduced = reduce_all(stored_points, parameters, team.map)
        self.require_space(writer.bytes_needed(stored_points, team.tick))
        try:
            self._fill(temporary, writer.write_layout(temporary, stored_points, team.tick))
            history = [*header.provenance, self._provenance(command, started)]
            header = replace(header, swept=swept, provenance=history)
            writer.write_reduction(temporary, header, stored_points, reduced, team.tick)
            if output.exists():
                keep_additions(output, temporary, team.tick)
                shutil.copymode(output, temporary)
            read_summaries(temporary, team.tick)
            self.lock.check(now=True)
            replace_durably(temporary, output.resolve())
        except DamagedError as error:
            raise RunError(f"{error}. What was saved before is intact") from None
        finally:
            temporary.unlink(missing_ok=True)
        return [one.summary for one in reduced]

    def _fill(self, path: Path, copies: list[rows.TableCopy]) -> None:
        """Write the rows and read them back. If they are wrong, the root writes them again."""
        team, ranks = self.team, 1 if self.way == "root" else self.team.size
        slabs = rows.shared_out(copies, ranks)
        bundles = rows.bundles(slabs)
        if self.way == "mpio" and slabs:
            shares = [slabs[rank::ranks] for rank in range(ranks)]
            if not all(team.everyone(partial(_write_by_mpio, path), shares)):
                raise Overdue
        # Other hosts may cache what they read of a file that the root is still writing.
        mapper = team.map_here if self.way == "root" else team.map
        if self.way != "mpio":
            mapper(partial(rows.write_slabs, path), bundles)
        try:
            mapper(partial(rows.check_slabs, path), bundles)
        except DamagedError:
            if self.way == "root":
                raise
            self.way = "root"
            self._fill(path, copies)

    def _provenance(self, command: str, started: float) -> dict[str, Any]:
        return {
            "command": command,
            "written": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()),
            "seconds": round(time.monotonic() - started, 3),
            "ranks": self.team.size,
            "hosts": self.team.hosts,
            "hdf5_driver": "mpio" if self.way == "mpio" else "serial",
            "rows_written_by": "root" if self.way == "root" else "all ranks",
            "kernel": kernel_name(),
            "root_messages": self.team.messages,
            "root_bytes": self.team.bytes,
            "machine": f"{platform.node()} ({platform.machine()})",
            "versions": {"rmps-mpi": __version__, "python": platform.python_version()}
            | {name: _version(name) for name in ("numpy", "scipy", "h5py", "mpi4py")},
        }


def _sees(_: Team, folder: Path) -> tuple[str, str]:
    """This rank's host, and what kind of file system the folder is on there."""
    host = socket.gethostname()
    for pause in (0, 1, 2, 4):  # NFS remembers for a while that it was not there
        time.sleep(pause)
        if folder.name in (path.name for path in folder.parent.glob("*.work")) and folder.is_dir():
            return host, file_system(folder)
    raise RunError(f"{host} can't see {folder}; the output must be on a file system that all share")


def _suits_mpi_io(folder: Path) -> bool:
    """MPICH's I/O layer reads a colon as a file system's name, and aborts where locks fail."""
    try:
        with tempfile.TemporaryFile(suffix=".tmp", dir=folder) as probe:
            fcntl.lockf(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return ":" not in str(folder)


def _write_by_mpio(path: Path, team: Team, slabs: list[rows.Slab]) -> bool:
    with team.or_abort(f"writing {path}"):
        return rows.write_slabs_by_mpio(path, team.comm, slabs, lambda: team.local.stop.overdue)


def _version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "unknown"
