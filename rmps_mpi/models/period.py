"""After how many columns of cells a model repeats along the legs, as a dimerized chain does."""

from __future__ import annotations

from collections import defaultdict
from functools import lru_cache

import numpy as np

from .model import Model

LONGEST_PERIOD = 4  # each column of a period costs a spectrum one more evolution


@lru_cache(maxsize=4)
def period_of(model: Model) -> int | None:
    """The shortest translation, in columns, that leaves the bulk of the model as it is.

    It is None if there is none up to LONGEST_PERIOD. Random couplings count as uniform, which they
    are on average. What acts within the first or the last column, or across a seam, doesn't count.
    """
    lattice, space = model.lattice, model.space
    if lattice.is_graph:
        return 1

    def is_in_bulk(sites: tuple[int, ...]) -> bool:
        first, last = min(sites) // lattice.width, max(sites) // lattice.width
        is_near = not lattice.periodic or 2 * (last - first) < lattice.length
        return is_near and 0 <= first < lattice.length - 1 and 0 < last < lattice.length

    terms: dict[tuple[tuple[str, ...], tuple[int, ...]], complex] = defaultdict(complex)
    for product in model.products(model.terms, lambda _name, _varying, count: np.ones(count)):
        if product.sites and is_in_bulk(product.sites):
            terms[product.operators, product.sites] += product.coefficient

    def is_kept_by(shift: int) -> bool:
        for (operators, sites), value in terms.items():
            moved = tuple(site + shift for site in sites)
            change = terms.get((operators, moved), 0) - value
            if is_in_bulk(moved) and abs(change) > 1e-9 * abs(value):
                return False
        return all(space[site] == space[site + shift] for site in range(len(space.pattern)))

    for period in range(1, LONGEST_PERIOD + 1):
        if is_kept_by(period * lattice.width) and is_kept_by(-period * lattice.width):
            return period
    return None
