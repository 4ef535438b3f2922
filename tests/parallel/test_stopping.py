"""A run ends soon after its limit or a signal, whatever it is computing.

The steps here would last for an hour, so no test depends on a close timing.
"""

import contextvars
import os
import signal
import subprocess
import sys
import threading
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pytest
import threadpoolctl
from harness.commands import (
    MPIEXEC,
    assert_same_data,
    changed,
    kill_all,
    wait_until,
    write_job,
)
from harness.in_memory import planned, point_of

import rmps_mpi as rmps
from rmps_mpi.parallel import display, stopping, worker
from rmps_mpi.parallel.background import Background, is_work_left_running
from rmps_mpi.planning.trials import solutions
from rmps_mpi.progress import Progress
from rmps_mpi.sampling.samplers import sampler_for
from rmps_mpi.store import checkpoints, codec, lock

PATIENCE = 40  # seconds
NO_STEP = "before it finished and saved a single step"
PRELUDE = """
import os, sys, time
from pathlib import Path
import numpy as np
import rmps_mpi as rmps
from rmps_mpi.cli.main import main
from rmps_mpi.parallel import launch, runner, stopping, worker
from rmps_mpi.statistics import reduction
from rmps_mpi.store import checkpoints
rank = launch.launched_rank()
Path(f"pid-{rank}").write_text(str(os.getpid()))
def stuck(*_, **__):
    Path(f"stuck-{rank}").touch()
    time.sleep(3600)
def in_blas(*_, **__):
    matrix = np.ones((6000, 6000))  # so that a single product outlasts the process
    Path(f"stuck-{rank}").touch()
    while True:
        matrix @ matrix
"""
COMMAND = "\nsys.exit(main())"


@contextmanager
def started(text, *arguments, ranks=None):
    Path("script.py").write_text(PRELUDE + text)
    launcher = [MPIEXEC, "-n", str(ranks)] if ranks else []
    command = [*launcher, sys.executable, "script.py", *arguments]
    with Path("log").open("w") as file:
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=file, stderr=file)
    try:
        yield process
    finally:
        kill_all(process)


def log():
    return Path("log").read_text()


def signal_once_stuck(process, stuck, rank, number=signal.SIGUSR1):
    """Signal one rank alone, and return the status of the whole run."""
    files = [f"pid-{rank}", *(f"stuck-{one}" for one in stuck)]
    wait_until(lambda: all(map(os.path.exists, files)) or process.poll() is not None)
    assert process.poll() is None, log()
    os.kill(int(Path(f"pid-{rank}").read_text()), number)
    return process.wait(timeout=PATIENCE)


def checkpoints_of(output):
    return {path.name: path.read_bytes() for path in Path(f"{output}.work").iterdir()}


@pytest.mark.slow
def test_a_signal_to_one_rank_ends_all_although_they_are_inside_blas():
    write_job(model={"h": [0, 0.4]})
    with started("worker.solved = in_blas" + COMMAND, "exact", "job.yaml", ranks=3) as process:
        assert signal_once_stuck(process, stuck=[1, 2], rank=0) == 75, log()
    assert "stopped by SIGUSR1" in log()
    assert NO_STEP in log() and "saved in" not in log() and "carries on" not in log()


@pytest.mark.slow
def test_a_signal_to_an_idle_rank_is_heard():
    write_job()
    with started("worker.solved = stuck" + COMMAND, "exact", "job.yaml", ranks=3) as process:
        assert signal_once_stuck(process, stuck=[1], rank=2) == 75, log()


