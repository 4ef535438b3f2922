"""Sampling without files or ranks, for tests and benchmarks that repeat one plan many times."""

from unittest.mock import patch

import numpy as np

from rmps_mpi import Job
from rmps_mpi.engines.vector.basis import basis_of
from rmps_mpi.job.job import points_of
from rmps_mpi.planning import climbing
from rmps_mpi.planning.control_rungs import Reduction
from rmps_mpi.planning.planner import plans_by
from rmps_mpi.planning.trials import run_here, solutions
from rmps_mpi.problem.yields import quantities_of
from rmps_mpi.progress import Progress
from rmps_mpi.sampling.plan import ControlRung
from rmps_mpi.sampling.sampler import REALIZATIONS, RUNGS
from rmps_mpi.sampling.samplers import sampler_for
from rmps_mpi.statistics.averages import average
from rmps_mpi.statistics.binning import cuts_of
from rmps_mpi.statistics.linear import sum_rows


def point_of(model, ensemble=None, measure=None, evolve=None, **sampling):
    (point,) = points_of(Job(model, ensemble or {"u": 0}, sampling, measure, evolve))
    return point


def sparse_matrix(operator):
    """On the whole space, with site 0 as the most significant digit."""
    return basis_of(operator.space, ()).matrix(operator)


def solved(point, solver="auto"):
    (found,) = solutions([point], solver, Progress())
    return found


def planned(point):
    return plans_by(run_here(), [point])[0]


def control_rungs(*rungs):
    """Within this block, plans get these control rungs, whether or not they pay.

    Each has its number of states, its chi, and perhaps its evolve.chi.
    """
    forced = Reduction(tuple(ControlRung(*one) for one in rungs))
    return patch.object(climbing, "best_reduction", lambda *_: forced)


def sampled_rows(point, plan):
    sampler, count = sampler_for(point, plan, {}), point.sampling.realizations
    batches = [
        sampler.batch(number, Progress())[plan.place] for number in range(-(-count // plan.batch))
    ]

    def joined(table):
        parts = [batch[table] for batch in batches if table in batch]
        names = parts[0] if parts else ()
        return {name: np.concatenate([part[name] for part in parts])[:count] for name in names}

    return joined(REALIZATIONS), joined(RUNGS)


def average_of_rows(point, plan, rows, rungs=None):
    cuts = cuts_of(len(rows["energy"]), plan.chain_rounds)
    sums = sum_rows([*quantities_of(point)], plan.ensemble.centre, 1, rows, cuts)
    return average(point, plan, sums, rungs or {}, len(rows["energy"]))


def averaged(point, plan):
    return average_of_rows(point, plan, *sampled_rows(point, plan))
