"""Replacing the results file with a new one, whole: the old one stays until the new one is safe."""

from __future__ import annotations

import fcntl
import platform
import shutil
import tempfile
import time
from dataclasses import replace
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

from ..errors import RunError
from ..statistics.summary import Summary
from ..store import writer
from ..store.additions import keep_additions
from ..store.checkpoints import replace_durably
from ..store.layout import work_folder
from ..store.reader import Header
from ..store.reduction import reduce_all
from ..store.segments import Segment
from ..store.stored_point import StoredPoint, parameters_of
from ..tensors.kernel import kernel_name
from ..version import __version__
from .team import Team


def is_collective(team: Team, output: Path) -> bool:
    return team.comm is not None and writer.supports_mpio() and _suits_mpi_io(work_folder(output))


def _suits_mpi_io(folder: Path) -> bool:
    """MPICH's I/O layer reads a colon as a file system's name, and aborts where locks fail."""
    try:
        with tempfile.TemporaryFile(suffix=".tmp", dir=folder) as probe:
            fcntl.lockf(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return ":" not in str(folder)


def provenance(team: Team, output: Path, command: str, seconds: float) -> dict[str, Any]:
    libraries = ("numpy", "scipy", "h5py", "mpi4py")
    return {
        "command": command,
        "written": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()),
        "seconds": round(seconds, 3),
        "ranks": team.size,
        "hdf5_driver": "mpio" if is_collective(team, output) else "serial",
        "kernel": kernel_name(),
        "root_messages": team.messages,
        "root_bytes": team.bytes,
        "machine": f"{platform.node()} ({platform.machine()})",
        "versions": {"rmps-mpi": __version__, "python": platform.python_version()}
        | {name: _version(name) for name in libraries},
    }


def require_space(output: Path, needed: int) -> None:
    free = shutil.disk_usage(work_folder(output)).free
    if free < needed:
        raise RunError(
            f"not enough space on the disk for {output}: {needed / 1e6:.3g} MB are needed and"
            f" {free / 1e6:.3g} MB are free. What was saved before is intact"
        )


def publish(
    team: Team, output: Path, header: Header, stored_points: list[StoredPoint]
) -> list[Summary]:
    """Called on the root."""
    parameters, swept = parameters_of(
        [d.point for d in stored_points], [d.width for d in stored_points]
    )
    reduced = reduce_all(stored_points, parameters, team.map)
    require_space(output, writer.bytes_needed(stored_points))
    temporary = work_folder(output) / "results.tmp"
    try:
        copies = writer.write_layout(temporary, stored_points)
        if copies and is_collective(team, output):
            team.everyone(partial(_write_together, temporary), _rounds(copies, team.size))
        else:
            writer.write_rows(temporary, copies)
        writer.write_reduction(temporary, replace(header, swept=swept), stored_points, reduced)
        if output.exists():
            keep_additions(output, temporary)
            shutil.copymode(output, temporary)
        replace_durably(temporary, output.resolve())
    finally:
        temporary.unlink(missing_ok=True)
    return [one.summary for one in reduced]


def _rounds(copies: list[writer.TableCopy], ranks: int) -> list[list[Any]]:
    """For each rank, its slab in each collective write. Most tables leave some ranks empty."""
    rounds: list[list[tuple[str, str, int, list[Segment]]]] = [[] for _ in range(ranks)]
    for copy in copies:
        rows, slabs = copy.spread(ranks)
        for number in range(-(-len(slabs) // ranks) * ranks):
            slab = slabs[number] if number < len(slabs) else []
            rounds[number % ranks].append((copy.group, copy.table, number * rows, slab))
    return rounds


def _write_together(path: Path, team: Team, rounds: list[Any]) -> None:
    with team.or_abort(f"writing {path}"):
        writer.write_rows_collectively(path, team.comm, rounds)


def _version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "unknown"