@pytest.mark.slow
def test_the_limit_ends_a_long_step_and_the_display_moves_meanwhile():
    write_job()
    arguments = ("exact", "job.yaml", "--time-limit", "0:14")
    with started("worker.solved = in_blas" + COMMAND, *arguments) as process:
        assert process.wait(timeout=14 + PATIENCE) == 75, log()
    assert log().count("0/1 points") >= 2
    assert "stopped by the time limit" in log()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("patch", "stuck", "ranks"),
    [
        ("runner.inspect = stuck", [0, 1], 2),
        ("runner.inspect = stuck", [0], None),
        ("rmps.Job.from_yaml = stuck", [0], 2),
        (
            "real = reduction.reduce_point\n"
            "def slow(one, *rest): return stuck() if rank and one.count else real(one, *rest)\n"
            "reduction.reduce_point = slow",
            [1],
            2,
        ),
        ("checkpoints.save_snapshot = stuck", [0], None),
    ],
    ids=["preflight", "preflight alone", "job file", "another rank's reduction", "snapshot"],
)
def test_a_signal_ends_every_other_phase(patch, stuck, ranks):
    write_job(model={"h": [0, 0.4]}, sampling={"realizations": 4})
    arguments = ("run", "job.yaml", "--checkpoint-every", "0" if "snapshot" in patch else "60")
    with started(patch + COMMAND, *arguments, ranks=ranks) as process:
        assert signal_once_stuck(process, stuck, rank=0) == 75, log()
    assert "stopped by SIGUSR1" in log()


@pytest.mark.slow
@pytest.mark.parametrize("patch", ["runner.inspect = stuck", "worker.solved = stuck"])
def test_an_exit_on_the_main_thread_ends_all_ranks(patch):
    write_job(model={"h": [0, 0.2, 0.4]})
    text = f"import signal\nsignal.signal(signal.SIGALRM, lambda *_: sys.exit())\n{patch}"
    with started(text + COMMAND, "exact", "job.yaml", ranks=2) as process:
        assert signal_once_stuck(process, [0, 1], rank=1, number=signal.SIGALRM) not in (0, 75)
    assert "SystemExit" in log()


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [None, 2])
def test_a_script_that_ends_during_an_abandoned_call_keeps_its_status(monkeypatch, ranks):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    write_job()
    text = "results = rmps.run(rmps.Job.from_yaml('job.yaml'), 'job.h5', functions={'f': in_blas})"
    with started(text + "\nprint(results.stopped_by)\nsys.exit(42)", ranks=ranks) as process:
        assert signal_once_stuck(process, range(ranks or 1), rank=0) == 42, log()
    assert log().count("SIGUSR1") == 1 + (ranks or 1)


def test_the_root_hands_out_work_during_a_long_step_of_its_own():
    """Its first batch lasts until the other rank has begun all the rest, in several tasks."""
    write_job(sampling={"realizations": 160, "rounds": 1, "burn_in": 1})
    text = """
calls = 0
def function(state):
    global calls
    calls += 1
    if rank == 0:
        Path("stuck-0").touch()
    while not Path("many" if rank == 0 else "stuck-0").exists():
        time.sleep(0.01)
    if calls > 96:
        Path("many").touch()
    return 0
assert rmps.run(rmps.Job.from_yaml("job.yaml"), "job.h5", functions={"f": function}).complete
"""
    with started(text, ranks=2) as process:
        assert process.wait(timeout=3 * PATIENCE) == 0, log()


@pytest.mark.slow
def test_the_root_of_a_large_team_only_dispatches():
    write_job()
    text = "from rmps_mpi.parallel import dispatch\ndispatch._MOST_RANKS_WITH_A_COMPUTING_ROOT = 1"
    text += "\nif rank == 0: worker.Worker.do = None"
    with started(text + COMMAND, "run", "job.yaml", ranks=2) as process:
        assert process.wait(timeout=3 * PATIENCE) == 0, log()


