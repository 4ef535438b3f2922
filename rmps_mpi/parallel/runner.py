"""A run from start to end, as the root sees it."""

from __future__ import annotations

import contextlib
import itertools
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import threadpoolctl

from ..errors import InputError
from ..job.job import Job, points_of
from ..sampling.costs import disk_bytes
from ..sampling.measurement import Functions
from ..statistics.summary import Summary, describe
from ..store import checkpoints, writer
from ..store.layout import DamagedError, work_folder
from ..store.ledger import Ledger, adopt_file, adopt_journals
from ..store.lock import OutputLock
from ..store.merging import pool
from ..store.reader import Header, read_summaries
from ..store.stored_point import (
    StoredPoint,
    amount_of,
    check_rows,
    parameters_of,
    read_stored_points,
)
from ..store.unfinished import with_checkpoints
from .dispatch import Dispatcher
from .display import Display, counted, duration
from .launch import cores_of_a_rank, user_set_threads
from .preflight import inspect, memory_of_a_rank, notices
from .publish import is_collective, provenance, publish, require_space
from .schedule import Schedule
from .stopping import Stop
from .tasks import Task
from .team import Team
from .worker import Local

_QUICK_WRITE_BYTES = 200e6  # more than this can't be written within the seconds that a stop allows


@dataclass(frozen=True)
class Options:
    output: Path
    solver: str | None = None  # None samples
    time_limit: float | None = None  # seconds
    checkpoint_every: float = 60.0
    quiet: bool = False

    def __post_init__(self) -> None:
        if not self.checkpoint_every >= 0:
            raise InputError(f"--checkpoint-every must be 0 or more, not {self.checkpoint_every}")
        if self.time_limit is not None and not self.time_limit >= 0:
            raise InputError(f"the time limit must be 0 or more seconds, not {self.time_limit}")


def execute(
    team: Team, stop: Stop, functions: Functions, prepare: Callable[[], tuple[Job, Options]]
) -> bool:
    """Called on every rank; only the root calls `prepare`. Returns whether the run is complete."""
    team.local = Local(stop, functions)
    with own_blas_threads():
        return team.lead(lambda: _lead(team, *prepare()))


@contextlib.contextmanager
def own_blas_threads() -> Iterator[None]:
    """Left alone, BLAS takes every core of the node, and ranks would fight over them."""
    libraries = threadpoolctl.ThreadpoolController().select(user_api="blas")
    names = [library["internal_api"] for library in libraries.info()]
    unset = [name for name in names if not user_set_threads(name)]
    with libraries.select(internal_api=unset).limit(limits=cores_of_a_rank()):
        yield


def merge_files(inputs: list[Path], output: Path) -> None:
    started = time.monotonic()
    with OutputLock(output), own_blas_threads():
        if output.exists():
            raise InputError(f"{output} exists; merge overwrites nothing, so choose another name")
        headers = [read_summaries(path)[0] for path in inputs]
        kinds = {header.kind.removeprefix("merged ") for header in headers}
        if len(kinds) > 1:
            raise InputError("sampled and exact results can't be merged; `rmps plot` overlays them")
        stored_points = pool([(path, with_checkpoints(path)) for path in inputs])
        for stored in stored_points:
            check_rows(stored)
        history = [run for header in headers for run in header.provenance]
        history.append(provenance(team := Team(), output, "merge", time.monotonic() - started))
        summaries = publish(
            team, output, Header(f"merged {kinds.pop()}", {}, [], history), stored_points
        )
    _warn(Display(quiet=False), summaries)


