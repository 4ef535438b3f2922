"""Sampling without files or ranks, for tests and benchmarks that repeat one plan many times."""

import numpy as np

from rmps_mpi import Job
from rmps_mpi.job.job import points_of
from rmps_mpi.progress import Progress
from rmps_mpi.sampling.planning import make_plans
from rmps_mpi.sampling.sampler import Sampler
from rmps_mpi.sampling.trials import solutions
from rmps_mpi.statistics.averages import average, sum_rows


def point_of(model, ensemble=None, measure=None, evolve=None, **sampling):
    (point,) = points_of(Job(model, ensemble or {"u": 0}, sampling, measure, evolve))
    return point


def solved(point, solver="auto"):
    (found,) = solutions([point], solver, Progress())
    return found


def planned(point):
    return make_plans([point])[0]


def sampled_rows(point, plan):
    sampler, count = Sampler(point, plan, {}), point.sampling.realizations
    batches = [
        sampler.batch(number, Progress())[plan.place] for number in range(-(-count // plan.batch))
    ]

    def joined(table):
        parts = [batch[table] for batch in batches if table in batch]
        names = parts[0] if parts else ()
        return {name: np.concatenate([part[name] for part in parts])[:count] for name in names}

    return joined("realizations"), joined("twins")


def averaged(point, plan):
    rows, twins = sampled_rows(point, plan)
    return average(point, plan, sum_rows(rows, plan, 1), twins, point.sampling.realizations)
