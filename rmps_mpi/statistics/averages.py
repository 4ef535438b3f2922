"""From the rows of a point to its averages, with statistical and truncation errors."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.special

from ..models.observables import Values, derive
from ..sampling.plan import ENERGY_AIM, Plan
from ..sampling.point import Point
from ..tensors import Array
from .jackknife import Blocks, mean_and_error
from .summary import Estimate

_FEWEST_FOR_CONTROL = 12


@dataclass(frozen=True)
class Averages:
    results: dict[str, Estimate]
    truncation_noise: Values  # the standard error of each truncation error
    drift: Estimate | None  # by how much the later half of each chain differs from the whole
    count: int
    effective_count: float
    largest_share: float


def sum_rows(rows: Values, plan: Plan, size: int) -> Blocks:
    """Block sums of everything that is linear in the state's density matrix."""
    return Blocks.of(rows["log_weight"], _linear(rows, plan), size)


def threshold(count: float) -> float:
    """So many standard errors are as rare, with this few samples, as 4.5 are with many."""
    return float(-scipy.special.stdtrit(max(count - 1, 1), scipy.special.ndtr(-4.5)))


def energy_scale(plan: Plan) -> float:
    """The ensemble's standard deviation, or a little more than round-off if it has none."""
    variance = float(plan.calibration.means["energy_variance"]) if plan.calibration else 0.0
    return max(math.sqrt(variance), 1e-3 * abs(plan.centre))


def energy_is_off(plan: Plan, energy: float, error: float, count: float) -> bool:
    """Does the sampled mean energy contradict the calibration?"""
    assert plan.calibration
    slack = 2 * (plan.calibration.error("energy") + ENERGY_AIM * energy_scale(plan))
    return bool(abs(energy - plan.calibration.means["energy"]) > threshold(count) * error + slack)


def average(point: Point, plan: Plan, blocks: Blocks, twins: Values, count: int) -> Averages:
    means = blocks.means()
    drift = Estimate(*mean_and_error(means.pop("drift"))) if "drift" in means else None
    slopes = _energy_slopes(plan, blocks, means, count)

    def finish(linear: Values) -> Values:
        results = derive(linear, point.measure.observables, point.model.periodic)
        x, square = results.pop("x"), results.pop("x_squared")
        return {"energy": x + plan.centre, "energy_variance": square - x**2} | results

    def response(shifts: Values) -> Values:
        """How the results move when the linear means do."""
        centre = {name: replicas[:1] for name, replicas in means.items()}
        moved = finish({name: value + shifts.get(name, 0) for name, value in centre.items()})
        return {name: moved[name] - value for name, value in finish(centre).items()}

    shifts = _twin_shifts(twins, plan) if twins else {}
    uncertain: Values = {}
    if slopes and plan.calibration:
        # The energy's mean is known, so its scatter can be taken out of all that follows it. But
        # truncation moves that mean, and the slopes would hand its error on, often enlarged.
        moved, noise_of_moved = mean_and_error(shifts["x"]) if twins else (0.0, 0.0)
        excess = means["x"] - (plan.calibration.means["energy"] - plan.centre - moved)
        for name, slope in slopes.items():
            means[name] = means[name] - (slope.T * excess).T
        doubt = np.hypot(plan.calibration.error("energy"), noise_of_moved)
        uncertain = response({name: slope[:1] * doubt for name, slope in slopes.items()})
    truncation = response(shifts) if twins else {}

    results, noise = {}, {}
    for name, replicas in finish(means).items():
        mean, error = mean_and_error(replicas)
        shift, noise[name] = mean_and_error(truncation[name]) if twins else (0 * mean, 0 * mean)
        error = np.hypot(error, uncertain[name][0]) if uncertain else error
        results[name] = Estimate(mean, np.asarray(error), np.asarray(np.abs(shift)))
    return Averages(
        results, noise, drift, count, float(blocks.effective_count), float(blocks.largest_share)
    )


def _linear(rows: Values, plan: Plan) -> Values:
    labels = {"seed", "index", "log_weight", "energy", "energy_variance"}
    labels |= {"iteration_log_weight", "iteration_energy", "iteration_variance"}
    x = rows["energy"] - plan.centre
    values = {name: rows[name] for name in sorted(rows) if name not in labels}
    return values | {"x": x, "x_squared": rows["energy_variance"] + x**2}


def _energy_slopes(plan: Plan, blocks: Blocks, means: Values, count: int) -> Values:
    """The regression of each quantity on the energy, across chains, refitted for every replica.

    Never of the energy and its variance themselves: their checks must be able to fail. Nor with
    weights, whose heavy tails would make the errors less honest.
    """
    if plan.method != "resample" or count < _FEWEST_FOR_CONTROL:
        return {}
    x, error = mean_and_error(means["x"])
    scatters = error * math.sqrt(count) > 5 * ENERGY_AIM * energy_scale(plan)
    energy = float(x) + plan.centre
    converged = plan.calibration is not None and plan.calibration.converged
    if not (scatters and converged) or energy_is_off(plan, energy, float(error), count):
        return {}
    block_x = blocks.sums["x"] / blocks.weight - x

    def covariance(name: str) -> Array:
        product = blocks.replicas((blocks.sums[name].T * block_x).T)
        return np.asarray(product.T - means[name].T * (means["x"] - x))

    variance = covariance("x")
    if variance.min() < 0.2 * variance[0]:  # one chain holds all the scatter
        return {}
    followers = [name for name in means if name not in ("x", "x_squared")]
    return {name: (covariance(name) / variance).T for name in followers}


def _twin_shifts(twins: Values, plan: Plan) -> Values:
    """Replicas of the change in each linear mean at the larger bond, through weights too."""
    before, after = ({name: rows[:, side] for name, rows in twins.items()} for side in (0, 1))
    change = after["log_weight"] - before["log_weight"]
    old = Blocks.of(0 * change, _linear(before, plan), 1).means()
    new = Blocks.of(change * (plan.method != "paper"), _linear(after, plan), 1).means()
    return {name: new[name] - old[name] for name in new}
