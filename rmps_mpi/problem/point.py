"""One point of a sweep: what the user asked for, before anything is resolved."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any, ClassVar, NamedTuple

from ..arrays import Array, Values
from ..errors import InputError
from ..models.correlations import CURRENT, Correlation
from ..models.dynamics import Dynamics
from ..models.hamiltonian import Hamiltonian
from ..models.model import Model
from ..models.observables import ENTANGLEMENT, Observables
from ..models.operators import Operator, Product
from ..models.order import Order
from ..models.product_states import definite_totals, site_vectors
from ..models.sector import Field, Sector
from ..models.sites import Totals
from ..models.space import Space
from ..models.terms import Term, Varying
from . import building
from .sections import TARGETS, Ensemble, Evolve, Measure, Sampling, Target
from .splitmix import Streams

CONVENTIONS = "conventions"  # a section of a definition
ORDER, PERIOD = "order", "period"
CHOICES = (ORDER, PERIOD)  # those of its keys with which a stored point goes on as it began
Definition = dict[str, dict[str, Any]]  # section -> key -> value


class Amount(NamedTuple):
    """How many rows a point is to have, and the key that says so. Raising it extends a run."""

    noun: str  # what one row is
    section: str
    key: str
    rows: int

    @property
    def path(self) -> str:
        """The key as messages and `--set` write it."""
        return f"{self.section}.{self.key}"


@dataclass(frozen=True)
class Point:
    """One model in one ensemble, with what is to be measured and how it is to be sampled."""

    model: Model
    ensemble: Ensemble
    sampling: Sampling
    measure: Measure
    definition: Definition  # the same as a job of one point, defaults left out
    evolve: Evolve | None = None
    added: Measure = field(default_factory=Measure)  # to the job after its rows were made

    most_solved_together: ClassVar[float] = math.inf  # of the points of one sweep

    def streams(self, indices: range, betas: tuple[float, ...] = ()) -> Streams:
        """The random streams of these realizations.

        They depend on the seed, the model, the ensemble and the index alone. Points that share
        their samples count as one ensemble, with all of their `betas`.
        """
        owner = self.with_ensemble(self.ensemble_apart | {"beta": betas}) if betas else self
        return Streams.derive(self.sampling.seed, owner._identity("realization"), indices)

    def pilot_streams(self, indices: range) -> Streams:
        """The pilots' streams. They don't depend on the seed, so no choice of `auto` does."""
        return Streams.derive(0, self._identity("pilot"), indices)

    def _identity(self, purpose: str) -> str:
        physics = [purpose, self.definition["model"], self.definition["ensemble"]]
        return json.dumps(physics, sort_keys=True)

    @property
    def ensemble_apart(self) -> dict[str, Any]:
        """The ensemble's keys, but for its energy or temperature."""
        return {k: v for k, v in self.definition["ensemble"].items() if k not in TARGETS}

    def with_ensemble(self, keys: dict[str, Any]) -> Point:
        """The same model and measurements in another ensemble."""
        definition = self.definition | {"ensemble": keys}
        return replace(self, ensemble=Ensemble.of(keys), definition=definition)

    @property
    def representative(self) -> Point:
        """The point that the pilots see: itself, unless it stands for a group of points."""
        return self

    @property
    def amount(self) -> Amount:
        """What its rows are, and how many there should be."""
        return Amount("realization", "sampling", "realizations", self.sampling.realizations)

    @property
    def rows(self) -> int:
        """How many rows it is to have."""
        return self.amount.rows

    @property
    def first_seed(self) -> int:
        """The seed that its rows start from."""
        return self.sampling.seed

    def row_identity(self, seed: int) -> tuple[int, int]:
        """Which sequence of rows a run from this seed makes, and where in that it starts."""
        return seed, 0

    def physics(self, width: float | None) -> list[Any]:
        """What points share if their rows may be pooled. `width` is the window's, as resolved."""
        ensemble = self.definition["ensemble"] | {"width": width}
        return [self.definition["model"], ensemble, self._evolving_keys]

    def row_definition(self) -> dict[str, object]:
        """What pooled points must share beside `physics`, under the names that messages use."""
        evolve = self.definition.get("evolve", {}) | {"chi": None}  # the plan has the chi it took
        sections = {"the section measure": self.measure, "the section evolve": evolve}
        return sections | {"the sources of the spectra": self.period}

    def stream_identity(self, betas: tuple[float, ...]) -> object:
        """A value that is equal for points whose rows come from the same random numbers."""
        return self.streams(range(1), betas).states.tolist()

    def pooled(self, seeds: list[tuple[int, int]]) -> Definition:
        """Its definition after a merge, which gave it so many rows from each of these seeds."""
        of_one_run = ("seed", "realizations", "target_error")
        keys = self.definition["sampling"]
        return self.definition | {"sampling": {k: keys[k] for k in keys if k not in of_one_run}}

    @property
    def own_parameters(self) -> dict[str, Any]:
        """What identifies it to users, beside its model and its ensemble."""
        return {}

    def couplings(self) -> Values:
        """The couplings that a results file keeps beside its rows."""
        return self.varying_values()

    def check(self, is_sampled: bool) -> None:
        """Raise InputError if a point of this kind can't be computed so. An ordinary one can."""

    @property
    def _evolving_keys(self) -> Any:
        return [self.definition.get("evolve", {}).get(key) for key in ("quench", "drive")]

    @property
    def space(self) -> Space:
        """The Hilbert space of its model, with the sites in the `order` of the MPS."""
        return self.order.space(self.model.space)

    @property
    def order(self) -> Order:
        """The order of the sites in the MPS, which its operators and its states have."""
        return _order(tuple(self.definition.get(CONVENTIONS, {}).get(ORDER, ())))

    @property
    def period(self) -> int:
        """The number of columns over which its spectra are averaged; 0 if it has no spectra."""
        if not (self.evolve and self.evolve.has_spectra):
            return 0
        return int(self.definition.get(CONVENTIONS, {}).get(PERIOD, 1))

    @property
    def sectors(self) -> tuple[Sector, ...]:
        """The one sector that the ensemble is confined to, or none."""
        return (Sector(self.ensemble.totals, self.space),) if self.ensemble.totals else ()

    @property
    def energy(self) -> float | None:
        """The total energy asked for."""
        u = self.ensemble.u
        return self.ensemble.energy if u is None else u * self.model.sites

    @property
    def has_disorder(self) -> bool:
        """Does anything, in H, a quench or what is measured, depend on the disorder's seed?"""
        models = self.models()
        strengths: list[object] = [value for model in models for _, value in model.couplings]
        strengths += [term.coefficient for _, terms in self.term_lists() for term in terms]
        return any(isinstance(one, Varying) and one.kind != "per_site" for one in strengths)

    def operator(self) -> Operator:
        """H, exactly as the job gives it."""
        return building.operator_of(self.model, self.order)

    def channels(self) -> int:
        """The bond dimension of H's MPO."""
        return self.hamiltonian().channels

    def hamiltonian(self, centre: float | None = None, field: Field = 0.0) -> Hamiltonian:
        """H in the ensemble's sector, with this helper field, centred on the energy asked for."""
        centre = self.energy if centre is None else centre
        return building.hamiltonian_of(self.model, self.order, self.ensemble.totals, centre, field)

    def target(self) -> Target:
        """β, or the window's width. That is half of H's spread at β = 0, unless it is given."""
        if self.ensemble.beta is not None:
            return Target(math.inf, self.ensemble.beta)
        return Target(self.ensemble.width or float(f"{self.operator().spread / 2:.12g}"))

    def observables(self) -> Observables:
        """What is measured in each state."""
        fixed = tuple(dict(self.ensemble.totals))
        return building.observables_of(
            self.model, self.order, self.measure, fixed, self.has_conductivity
        )

    @property
    def has_conductivity(self) -> bool:
        """Does it ask for the built-in current, at times that give a spectrum?"""
        evolve, is_ours = self.evolve, CURRENT not in dict(self.measure.local)
        return bool(evolve and evolve.has_spectra and CURRENT in evolve.correlations and is_ours)

    def product_state(self) -> Array:
        """The vectors of `ensemble.state`: axes (position, level). Raises InputError."""
        try:
            vectors = site_vectors(self.ensemble.state, self.model.space)
        except InputError as error:
            raise InputError(f"ensemble.state: {error}") from None
        return self.order.by_position(vectors.T).T

    @property
    def fixed_totals(self) -> Totals:
        """The charges that all of its states share: the ensemble's, or its product state's."""
        if self.ensemble.state:
            return definite_totals(self.product_state(), self.space)
        return self.ensemble.totals

    @property
    def derivable(self) -> tuple[str, ...]:
        """The observables that follow from its rows, also if they were added."""

        def linear_names(keys: tuple[str, ...]) -> set[str]:
            declared = Observables(self.model.lattice, self.space, keys).declared
            return {one.name for one in declared if one.is_linear}

        measured = self.measure.observables
        added = [
            key
            for key in self.added.observables
            if key != ENTANGLEMENT and linear_names((*measured, key)) == linear_names(measured)
        ]
        return (*measured, *added)

    @property
    def needs_states(self) -> bool:
        """Must what was added be measured on the saved states?"""
        return bool(self.added.sums or set(self.added.observables) - set(self.derivable))

    def with_additions(self) -> Point:
        """The point as it would be, had its job asked for the additions from the start."""
        observables, sums = (
            self.measure.observables + self.added.observables,
            self.measure.sums + self.added.sums,
        )
        return replace(
            self, measure=replace(self.measure, observables=observables, sums=sums), added=Measure()
        )

    def dynamics(self) -> Dynamics:
        """The evolution in real time. Only a point with the section `evolve` has one."""
        assert self.evolve
        asked = self.model, self.order, self.measure, self.evolve
        return building.dynamics_of(*asked, self.fixed_totals, self.period)

    def correlations(self) -> tuple[Correlation, ...]:
        """Its correlations in time, if it has any."""
        if not self.evolve:
            return ()
        return building.correlations_of(
            self.model, self.order, self.measure, self.evolve, self.period
        )

    def products(self) -> list[Product]:
        """Each copy of each term of H, for messages that must name one."""
        return building.products_of(self.model, self.model.terms, self.order)

    def varying_values(self) -> dict[str, Array]:
        """The couplings that differ from place to place, as given or as drawn."""
        found: Values = {}
        has_quench = "quench" in self.definition.get("evolve", {})
        for prefix, model in zip(("", "quench_") if has_quench else ("",), self.models()):
            values = model.varying_values(model.terms, partial(building.draw, model))
            found |= {prefix + name: own for name, own in values.items()}
        return found

    def models(self) -> list[Model]:
        """Its model; then that at t = 0 and at each later knot of a drive, if it has those."""
        if not (self.evolve and self.evolve.quench):
            return [self.model]
        return [self.model, self.evolve.quench, *(model for _, model in self.evolve.drive)]

    def term_lists(self) -> list[tuple[Model, tuple[Term, ...]]]:
        """Every list of terms that it has, with the model on whose lattice they are placed."""
        measured = [(self.model, terms) for _, terms in (*self.measure.sums, *self.measure.local)]
        return [*((model, model.terms) for model in self.models()), *measured]


_order = lru_cache(maxsize=4)(Order)  # so that it is inverted only once
