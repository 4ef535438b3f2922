"""A point's lattice as plain arrays, for `PointResults.geometry` and for pictures."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array, Values
from ..job.job import build_point
from ..models.cells import in_space
from ..models.geometry import geometry_of
from ..models.lattice import BONDS, Bond, Lattice
from ..models.observables import BOND_PAIR
from ..models.order import coupled_pairs
from ..problem.point import Definition


def geometry_columns(definition: Definition) -> Values:
    """The arrays that docs/python.md lists, from the checked keys of one point."""
    point = build_point(definition)
    lattice, sites = point.model.lattice, np.arange(point.model.sites)
    bonds = [own[0] for own in lattice.bonds(BONDS)]
    found = {
        "bonds": np.array([bond[:2] for bond in bonds], int).reshape(-1, 2),
        "bond_labels": np.array([bond.label for bond in bonds], str),
        "coupled": np.array(sorted(coupled_pairs(point.model)), int).reshape(-1, 2),
        "order": point.order.by_position(sites),
        "levels": np.array(point.model.space.dimensions),
    }
    found[BOND_PAIR[0]] = found["bonds"]
    for name, terms in point.measure.local:
        # A copy's sites are those of its first term, with any repeats.
        copies = terms[0].copies(replace(lattice, decay=None))
        found[f"{name}.copy"] = np.array([copy[0][0] for copy in copies])
    if not lattice.has_positions:
        return found
    vectors = {
        "positions": lattice.positions,
        "bond_vectors": np.reshape([_vector(lattice, bond) for bond in bonds], (-1, 3)),
        "momenta": geometry_of(lattice).momenta,
        "periods": geometry_of(lattice).periods,
    }
    if not lattice.coordinates:
        vectors["vectors"] = in_space(lattice.cell.vectors)[: 2 if lattice.legs > 1 else 1]
    dimension = 3 if lattice.positions[:, 2].any() else 2
    return found | {name: values[..., :dimension] for name, values in vectors.items()}


def _vector(lattice: Lattice, bond: Bond) -> Array:
    """From a bond's first site to its second, also where it crosses a seam."""
    if not bond.link:
        return np.asarray(lattice.positions[bond.second] - lattice.positions[bond.first])
    start, end, *step = bond.link
    positions = in_space(lattice.cell.positions)
    return np.asarray(positions[end] - positions[start] + step @ in_space(lattice.cell.vectors))
