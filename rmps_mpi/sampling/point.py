"""One point of a sweep: what the user asked for, before anything is resolved."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ..exact.ensemble import Solution, Target
from ..exact.solvers import solve
from ..models.hamiltonian import Hamiltonian
from ..models.model import Model, Term, Varying
from ..models.observables import Observables
from ..models.operators import Operator
from ..progress import Progress
from ..tensors import Array
from .splitmix import Streams

MAX_CHI = 4096


@dataclass(frozen=True)
class Ensemble:
    u: float | None = None
    energy: float | None = None
    beta: float | None = None
    width: float | None = None
    iterations: int = 100  # this and sigma: method paper only
    sigma: float | None = None


@dataclass(frozen=True)
class Sampling:
    """None stands for `auto`."""

    realizations: int = 100
    seed: int = 1
    method: str | None = None
    chi: int | None = None
    initial_chi: int = 2
    dtype: str | None = None
    target_error: float | None = None
    rounds: int | None = None
    burn_in: int | None = None


@dataclass(frozen=True)
class Measure:
    observables: tuple[str, ...] = ()
    sums: tuple[tuple[str, tuple[Term, ...]], ...] = ()
    states: int = 0
    functions: tuple[str, ...] = ()  # the names of the Python functions given to `run`


@dataclass(frozen=True)
class Point:
    model: Model
    ensemble: Ensemble
    sampling: Sampling
    measure: Measure
    definition: dict[str, dict[str, Any]]  # the same as a job of one point, defaults left out

    def streams(self, indices: range) -> Streams:
        """These depend on the seed, the model, the ensemble and the index alone."""
        return Streams.derive(self.sampling.seed, self._identity("realization"), indices)

    def pilot_streams(self, indices: range) -> Streams:
        """These don't depend on the seed, so neither do the choices of `auto`."""
        return Streams.derive(0, self._identity("pilot"), indices)

    def _identity(self, purpose: str) -> str:
        physics = [purpose, self.definition["model"], self.definition["ensemble"]]
        return json.dumps(physics, sort_keys=True)

    @property
    def shape(self) -> tuple[int, int]:
        """The number of sites, and of levels on each."""
        return self.model.sites, self.model.dimension

    @property
    def energy(self) -> float | None:
        """The total energy asked for."""
        u = self.ensemble.u
        return self.ensemble.energy if u is None else u * self.model.sites

    @property
    def has_disorder(self) -> bool:
        """Does anything, in H or in a sum, depend on the disorder's seed?"""
        terms = (*self.model.terms, *(term for _, own in self.measure.sums for term in own))
        strengths = [value for _, value in self.model.couplings] + [t.coefficient for t in terms]
        return any(isinstance(one, Varying) and one.kind != "per_site" for one in strengths)

    def operator(self) -> Operator:
        return _operator(self.model)

    def channels(self) -> int:
        """The bond of H's MPO."""
        return self.hamiltonian().mpo.bond

    def hamiltonian(self, centre: float | None = None) -> Hamiltonian:
        """Centred on the energy asked for, unless another is given."""
        candidates = (centre, self.energy, self.operator().constant)
        return _hamiltonian(self.model, next(value for value in candidates if value is not None))

    def target(self, operator: Operator) -> Target:
        if self.ensemble.beta is not None:
            return Target(math.inf, self.ensemble.beta)
        return Target(self.ensemble.width or float(f"{operator.spread / 2:.12g}"))

    def observables(self) -> Observables:
        return _observables(self.model, self.measure)

    def solve(self, solver: str, progress: Progress) -> Solution:
        """Without sampling. Raises UnreachableError if the point can't be computed."""
        hamiltonian = self.hamiltonian()
        target = self.target(hamiltonian.operator)
        return solve(hamiltonian, target, self.observables(), solver, progress)

    def varying_values(self) -> dict[str, Array]:
        """The couplings that differ from place to place, as given or as drawn."""
        return self.model.varying_values(self.model.terms, partial(_draw, self.model))


# The tasks of one point come to a rank one after another, and each needs these.
@lru_cache(maxsize=2)
def _operator(model: Model) -> Operator:
    return model.operator(model.terms, partial(_draw, model))


@lru_cache(maxsize=3)
def _hamiltonian(model: Model, centre: float) -> Hamiltonian:
    return Hamiltonian(_operator(model), centre)


@lru_cache(maxsize=2)
def _observables(model: Model, measure: Measure) -> Observables:
    bare = replace(model, lattice=model.lattice.bare())
    sums = {name: bare.operator(terms, partial(_draw, model)) for name, terms in measure.sums}
    return Observables(model.lattice, model.dimension, measure.observables, sums)


def _draw(model: Model, name: str, varying: Varying, count: int) -> Array:
    # A stream for each site: sweeping the length or the strength keeps the same landscape.
    streams = Streams.derive(model.disorder_seed, f"disorder {name}", range(count))
    first, second = varying.numbers
    if varying.kind == "uniform":
        return np.asarray(first + (second - first) * streams.uniform())
    return np.asarray(first + second * streams.normal())
