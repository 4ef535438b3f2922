"""The parts of validate.py that evolve in time."""

from common import table, write_job  # isort: skip

import math
import time

import numpy as np
from harness import fermions
from harness.commands import rmps as command
from harness.evolving import Evolution
from harness.evolving_jobs import evolving_job
from harness.in_time import sampled as sampled_on
from harness.in_time import snapshot_misses, truth_of, up_to_the_horizon
from harness.random_jobs import random_quench

import rmps_mpi as rmps

XX = {"name": "xxz", "sites": 64, "Jxy": -1, "Jz": 0}
ISING = {"name": "ising", "sites": 64, "J": 1, "g": 2}
# Warnings that don't excuse a job: the truth has the same ends, times and cut at n_max.
OF_TIMES = ("horizon is", "signal has reached")
HARMLESS = (*OF_TIMES, "n_max", "fold back", "the entropy rests")


def sampled(name, **sections):
    write_job(**sections)
    started = time.perf_counter()
    command("run", "job.yaml", "-o", f"{name}.h5", ranks=2, timeout=3600)
    return rmps.load(f"{name}.h5")[0], 2 * (time.perf_counter() - started) / 60


def agreement(show, name, point, minutes, pairs):
    """Among thousands of entries a few must miss by 3 errors, so their share is the test."""
    held = point.axes["time"] <= point.settings["horizon"]
    scores = np.hstack([(np.abs(m - truth) / e).reshape(len(held), -1) for m, e, truth in pairs])
    within = scores[held]
    rms, beyond = math.sqrt(np.mean(within**2)), np.mean(within > 3)
    cells = point.settings["evolve_chi"], point.settings["horizon"], f"{rms:.2f}", f"{beyond:.2%}"
    show(name, *cells, f"{within.max():.1f}", f"{minutes:.1f}")
    return rms < 1.25 and beyond < 0.01


def in_time():
    """64 sites against free fermions: with default settings, and with too small a bond."""
    show = table("job", "chi", "horizon", "rms miss", "beyond 3", "largest", "core minutes")
    held = True
    for chi in ("auto", 8):
        evolve = {"times": {"from": 0, "to": 10, "count": 21}, "correlations": ["zz"]}
        point, minutes = sampled(
            f"xx-{chi}", model=XX, ensemble={"beta": 4}, sampling={"chi": chi}, evolve=evolve
        )
        truth = fermions.xx_correlation(64, 4, point.axes["time"])
        parts = zip(
            (point.results["czz_real"], point.results["czz_imag"]), (truth.real, truth.imag)
        )
        held &= agreement(show, "XX", point, minutes, [(e.mean, e.error, t) for e, t in parts])
        held &= (point.settings["horizon"] >= 8) == (chi == "auto")

        point, minutes = sampled(
            f"ising-{chi}",
            model=ISING,
            ensemble={"beta": 1},
            sampling={"chi": chi},
            measure={"observables": ["mx"]},
            evolve={"times": {"from": 0, "to": 3, "count": 31}, "quench": {"g": 1}},
        )
        along, bond = fermions.ising_quench(64, 1, 2, 1, point.axes["time"])
        profile, phi = point.results["sx_profile_t"], point.results["phi_t"]
        pairs = [(profile.mean, profile.error, along), (phi.mean[:, 1], phi.error[:, 1], bond)]
        held &= agreement(show, "Ising", point, minutes, pairs)
    return held


def random_quenches():
    """Small random jobs against dense matrices, most with a bond that truncates."""
    scores, cut_short = [], 0
    for number in range(60):
        sections, truth = random_quench(number)
        (point,) = rmps.run(rmps.Job(**sections), f"quench-{number}.h5", quiet=True)
        held = point.axes["time"] <= point.settings["horizon"]
        cut_short += not held.all()
        if any(all(words not in w for words in OF_TIMES) for w in point.warnings):
            continue
        for name in sorted(truth.keys() & point.results.keys()):
            found = point.results[name]
            scores.append(((found.mean - truth[name]) / (found.error + 1e-9))[held].ravel())
    return honest(scores, cut_short)


def random_evolutions():
    """The same for every kind of site, ensemble and engine, with drives, product states, local
    operators, Green's functions, currents and snapshots."""
    scores, cut_short, excused = [], 0, 0
    for number in range(63):
        sections, engine = evolving_job(number)
        point = sampled_on(sections, engine, f"evolution-{number}.h5")
        cut_short += point.settings["horizon"] < point.axes["time"][-1]
        if any(all(words not in w for words in HARMLESS) for w in point.warnings):
            excused += 1
            continue
        scores += misses_in_time(point, sections).values()
    print(f"\n{excused} of 63 jobs warn")
    return honest(scores, cut_short) and excused <= 63 / 4


def misses_in_time(point, sections):
    """(estimate - truth) / error. What is right to round-off, with no error, would flatter it."""
    found, truth = up_to_the_horizon(point, truth_of(sections))
    misses = {}
    for name, one in found.items():
        miss, round_off = one.mean - truth[name], 2e-5 * max(1, np.abs(truth[name]).max())
        counts = np.maximum(one.error, np.abs(miss)) > round_off
        misses[name] = np.ravel(miss / (one.error + 1e-9))[counts.ravel()]
    if point.snapshots:
        misses["snapshots"] = snapshot_misses(point, Evolution(**sections))
    return misses


def honest(scores, cut_short):
    every = np.abs(np.concatenate(scores))
    rms, beyond = math.sqrt(np.mean(every**2)), np.mean(every > 3)
    show = table("values", "jobs with a horizon", "rms miss", "beyond 3", "largest")
    show(len(every), cut_short, f"{rms:.2f}", f"{beyond:.2%}", f"{every.max():.1f}")
    return rms < 1.15 and beyond < 0.01
