"""A group of states with definite charges, and the open leg that lets one have several.

An MPS with blocks has one total charge. To hold a sum of states with different charges, one site
gets an ancilla that takes up the differences: an *open leg*. Operators that conserve the charges
can't tell that from the sum. It serves where a charge is not fixed (after Chen and Stoudenmire,
Phys. Rev. B 101, 195119).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from ...arrays import Array, drawn
from ...models.charges import Keys, charge_of, conserved_charges, level_charges
from ...models.components import CHARGES
from ...models.hamiltonian import Hamiltonian
from ...models.space import Space
from ...tensors.blocks import contractions
from ...tensors.blocks.mps import BlockMPS, from_dense, from_tensors
from ...tensors.blocks.tensor import BlockTensor, Bond
from ...tensors.mps import MPS


@dataclass(frozen=True, eq=False)
class BlockStates:
    """States that keep the charges with these keys. Each has its own bonds."""

    members: list[BlockMPS]
    keys: Keys
    leg_numbers: Array  # for each state, the number in (0, 1) that will collapse its open leg

    @property
    def log_norm(self) -> Array:
        """For each state, the logarithm of the norm that has been divided out."""
        return np.array([one.log_norm for one in self.members])

    @property
    def dtype(self) -> np.dtype:
        """The type of the tensors' entries."""
        return self.members[0].dtype

    @property
    def bond(self) -> int:
        """The largest bond dimension."""
        return max(one.bond for one in self.members)

    def astype(self, dtype: DTypeLike) -> BlockStates:
        """The same states with entries of another type."""
        return replace(self, members=[one.astype(dtype) for one in self.members])

    def first(self, count: int) -> BlockStates:
        """The first `count` states."""
        return BlockStates(self.members[:count], self.keys, self.leg_numbers[:count])


def of_product(vectors: Array, space: Space, keys: Keys, dtype: str) -> BlockMPS:
    """A product state from unit vectors, as (site, level).

    A site whose vector has several charges gets the open leg.
    """
    tensors, middles, ancillas = [], [], []
    for vector, levels in zip(vectors.astype(dtype), level_charges(space, keys)):
        vector = vector[: len(levels)]
        present = np.unique(levels[vector != 0])
        tensors.append((vector * (levels == present[:, None])).reshape(1, -1, 1))
        middles.append((levels - (present - present[0])[:, None]).ravel())
        ancillas.append(len(present))
    (state,) = from_dense(tensors, middles, tuple(ancillas)).values()
    return state


def in_blocks(states: MPS, hamiltonian: Hamiltonian) -> BlockStates:
    """Dense states as blocks. Raises ValueError unless their charges are definite.

    Of a pure state only the part in the Hamiltonian's sector counts. In a purification, each
    ancilla has the opposite charges of its site.
    """
    keys, tensors, members = conserved_charges(hamiltonian.operator), states.in_order(), []
    ancillas = tuple(tensor.shape[1] for tensor in tensors)
    middles = level_charges(hamiltonian.space, keys)
    totals = hamiltonian.sector.totals if hamiltonian.sector else ()
    if max(ancillas) > 1:
        middles, totals = [(own - own[:, None]).ravel() for own in middles], ()
    for member, log_norm in enumerate(states.log_norm):
        fused = [np.concatenate(tensor[member], axis=1) for tensor in tensors]
        parts = [
            part
            for total, part in from_dense(fused, middles, ancillas).items()
            if all(charge_of(key, total) * CHARGES[key].unit == own for key, own in totals)
            and 2 * part.log_norm > np.log(np.finfo(part.dtype).eps)
        ]
        if len(parts) != 1:
            raise ValueError("symmetric tensors can't hold a state without definite charges")
        members.append(replace(parts[0], log_norm=parts[0].log_norm + float(log_norm)))
    return BlockStates(members, keys, np.full(len(members), 0.5))


def components(state: BlockMPS, levels: Sequence[Array]) -> Iterator[list[BlockTensor]]:
    """The tensors of its part for each state of the open leg, with their true charges."""
    tensors = list(state.in_order())
    site = _open_site(tensors, levels)
    if site is None:
        yield tensors
        return
    tensor, own = tensors[site], levels[site]
    for leg in range(state.ancillas[site]):
        shift = int(own[0] - tensor.middle[leg * len(own)])
        part = BlockTensor.zeros(tensor.left, own, _shifted(tensor.right, shift), state.dtype)
        blocks = {(left, index): block for left, index, _, block in tensor.blocks()}
        for left, level, _, block in part.blocks():
            block[:] = blocks[left, leg * len(own) + level]
        later = [
            replace(one, left=_shifted(one.left, shift), right=_shifted(one.right, shift))
            for one in tensors[site + 1 :]
        ]
        yield [*tensors[:site], part, *later]


def with_leg_collapsed(state: BlockMPS, levels: Sequence[Array], number: float) -> BlockMPS:
    """The pure state after its open leg is measured. A number in (0, 1) decides the outcome."""
    if _open_site(list(state.in_order()), levels) is None:
        return state
    parts = list(components(state, levels))
    found = from_tensors(parts[int(drawn(_weights(parts), np.array(number)))], (1,) * len(levels))
    assert found
    return replace(found, log_norm=state.log_norm)


def charge_variances(state: BlockMPS, levels: Sequence[Array], keys: Keys) -> list[float]:
    """The variance of each charge over the states of the open leg."""
    parts = list(components(state, levels))
    weights = _weights(parts) if len(parts) > 1 else np.ones(1)
    totals = np.array([part[-1].right.charges[0] for part in parts])
    charges = (CHARGES[key].unit * charge_of(key, totals) for key in keys)
    return [float(np.cov(own, aweights=weights, ddof=0)) for own in charges]


def _weights(parts: list[list[BlockTensor]]) -> Array:
    return np.abs([contractions.overlap(part, part) for part in parts])


def _open_site(tensors: list[BlockTensor], levels: Sequence[Array]) -> int | None:
    differs = (not np.array_equal(one.middle, own) for one, own in zip(tensors, levels))
    return next((site for site, is_open in enumerate(differs) if is_open), None)


def _shifted(bond: Bond, shift: int) -> Bond:
    return Bond(bond.charges + shift, bond.sizes)
