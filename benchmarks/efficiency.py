"""The work for an error bar, as core time x error², for `speed.py` and `validate.py`."""

from common import ROOT, results_folder, table, write_job  # isort: skip

import os
import resource
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
from doped import CYLINDER as HUBBARD
from harness.reference import STRIPS
from lattices import on_two_ranks

from rmps_mpi import load

RELEASE_2 = "c6040da"
CYLINDER = STRIPS["cylinder 6x4"].sections
ENERGY, NEIGHBOURS = ("energy", ()), ("phi", 1)
# A job, the results that count, and the gain that is wanted.
JOBS = {
    "cylinder": (CYLINDER, (ENERGY, NEIGHBOURS), 10),
    "triangular": (
        CYLINDER | {"model": CYLINDER["model"] | {"lattice": "triangular"}},
        (ENERGY, NEIGHBOURS),
        10,
    ),
    "warm cylinder": (CYLINDER | {"ensemble": {"beta": 1}}, (ENERGY,), 20),
    "ladder": (STRIPS["ladder 40x2"].sections, (ENERGY,), 4),
    "window": (CYLINDER | {"ensemble": {"u": -0.6}}, (("beta", ()),), 5),
    "ring": (STRIPS["ring 48"].sections, (ENERGY,), 2),
}


def against_release_2():
    """Both with their defaults, on one rank. It needs the project's git history and a compiler."""
    show, earlier = _table("release 2"), _built(RELEASE_2)
    held = [
        _compare(show, name, _timed(sections, earlier), _timed(sections), *wanted)
        for name, (sections, *wanted) in JOBS.items()
    ]
    return all(held)


def against_plain_means():
    sections = {"model": HUBBARD, "ensemble": {"beta": 4, "particles": 10}}
    plain = _timed(sections | {"sampling": {"variance_reduction": False}})
    show = _table("without controls")
    return _compare(show, "doped cylinder", plain, _timed(sections), (ENERGY, NEIGHBOURS), 5)


def long_cylinder_run():
    """Long chains at a large bond dimension, where the cooled siblings gain most."""
    strip, sampling = STRIPS["cylinder 6x4"], {"chi": 96, "realizations": 32, "rounds": 32}
    (point,), minutes = on_two_ranks("long run", strip.sections | {"sampling": sampling})
    found, plain = point.results["energy"], point.average(lambda rows: rows["energy"])
    u, error, bias = np.array([found.mean, found.error, found.truncation_error]) / 24
    score = (u - strip.u[0]) / np.hypot(error, strip.u[1])
    show = table("control rungs", "u", "truncation", "plain error", "off by", "core time")
    cells = f"{u:.5f} ± {error:.5f}", f"{bias:.5f}", f"{plain.error / 24:.5f}", f"{score:+.1f}"
    show(point.settings.get("control_rungs"), *cells, f"{minutes:.1f} min")
    return error <= 1.5e-4 and abs(score) <= 3 and not point.warnings


def _built(commit):
    """A folder with the package as of that commit, and its compiled kernel."""
    folder = results_folder(commit)
    if not any(folder.rglob("*.so")):
        archive = Path(f"{commit}.tar").resolve()
        subprocess.run(["git", "archive", "-o", archive, commit], cwd=ROOT, check=True)
        with tarfile.open(archive) as sources:
            sources.extractall(folder, filter="data")
        build = [sys.executable, "setup.py", "build_ext", "--inplace"]
        subprocess.run(build, cwd=folder, check=True, capture_output=True)
    return folder


def _timed(sections, package=ROOT):
    """The point, and the processor's seconds from the start of Python to its end."""
    write_job(**sections)
    Path("run.h5").unlink(missing_ok=True)
    command = [sys.executable, "-m", "rmps_mpi", "run", "job.yaml", "-o", "run.h5"]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    environment = os.environ | {"PYTHONPATH": str(package)}
    subprocess.run(command, env=environment, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    (point,) = load("run.h5")
    return dict(point.results), point.settings, sum(after[:2]) - sum(before[:2])


def _table(other):
    each = "chi, seconds, error"
    return table("job", "result", f"{other}: {each}", each, "control rungs", "gain", "target")


def _compare(show, label, theirs, ours, results, target):
    gains = []
    for name, index in results:
        runs = [(run[1]["chi"], run[2], run[0][name].error[index]) for run in (theirs, ours)]
        before, after = (seconds * error**2 for _, seconds, error in runs)
        gains.append(before / after)
        cells = ("{}, {:.0f}, {:.2g}".format(*run) for run in runs)
        show(label, name, *cells, ours[1].get("control_rungs", ""), f"{gains[-1]:.1f}", target)
    return min(gains) >= target


PARTS = [against_release_2, against_plain_means]
