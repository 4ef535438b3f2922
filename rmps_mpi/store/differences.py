"""The difference of a result between two points of a file, which may have samples in common."""

from pathlib import Path

import numpy as np

from ..errors import InputError
from ..sampling.plan import Plan, Quenched
from ..statistics.curves import difference
from ..statistics.summary import Estimate
from .reduction import averages_of
from .stored_point import StoredPoint
from .unfinished import with_checkpoints


def difference_of(
    path: Path, rows: tuple[int, int], name: str, first: Estimate, second: Estimate
) -> Estimate:
    if first.mean.shape != second.mean.shape:
        raise InputError(f"{name} has another shape at each of the two points")
    stored_points = with_checkpoints(path)
    pair = [stored_points[row] for row in rows]
    fluctuations = [np.zeros((0, *first.mean.shape))] * 2
    if _source(pair[0]) == _source(pair[1]) and all(stored.count for stored in pair):
        found = [averages_of(stored)[0] for stored in pair]
        # A spectrum, or an entropy from the whole curve, is made later. Its errors simply add up.
        if all(
            name in a.results and np.array_equal(a.results[name].mean, e.mean)
            for a, e in zip(found, (first, second))
        ):
            fluctuations = [averages.fluctuations[name] for averages in found]
    return difference(first, second, (fluctuations[0], fluctuations[1]))


def _source(stored: StoredPoint) -> object:
    """Equal for points whose rows come from the same random numbers."""
    point, plan, seeds = stored.point, stored.outcome, [seed for seed, _ in stored.seeds]
    if isinstance(plan, Quenched):
        return seeds
    betas = plan.walk.betas if isinstance(plan, Plan) and plan.walk else ()
    return seeds, point.streams(range(1), betas).states.tolist()
