"""From a model's terms to operators, with the sites in the order of the MPS.

The tasks of one point come to a rank one after another and each needs these, so they are cached.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..models.correlations import CURRENT, F_SUM, GREEN, Correlating, Correlation
from ..models.current import Transport, transport_of
from ..models.dynamics import Dynamics
from ..models.hamiltonian import Hamiltonian
from ..models.local import LocalOperator
from ..models.model import Model
from ..models.observables import Observables
from ..models.operators import Operator, Product, conserving_parts, sum_of_products
from ..models.order import Order
from ..models.sector import Field, Sector
from ..models.sites import Totals
from ..models.symmetry import conserves, require_conserved
from ..models.terms import Term, Varying
from .sections import Evolve, Measure
from .splitmix import Streams

DECAY_TOLERANCE = 1e-6  # of the MPO on each bond, relative to the largest coupling across it


def draw(model: Model, name: str, varying: Varying, count: int) -> Array:
    """So many random values of the model's strength with this name."""
    # A stream for each site: sweeping the length or the strength keeps the same pattern.
    streams = Streams.derive(model.disorder_seed, f"disorder {name}", range(count))
    first, second = varying.numbers
    if varying.kind == "uniform":
        return np.asarray(first + (second - first) * streams.uniform())
    return np.asarray(first + second * streams.normal())


def products_of(model: Model, terms: tuple[Term, ...], order: Order) -> list[Product]:
    """All products of some terms on the model's lattice."""
    return order.products(model.products(terms, partial(draw, model)))


@lru_cache(maxsize=2)
def operator_of(model: Model, order: Order) -> Operator:
    """H, exactly as the job gives it."""
    return _sum_of(model, model.terms, order)


@lru_cache(maxsize=8)
def hamiltonian_of(
    model: Model, order: Order, totals: Totals, centre: float | None, field: Field
) -> Hamiltonian:
    """H in the sector with these totals, centred and with a helper field."""
    if field:
        return hamiltonian_of(model, order, totals, centre, 0.0).with_helper_field(field)
    operator = operator_of(model, order)
    sector = Sector(totals, operator.space) if totals else None
    if sector:
        operator = _without_uniform_fields(operator, sector)
    return Hamiltonian(operator, operator.constant if centre is None else centre, sector)


@lru_cache(maxsize=2)
def observables_of(
    model: Model, order: Order, measure: Measure, fixed: tuple[str, ...], with_f_sum: bool = False
) -> Observables:
    """With `fixed` charges, only the part of each sum that conserves them is measured."""
    bare, space = replace(model, lattice=model.lattice.bare()), order.space(model.space)
    sums = {name: _sum_of(bare, terms, order, fixed) for name, terms in measure.sums}
    if with_f_sum:
        sums[F_SUM] = sum_of_products(_transport(model, order).f_sum, space)
    probed = tuple(
        one
        for one in space.components
        if one.response in measure.observables
        and not conserves(operator_of(model, order), one.charge)
    )
    return Observables(
        model.lattice,
        space,
        measure.observables,
        sums,
        probed,
        order=order,
        local={name: _local_operator(model, order, name, terms) for name, terms in measure.local},
        correlated=measure.correlate,
        momenta=measure.momenta,
    )


@lru_cache(maxsize=2)
def dynamics_of(
    model: Model, order: Order, measure: Measure, evolve: Evolve, totals: Totals, period: int
) -> Dynamics:
    """The evolution in real time of states with these totals."""
    after = None
    if evolve.quench:  # it may lead out of the sector, so states are projected before they evolve
        after = observables_of(model, order, measure, ()).out_of_equilibrium()
    models = ((0.0, evolve.quench or model), *evolve.drive)
    knots = tuple((time, operator_of(own, order)) for time, own in models)
    correlations = correlations_of(model, order, measure, evolve, period)
    return Dynamics(knots, evolve.times, correlations, after, totals)


@lru_cache(maxsize=2)
def correlations_of(
    model: Model, order: Order, measure: Measure, evolve: Evolve, period: int
) -> tuple[Correlation, ...]:
    """The correlations in time. A user's local operator wins over a built-in one of its name."""
    making = Correlating(model.lattice, order.space(model.space), order, period)
    local, found = dict(measure.local), list[Correlation]()
    for name in evolve.correlations:
        if name in local:
            found.append(making.own(name, _local_operator(model, order, name, local[name])))
        elif name == GREEN:
            found += making.green()
        elif name == CURRENT:
            found.append(making.current(_transport(evolve.quench or model, order).current))
        else:
            found.append(making.on_sites(name))
    return tuple(found)


def _local_operator(
    model: Model, order: Order, name: str, terms: tuple[Term, ...]
) -> LocalOperator:
    bare = replace(model, lattice=model.lattice.bare())
    try:
        by_term = bare.products_by_copy(terms, partial(draw, model))
        return LocalOperator.of(order.space(model.space), order, by_term)
    except InputError as error:
        raise InputError(f"measure.local.{name}: {error}") from None


@lru_cache(maxsize=2)
def _transport(model: Model, order: Order) -> Transport:
    """The current of the model's H. Raises InputError if it has none."""
    operator, products = operator_of(model, order), products_of(model, model.terms, order)
    space = operator.space
    try:
        require_conserved(operator, lambda: products, space.main.charge, "a current")
        return transport_of(products, model.lattice, space, order)
    except InputError as error:
        raise InputError(f"evolve.correlations: {error}") from None


def _sum_of(
    model: Model, terms: tuple[Term, ...], order: Order, conserving: tuple[str, ...] = ()
) -> Operator:
    """The sum of some terms, or only its part that conserves the charges with these keys.

    Raises InputError if the whole sum is not Hermitian.
    """
    try:
        products, space = products_of(model, terms, order), order.space(model.space)
        total = sum_of_products(products, space)
    except InputError:
        if order:  # the same message, but with the user's numbers of the sites
            _sum_of(model, terms, Order())
        raise
    if conserving:
        parts = (part for one in products for part in conserving_parts(one, space, conserving))
        total = sum_of_products(parts, space)
    if any(term.decay_on(model.lattice) is not None for term in terms):
        return replace(total, tolerance=DECAY_TOLERANCE)
    return total


def _without_uniform_fields(operator: Operator, sector: Sector) -> Operator:
    """A uniform field is a constant in the sector, and would only drive states out of it."""
    for counter, total in enumerate(sector.targets.tolist()):
        charges = [own[counter] for own in sector.counters]
        without = operator.with_field(-operator.mean_field(charges), charges, total)
        if without.strings:
            operator = without
    return operator
