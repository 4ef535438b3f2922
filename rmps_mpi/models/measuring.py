"""How an observable is declared, and how the declared ones are measured and derived.

An engine or a solver supplies `Expectations`. A `Measurement` wraps those for the observables'
functions, and `Observables` calls the functions that a job needs. `observables` has the built-ins.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from ..arrays import Array, Values
from .cells import Vector
from .components import Component, X, Y, Z, components_in
from .geometry import Geometry, geometry_of, pairs_in, sums_of
from .lattice import Lattice
from .local import LocalOperator, on_each_site, singlets_on_bonds
from .operators import Operator
from .order import Order
from .space import Space

F = TypeVar("F", bound=Callable[[Any], Array])

PAIRING = "pairing"
ENTANGLEMENT = "entanglement"  # a property of single pure states, which only a sampler measures


class Expectations(Protocol):
    """Matrix elements <bra| O |ket> of some states. One-site operators go by their names.

    The leading axes of each result count the states. Its sites are positions in the MPS.
    """

    def profile(self, operator: str) -> Array:
        """<O_i>: axes (..., site)."""

    def correlations(self, operator: str, period: int) -> tuple[Array, Array]:
        """The profile, and the sums of <O_{i-j} O_i> over all i that are equal modulo the period.

        The sums have the axes (..., i mod period, j).
        """

    def profile_of(self, local: LocalOperator) -> Array:
        """<A_i> for each copy of a local operator: axes (..., copy)."""

    def pairs_of(self, local: LocalOperator) -> Array:
        """<A†_i A_j> for all copies of a local operator: axes (..., i, j)."""

    def sum_of_terms(self, name: str) -> Array:
        """The user's sum of this name."""


@dataclass(frozen=True)
class Observable:
    """The declaration of one quantity, and the function that computes it."""

    name: str
    function: Callable[[Any], Array]
    is_linear: bool  # in the density matrix; then the function takes a Measurement, else Means
    axes: tuple[str, ...] = ()  # what its indices count
    keys: tuple[str, ...] | None = None  # of measure.observables, any of which asks for it
    needs: str = ""  # an operator that the sites must have
    when: Callable[[Observables], bool] = lambda _: True  # a further condition on the job
    uses: tuple[str, ...] = ()  # linear values that it needs, and that are not results themselves
    order: int = 2  # its natural size is that of so many one-site operators,
    extensive: bool = False  # times the number of sites if this is set
    unit: str = ""  # if it is not a pure number; see `problem.quantities`
    of_copies: bool = False  # its axes count the copies of a local operator

    @property
    def asked_by(self) -> tuple[str, ...]:
        """The keys that ask for it: by default its name. With none, it is always measured."""
        return (self.name,) if self.keys is None else self.keys


DECLARED: list[Observable] = []


def linear(name: str, axes: tuple[str, ...] = (), **details: Any) -> Callable[[F], F]:
    """Declare an observable that is linear in the density matrix. See `Observable` for details."""
    return _declaring(name, True, axes, details)


def derived(name: str, axes: tuple[str, ...] = (), **details: Any) -> Callable[[F], F]:
    """Declare a function of the ensemble's means. See `Observable` for the details."""
    return _declaring(name, False, axes, details)


def observable_keys(space: Space | None = None) -> tuple[str, ...]:
    """What measure.observables may list: on these sites, or on any."""
    possible = [one for one in DECLARED if not (space and one.needs) or space.has(one.needs)]
    return (*dict.fromkeys(key for one in possible for key in one.asked_by), ENTANGLEMENT)


def _declaring(
    name: str, is_linear: bool, axes: tuple[str, ...], details: dict[str, Any]
) -> Callable[[F], F]:
    def declare(function: F) -> F:
        DECLARED.append(Observable(name, function, is_linear, axes, **details))
        return function

    return declare


