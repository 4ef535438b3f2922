"""The ensemble ρ ∝ exp(-βx - x²/2δ²), with x = H - E: its thermodynamics, and a solver's answer."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import scipy.optimize

from ..arrays import Values
from ..models.hamiltonian import Hamiltonian


@dataclass(frozen=True)
class Thermal:
    """The energy distribution of one ensemble."""

    beta: float
    log_z: float
    mean: float  # of x
    variance: float

    def entropy(self, width: float) -> float:
        """S = ln Z + β<x> + <x²>/2δ², of the whole system. The width δ may be infinite."""
        square = self.variance + self.mean**2
        return self.log_z + self.beta * self.mean + square / (2 * width**2)


@dataclass(frozen=True)
class Solution:
    """Ensemble averages found without sampling."""

    solver: str
    means: Values
    errors: Values = field(default_factory=dict)  # of convergence; zero where missing
    converged: bool = True
    resolves_levels: bool = False  # the window is so narrow that it sees single levels
    window_share: float = 1.0  # of the canonical ensemble at the same β, the weight that it keeps
    chi: int | None = None
    heat_ratio: float = 1.0  # the window's specific heat, over the canonical one at its energy
    snapshots: Values | None = None  # see `exact.snapshots`

    def error(self, name: str) -> float:
        """The error of a result that is a single number."""
        return float(self.errors.get(name, 0.0))


def solution(
    solver: str,
    hamiltonian: Hamiltonian,
    width: float,
    window: Thermal,
    canonical: Thermal,
    values: Values,
) -> Solution:
    """Add the thermodynamics of a window, or of a canonical ensemble, to measured values.

    `canonical` is the ensemble without the window that has about the same energy. Comparing the
    two shows whether the density of states is smooth on the window's scale.
    """
    if math.isinf(width):
        canonical_variance = window.variance
    elif 0 < window.variance < width**2:
        canonical_variance = 1 / (1 / window.variance - 1 / width**2)
    else:
        canonical_variance = math.nan  # only a density of states with gaps can do this
    thermodynamics = {
        "energy": hamiltonian.centre + window.mean,
        "energy_variance": window.variance,
        "beta": window.beta,
        "entropy": window.entropy(width) / hamiltonian.sites,
        "specific_heat": window.beta**2 * canonical_variance / hamiltonian.sites,
    }
    resolves_levels = False
    if width**2 < canonical.variance:
        log_spacing = math.log(2 * math.pi * canonical.variance) / 2 - canonical.entropy(math.inf)
        smooth_variance = 1 / (1 / canonical.variance + 1 / width**2)
        bumpy = not 0.75 < window.variance / smooth_variance < 1.33
        resolves_levels = math.log(width) < log_spacing or bumpy
    shift = window.beta - canonical.beta
    log_z = canonical.log_z - shift * canonical.mean
    share = math.exp(min(0.0, window.log_z - log_z))
    means = {name: np.asarray(value) for name, value in thermodynamics.items()} | values
    ratio = canonical_variance / canonical.variance if canonical.variance > 0 else 1.0
    return Solution(
        solver, means, resolves_levels=resolves_levels, window_share=share, heat_ratio=float(ratio)
    )


def newton_step(hamiltonian: Hamiltonian, beta: float, mean: float, variance: float) -> float:
    """The change of β that brings <x> to zero, but at most doubles or halves β."""
    step, reach = mean / variance, abs(beta) + 1 / hamiltonian.operator.spread
    reach /= 1 if step * beta >= 0 else 2
    return float(np.clip(step, -reach, reach))


def find_beta(mean: Callable[[float], float], scale: float) -> float:
    """The root of <x>(β), which falls with β. `scale` is a typical energy."""
    reach = 1 / scale
    while mean(-reach) * mean(reach) > 0:
        reach *= 2
    return float(scipy.optimize.brentq(mean, -reach, reach, xtol=1e-14 / scale, maxiter=500))
