"""The Gaussian window as a sum of canonical ensembles at complex inverse temperatures.

    exp(-x²/2δ²) = δ/√(2π) ∫ dt exp(-δ²t²/2) exp(-itx)

On a grid of spacing dt the window repeats every 2π/dt, which does no harm where the canonical
ensemble has no weight. A change of β only moves the window, so one set of traces serves for all
β nearby, and finding β costs nothing more.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..errors import UnreachableError
from ..models.observables import Values
from ..tensors import Array
from .ensemble import Target, Thermal

MAX_TIMES = 20_000
_ATTEMPTS = 6


@dataclass(frozen=True)
class Traces:
    """Tr O exp(-(β + it)x) / exp(log_scale) at the times 0, dt, 2 dt, ..."""

    beta: float
    log_scale: float
    spacing: float
    moments: Array  # (time, 3): for O = 1, x and x²
    values: Values  # (time, ...): for the observables

    def weights(self, width: float, beta: float) -> Array:
        """Sums with these give the window at beta, in their real part, up to `_log_factor`."""
        if math.isinf(width):
            return np.eye(1, len(self.moments)).ravel()
        times = self.spacing * np.arange(len(self.moments))
        moved = (self.beta - beta) * width**2
        both_signs = np.where(times > 0, 2, 1)
        return np.asarray(both_signs * np.exp(1j * times * moved - (width * times) ** 2 / 2))

    def _log_factor(self, width: float, beta: float) -> float:
        if math.isinf(width):
            return self.log_scale
        measure = width * self.spacing / math.sqrt(2 * math.pi)
        return self.log_scale + ((beta - self.beta) * width) ** 2 / 2 + math.log(measure)

    def thermal(self, width: float, beta: float) -> Thermal | None:
        """None if the window holds so little that the sum is noise."""
        z, first, second = (self.weights(width, beta) @ self.moments).real
        if z < 1e-7 * abs(self.moments[0, 0]):
            return None
        log_z = math.log(z) + self._log_factor(width, beta)
        return Thermal(beta, log_z, first / z, max(second / z - (first / z) ** 2, 0.0))

    def canonical(self) -> Thermal:
        thermal = self.thermal(math.inf, self.beta)
        assert thermal is not None  # at t = 0 the trace is a norm
        return thermal

    def averages(self, width: float, beta: float) -> Values:
        weights = self.weights(width, beta)
        z = (weights @ self.moments[:, 0]).real
        return {name: np.tensordot(weights, v, 1).real / z for name, v in self.values.items()}


def time_grid(width: float, period: float, deviations: float) -> tuple[float, int]:
    """The spacing and number of the times, out to this many deviations of exp(-δ²t²/2)."""
    if math.isinf(width):
        return 0.0, 1
    spacing = 2 * math.pi / period
    count = math.ceil(deviations / width / spacing) + 1
    if count > MAX_TIMES:
        raise UnreachableError(
            f"a width of {width:.3g} needs more than {MAX_TIMES} time steps; raise ensemble.width"
        )
    return spacing, count


def settle(
    traces_at: Callable[[int, float], Traces], guess: float, target: Target
) -> tuple[Traces, Thermal, bool]:
    """The traces and the ensemble with <x> = 0, or at the target's β, and whether it was found.

    `traces_at` takes the number of the attempt and β.
    """
    width, beta = target.width, guess
    for attempt in range(_ATTEMPTS):
        traces = traces_at(attempt, beta)
        canonical = traces.canonical()
        if target.beta is not None:
            return traces, canonical, True
        # Further than this from their own β the traces lose precision.
        reach = 1.5 * math.sqrt(canonical.variance + width**2) / width**2
        if (nearest := traces.thermal(width, beta)) is None:
            raise UnreachableError(
                f"a window of width {width:.3g} falls between the levels; raise ensemble.width"
            )
        window = nearest
        for _ in range(60):
            deviation = math.sqrt(window.variance)
            if abs(window.mean) <= 1e-11 * deviation or deviation == 0:
                break
            limit = 2 / max(deviation, min(width, math.sqrt(canonical.variance)))
            beta = window.beta + float(np.clip(window.mean / window.variance, -limit, limit))
            closer = traces.thermal(width, beta) if abs(beta - traces.beta) < reach else None
            if closer is None:
                break
            window = closer
        if abs(window.mean) <= 1e-4 * math.sqrt(window.variance):
            return traces, window, True
    return traces, window, False