@dataclass(frozen=True, eq=False)
class Observables:
    """All that one job measures. Its `space` has the sites in the `order` of the MPS."""

    lattice: Lattice
    space: Space
    chosen: tuple[str, ...] = ()  # the keys under measure.observables
    sums: dict[str, Operator] = field(default_factory=dict)  # the user's own
    probed: tuple[Component, ...] = ()  # those whose response is wanted, but is no variance
    is_isotropic: bool = False  # the ensemble is, so σᶻσᶻ may be measured as σ·σ/3, with less noise
    order: Order = field(default_factory=Order)
    local: dict[str, LocalOperator] = field(default_factory=dict)  # the user's own
    correlated: tuple[str, ...] = ()  # the names of those whose pairs are measured
    momenta: tuple[Vector, ...] = ()  # at which structure factors are wanted

    @property
    def geometry(self) -> Geometry:
        """The distances and momenta of its lattice."""
        return geometry_of(self.lattice)

    def asks_for(self, *keys: str) -> bool:
        """Does the job list any of these keys?"""
        return any(key in self.chosen for key in keys)

    @cached_property
    def declared(self) -> list[Observable]:
        """The built-in observables that this job needs."""
        return [
            one
            for one in DECLARED
            if (not one.asked_by or self.asks_for(*one.asked_by))
            and (not one.needs or self.space.has(one.needs))
            and one.when(self)
        ]

    @property
    def components(self) -> list[Component]:
        """The one-site operators, such as σᶻ, whose profile and correlations are measured."""
        return components_in([one.name for one in self.declared])

    @property
    def local_operators(self) -> list[LocalOperator]:
        """The user's local operators, and the built-in ones that its observables need."""
        found = [*self.local.values()]
        if self.asks_for("one_body", "momentum_distribution"):
            found += self.annihilators
        return [*found, self.singlets] if self.asks_for(PAIRING) else found

    @property
    def annihilators(self) -> list[LocalOperator]:
        """For each species of particle, the operator aᵢ with a copy on every site."""
        return [on_each_site(self.space, name, self.order) for name in self.space.annihilators]

    @property
    def singlets(self) -> LocalOperator:
        """The operator that takes a singlet off a bond, with a copy on every bond."""
        return singlets_on_bonds(self.lattice, self.space, self.order)

    def out_of_equilibrium(self) -> Observables:
        """The observables that make sense after a quench: all but the responses."""
        responses = [one.response for one in self.space.components]
        chosen = tuple(name for name in self.chosen if name not in responses)
        return replace(self, chosen=chosen, probed=())

    def measure(self, expectations: Expectations) -> Values:
        """The values that are linear in the density matrix. They are complex if bra ≠ ket."""
        state = Measurement(self, _Isotropic(expectations) if self.is_isotropic else expectations)
        values = {one.name: one.function(state) for one in self.declared if one.is_linear}
        for name, local in self.local.items():
            names = local_results(name)
            if local.has_profile:
                values[names.profile] = expectations.profile_of(local)
                values[names.mean] = values[names.profile].mean(axis=-1)
            if name in self.correlated:
                values[names.real], values[names.imag] = hermitian_parts(state.pairs_of(local))
        return values | {name: expectations.sum_of_terms(name) for name in self.sums}

    def derive(self, means: Values, beta: float) -> Values:
        """The results, from the ensemble's linear means. Leading axes are carried along."""
        given = Means(self, means, beta)
        functions = [one for one in self.declared if not one.is_linear]
        ingredients = {name for one in functions for name in one.uses}
        results = {name: mean for name, mean in means.items() if name not in ingredients}
        return results | {one.name: one.function(given) for one in functions}


@dataclass(frozen=True, eq=False)
class ProbedCharges(Observables):
    """Measures only the total charge of each probed component, under the key of that charge."""

    @classmethod
    def of(cls, observables: Observables) -> ProbedCharges:
        """Measure the charges of the components whose response these observables need."""
        return cls(observables.lattice, observables.space, probed=observables.probed)

    def measure(self, expectations: Expectations) -> Values:
        """<Q> for each of them."""
        return {
            one.charge: expectations.profile(one.operator).sum(axis=-1) * one.unit
            for one in self.probed
        }


