"""A run from start to end, as the root sees it."""

from __future__ import annotations

import contextlib
import math
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

import threadpoolctl

from ..errors import InputError
from ..job.job import Job, points_of
from ..planning.costs import disk_bytes
from ..sampling.functions import Functions
from ..statistics.summary import Summary, describe
from ..store import checkpoints
from ..store.adoption import adopt_file, adopt_journals
from ..store.batches import index_of
from ..store.formats.records import can_carry_on
from ..store.layout import START_AFRESH, DamagedError, set_aside, work_folder
from ..store.ledger import Ledger
from ..store.lock import OutputLock
from ..store.merging import pool
from ..store.reader import Header, read_summaries
from ..store.stored_point import (
    StoredPoint,
    check_rows,
    parameters_of,
    read_stored_points,
)
from ..store.unfinished import with_checkpoints
from ..store.writer import bytes_needed
from .dispatch import Dispatcher
from .display import Display, counted, duration
from .launch import cores_of_a_rank, user_set_threads
from .machine import Limits, memory_limits, memory_of_a_rank
from .preflight import inspect, is_solved_in_seconds, notices
from .publish import Publisher
from .schedule import Schedule
from .stopping import Overdue, Stop
from .tasks import Task
from .team import Team
from .worker import Local

T = TypeVar("T")
# More can't be written in the seconds that a stop allows.
_QUICK_WRITE_POINTS = 200
_QUICK_WRITE_BYTES = 200e6
_NO_STEP = (
    "warning: this run was stopped before it finished and saved a single step. Give the same"
    " command more time, or it will get no further, however often it is requeued"
)


@dataclass(frozen=True)
class Options:
    """How to run a job, as the flags of `rmps run` and `rmps exact` say."""

    output: Path
    solver: str | None = None  # None samples
    time_limit: float | None = None  # seconds
    checkpoint_every: float = 60.0
    quiet: bool = False
    writer: str = "auto"
    fresh: bool = False
    needs_file: bool = False  # even a run that is stopped at once must leave one

    def __post_init__(self) -> None:
        if not self.checkpoint_every >= 0:
            raise InputError(f"--checkpoint-every must be 0 or more, not {self.checkpoint_every}")
        if self.time_limit is not None and not self.time_limit >= 0:
            raise InputError(f"the time limit must be 0 or more seconds, not {self.time_limit}")


def execute(team: Team, stop: Stop, functions: Functions, main: Callable[[], T]) -> T:
    """On every rank: call `main` on the root, with the others at its service; return its result.

    `stop` and the user's `functions` are this rank's own.
    """
    team.local = Local(stop, functions)
    with own_blas_threads():
        return team.lead(main)


@contextlib.contextmanager
def own_blas_threads() -> Iterator[None]:
    """Hold BLAS to this rank's cores, unless the user has set its threads.

    Left alone, BLAS takes every core of the node, and ranks would fight over them.
    """
    libraries = threadpoolctl.ThreadpoolController().select(user_api="blas")
    names = [library["internal_api"] for library in libraries.info()]
    unset = [name for name in names if not user_set_threads(name)]
    with libraries.select(internal_api=unset).limit(limits=cores_of_a_rank()):
        yield


def merge_files(team: Team, inputs: list[Path], output: Path) -> None:
    """On the root: pool the points of results files, with their checkpoints, into a new file."""
    with OutputLock(output) as lock:
        if output.exists():
            raise InputError(f"{output} exists; merge overwrites nothing, so choose another name")
        headers = [read_summaries(path)[0] for path in inputs]
        kinds = {header.kind.removeprefix("merged ") for header in headers}
        if len(kinds) > 1:
            raise InputError("sampled and exact results can't be merged; `rmps plot` overlays them")
        stored_points = pool([(path, with_checkpoints(path)) for path in inputs])
        check_rows(stored_points, team.map)
        header = Header(f"merged {kinds.pop()}", {}, [], [r for h in headers for r in h.provenance])
        started = team.local.stop.started
        summaries = Publisher(team, lock).publish(header, "merge", started, stored_points)
    _warn(Display(quiet=False), summaries)


@dataclass
class _Course:
    """What a stop depends on, of how far a run has come."""

    may_end: bool  # not while a caller that needs a results file has none
    has_advanced: bool = False  # has it saved work that it did not start with?


