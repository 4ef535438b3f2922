"""Operators as block-sparse MPOs, each made once."""

from __future__ import annotations

from functools import lru_cache

from ...arrays import Array
from ...models.charges import Keys, definite_mpo, level_charges, mpo_of_sum
from ...models.local import LocalOperator
from ...models.operators import Operator
from ...tensors import mpo
from ...tensors.blocks.mpo import BlockMpo, entries_of


class Forms:
    """The MPOs of K = (operator - centre) / unit, or of its part that keeps these charges."""

    def __init__(self, operator: Operator, centre: float, keys: Keys) -> None:
        self.operator, self._keys = operator, keys
        self._levels = level_charges(operator.space, keys)
        tensors = definite_mpo(operator, keys, centre)
        self._first, self._closed = (
            tensors[0],
            BlockMpo.from_dense(mpo.closed(tensors), self._levels),
        )
        self._with_ancillas = lru_cache(maxsize=2)(self._closed.with_ancillas)

    def closed(self, ancillas: tuple[int, ...]) -> BlockMpo:
        """The MPO of K, for a state with these ancillas."""
        return self._with_ancillas(ancillas, self.operator.space.dimensions)

    def of_sum(self, local: LocalOperator) -> BlockMpo | None:
        """The MPO of the sum of a local operator's copies, for pure states; None if it is 0."""
        tensors = mpo_of_sum(local, self._keys)
        return BlockMpo.from_dense(tensors, self._levels) if tensors else None

    def linear(self, coefficients: Array, ancillas: tuple[int, ...]) -> BlockMpo:
        """The MPO of c0 + c1 x, where x = unit * K."""
        # Channel 0 leads into K, and channel 1 into the identity.
        first = coefficients[1] * self.operator.unit * self._first[:1]
        first = first + coefficients[0] * self._first[1:]
        own, *later = self._closed.tensors
        entries = entries_of(first, self._levels[0], own.channels, own.next_channels)
        return BlockMpo([entries, *later]).with_ancillas(ancillas, self.operator.space.dimensions)


forms_of = lru_cache(maxsize=16)(Forms)
