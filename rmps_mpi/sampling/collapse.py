"""The collapse of the resampling chain, and the one place where its basis is chosen.

Any orthonormal basis gives the right averages if the chain mixes, but the variance differs a lot.
The bases here leave σᶻ as undecided as they can, so a seed carries almost no noise in m_z or φ.
`benchmarks/variance.py` compares them with others.
"""

import numpy as np

from ..models.spins import spin_operators
from ..tensors import Array
from ..tensors.contractions import collapse
from ..tensors.linalg import eigh
from ..tensors.mps import MPS, product_state, right_canonical
from .splitmix import Streams

_TILT = 0.3  # radians


def random_bases(streams: Streams, sites: int, dimension: int, dtype: np.dtype) -> Array:
    """An orthonormal basis for every site: (batch, site, outcome, physical)."""
    if dtype.kind == "c":
        # The Fourier basis with a random phase on each level. For spin 1/2 that is a random
        # direction in the xy plane.
        levels = np.arange(dimension)
        fourier = np.exp(2j * np.pi * np.outer(levels, levels) / dimension) / np.sqrt(dimension)
        phases = np.exp(2j * np.pi * streams.uniform(sites, 1, dimension))
        return np.asarray(fourier * phases, dtype)
    # Real states have only x in that plane, and a chain on x alone can't leave a sector of total
    # σˣ. So tilt each site's axis a little towards z, by a rotation about y.
    values, vectors = eigh(spin_operators(dimension)["y"] / 2)
    angles = np.pi / 2 + _TILT * streams.normal(sites, 1, 1)
    rotations = (vectors * np.exp(-1j * angles * values)) @ vectors.conj().T
    return np.asarray(rotations.real.swapaxes(2, 3), dtype)


def first_seeds(streams: Streams, sites: int, dimension: int, dtype: np.dtype) -> MPS:
    """Product states as a collapse at infinite temperature leaves them."""
    bases = random_bases(streams, sites, dimension, dtype)
    outcomes = (streams.uniform(sites, 1, 1) * dimension).astype(int)
    return product_state(np.take_along_axis(bases, outcomes, axis=2)[:, :, 0])


def next_seeds(state: MPS, streams: Streams) -> MPS:
    """Measure every spin of the filtered states, each in a fresh random basis."""
    sites, dimension = len(state.tensors), state.tensors[0].shape[3]
    bases = random_bases(streams, sites, dimension, state.dtype)
    return product_state(collapse(right_canonical(state), bases, streams.uniform(sites)))