def _lead(team: Team, job: Job, options: Options) -> bool:
    stop, output, display = team.local.stop, options.output, Display(options.quiet)
    stop.limit(options.time_limit)
    exact = options.solver is not None
    points = points_of(job, team.local.functions, exact)
    widths = team.map(partial(inspect, solver=options.solver), points)
    ledgers = [Ledger(point, width) for point, width in zip(points, widths)]
    names = parameters_of(points, widths)[0]
    for notice in notices(points):
        display.say(f"warning: {notice}", always=True)
    kind = "exact" if exact else "sampling"

    with OutputLock(output) as lock:
        history, before = _read_output(team, output, kind, display)
        adopt_file(ledgers, before, output)
        _adopt_checkpoints(team, ledgers, lock.folder, display)

        def write(stored_points: list[StoredPoint]) -> list[Summary]:
            lock.check()
            this_run = provenance(
                team, output, "exact" if exact else "run", time.monotonic() - stop.started
            )
            return publish(
                team, output, Header(kind, job.as_dict(), [], [*history, this_run]), stored_points
            )

        same_job = [stored.point.definition for stored in before] == [
            e.point.definition for e in ledgers
        ]
        if same_job and all(stored.done for stored in before):
            display.say(f"{output} is complete already")
            summaries = read_summaries(output)[1]
        else:
            require_space(output, sum(disk_bytes(e.point, e.held) for e in ledgers))
            if not same_job:  # so that `rmps show` knows the job from the first moment
                write([ledger.as_stored(ledger.held, done=False) for ledger in ledgers])
                adopt_file(ledgers, read_stored_points(output), output)
            _announce(team, display, ledgers, output)
            schedule = Schedule(ledgers, options.solver, team.size, memory_of_a_rank(team.size))

            def watch(task: Task | None) -> None:
                lock.check()
                display.follow(schedule, names, task)

            dispatcher = Dispatcher(team, schedule, watch)
            dispatcher.run(lock.folder, options.checkpoint_every)
            stored_points = schedule.stored_points()
            if schedule.unfinished:
                if writer.bytes_needed(stored_points) < _QUICK_WRITE_BYTES:
                    _warn(display, write(stored_points))
                stopped = f"stopped by {dispatcher.stopped_by}; the same command carries on"
                display.say(stopped, always=True)
                return False
            summaries = write(stored_points)
            display.say(f"wrote {output} in {duration(time.monotonic() - stop.started)}")
        for pattern in ("*.journal", "*.snapshot", "*.tmp"):
            for path in lock.folder.glob(pattern):
                path.unlink()

    if all(summary.status == "unreachable" for summary in summaries):
        first = summaries[0]
        lead = "no point can be reached. " if len(summaries) > 1 else ""
        raise InputError(f"{lead}{describe(first.parameters)} is unreachable: {first.warnings[0]}")
    _warn(display, summaries)
    return True


def _read_output(
    team: Team, output: Path, kind: str, display: Display
) -> tuple[list[dict[str, object]], list[StoredPoint]]:
    """The provenance and the points of an output that exists. It is refused unless it is ours."""
    if not output.exists():
        return [], []
    try:
        header, stored_points = read_summaries(output)[0], read_stored_points(output)
        team.map(check_rows, stored_points)
    except InputError as error:
        if not (isinstance(error, DamagedError) and checkpoints.journals(work_folder(output))):
            raise InputError(
                f"{error}; it was left as it is. Choose another output with -o"
            ) from None
        names = (f"{output.resolve()}.damaged" + f"-{n}" * (n > 1) for n in itertools.count(1))
        aside = output.resolve().rename(next(name for name in names if not os.path.lexists(name)))
        notice = f"{error}; it is kept as {aside.name}, and the run goes on from its checkpoints"
        display.say(notice, always=True)
        return [], []
    if header.kind != kind:
        raise InputError(f"{output} holds {header.kind} results; choose another output with -o")
    return header.provenance, stored_points


def _adopt_checkpoints(team: Team, ledgers: list[Ledger], folder: Path, display: Display) -> None:
    journals = checkpoints.journals(folder)
    paths = [*journals, *sorted(folder.glob("*.snapshot"))]
    scans = team.map(checkpoints.scan, paths)
    for path, scan in zip(paths, scans):
        lost_snapshot = path.suffix == ".snapshot" and not scan.records
        if scan.damaged or lost_snapshot:
            notice = f"the checkpoint {path} is damaged or was cut short; that work is done again"
            display.say(notice, always=True)
            os.truncate(path, scan.sound_end)
        if lost_snapshot:
            path.unlink()
    for path in folder.glob("*.tmp"):
        path.unlink()
    adopt_journals(ledgers, scans[: len(journals)])


def _announce(team: Team, display: Display, ledgers: list[Ledger], output: Path) -> None:
    driver = "parallel HDF5 (mpio)" if is_collective(team, output) else "serial HDF5"
    kept = sum(ledger.available() for ledger in ledgers)
    work = f"{counted(len(ledgers), 'point')} on {counted(team.size, 'rank')}"
    resuming = (
        f"; resuming from {counted(kept, amount_of(ledgers[0].point)[0][:-1])}" if kept else ""
    )
    display.say(f"{work}, into {output} by {driver}{resuming}")


def _warn(display: Display, summaries: list[Summary]) -> None:
    for summary in summaries:
        kind = "unreachable" if summary.status == "unreachable" else "warning"
        for warning in summary.warnings:
            display.say(f"{kind}: {describe(summary.parameters)}: {warning}", always=True)