def test_an_abandoned_step_loses_only_itself_and_never_writes_again(monkeypatch, capsys):
    monkeypatch.setattr(worker, "_STEP_SECONDS", 0.1)
    job, released, calls = rmps.Job(**changed(sampling={"realizations": 48})), threading.Event(), []

    def function(state, stuck_at=None):
        calls.append(state)
        if len(calls) == stuck_at:
            os.kill(os.getpid(), signal.SIGUSR1)
            assert released.wait(PATIENCE)
        return 1.0

    rmps.run(job, "straight.h5", functions={"f": function})
    straight = len(calls)
    calls.clear()
    stopped = rmps.run(job, "out.h5", functions={"f": partial(function, stuck_at=straight)})
    assert is_work_left_running()
    assert (stopped.stopped_by, stopped[0].realizations) == ("SIGUSR1", 32)
    assert NO_STEP not in capsys.readouterr().err

    before = checkpoints_of("out.h5")
    released.set()
    wait_until(lambda: not is_work_left_running())
    assert checkpoints_of("out.h5") == before

    calls.clear()
    rmps.run(job, "out.h5", functions={"f": function})
    assert len(calls) == 16  # the last round of the last batch, and not the round before it
    assert_same_data("out.h5", "straight.h5")


def test_a_result_that_comes_after_the_stop_is_not_journalled(monkeypatch):
    released = threading.Event()

    def late(_first, points, solver, _):
        found = solutions(points, solver, Progress())
        os.kill(os.getpid(), signal.SIGUSR1)
        assert released.wait(PATIENCE)
        return found

    monkeypatch.setattr(worker, "_STEP_SECONDS", 0.1)
    monkeypatch.setattr(worker, "solved", late)
    assert rmps.exact(rmps.Job(**changed()), "out.h5").stopped_by == "SIGUSR1"
    Path("out.h5.work").mkdir(exist_ok=True)  # as the next run would
    released.set()
    wait_until(lambda: not is_work_left_running())
    assert not checkpoints.journals(Path("out.h5.work"))


def test_the_wait_for_a_stale_lock_is_shown_and_can_be_stopped(monkeypatch, capsys):
    job = rmps.Job(**changed())
    rmps.exact(job, "out.h5")
    Path("out.h5.work").mkdir()
    Path("out.h5.work/lock").write_text("node7 1 other-machine 5 0")
    monkeypatch.setattr(lock, "_WATCH_SECONDS", PATIENCE)
    monkeypatch.setattr(stopping, "_GRACE_SECONDS", 0)
    monkeypatch.setattr(display, "_BAR_SECONDS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert rmps.exact(job, "out.h5", time_limit=1.5).stopped_by == "the time limit"
    assert "waiting for the lock on out.h5" in capsys.readouterr().err
    assert Path("out.h5.work/lock").read_text().startswith("node7")


@pytest.mark.slow
@pytest.mark.parametrize("sites", [6, 15], ids=["state vector", "MPS"])
def test_no_step_changes_what_an_earlier_one_saved(sites):
    """Or the snapshot of a step that is abandoned half way would be wrong."""
    model = {"name": "heisenberg", "sites": sites, "J": -1, "h": 0.3}
    point = point_of(model, {"u": -0.1, "width": 3}, rounds=2, burn_in=1)
    sampler = sampler_for(point, planned(point), {})
    short = point_of(model | {"sites": 6}, {"u": -0.1, "width": 3})
    for compute in (partial(sampler.batch, 0), partial(solutions, [short], "purification")):
        taken = []
        progress = Progress()

        def take(taken=taken, progress=progress):
            snapshot = progress.snapshot()
            taken.append((snapshot, codec.pack(snapshot)))

        progress.tick = take
        compute(progress)
        assert len(taken) > 3
        assert all(codec.pack(snapshot) == packed for snapshot, packed in taken)


def test_the_thread_has_its_callers_context_and_thread_limits(monkeypatch):
    class OpenMP(threading.local):
        num_threads = 64

        def set_num_threads(self, count):
            self.num_threads = count

    library, variable = OpenMP(), contextvars.ContextVar("variable")
    controller = SimpleNamespace(lib_controllers=[library])
    monkeypatch.setattr(threadpoolctl, "ThreadpoolController", lambda: controller)
    library.set_num_threads(2)
    variable.set("the caller's")
    with closing(Background()) as background:
        computation = background.start(lambda: (library.num_threads, variable.get()))
        assert computation.wait(PATIENCE)
    assert computation.result() == (2, "the caller's")
