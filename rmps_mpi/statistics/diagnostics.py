"""The warnings. Each says what is wrong and which key to change; sound runs get none."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..exact.ensemble import Solution
from ..models.components import FULL
from ..models.dynamics import in_time
from ..models.sites import IS_FULL
from ..planning import tuning
from ..planning.climbing import largest_chi, wider
from ..planning.costs import round_cost
from ..planning.tolerances import negligible, watched
from ..problem.point import Point
from ..problem.quantities import Quantity
from ..problem.yields import quantities_of
from ..sampling.ladder import chi_for, is_gross
from ..sampling.plan import Batched, Chain, Plan
from ..sampling.series import autocorrelation_time
from .averages import Averages
from .binning import FEWEST
from .control import energy_is_off, energy_scale
from .jackknife import significance_threshold
from .summary import UNTRUSTED, Estimate

_FEWEST_WEIGHTED = 30
_LARGEST_SHARE = 0.1
_SMALLEST_SECTOR = 2e-3
_FULLEST = 0.02  # the next level would then have about a thousandth
_HEAT_RATIO = 1.75
_LARGEST_CURVATURE = 0.3
_LEVELS = (
    "the window is narrower than the spacing of the levels, so the averages are those of a few"
    " levels and the thermodynamics mean little: raise ensemble.width"
)


def solution_warnings(solution: Solution) -> Iterator[str]:
    """The warnings about an ensemble that was solved without sampling."""
    if solution.resolves_levels:
        yield _LEVELS
    elif not 1 / _HEAT_RATIO < solution.heat_ratio < _HEAT_RATIO:
        size = (
            "undefined"
            if math.isnan(solution.heat_ratio)
            else f"{solution.heat_ratio:.2g} times the canonical one"
        )
        yield (
            f"the window's specific_heat is {size}, because the density of states is not smooth on"
            " its scale: for that result raise ensemble.width, or use ensemble.beta"
        )
    if not solution.converged:
        cure = "sample with `rmps run`, which needs a far smaller bond dimension"
        if solution.error("beta") or not solution.chi:
            cure = (
                "raise ensemble.width, or move ensemble.u or energy away from the spectrum's edge"
            )
        bond = f" by chi = {solution.chi}" if solution.chi else ""
        yield f"the {solution.solver} did not converge{bond}, so its errors may be low: {cure}"


def sampling_warnings(point: Point, plan: Plan, averages: Averages) -> Iterator[str]:
    """All warnings about a sampled point: too few samples, short cuts, failed comparisons."""
    if not plan.is_random:  # all of its errors are those in time, which have their horizon
        return
    if not plan.is_unbiased:
        yield _paper_warning(point, plan, averages)
    yield from _unconverged(plan, averages)
    yield from _too_few(plan, averages)
    yield from _few_anneals(plan, averages)
    yield from shortcut_warnings(point, plan, averages)
    yield from _unwalked(plan, averages)
    if plan.ensemble.calibration:
        yield from solution_warnings(plan.ensemble.calibration)
        yield from _off_calibration(plan, plan.ensemble.calibration, averages)
    elif plan.ensemble.further_tau:
        yield from _window(point, plan, averages)


def shortcut_warnings(point: Point, plan: Plan, averages: Averages) -> Iterator[str]:
    """The warnings about truncation, the narrowing, the mixing of chains and the sector.

    They come of the plan, so they also hold for a mean over points that share one.
    """
    yield from _truncation(point, plan, averages)
    yield from _polynomial(point, plan, averages)
    if not plan.chain:
        return
    yield from _unmixed(point, plan, plan.chain, averages)
    if plan.chain.sector_share < _SMALLEST_SECTOR:
        yield (
            f"the sector holds only {plan.chain.sector_share:.1g} of the sampled states, as where"
            " phases separate, so rare ones may be missing: use `rmps exact`, or a higher"
            " temperature"
        )


def member_warnings(point: Point, plan: Plan, averages: Averages) -> Iterator[str]:
    """The warnings about one of many points that are averaged. Few realizations are no fault."""
    yield from _unconverged(plan, averages)
    if plan.ensemble.calibration:
        yield from solution_warnings(plan.ensemble.calibration)
    elif plan.ensemble.further_tau:
        yield from _window(point, plan, averages)
    if averages.effective_count < min(_FEWEST_WEIGHTED, 0.6 * averages.count):
        yield from _too_few(plan, averages)


def cutoff_warnings(point: Point, results: dict[str, Estimate]) -> Iterator[str]:
    """Warn if bosons often fill a site to n_max, since they would then go beyond it."""
    limits = [site.dimension - 1 for site in point.space.pattern if IS_FULL in site.operators]
    most = min(limits, default=math.inf)
    if (point.ensemble.particles or math.inf) <= most:
        return
    profiles = (f"{FULL}_profile", in_time(f"{FULL}_profile"))
    found = [results[name] for name in profiles if name in results]
    sure_shares = [(one.mean - 2 * np.nan_to_num(one.error)).max() for one in found]
    share = max(*sure_shares, float(results[FULL].mean))
    if share > _FULLEST:
        yield (
            f"a site holds n_max = {most} bosons {share:.1%} of the time, so the cut changes the"
            " results: raise model.n_max, unless that limit is meant"
        )


def meets_target(point: Point, plan: Batched, averages: Averages) -> bool:
    """Are the errors of m_z and φ(1), or the density's, on target, and the weights fit for it?"""
    results, measured = averages.results, point.space.components
    errors = np.array([(results[c.mean].error, results[c.correlation].error[1]) for c in measured])
    return bool(np.all(errors <= point.sampling.target_error)) and not any(_too_few(plan, averages))


