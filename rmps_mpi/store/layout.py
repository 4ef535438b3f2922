"""Where a run keeps its files, and how a results file is recognized. See docs/file-format.md."""

import hashlib
import itertools
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py

from ..errors import InputError, RunError
from .guarded_file import GuardedFile
from .integrity import heaps_are_sound

FORMAT = "rmps-mpi"
FORMAT_VERSION = 2
START_AFRESH = (
    "Choose another output with -o, or start afresh with --fresh (in Python, fresh=True), which"
    " keeps the old file under another name"
)


def work_folder(output: Path) -> Path:
    """Holds the lock and the checkpoints, until the run is complete."""
    output = output.resolve()
    return output.with_name(output.name + ".work")


def default_output(stem: str, exact: bool) -> Path:
    """The job's name, unless that file holds the other kind of results."""
    usual = Path(f"{stem}.h5")
    with suppress(InputError), open_results(usual) as file:
        if str(file.attrs["kind"]).endswith("exact") != exact:
            return Path(f"{stem}-{'exact' if exact else 'sampled'}.h5")
    return usual


def set_aside(output: Path) -> Path | None:
    """Give a file and its checkpoints a new name, which it returns. The lock stays."""
    output, folder = output.resolve(), work_folder(output)
    saved = [path for path in folder.iterdir() if path.suffix in (".journal", ".snapshot")]
    if not saved and not output.exists():
        return None
    names = (f"{output.stem}.old{f'-{n}' * (n > 1)}{output.suffix}" for n in itertools.count(1))
    paths = map(output.with_name, names)
    aside = next(p for p in paths if not os.path.lexists(p) and not work_folder(p).exists())
    for path in saved:
        work_folder(aside).mkdir(exist_ok=True)
        path.rename(work_folder(aside) / path.name)
    if output.exists():
        output.rename(aside)
    return aside


def digest(value: Any) -> str:
    """A short name for a value that JSON can hold."""
    return hashlib.blake2b(json.dumps(value, sort_keys=True).encode(), digest_size=10).hexdigest()


def check_version(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, from a newer rmps-mpi; this one reads up to"
            f" version {FORMAT_VERSION}, so upgrade it"
        )


class DamagedError(InputError):
    pass


def damaged(path: Path, sign: object) -> DamagedError:
    return DamagedError(f"{path} is damaged: " + str(sign).strip("'\"")[:120])


@contextmanager
def open_results(path: Path) -> Iterator[h5py.File]:
    """For reading. A results file is only ever replaced whole, so readers need no lock.

    What goes wrong while it is open is put down to the file.
    """
    try:
        with path.open("rb") as raw:
            blank = not any(raw.read(8))
    except OSError as error:
        raise InputError(f"can't read {path}: {error.strerror}") from None
    if blank and not h5py.is_hdf5(path):
        raise damaged(path, "it is empty, or starts with zeros")
    if not h5py.is_hdf5(path):
        raise InputError(f"{path} is not a results file of rmps-mpi")
    if not heaps_are_sound(path):
        raise damaged(path, "zeros have replaced some of it")
    try:
        with _open(path) as file:
            if str(file.attrs.get("format")) != FORMAT:
                if "points" in file and "status" in file:
                    raise damaged(path, "its attributes are lost")
                raise InputError(f"{path} is not a results file of rmps-mpi")
            check_version(path, int(file.attrs["format_version"]))
            yield file
    except (InputError, RunError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.filename:  # of another file, which is being written
            raise
        raise damaged(path, error) from None


@contextmanager
def open_to_write(path: Path, mode: str) -> Iterator[h5py.File]:
    """Raises OSError if the disk or a quota is full."""
    with GuardedFile(path, mode) as raw:
        try:
            with h5py.File(raw, mode) as file:
                yield file
        finally:
            raw.check()


def _open(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking" in str(error):  # this process has it open already, with HDF5's default
            return h5py.File(path, "r")
        raise
