"""The mean and error of the user's own function of a point's rows."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Values
from ..errors import InputError
from ..problem.quantities import Role
from .jackknife import Blocks, block_size, mean_and_error, widening
from .summary import Estimate
from .thermodynamics import moved, steps_to_centre


def own_average(
    rows: Values,
    energy: float,
    values: Callable[[Values], ArrayLike],
    then: Callable[[Array], ArrayLike] | None,
) -> Estimate:
    """The weighted mean of values(rows), or `then` of that mean, with its jackknife error.

    Rows that were also measured after a further step in β are moved to the point's mean `energy`,
    as its results have been.
    """
    log_weights = rows["log_weight"]
    found, size = np.asarray(values(rows)), block_size(len(log_weights))
    if found.shape[:1] != log_weights.shape or np.iscomplexobj(found):
        raise InputError(f"expected real values with {len(log_weights)} rows, not {found.shape}")
    blocks = Blocks.of(log_weights, {"own": found, "energy": rows["energy"]}, size)
    means = blocks.means()
    replicas, colder = means["own"], Role.COLDER.read(rows, rows)
    if colder:
        columns = {"own": np.asarray(values(rows | colder)), "energy": colder["energy"]}
        after = Blocks.of(log_weights + colder["log_weight"], columns, size).means()
        steps = steps_to_centre(means["energy"], after["energy"], energy)
        replicas = moved(replicas, after["own"], steps)
    if then:
        replicas = np.array([then(replica) for replica in replicas], float)
    mean, error = mean_and_error(replicas)
    error = np.asarray(error * widening(float(blocks.effective_count)))
    return Estimate(mean, error, statistical_error=error)
