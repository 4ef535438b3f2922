"""Every script in jobs/, submitted to a real SLURM."""

import contextlib
import os
import signal
import sys
import tempfile
from pathlib import Path

import pytest
from harness.commands import BIN, ROOT, assert_same_data, journal_bytes, rmps, shown, write_job
from slurm import two_node_cluster

from rmps_mpi import load

JOBS = ROOT / "jobs"
ENDLESS = {"realizations": 1_000_000}


@pytest.fixture(scope="module")
def slurm():
    # Not pytest's folder: the path of a socket must be short.
    with tempfile.TemporaryDirectory() as home, two_node_cluster(Path(home)) as cluster:
        yield cluster


def log():
    return "".join(path.read_text() for path in Path().glob("slurm-*.out"))


def test_every_script_has_a_test_here():
    assert {path.stem for path in JOBS.glob("*.sbatch")} == {"single", "array", "requeue"}


def test_single(slurm):
    write_job("my job; $(ls).yaml")
    number = slurm.submit("--ntasks=3", JOBS / "single.sbatch", "my job; $(ls).yaml")
    slurm.wait_for_empty_queue()
    assert slurm.job(number)["JobState"] == "COMPLETED", log()
    assert "on 3 ranks of 2 hosts" in log()
    assert "mpio" in log()
    rmps("run", "my job; $(ls).yaml", "-o", "straight.h5")
    assert_same_data("my job; $(ls).h5", "straight.h5")


@pytest.mark.parametrize(
    ("script", "binding", "threads"),
    [("single", "threads", 2), ("requeue", "threads", 2), ("single", "map_cpu:0", 1)],
)
def test_a_rank_gets_its_cores_and_no_more_threads_than_cores(slurm, script, binding, threads):
    """With these bindings SLURM pins each task. The rank only starts up, as rmps does."""
    Path("rmps").write_text(
        f"#!{sys.executable}\n"
        "import os\n"
        "from rmps_mpi.parallel.launch import limit_threads\n"
        "del os.environ['OMP_NUM_THREADS']\n"
        "limit_threads()\n"
        "print(len(os.sched_getaffinity(0)), 'cores,', os.environ['OMP_NUM_THREADS'], 'threads')\n"
    )
    Path("rmps").chmod(0o755)
    settings = f"PATH={Path.cwd()}:{os.environ['PATH']}", f"SLURM_CPU_BIND={binding}"
    options = "--ntasks=1", "--cpus-per-task=2"
    slurm.run("env", *settings, "sbatch", *options, JOBS / f"{script}.sbatch")
    slurm.wait_for_empty_queue()
    assert f"{threads} cores, {threads} threads" in log()


def test_array_then_merge(slurm):
    write_job("my job.yaml", sampling={"realizations": 10})
    slurm.submit("--array=1-3", JOBS / "array.sbatch", "my job.yaml")
    slurm.wait_for_empty_queue()
    merged = shown("my job.h5")
    assert merged["complete"], log()
    assert merged["points"][0]["realizations"] == 30


def test_requeue_at_the_time_limit_until_done(slurm):
    write_job(sampling=ENDLESS | {"rounds": 100})
    number = slurm.submit("--ntasks=2", "--time=1", JOBS / "requeue.sbatch")
    slurm.wait_until(lambda: slurm.job(number)["JobState"] not in ("PENDING", "CONFIGURING"))
    slurm.wait_until(lambda: slurm.job(number)["JobState"] not in ("RUNNING", "COMPLETING"))
    assert slurm.job(number)["Restarts"] == "1", log()
    assert "stopped by the time limit" in log()

    # Leave the second round a little to do, and skip the two minutes that SLURM would wait.
    held = shown("job.h5")["points"][0]["realizations"]
    write_job(sampling={"realizations": held + 20, "rounds": 100})
    slurm.run("scontrol", "update", f"JobId={number}", "StartTime=now")
    slurm.wait_for_empty_queue()
    assert slurm.job(number)["JobState"] == "COMPLETED", log()
    assert f"resuming from {held} realizations" in log()
    assert held > 0
    assert shown("job.h5")["complete"]
    assert not Path("job.h5.work").exists()


def test_usr1_from_slurm_stops_the_job_with_status_75(slurm):
    write_job(sampling=ENDLESS)
    number = slurm.submit("--ntasks=2", JOBS / "single.sbatch")
    slurm.wait_until(lambda: journal_bytes("job.h5") > 60_000)
    slurm.run("scancel", "--signal=USR1", number)
    slurm.wait_for_empty_queue()
    assert slurm.job(number)["ExitCode"] == "75:0", log()
    assert shown("job.h5")["points"][0]["status"] == "partial"


def test_a_large_sweep_that_is_signalled_is_requeued_without_writing_its_file(slurm):
    """`benchmarks/scale.py stop` times this with 5,000 points."""
    write_job(model={"h": {"from": 0, "to": 1, "count": 300}})
    number = slurm.submit("--nodes=2", "--ntasks=2", JOBS / "requeue.sbatch")
    slurm.wait_until(lambda: journal_bytes("job.h5") > 100_000)
    written = Path("job.h5").stat().st_mtime_ns
    slurm.run("scancel", "--signal=USR2", number)
    slurm.wait_until(lambda: slurm.job(number)["JobState"] == "PENDING", seconds=60)
    assert slurm.job(number)["Restarts"] == "1", log()
    slurm.run("scancel", number)
    assert Path("job.h5").stat().st_mtime_ns == written


def test_a_dead_rank_ends_the_job(slurm):
    write_job(sampling=ENDLESS)
    number = slurm.submit("--ntasks=2", JOBS / "single.sbatch")
    slurm.wait_until(lambda: journal_bytes("job.h5") > 60_000)
    # Only those before the first missing one count, and the first may be the last to finish.
    slurm.wait_until(lambda: load("job.h5")[0].realizations > 0)
    kept = load("job.h5")[0].realizations
    listing = slurm.run("scontrol", "listpids", number).stdout.splitlines()[1:]
    pids = [int(pid) for pid, _, step, _, rank in map(str.split, listing) if step + rank == "01"]
    assert pids, listing
    with contextlib.suppress(ProcessLookupError):
        os.kill(pids[0], signal.SIGKILL)
    slurm.wait_for_empty_queue()
    assert slurm.job(number)["JobState"] in ("FAILED", "CANCELLED")
    assert shown("job.h5")["points"][0]["realizations"] >= kept


@pytest.mark.parametrize("limit", ["--mem=300", "--mem-per-cpu=300"])
def test_a_job_beyond_slurms_memory_limit_is_refused(slurm, limit):
    write_job(model={"sites": 100}, sampling={"chi": 200, "tensors": "dense"})
    number = slurm.submit(limit, "--ntasks=1", JOBS / "single.sbatch")
    slurm.wait_until(lambda: slurm.job(number)["JobState"] == "FAILED", seconds=60)
    assert "0.315 GB are there" in log()


def test_srun_without_an_mpi_plugin_is_caught(slurm):
    write_job()
    done = slurm.run(
        "srun",
        "--mpi=none",
        "--kill-on-bad-exit=0",
        "-n",
        3,
        BIN / "rmps",
        "run",
        "job.yaml",
        status=2,
    )
    assert done.stderr.count("--mpi=pmix") == 1
    assert os.listdir() == ["job.yaml"]
