"""Running jobs from Python."""

from __future__ import annotations

import atexit
import shutil
import tempfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from ..engines.state import State
from ..errors import InputError
from ..exact.solvers import SOLVERS
from ..job.job import Job
from ..job.names import read_name
from ..job.values import Value
from ..parallel.publish import WRITERS
from ..parallel.runner import Options, execute, merge_files, run_job
from ..parallel.stopping import Stop
from ..parallel.team import Team
from ..parallel.world import launcher_world
from ..sampling.functions import Functions
from .results import Results, load


def run(
    job: Job | Mapping[str, Any],
    output: str | PathLike[str] | None = None,
    *,
    comm: Any = None,
    functions: Mapping[str, Callable[[State], ArrayLike]] | None = None,
    time_limit: float | None = None,
    checkpoint_every: float = 60.0,
    quiet: bool = False,
    writer: str = "auto",
    fresh: bool = False,
) -> Results:
    """Sample a job into an HDF5 file, or resume or extend the one that is there.

    Args:
        job: A `Job`, or a dictionary of its sections.
        output: The results file. By default it is a temporary file, which is removed when Python
            ends if the run was complete.
        comm: An mpi4py communicator, all of whose ranks must make this call. By default the
            launcher's ranks if there is a launcher, and otherwise this process alone.
        functions: Measurements of your own, by name. Each is called on every measured `State`, on
            a background thread, and returns a real number or a 1-d array. Its mean appears among
            the results under its name.
        time_limit: The seconds after which the run saves its work and stops.
        checkpoint_every: The seconds of work that each rank may lose if the run is killed.
        quiet: Print warnings only.
        writer: "serial" lets rank 0 write the file alone. With "auto", all ranks write where the
            file system is known to allow it.
        fresh: Start afresh, and keep the old output under another name.

    Returns:
        The results, on every rank. After a time limit or Ctrl-C they are partial, and their
            `stopped_by` says why.

    Raises:
        InputError: The job or an argument is invalid, or the file holds a different job.
        RunError: The run failed for another reason. What it had saved is intact.
    """
    functions = dict(functions or {})
    options = Options(Path(), None, time_limit, checkpoint_every, quiet, writer, fresh)
    return _execute(job, output, options, comm, functions)


def exact(
    job: Job | Mapping[str, Any],
    output: str | PathLike[str] | None = None,
    *,
    comm: Any = None,
    solver: str = "auto",
    time_limit: float | None = None,
    checkpoint_every: float = 60.0,
    quiet: bool = False,
    writer: str = "auto",
    fresh: bool = False,
) -> Results:
    """Solve a job without sampling, into an HDF5 file. The other arguments are those of `run`.

    Args:
        solver: "diagonalization", "free-fermions" or "purification". "auto" takes the first of
            these that applies.

    Returns:
        Results of the same form as those of `run`.
    """
    solver = Value(solver, "solver").choice(SOLVERS)
    options = Options(Path(), solver, time_limit, checkpoint_every, quiet, writer, fresh)
    return _execute(job, output, options, comm, {})


def merge(
    inputs: Iterable[str | PathLike[str]], output: str | PathLike[str], *, comm: Any = None
) -> Results:
    """Join files with different seeds or different points into a new one.

    Args:
        inputs: The results files. Samples of the same point are pooled, and none counts twice.
        output: The new file.
        comm: An mpi4py communicator, all of whose ranks must make this call. By default this
            process works alone.

    Returns:
        The results in the new file.

    Raises:
        InputError: A file can't be read, or the settings of a point differ between the files.
    """
    is_one_file = isinstance(inputs, str | PathLike)
    paths = [] if is_one_file else [Path(path).expanduser() for path in inputs]
    if not paths:
        raise InputError("merge needs a list of files")
    team = Team(comm)

    def main() -> Results:
        merge_files(team, paths, Path(output).expanduser())
        return load(output)

    with closing(team):
        return execute(team, Stop(), {}, main)


def _execute(
    given: Job | Mapping[str, Any],
    output: str | PathLike[str] | None,
    options: Options,
    comm: Any,
    functions: Functions,
) -> Results:
    """Check the arguments of `run` or `exact`, and carry out the job on all ranks."""
    if not isinstance(given, Job | Mapping):
        raise InputError("expected a Job; read a job file with Job.from_yaml(path)")
    job = given if isinstance(given, Job) else Job(given)
    for name, function in functions.items():
        read_name(Value(name, "functions"))
        if not callable(function):
            raise InputError(f"functions: {name} must be callable")
    options = replace(
        options, writer=Value(options.writer, "writer").choice(WRITERS), needs_file=True
    )
    team = Team(launcher_world() if comm is None else comm)

    def main() -> Results:
        path = _scratch_file(team) if output is None else Path(output).expanduser()
        complete = run_job(team, job, replace(options, output=path))
        results = load(path)  # once: the other ranks get it from here
        results.stopped_by = None if complete else stop.reason
        if output is None and complete and team.size == 1:
            results.temporary = True
            atexit.register(shutil.rmtree, path.parent, ignore_errors=True)
        return results

    with Stop() as stop, closing(team):
        return execute(team, stop, functions, main)


def _scratch_file(team: Team) -> Path:
    """A path in a new folder. With several ranks it is in the current one, which all hosts see."""
    folder = tempfile.mkdtemp(prefix="rmps-", dir=None if team.size == 1 else Path.cwd())
    return Path(folder) / "results.h5"
