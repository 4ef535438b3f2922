"""From the rows of a point to its averages, with statistical and truncation errors."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.ndimage
import scipy.special

from ..exact.ensemble import Solution
from ..models.dynamics import derive_in_time
from ..models.observables import Observables, Values
from ..sampling.aims import ENERGY_AIM
from ..sampling.measurement import COLDER, LOG_TRACE, split_colder
from ..sampling.plan import Plan
from ..sampling.point import Point
from ..tensors import Array
from .chains import take_chain_tests, with_chain_tests
from .jackknife import Blocks, bias_and_fluctuations, mean_and_error, widening
from .summary import Estimate
from .thermodynamics import log_trace, moved, steps_to_centre, thermodynamics

_FEWEST_FOR_CONTROL = 12
_POOLED_SITES, _MOST_POOLING = 7, 2.5  # beyond that factor, the site is of another kind
BEYOND_TWINS = 1.5  # the twins are truncated too, and show about two thirds of the whole
_LABELS = {"seed", "index", "log_weight", "energy", "energy_variance", LOG_TRACE}
_LABELS |= {"iteration_log_weight", "iteration_energy", "iteration_variance"}
# Among the linear means. Like all names with a dot, they can't be a user's.
_LOG_Z, _POWERS = "trace.log", "trace.powers"

Sums = dict[str, Blocks]  # under the states' own weights (""), the nudged ones, the annealed ones


@dataclass(frozen=True)
class Averages:
    results: dict[str, Estimate]
    statistical_errors: Values  # before any are widened to cover truncation
    truncation_noise: Values  # the standard error of each truncation error
    shifts: Values  # the truncation errors with their signs
    biases: Values  # from too few samples, as the jackknife finds them
    fluctuations: Values  # (block, ...): sums of their products are covariances of results
    # How each chain's early rounds differ from its late ones, and its covariance with its start.
    drift: dict[str, Estimate] = field(default_factory=dict)
    memory: dict[str, Estimate] = field(default_factory=dict)
    count: int = 0
    effective_count: float = 0.0
    largest_share: float = 0.0
    curvature: float = 0.0  # the relative change of Var H between the pilots' β and the right one
    reached: bool = True  # by any landscape of a disorder average


def sum_rows(rows: Values, plan: Plan, size: int) -> Sums:
    """Block sums of everything that is linear in the state's density matrix."""
    plain, colder = split_colder(rows)
    values = with_chain_tests(_linear(plain, plan), plan.centre)
    sums = {}
    if LOG_TRACE in rows:
        values[_POWERS] = rows[LOG_TRACE][:, None] ** np.arange(1, 4)
        sums[LOG_TRACE] = Blocks.of(rows[LOG_TRACE], {}, size)
    if colder:
        log_weights = plain["log_weight"] + colder["log_weight"]
        sums[COLDER] = Blocks.of(log_weights, _linear(colder, plan), size)
    return sums | {"": Blocks.of(plain["log_weight"], values, size)}


def join_sums(parts: list[Sums]) -> Sums:
    return {name: Blocks.join([part[name] for part in parts]) for name in parts[0]}


def threshold(count: float) -> float:
    """So many standard errors are as rare, with this few samples, as 4.5 are with many."""
    return float(-scipy.special.stdtrit(max(count - 1, 1), scipy.special.ndtr(-4.5)))


def energy_scale(plan: Plan) -> float:
    """The ensemble's standard deviation, or a little more than round-off if it has none."""
    return max(plan.deviation, 1e-3 * abs(plan.centre))


def energy_is_off(plan: Plan, energy: float, error: float, count: float) -> bool:
    """Does the sampled mean energy contradict the calibration?"""
    assert plan.calibration
    slack = 2 * (plan.calibration.error("energy") + ENERGY_AIM * energy_scale(plan))
    return bool(abs(energy - plan.calibration.means["energy"]) > threshold(count) * error + slack)