def _paper_warning(point: Point, plan: Plan, averages: Averages) -> str:
    energy = float(averages.results["energy"].mean)
    ended = f"its energy ended at {energy:.4g}"
    if point.energy is not None:
        ended += f", {abs(energy - point.energy):.3g} from the {point.energy:.6g} asked for"
    if point.ensemble.width:
        ended += ", and ensemble.width played no part"
    return (
        "the paper's recipe is biased as a sampler of the microcanonical ensemble, and its error"
        f" bars don't show it; {ended}: for right averages set sampling.method: auto"
    )


def _too_few(plan: Batched, averages: Averages) -> Iterator[str]:
    count, effective = averages.count, averages.effective_count
    chained = not isinstance(plan, Plan) or plan.chain is not None  # then weights are mild
    cure = "raise sampling.realizations"
    if not chained:
        cure = f"set sampling.method: metts, or {cure}"
    if effective < min(_FEWEST_WEIGHTED, (0.6 if chained else 0.8) * count):
        yield (
            f"only {effective:.1f} of {count} realizations are effective, so the error bars are"
            f" too small: {cure}"
        )
    elif averages.largest_share > max(_LARGEST_SHARE, 4 / count):
        yield (
            f"the weights are heavy-tailed (one realization has {averages.largest_share:.0%} of the"
            f" total), so the error bars are too small: {cure}"
        )
    elif count < FEWEST and averages.effective_bins > count and isinstance(plan, Plan):
        yield from _too_short(plan, averages)
    elif count < FEWEST:
        yield (
            f"too few realizations ({count}) for error bars that can be trusted: raise"
            " sampling.realizations"
        )


def _too_short(plan: Plan, averages: Averages) -> Iterator[str]:
    """Few chains must each be long beside their autocorrelation time, or bins can't show it."""
    assert plan.chain
    time, name = averages.slowest
    memory = min(plan.chain.memory, 1 - 1 / tuning.LONGEST_BURN_IN)
    # A short chain hides how slow it is, so the pilots count too, and with a wider margin.
    of_pilots = autocorrelation_time(memory)
    needed = FEWEST * max(time, 2 * of_pilots)
    if averages.count * plan.rounds < needed or round(averages.effective_bins) < FEWEST:
        slow = f"{name} has an autocorrelation time of {time:.1f} rounds"
        if of_pilots > time:
            slow = f"the pilots found an autocorrelation time of {of_pilots:.1f} rounds"
        yield (
            f"too few realizations ({averages.count}) of too few rounds ({plan.rounds}) for error"
            f" bars that can be trusted, since {slow}: raise sampling.rounds or realizations"
        )


def _few_anneals(plan: Plan, averages: Averages) -> Iterator[str]:
    if (
        plan.chain
        and plan.chain.annealing
        and averages.count < min(FEWEST, averages.effective_bins)
    ):
        yield (
            f"the entropy rests on too few chains ({averages.count}), since each gives one sample"
            " of it however long it runs. For that result raise sampling.realizations"
        )


