"""Which results of a point are known without sampling, from its symmetries and fixed charges.

A mean is 0 if a transformation keeps the ensemble and negates the operator. That is decided from H
and the ensemble, and never from the numbers. A symmetry that is not found only leaves some noise
to be seen; the reverse would hide a true value.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache

from ..models.components import CHARGES, COMPONENTS, ONE_BODY
from ..models.dynamics import in_time
from ..models.measuring import PAIRING, Observables, local_results
from ..models.operators import Product, strings_of_sum
from ..models.transformations import Strings, Transformation, transformations_of
from . import building
from .point import Point
from .quantities import Quantities

Test = Callable[[Transformation], bool]


def with_fixed_values(point: Point, quantities: Quantities) -> Quantities:
    """The declarations of a point's results, with `fixed_value` set where that is known.

    A charge that an evolution conserves also becomes `is_constant`.
    """
    point = point.with_additions()
    candidates = transformations_of(point.space, point.order)
    keeps_ensemble = cache(_test_of_ensemble(point))
    built_in = {name for name, one in quantities.items() if not one.is_own}
    values = {name: value for name, value in _of_charges(point) if name in built_in}
    for name, is_negated in _negation_tests(point, point.observables()):
        if name in quantities and any(is_negated(g) and keeps_ensemble(g) for g in candidates):
            values[name] = 0.0

    constant: list[str] = []
    if point.evolve and point.evolve.quench:
        dynamics = point.dynamics()

        @cache
        def keeps_evolution(one: Transformation) -> bool:
            if one.conjugates or not keeps_ensemble(one):  # conjugation would reverse the time
                return False
            return all(one.keeps(operator.strings) for operator in dynamics.operators)

        for key in dynamics.charges:
            conserved = CHARGES[key].mean, CHARGES[key].variance
            constant += map(in_time, conserved)
            known = [name for name in conserved if name in values and name in built_in]
            values |= {in_time(name): values[name] for name in known}
        # The evolution may leave the sector, so the sums count whole.
        whole = building.observables_of(point.model, point.order, point.measure, ())
        for name, is_negated in _negation_tests(point, whole):
            if name in quantities and any(is_negated(g) and keeps_evolution(g) for g in candidates):
                values[in_time(name)] = 0.0

    return {
        name: replace(
            one,
            may_vanish=False,
            fixed_value=values.get(name),
            is_constant=one.is_constant or (name in constant and not one.is_own),
        )
        for name, one in quantities.items()
    }


def _test_of_ensemble(point: Point) -> Test:
    """Whether a transformation leaves the point's density matrix as it is."""
    if point.ensemble.state:
        vectors = point.product_state()
        return lambda one: one.keeps_state(vectors)

    def keeps(one: Transformation) -> bool:
        if one.reverses_sz and point.ensemble.total_sz:
            return False
        # In a sector this H has no uniform fields, which are constants there.
        return one.keeps(point.hamiltonian().operator.strings)

    return keeps


def _of_charges(point: Point) -> Iterator[tuple[str, float]]:
    """The mean per site and the variance of each fixed charge, with the names of those results."""
    for key, total in point.fixed_totals:
        one = CHARGES[key]
        yield one.mean, total / one.unit / point.model.sites
        yield one.variance, 0.0


def _negation_tests(point: Point, observables: Observables) -> Iterator[tuple[str, Test]]:
    """For each result that may vanish: whether a transformation negates all of its entries."""
    space, built_in = observables.space, {one.name for one in observables.declared}

    def negating(*sums: list[Product]) -> Test:
        strings = cache(lambda n: strings_of_sum(sums[n], space))  # the first one often decides
        return lambda one: all(one.negates(strings(n)) for n in range(len(sums)))

    def on_sites(operator: str, positions: range) -> list[Product]:
        return [Product(1, (operator,), (i,)) for i in positions if operator in space[i].operators]

    for one in COMPONENTS:
        if one.profile in built_in:
            each_kind = [[product] for product in on_sites(one.operator, range(len(space.pattern)))]
            yield one.profile, _in_place(negating(*each_kind))
        if one.mean in built_in:
            yield one.mean, negating(on_sites(one.operator, range(len(space))))
    if "staggered" in built_in:
        signs = point.order.by_position(observables.lattice.stagger)
        singles = on_sites(space.components[-1].operator, range(len(space)))
        yield "staggered", negating([replace(p, coefficient=signs[p.sites[0]]) for p in singles])
    for name in built_in & {ONE_BODY[1], f"{PAIRING}_imag"}:
        yield name, _in_place(lambda one: one.conjugates and not one.axis)
    for name, operator in observables.sums.items():
        constant: Strings = {(): operator.constant} if operator.constant else {}
        yield name, _negating_strings(operator.strings | constant)
    for name, local in observables.local.items():
        if local.has_profile:
            yield local_results(name).profile, negating(*local.copies)
            yield local_results(name).mean, _negating_strings(local.strings)


def _negating_strings(strings: Strings) -> Test:
    return lambda one: one.negates(strings)


def _in_place(test: Test) -> Test:
    """The same test, passed only by transformations that move no site."""
    return lambda one: not one.destinations and test(one)
