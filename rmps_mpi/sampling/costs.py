"""Rough models of time, memory and disk, for ordering work and for refusing what can't fit."""

import numpy as np

from ..filters.filter import halved
from ..tensors.mps import bond_dimensions
from .plan import Plan
from .point import Point

_INTERPRETER_BYTES = 110e6  # Python with NumPy, SciPy, h5py and MPI loaded


def _bonds(point: Point, chi: int) -> np.ndarray:
    return np.array(bond_dimensions(point.model.sites, point.model.dimension, chi), float)


def realization_cost(point: Point, plan: Plan) -> float:
    """In arbitrary units. Below a bond of 12 or so, overhead outweighs the arithmetic."""

    def one_pass(chi: int) -> float:
        return (plan.steps + 3) * float(np.sum(_bonds(point, chi) ** 3 + 12**3))

    return plan.rounds * one_pass(plan.chi) + plan.burn_in * one_pass(halved(plan.chi))


def memory_bytes(point: Point, chi: int, dtype: str, batch: int = 1, channels: int = 5) -> float:
    """One rank's peak: two sets of environments with the MPO's channels, and a few states."""
    bonds, dimension = _bonds(point, chi), point.model.dimension
    if point.sampling.method == "paper":  # drawn in double precision, at chi up to the very ends
        drawn = 3 * 16 * point.model.sites * dimension * chi**2
    else:
        drawn = 0
    sweeping = np.sum(bonds**2) * (2 * channels + 5 * dimension) * np.dtype(dtype).itemsize
    return float(_INTERPRETER_BYTES + batch * max(sweeping, drawn))


def disk_bytes(point: Point, held: int) -> int:
    """The least that the point still needs: its rows, in the journals and in the results file."""
    sampling, sites = point.sampling, point.model.sites
    count = max(
        held, min(sampling.realizations, 32) if sampling.target_error else sampling.realizations
    )
    state = 4 * sites * point.model.dimension * _bonds(point, sampling.chi or 8).max() ** 2
    rows = count * (16 * sites + 200) + min(count, point.measure.states) * state
    return int(100_000 + rows * (2 - held / count))
