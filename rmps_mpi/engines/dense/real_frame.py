"""Cooling in real numbers, for spins 1/2 that start in the xy plane.

Such states are complex, but a rotation that takes that plane to the zx plane makes them real. It
makes H real too if each of its terms has an even number of σᶻ, as the Heisenberg, XXZ and Kitaev
models have without a field along z. Then a cooling has a quarter of the multiplications.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...models.hamiltonian import Hamiltonian
from ...models.operators import String
from ...models.sites import in_basis
from ...tensors.mps import MPS

_ROTATION = np.array([[1, 1], [1j, -1j]]) / math.sqrt(2)  # it takes x, y and z to z, x and y


@lru_cache(maxsize=8)
def rotated(hamiltonian: Hamiltonian) -> Hamiltonian | None:
    """H in the rotated frame; or None, if it is not real there."""
    space, operator = hamiltonian.space, hamiltonian.operator
    if set(space.dimensions) != {2} or hamiltonian.sector:
        return None
    images = space.each(
        lambda site: [in_basis(_ROTATION @ one @ _ROTATION.conj().T, site)[0] for one in site.basis]
    )
    strings: dict[String, complex] = {}
    for string, value in operator.strings.items():
        value *= math.prod(images[place][index][1] for place, index in string)
        if abs(value.imag) > abs(value.real):
            return None
        strings[tuple((place, images[place][index][0]) for place, index in string)] = value.real
    return Hamiltonian(replace(operator, strings=strings), hamiltonian.centre)


def into_frame(states: MPS) -> MPS:
    """Complex product states in the xy plane as real ones in that frame; others unchanged."""
    if states.bond > 1 or states.dtype.kind != "c":
        return states
    vectors = np.array(states.tensors)[:, :, 0, 0, :, 0]
    if not np.allclose(np.abs(vectors) ** 2, 0.5, rtol=0, atol=1e-6):
        return states
    angles = np.angle(vectors[..., 1] / vectors[..., 0]) / 2
    real = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    return replace(states, tensors=[*real[:, :, None, None, :, None]])


def out_of_frame(states: MPS) -> MPS:
    """Real states of that frame as complex ones in the original frame."""
    back = _ROTATION.conj().T.astype(np.result_type(states.dtype, np.complex64))
    return replace(states, tensors=[back @ tensor for tensor in states.tensors])
