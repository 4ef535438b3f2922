"""The tables of docs/performance.md: ratios within one run. It needs two idle cores."""

from common import ANTIFERROMAGNET, run_parts, seconds, table, write_job  # isort: skip

import subprocess
import sys
from functools import partial
from pathlib import Path

import blocks
import efficiency
import kernel
import numpy as np
import order
import peers
import threadpoolctl
import waiting
from harness.commands import BIN, words
from harness.in_memory import planned, point_of, solved
from harness.reference import ROWS, STRIPS

from rmps_mpi import State, load
from rmps_mpi.engines.dense.engine import DenseEngine
from rmps_mpi.filters.real_time import Evolution, follow
from rmps_mpi.models.local import on_each_site
from rmps_mpi.progress import Progress
from rmps_mpi.tensors.mps import right_canonical

MODEL, ENSEMBLE = ANTIFERROMAGNET["model"], ANTIFERROMAGNET["ensemble"]
CYLINDER = STRIPS["cylinder 6x4"]


def timed_run(ranks, verb="run", **sections):
    """The seconds of the whole command, on a new output, and its last point."""
    Path("job.h5").unlink(missing_ok=True)
    write_job(**ANTIFERROMAGNET | sections)
    command = words([verb, "job.yaml"], ranks if ranks > 1 else None)
    (time,) = seconds(lambda: subprocess.run(command, check=True, capture_output=True), runs=1)
    return time, load("job.h5")[-1]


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
    show(point.realizations, *cells, f"{time:.1f}", round(steps), 200)
    right = all(error <= 1e-3 and abs(mean - truth) < 4 * error for mean, error, truth in found)
    return right and steps <= 200 and not point.warnings


def exact():
    """TeNPy is told β and gives the canonical ensemble; ours also finds β, a window and errors."""
    beta = float(solved(point_of(MODEL, ENSEMBLE)).means["beta"])
    window, canonical = point_of(MODEL, ENSEMBLE), point_of(MODEL, {"beta": beta})
    means = solved(canonical).means
    theirs, settings = peers.fastest_tenpy(MODEL, beta, [means["mz"], *means["phi"][1:4]], 1e-4)
    ours = seconds(lambda: solved(window), lambda: solved(canonical), runs=2)
    show = table("ours solves", "seconds", "TeNPy (steps, chi, charge)", "times faster", "target")
    for name, time in zip(("the window", "the canonical ensemble"), ours):
        show(
            name,
            f"{time:.2f}",
            f"{theirs:.2f} {settings}",
            f"{theirs / time:.2f}",
            10 if "canon" in name else "",
        )
    return theirs / ours[1] >= 10


def cooled_state():
    """One product state of the 6 x 4 cylinder, to β/2 at chi 32. The truth is ours at chi 128."""
    point = point_of(**CYLINDER.sections)
    initial = kernel.initial_states(point, 1)
    engine = DenseEngine(point.hamiltonian(), 32, "complex64")
    cool = kernel.cooler(CYLINDER.sections, 32, 1)
    u, truth = (
        engine.moments(state, by_response=True)[0, 0] / 24
        for state in (cool(), kernel.cooler(CYLINDER.sections, 128, 1)())
    )
    start = State([tensor[0, 0] for tensor in initial.tensors], 0).to_tenpy()
    model = peers.tenpy_cylinder(None)
    for growing, later in ((3, 1), (3, 2), (4, 2), (5, 3), (6, 4)):  # until it is as accurate
        taus, found = [*(0.25 * 0.5**n for n in reversed(range(growing)))], []
        taus += [(1.5 - sum(taus)) / later] * later
        run = partial(peers.tenpy_cooled_energy, model, start, taus, 32, growing)
        (theirs,) = seconds(lambda run=run, found=found: found.append(run() / 24), runs=1)
        if abs(found[0] - truth) < max(2 * abs(u - truth), 5e-4):
            break
    (ours,) = seconds(cool)
    show = table("ours", "off in u by", "TeNPy", "off in u by", "times faster", "target")
    cells = (
        f"{ours:.2f} s",
        f"{abs(u - truth):.1e}",
        f"{theirs:.1f} s",
        f"{abs(found[0] - truth):.1e}",
    )
    show(*cells, f"{theirs / ours:.0f}", 20)
    return theirs / ours >= 20


