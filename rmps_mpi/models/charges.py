"""Conserved charges for symmetric tensors: one integer for each level, and MPOs to match."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Any

import numpy as np

from ..arrays import Array
from .components import CHARGES, N
from .local import LocalOperator
from .operators import Operator, String
from .sites import Site
from .space import Space
from .symmetry import conserves

Keys = tuple[str, ...]  # of some charges, such as "total_sz"

_BASE = 2**24  # each charge is one digit of a level's integer, and no total comes near this


@lru_cache(maxsize=8)
def conserved_charges(operator: Operator) -> Keys:
    """The keys of the charges that the sites have and the operator conserves."""
    present = [one.charge for one in operator.space.components]
    return tuple(key for key in CHARGES if key in present and conserves(operator, key))


def level_charges(space: Space, keys: Keys) -> list[Array]:
    """For each site, these charges of each of its levels, as one integer."""
    return space.each(lambda site: _of_levels(site, keys))


def joined_charges(charges: Mapping[str, Any]) -> Any:
    """Integer charges, or arrays of them, as one integer each. The keys say which they are."""
    return sum(_digit(key) * values for key, values in charges.items())


def charge_of(key: str, charges: Array | int) -> Array:
    """The charge of this key within those integers: 2Sᶻ, or the number of particles."""
    return np.asarray(
        ((charges + _digit(key) // 2) // _digit(key) + _BASE // 2) % _BASE - _BASE // 2
    )


def definite_mpo(operator: Operator, keys: Keys, centre: float = 0.0) -> list[Array]:
    """Like `Operator.as_mpo`, but each channel adds definite charges.

    Only the part of the operator that conserves the charges with these keys is kept.
    """
    bases = operator.space.each(_definite_basis)
    return operator.mpo_of(neutral_strings(operator, keys), bases, centre, copies=1)


@lru_cache(maxsize=32)
def mpo_of_sum(local: LocalOperator, keys: Keys = ()) -> list[Array]:
    """The closed MPO of the sum of all copies, which need not be Hermitian; or [] if that is zero.

    The sum must add definite amounts to the charges with these keys. Then each channel does too.
    """
    space, strings = local.space, local.strings
    if not strings:
        return []
    first_site = ((0, 0),)  # where the identity is placed, since an MPO has no empty string
    total = Operator(space, 0.0, {string or first_site: value for string, value in strings.items()})
    by_charge = _definite_strings(total, keys)
    (definite,) = (own for own in by_charge.values() if own)
    return total.closed_mpo_of(definite, space.each(_definite_basis))


def frozen_quantities(operator: Operator, ignores_spin: bool) -> int:
    """How many sums Σ f_i(level of site i) the operator conserves, beside its charges.

    An example is the charge of one piece of a graph. If it `ignores_spin`, only those f count that
    depend on a site's number of particles alone.
    """
    space, keys = operator.space, conserved_charges(operator)
    classes = space.each(lambda site: np.arange(site.dimension))
    if ignores_spin:
        keys = tuple(key for key in keys if key == N.charge)
        classes = [np.unique(n, return_inverse=True)[1] for n in level_charges(space, (N.charge,))]
    starts = np.cumsum([0, *(own.max() + 1 for own in classes)])
    moves = space.each(transitions)
    # Each string that changes levels asks that the changes of f add up to zero.
    conditions = {
        tuple(
            (starts[site] + classes[site][level], sign)
            for site, index in string
            for level, sign in zip(moves[site][index] or (), (1, -1))
        )
        for string in neutral_strings(operator, keys)
    }
    gram = np.zeros((starts[-1], starts[-1]))
    for condition in filter(None, conditions):
        unknowns, signs = np.transpose(condition)
        np.add.at(gram, (unknowns[:, None], unknowns), np.outer(signs, signs))
    constants = len(space)  # an f that is the same for all levels of its site
    return int(starts[-1] - np.linalg.matrix_rank(gram, hermitian=True) - constants - len(keys))


def neutral_strings(operator: Operator, keys: Keys) -> dict[String, complex]:
    """The operator's strings that conserve these charges, in the sites' bases of `transitions`."""
    return _definite_strings(operator, keys).get(0, {})


def _definite_strings(operator: Operator, keys: Keys) -> dict[int, dict[String, complex]]:
    """All of its strings in those bases, under the integer of the charges that they add."""
    parts = operator.space.each(lambda site: _parts(site, keys))
    found: dict[int, dict[String, complex]] = defaultdict(lambda: defaultdict(float))
    for string, value in operator.strings.items():
        sites = [site for site, _ in string]
        for choice in itertools.product(*(parts[site][index] for site, index in string)):
            indices, weights, added = zip(*choice)
            found[sum(added)][tuple(zip(sites, indices))] += value * math.prod(weights)
    least = 1e-12 * operator.unit
    return {q: {s: v for s, v in own.items() if abs(v) > least} for q, own in found.items()}


def transitions(site: Site) -> list[tuple[int, int] | None]:
    """For each member of the basis of `neutral_strings`: its (out, in), or None if diagonal."""
    pairs = itertools.permutations(range(site.dimension), 2)
    return [None] * len(_diagonal_members(site)) + [(out, level) for out, level in pairs]


def _digit(key: str) -> int:
    return int(_BASE ** list(CHARGES).index(key))


@cache
def _of_levels(site: Site, keys: Keys) -> Array:
    zero = np.zeros(site.dimension, np.int64)
    return np.asarray(zero + joined_charges({key: site.charges.get(key, zero) for key in keys}))


@cache
def _diagonal_members(site: Site) -> list[int]:
    return [n for n, one in enumerate(site.basis) if np.allclose(one, np.diag(np.diagonal(one)))]


@cache
def _definite_basis(site: Site) -> Array:
    """The diagonal members of the site's own basis, and then each |out><in|."""
    unit = np.eye(site.dimension)
    others = [np.outer(unit[pair[0]], unit[pair[1]]) for pair in transitions(site) if pair]
    return np.array([*(site.basis[_diagonal_members(site)] * unit), *others])


@cache
def _parts(site: Site, keys: Keys) -> list[list[tuple[int, float, int]]]:
    """Each member of the site's own basis as a sum: (definite member, weight, charge added)."""
    basis, levels = _definite_basis(site), _of_levels(site, keys).tolist()
    added = [levels[pair[0]] - levels[pair[1]] if pair else 0 for pair in transitions(site)]
    weights = np.tensordot(site.basis, basis, ((1, 2), (1, 2))) / np.sum(basis**2, axis=(1, 2))
    diagonal = _diagonal_members(site)
    # These stay as they are. The two halves of a t-J site's basis are not orthogonal.
    weights[diagonal] = np.eye(len(diagonal), len(basis))
    return [
        [(int(n), float(own[n]), added[n]) for n in np.flatnonzero(np.abs(own) > 1e-13)]
        for own in weights
    ]
