"""What differs between clusters: limits, launchers, MPI libraries and file systems."""

import os
import resource
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from harness.commands import BIN, MPIEXEC, assert_same_data, changed, rmps, shown, write_job
from harness.in_memory import point_of

import rmps_mpi
from rmps_mpi.parallel import launch, machine, runner
from rmps_mpi.planning import costs, pilot, planner
from rmps_mpi.store import checkpoints, heartbeat, lock, rows

GB = 2**30


def script(text, ranks, **env):
    command = [MPIEXEC, "-n", str(ranks), sys.executable, "-c", text]
    return subprocess.run(
        command, capture_output=True, text=True, timeout=120, env=os.environ | env
    )


@pytest.mark.slow
def test_ranks_share_a_limit_of_their_node():
    write_job(model={"sites": 100}, sampling={"chi": 200, "tensors": "dense"})
    slurm = {"SLURM_MEM_PER_CPU": "500", "SLURM_CPUS_ON_NODE": "3"}
    assert (
        "0.524 GB are there for each"
        in rmps("run", "job.yaml", ranks=3, status=2, env=slurm).stderr
    )
    each = [{"a": 8 * GB, "a task 0": 3 * GB}, {"a": 8 * GB, "a task 1": 3 * GB}, {"b": 5 * GB}]
    assert machine.memory_of_a_rank(each) == 3 * GB


@pytest.mark.slow
def test_less_memory_gives_the_same_plan_or_a_refusal(monkeypatch):
    model = {"name": "heisenberg", "sites": 16, "legs": 2, "J": -1}
    job = rmps_mpi.Job(model, {"beta": 0.3}, {"realizations": 2, "rounds": 1})
    needs, require = [], costs.require_memory

    def run(memory):
        monkeypatch.setattr(runner, "memory_of_a_rank", lambda _: memory)
        return rmps_mpi.run(job, f"{memory}.h5", quiet=True)[0]

    def noting(needed, memory, chi):
        needs.append(needed)
        require(needed, memory, chi)

    for module in (costs, pilot):
        monkeypatch.setattr(module, "require_memory", noting)
    ample, most = run(1000 * GB), max(needs)
    assert run(most).settings == ample.settings
    with pytest.raises(rmps_mpi.InputError, match=r"at chi = \d+ one rank needs .* GB of memory"):
        run(most - 1)


@pytest.mark.parametrize("tensors", ["auto", "dense", "symmetric"])
def test_a_chi_whose_ladder_cannot_fit_is_refused_before_any_pilot_runs(tensors):
    model = {"name": "hubbard", "length": 8, "legs": 4, "U": 8}
    point = point_of(model, {"beta": 8, "particles": 28}, chi=2048, tensors=tensors)

    def ask(trials):
        assert [trial.name for trial in trials] == ["calibrations"]
        return [None]

    with pytest.raises(rmps_mpi.InputError, match="at chi = 2048 one rank needs"):
        planner.plans_by(ask, [point], GB)


def test_a_limit_on_the_address_space_counts():
    write_job(model={"sites": 100}, sampling={"chi": 500, "tensors": "dense"})

    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (2 * GB, 2 * GB))

    assert "GB of memory" in rmps("run", "job.yaml", status=2, preexec_fn=limit).stderr


@pytest.mark.parametrize(
    ("line", "kind", "name"),
    [("0::", "cgroup2", "memory.max"), ("7:memory:", "cgroup", "memory.limit_in_bytes")],
)
def test_the_limits_of_outer_cgroups_count(line, kind, name):
    """Laid out as SLURM does. The cluster tests try this machine's own cgroups."""
    mount = Path("c group").resolve()
    (mount / "job_7" / "step_0").mkdir(parents=True)
    (mount / "job_7" / name).write_text(f"{GB}\n")
    (mount / "job_7" / "step_0" / name).write_text("max\n")
    Path("cgroup").write_text(f"3:cpu:/other\n{line}/slurm/job_7/step_0\n")
    escaped = str(mount).replace(" ", r"\040")
    Path("mountinfo").write_text(f"30 20 0:26 /slurm {escaped} rw shared:4 - {kind} none rw\n")
    assert [*machine.cgroup_limits(Path())] == [(mount / "job_7", GB)]


