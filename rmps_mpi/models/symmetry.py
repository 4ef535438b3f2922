"""How an operator behaves under rotations of the spins."""

from collections import defaultdict
from functools import cache

import numpy as np

from ..tensors import Array
from ..tensors.mpo import String
from .operators import Operator, Product, strings_of
from .spins import operator_basis, spin_operators

_FIELD_WEIGHT = 0.03  # a field tilts both of two ordered states alike, so it only breaks ties


def conserves_sz(operator: Operator) -> bool:
    return not _commutator_with_sz(operator.strings, operator.dimension, operator.unit)


def breaks_sz(operator: Operator, products: list[Product]) -> Product | None:
    """Of the products that add up to an operator, the first that keeps it from conserving ΣSᶻ."""
    dimension, unit = operator.dimension, operator.unit
    left = _commutator_with_sz(operator.strings, dimension, unit)
    for product in products if left else ():
        if left & _commutator_with_sz(strings_of(product, dimension), dimension, unit):
            return product
    return products[0] if left else None


def _commutator_with_sz(strings: dict[String, complex], dimension: int, unit: float) -> set[String]:
    """The strings that it has."""
    turned = _commutators(dimension)[2]
    images = [[(int(k), column[k]) for k in np.flatnonzero(column)] for column in turned.T]
    commutator: dict[String, complex] = defaultdict(complex)
    for string, value in strings.items():
        for place, (site, index) in enumerate(string):
            for new, factor in images[index]:
                commutator[(*string[:place], (site, new), *string[place + 1 :])] += factor * value
    return {string for string, value in commutator.items() if abs(value) >= 1e-10 * unit}


def principal_axes(operator: Operator) -> Array:
    """Three directions, as rows, from how much turning one spin about each changes the operator.

    They rotate with the model. Order that only a discrete choice separates lies along one of them.
    """
    size = operator.dimension**2
    on_site: dict[tuple[int, String], Array] = defaultdict(lambda: np.zeros(size, complex))
    for string, value in operator.strings.items():
        for place, (site, index) in enumerate(string):
            weight = _FIELD_WEIGHT if len(string) == 1 and index <= 3 else 1
            on_site[site, string[:place] + string[place + 1 :]][index] = weight * value
    changes = (_commutators(operator.dimension) @ np.array([*on_site.values()]).T).reshape(3, -1)
    stiffness = (changes.conj() @ changes.T).real
    ties = 1e-9 * np.diag([1, 2, 3])  # go to x, y and z
    return np.asarray(np.linalg.eigh(stiffness / np.trace(stiffness) + ties)[1].T)


@cache
def _commutators(dimension: int) -> Array:
    """[σ, ·] for x, y and z, as matrices on the basis of one-site operators."""
    basis = operator_basis(dimension)
    spins = np.array([spin_operators(dimension)[axis] for axis in "xyz"])[:, None]
    matrices = np.einsum("lst,akst->alk", basis, spins @ basis - basis @ spins) / dimension
    return np.where(np.abs(matrices) > 1e-12, matrices, 0)
