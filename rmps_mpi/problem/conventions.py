"""What a point's definition records beside the job's keys, so that no later release need guess.

`order` is that of the sites in the MPS, unless it is the user's. `period` counts the columns over
which spectra are averaged, unless that is one. `bonds` marks a point whose terms release 2 placed
wrongly on the lattice: a stored point that should have it and doesn't is of another H.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

from ..errors import InputError
from ..models.cells import TRIANGULAR
from ..models.description import coinciding_pairs
from ..models.observables import ENTANGLEMENT
from ..models.order import best_order
from ..models.period import period_of
from ..models.sector import LARGEST_BASIS, MOST_STATES, size_within
from .point import CHOICES, CONVENTIONS, ORDER, PERIOD, Point

BONDS = "bonds"
MISCOUNTED = (
    "an earlier release computed it with other couplings than the job's: bonds that wrap onto the"
    " same pair of sites counted once, and a decay on a triangular torus had wrong distances"
)


def with_conventions(point: Point, is_solved: bool) -> Point:
    """A job's point, with the conventions of this release. It `is_solved` by `rmps exact`."""
    found: dict[str, Any] = {BONDS: "all"} if _needs_mark(point) else {}
    with suppress(InputError):  # a term that can't be placed is reported when H is built
        if not _keeps_users_order(point, is_solved):
            order = best_order(point.models())
            found |= {ORDER: list(order.sites)} if order else {}
        period = period_of(point.model) if point.period else None
        found |= {PERIOD: period} if period and period > 1 else {}
    return replace(point, definition=point.definition | {CONVENTIONS: found}) if found else point


def with_choices_of(stored: Point, point: Point) -> Point:
    """The point, with the order of the MPS and the period that a stored one has."""
    definition = dict(point.definition)
    found = {k: v for k, v in definition.pop(CONVENTIONS, {}).items() if k not in CHOICES}
    found |= {k: v for k, v in stored.definition.get(CONVENTIONS, {}).items() if k in CHOICES}
    return replace(point, definition=definition | ({CONVENTIONS: found} if found else {}))


def is_miscounted(point: Point) -> bool:
    """Is it a stored point that an earlier release computed with a wrong H, or wrong sums?"""
    return BONDS not in point.definition.get(CONVENTIONS, {}) and _needs_mark(point)


def _needs_mark(point: Point) -> bool:
    for model, terms in point.term_lists():
        lattice = model.lattice
        if not lattice.wraps_across:
            continue
        # Going once along such a torus also moves half its length across.
        is_twisted = lattice.cell == TRIANGULAR and lattice.length % (2 * lattice.legs)
        decays = any(term.decay_on(lattice) is not None for term in model.acting(terms))
        if coinciding_pairs(model, terms) or (lattice.periodic and is_twisted and decays):
            return True
    return False


def _keeps_users_order(point: Point, is_solved: bool) -> bool:
    """Users must know the order of states that they see, and a small system needs no MPS."""
    measure, sampling = point.measure, point.sampling
    if measure.states or measure.functions or ENTANGLEMENT in measure.observables:
        return True
    if sampling.chi or sampling.tensors or (point.evolve and point.evolve.chi):
        return False
    limit = MOST_STATES if is_solved else LARGEST_BASIS
    return size_within(point.space, point.sectors, limit) is not None
