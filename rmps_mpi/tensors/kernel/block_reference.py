"""The NumPy reference for block-sparse tensors. The C does the same.

The arguments have these names throughout:

    ket, bra   MPS tensors
    entries    the site's MPO tensor
    behind     the environment of the sites already swept
    ahead      the environment on the far side of the site
"""

import numpy as np

from .. import Array
from ..blocks.tensor import BlockTensor, Bond, MpoTensor, layout_of
from ..lanczos import exponential_times


def on_site(
    behind: BlockTensor, entries: MpoTensor, ahead: BlockTensor, ket: BlockTensor
) -> BlockTensor:
    """Apply the effective operator of one site to a ket. The result has the bra's bonds."""
    result = BlockTensor.zeros(behind.right, ket.middle, ahead.right, ket.data.dtype)
    absorbed, closing = _absorbed(behind, entries, ket, ahead.right), ahead.matrices()
    for charge, matrix in result.matrices().items():
        matrix[:] = absorbed[charge] @ closing[charge]
    return result


def extend(
    behind: BlockTensor, entries: MpoTensor, ket: BlockTensor, bra: BlockTensor
) -> BlockTensor:
    """Return the environment after this site. The bra is conjugated here."""
    result = BlockTensor.zeros(ket.right, entries.next_channels, bra.right, ket.data.dtype)
    absorbed, closing = _absorbed(behind, entries, ket, bra.right), bra.matrices()
    for charge, matrix in result.matrices().items():
        matrix[:] = absorbed[charge].T @ closing[charge].conj()
    return result


def exponential(
    behind: BlockTensor,
    entries: MpoTensor,
    ahead: BlockTensor,
    ket: BlockTensor,
    tau: complex,
) -> tuple[BlockTensor, float]:
    """Return exp(τK)|ket> for the site's effective K, normalized, and the logarithm of its norm."""

    def act(data: Array) -> Array:
        return on_site(behind, entries, ahead, ket.with_data(data[0])).data[None]

    data, growth = exponential_times(act, ket.data[None], tau)
    return ket.with_data(data[0]), float(growth[0])


def copy_blocks(source: BlockTensor, target: BlockTensor, transposed: bool) -> None:
    """Copy each block, or its transpose, into the first rows and columns of the target's."""
    places = {(left, index): block for left, index, _, block in target.blocks()}
    for left, index, right, block in source.blocks():
        place = places.get((right if transposed else left, index))
        if place is not None:
            part = (block.T if transposed else block)[: len(place), : place.shape[1]]
            place[: len(part), : part.shape[1]] = part


def _absorbed(
    behind: BlockTensor, entries: MpoTensor, ket: BlockTensor, bra_bond: Bond
) -> dict[int, Array]:
    """Extend an environment by a ket and an MPO tensor, leaving the bra open.

    .-- bra
    |       |               For each sector of the bra's next bond there is one matrix, with
    E------ W -- channel    rows:    (out, bra)
    |       |               columns: (next channel, right)
    '------ A -- right
    """
    row_ends = np.cumsum(layout_of(behind.right, ket.middle, bra_bond).heights, axis=1)
    column_ends = np.cumsum(layout_of(ket.right, entries.next_channels, bra_bond).heights, axis=1)
    sectors = {charge: sector for sector, charge in enumerate(bra_bond.charges.tolist())}
    absorbed = {
        charge: np.zeros((row_ends[sector, -1], column_ends[sector, -1]), ket.data.dtype)
        for charge, sector in sectors.items()
    }
    kets = {(left, level): block for left, level, _, block in ket.blocks()}
    values = entries.values if np.iscomplexobj(ket.data) else entries.values.real
    terms = [*zip(entries.indices.tolist(), values.tolist())]
    for left, channel, bra, block in behind.blocks():
        for (out, next_channel, own_channel, level), value in terms:
            charge = bra + int(ket.middle[out]) if own_channel == channel else None
            if charge in sectors and (left, level) in kets:
                joined = block.T @ kets[left, level]
                row = row_ends[sectors[charge], out] - len(joined)
                column = column_ends[sectors[charge], next_channel] - joined.shape[1]
                place = absorbed[charge][row:, column:]
                place[: len(joined), : joined.shape[1]] += value * joined
    return absorbed
