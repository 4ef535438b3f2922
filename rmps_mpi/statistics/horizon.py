"""Results in time: their error bars, how far they hold, and when they feel the ends."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..engines.registry import ENGINES
from ..filters.real_time import Evolution
from ..models import dynamics
from ..models.geometry import geometry_of
from ..planning.tolerances import decides_horizon, negligible
from ..planning.tuning import NEGLIGIBLE_IN_TIME
from ..problem.point import Point
from ..problem.yields import quantities_of
from ..sampling.ladder import converges
from .averages import Averages
from .jackknife import significance_threshold
from .spectra import FEWEST_TIMES, Spectra, Transform
from .summary import Estimate

_SIGNAL = 0.01  # of its largest, what counts as a signal
_FASTEST = 3  # the highest frequency of a spectrum, over their root mean square


@dataclass(frozen=True)
class InTime:
    """What an evolution adds to a point's summary."""

    results: dict[str, Estimate]  # in place of those of the same names
    settings: dict[str, float | str]
    axes: dict[str, list[float]]
    warnings: list[str]


def in_time(
    point: Point,
    results: dict[str, Estimate],
    averages: Averages | None,
    evolution: Evolution | None,
) -> InTime:
    """Give the results in time their errors, find the horizon, and add the spectra.

    The horizon is the last time up to which truncation stays below the statistical errors, and can
    be extrapolated. Without an `evolution` no states were sampled, and the errors are those of an
    exact solver.
    """
    assert point.evolve
    times, timed, holds = point.evolve.times, {}, []
    for name, quantity in quantities_of(point).items():
        if not quantity.is_timed or name not in results:
            continue
        estimate = results[name]
        floor, (noise, bias) = negligible(quantity, point, 0, estimate.mean), _parts(estimate)
        sure = bias
        if evolution and averages:
            ladder = averages.truncation.biases
            sure = np.maximum.accumulate(ladder[name].sure) if name in ladder else bias
            # A change may pass through zero, but what truncation has lost does not come back. Where
            # nothing scatters, round-off is all the error.
            round_off = ENGINES[evolution.engine].round_off * floor / NEGLIGIBLE_IN_TIME
            bias = np.hypot(np.maximum.accumulate(bias), round_off)
        timed[name] = Estimate.of(estimate.mean, noise, bias, estimate.autocorrelation_time)
        if decides_horizon(quantity):
            holds.append((sure <= np.fmax(noise, floor)).reshape(len(times), -1).all(axis=1))
    if averages:
        holds.append(np.resize(converges(averages.truncation.discarded_in_time), len(times)))
    count = int(np.cumprod(np.all(holds, axis=0)).sum())  # of the times that hold

    found = InTime(timed, {"horizon": times[count - 1] if count else 0.0}, {"time": [*times]}, [])
    if count < len(times):
        found.warnings.append(_past_horizon(point, count, evolution.chi if evolution else 0))
    reached = [*_ends_reached(point, timed, averages, count)]
    if reached:
        found.warnings.append(_finite_size(point, min(reached)))
    if point.evolve.quench and point.evolve.correlations:
        found.settings["correlations"] = "of the prepared state, under the new H"
    if point.evolve.has_spectra and count >= FEWEST_TIMES:
        _add_spectra(found, point, Transform(times, count), results | timed, averages)
    return found


def _parts(estimate: Estimate) -> tuple[Array, Array]:
    """Its statistical error and its truncation error."""
    assert estimate.statistical_error is not None and estimate.truncation_error is not None
    return estimate.statistical_error, estimate.truncation_error


def _past_horizon(point: Point, count: int, chi: int) -> str:
    assert point.evolve
    cure = f"raise evolve.chi above {chi}" if chi else "sample with `rmps run`, which gets further"
    if not count:
        first, also = point.evolve.times[0], ", and sampling.chi with it" if chi else ""
        return f"the horizon lies before t = {first:.4g}, so no result in time holds: {cure}{also}"
    limit = f"{NEGLIGIBLE_IN_TIME:g} of a result's size" if point.ensemble.state else "the errors"
    also = ""
    if point.evolve.has_spectra:
        also = (
            " and the spectra end there" if count >= FEWEST_TIMES else " and there are no spectra"
        )
    return (
        f"the horizon is t = {point.evolve.times[count - 1]:.4g}: after it truncation exceeds"
        f" {limit}, so later times can't be trusted{also}: {cure}, or end evolve.times sooner"
    )