def run_job(team: Team, job: Job | Callable[[], Job], options: Options) -> bool:
    """On the root: run a job, or the one that a function reads. Return whether it is complete."""
    stop, display = team.local.stop, Display(options.quiet)
    course = _Course(may_end=not options.needs_file or options.output.exists())

    def tick() -> None:
        team.attend()
        display.keep_moving()
        if course.may_end:
            stop.check()

    team.tick = tick
    try:
        team.compute(partial(stop.limit, options.time_limit))  # SLURM may be slow to answer
        _share_deadline(team)
        read = job if isinstance(job, Job) else team.compute(job)
        summaries = _run(team, read, options, display, course)
    except Overdue as stopped:
        saved = _what_is_saved(options.output, *stopped.args[:1])
        outlook = f"; {saved}" if course.has_advanced else f"\n{_NO_STEP}"
        display.say(f"stopped by {stop.reason}{outlook}", always=True)
        return False
    finally:
        display.clear()
    if all(summary.status == "unreachable" for summary in summaries):
        first = summaries[0]
        lead = "no point can be reached. " if len(summaries) > 1 else ""
        raise InputError(f"{lead}{describe(first.parameters)} is unreachable: {first.warnings[0]}")
    _warn(display, summaries)
    return True


def _run(
    team: Team, job: Job, options: Options, display: Display, course: _Course
) -> list[Summary]:
    """Check, resume, compute and write a job. A stop raises Overdue: the journals have the work."""
    stop, output, exact = team.local.stop, options.output, options.solver is not None
    points = team.compute(partial(points_of, job, team.local.functions, exact))
    memory = memory_of_a_rank(team.everyone(_memory_limits, [None] * team.size))
    widths = team.map(partial(inspect, memory=memory, solver=options.solver), points)
    ledgers = [
        Ledger(point, width, work_folder(output), is_solved=exact)
        for point, width in zip(points, widths)
    ]
    names = parameters_of(points, widths)[0]
    for notice in team.compute(partial(notices, points)):
        display.say(f"warning: {notice}", always=True)
    kind = "exact" if exact else "sampling"

    display.activity = f"waiting for the lock on {output}"
    with OutputLock(output, team.tick) as lock:
        display.activity = f"reading {output} and its checkpoints"
        if options.fresh:
            _start_afresh(output, display)
        history, before = _read_output(team, output, kind, display)
        adopt_file(ledgers, before, output)
        same_job = [one.point.definition for one in before] == [e.point.definition for e in ledgers]
        _adopt_checkpoints(team, ledgers, lock.folder, display)
        _drop_outdated_snapshots(lock.folder, display, exact)
        if same_job and all(stored.done for stored in before):
            display.say(f"{output} is complete already")
            _remove_checkpoints(lock.folder)
            return read_summaries(output)[1]

        publisher = Publisher(team, lock, options.writer)
        header = Header(kind, job.as_dict(), [], history)
        write = partial(publisher.publish, header, "exact" if exact else "run", stop.started)
        publisher.require_space(sum(disk_bytes(e.point, e.held) for e in ledgers))
        if not same_job:  # so that `rmps show` knows the job from the first moment
            display.activity = f"writing {output}"
            course.may_end = not options.needs_file
            write([ledger.as_stored(0, done=False) for ledger in ledgers])
            if before:
                adopt_file(ledgers, read_stored_points(output, team.tick), output)
        course.may_end = True
        _announce(team, display, ledgers, f"{output} by {publisher.describe()}")
        if not exact and team.compute(partial(is_solved_in_seconds, points)):
            display.say("`rmps exact` would solve this job in seconds, with no statistical errors")
        schedule = team.compute(partial(Schedule, ledgers, options.solver, team.size, memory))
        if not schedule.unfinished:  # or a write that outlasts the limit would be requeued for ever
            stop.deadline = math.inf
            _share_deadline(team)

        def watch(task: Task | None) -> None:
            lock.check()
            display.follow(schedule, names, task)

        dispatcher = Dispatcher(team, schedule, watch)
        dispatcher.run(lock.folder, options.checkpoint_every)
        course.has_advanced = dispatcher.has_advanced
        display.activity = f"writing {output}"
        stored_points = schedule.stored_points()
        if schedule.unfinished:
            few_points = len(points) <= _QUICK_WRITE_POINTS
            if few_points and bytes_needed(stored_points, team.tick) < _QUICK_WRITE_BYTES:
                _warn(display, write(stored_points))
            rows = counted(sum(one.count for one in stored_points), points[0].amount.noun)
            done = f"{len(points) - schedule.unfinished} of {counted(len(points), 'point')}"
            if not exact:
                done += f", {rows}"
            raise Overdue(f"{done} and the work in hand are")
        summaries = write(stored_points)
        display.say(f"wrote {output} in {duration(time.monotonic() - stop.started)}")
        _remove_checkpoints(lock.folder)
    return summaries


