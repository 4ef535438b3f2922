"""What the root must handle as ranks and realizations grow, and a model of larger runs."""

from common import ANTIFERROMAGNET, run_parts, seconds, table, write_job  # isort: skip

import contextlib
import os
import pickle
import subprocess
import time
from pathlib import Path
from unittest.mock import patch

from harness.commands import CHAIN, changed, family, words
from harness.in_memory import planned, point_of

import rmps_mpi as rmps
from rmps_mpi.parallel import runner
from rmps_mpi.parallel.schedule import Schedule
from rmps_mpi.parallel.tasks import Report
from rmps_mpi.progress import Progress
from rmps_mpi.sampling.sampler import Sampler
from rmps_mpi.store.ledger import Ledger

BARE = {"ensemble": {"iterations": 0}, "sampling": {"method": "paper", "chi": 1}}


def watched_run(ranks, **sections):
    """The run's provenance, the most files that it had, and the largest peak memory of a rank."""
    Path("job.h5").unlink(missing_ok=True)
    write_job(**sections)
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process, files, kilobytes = subprocess.Popen(words(["run", "job.yaml"], ranks), **quiet), 0, 0
    while process.poll() is None:
        with contextlib.suppress(OSError, IndexError):  # they come and go
            files = max(files, len(os.listdir("job.h5.work")))
            for pid in family(process.pid):
                status = Path(f"/proc/{pid}/status").read_text()
                kilobytes = max(kilobytes, int(status.split("VmHWM:")[1].split()[0]))
        time.sleep(0.2)
    assert process.returncode == 0
    return rmps.load("job.h5").provenance[-1], files, kilobytes / 1e3


def root_load(runs):
    show = table("ranks", "realizations", "root's messages", "root's bytes", "files", "memory")
    peaks = []
    for ranks, sections in runs:
        run, files, megabytes = watched_run(ranks, **sections)
        count, traffic = sections["sampling"]["realizations"], f"{run['root_bytes'] / 1e3:.0f} kB"
        show(ranks, f"{count:,}", run["root_messages"], traffic, files, f"{megabytes:.0f} MB")
        peaks.append((files - ranks, megabytes))
    return all(extra_files <= 3 and megabytes < 500 for extra_files, megabytes in peaks)


def ranks():
    return root_load((count, changed(sampling={"realizations": 2048})) for count in (2, 8, 32))


def realizations():
    """Bare product states on 2 sites: all of the book-keeping, and next to no physics."""
    model = CHAIN["model"] | {"sites": 2}
    jobs = (changed(BARE, model=model, sampling={"realizations": n}) for n in (10**4, 10**6))
    return root_load((2, job) for job in jobs)


def demo():
    return root_load([(2, ANTIFERROMAGNET | {"sampling": {"realizations": 64}})])


def seconds_to_write_a_row():
    """Reducing and writing on one rank, as the root does with a serial h5py."""
    publish, spent, count = runner.publish, [], 4096

    def timed(*arguments):
        started, summaries = time.perf_counter(), publish(*arguments)
        spent.append(time.perf_counter() - started)
        return summaries

    job = changed(BARE, model=ANTIFERROMAGNET["model"], sampling={"realizations": count})
    with patch.object(runner, "publish", timed):
        rmps.run(rmps.Job(**job), "rows.h5", quiet=True)
    return spent[-1] / count


def model():
    """One point for an hour. Ranks idle during its plan, its last batch and the final write."""
    point, plans = point_of(**ANTIFERROMAGNET, realizations=10**7), []
    (planning,) = seconds(lambda: plans.append(planned(point)), runs=1)
    sampler = Sampler(point, plans[0], {})
    (batch,) = seconds(lambda: sampler.batch(100, Progress()), runs=1)
    schedule = Schedule([Ledger(point, 1.5, plans[0])], None, 1000, 1e9)

    def serve():
        task = pickle.loads(pickle.dumps(schedule.next_task()))
        schedule.record(
            task,
            Report(batches={(0, number): (None, {}) for number in task.numbers}, seconds=batch),
        )

    (serving,), row = seconds(serve, runs=101), seconds_to_write_a_row()
    show = table("plan", "batch", "root's work for a task", "writing a row")
    show(f"{planning:.1f} s", f"{batch:.1f} s", f"{1e3 * serving:.2f} ms", f"{1e3 * row:.2f} ms")
    show = table("ranks", "realizations", "root busy", "efficiency, root writes", "all write")
    for count in (1000, 10_000):
        rows = count * 3600 / batch * plans[0].batch
        busy = count * serving / max(batch, 2, count / 500)
        idle = planning + batch + batch / plans[0].steps
        cells = (3600 / (3600 * max(1, busy) + idle + rows * row / n) for n in (1, count))
        show(f"{count:,}", f"{rows:.2g}", f"{busy:.0%}", *(f"{cell:.0%}" for cell in cells))
    return True


if __name__ == "__main__":
    run_parts([demo, ranks, realizations, model])
