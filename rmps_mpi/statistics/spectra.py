"""From correlations in time to spectra: S(q, ω), A(k, ω) and the conductivity.

Each is linear in the correlations, so its errors come from transforming their fluctuations.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import scipy.interpolate
import scipy.special

from ..arrays import Array, Values
from ..models.correlations import (
    CHEMICAL_POTENTIAL,
    CONDUCTIVITY,
    F_SUM,
    PHOTOEMISSION,
    SPECTRAL_FUNCTION,
    Correlation,
)
from ..models.geometry import geometry_of
from ..problem.point import Point
from .summary import Estimate

FEWEST_TIMES = 3
_DEVIATIONS = 2.5  # of W, up to the last time
_FINENESS = 2  # frequencies for each that the times can tell apart
_RIPPLE = 3e-3  # the share of a line's weight that cutting W off moves far from it
_SPLINE_DEGREE = 7
_POTENTIALS = 256  # trial values of μ for each frequency
_ZERO = Estimate.of(0, 0, 0)


class Transform:
    """∫ dt/2π exp(iωt) W(t) C(t) with C(-t) = C(t)*, over the first `count` of some even times.

    W is a Gaussian that has fallen to 4% at the last of those. The grid of ω doesn't depend on the
    count. Over that whole grid, a spectrum adds up to C(0) exactly.
    """

    def __init__(self, times: tuple[float, ...], count: int) -> None:
        self.times, spacing = np.array(times[:count]), times[1]
        self.resolution = _DEVIATIONS / times[count - 1]  # the standard deviation of a sharp line
        self._period = 2 * _FINENESS * (len(times) - 1)
        self._numbers = np.arange(self._period + 1) - self._period // 2
        self.frequencies = 2 * np.pi / spacing * self._numbers / self._period
        self.window = np.exp(-((self.resolution * self.times) ** 2) / 2)
        self._weights = spacing / np.pi * self.window
        self._weights[[0, -1]] /= 2

    def __call__(self, values: Array, shift: float = 0.0) -> Array:
        """From the axes (time, ...) to (ω, ...), with ω measured from `shift`."""
        weights = self._weights * np.exp(1j * shift * self.times)
        windowed = (weights * values[: len(weights)].T).T
        return np.asarray(np.fft.ifft(windowed, self._period, 0, "forward").real[self._numbers])

    def bound(self, errors: Array) -> float:
        """The error of any entry of a spectrum, from errors with the axes (time, ...).

        It assumes that the places' errors are independent, and that each keeps its sign in time.
        """
        return float(np.linalg.norm(np.tensordot(self._weights, errors[: len(self.times)], 1)))


@dataclass(frozen=True)
class Spectra:
    """Makes the spectra of a point from its results.

    `fluctuations` are those of `Averages`; None if the results are not statistical.
    """

    point: Point
    results: dict[str, Estimate]
    fluctuations: Values | None
    transform: Transform
    warnings: list[str] = field(default_factory=list)

    def estimates(self) -> dict[str, Estimate]:
        """All spectra by their names, and the chemical potential if that had to be found."""
        by_spectrum = {one.spectrum: one for one in self.point.correlations()}
        found: dict[str, Estimate] = {}
        if SPECTRAL_FUNCTION in by_spectrum:
            found |= self._of_particles(*map(by_spectrum.pop, (SPECTRAL_FUNCTION, PHOTOEMISSION)))
        if CONDUCTIVITY in by_spectrum:
            found[CONDUCTIVITY] = self._conductivity(by_spectrum.pop(CONDUCTIVITY))
        return found | {name: self._by_momentum({one: 1}) for name, one in by_spectrum.items()}

    def _by_momentum(self, signs: dict[Correlation, int], origin: Estimate = _ZERO) -> Estimate:
        """The spectrum of a signed sum of correlations that have the same copies.

        Its ω is measured from the `origin`, whose statistical error is added to its own.
        """
        first, geometry = next(iter(signs)), geometry_of(self.point.model.lattice)
        of_copies = geometry.phases(first.centres)
        of_sources = geometry.phases(-first.centres[first.sources]) / len(first.sources)

        shift, noise = np.nan_to_num([origin.mean, np.asarray(origin.statistical_error)]).tolist()

        def spectrum(parts: Values, shift: float = shift) -> Array:
            total = sum(sign * _by_source(one, parts) for one, sign in signs.items())
            by_momentum = np.sum(np.tensordot(total, of_copies, (1, 0)) * of_sources, axis=1)
            return self.transform(by_momentum, shift).swapaxes(0, 1)

        biases = sum(np.abs(_by_source(one, self._biases)).mean(axis=2) for one in signs)
        names = [name for one in signs for name in one.cell_parts or one.parts]
        bias = self.transform.bound(np.asarray(biases))
        moved = (spectrum(self._means, shift + noise) - spectrum(self._means, shift - noise)) / 2
        return self._estimate(spectrum, names, bias, moved)

    def _of_particles(self, particle: Correlation, hole: Correlation) -> dict[str, Estimate]:
        found, origin = {}, _ZERO
        if self.point.ensemble.particles is not None:
            found[CHEMICAL_POTENTIAL] = origin = self._chemical_potential(particle, hole)
        sign = 1 if particle.operator.is_fermionic else -1
        found[SPECTRAL_FUNCTION] = self._by_momentum({particle: 1, hole: sign}, origin)
        return found | {PHOTOEMISSION: self._by_momentum({hole: 1}, origin)}

    def _chemical_potential(self, particle: Correlation, hole: Correlation) -> Estimate:
        """The μ at which the local spectra P and R of both obey ∫ f P = ∫ (1 - f) R.

        That is Bennett's acceptance ratio (J. Comput. Phys. 22, 245). The estimate covers all μ at
        which the two sides differ by less than their noise and the effects of the window.
        """
        transform, omega = self.transform, self.transform.frequencies
        fermi = scipy.special.expit(self.results["beta"].mean * (omega[:, None] - omega))
        widths = np.r_[0.5, np.ones(len(omega) - 2), 0.5] * (omega[1] - omega[0])

        def imbalance(parts: Values, window: Array | float = 1.0) -> Array:
            adding, removing = (
                widths * transform(window * _local(one, parts)[: len(transform.times)])
                for one in (particle, hole)
            )
            return np.asarray(fermi @ adding - (1 - fermi) @ removing)

        names = [name for one in (particle, hole) for name in one.cell_parts or one.parts]
        found = self._estimate(imbalance, names, _RIPPLE)
        # A broadening moves it in proportion to its square, so doubling that square shows how far.
        systematic = _RIPPLE + np.abs(imbalance(self._means, transform.window) - found.mean)
        potentials = np.linspace(omega[0], omega[-1], _POTENTIALS * len(omega))
        misses = np.abs(np.interp(potentials, omega, found.mean))

        def ends(allowed: Array) -> Array:
            possible = potentials[
                misses <= np.fmax(np.interp(potentials, omega, allowed), misses.min())
            ]
            return np.asarray(possible[[0, -1]])

        noise = np.nan_to_num(np.asarray(found.statistical_error))
        sure, (low, high) = ends(systematic), ends(systematic + noise)
        if low == omega[0] or high == omega[-1] or misses.min() > systematic.max():
            self.warnings.append(
                "the chemical potential can't be told from these spectra, so their ω is measured"
                " from model.mu: lower the temperature, or put evolve.times closer together"
            )
            return Estimate.of(np.nan, np.nan, np.nan)
        return Estimate.of((low + high) / 2, (high - low - np.ptp(sure)) / 2, np.ptp(sure) / 2)

    def _conductivity(self, current: Correlation) -> Estimate:
        """∫ dt cos(ωt) W K over positive times, with K(t) = f_sum + 2 ∫ Im C from 0 to t."""
        transform, times, imaginary = self.transform, self.transform.times, current.parts[1]
        # Im C is odd in time, so the spline has no edge at t = 0.
        both_ways, degree = np.r_[-times[:0:-1], times], min(_SPLINE_DEGREE, 2 * len(times) - 3)

        def conductivity(parts: Values) -> Array:
            values = parts[imaginary][: len(times)]
            odd = np.r_[-values[:0:-1], 0, values[1:]]
            integral = scipy.interpolate.make_interp_spline(both_ways, odd, degree).antiderivative()
            return np.pi * transform(parts[F_SUM] + 2 * (integral(times) - integral(0)))

        biases = self._biases[F_SUM] + 2 * times[1] * np.cumsum(self._biases[imaginary])
        return self._estimate(conductivity, [F_SUM, imaginary], np.pi * transform.bound(biases))

    def _estimate(
        self,
        linear: Callable[[Values], Array],
        names: list[str],
        bias: float,
        noise: Array | float = 0,
    ) -> Estimate:
        """A linear function of the results with these names. Its errors include these two."""
        mean, time = linear(self._means), self.results[names[0]].autocorrelation_time
        variance = np.zeros_like(mean) + np.square(noise)
        if self.fluctuations is not None:
            blocks = [dict(zip(names, own)) for own in zip(*map(self.fluctuations.get, names))]
            variance += sum(linear(block) ** 2 for block in blocks) if blocks else np.nan
        time = None if time is None else np.full_like(mean, time.max())
        return Estimate.of(mean, np.sqrt(variance), bias, time)

    @property
    def _means(self) -> Values:
        return {name: one.mean for name, one in self.results.items()}

    @property
    def _biases(self) -> Values:
        return {name: np.asarray(one.truncation_error) for name, one in self.results.items()}


def _by_source(correlation: Correlation, parts: Values) -> Array:
    """A complex correlation from its parts: axes (time, copy, source)."""
    real, imaginary = (parts[name] for name in correlation.cell_parts or correlation.parts)
    return np.atleast_3d(real + 1j * imaginary)


def _local(correlation: Correlation, parts: Values) -> Array:
    """The correlation of a source with itself, averaged over the sources: axes (time)."""
    own = _by_source(correlation, parts)[:, correlation.sources]
    return np.asarray(np.einsum("tss->t", own) / len(correlation.sources))
