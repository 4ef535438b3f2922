"""Which quantities a point yields: thermodynamics, observables, and their course in time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from ..models.correlations import CHEMICAL_POTENTIAL, F_SUM, SPECTRAL_FUNCTION
from ..models.dynamics import ENERGY_SQUARE, WORK, in_time
from ..models.measuring import local_results
from ..models.observables import ENTANGLEMENT, Observables, response_columns
from .point import Point
from .quantities import SOURCE, TIME, Quantities, Quantity
from .sections import Measure

_BLURRED = "from the resolution, or a gap"
_NOT_OF_THE_ENSEMBLE = "depends on the method, not on the ensemble alone"


def quantities_of(point: Point) -> Quantities:
    """The declarations of all that a point measures or derives, with what was added to it."""
    return {one.name: one for one in declarations_of(point)}


def declarations_of(point: Point) -> list[Quantity]:
    """List a point's quantities. If a name occurs twice, the later declaration counts."""
    point = point.with_additions()
    observables = point.observables()
    unit_size = _operator_size(observables)
    declared = [
        *_energies(),
        Quantity("beta", is_linear=False, unit="inverse energy"),
        Quantity("entropy", size=unit_size, is_linear=False),
        Quantity("specific_heat", is_linear=False, unit="specific heat"),
        *_measured(observables, point.measure),
    ]
    for component in observables.probed:
        names = response_columns(observables.space, component)
        declared += [Quantity(name, size=unit_size**2, is_auxiliary=True) for name in names]
    if point.evolve and point.evolve.quench:
        is_driven = bool(point.evolve.drive)
        declared += [replace(_after_quench(one), is_constant=not is_driven) for one in _energies()]
        declared += [Quantity(WORK, (TIME,), unit="energy")] if is_driven else []
        declared += map(_after_quench, _measured(observables.out_of_equilibrium(), point.measure))
        declared.append(Quantity(ENERGY_SQUARE, (TIME,), is_constant=True, is_auxiliary=True))
    return [*declared, *_correlations(point)]


def _correlations(point: Point) -> Iterator[Quantity]:
    """The correlations in time, and what is made of them."""
    for one in point.correlations():
        like = Quantity("", (TIME, *one.axes), one.size, is_own=one.is_own, of_copies=one.is_own)
        real, imaginary = one.parts
        yield replace(like, name=real, imaginary_part=imaginary)
        yield replace(like, name=imaginary)
        for name in one.cell_parts:
            yield replace(like, name=name, axes=(*like.axes, one.stem + SOURCE))
        if point.evolve and point.evolve.has_spectra:
            axes = ("q", "omega", "leg_momentum_index") if one.axes else ("omega",)
            yield Quantity(one.spectrum, axes, one.size, is_linear=False, is_own=one.is_own)
            if one.spectrum == SPECTRAL_FUNCTION and point.ensemble.particles is not None:
                yield Quantity(CHEMICAL_POTENTIAL, is_linear=False, unit="energy", note=_BLURRED)
    if point.has_conductivity:
        yield Quantity(F_SUM, size=point.hamiltonian().site_scale)


def _energies() -> list[Quantity]:
    return [Quantity("energy", unit="energy"), Quantity("energy_variance", unit="energy squared")]


def _measured(observables: Observables, measure: Measure) -> Iterator[Quantity]:
    """The built-in observables, and the user's sums, local operators and functions."""
    unit_size, sites = _operator_size(observables), len(observables.space)
    # Where a name is both measured and derived, as the structure factor of a strip, it is linear.
    for one in sorted(observables.declared, key=lambda one: one.is_linear):
        size = unit_size**one.order * (sites if one.extensive else 1)
        quantity = Quantity(one.name, one.axes, size, one.is_linear, one.unit)
        yield replace(quantity, of_copies=one.of_copies)
    if observables.asks_for(ENTANGLEMENT):
        yield Quantity(ENTANGLEMENT, size=unit_size**2, note=_NOT_OF_THE_ENSEMBLE)
    for name, _ in measure.sums:
        yield Quantity(name, size=unit_size**2 * sites, is_own=True)
    for name, local in observables.local.items():
        names, axes = local_results(name), (f"{name}.copy", f"{name}.other_copy")
        if local.has_profile:
            yield Quantity(names.profile, axes[:1], local.size, is_own=True, of_copies=True)
            yield Quantity(names.mean, size=local.size, is_own=True)
        for part in (names.real, names.imag) if name in observables.correlated else ():
            yield Quantity(part, axes, local.size**2, is_own=True, of_copies=True)
    for name in measure.functions:
        yield Quantity(name, (f"{name}_index",), unit_size**2, is_own=True)


def _operator_size(observables: Observables) -> float:
    """The largest σᶻ of one site, or the largest n if the sites have no spin."""
    return observables.space.norm(observables.space.components[-1])


def _after_quench(static: Quantity) -> Quantity:
    return replace(static, name=in_time(static.name), axes=(TIME, *static.axes), static=static.name)
