"""From the sums of a point's rows to its results, with their errors.

`linear` has summed the rows in *blocks*, which are bins of rounds or of whole realizations. The
weighted means of what is linear in the density matrix come first, and all other results derive from
those.

Most arrays here hold jackknife *replicas* along their first axis: first the value from all blocks,
then the value with each block left out. Any function of them then has the right error.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import scipy.ndimage

from ..arrays import Array, Values
from ..models.components import CHARGES
from ..models.dynamics import derive_in_time
from ..models.observables import Observables
from ..planning.tolerances import negligible
from ..problem.point import Point
from ..problem.yields import quantities_of
from ..sampling.metts import OPEN
from ..sampling.plan import Plan
from .binning import SQUARES, UNEVENNESS, Correlation, correlation_of
from .chains import Tests, chain_tests
from .control import controlled, energy_scale, energy_slopes
from .jackknife import bias_and_fluctuations, mean_and_error, widening
from .linear import LOG_Z, POWERS, X_SQUARED, LinearMeans, Sums, X
from .summary import Estimate
from .thermodynamics import log_trace, moved, steps_to_centre, thermodynamics
from .truncation import Truncation, checked_states, truncation_of

_POOLED_SITES = 7  # along a leg, which must be twice as long for them to be neighbours
_MOST_POOLING = 2.5  # beyond that factor, the site is of another kind than its neighbours
# A small bond also changes which states the walkers visit, which no weight shows. On clusters of
# 12 sites that lowered ln Z by up to 3% of what the weights lose.
_UNSEEN_LOSS = 0.05
_SMALL_SHIFT = 2.0**-10  # results are linear in so small a share of a shift, however large that is


@dataclass(frozen=True)
class Averages:
    """The results of one point, and what its warnings and later stages need to know of them."""

    results: dict[str, Estimate]
    biases: Values  # from too few samples, as the jackknife finds them
    fluctuations: Values  # axes (block, ...): sums of their products are covariances of results
    truncation: Truncation = field(default_factory=Truncation)
    drift: Tests = field(default_factory=dict)  # of each quantity, from early rounds to late ones
    memory: Tests = field(default_factory=dict)  # its correlation with where its chain began
    count: int = 0  # of the rows
    effective_count: float = 0.0
    effective_bins: float = 0.0  # the same, unless chains were cut into bins
    largest_share: float = 0.0  # of the total weight, in one row
    curvature: float = 0.0  # the relative change of Var H between the pilots' β and the right one
    slowest: tuple[float, str] = (1.0, "")  # the longest autocorrelation time, and whose it is
    # For each charge that walks: the mean chance that a collapse changes it.
    step_chances: dict[str, float] = field(default_factory=dict)


def average(point: Point, plan: Plan, sums: Sums, rungs: Values, count: int) -> Averages:
    """The results of a point from the sums of its `count` rows, and the table of its `rungs`.

    The statistical error is the jackknife's, widened where few bins make it uncertain. The
    truncation error is the ladder's. To it are added, in quadrature, the errors of the other short
    cuts that a plan may take: a calibration, the step in β, and the series for ln Z.
    """
    quantities, tests, states = quantities_of(point), sums.tests.means(), checked_states(rungs)
    correlations = _correlations(point, plan, sums, sums.own.means(), tests)
    sums = sums.controlled()
    blocks, means = sums.own, sums.means()
    noise: Values = {}  # what no replica shows, of each of the two errors
    bias: Values = {}
    if sums.annealed:
        means, *of_log_z = _with_annealing(plan, means, sums, tests[POWERS])
        noise["entropy"], bias["entropy"] = np.array(of_log_z) / point.model.sites
    truncation = Truncation()
    if states:
        truncation = truncation_of(quantities, plan, states, partial(_effect, point, plan, means))
    shift, size, *_ = truncation.biases.get("energy", np.zeros(2))
    reduces = point.sampling.variance_reduction
    slopes = energy_slopes(plan, blocks, means.own, float(size)) if reduces else {}
    if slopes:
        means, uncertain = controlled(plan, blocks, means, slopes, float(shift))
        bias |= {name: one[0] for name, one in _effect(point, plan, means, uncertain).items()}

    found, curvature = _results(point, plan, means), 0.0
    if plan.ensemble.further_tau:  # a window, whose β the pilots could only estimate
        curvature, of_step, noise["energy"] = _errors_of_beta_step(point, plan, means, found)
        bias = {name: np.hypot(bias.get(name, 0), error) for name, error in of_step.items()}

    bins, averages = float(blocks.effective_count), Averages({}, {}, {})
    slowest = max(correlations, key=lambda name: correlations[name].pooled_time, default="")
    if not plan.is_random:  # every further realization would be the same
        found = {name: replicas[:1].repeat(3, axis=0) for name, replicas in found.items()}
    for name, replicas in found.items():
        # A slope uses up one degree of freedom.
        factor = np.asarray(widening(bins - 1 if name in slopes else bins))
        if quantities[name].is_profile:
            factor = factor * _pooling(replicas, point.model.lattice.width)
        time = None if not plan.chain else np.full_like(replicas[0], np.nan)
        if slowest:  # a derived result may depend on any of the measured ones
            own = correlations.get(name, correlations[slowest])
            time = own.time if name in correlations else np.full_like(replicas[0], own.pooled_time)
            time = np.fmin(time, plan.rounds)  # a longer one looks the same in so short a chain
            factor = np.fmax(
                factor * own.correction, own.least_factor if name in correlations else 1
            )
        if name in correlations and quantities[name].is_profile and correlations[name].is_slow:
            noise[name] = _unseen_changes(replicas)
        of_ladder = truncation.biases[name].size if states else 0
        errors = noise.get(name, 0), np.hypot(of_ladder, bias.get(name, 0))
        add_result(averages, name, replicas, factor, errors, time)
    if plan.ensemble.calibration:
        _take_calibrated(averages, plan)
    drift, memory = chain_tests(
        [name for name, one in quantities.items() if one.tests_mixing], tests
    )
    return replace(
        averages,
        truncation=truncation,
        drift=drift,
        memory=memory,
        count=count,
        effective_count=float(sums.tests.effective_count),
        effective_bins=bins,
        largest_share=float(sums.tests.largest_share),
        curvature=curvature,
        slowest=(correlations[slowest].pooled_time, slowest) if slowest else (1.0, ""),
        step_chances={
            key: float(tests[OPEN + key][0]) / plan.rounds for key in CHARGES if OPEN + key in tests
        },
    )


def add_result(
    averages: Averages,
    name: str,
    replicas: Array,
    factor: Array | float,
    errors: tuple[Array | float, Array | float],
    time: Array | None = None,
) -> None:
    """Add a result to `averages`, in place. Its jackknife error is widened by the factor.

    `errors` are a further statistical error, and the truncation error.
    """
    mean, error = mean_and_error(replicas)
    averages.results[name] = Estimate.of(mean, np.hypot(factor * error, errors[0]), errors[1], time)
    averages.biases[name], fluctuations = bias_and_fluctuations(replicas)
    averages.fluctuations[name] = factor * fluctuations


def _correlations(
    point: Point, plan: Plan, sums: Sums, means: Values, tests: Values
) -> dict[str, Correlation]:
    """How each measured quantity is correlated from round to round, if there are series."""
    bins, found = sums.own.rows.sum(), {}
    if UNEVENNESS not in tests or bins < 2:
        return {}
    length = plan.rounds * sums.tests.rows.sum() / bins
    samples = sums.tests.effective_count * plan.rounds / tests[UNEVENNESS][0]
    for name, quantity in quantities_of(point).items():
        if SQUARES + name in tests and name != "energy_variance" and not quantity.is_auxiliary:
            mean, error = mean_and_error(means[X if name == "energy" else name])
            square = tests[SQUARES + name][0]
            variance = square - (mean**2 if square.shape == mean.shape else np.sum(mean**2))
            floor = negligible(quantity, point, energy_scale(plan), mean)
            lengths = length, plan.rounds
            found[name] = correlation_of(error, np.asarray(variance), floor, samples, lengths)
    return found


def _results(point: Point, plan: Plan, means: LinearMeans) -> Values:
    """All results, from the linear means.

    In a window whose β the pilots estimated, each is moved along the line through its values before
    and after the further step in β, to where the mean energy is the one asked for.
    """
    located = plan.ensemble
    results = _results_at(point, plan, means.own, located.beta)
    if not means.colder:
        return results
    # The filter is the square root of ρ, so a further τ lowers the temperature by Δβ = 2τ.
    colder = _results_at(point, plan, means.colder, located.beta + 2 * located.further_tau)
    steps = steps_to_centre(results["energy"], colder["energy"], located.centre)
    return {name: moved(values, colder[name], steps) for name, values in results.items()}


def _results_at(point: Point, plan: Plan, means: Values, beta: float) -> Values:
    """All results of the ensemble at one β, from its linear means."""
    deriving = Observables(point.model.lattice, point.space, point.derivable)
    results = derive_in_time(deriving, deriving.derive(means, beta))
    x, square, log_z = results.pop(X), results.pop(X_SQUARED), results.pop(LOG_Z)
    results |= {"energy": x + plan.ensemble.centre, "energy_variance": square - x**2}
    if plan.samples_thermodynamics:
        width = plan.numerics.recipe.width or math.inf
        results |= thermodynamics(point.space, width, beta, log_z, x, square - x**2)
    return results


def _effect(point: Point, plan: Plan, means: LinearMeans, shifts: LinearMeans) -> Values:
    """Replicas of how each result changes, to first order, when the linear means are shifted so."""
    before, after = (_results(point, plan, means.shifted(shifts, f)) for f in (0, _SMALL_SHIFT))
    return {name: (after[name] - before[name]) / _SMALL_SHIFT for name in before}


def _with_annealing(
    plan: Plan, means: LinearMeans, sums: Sums, powers: Array
) -> tuple[LinearMeans, float, float]:
    """Add the annealing's ln Z to that of the rows' weights.

    Also gives the statistical error of that, as far as no replica shows it, and its bias.
    """
    assert sums.annealed
    assert plan.chain
    log_z, bias = log_trace(sums.annealed.log_mean_weight(), powers)
    gain, noise = plan.chain.annealing_gain
    if sums.lost:  # Z at the annealing's bond, over Z, is the mean of this ratio of weights
        log_loss = sums.lost.log_mean_weight()
        log_z, bias = log_z - log_loss, math.hypot(bias, _UNSEEN_LOSS * log_loss[0])
    if len(sums.annealed.rows) != len(sums.own.rows):  # a chain anneals once, however many its bins
        error = mean_and_error(log_z)[1] * widening(len(sums.annealed.rows))
        log_z, noise = log_z[:1], math.hypot(noise, error)

    def raised(own: Values) -> Values:
        return own | {LOG_Z: own[LOG_Z] + log_z + gain} if own else own

    return LinearMeans(raised(means.own), raised(means.colder)), noise, bias


def _errors_of_beta_step(
    point: Point, plan: Plan, means: LinearMeans, found: Values
) -> tuple[float, Values, Array]:
    """The curvature of the line in β along which results were moved, and their errors from it.

    If a slope changes by the fraction c along a move, a line misses by c/2 of that move. The
    energy's slope is -Var H, and its c stands for all. The energy itself is E by construction, and
    as uncertain as the β that gives it: that statistical error is the third result.
    """
    unmoved = _results_at(point, plan, means.own, plan.ensemble.beta)
    before, after = unmoved["energy_variance"][0], found["energy_variance"][0]
    curvature = float(abs(after - before) / max(before, 1e-300))
    errors = {name: np.abs(found[name][0] - unmoved[name][0]) * curvature / 2 for name in found}
    return (
        curvature,
        errors,
        widening(len(found["energy"]) - 1) * mean_and_error(unmoved["energy"])[1],
    )


def _pooling(replicas: Array, width: int) -> Array:
    """The factor that raises each site's error to the mean of its neighbours' along the leg.

    In the cold a site's scatter comes from rare flips. Some site of many will have seen none.
    """
    errors = mean_and_error(replicas)[1]
    by_leg = errors.reshape(*errors.shape[:-1], -1, width)
    if by_leg.shape[-2] < 2 * _POOLED_SITES:
        return np.ones_like(errors)
    pooled = scipy.ndimage.uniform_filter1d(by_leg, _POOLED_SITES, axis=-2, mode="mirror")
    ratios = pooled.reshape(errors.shape) / np.fmax(errors, 1e-300)
    return np.asarray(np.nan_to_num(ratios).clip(1, _MOST_POOLING))


def _unseen_changes(replicas: Array) -> Array:
    """What raises each site's error, in quadrature, to the root mean square over all sites.

    In a slow chain a site may keep its occupation throughout, and then hardly seems to scatter.
    """
    squares = mean_and_error(replicas)[1] ** 2
    return np.asarray(np.sqrt(np.fmax(squares.mean(axis=-1, keepdims=True) - squares, 0)))


def _take_calibrated(averages: Averages, plan: Plan) -> None:
    """Add the calibration's β, entropy and specific heat to `averages`, in place."""
    calibration = plan.ensemble.calibration
    assert calibration
    for name in ("beta", "entropy", "specific_heat"):
        averages.results[name] = Estimate.of(calibration.means[name], 0, calibration.error(name))
        averages.biases[name], averages.fluctuations[name] = np.zeros(()), np.zeros(0)
