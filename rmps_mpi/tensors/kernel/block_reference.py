"""The NumPy reference for block-sparse tensors. The C does the same.

The arguments have these names throughout:

    ket, bra   MPS tensors
    entries    the site's MPO tensor
    behind     the environment of the sites already swept
    ahead      the environment on the far side of the site
"""

import numpy as np

from .. import Array
from ..blocks.tensor import NEUTRAL, BlockTensor, Bond, MpoTensor, layout_of
from ..lanczos import exponential_times
from ..linalg import svd
from .reference import qr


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


def copied(source: BlockTensor, left: Bond, right: Bond, transposed: bool) -> BlockTensor:
    """Return each block, or its transpose, in the first rows and columns of one on these bonds."""
    middle = -source.middle if transposed else source.middle
    target = BlockTensor.zeros(left, middle, right, source.data.dtype)
    places = {(charge, index): block for charge, index, _, block in target.blocks()}
    for before, index, after, block in source.blocks():
        place = places.get((after if transposed else before, index))
        if place is not None:
            part = (block.T if transposed else block)[: len(place), : place.shape[1]]
            place[: len(part), : part.shape[1]] = part
    return target


def side_by_side(first: BlockTensor, second: BlockTensor, right: Bond) -> BlockTensor:
    """Return the columns of two tensors with the same rows. `right` is the sum of their bonds."""
    target = copied(first, first.left, right, False)
    places = target.matrices()
    for charge, matrix in second.matrices().items():
        if matrix.size:
            places[charge][:, -matrix.shape[1] :] = matrix
    return target


def scaled(tensor: BlockTensor, factors: Array) -> BlockTensor:
    """Multiply each state of the right bond by its real factor."""
    result = tensor.with_data(tensor.data.copy())
    for charge, matrix in result.matrices().items():
        matrix *= factors[tensor.right.slices[charge]]
    return result


def times(tensor: BlockTensor, matrix: BlockTensor) -> BlockTensor:
    """Multiply a matrix into the tensor's right bond."""
    result = BlockTensor.zeros(tensor.left, tensor.middle, matrix.right, tensor.data.dtype)
    lefts, places = tensor.matrices(), result.matrices()
    for charge, own in matrix.matrices().items():
        if own.size:
            places[charge][:] = lefts[charge] @ own
    return result


def factorized(tensor: BlockTensor, by_svd: bool) -> tuple[BlockTensor, BlockTensor, Array]:
    """Split each sector into an isometry and a matrix: Q and R, or U and diag(s) V†.

    The third result has the norms of that matrix's rows, which for an SVD are s. Its axes are
    (sector of the right bond, row), and zeros fill it up. The new bond may have empty sectors.
    """
    right, dtype = tensor.right, tensor.data.dtype
    bond = Bond(right.charges, np.minimum(tensor.heights.sum(axis=1), right.sizes))
    isometry = BlockTensor.zeros(tensor.left, tensor.middle, bond, dtype)
    rest = BlockTensor.zeros(bond, NEUTRAL, right, dtype)
    norms = np.zeros((len(right.sizes), right.sizes.max(initial=0)), tensor.data.real.dtype)
    sectors = zip(*(one.matrices().values() for one in (tensor, isometry, rest)), norms)
    for matrix, columns, rows, own_norms in sectors:
        if matrix.size and by_svd:
            columns[:], values, unit_rows = svd(matrix)
            rows[:], own_norms[: len(rows)] = values[:, None] * unit_rows, values
        elif matrix.size:
            (columns[:],), (rows[:],) = qr(matrix[None])
            own_norms[: len(rows)] = np.linalg.norm(rows, axis=1)
    return isometry, rest, norms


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
