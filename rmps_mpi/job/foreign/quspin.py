"""From QuSpin's lists of static terms to a job's model."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

from ...errors import InputError
from ...models.operators import Product
from ...models.sites import IDENTITY, Boson, Site, Spin, Spinful, Spinless
from ..sites import MOST_BOSONS, read_spin
from ..terms import MAX_SITES
from ..values import Value
from .terms import custom_model

_Sum = dict[str, float]  # of our operators on one site


def model_from_quspin(
    static: Iterable[Sequence[Any]],
    sites: int,
    site: str = "spin",
    *,
    spin: float | str = 0.5,
    pauli: int = 1,
    n_max: int | None = None,
) -> dict[str, Any]:
    """The section `model` of a job, for a list such as [["zz", [[1.0, 0, 1]]], ["x", [[0.5, 0]]]].

    `site` says which basis it was written for: spin, boson, spinless or spinful. `spin` and `pauli`
    are the `S` and `pauli` of a spin basis, and `n_max` is a boson basis's `sps` less 1. The
    operators of spinful fermions have a | between up and down. Raises InputError.
    """
    count = Value(sites, "sites").integer(2, MAX_SITES)
    kind = Value(site, "site").choice(("spin", "boson", "spinless", "spinful"))
    ours: Site = Spinful(4) if kind == Spinful.kind else Spinless(2)
    if kind == Spin.kind:
        ours = Spin(round(2 * read_spin(Value(spin, "spin"))) + 1)
    elif kind == Boson.kind:
        ours = Boson(Value(n_max, "n_max").integer(1, MOST_BOSONS) + 1)
    convention = Value(int(pauli), "pauli").integer(-1, 1) if ours == Spin(2) else 0
    products = []
    for entry in static:
        if len(entry) != 2 or not isinstance(entry[0], str):
            raise InputError("each static term is [operators, couplings], and has no function of t")
        factors = _factors(entry[0], ours, convention)
        for strength, *places in entry[1]:
            if len(places) != len(factors) or not all(0 <= place < count for place in places):
                raise InputError(
                    f"{entry[0]} needs {len(factors)} sites from 0 to {count - 1}, not {places}"
                )
            for choice in itertools.product(*(one.items() for one in factors)):
                names, weights = zip(*choice)
                products.append(Product(complex(strength) * math.prod(weights), names, (*places,)))
    return custom_model([ours] * count, products)


def _factors(text: str, site: Site, pauli: int) -> list[_Sum]:
    """What each letter of an operator string stands for."""
    halves = text.split("|")
    if len(halves) != (2 if isinstance(site, Spinful) else 1):
        raise InputError(f"{text}: a | belongs in each operator of site='spinful', and in no other")
    factors = []
    for letters, species in zip(halves, ("_up", "_down") if len(halves) == 2 else ("",)):
        known = _letters(site, species, pauli)
        for letter in letters:
            if letter not in known:
                raise InputError(f"{text}: {site.kind} sites have {', '.join(known)}, not {letter}")
            factors.append(known[letter])
    return factors


def _letters(site: Site, species: str, pauli: int) -> dict[str, _Sum]:
    if isinstance(site, Spin):
        known = {axis: {axis: 1.0 if pauli else 0.5} for axis in "xyz"}
        known |= {sign: {sign: 2.0 if pauli == 1 else 1.0} for sign in "+-"}
    else:
        letter, number = site.annihilators[0][0], f"n{species}"
        middle = (site.dimension - 1) / 2 if isinstance(site, Boson) else 0.5
        known = {"+": {f"{letter}dag{species}": 1.0}, "-": {f"{letter}{species}": 1.0}}
        known |= {"n": {number: 1.0}, "z": {number: 1.0, IDENTITY: -middle}}
    return known | {"I": {IDENTITY: 1.0}}
