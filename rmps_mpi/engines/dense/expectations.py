"""Matrix elements between dense MPS, as the observables ask for them."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ...arrays import Array
from ...models.charges import Keys
from ...models.components import X, Y, Z
from ...models.local import LocalOperator
from ...models.observables import Observables
from ...tensors import contractions
from ...tensors.mpo import closed
from ...tensors.sweep import SweepOperator
from ..strings import Strings, pair_strings, profile_strings


class MpsExpectations:
    """`Expectations` between two groups of MPS, given as their tensors in the chain's order.

    Only the part of each operator is measured that conserves the `fixed` charges, as the projector
    on a sector requires.
    """

    def __init__(
        self, observables: Observables, bra: list[Array], ket: list[Array], fixed: Keys
    ) -> None:
        self.observables, self.bra, self.ket = observables, bra, ket
        self._fixed = fixed
        self._correlations: dict[tuple[str, int], tuple[Array, Array]] = {}

    def profile(self, operator: str) -> Array:
        """<O_i>: axes (state, site)."""
        if self._is_transverse(operator):
            return np.zeros((len(self.ket[0]), len(self.ket)))
        matrices, phase = self._real_matrices(operator)
        return np.asarray(contractions.profile(self.bra, self.ket, matrices) / phase)

    def correlations(self, operator: str, period: int) -> tuple[Array, Array]:
        """The profile, and the sums of <O_{i-j} O_i>: axes (state, i mod period, j)."""
        if not self._is_transverse(operator):
            return self._contract(operator, period)
        xx, yy = (self._contract(one.operator, period)[1] for one in (X, Y))
        return self.profile(operator), (xx + yy) / 2

    def profile_of(self, local: LocalOperator) -> Array:
        """<A_i> for each copy: axes (state, copy)."""
        return values_of(profile_strings(local, self._fixed), self.bra, self.ket)

    def pairs_of(self, local: LocalOperator) -> Array:
        """<A†_i A_j> for all copies: axes (state, i, j)."""
        found = pair_strings(local, self._fixed)
        forward = values_of(found.strings, self.bra, self.ket)
        backward = forward if self.bra is self.ket else values_of(found.strings, self.ket, self.bra)
        return found.pairs(forward, backward)

    def sum_of_terms(self, name: str) -> Array:
        """The user's sum of this name: one value for each state."""
        bra, ket = ([tensor.astype(complex) for tensor in side] for side in (self.bra, self.ket))
        elements = contractions.matrix_elements(bra, ket, _mpos_of_sums(self.observables)[name])
        return np.asarray(elements[:, 0] * self.observables.sums[name].unit)

    def _is_transverse(self, operator: str) -> bool:
        return Z.charge in self._fixed and operator in (X.operator, Y.operator)

    def _contract(self, operator: str, period: int) -> tuple[Array, Array]:
        if (operator, period) not in self._correlations:
            matrices, phase = self._real_matrices(operator)
            singles, sums = contractions.profile_and_pairs(self.bra, self.ket, matrices, period)
            self._correlations[operator, period] = singles / phase, sums / phase**2
        return self._correlations[operator, period]

    def _real_matrices(self, operator: str) -> tuple[list[Array], complex]:
        """The operator times a phase that makes it real, as iσʸ is, so real states stay real."""
        matrices = self.observables.space.matrices(operator)
        phase = 1j if operator == Y.operator else 1
        return [(phase * matrix).real for matrix in matrices], phase


def values_of(strings: Strings, bra: list[Array], ket: list[Array]) -> Array:
    """The sums of these strings between two groups of MPS: axes (state, sum)."""
    sides = strings.left.branches, strings.right.branches
    return strings.values(contractions.channel_products(bra, ket, *sides))


@lru_cache(maxsize=2)
def _mpos_of_sums(observables: Observables) -> dict[str, SweepOperator]:
    sums = observables.sums
    return {name: SweepOperator(closed(one.as_mpo(copies=2))) for name, one in sums.items()}