def _unconverged(plan: Plan, averages: Averages) -> Iterator[str]:
    """Mark all results if the ladder can't tell how wrong they are."""
    truncation, chi = averages.truncation, plan.numerics.chi
    top, *lower = truncation.discarded
    bias = float(truncation.biases["energy"].size) if truncation.biases else 0.0
    deviation = abs(float(averages.results["energy_variance"].mean)) ** 0.5
    if not truncation.converges:
        fall = f", {top / lower[0]:.0%} of that at chi = {chi // 2}" if lower and lower[0] else ""
        cause = f"the discarded weight is still {top:.2g}{fall}"
    elif is_gross(top, bias, deviation):
        cause = f"truncation changes the energy by {bias / deviation:.0%} of its standard deviation"
    else:
        return
    yield (
        f"{UNTRUSTED}: at chi = {chi} {cause}, so the truncation errors can't be extrapolated:"
        f" raise sampling.chi to {2 * chi} or more"
    )


def _negligible(quantity: Quantity, point: Point, plan: Plan, averages: Averages) -> float:
    """Twice what `chi: auto` neglects. Below this nothing warns, even if the error bar is zero."""
    variance = abs(float(averages.results["energy_variance"].mean))
    deviation = max(energy_scale(plan), variance**0.5)
    estimate = averages.results.get(quantity.name)
    mean = estimate.mean if estimate else 0.0
    return 2 * negligible(quantity, point, deviation or 1.0, mean)


def _truncation(point: Point, plan: Plan, averages: Averages) -> Iterator[str]:
    """Name the result whose truncation error most exceeds its statistical error, if any does."""
    offenders, quantities = [], quantities_of(point)
    leeway = tuning.LEEWAY_WITH_RUNGS if plan.chain and plan.chain.control_rungs else 1
    for name, bias in averages.truncation.biases.items():
        quantity, statistical = quantities[name], averages.results[name].statistical_error
        assert statistical is not None
        floor = _negligible(quantity, point, plan, averages)
        excess = watched(quantity, bias.size / np.fmax(leeway * statistical, floor))
        if excess.max(initial=0) > 1:
            offenders.append((float(excess.max()), name, int(excess.argmax())))
    if not offenders:
        return
    worst, name, entry = max(offenders)
    size = np.ravel(averages.truncation.biases[name].size)[entry]
    others = ", ".join(sorted(other for _, other, _ in offenders if other != name))
    also = f" (as with {others})" if others else ""
    yield (
        f"truncation changes {name} by {size:.2g}, more than its statistical error{also}:"
        f" {_better_chi(point, plan, averages, name, entry, worst)}"
    )


def _better_chi(
    point: Point, plan: Plan, averages: Averages, name: str, entry: int, excess: float
) -> str:
    """The advice for an entry of a result whose truncation error is so many times too large."""
    chi, bias = plan.numerics.chi, averages.truncation.biases[name]
    of_steps = averages.truncation.of_steps.get(name)
    if of_steps is not None and np.ravel(of_steps / bias.size.clip(1e-300))[entry] ** 2 > 0.5:
        return (
            "most of that comes from the steps or from round-off, so set sampling.dtype:"
            f" complex128, or raise sampling.chi above {chi}"
        )
    needed, better = (
        chi_for(
            chi,
            excess / tuning.TOLERATED_BIAS,
            float(np.max(watched(quantities_of(point)[name], bias.fall))),
        ),
        wider(chi),
    )
    while better < min(needed, largest_chi(point)):
        better = wider(better)
    better = min(better, max(largest_chi(point), chi))
    wide = replace(plan, numerics=replace(plan.numerics, chi=better))
    cost = round_cost(point, wide)
    minutes = math.ceil(cost * plan.rounds * averages.count / 60)
    time = f"{minutes} core-minutes" if minutes < 100 else f"{minutes / 60:,.0f} core-hours"
    time = "a core-minute" if minutes == 1 else time
    ratio = cost / round_cost(point, plan)
    times = f"{ratio:.1f}" if ratio < 10 else f"{ratio:,.0f}"
    return f"raise sampling.chi to about {better}, at {times} times the cost (roughly {time})"


def _polynomial(point: Point, plan: Plan, averages: Averages) -> Iterator[str]:
    # A relative error ε in the states moves a mean by at most 2ε times its spread in the ensemble.
    space, name = point.space, point.space.main.mean
    bound = 2 * plan.numerics.polynomial_error * space.norm(space.main) / len(space) ** 0.5
    floor = _negligible(quantities_of(point)[name], point, plan, averages)
    if bound > np.fmax(averages.results[name].error, floor):
        yield (
            f"the filter's polynomial may be off by {bound:.2g} in {name}, more than the"
            " statistical error: raise ensemble.width"
        )