def _start_afresh(output: Path, display: Display) -> None:
    aside = None if output.is_dir() else set_aside(output)
    if aside:
        display.say(f"starting afresh; the old {output.name} is now {aside.name}", always=True)


def _name_for_damaged(output: Path) -> str:
    """The first of job.h5.damaged, job.h5.damaged-2, ... that is free."""
    name, number = f"{output}.damaged", 1
    while os.path.lexists(name):
        number += 1
        name = f"{output}.damaged-{number}"
    return name


def _share_deadline(team: Team) -> None:
    """Tell all ranks the time limit: in a write by MPI-IO each must heed it on its own."""
    team.everyone(_set_deadline, [team.local.stop.deadline - time.monotonic()] * team.size)


def _set_deadline(team: Team, seconds_left: float) -> None:
    if team.rank > 0:
        team.local.stop.deadline = time.monotonic() + seconds_left


def _memory_limits(*_: object) -> Limits:
    return memory_limits()


def _what_is_saved(output: Path, what: str = "its work is") -> str:
    folder = work_folder(output)
    places = f"{output} and {folder.name}" if output.exists() else folder
    return f"{what} saved in {places}, and the same command carries on"


def _remove_checkpoints(folder: Path) -> None:
    for pattern in ("*.journal", "*.snapshot", "*.tmp", "results.tmp*"):  # Open MPI adds to that
        for path in folder.glob(pattern):
            path.unlink(missing_ok=True)


def _read_output(
    team: Team, output: Path, kind: str, display: Display
) -> tuple[list[dict[str, object]], list[StoredPoint]]:
    """The provenance and the points of an output that exists. It is refused unless it is ours."""
    if not output.exists():
        return [], []
    try:
        header = read_summaries(output, team.tick)[0]
        stored_points = read_stored_points(output, team.tick)
        check_rows(stored_points, team.map)
    except InputError as error:
        if not (isinstance(error, DamagedError) and checkpoints.journals(work_folder(output))):
            raise InputError(f"{error}; it was left as it is. {START_AFRESH}") from None
        aside = output.resolve().rename(_name_for_damaged(output.resolve()))
        notice = f"{error}; it is kept as {aside.name}, and the run goes on from its checkpoints"
        display.say(notice, always=True)
        return [], []
    if header.kind != kind:
        raise InputError(f"{output} holds {header.kind} results. {START_AFRESH}")
    return header.provenance, stored_points


def _adopt_checkpoints(team: Team, ledgers: list[Ledger], folder: Path, display: Display) -> None:
    journals = checkpoints.journals(folder)
    paths = [*journals, *sorted(folder.glob("*.snapshot"))]
    indices = team.map(index_of, journals)
    scans = [index.rest for index in indices] + team.map(checkpoints.scan, paths[len(journals) :])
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
    team.compute(partial(adopt_journals, ledgers, indices))


def _drop_outdated_snapshots(folder: Path, display: Display, exact: bool) -> None:
    outdated = [
        path
        for path in folder.glob("*.snapshot")
        if not can_carry_on(checkpoints.version_of(path), exact)
    ]
    if outdated:
        display.say(
            f"an earlier release left {counted(len(outdated), 'task')} half done. Those"
            " realizations start again from their random streams; all finished ones are kept",
            always=True,
        )
    for path in outdated:
        path.unlink()


def _announce(team: Team, display: Display, ledgers: list[Ledger], target: str) -> None:
    kept = sum(ledger.available() for ledger in ledgers)
    work = f"{counted(len(ledgers), 'point')} on {counted(team.size, 'rank')}"
    if team.hosts > 1:
        work += f" of {team.hosts} hosts"
    line = f"{work}, into {target}"
    if kept:
        line += f"; resuming from {counted(kept, ledgers[0].point.amount.noun)}"
    display.say(line)


def _warn(display: Display, summaries: list[Summary]) -> None:
    for summary in summaries:
        kind = "unreachable" if summary.status == "unreachable" else "warning"
        for warning in summary.warnings:
            display.say(f"{kind}: {describe(summary.parameters)}: {warning}", always=True)
