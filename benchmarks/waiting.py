"""How long a user waits for the first number, for `speed.py`. Each job runs on one rank."""

from common import ROOT, seconds, table, write_job  # isort: skip

import contextlib
import math
import time
from pathlib import Path

from harness.commands import rmps as command
from harness.commands import running

import rmps_mpi as rmps

PATIENCE = 60  # seconds
HUBBARD = {"name": "hubbard", "length": 4, "legs": 4}
# From the full spectrum in the gallery of HPhi (ISSP, University of Tokyo).
SMALL_TORUS = HUBBARD | {"legs": 2, "boundary": "periodic", "rung": 2, "U": 4}, -9.844716


def first_results():
    """Until `rmps show` has an energy with an error bar at the first point of each example."""
    torus = HUBBARD | {"boundary": "periodic", "U": 12, "mu": 6}
    write_job(model=torus, ensemble={"beta": 2}, sampling={"chi": 32})
    paths = [Path("job.yaml").rename("torus.yaml"), *sorted((ROOT / "jobs").glob("*.yaml"))]
    show, longest = table("job", "seconds", "energy", "target"), 0
    for path in paths:
        if "evolve:" not in path.read_text():
            waited, energy = _first_energy(path)
            show(path.stem, f"{waited:.0f}", energy, PATIENCE)
            longest = max(longest, waited)
    return longest <= PATIENCE


def small_torus():
    """The whole run of the 4 x 2 Hubbard torus at β = 2, with default settings."""
    model, truth = SMALL_TORUS
    write_job(model=model, ensemble={"beta": 2, "particles": 8, "total_sz": 0})
    (spent,) = seconds(lambda: command("run", "job.yaml", "-o", "small.h5"), runs=1)
    energy = rmps.load("small.h5")[0].results["energy"]
    show = table("seconds", "target", "energy", "exact")
    show(f"{spent:.0f}", 30, f"{energy.mean:.3f} ± {energy.error:.3f}", truth)
    return spent <= 30 and abs(energy.mean - truth) <= 3 * energy.error


def checking():
    """`rmps check` of the doped 4 x 4 cylinder, with chi left open."""
    model = HUBBARD | {"boundary": "cylinder", "U": 8}
    write_job(model=model, ensemble={"beta": 4, "particles": 14})
    (spent,) = seconds(lambda: command("check", "job.yaml"), runs=1)
    table("seconds", "target")(f"{spent:.0f}", 20)
    return spent <= 20


def _first_energy(path):
    output, started = f"{path.stem}.h5", time.monotonic()
    with Path("log").open("w") as log, running("run", path, "-o", output, log=log):
        while time.monotonic() < started + 1.5 * PATIENCE:
            time.sleep(1)
            with contextlib.suppress(rmps.InputError):  # there is no file yet
                energy = rmps.load(output)[0].results.get("energy")
                if energy and math.isfinite(energy.error):
                    return time.monotonic() - started, f"{energy.mean:.3f} ± {energy.error:.3f}"
    return math.inf, "none"


PARTS = [first_results, small_torus, checking]
