"""One point of a sweep: what the user asked for, before anything is resolved."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ..exact.ensemble import Target
from ..models.components import CHARGES
from ..models.dynamics import Dynamics, is_timed
from ..models.hamiltonian import Hamiltonian
from ..models.model import Model, Term, Varying
from ..models.observables import Observables
from ..models.operators import Operator, Product
from ..models.sector import Field, Sector
from ..models.sites import Totals
from ..models.symmetry import conserves
from ..tensors import Array
from .splitmix import Streams

MAX_CHI = 4096
TARGETS = ("u", "energy", "beta", "temperature")  # an ensemble has one of these keys


@dataclass(frozen=True)
class Ensemble:
    u: float | None = None
    energy: float | None = None
    beta: float | None = None
    width: float | None = None
    iterations: int = 100  # this and sigma: method paper only
    sigma: float | None = None
    temperature: float | None = None  # as it was given; `beta` is then set too
    total_sz: float | None = None
    particles: int | None = None

    @property
    def totals(self) -> Totals:
        return tuple((key, total) for key in CHARGES if (total := getattr(self, key)) is not None)

    @classmethod
    def of(cls, keys: dict[str, Any]) -> Ensemble:
        return cls(**keys | ({"beta": 1 / keys["temperature"]} if "temperature" in keys else {}))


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
class Evolve:
    times: tuple[float, ...]
    quench: Model | None = None  # the whole model from t = 0 on
    correlations: tuple[str, ...] = ()
    chi: int | None = None

    @property
    def has_spectra(self) -> bool:
        """They need equilibrium, and evenly spaced times from 0."""
        even = np.linspace(0, self.times[-1], max(len(self.times), 3))
        regular = len(even) == len(self.times) and np.allclose(self.times, even, 1e-9, 0)
        return bool(self.correlations and not self.quench and regular)


@dataclass(frozen=True)
class Point:
    model: Model
    ensemble: Ensemble
    sampling: Sampling
    measure: Measure
    definition: dict[str, dict[str, Any]]  # the same as a job of one point, defaults left out
    evolve: Evolve | None = None
    added: Measure = field(default_factory=Measure)  # to the job after its rows were made

    def streams(self, indices: range, betas: tuple[float, ...] = ()) -> Streams:
        """These depend on the seed, the model, the ensemble and the index alone.

        Points that share their seeds count as one ensemble, with all of their β.
        """
        owner = self.with_ensemble(self.ensemble_apart | {"beta": betas}) if betas else self
        return Streams.derive(self.sampling.seed, owner._identity("realization"), indices)

    def pilot_streams(self, indices: range) -> Streams:
        """These don't depend on the seed, so neither do the choices of `auto`."""
        return Streams.derive(0, self._identity("pilot"), indices)

    def _identity(self, purpose: str) -> str:
        physics = [purpose, self.definition["model"], self.definition["ensemble"]]
        return json.dumps(physics, sort_keys=True)

    @property
    def ensemble_apart(self) -> dict[str, Any]:
        """The ensemble's keys, but for its energy or temperature."""
        return {k: v for k, v in self.definition["ensemble"].items() if k not in TARGETS}

    def with_ensemble(self, keys: dict[str, Any]) -> Point:
        definition = self.definition | {"ensemble": keys}
        return replace(self, ensemble=Ensemble.of(keys), definition=definition)

    def landscape(self, number: int) -> Point:
        """One of those in a disorder average: the point that its own disorder_seed gives."""
        seed = self.model.disorder_seed + number
        keys = {k: v for k, v in self.definition["model"].items() if k != "disorder_samples"}
        evolve = self.evolve
        if evolve and evolve.quench:
            evolve = replace(evolve, quench=_landscape(evolve.quench, number))
        return replace(
            self,
            model=_landscape(self.model, number),
            evolve=evolve,
            definition=self.definition
            | {"model": keys | ({"disorder_seed": seed} if seed else {})},
        )

    @property
    def rows(self) -> int:
        """How many it is to have: realizations, or the landscapes of a disorder average."""
        return self.model.disorder_samples or self.sampling.realizations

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
        """Does anything, in H, a quench or a sum, depend on the disorder's seed?"""
        models = self._models().values()
        lists = [model.terms for model in models] + [terms for _, terms in self.measure.sums]
        strengths: list[object] = [value for model in models for _, value in model.couplings]
        strengths += [term.coefficient for terms in lists for term in terms]
        return any(isinstance(one, Varying) and one.kind != "per_site" for one in strengths)

    def operator(self) -> Operator:
        return _operator(self.model)

    def channels(self) -> int:
        """The bond of H's MPO."""
        return self.hamiltonian().mpo.bond

    def hamiltonian(self, centre: float | None = None, field: Field = 0.0) -> Hamiltonian:
        """Centred on the energy asked for, unless another is given; see its `with_field`."""
        centre = self.energy if centre is None else centre
        return _hamiltonian(self.model, self.ensemble.totals, centre, field)

    def target(self) -> Target:
        if self.ensemble.beta is not None:
            return Target(math.inf, self.ensemble.beta)
        return Target(self.ensemble.width or float(f"{self.operator().spread / 2:.12g}"))

    def observables(self) -> Observables:
        return _observables(self.model, self.measure, tuple(dict(self.ensemble.totals)))

    @property
    def derivable(self) -> tuple[str, ...]:
        """The observables that follow from its rows, also if they were added."""
        names = ["connected", "staggered"]
        for one in self.model.site.components if self.model.lattice.legs == 1 else ():
            names += [one.waves, one.variance, one.response]
        return (*self.measure.observables, *(n for n in self.added.observables if n in names))

    @property
    def needs_states(self) -> bool:
        """For what was added."""
        return bool(self.added.sums or set(self.added.observables) - set(self.derivable))

    def with_additions(self) -> Point:
        observables, sums = (
            self.measure.observables + self.added.observables,
            self.measure.sums + self.added.sums,
        )
        return replace(
            self, measure=replace(self.measure, observables=observables, sums=sums), added=Measure()
        )

    def dynamics(self) -> Dynamics:
        assert self.evolve
        return _dynamics(self.model, self.measure, self.evolve)

    def is_timed(self, name: str) -> bool:
        return self.evolve is not None and is_timed(name)

    def products(self) -> list[Product]:
        return self.model.products(self.model.terms, partial(_draw, self.model))

    def varying_values(self) -> dict[str, Array]:
        """The couplings that differ from place to place, as given or as drawn."""
        return {
            prefix + name: values
            for prefix, model in self._models().items()
            for name, values in model.varying_values(model.terms, partial(_draw, model)).items()
        }

    def _models(self) -> dict[str, Model]:
        """By what comes before the names of their couplings."""
        quench = self.evolve.quench if self.evolve else None
        return {"": self.model} | ({"quench_": quench} if quench else {})