class _Isotropic:
    """`Expectations` whose spin components are averaged over all rotations."""

    _SPINS = (X.operator, Y.operator, Z.operator)

    def __init__(self, expectations: Expectations) -> None:
        self._own = expectations
        self.profile_of, self.pairs_of = expectations.profile_of, expectations.pairs_of
        self.sum_of_terms = expectations.sum_of_terms

    def profile(self, operator: str) -> Array:
        profile = self._own.profile(operator)
        return np.zeros_like(profile) if operator in self._SPINS else profile

    def correlations(self, operator: str, period: int) -> tuple[Array, Array]:
        if operator not in self._SPINS:
            return self._own.correlations(operator, period)
        profiles, sums = zip(*(self._own.correlations(one, period) for one in self._SPINS))
        return np.zeros_like(profiles[0]), np.mean(sums, axis=0)


class Measurement:
    """Expectation values of some states, each computed once however many observables use it.

    Its sites have the user's numbers.
    """

    def __init__(self, observables: Observables, expectations: Expectations) -> None:
        self.observables, self.lattice = observables, observables.lattice
        self.geometry, self._order = observables.geometry, observables.order
        self._expectations = expectations
        # In another order than the user's, only single pairs can be told apart.
        self._takes_pairs = observables.asks_for("pairs") or bool(self._order)
        self._known: dict[tuple[str, tuple[Any, ...]], Any] = {}

    def profile(self, operator: str) -> Array:
        """<O_i>: axes (..., site)."""
        return self._order.by_site(self._once(self._expectations.profile, operator))

    def correlations(self, operator: str) -> tuple[Array, Array]:
        """The profile <O_i>, and the sums of <O_i O_j> that `geometry` takes."""
        result: tuple[Array, Array] = self._once(self._correlations, operator)
        return result

    def pairs(self, operator: str) -> Array:
        """<O_i O_j> for every pair of sites: axes (..., i, j)."""
        sums = self._once(self._expectations.correlations, operator, self.lattice.sites)[1]
        return self._order.by_site(self._order.by_site(pairs_in(sums)), axis=-2)

    def pairs_of(self, local: LocalOperator) -> Array:
        """<A†_i A_j> for all copies of a local operator: axes (..., i, j)."""
        return np.asarray(self._once(self._expectations.pairs_of, local))

    @cached_property
    def one_body(self) -> Array:
        """<a†_i a_j>, summed over the species: axes (..., i, j)."""
        return np.asarray(sum(map(self.pairs_of, self.observables.annihilators)))

    def _correlations(self, operator: str) -> tuple[Array, Array]:
        period = self.lattice.sites if self._takes_pairs else self.geometry.period
        profile, sums = self._once(self._expectations.correlations, operator, period)
        if self._takes_pairs:
            sums = sums_of(self.pairs(operator), self.geometry.period)
        return self._order.by_site(profile), sums

    def _once(self, function: Callable[..., Any], *arguments: Any) -> Any:
        key = function.__name__, arguments
        if key not in self._known:
            self._known[key] = function(*arguments)
        return self._known[key]


@dataclass(frozen=True)
class Means:
    """The linear means of an ensemble at this β, by their names."""

    observables: Observables
    values: Values
    beta: float

    @property
    def lattice(self) -> Lattice:
        """The lattice that they were measured on."""
        return self.observables.lattice

    @property
    def geometry(self) -> Geometry:
        """The distances and momenta of that lattice."""
        return self.observables.geometry

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def __getitem__(self, name: str) -> Array:
        return self.values[name]


class LocalResults(NamedTuple):
    """The names of the results of one of the user's local operators."""

    profile: str
    mean: str
    real: str
    imag: str


def local_results(name: str) -> LocalResults:
    """The names of the results of the local operator with this name."""
    return LocalResults(
        *(f"{name}_{end}" for end in ("profile", "mean", "pairs_real", "pairs_imag"))
    )


def hermitian_parts(pairs: Array) -> tuple[Array, Array]:
    """The real and imaginary parts of <A†_i A_j>, which has the axes (..., i, j).

    Each is the mean of a Hermitian operator, so they stay right between a bra and a ket that
    differ.
    """
    swapped = pairs.swapaxes(-1, -2)
    return np.asarray((pairs + swapped) / 2), np.asarray((pairs - swapped) / 2j)