def _finite_size(point: Point, first: int) -> str:
    """The warning for a signal that has crossed the system at the time with this index."""
    assert point.evolve
    is_ring, has_spectra = point.model.lattice.periodic, point.evolve.has_spectra
    if not first:
        return (
            f"{'opposite sides' if is_ring else 'the ends'} are correlated from the start, so there"
            " is no telling when a signal has reached them: to see what holds in the bulk, compare"
            " with more model.sites"
        )
    place = "the far side" if is_ring else "the ends"
    affected = "later times and the spectra" if has_spectra else "later times"
    negative = (
        "; open ends can also make a spectrum negative" if has_spectra and not is_ring else ""
    )
    return (
        f"by t = {point.evolve.times[first]:.4g} the signal has reached {place}, so {affected} show"
        f" this size and not the bulk{negative}: raise model.sites, or end evolve.times sooner"
    )


def _ends_reached(
    point: Point, results: dict[str, Estimate], averages: Averages | None, count: int
) -> Iterator[int]:
    """For each signal that reaches the ends of the system, the index of the time when it does.

    A signal is a change at the ends, or a correlation between them, beyond its error.
    """
    assert point.evolve
    lattice, is_sampled = point.model.lattice, averages and not point.ensemble.state
    samples = averages.effective_bins if averages and is_sampled else np.inf
    ends = np.r_[: lattice.width, lattice.sites - lattice.width : lattice.sites]

    def moved(mean: Array, error: Array, size: float) -> Array:
        sure = significance_threshold(samples) * np.hypot(error, error[0])
        changed = np.abs(mean - mean[0]) > np.fmax(sure, _SIGNAL * size)
        return np.asarray(changed.reshape(len(mean), -1).any(axis=1))

    signals = []
    for correlation in point.correlations():
        if not correlation.at_ends.any():
            continue
        real, imaginary = (results[name] for name in correlation.parts)
        size, last = float(np.hypot(real.mean, imaginary.mean).max()), correlation.at_ends
        parts = [(one.mean, one.error) for one in (real, imaginary)]
        if not correlation.operator.has_profile:  # then a field or μ turns its phase everywhere
            parts = [(np.hypot(real.mean, imaginary.mean), np.hypot(real.error, imaginary.error))]
        signals += [moved(mean[:, last], error[:, last], size) for mean, error in parts]
        # For a Hermitian operator this is a commutator, which no single state has outside the cone.
        if is_sampled and correlation.operator.has_profile:
            spread = _parts(imaginary)[0] * samples**0.5
            signals.append(spread[:, last].max(axis=1) > _SIGNAL * size)
    for one in point.space.components if point.evolve.quench else ():
        profile, pairs = (results[dynamics.in_time(n)] for n in (one.profile, one.correlation))
        size, far = point.space.norm(one), lattice.length // 2 if lattice.periodic else -1
        edges = moved(profile.mean[:, ends], profile.error[:, ends], size)
        inside = moved(np.delete(profile.mean, ends, 1), np.delete(profile.error, ends, 1), size)
        if inside[: edges.argmax()][:-1].any():  # a quench that acts everywhere sends no front
            signals.append(edges)
        apart = far % lattice.length * lattice.width
        singles = profile.mean * np.roll(profile.mean, -apart, axis=1)
        singles = singles if lattice.periodic else singles[:, : lattice.width]
        connected = pairs.mean[:, far] - singles.mean(axis=1)
        linked = moved(connected, pairs.error[:, far], size**2)
        ordered = moved(np.array([0, connected[0]]), pairs.error[[0, 0], far], size**2)[1]
        signals.append(linked | (ordered and linked[:count].any()))
    yield from (int(signal.argmax()) for signal in signals if signal[:count].any())


def _add_spectra(
    found: InTime,
    point: Point,
    transform: Transform,
    results: dict[str, Estimate],
    averages: Averages | None,
) -> None:
    found.settings.update(window="gaussian", resolution=transform.resolution)
    if any(one.axes for one in point.correlations()):
        found.axes["q"] = geometry_of(point.model.lattice).phases_along.tolist()
    found.axes["omega"] = transform.frequencies.tolist()
    spectra = Spectra(point, results, averages.fluctuations if averages else None, transform)
    found.results.update(spectra.estimates())
    found.warnings.extend([*spectra.warnings, *aliasing(point)])


def aliasing(point: Point) -> Iterator[str]:
    """Warn if the times lie so far apart that fast frequencies fold back into the spectra."""
    if point.evolve and point.evolve.has_spectra:
        fastest = _FASTEST * point.dynamics().frequency()
        if fastest * point.evolve.times[1] > np.pi:
            yield (
                f"the times lie too far apart for frequencies up to about {fastest:.2g}, which fold"
                f" back into the spectra: space evolve.times by {np.pi / fastest:.2g} or less"
            )