def test_the_innermost_and_latest_mount_tells_the_file_system():
    mounts = [("/", "ext4"), ("/home", "autofs"), ("/home", "nfs4"), ("/home/me/fast", "lustre")]
    Path("mountinfo").write_text("".join(f"1 1 0:1 / {at} rw - {t} x rw\n" for at, t in mounts))
    found = [
        machine.file_system(Path(p), Path()) for p in ("/homes", "/home/me", "/home/me/fast/a")
    ]
    assert found == ["ext4", "nfs4", "lustre"]


@pytest.mark.slow
def test_any_writer_gives_the_same_file_and_merge_runs_on_ranks():
    write_job(sampling={"realizations": 20}, measure={"states": 3})
    for writer, by in (("auto", "all ranks"), ("serial", "root")):
        rmps("run", "job.yaml", "-o", f"{writer}.h5", "--writer", writer, ranks=2)
        assert shown(f"{writer}.h5")["provenance"][-1]["rows_written_by"] == by
    assert_same_data("auto.h5", "serial.h5")
    assert rmps("merge", "auto.h5", "-o", "merged.h5", ranks=2).stdout.count("complete") == 1
    np.testing.assert_array_equal(
        *(rmps_mpi.load(f)[0].samples["phi"] for f in ("merged.h5", "auto.h5"))
    )


@pytest.mark.slow
def test_rows_that_come_back_wrong_are_written_again_or_the_journals_stay(monkeypatch):
    write_job(
        model={"sites": 4, "h": [n / 10 for n in range(20)]},
        ensemble={"u": None, "width": None, "beta": 1},
        sampling={"realizations": 2},
    )
    done = script(
        "import rmps_mpi as rmps\n"
        "from mpi4py import MPI\n"
        "from rmps_mpi.store import rows\n"
        "if MPI.COMM_WORLD.rank:\n"
        "    rows.Slab.columns = lambda slab: {}  # its writes are lost\n"
        "results = rmps.run(rmps.Job.from_yaml('job.yaml'), 'job.h5')\n"
        "print(results.provenance[-1]['rows_written_by'])",
        ranks=2,
    )
    assert done.stdout.count("root") == 2, done.stderr
    assert rmps_mpi.load("job.h5")[-1].samples["phi"].all()

    job = rmps_mpi.Job(**changed(sampling={"realizations": 4}))
    with monkeypatch.context() as patch, pytest.raises(rmps_mpi.RunError, match="is intact"):
        patch.setattr(rows, "write_slabs", lambda *_: None)
        rmps_mpi.run(job, "lost.h5")
    assert rmps_mpi.load("lost.h5")[0].realizations == 4


def test_an_mpi_error_on_a_worker_ends_the_job_with_a_message():
    """And nothing needs a matched probe."""
    write_job(sampling={"realizations": 100_000})
    done = script(
        "import rmps_mpi as rmps\n"
        "from mpi4py import MPI\n"
        "class Failing(MPI.Intracomm):\n"
        "    Improbe = improbe = Mprobe = mprobe = recv = None\n"
        "    sent = 0\n"
        "    def Isend(self, data, rank):\n"
        "        self.sent += self.rank\n"
        "        return super().Isend(data, rank if self.sent < 3 else 99)\n"
        "rmps.run(rmps.Job.from_yaml('job.yaml'), 'job.h5', comm=Failing(MPI.COMM_WORLD))\n",
        ranks=2,
    )
    assert done.returncode != 0
    assert "failed on rank 1" in done.stderr
    assert "Invalid rank" in done.stderr


