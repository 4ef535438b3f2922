"""States in the form that every engine can load and save, and what is done in that form.

It is a group of MPS, dense or block-sparse. Other layers only pass it on, and leave the rest to
these functions.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array, Values
from ..models.charges import Keys
from ..models.space import Space
from ..problem.splitmix import Streams
from ..tensors.blocks import contractions as block_contractions
from ..tensors.blocks import mps as block_mps
from ..tensors.contractions import collapse, overlaps
from ..tensors.kernel import qr
from ..tensors.mps import MPS, from_tensors, product_state, right_canonical
from .state import State
from .symmetric.states import BlockStates, of_product
from .symmetric.stored import LEVELS, SECTORS, SymmetricState

Portable = MPS | BlockStates
COLUMN_AXES = {  # of the columns that `as_columns` gives, after the state
    "tensors": ("site", "left", "physical", "right"),
    "bonds": ("cut",),
    SECTORS: ("blocks.sector", "blocks.label"),
    LEVELS: ("blocks.level", "blocks.label"),
}


def product_states(space: Space, vectors: Array, dtype: str) -> Portable:
    """Make product states from unit vectors: axes (state, site, level), padded with zeros."""
    sites = zip(vectors.astype(dtype).swapaxes(0, 1), space.dimensions)
    return product_state([own[:, :levels] for own, levels in sites])


def definite_states(
    space: Space, keys: Keys, vectors: Array, leg_numbers: Array, dtype: str
) -> Portable:
    """The same product states as blocks, for the conserved charges with these keys.

    One site's vector may have several charges, and then gets an open leg; see `symmetric.states`.
    """
    return BlockStates([of_product(own, space, keys, dtype) for own in vectors], keys, leg_numbers)


def as_dense(states: Portable) -> MPS:
    """The same states as dense MPS. Their bonds are filled up to those of the widest."""
    if isinstance(states, MPS):
        return states
    tensors = []
    for arrays in zip(*(state.dense_tensors() for state in states.members)):
        shape = np.max([array.shape for array in arrays], axis=0)
        padded = [np.pad(array, np.c_[0 * shape, shape - array.shape]) for array in arrays]
        tensors.append(np.array(padded))
    return replace(from_tensors(tensors), log_norm=states.log_norm)


def random_states(space: Space, streams: Streams, chi: int, dtype: str) -> Portable:
    """One normalized random MPS for each stream. Their projectors average to 1 / dimension."""
    real = np.dtype(dtype).kind != "c"
    return from_tensors(random_tensors(space, streams, chi, real)).astype(dtype)


def random_tensors(space: Space, streams: Streams, chi: int, real: bool) -> list[Array]:
    """The tensors of random MPS, as in the appendix of Garnerone and de Oliveira.

    Each is the first chi columns of a Haar unitary of size levels * chi, and each end is a Haar
    vector of that size. Orthogonal matrices stand in for unitary ones if `real`.
    """
    tensors, last = [], len(space) - 1
    for site, levels in enumerate(space.dimensions):
        left = 1 if site == 0 else chi
        right = 1 if site == last else chi
        gaussian = streams.normal(levels * chi, min(left, right), complex_valued=not real)
        tensors.append(qr(gaussian)[0].reshape(-1, 1, left, levels, right))
    return tensors


def first_states(states: Portable, count: int) -> Portable:
    """A group of the first `count` states of another."""
    return states.first(count)


def infidelity(first: Portable, second: Portable) -> Array:
    """1 - |<first|second>|² for each pair of states, as if they were normalized."""
    if isinstance(first, BlockStates) and isinstance(second, BlockStates):
        both = zip(*(states.astype(np.complex128).members for states in (first, second)))
        return np.array([block_contractions.infidelity(*pair) for pair in both]).clip(0)
    bra, ket = (as_dense(states).astype(np.complex128).in_order() for states in (first, second))
    pairs = ((bra, ket), (bra, bra), (ket, ket))
    mixed, *norms = (np.abs(overlaps(*pair)[-1].ravel()) for pair in pairs)
    return np.asarray(1 - mixed**2 / np.prod(norms, axis=0)).clip(0)


def entanglement_entropy(states: Portable) -> Array:
    """The von Neumann entropy, in nats, between the first N // 2 sites and the rest."""
    if isinstance(states, BlockStates):
        weights = [block_mps.schmidt_values(one) ** 2 for one in states.members]
    else:
        tensors = right_canonical(states)
        half = tensors[: len(tensors) // 2]
        weights = [*np.linalg.eigvalsh(overlaps(half, half)[-1][:, :, 0])]
    positive = (own.astype(float).clip(1e-300) for own in weights)
    return np.array([-np.sum(own * np.log(own)) for own in positive])


def measured_levels(states: Portable, uniforms: Array) -> Array:
    """Measure the level of every site by Born's rule, once for each of some draws.

    `uniforms` and the levels that are found both have the axes (state, draw, position).
    """
    if isinstance(states, BlockStates):
        groups = [
            [tensor[None] for tensor in block_mps.right_canonical(one).dense_tensors()]
            for one in states.members
        ]
    else:
        groups = [right_canonical(states)]
    levels = max(tensor.shape[3] for tensor in groups[0])
    units = np.tile(np.eye(levels, dtype=states.dtype), (1, 1, uniforms.shape[2], 1, 1))
    numbers = np.split(uniforms, len(groups))
    return np.concatenate([collapse(own, units, u) for own, u in zip(groups, numbers)])


def for_users(states: Portable, log_weights: Array, kind: str) -> list[State]:
    """Split a group into `State`s with their own copies of the tensors, on sites of this kind."""
    if isinstance(states, BlockStates):
        return [*_symmetric_states(states, log_weights, kind)]
    tensors = right_canonical(states)
    return [
        State([tensor[member, 0].copy() for tensor in tensors], float(log_weight), kind)
        for member, log_weight in enumerate(log_weights)
    ]


def from_user(state: State) -> Portable:
    """A group that holds this one state."""
    if isinstance(state, SymmetricState):
        found = block_mps.from_tensors(state.blocks, (1,) * len(state.blocks))
        assert found
        return BlockStates([found], state.keys, np.full(1, 0.5))
    return from_tensors([tensor[None, None] for tensor in state.tensors])


def as_columns(states: Portable) -> Values:
    """The columns of a results file that hold the states; `state.states_in` reads them."""
    if isinstance(states, BlockStates):
        (state,) = _symmetric_states(states, states.log_norm, "")  # their groups have one state
        return state.as_row()
    tensors = right_canonical(states)
    bonds = [1] + [tensor.shape[4] for tensor in tensors]
    levels = max(tensor.shape[3] for tensor in tensors)
    padded = np.zeros((states.batch, len(tensors), max(bonds), levels, max(bonds)), states.dtype)
    for site, tensor in enumerate(tensors):
        padded[:, site, : bonds[site], : tensor.shape[3], : bonds[site + 1]] = tensor[:, 0]
    return {"tensors": padded, "bonds": np.tile(bonds, (states.batch, 1))}


def _symmetric_states(states: BlockStates, log_weights: Array, kind: str) -> list[SymmetricState]:
    return [
        SymmetricState(
            [*block_mps.right_canonical(one).in_order()], states.keys, float(weight), kind
        )
        for one, weight in zip(states.members, log_weights)
    ]
