"""Which charges an operator conserves, and how it behaves under rotations of the spins."""

from collections import defaultdict
from functools import cache

import numpy as np

from ..tensors import Array
from ..tensors.mpo import String
from .operators import Operator, Product, strings_of
from .sites import Site, Spin

_FIELD_WEIGHT = 0.03  # a field tilts both of two ordered states alike, so it only breaks ties


def conserves(operator: Operator, charge: str = "") -> bool:
    """The charge of this key, or else the site's main one."""
    return not _commutator(operator.strings, operator, charge or operator.site.main.charge)


def breaker(operator: Operator, products: list[Product], charge: str) -> Product | None:
    """Of the products that add up to an operator, the first that keeps it from conserving that."""
    left = _commutator(operator.strings, operator, charge)
    for product in products if left else ():
        if left & _commutator(strings_of(product, operator.site), operator, charge):
            return product
    return products[0] if left else None


def _commutator(strings: dict[String, complex], whole: Operator, charge: str) -> set[String]:
    """The strings that it has."""
    turned = _commutators(whole.site, charge)[0]
    images = [[(int(k), column[k]) for k in np.flatnonzero(column)] for column in turned.T]
    commutator: dict[String, complex] = defaultdict(complex)
    for string, value in strings.items():
        for place, (site, index) in enumerate(string):
            for new, factor in images[index]:
                commutator[(*string[:place], (site, new), *string[place + 1 :])] += factor * value
    return {string for string, value in commutator.items() if abs(value) >= 1e-10 * whole.unit}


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
    changes = (_commutators(operator.site) @ np.array([*on_site.values()]).T).reshape(3, -1)
    stiffness = (changes.conj() @ changes.T).real
    ties = 1e-9 * np.diag([1, 2, 3])  # go to x, y and z
    return np.asarray(np.linalg.eigh(stiffness / np.trace(stiffness) + ties)[1].T)


@cache
def _commutators(site: Site, charge: str = "") -> Array:
    """[Q, ·] as a matrix on the site's basis; with no charge, those of its levels' σˣ, σʸ, σᶻ."""
    basis, spins = site.basis, [Spin(site.dimension).operators[axis] for axis in "xyz"]
    others = np.array([np.diag(site.charge(charge))] if charge else spins)[:, None]
    matrices = np.einsum("lst,akst->alk", basis, others @ basis - basis @ others) / site.dimension
    return np.where(np.abs(matrices) > 1e-12, matrices, 0)