def average(point: Point, plan: Plan, sums: Sums, twins: Values, count: int) -> Averages:
    blocks, means = sums[""], _means(sums)
    drift, memory = take_chain_tests(means)
    doubts: Values = {}  # errors that no replica shows
    if LOG_TRACE in sums:
        annealed, doubt = log_trace(sums[LOG_TRACE].log_mean_weight(), means.pop(_POWERS))
        gain, gain_error = plan.annealing_gain
        for name in {_LOG_Z, COLDER + _LOG_Z} & means.keys():
            means[name] = means[name] + annealed + gain
        doubts["entropy"] = np.hypot(doubt, gain_error) / point.model.sites
    slopes = _energy_slopes(plan, blocks, means, count)

    def response(shifts: Values) -> Values:
        """How the results move when the linear means do."""
        centre = {name: replicas[:1] for name, replicas in means.items()}
        shifted = {name: value + shifts.get(name, 0) for name, value in centre.items()}
        after, before = _results(point, plan, shifted), _results(point, plan, centre)
        return {name: after[name] - before[name] for name in before}

    shifts = _twin_shifts(twins, plan) if twins else {}
    if slopes and plan.calibration:
        # The energy's mean is known, so its scatter can be taken out of all that follows it. But
        # truncation moves that mean, and the slopes would hand its error on, often enlarged.
        shift, noise_of_shift = mean_and_error(shifts["x"]) if twins else (0.0, 0.0)
        known = plan.calibration.means["energy"] - plan.centre - shift
        excess = blocks.sums["x"] - blocks.weight * known
        for name, slope in slopes.items():  # each block by the slope of the others, or it is biased
            means[name] = blocks.replicas(blocks.sums[name] - (slope[1:].T * excess).T)
        unknown = np.hypot(plan.calibration.error("energy"), noise_of_shift)
        uncertain = response({name: slope[:1] * unknown for name, slope in slopes.items()})
        doubts = {name: values[0] for name, values in uncertain.items()}
    truncation = response(shifts) if twins else {}

    found, curvature = _results(point, plan, means), 0.0
    if plan.nudge:
        # A line misses the bend of the curve. That of the energy stands for all.
        unmoved = _results_at(point, plan, split_colder(means)[0], plan.beta)
        before, after = unmoved["energy_variance"][0], found["energy_variance"][0]
        curvature = float(abs(after - before) / max(before, 1e-300))
        for name in found:
            bend = np.abs(found[name][0] - unmoved[name][0]) * curvature / 2
            doubts[name] = np.hypot(doubts.get(name, 0), bend)
        # The energy is E by construction. It is as uncertain as the β that gives it.
        doubts["energy"] = np.hypot(doubts["energy"], mean_and_error(unmoved["energy"])[1])

    effective = float(blocks.effective_count)
    widenings: dict[str, Any] = {name: widening(effective - (name in slopes)) for name in found}
    for name in (name for name in found if name.removesuffix("_t").endswith("_profile")):
        widenings[name] = widenings[name] * _pooling(found[name], point.model.lattice.legs)
    averages = from_replicas(found, widenings, doubts, truncation, plan.method != "paper")
    if plan.calibration:
        averages = _with_calibration(averages, plan.calibration)
    return replace(
        averages,
        drift=drift,
        memory=memory,
        count=count,
        effective_count=effective,
        largest_share=float(blocks.largest_share),
        curvature=curvature,
    )


def from_replicas(
    found: Values,
    widenings: Mapping[str, float | Array],
    doubts: Values,
    truncation: Values,
    covering: bool = True,
) -> Averages:
    """`doubts` are errors that no replica shows. With `covering`, errors cover truncation too."""
    averages = Averages({}, {}, {}, {}, {}, {})
    for name, replicas in found.items():
        mean, error = mean_and_error(replicas)
        shift, noise = mean_and_error(truncation[name]) if truncation else (0 * mean, 0 * mean)
        statistical = np.hypot(error * widenings[name], doubts.get(name, 0))
        uncovered = np.fmax(np.sqrt(np.fmax(shift**2 - noise**2, 0)) - statistical, 0)
        error = np.hypot(statistical, BEYOND_TWINS * uncovered * covering)
        averages.results[name] = Estimate(mean, np.asarray(error), np.asarray(np.abs(shift)))
        averages.statistical_errors[name], averages.truncation_noise[name] = statistical, noise
        averages.shifts[name] = shift
        averages.biases[name], fluctuations = bias_and_fluctuations(replicas)
        averages.fluctuations[name] = fluctuations * widenings[name]
    return averages