def _landscape(model: Model, number: int) -> Model:
    return replace(model, disorder_seed=model.disorder_seed + number, disorder_samples=0)


# The tasks of one point come to a rank one after another, and each needs these.
@lru_cache(maxsize=2)
def _operator(model: Model) -> Operator:
    return model.operator(model.terms, partial(_draw, model))


@lru_cache(maxsize=8)
def _hamiltonian(model: Model, totals: Totals, centre: float | None, field: Field) -> Hamiltonian:
    if field:
        return _hamiltonian(model, totals, centre, 0.0).with_field(field)
    operator, sector = _operator(model), Sector(totals, model.sites, model.site) if totals else None
    for counter, total in zip(sector.counters, sector.targets.tolist()) if sector else ():
        # A uniform field is a constant in the sector, and would only drive states out of it.
        without = operator.with_field(-operator.mean_field(counter), counter, total)
        operator = without if without.strings else operator
    return Hamiltonian(operator, operator.constant if centre is None else centre, sector)


@lru_cache(maxsize=2)
def _observables(model: Model, measure: Measure, fixed: tuple[str, ...]) -> Observables:
    bare, draw = replace(model, lattice=model.lattice.bare()), partial(_draw, model)
    sums = {name: bare.operator(terms, draw, fixed) for name, terms in measure.sums}
    response = model.site.main.response in measure.observables and not conserves(_operator(model))
    return Observables(model.lattice, model.site, measure.observables, sums, fixed, response)


@lru_cache(maxsize=2)
def _dynamics(model: Model, measure: Measure, evolve: Evolve) -> Dynamics:
    # States are projected on their sector before they evolve, since a quench may lead out of it.
    observables = _observables(model, measure, ()).out_of_equilibrium() if evolve.quench else None
    operator = _operator(evolve.quench or model)
    return Dynamics(operator, evolve.times, evolve.correlations, observables)


def _draw(model: Model, name: str, varying: Varying, count: int) -> Array:
    # A stream for each site: sweeping the length or the strength keeps the same landscape.
    streams = Streams.derive(model.disorder_seed, f"disorder {name}", range(count))
    first, second = varying.numbers
    if varying.kind == "uniform":
        return np.asarray(first + (second - first) * streams.uniform())
    return np.asarray(first + second * streams.normal())
