"""The levels of all sites as bytes, with as few bits for each site as its levels need."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array


def bits_of(dimensions: Sequence[int]) -> int:
    """The bits for each of some sites with so many levels: 1 for spins 1/2, 2 for electrons."""
    return (max(dimensions) - 1).bit_length()


def packed(levels: Array, dimensions: Sequence[int]) -> Array:
    """From the axes (..., site) to (..., byte). Site 0 has the highest bits of the first byte."""
    bits = np.unpackbits(levels.astype(np.uint8)[..., None], axis=-1)[..., -bits_of(dimensions) :]
    return np.packbits(bits.reshape(*levels.shape[:-1], -1), axis=-1)


def unpacked(data: Array, dimensions: Sequence[int]) -> Array:
    """The levels that `packed` was given. They are signed, so that differences are right."""
    count = bits_of(dimensions)
    bits = np.unpackbits(data, axis=-1, count=count * len(dimensions))
    by_site = bits.reshape(*data.shape[:-1], len(dimensions), count)
    return np.asarray(np.packbits(by_site, axis=-1)[..., 0] >> (8 - count), np.int16)
