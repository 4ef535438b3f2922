"""Rough models of time, memory and disk. They see sizes and never a clock.

Costs are about the seconds of one core of today, so that thresholds on them can be read.
"""

import math
from dataclasses import replace
from enum import Enum
from functools import partial

import numpy as np

from ..filters.filter import Recipe
from ..filters.real_time import Evolution
from ..models.operators import Operator
from ..tensors.mps import bond_dimensions
from .plan import Plan
from .point import Point

_INTERPRETER_BYTES = 110e6  # Python with NumPy, SciPy, h5py and MPI loaded
_OPERATIONS = 7e10  # a second, in single precision
_OVERHEAD = 1e-6  # for one product on one site of one state in a batch
_SPARSE_PRODUCT = 2e-9  # for one element of a small system's matrix
_SPARSE_PRODUCTS = 20  # in a step
_TDVP_PRODUCTS = 13  # in one sweep, counted in products of the effective H with a site's tensor
_FITTING_PRODUCTS = 2.5


class Price(Enum):
    """The most that one round of this class costs. The cheaper, the less thrift matters."""

    TRIVIAL = 0.004
    CHEAP = 0.1
    MODEST = 1.5
    DEAR = math.inf

    @classmethod
    def of(cls, cost: float) -> "Price":
        return next(price for price in cls if cost < price.value)


def is_cheap(cost: float) -> bool:
    return cost < Price.CHEAP.value


def _bonds(point: Point, chi: int) -> np.ndarray:
    return np.array(bond_dimensions(point.model.sites, point.model.dimension, chi), float)


def _product_cost(point: Point, dtype: str, channels: int, chi: int) -> float:
    """Of the effective H with the tensor of every site."""
    bonds, wide = _bonds(point, chi), channels * point.model.dimension
    left, right, precision = bonds[:-1], bonds[1:], np.dtype(dtype).itemsize / 8
    operations = np.sum(left * right * wide * (8 * (left + right) + 4 * wide))
    return float(precision * operations / _OPERATIONS + _OVERHEAD * len(left))


def _whole_step_cost(operator: Operator) -> float:
    states = operator.dimension**operator.sites
    elements = states * min(len(operator.strings) / 4 + 4, states)
    return float(_SPARSE_PRODUCTS * _SPARSE_PRODUCT * elements + 10 * _OVERHEAD * operator.sites)


def filter_cost(
    point: Point, recipe: Recipe, chi: int, dtype: str, count: int | None = None
) -> float:
    """Of one state, for all steps or the first `count`."""
    count = recipe.steps if count is None else count
    late = max(0, count - (recipe.steps - recipe.late))
    cooling = min(count, len(recipe.cooling) - recipe.late) + late
    thin = min(cooling, recipe.thin_steps)
    channels = point.channels()
    sweep = partial(_product_cost, point, dtype, channels)
    narrowing = (count - cooling) * 2 * _FITTING_PRODUCTS * sweep(chi)
    if recipe.engine == "tdvp":
        # Opening the bond costs about as much as a sweep.
        thin_chi = recipe.thin_chi(chi, channels)
        thin *= thin_chi < chi
        sweeps = (thin + (thin > 0)) * sweep(thin_chi)
        sweeps += (cooling - thin + (cooling > thin)) * sweep(chi)
        return max(narrowing + _TDVP_PRODUCTS * sweeps, _OVERHEAD)  # also no step costs something
    return (count + 1) * _whole_step_cost(point.operator())


def evolution_cost(point: Point, evolution: Evolution | None) -> float:
    """Of one state, with those that its correlations need, and of measuring them at each time."""
    if not evolution:
        return 0.0
    dynamics = point.dynamics()
    product = partial(_product_cost, point, evolution.dtype, chi=evolution.chi)
    sweep = _whole_step_cost(dynamics.operator)
    if evolution.engine == "tdvp":
        sweep = _TDVP_PRODUCTS * product(dynamics.hamiltonian().mpo.bond)
    channels = 2 * len(dynamics.correlations)
    if dynamics.observables:  # a pair's first site may be any before it
        channels += len(dynamics.observables.components) * (point.model.sites // 2 + 6)
    evolving = (1 + len(dynamics.correlations)) * (sum(evolution.sweeps(dynamics)) + 1) * sweep
    return evolving + len(dynamics.times) * channels * product(1)


def round_cost(point: Point, plan: Plan) -> float:
    """Of a round that is measured."""
    recipe = plan.recipe
    if plan.walk:
        recipe = replace(recipe, cooling=sum(plan.walk.stretches, ()))
    fields = 3 if point.observables().needs_response else 1
    return fields * filter_cost(point, recipe, plan.chi, plan.dtype) + in_time_cost(point, plan)


def in_time_cost(point: Point, plan: Plan) -> float:
    """The part of that which is evolution."""
    return (2 if plan.nudge else 1) * evolution_cost(point, plan.evolution)


def realization_cost(point: Point, plan: Plan) -> float:
    burning = (*plan.annealing, *[plan.steps] * plan.burn_in)
    cheap = sum(filter_cost(point, plan.recipe, plan.burn_chi, plan.dtype, n) for n in burning)
    return cheap + plan.rounds * round_cost(point, plan)


def batch_size(point: Point, chi: int, engine: str) -> int:
    """Enough states to hide Python's overhead, and few enough for ranks to end together."""
    bond = _bonds(point, chi).max()
    if engine == "whole" or (point.model.sites <= 20 and bond <= 16):
        return 16
    return 4 if bond <= 24 else 2 if bond <= 64 else 1


def memory_bytes(point: Point, chi: int, dtype: str, batch: int = 1, channels: int = 5) -> float:
    """One rank's peak: two sets of environments with the MPO's channels, and a few states."""
    bonds, dimension = _bonds(point, chi), point.model.dimension
    if point.sampling.method == "paper":  # drawn in double precision, at chi up to the very ends
        drawn = 3 * 16 * point.model.sites * dimension * chi**2
    else:
        drawn = 0
    sweeping = np.sum(bonds**2) * (2 * channels + 5 * dimension) * np.dtype(dtype).itemsize
    return float(_INTERPRETER_BYTES + batch * max(sweeping, drawn))


def row_bytes(point: Point) -> int:
    """Of one realization, at the least."""
    sites, evolve = point.model.sites, point.evolve
    matrices = ("pairs" in point.measure.observables) + 2 * (
        "one_body" in point.measure.observables
    )
    measured = 16 * sites + 8 * sites**2 * matrices
    timed = measured * bool(evolve.quench) + 16 * sites * len(evolve.correlations) if evolve else 0
    return 200 + measured + timed * (len(evolve.times) if evolve else 0)


def disk_bytes(point: Point, held: int) -> int:
    """The least that the point still needs: its rows, in the journals and in the results file."""
    sampling, sites = point.sampling, point.model.sites
    count = max(held, min(point.rows, 32) if sampling.target_error else point.rows)
    state = 4 * sites * point.model.dimension * _bonds(point, sampling.chi or 8).max() ** 2
    rows = count * row_bytes(point) + min(count, point.measure.states) * state
    return int(100_000 + rows * (2 - held / count))