def _pooling(replicas: Array, legs: int) -> Array:
    """What raises each site's error to the mean of its neighbours' along the leg, if it is lower.

    In the cold a site's scatter comes from rare flips. Some site of many will have seen none.
    """
    errors = mean_and_error(replicas)[1]
    by_leg = errors.reshape(*errors.shape[:-1], -1, legs)
    pooled = scipy.ndimage.uniform_filter1d(by_leg, _POOLED_SITES, axis=-2, mode="mirror")
    ratios = pooled.reshape(errors.shape) / np.fmax(errors, 1e-300)
    return np.asarray(np.nan_to_num(ratios).clip(1, _MOST_POOLING))


def _with_calibration(averages: Averages, calibration: Solution) -> Averages:
    zero = np.zeros(())
    for name in ("beta", "entropy", "specific_heat"):
        mean, error = np.asarray(calibration.means[name], float), calibration.error(name) + zero
        averages.results[name] = Estimate(mean, np.asarray(error), zero)
        averages.statistical_errors[name], averages.fluctuations[name] = error, np.zeros(0)
        averages.truncation_noise[name] = averages.shifts[name] = averages.biases[name] = zero
    return averages


def _linear(rows: Values, plan: Plan) -> Values:
    x = rows["energy"] - plan.centre
    values = {name: rows[name] for name in sorted(rows) if name not in _LABELS}
    return values | {"x": x, "x_squared": rows["energy_variance"] + x**2}


def _means(sums: Sums) -> Values:
    """Replicas of the linear means, and of the logarithm of the mean weight."""
    means: Values = {}
    for prefix in ("", COLDER):
        if blocks := sums.get(prefix):
            own = blocks.means() | {_LOG_Z: blocks.log_mean_weight()}
            means |= {prefix + name: replicas for name, replicas in own.items()}
    return means


def _results(point: Point, plan: Plan, means: Values) -> Values:
    """From the linear means. In a window whose β the pilots found, the samples correct it."""
    plain, colder = split_colder(means)
    results = _results_at(point, plan, plain, plan.beta)
    if not colder:
        return results
    nudged = _results_at(point, plan, colder, plan.beta + 2 * plan.nudge)
    steps = steps_to_centre(results["energy"], nudged["energy"], plan.centre)
    return {name: moved(values, nudged[name], steps) for name, values in results.items()}


def _results_at(point: Point, plan: Plan, means: Values, beta: float) -> Values:
    deriving = Observables(point.model.lattice, point.model.site, point.derivable)
    results = derive_in_time(deriving, deriving.derive(means, beta))
    x, square, log_z = results.pop("x"), results.pop("x_squared"), results.pop(_LOG_Z)
    results |= {"energy": x + plan.centre, "energy_variance": square - x**2}
    if plan.calibrates_itself:
        results |= thermodynamics(plan, point.shape, beta, log_z, x, square - x**2)
    return results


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
    followers = [name for name in means if name not in ("x", "x_squared", _LOG_Z)]
    return {name: (covariance(name) / variance).T for name in followers}


def _twin_shifts(twins: Values, plan: Plan) -> Values:
    """Replicas of the change in each linear mean at the larger bond, through weights too."""
    before, after = ({name: rows[:, side] for name, rows in twins.items()} for side in (0, 1))
    change = after["log_weight"] - before["log_weight"]
    old = _means(sum_rows(before | {"log_weight": 0 * change}, plan, 1))
    new = _means(sum_rows(after | {"log_weight": change * (plan.method != "paper")}, plan, 1))
    return {name: new[name] - old[name] for name in new}