def _off_calibration(plan: Plan, calibration: Solution, averages: Averages) -> Iterator[str]:
    count = averages.effective_bins
    cure = "raise sampling.burn_in" if plan.chain else "raise sampling.realizations"
    if plan.ladder:
        cure += f", or sampling.chi above {plan.numerics.chi}"
    energy, variance = averages.results["energy"], averages.results["energy_variance"]
    if energy_is_off(plan, float(energy.mean), float(energy.error), count):
        yield (
            f"the mean energy is {energy.mean:.6g} ± {energy.error:.2g}, not the calibrated"
            f" {calibration.means['energy']:.6g}: {cure}"
        )
    expected = calibration.means["energy_variance"]
    slack = 2 * (
        calibration.error("energy_variance") + tuning.NEGLIGIBLE_VARIANCE * energy_scale(plan) ** 2
    )
    if abs(variance.mean - expected) > significance_threshold(count) * variance.error + slack:
        yield (
            f"the energy variance is {variance.mean:.4g} ± {variance.error:.2g}, not the calibrated"
            f" {expected:.4g}: {cure}"
        )


def _window(point: Point, plan: Plan, averages: Averages) -> Iterator[str]:
    """What a calibration would have seen, from the samples."""
    results, width = averages.results, plan.numerics.recipe.width or math.inf
    beta = results["beta"]
    if (
        averages.curvature > _LARGEST_CURVATURE
        and abs(beta.mean - plan.ensemble.beta) > 3 * beta.error
    ):
        yield (
            f"the pilots' beta of {plan.ensemble.beta:.4g} is too far from the {beta.mean:.4g} that"
            f" the samples ask for: raise sampling.chi above {plan.numerics.chi}, or move"
            " ensemble.u or energy away from the edge of the spectrum"
        )
    variance = max(float(results["energy_variance"].mean), 1e-300)
    log_spacing = math.log(2 * math.pi * variance) / 2 - point.model.sites * results["entropy"].mean
    if math.log(width) < log_spacing:
        yield _LEVELS
    elif not results["specific_heat"].error < 0.5 * abs(results["specific_heat"].mean) + 1e-3:
        yield (
            "the window sets nearly all of the energy variance, so the specific heat is not"
            " determined: raise ensemble.width, or sampling.realizations"
        )


def _unmixed(point: Point, plan: Plan, chain: Chain, averages: Averages) -> Iterator[str]:
    """Name the results that fail a test of `chains`, or that did so in the pilots."""
    sure, quantities, signs = significance_threshold(averages.count), quantities_of(point), []
    for name, drift in averages.drift.items():
        floor = _negligible(quantities[name], point, plan, averages) / 2
        if np.any(np.abs(drift.mean) > np.maximum(sure * drift.error, floor)):
            signs.append((name, "still drifts"))
    # Of two chains, each replica has one, and so no covariance and no error.
    for name, memory in averages.memory.items() if averages.count > 2 else ():
        floor = _negligible(quantities[name], point, plan, averages)
        if np.any(memory.mean > np.maximum(sure * memory.error, floor**2)):
            signs.append((name, "ends near where it began"))
    if chain.unmixed:
        signs.append((chain.unmixed, "barely moved in the pilots"))
    cure = f"raise sampling.burn_in above {chain.burn_in}"
    if signs:
        names = sorted({name for name, _ in signs}, key=lambda name: (len(name), name))
        yield (
            f"the realizations have not forgotten their start, so {', '.join(names)} may be off by"
            f" more than the error bars ({names[0]} {dict(signs[::-1])[names[0]]}): {cure}"
        )
    elif plan.rounds == 1 and chain.burn_in + len(chain.annealing) < 3:
        yield f"the realizations are too short to have forgotten their start: {cure}"


def _unwalked(plan: Plan, averages: Averages) -> Iterator[str]:
    """Warn if the chains seldom changed a charge that they must sum over.

    The chance of a change is also about the density of the holes or flips that they then miss.
    """
    rounds = averages.count * plan.rounds
    for key, chance in averages.step_chances.items():
        if 2 * tuning.NEGLIGIBLE < chance < FEWEST / rounds:
            yield (
                f"`{key}` changes in only {chance:.2%} of the {rounds} rounds, so its fluctuations"
                " may be missing from the results and their error bars: fix"
                f" ensemble.{key}, set sampling.tensors: dense, or raise sampling.rounds"
            )
