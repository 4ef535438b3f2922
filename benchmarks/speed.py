"""The tables of docs/performance.md: ratios within one run. It needs two idle cores."""

from common import ANTIFERROMAGNET, run_parts, seconds, table, write_job  # isort: skip

import subprocess
import sys
from pathlib import Path

import kernel
import threadpoolctl
from harness.commands import BIN, words
from harness.in_memory import planned, point_of, solved
from harness.reference import ROWS
from peers import fastest_tenpy

from rmps_mpi import load

MODEL, ENSEMBLE = ANTIFERROMAGNET["model"], ANTIFERROMAGNET["ensemble"]


def timed_run(ranks, **sections):
    """The seconds of the whole command, on a new output, and its one point."""
    Path("job.h5").unlink(missing_ok=True)
    write_job(**ANTIFERROMAGNET | sections)
    command = words(["run", "job.yaml"], ranks if ranks > 1 else None)
    (time,) = seconds(lambda: subprocess.run(command, check=True, capture_output=True), runs=1)
    return time, load("job.h5")[0]


def headline():
    """The whole command, from the start of Python to the file, with `target_error: 1e-3`."""
    reference = next(r for r in ROWS if (r.sites, r.h, r.u) == (50, 0.4, -0.3))
    quimb = kernel.Stepper(16).quimb()
    before = seconds(quimb, runs=21)[0]
    time, point = timed_run(1, sampling={"target_error": 1e-3})
    steps = 2 * time / (before + seconds(quimb, runs=21)[0])
    mz, phi = point.results["mz"], point.results["phi"]
    found = [(mz.mean, mz.error, reference.mz), (phi.mean[1], phi.error[1], reference.phi[0])]
    show = table("realizations", "m_z", "φ(1)", "seconds", "in quimb steps", "target")
    cells = (f"{mean:.4f} ± {error:.4f}" for mean, error, _ in found)
    show(point.realizations, *cells, f"{time:.1f}", round(steps), 2000)
    right = all(error <= 1e-3 and abs(mean - truth) < 4 * error for mean, error, truth in found)
    return right and steps <= 2000 and not point.warnings


def exact():
    """TeNPy is told β and gives the canonical ensemble; ours also finds β, a window and errors."""
    beta = float(solved(point_of(MODEL, ENSEMBLE)).means["beta"])
    window, canonical = point_of(MODEL, ENSEMBLE), point_of(MODEL, {"beta": beta})
    means = solved(canonical).means
    theirs, settings = fastest_tenpy(MODEL, beta, [means["mz"], *means["phi"][1:4]], 1e-4)
    ours = seconds(lambda: solved(window), lambda: solved(canonical), runs=2)
    show = table("ours solves", "seconds", "TeNPy (steps, chi, charge)", "times faster", "target")
    for name, time in zip(("the window", "the canonical ensemble"), ours):
        show(name, f"{time:.2f}", f"{theirs:.2f} {settings}", f"{theirs / time:.2f}", 5)
    return theirs / ours[0] >= 5


def two_ranks():
    one, two = (timed_run(ranks, sampling={"realizations": 224})[0] for ranks in (1, 2))
    show = table("1 rank", "2 ranks", "efficiency", "target")
    show(f"{one:.1f} s", f"{two:.1f} s", f"{one / two / 2:.1%}", "95%")
    return one / two / 2 >= 0.95


def start_up():
    timed_run(1, model=MODEL | {"sites": 8}, sampling={"realizations": 16})
    commands = [
        [sys.executable, "-c", "import numpy, h5py"],
        [BIN / "rmps", "--help"],
        [BIN / "rmps", "show", "job.h5"],
    ]
    runs = (lambda c=c: subprocess.run(c, check=True, capture_output=True) for c in commands)
    imports, *times = seconds(*runs, runs=11)
    show = table("import numpy, h5py", "rmps --help", "rmps show", "target")
    show(f"{imports:.3f} s", *(f"{time / imports:.2f} times" for time in times), 1.5)
    return max(times) <= 1.5 * imports


def growth():
    """What `auto` chooses as the window narrows or the chain grows. It has no target."""
    show = table("sites", "width", "steps", "of them cooling", "chi")
    for sites, width in ((50, 6), (50, 3), (50, 1.5), (50, 0.75), (25, None), (100, None)):
        ensemble = {"u": -0.3, "width": width or "auto"}
        plan = planned(point_of(MODEL | {"sites": sites}, ensemble))
        show(sites, width or "default", plan.steps, plan.cooling_steps, plan.chi)
    return True


if __name__ == "__main__":
    for blas in threadpoolctl.threadpool_info():
        print(blas["internal_api"], blas["version"], blas.get("architecture"), blas["num_threads"])
    steps = [kernel.step, kernel.rate, kernel.profile, kernel.length, kernel.bond]
    run_parts([*steps, headline, exact, start_up, growth, two_ranks])