@pytest.mark.parametrize(
    ("setting", "env", "level"),
    [
        ("", {}, "FUNNELED"),
        ("", {"MPI4PY_RC_THREAD_LEVEL": "single"}, "SINGLE"),
        ("import mpi4py; mpi4py.rc.thread_level = 'multiple'", {}, "MULTIPLE"),
    ],
)
def test_the_thread_level_is_low_unless_the_user_chooses(setting, env, level):
    text = f"{setting}\nfrom rmps_mpi.parallel.world import launcher_world\nlauncher_world()\n"
    text += f"from mpi4py import MPI\nassert MPI.Query_thread() == MPI.THREAD_{level}"
    done = script(text, 2, **env)
    assert done.returncode == 0, done.stderr


def test_a_rank_that_cannot_start_says_so_itself():
    write_job()
    env = {"PMI_RANK": "1", "PMI_SIZE": "2", "MPI4PY_LIBMPI": "none.so"}
    assert "rank 1 on" in rmps("run", "job.yaml", status=2, env=env).stderr
    assert "can't read" in rmps("show", "none.h5", status=2, env=env).stderr


@pytest.mark.slow
def test_a_stale_size_loses_to_slurms_but_a_living_launcher_wins(monkeypatch):
    write_job(sampling={"realizations": 2})
    env = {"PMI_SIZE": "1", "PMI_RANK": "0", "SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
    assert "4 separate MPI worlds" in rmps("run", "job.yaml", status=2, env=env).stderr
    rmps("run", "job.yaml", ranks=1, env=env)
    for name, value in (env | {"SLURM_PROCID": "3"}).items():
        monkeypatch.setenv(name, value)
    assert launch.launched_rank() == 3


def test_the_threads_of_accelerate_are_limited(monkeypatch):
    monkeypatch.setattr(os, "environ", {"OPENBLAS_NUM_THREADS": "3"})
    launch.limit_threads()
    assert os.environ["VECLIB_MAXIMUM_THREADS"] == "1"


@pytest.mark.slow
def test_only_the_root_reads_the_journals_of_a_stopped_run():
    write_job(sampling={"realizations": 100_000})
    done = script(
        "import sys, rmps_mpi as rmps\n"
        "from mpi4py import MPI\n"
        "from rmps_mpi.store import checkpoints\n"
        "if MPI.COMM_WORLD.rank:\n"
        "    checkpoints.scan = None\n"
        "(point,) = rmps.run(rmps.Job.from_yaml('job.yaml'), 'job.h5', time_limit=3)\n"
        "assert point.status == 'partial' and len(point.samples['mz']) == point.realizations > 0\n",
        ranks=2,
    )
    assert done.returncode == 0, done.stderr


def test_the_lock_beats_while_its_owner_cannot_run():
    text = (
        "from pathlib import Path; import os, signal; from rmps_mpi.store.lock import OutputLock\n"
    )
    text += "with OutputLock(Path('out.h5')): os.kill(os.getpid(), signal.SIGSTOP)"
    with subprocess.Popen([BIN / "python", "-c", text]) as owner:
        os.waitpid(owner.pid, os.WUNTRACED)
        first = heartbeat.read(Path("out.h5.work/lock"))
        threading.Event().wait(2.5 * heartbeat.BEAT_SECONDS)
        assert heartbeat.read(Path("out.h5.work/lock")) != first
        owner.send_signal(signal.SIGCONT)
    assert not os.listdir()


def test_a_dead_owner_is_seen_without_proc(monkeypatch):
    monkeypatch.setattr(lock, "Path", lambda path: Path("no") / path.lstrip("/"))
    monkeypatch.setattr(lock, "_WATCH_SECONDS", None)  # it must not come to watching
    with subprocess.Popen(["true"]) as dead:
        pass
    Path("out.h5.work").mkdir()
    Path("out.h5.work/lock").write_text(f"{os.uname().nodename} {dead.pid} unknown unknown 5")
    with lock.OutputLock(Path("out.h5")):
        assert f" {os.getpid()} unknown unknown" in Path("out.h5.work/lock").read_text()


def test_a_batch_is_never_taken_for_another():
    place = checkpoints.Journal(Path(), 0).append(("key", "plan", 4), {})
    assert checkpoints.read(place, ("key", 4)) == {}
    with pytest.raises(rmps_mpi.RunError, match="is damaged"):
        checkpoints.read(place, ("key", 5))
