"""What the root must handle as ranks and realizations grow, and a simulation of larger runs."""

from common import ANTIFERROMAGNET, run_parts, seconds, table, write_job  # isort: skip

import contextlib
import multiprocessing
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import simulation
from harness.commands import CHAIN, changed, family, journal_bytes, running, words

import rmps_mpi as rmps

BARE = {"ensemble": {"iterations": 0}, "sampling": {"method": "paper", "chi": 1}}
CYLINDER = {
    "model": {"name": "heisenberg", "length": 16, "legs": 4, "boundary": "cylinder", "J": -1},
    "ensemble": {"beta": 4},
    "sampling": {"chi": 256, "method": "reweight", "dtype": "complex64"},
}
ONE_BLOCK = {  # the fields leave no symmetry
    "model": {
        "name": "heisenberg",
        "sites": 13,
        "h": {"uniform": [-1, 1]},
        "terms": [{"operators": "x", "coefficient": 0.3}],
    },
    "ensemble": {"beta": 1},
}
HUBBARD = {
    "model": {"name": "hubbard", "length": 6, "legs": 2, "U": 8},
    "ensemble": {"beta": 2, "particles": 10, "total_sz": 0},
}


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


def simulated():
    """An hour of work like the demo's point on every rank. See `simulation`."""
    costs, held = simulation.Costs(), True
    print(
        f"\nplan {costs.planning:.1f} s, batch {costs.batch:.2f} s, step {1e3 * costs.step:.0f} ms"
    )
    show = table(
        "ranks", "points", "realizations", "file", "last write", "efficiency", "root's memory"
    )
    for count, points in ((1000, 1), (10_000, 16), (10_000, 2000)):
        with multiprocessing.get_context("fork").Pool(1) as pool:  # each has its own peak
            found = pool.apply(simulation.simulate, (count, points, 3600, costs))
        cells = (
            f"{found['realizations']:.2g}",
            f"{found['bytes'] / 1e9:.0f} GB",
            f"{found['writing']:.0f} s",
        )
        show(
            f"{count:,}",
            f"{points:,}",
            *cells,
            f"{found['efficiency']:.1%}",
            f"{found['memory'] / 1e6:.0f} MB",
        )
        held &= found["efficiency"] >= 0.95 and found["memory"] < 1e9
    return held


def stop():
    """From SIGUSR1 to the end of a sweep of 5,000 points, which takes up each phase in turn."""
    model = {"name": "heisenberg", "sites": 4, "J": -1, "h": {"from": 0, "to": 1, "count": 5000}}
    sampling = {"realizations": 8, "method": "reweight", "chi": 4, "dtype": "complex128"}
    write_job(model=model, ensemble={"beta": 0.1}, sampling=sampling)
    Path("job.h5").unlink(missing_ok=True)
    started, temporary = time.monotonic(), Path("job.h5.work/results.tmp")
    phases = {
        "checking the points": lambda: time.monotonic() > started + 3,
        "the first write": temporary.exists,
        "sampling": lambda: journal_bytes("job.h5") > 2e6,
        "the last write": lambda: journal_bytes("job.h5") > 2e6 and temporary.exists(),
    }
    show, held = table("signalled while", "seconds to the end", "status"), True
    for phase, has_come in phases.items():
        # A pipe that nobody reads would fill, and halt the run.
        with Path("log").open("w") as log, running("run", "job.yaml", ranks=2, log=log) as process:
            while not has_come():
                assert process.poll() is None, Path("log").read_text()[-500:]
                time.sleep(0.1)
            process.send_signal(signal.SIGUSR1)
            (took,) = seconds(process.wait, runs=1)
        show(phase, f"{took:.1f}", process.returncode)
        held &= took < 10 and process.returncode == 75
    return held


def seconds_to_end(command, ranks, limit, by_signal):
    """From a signal or a time limit, `limit` seconds into a new run, to its end; and its status."""
    shutil.rmtree("job.h5.work", ignore_errors=True)
    Path("job.h5").unlink(missing_ok=True)
    arguments = [*command.split(), "job.yaml"]
    if not by_signal:
        arguments += ["--time-limit", f"0:{limit}"]
    due = time.monotonic() + limit
    with Path("log").open("w") as log, running(*arguments, ranks=ranks, log=log) as process:
        if by_signal:
            time.sleep(limit)
            process.send_signal(signal.SIGUSR1)
        process.wait(timeout=limit + 120)
    return time.monotonic() - due, process.returncode


def long_steps():
    """Stops in the middle of long steps. A limit's time includes start-up."""
    cases = {
        "16×4 cylinder, χ = 256": ("run", 2, 60, CYLINDER),
        "one block of 8,192 states": ("exact --solver diagonalization", None, 20, ONE_BLOCK),
        "6×2 Hubbard ladder, exact": ("exact", None, 15, HUBBARD),
    }
    show, held = table("job", "ranks", "stopped by", "seconds to the end", "status"), True
    for name, (command, ranks, limit, sections) in cases.items():
        write_job(**sections)
        for cause in ("signal", "limit"):
            took, status = seconds_to_end(command, ranks, limit, by_signal=cause == "signal")
            show(name, ranks or 1, cause, f"{took:.1f}", status)
            held &= took < 10 and status == 75
    return held


if __name__ == "__main__":
    run_parts([demo, ranks, realizations, stop, long_steps, simulated])
