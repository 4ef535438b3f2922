"""Expectation values of block-sparse MPS, as the observables ask for them."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from ...arrays import Array
from ...models.components import X, Y, Z
from ...models.measuring import sums_by_distance
from ...models.observables import Observables
from ...tensors.blocks import contractions
from ...tensors.blocks.mps import right_canonical
from .forms import forms_of
from .states import BlockStates


class BlockExpectations:
    """`Expectations` of the first of some states. Parts that change its charges count as zero."""

    def __init__(self, observables: Observables, states: BlockStates) -> None:
        self.observables, self.keys = observables, states.keys
        self.state = right_canonical(states.members[0])
        self.tensors = list(self.state.in_order())
        self._pairs: Callable[[str], Array] = cache(self._contract_pairs)

    def profile(self, operator: str) -> Array:
        """<O_i>: axes (site)."""
        return self._profile(self._on_middle(self.observables.space.matrices(operator)))

    def correlations(self, operator: str, period: int) -> tuple[Array, Array]:
        """The profile, and the sums of <O_{i-j} O_i>: axes (i mod period, j)."""
        is_like_x = operator == Y.operator and Z.charge in self.keys
        pairs = self._pairs(X.operator if is_like_x else operator)
        return self.profile(operator), sums_by_distance(pairs, period)

    def hops(self) -> tuple[Array, Array]:
        """<a†_i a_j> and <a†_j a_i> for i < j, summed over the species: axes (i, j)."""
        space = self.observables.space
        hops = [[*map(self._on_middle, space.hop(name))] for name in space.annihilators]
        forward = np.sum(
            [self._linked(first, string, last) for first, string, last in hops], axis=0
        )
        return forward, forward.conj()

    def sum_of_terms(self, name: str) -> Array:
        """The user's sum of this name."""
        operator = self.observables.sums[name]
        closed = forms_of(operator, 0.0, self.keys).closed(self.state.ancillas)
        return np.asarray(contractions.expectation(self.state, closed) * operator.unit)

    def _contract_pairs(self, operator: str) -> Array:
        """<O_i O_j> for i ≤ j."""
        matrices = self._on_middle(self.observables.space.matrices(operator))
        units = [np.eye(len(matrix)) for matrix in matrices]
        # O is Hermitian, so the part that lowers a charge first is the conjugate of the other.
        apart = self._linked(matrices, units, matrices, lambda added: np.sign(added) + 1).real
        return np.asarray(apart + np.diag(self._profile([m @ m for m in matrices]).real))

    def _linked(
        self,
        first: list[Array],
        string: list[Array],
        second: list[Array],
        weight: Callable[[int], int] = lambda _: 1,
    ) -> Array:
        """`linked_pairs`, summed with a weight over the charges that the first operator adds."""
        changes = {
            int(added)
            for tensor, matrix in zip(self.tensors, first)
            for added in np.subtract.outer(tensor.middle, tensor.middle)[matrix != 0]
        }
        total = np.zeros((len(first), len(first)), complex)
        for added in filter(weight, sorted(changes)):
            pairs = contractions.linked_pairs(self.tensors, first, string, second, added)
            total += weight(added) * pairs
        return total

    def _profile(self, matrices: list[Array]) -> Array:
        return contractions.profile(self.tensors, self.tensors, matrices)

    def _on_middle(self, matrices: list[Array]) -> list[Array]:
        """Each site's matrix, times the identity on its ancilla."""
        pairs = zip(self.state.ancillas, matrices)
        return [np.kron(np.eye(count), one) if count > 1 else one for count, one in pairs]
