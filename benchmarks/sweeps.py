"""Are the error bars honest on random jobs? These are parts of `validate.py`."""

from common import results_folder, table  # isort: skip

import multiprocessing
from functools import partial

import numpy as np
from harness import cells
from harness.cell_jobs import cell_job
from harness.hard_jobs import (
    cooled_siblings_job,
    every_miss,
    few_chains_job,
    slow_job,
    symmetric_job,
    truncated_job,
)
from harness.in_memory import control_rungs
from harness.random_jobs import PLAIN_JOBS, SPIN_JOBS, missed_by, random_job

import rmps_mpi as rmps

FOLDER = results_folder("validation")


def random_sweep():
    return honest_on(random_job, range(PLAIN_JOBS))


def random_features():
    """Temperature curves, sectors and disorder averages, in turn."""
    return honest_on(random_job, range(PLAIN_JOBS, SPIN_JOBS))


def random_particles():
    return honest_on(random_job, range(SPIN_JOBS, SPIN_JOBS + 300))


def few_chains():
    return every_number_holds(partial(_run, few_chains_job), range(240), _warns, judged_share=0.9)


def slow_mixing():
    """Many of these should warn. The rest must be right, in every number."""
    return every_number_holds(partial(_run, slow_job), range(80), lambda point: point.warnings)


def too_small_a_bond():
    """Every number must be right within its error, unless it is marked as not to be trusted."""
    run = partial(_run, partial(truncated_job, folder=FOLDER), name="truncated_job")
    return every_number_holds(run, range(100), lambda point: not point.is_trusted)


def random_symmetric():
    """Any job may warn, since chains in the occupations often mix slowly."""
    return every_number_holds(partial(_run, symmetric_job), range(90), _warns)


def random_cells():
    """Cells, wrappings, mixed sites and local operators, on each of the three engines in turn."""
    return every_number_holds(partial(_run, cell_job), range(60), _warns)


def random_siblings():
    """With siblings cooled on rungs that are good or poor, whether or not that pays."""
    return every_number_holds(_run_with_rungs, range(120), _warns)


def too_small_symmetric():
    """Those of `too_small_a_bond` that are no spin glass, whose chains would freeze."""
    job_of = partial(truncated_job, folder=FOLDER, tensors="symmetric")
    run, numbers = partial(_run, job_of, name="truncated_blocks"), [n for n in range(30) if n % 5]
    return every_number_holds(run, numbers, lambda point: not point.is_trusted)


def _warns(point):
    return any("n_max" not in one and "the entropy rests" not in one for one in point.warnings)


def honest_on(job_of, numbers):
    """Among the jobs that don't warn, (estimate - truth) / error should be 0 ± 1."""
    count = len(numbers)
    with multiprocessing.Pool(2) as pool:
        found = pool.map(partial(missed_by, FOLDER, job_of=job_of), numbers, chunksize=1)
    silent = [misses for misses in found if misses is not None]
    print(f"\n{count - len(silent)} of {count} jobs warn")
    show = table("quantity", "jobs", "mean miss", "rms", "largest")
    held = len(silent) >= 0.9 * count
    for name in dict.fromkeys(name for misses in silent for name in misses):
        scores = np.array([misses[name] for misses in silent if name in misses])
        mean, rms, largest = scores.mean(), np.sqrt(np.mean(scores**2)), np.abs(scores).max()
        show(name, len(scores), f"{mean:+.2f}", f"{rms:.2f}", f"{largest:.1f}")
        held &= abs(mean) < 0.15 and 0.85 <= rms <= 1.15 and largest <= 5
    return held


def every_number_holds(run, numbers, is_excused, judged_share=1 / 3):
    with multiprocessing.Pool(2) as pool:
        found = pool.map(run, numbers, chunksize=1)
    points = [(rmps.load(path)[-1], misses) for path, misses in found]
    judged = [misses for point, misses in points if not is_excused(point)]
    scores = np.abs(np.concatenate([own for misses in judged for own in misses.values()]))
    truncated = sum(point.settings["filter"] == "tdvp" for point, _ in points)
    show = table("jobs", "as MPS", "excused", "numbers", "rms miss", "beyond 3", "largest")
    spread = f"{np.sqrt(np.mean(scores**2)):.2f}", f"{np.mean(scores > 3):.2%}"
    show(
        len(points),
        truncated,
        len(points) - len(judged),
        len(scores),
        *spread,
        f"{scores.max():.1f}",
    )
    return scores.max() <= 5 and len(judged) >= judged_share * len(points)


def _run(job_of, number, name=None):
    sections, truth = job_of(number)
    path = FOLDER / f"{name or job_of.__name__}-{number}.h5"
    point = rmps.run(rmps.Job(**sections), path, quiet=True)[-1]
    return path, every_miss(*cells.compared(point.results, truth))


def _run_with_rungs(number):
    sections, truth, rungs = cooled_siblings_job(number)
    with control_rungs(*rungs):
        return _run(lambda _: (sections, truth), number, "cooled_siblings_job")


PARTS = [random_sweep, random_features, random_particles, few_chains, slow_mixing, too_small_a_bond]
PARTS += [random_symmetric, too_small_symmetric, random_cells, random_siblings]
