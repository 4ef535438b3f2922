"""Which charges an operator conserves, and how it behaves under rotations of the spins."""

from collections import defaultdict
from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .components import CHARGES, N, X, Z
from .operators import Operator, Product, String, strings_of
from .sites import Site, Spin

_IN_WORDS = {Z.charge: "the total Sz", N.charge: "the number of particles"}
_FIELD_WEIGHT = 0.03  # a field tilts both of two ordered states alike, so it only breaks ties


def conserves(operator: Operator, charge: str = "") -> bool:
    """Whether [Q, operator] = 0, to 1e-10 of the operator's largest coefficient.

    Q is the total of the charge with this key, such as "total_sz", or else of the space's main one.
    """
    return not _commutator(operator.strings, operator, charge or operator.space.main.charge)


@lru_cache(maxsize=4)
def is_isotropic(operator: Operator) -> bool:
    """Whether its sites have spins, and rotating all of them together leaves it as it is."""
    generators = (Z.charge, X.operator)
    has_spins = operator.space.has(X.operator)
    return has_spins and not any(_commutator(operator.strings, operator, q) for q in generators)


def require_conserved(
    operator: Operator,
    products: Callable[[], list[Product]],
    charge: str,
    what: str,
    cure: str = "",
) -> None:
    """Raise InputError, about `what` needs it, unless the operator conserves a charge.

    Of the `products` that add up to the operator, the message names the first whose commutator with
    the charge the others don't cancel.
    """
    remaining = _commutator(operator.strings, operator, charge)
    if not remaining:
        return

    def breaks(product: Product) -> bool:
        return bool(remaining & _commutator(strings_of(product, operator.space), operator, charge))

    every = products()
    culprit = next(filter(breaks, every), every[0])
    raise InputError(
        f"{what} needs an H that conserves {_IN_WORDS[charge]}, and {culprit.origin} does not{cure}"
    )


def _commutator(strings: dict[String, complex], operator: Operator, charge: str) -> set[String]:
    """The strings that occur in [Q, Σ strings]. `operator` gives the space and the scale."""

    def images_on(site: Site) -> list[list[tuple[int, float]]]:
        """For each member of the site's basis: its commutator, as (index, coefficient) pairs."""
        columns = _commutators(site, charge)[0].T
        return [[(int(k), column[k]) for k in np.flatnonzero(column)] for column in columns]

    images = operator.space.each(images_on)
    commutator: dict[String, complex] = defaultdict(complex)
    for string, value in strings.items():
        for place, (site, index) in enumerate(string):
            for new, factor in images[site][index]:
                commutator[(*string[:place], (site, new), *string[place + 1 :])] += factor * value
    return {string for string, value in commutator.items() if abs(value) >= 1e-10 * operator.unit}


def principal_axes(operator: Operator) -> Array:
    """Three perpendicular directions in spin space, with the axes (direction, component x y z).

    They are the eigenvectors, by rising eigenvalue, of K_ab = Σ_i Re Tr([σᵃᵢ, O]† [σᵇᵢ, O]), which
    says how much rotating a single spin changes the operator O; fields count for little in it.
    They rotate with the model, and order that breaks a discrete symmetry lies along one of them.
    """
    stiffness = np.zeros((3, 3))
    for kind in dict.fromkeys(operator.space.pattern):
        changes = (_commutators(kind) @ _parts_on(kind, operator).T).reshape(3, -1)
        stiffness += (changes.conj() @ changes.T).real
    ties = 1e-9 * np.diag([1, 2, 3])  # so that equal eigenvalues give x, y and z
    return np.asarray(np.linalg.eigh(stiffness / np.trace(stiffness) + ties)[1].T)


def _parts_on(kind: Site, operator: Operator) -> Array:
    """What acts on each site of this kind, for each rest of a string: axes (part, basis member)."""
    size, is_of_kind = len(kind.basis), operator.space.each(lambda site: site == kind)
    parts: dict[tuple[int, String], Array] = defaultdict(lambda: np.zeros(size, complex))
    for string, value in operator.strings.items():
        for place, (site, index) in enumerate(string):
            if is_of_kind[site]:
                weight = _FIELD_WEIGHT if len(string) == 1 and index <= 3 else 1
                parts[site, string[:place] + string[place + 1 :]][index] = weight * value
    return np.reshape([*parts.values()], (-1, size))


@cache
def _commutators(site: Site, charge: str = "") -> Array:
    """[Q, ·] as matrices on the site's basis, with the axes (Q, new member, old member).

    There is one Q, the charge with this key or the operator of this name. With neither there are
    three: σˣ, σʸ and σᶻ of a spin with as many levels as the site.
    """
    basis = site.basis[: site.dimension**2]
    spins = [Spin(site.dimension).operators[axis] for axis in "xyz"]
    own = (
        np.diag(site.charge(charge))
        if charge in CHARGES
        else site.operators.get(charge, 0 * basis[0])
    )
    others = np.array([own] if charge else spins)[:, None]
    matrices = np.einsum("lst,akst->alk", basis, others @ basis - basis @ others) / site.dimension
    if site.has_string_basis:  # a charge or a spin commutes with the parity
        matrices = np.kron(np.eye(2), matrices)
    return np.where(np.abs(matrices) > 1e-12, matrices, 0)
