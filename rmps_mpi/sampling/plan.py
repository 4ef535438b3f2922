"""A point with everything resolved. It is stored, so that a resumed run makes no choice again."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..exact.ensemble import Solution
from ..filters.filter import Filter, recorded_iterations
from ..filters.propagator import exponential
from ..models.hamiltonian import Hamiltonian
from ..tensors import Array

COOLING_TOLERANCE = 1e-5

# What `chi: auto` aims to keep the truncation error below.
AIM = 1e-4  # in m_z and φ, relative to the largest value that they can take
ENERGY_AIM = 3e-3  # in the energy, relative to the ensemble's standard deviation
VARIANCE_AIM = 1e-2  # in the energy variance, relative to itself


@dataclass(frozen=True)
class Plan:
    method: str
    chi: int
    initial_chi: int
    dtype: str
    centre: float  # E in x = H - E
    narrowing: Array  # (step, 3), applied `repeats` times
    repeats: int = 1
    beta: float = 0.0
    cooling_steps: int = 0
    rounds: int = 1
    burn_in: int = 0
    batch: int = 1  # realization i is always computed with the others of batch i // batch
    twins: int = 0  # this many seeds are filtered again at twin_chi
    twin_chi: int = 0
    polynomial_error: float = 0.0  # relative, in the filtered state
    calibration: Solution | None = None

    @property
    def steps(self) -> int:
        return self.cooling_steps + len(self.narrowing) * self.repeats

    @property
    def iterations(self) -> list[int]:
        return recorded_iterations(self.steps)

    def filter(self, hamiltonian: Hamiltonian, tick: Callable[[], None]) -> Filter:
        cooling = None
        if self.cooling_steps:
            tau = self.beta / 2
            cooling = exponential(hamiltonian, tau, COOLING_TOLERANCE, tick, self.cooling_steps)
        return Filter(hamiltonian, cooling, np.tile(self.narrowing, (self.repeats, 1)))

    def settings(self) -> dict[str, str | int]:
        """The choices that users see."""
        names = ["method", "chi", "initial_chi", "dtype", "steps", "cooling_steps"]
        if self.method == "resample":
            names += ["rounds", "burn_in"]
        return {name: getattr(self, name) for name in names}


@dataclass(frozen=True)
class Unreachable:
    reason: str


Outcome = Plan | Solution | Unreachable
