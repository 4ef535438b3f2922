"""The sections of a job, other than the model, with the values that they have at one point."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..models.cells import Vector
from ..models.components import CHARGES
from ..models.model import Model
from ..models.sites import Totals
from ..models.terms import Term

MAX_CHI = 4096
TARGETS = ("u", "energy", "beta", "temperature")  # an ensemble has one of these keys, or STATE
STATE = "state"


@dataclass(frozen=True)
class Target:
    """A window of this width around the Hamiltonian's centre, or the canonical ensemble at beta."""

    width: float = math.inf
    beta: float | None = None


@dataclass(frozen=True)
class Ensemble:
    """The keys of a job's section `ensemble`."""

    u: float | None = None
    energy: float | None = None
    beta: float | None = None
    width: float | None = None
    iterations: int = 100  # this and sigma: method paper only
    sigma: float | None = None
    temperature: float | None = None  # as it was given; `beta` is then set too
    total_sz: float | None = None
    particles: int | None = None
    state: tuple[str, ...] = ()  # the levels of a product state, which stands for the ensemble

    @property
    def totals(self) -> Totals:
        """The charges that are fixed, with their values."""
        given = {key: getattr(self, key) for key in CHARGES}
        return tuple((key, total) for key, total in given.items() if total is not None)

    @classmethod
    def of(cls, keys: dict[str, Any]) -> Ensemble:
        """Build it from the keys of one point. A temperature also sets β."""
        keys = keys | {STATE: tuple(keys.get(STATE, ()))}
        return cls(**keys | ({"beta": 1 / keys["temperature"]} if "temperature" in keys else {}))


@dataclass(frozen=True)
class Sampling:
    """The keys of a job's section `sampling`. None stands for `auto`."""

    realizations: int = 100
    seed: int = 1
    method: str | None = None
    chi: int | None = None
    initial_chi: int = 2
    dtype: str | None = None
    target_error: float | None = None
    rounds: int | None = None
    burn_in: int | None = None
    tensors: str | None = None
    variance_reduction: bool = True
    walkers: int | None = None


@dataclass(frozen=True)
class Measure:
    """The keys of a job's section `measure`."""

    observables: tuple[str, ...] = ()
    sums: tuple[tuple[str, tuple[Term, ...]], ...] = ()
    states: int = 0
    functions: tuple[str, ...] = ()  # the names of the Python functions given to `run`
    local: tuple[tuple[str, tuple[Term, ...]], ...] = ()
    correlate: tuple[str, ...] = ()
    momenta: tuple[Vector, ...] = ()
    snapshots: int = 0


@dataclass(frozen=True)
class Evolve:
    """The keys of a job's section `evolve`."""

    times: tuple[float, ...]
    quench: Model | None = None  # the whole model at t = 0, if the states are out of equilibrium
    correlations: tuple[str, ...] = ()
    chi: int | None = None
    drive: tuple[tuple[float, Model], ...] = ()  # the model at later times, with lines between

    @property
    def has_spectra(self) -> bool:
        """Can its correlations give spectra? That needs equilibrium, and even times from 0."""
        even = np.linspace(0, self.times[-1], max(len(self.times), 3))
        regular = len(even) == len(self.times) and np.allclose(self.times, even, 1e-9, 0)
        return bool(self.correlations and not self.quench and regular)
