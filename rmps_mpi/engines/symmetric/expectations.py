"""Expectation values of block-sparse MPS, as the observables ask for them."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from ...arrays import Array
from ...models.charges import Keys, level_charges
from ...models.components import X, Y, Z
from ...models.geometry import sums_of
from ...models.local import LocalOperator, on_each_site
from ...models.observables import Observables
from ...models.space import Space
from ...tensors.blocks import contractions
from ...tensors.blocks.mpo import beside_ancilla
from ...tensors.blocks.mps import BlockMPS, right_canonical
from ...tensors.blocks.tensor import MpoTensor
from ..strings import Strings, pair_strings, profile_strings
from .forms import forms_of
from .states import BlockStates


class BlockExpectations:
    """`Expectations` of the first of some states. Parts that change its charges count as zero."""

    def __init__(self, observables: Observables, states: BlockStates) -> None:
        self.observables, self.keys = observables, states.keys
        self.state = right_canonical(states.members[0])
        self.tensors = list(self.state.in_order())
        self._pairs: Callable[[LocalOperator], Array] = cache(self.pairs_of)

    def profile(self, operator: str) -> Array:
        """<O_i>: axes (site)."""
        if operator in (X.operator, Y.operator) and Z.charge in self.keys:
            return np.zeros(len(self.tensors), complex)
        matrices = map(_beside, self.state.ancillas, self.observables.space.matrices(operator))
        return contractions.profile(self.tensors, [*matrices])

    def correlations(self, operator: str, period: int) -> tuple[Array, Array]:
        """The profile, and the sums of <O_{i-j} O_i>: axes (i mod period, j)."""
        is_like_x = operator == Y.operator and Z.charge in self.keys
        local = on_each_site(self.observables.space, X.operator if is_like_x else operator)
        return self.profile(operator), sums_of(self._pairs(local).real, period)

    def profile_of(self, local: LocalOperator) -> Array:
        """<A_i> for each copy: axes (copy)."""
        return self._values(profile_strings(local, self.keys))

    def pairs_of(self, local: LocalOperator) -> Array:
        """<A†_i A_j> for all copies: axes (i, j)."""
        found = pair_strings(local, self.keys)
        values = self._values(found.strings)
        return found.pairs(values, values)

    def sum_of_terms(self, name: str) -> Array:
        """The user's sum of this name."""
        operator = self.observables.sums[name]
        closed = forms_of(operator, 0.0, self.keys).closed(self.state.ancillas)
        return np.asarray(contractions.expectation(self.state, closed) * operator.unit)

    def _values(self, strings: Strings) -> Array:
        space, ancillas = self.observables.space, self.state.ancillas
        lefts, rights = (
            [*map(beside_ancilla, mpo, ancillas[::step], space.dimensions[::step])]
            for mpo, step in zip(_mpos_of(strings, space, self.keys), (1, -1))
        )
        return strings.values(
            contractions.channel_products(self.tensors, self.tensors, lefts, rights)
        )


def between(bra: BlockMPS, ket: BlockMPS, local: LocalOperator, keys: Keys) -> Array:
    """<bra| A_i |ket> of two pure states, whose charges with these keys may differ: axes (copy)."""
    upper, lower = list(bra.in_order()), list(ket.in_order())
    added = int(upper[-1].right.charges[0] - lower[-1].right.charges[0])
    strings = profile_strings(local, keys, added)
    mpos = _mpos_of(strings, local.space, keys, added)
    return strings.values(contractions.channel_products(upper, lower, *mpos))


@lru_cache(maxsize=16)
def _mpos_of(
    strings: Strings, space: Space, keys: Keys, added: int = 0
) -> tuple[list[MpoTensor], list[MpoTensor]]:
    """Those of its sweeps from the left and from the right. Together they add these charges."""
    levels, left, right = level_charges(space, keys), strings.left, strings.right
    return (
        contractions.branching(levels, left.branches, left.charges),
        contractions.branching(levels[::-1], right.branches, right.charges, total=added),
    )


def _beside(ancillas: int, matrix: Array) -> Array:
    """A site's matrix, times the identity on its ancilla."""
    return np.kron(np.eye(ancillas), matrix) if ancillas > 1 else matrix
