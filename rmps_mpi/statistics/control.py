"""A calibrated mean energy as a control variate for the other results of METTS chains."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..arrays import Array, Values
from ..planning.tuning import NEGLIGIBLE_ENERGY
from ..sampling.plan import Plan
from .jackknife import Blocks, mean_and_error, significance_threshold
from .linear import LOG_Z, X_SQUARED, LinearMeans, X

_FEWEST_BINS = 12  # with fewer, a fitted slope adds noise
_LEAST_SCATTER = 5 * NEGLIGIBLE_ENERGY  # of H's deviation; energies that scatter less tell nothing
_LEAST_SHARE_LEFT = 0.2  # of the energy's variance, when any one bin is left out


def energy_scale(plan: Plan) -> float:
    """The scale on which energies are compared: the standard deviation of H in the ensemble.

    Near an eigenstate that vanishes. So it is at least a thousandth of the energy itself, which
    keeps tolerances of a few thousandths of it above the round-off of single precision.
    """
    return max(plan.ensemble.deviation, 1e-3 * abs(plan.ensemble.centre))


def energy_is_off(plan: Plan, energy: float, error: float, count: float) -> bool:
    """Does this mean energy, with its error from `count` bins, contradict the calibration?"""
    calibration = plan.ensemble.calibration
    assert calibration
    # Twice what the calibration and the choice of chi were allowed to be off by.
    slack = 2 * (calibration.error("energy") + NEGLIGIBLE_ENERGY * energy_scale(plan))
    return bool(
        abs(energy - calibration.means["energy"]) > significance_threshold(count) * error + slack
    )


def energy_slopes(plan: Plan, blocks: Blocks, means: Values, bias: float) -> Values:
    """Replicas of each quantity's regression on the energy, across bins; or none at all.

    They never serve the energy and its variance themselves, whose checks must be able to fail. Nor
    do they serve the weighted sampler, whose heavy tails would make the errors less honest, or a
    run in which the energy's truncation error `bias` outweighs the noise that they would remove.
    """
    calibration, count = plan.ensemble.calibration, int(blocks.rows.sum())
    if not (plan.chain and calibration and calibration.converged) or count < _FEWEST_BINS:
        return {}
    x, error = mean_and_error(means[X])
    scatters = error * math.sqrt(count) > _LEAST_SCATTER * energy_scale(plan) and error > bias
    if not scatters or energy_is_off(plan, float(x) + plan.ensemble.centre, float(error), count):
        return {}
    block_x = blocks.sums[X] / blocks.weight - x

    def covariance(name: str) -> Array:
        """<O x> - <O><x> across the blocks: axes (the quantity's own, reversed; replica)."""
        product = blocks.replicas((blocks.sums[name].T * block_x).T)
        return np.asarray(product.T - means[name].T * (means[X] - x))

    variance = covariance(X)
    if variance.min() < _LEAST_SHARE_LEFT * variance[0]:  # one chain holds all the scatter
        return {}
    followers = [name for name in means if name not in (X, X_SQUARED, LOG_Z)]
    return {name: (covariance(name) / variance).T for name in followers}


def controlled(
    plan: Plan, blocks: Blocks, means: LinearMeans, slopes: Values, shift: float
) -> tuple[LinearMeans, LinearMeans]:
    """Subtract slope * (sampled energy - known energy) from each quantity that has a slope.

    Returns the new means, and how far the error of the known energy would move them. Without
    truncation the sampled energy would be larger by `shift`. Unless the known one makes up for
    that, the slopes would hand that error on to the other quantities, often enlarged.
    """
    calibration = plan.ensemble.calibration
    assert calibration
    known = calibration.means["energy"] - plan.ensemble.centre - shift
    excess = blocks.sums[X] - blocks.weight * known
    # Each block is corrected by the slope of the others, or the mean would be biased.
    found = {
        name: blocks.replicas(blocks.sums[name] - (slope[1:].T * excess).T)
        for name, slope in slopes.items()
    }
    uncertain = {name: slope[:1] * calibration.error("energy") for name, slope in slopes.items()}
    return replace(means, own=means.own | found), LinearMeans(uncertain, {})
