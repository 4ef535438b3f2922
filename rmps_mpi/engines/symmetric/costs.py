"""The size of block-sparse tensors before they exist, and what a sweep over them costs."""

import numpy as np

from ...models.space import Space
from ..costs import OPERATIONS, bonds_of

# Each conserved charge spreads a bond over a few sectors, much the same in any model. With p a
# sector's share of the bond, these are Σ p² and Σ p³ for one charge.
_SHARE_OF_ENTRIES, _SHARE_OF_WORK = 0.26, 0.075
_CALL = 1e-4  # seconds, for the calls that come with one product on one site
_ENTRY = 1e-9  # seconds, for moving one entry through the MPO
_SPLITTING = 25  # the decompositions on a site cost as much as the entries of so many channels


def entries_of(space: Space, chi: int, charges: int) -> np.ndarray:
    """At each of the N + 1 cuts, how many entries a matrix on the bond has."""
    return np.asarray(bonds_of(space, chi) ** 2 * _SHARE_OF_ENTRIES**charges)


def product_cost(space: Space, chi: int, dtype: str, channels: int, charges: int) -> float:
    """The cost of applying the effective H to every site's tensor, with its share of the rest."""
    bonds, levels = bonds_of(space, chi), np.array(space.dimensions)
    dense_entries = bonds[:-1] * levels * bonds[1:]
    parts, size = (2 if np.dtype(dtype).kind == "c" else 1), np.dtype(dtype).itemsize / 4
    operations = 2 * parts * channels * np.sum(dense_entries * (bonds[:-1] + bonds[1:]))
    entries = np.sum(dense_entries) * (channels + _SPLITTING)
    multiplying = operations * _SHARE_OF_WORK**charges / OPERATIONS
    moving = entries * _SHARE_OF_ENTRIES**charges * _ENTRY
    return float(size * (multiplying + moving) + _CALL * len(levels))