def evolved_state():
    """One cooled state of a 50-site chain, to t = 6 at chi 32. The truth is ours at chi 96."""
    sections = {"model": MODEL | {"h": 0}, "ensemble": {"beta": 4}}
    start = kernel.cooler(sections, 32, 1)()
    dynamics = point_of(**sections, evolve={"times": [6], "quench": {"h": 0}}).dynamics()

    def evolve(chi, pace=1.0):
        def look(_, engine, states):
            spins = on_each_site(engine.hamiltonian.space, "z")
            return {"z": engine.between(states, states, spins).real}

        evolution = Evolution("tdvp", chi, "complex64", pace)
        values, _ = follow(start, dynamics, evolution, look, Progress())
        return values["z_t"][0, 0]

    truth = evolve(96, 3)
    miss, found = np.abs(evolve(32) - truth).max(), []
    psi = State([tensor[0, 0] for tensor in right_canonical(start)], 0).to_tenpy()
    for steps in (4, 6, 8, 12, 24):  # until it is as accurate; the bond is open, so on one site
        run = partial(peers.tenpy_evolved_profile, psi, 6, steps, 32, 0)
        (theirs,) = seconds(lambda run=run: found.append(np.abs(run() - truth).max()), runs=1)
        if found[-1] < max(2 * miss, 5e-4):
            break
    (ours,) = seconds(lambda: evolve(32))
    show = table("ours", "off in σᶻ by", "TeNPy", "off in σᶻ by", "times faster", "target")
    cells = f"{ours:.2f} s", f"{miss:.1e}", f"{theirs:.1f} s, {steps} steps", f"{found[-1]:.1e}"
    show(*cells, f"{theirs / ours:.0f}", 10)
    return theirs / ours >= 10


def cylinder():
    """To u ± 1e-3. TeNPy's bond doubles until it is as accurate, or one run settles the ratio."""
    ours, point = timed_run(1, **CYLINDER.sections, sampling={"realizations": 48})
    error = point.results["energy"].error / 24
    show = table("who", "chi", "seconds", "error in u", "times ours", "target")
    show("ours", point.settings["chi"], f"{ours:.0f}", f"{error:.1e}", 1, "")
    for chi in (96, 192, 384):
        found = []
        (theirs,) = seconds(
            lambda chi=chi, found=found: found.append(
                peers.tenpy_cylinder_purification(3, 12, chi)
            ),
            runs=1,
        )
        miss = abs(found[0] - CYLINDER.u[0])
        show("TeNPy", chi, f"{theirs:.0f}", f"{miss:.1e}", f"{theirs / ours:.0f}", 20)
        if miss < 1e-3 or theirs > 20 * ours:
            break
    return error <= 1e-3 and theirs >= 20 * ours


def two_ranks():
    one, two = (timed_run(ranks, sampling={"realizations": 448})[0] for ranks in (1, 2))
    show = table("1 rank", "2 ranks", "efficiency", "target")
    show(f"{one:.1f} s", f"{two:.1f} s", f"{one / two / 2:.1%}", "97%")
    return one / two / 2 >= 0.97


def curve():
    """30 temperatures against the coldest alone."""
    job = {"model": MODEL | {"h": 0}, "measure": {"observables": ["susceptibility"]}}
    sweeps = 0.125, {"from": 10, "to": 0.125, "count": 30, "scale": "log"}
    show, held = table("command", "alone", "all", "ratio", "target", "error in the coldest E"), True
    for verb, target in (("exact", 1.5), ("run", 4)):
        (alone, one), (every, last) = (
            timed_run(1, verb, **job, ensemble={"temperature": sweep}) for sweep in sweeps
        )
        errors = ", ".join(f"{point.results['energy'].error:.2g}" for point in (one, last))
        show(verb, f"{alone:.0f} s", f"{every:.0f} s", f"{every / alone:.2f}", target, errors)
        held &= every <= target * alone
    return held


def disorder():
    """Four chains for each disorder realization, against as many in all on a single one."""
    model = MODEL | {"sites": 24, "h": {"uniform": [-0.5, 0.5]}}
    averaged, single = (
        timed_run(1, model=model | keys, ensemble={"beta": 3}, sampling={"realizations": count})[0]
        for keys, count in (({"disorder_samples": 100}, 4), ({}, 400))
    )
    show = table("100 disorder realizations x 4", "1 x 400", "ratio")
    show(f"{averaged:.0f} s", f"{single:.0f} s", f"{averaged / single:.2f}")
    return True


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
        recipe = plan.numerics.recipe
        show(sites, width or "default", recipe.steps, len(recipe.cooling), plan.numerics.chi)
    return True


if __name__ == "__main__":
    for blas in threadpoolctl.threadpool_info():
        print(blas["internal_api"], blas["version"], blas.get("architecture"), blas["num_threads"])
    steps = [
        kernel.step,
        kernel.rate,
        kernel.against_numpy,
        kernel.length,
        kernel.bond,
    ]
    run_parts(
        [
            *steps,
            *blocks.PARTS,
            *efficiency.PARTS,
            *order.PARTS,
            *waiting.PARTS,
            headline,
            exact,
            cooled_state,
            evolved_state,
            cylinder,
            curve,
            disorder,
            start_up,
            growth,
            two_ranks,
        ]
    )
