"""Which results a table or a figure shows when the user has chosen none.

First comes what the job asked for, and then what every point has. What a symmetry or a fixed
charge sets at all points is left out.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from ..models.components import CHARGES, DOUBLE, FULL, components_in
from ..problem.quantities import Quantity
from ..statistics.summary import MATCHING, declared_in
from ..store.entries import Entry
from ..store.results import PointResults, Points

T = TypeVar("T")

THERMAL = ("temperature", "beta")  # the keys that give a canonical ensemble
_THERMODYNAMIC = ("energy", "energy_variance", "beta", "entropy", "specific_heat")
_UNASKED = {*_THERMODYNAMIC, DOUBLE, FULL, f"{DOUBLE}_profile", f"{FULL}_profile"}
_UNASKED |= {name for one in CHARGES.values() for name in (one.mean, one.profile, one.correlation)}


def is_asked_for(quantity: Quantity) -> bool:
    """Whether a result is there only because the job's `measure` or `evolve` lists it."""
    return quantity.is_own or (quantity.static or quantity.name) not in _UNASKED


def is_product_state(point: PointResults) -> bool:
    """Whether the point has `ensemble.state`, so that nothing is sampled."""
    return any(key.startswith(MATCHING) for key in point.settings)


def is_sampled(point: PointResults) -> bool:
    """Whether the point has random realizations."""
    return bool(point.realizations) and not is_product_state(point)


def has_found_beta(points: Sequence[PointResults]) -> bool:
    """Whether any of the points is an energy window whose β is a result."""
    return any("beta" in point.results and "width" in point.parameters for point in points)


def is_quenched(point: PointResults) -> bool:
    """Whether its states evolve out of equilibrium, by a quench, a drive or as a product state."""
    return any(one.static for one in point.quantities.values())


def is_fixed(name: str, points: Sequence[PointResults]) -> bool:
    """Whether a symmetry or a fixed charge gives this result's value at every point that has it."""
    own = [point.quantities[name] for point in points if name in point.quantities]
    return bool(own) and all(one.fixed_value is not None for one in own)


def ranks_in(points: Sequence[PointResults]) -> dict[str, int]:
    """The number of axes of each result of these points."""
    return {name: one.mean.ndim for point in points for name, one in point.results.items()}


def asked_numbers(points: Sequence[PointResults]) -> list[Entry]:
    """The single numbers that the job asked for. Those that depend on the method come last."""
    declared = declared_in(points)
    names = [name for name, rank in ranks_in(points).items() if rank == 0]
    names = [name for name in names if is_asked_for(declared[name]) and not is_fixed(name, points)]
    return [Entry(name) for name in sorted(names, key=lambda name: bool(declared[name].note))]


def asked_arrays(points: Sequence[PointResults]) -> list[Quantity]:
    """The results with many entries that the job asked for.

    Left out are the numbers that merely run in time, and the correlations from each source in a
    cell, which only serve the spectra.
    """
    declared, found = declared_in(points), []
    for name, rank in ranks_in(points).items():
        one = declared[name]
        is_number = rank == 0 or (rank == 1 and is_in_time(one, declared))
        if is_asked_for(one) and not (is_number or one.is_by_source or is_fixed(name, points)):
            found.append(one)
    return found


def is_in_time(quantity: Quantity, declared: dict[str, Quantity]) -> bool:
    """Whether a result follows the evolving states, and is no correlation between two times."""
    parts = {one.imaginary_part for one in declared.values()}
    return quantity.is_timed and not quantity.imaginary_part and quantity.name not in parts


def local_numbers(points: Sequence[PointResults]) -> list[Entry]:
    """The density and the magnetization, their correlations between neighbours, and the like."""
    declared = declared_in(points)
    entries = _of_charges(declared)
    if DOUBLE in declared and not declared[DOUBLE].is_own:
        entries.insert(2, Entry(DOUBLE))
    return [entry for entry in entries if not is_fixed(entry.name, points)]


def numbers_in_time(points: Sequence[PointResults]) -> tuple[list[Entry], list[Entry]]:
    """The single numbers that change as the states evolve: those asked for, and the others."""
    declared = declared_in(points)

    def changes(entry: Entry) -> bool:
        own = [point.quantities[entry.name] for point in points if entry.name in point.quantities]
        is_known = all(one.is_constant or one.fixed_value is not None for one in own)
        return entry.runs_in_time(points) and not is_known

    timed = [name for name, rank in ranks_in(points).items() if rank == 1]
    timed = [name for name in timed if is_in_time(declared[name], declared)]
    asked = [Entry(name) for name in timed if is_asked_for(declared[name])]
    asked.sort(key=lambda one: (bool(declared[one.name].note), bool(declared[one.name].static)))
    others = [entry.after_quench(points) for entry in [*_of_charges(declared), Entry(DOUBLE)]]
    return [*filter(changes, asked)], [one for one in others if changes(one) and one not in asked]


def _of_charges(declared: dict[str, Quantity]) -> list[Entry]:
    """The mean of each charge per site, each followed by its correlation between neighbours."""
    charges = [one for one in components_in(declared) if one.charge]
    return [entry for one in charges for entry in (Entry(one.mean), Entry(one.correlation, (1,)))]


def last_common_time(points: Sequence[PointResults]) -> int | None:
    """The index of the last time within every point's horizon. None if they have no such time."""
    evolved = [point for point in points if point.axes]
    if not evolved:
        return None
    times, horizon = evolved[0].axes["time"], min(point.settings["horizon"] for point in evolved)
    if not all(np.array_equal(times, point.axes["time"]) for point in evolved):
        return None
    count = int(np.searchsorted(times, horizon, side="right"))
    return count - 1 if count else None


def usual_entries(results: Points) -> tuple[list[Entry], list[Entry]]:
    """The columns of a table: those that it must have, and those to add as far as there is room.

    The first is the energy, or β where the energy was fixed. A sweep of the temperature must have
    the specific heat and the entropy. Out of equilibrium, the numbers at `last_common_time` come
    before those of the prepared states.
    """
    known = ranks_in(results)
    in_windows = all("width" in point.parameters for point in results)
    first = [Entry("beta" if in_windows else "energy"), *asked_numbers(results)]
    thermal, rest = [Entry("specific_heat"), Entry("entropy")], local_numbers(results)
    last = last_common_time(results)
    if last is not None and any(map(is_quenched, results)):
        asked, others = ([one.at(last) for one in own] for own in numbers_in_time(results))
        first, rest = asked or others[:1], [*others, *first, *rest]
    elif set(THERMAL) & set(results.swept):
        first += thermal
    rest += [*thermal, Entry("energy"), Entry("energy_variance")]
    if has_found_beta(results):
        rest.append(Entry("beta"))
    first = [entry for entry in first if entry.name in known]
    return first, [one for one in dict.fromkeys(rest) if one.name in known and one not in first]


def every_number(results: Points) -> list[Entry]:
    """All single numbers of the prepared states, with the correlations between neighbours."""
    ranks = ranks_in(results)
    usual = [entry for own in usual_entries(results) for entry in own if not entry.index]
    numbers = [Entry(name) for name, rank in ranks.items() if rank == 0]
    nearest = [Entry(one.correlation, (1,)) for one in components_in(ranks) if one.charge]
    return [*dict.fromkeys([*usual, *numbers, *nearest])]


def spread_over(items: Sequence[T], most: int) -> list[T]:
    """At most so many of the items, evenly spaced from the first to the last."""
    return [items[n] for n in np.unique(np.linspace(0, len(items) - 1, most).round().astype(int))]
