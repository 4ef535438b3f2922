"""Where a run keeps its files, and how a results file is recognized. See docs/file-format.md."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from ..errors import InputError

FORMAT = "rmps-mpi"
FORMAT_VERSION = 2


def work_folder(output: Path) -> Path:
    """Holds the lock and the checkpoints, until the run is complete."""
    output = output.resolve()
    return output.with_name(output.name + ".work")


def digest(value: Any) -> str:
    """A short name for a value that JSON can hold."""
    return hashlib.blake2b(json.dumps(value, sort_keys=True).encode(), digest_size=10).hexdigest()


def check_version(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, from a newer rmps-mpi; this one reads up to"
            f" version {FORMAT_VERSION}, so upgrade it"
        )


@contextmanager
def open_results(path: Path) -> Iterator[h5py.File]:
    """For reading. A results file is only ever replaced whole, so readers need no lock."""
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"can't read {path}: {error.strerror}") from None
    try:
        file = h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking" in str(error):  # this process has it open already, with HDF5's default
            file = h5py.File(path, "r")
        else:
            cause = "is damaged" if h5py.is_hdf5(path) else "is not a results file of rmps-mpi"
            raise InputError(f"{path} {cause}") from None
    with file:
        if str(file.attrs.get("format")) != FORMAT:
            raise InputError(f"{path} is not a results file of rmps-mpi")
        check_version(path, int(file.attrs["format_version"]))
        yield file
