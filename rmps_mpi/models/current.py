"""The current along the legs, J = i[H, X] with X = Σ xᵢqᵢ, for the sites' main charge q.

A product h in H that moves charge over the distance d has [h, X] = -d h. So J = -i Σ d h, and the
double commutator is [X, [H, X]] = -Σ d² h. Those sums hold on a ring too, where X does not.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .geometry import geometry_of
from .lattice import Lattice
from .operators import Product, charges_added, conserving_parts, strings_of_sum
from .order import Order
from .space import Space


class Transport(NamedTuple):
    """The products that add up to J, and to [X, [H, X]]/N."""

    current: list[Product]
    f_sum: list[Product]


def transport_of(
    products: list[Product], lattice: Lattice, space: Space, order: Order
) -> Transport:
    """From the products of an H that conserves the charge. Raises InputError if it has no current.

    The products and the space have their sites in the `order` of the MPS.
    """
    if not lattice.has_positions:
        raise InputError("a current needs distances; give the graph's sites model.positions")
    geometry, charge, found = geometry_of(lattice), space.main.charge, Transport([], [])
    site_at = order.by_position(np.arange(lattice.sites))
    for product in products:
        for part in conserving_parts(product, space, (charge,)):
            added, sites = charges_added(part, space, charge), site_at[[*part.sites]]
            if not added.any():
                continue
            # Halfway around a ring, half of a term goes each way.
            ways = [added @ geometry.unwrapped(sites, lean) @ geometry.axis for lean in (1, -1)]
            factors = -1j * np.mean(ways), -np.mean(np.square(ways)) / lattice.sites
            for own, factor in zip(found, factors):
                if abs(factor) > 1e-12:
                    own.append(replace(part, coefficient=complex(factor * part.coefficient)))
    if not strings_of_sum(found.current, space):
        raise InputError("H moves no charge along the legs, so the current is zero")
    return found
