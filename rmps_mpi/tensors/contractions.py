"""Matrix elements of batches of MPS, and projective measurements.

A `bra` or `ket` is a list of MPS tensors in the chain's true order, as `MPS.in_order` gives. The
bra is conjugated here. A one-site operator is a list with a matrix for each site, with the axes
(out, in).
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..arrays import drawn
from ..progress import may_stop
from . import Array
from .kernel import extend
from .kernel.reference import absorb, close
from .mps import mirror
from .sweep import SweepOperator

_COLUMNS = 16

# How the channels of an environment pass one site: each matrix, with the channels that meet it.
# The next environment has those of the first matrix, then those of the second, and so on.
Branches = list[tuple[Array, Array]]


def matrix_elements(bra: list[Array], ket: list[Array], operator: SweepOperator) -> Array:
    """Return <bra| MPO |ket> for each channel of the MPO's open end, as (batch, channel)."""
    environment = np.ones((len(ket[0]), 1, 1, 1), ket[0].dtype)
    for upper, lower, matrix in zip(bra, ket, operator.matrices(ket[0].dtype)):
        environment = extend(environment, lower, matrix, upper)
    return environment[:, 0, :, 0]


def squared_elements(bra: list[Array], ket: list[Array], operator: SweepOperator) -> Array:
    """Return <bra| K² |ket>, as (batch,), from two layers of the closed MPO of K."""
    batch = len(ket[0])
    environment = np.ones((batch, 1, 1, 1), ket[0].dtype)  # the upper channel counts as bra
    for upper, lower, matrix in zip(bra, ket, operator.matrices(ket[0].dtype)):
        channels, right = len(matrix) // lower.shape[3], lower.shape[4]
        after = np.empty((batch, upper.shape[4] * channels, channels, right), lower.dtype)
        # A few of the ket's columns at a time, or the steps would need many times its memory.
        for first in range(0, right, _COLUMNS):
            may_stop()
            part = np.ascontiguousarray(lower[..., first : first + _COLUMNS])
            once = absorb(environment, part, matrix)
            once = once.reshape(-1, matrix.shape[1], once.shape[2])
            twice = (matrix @ once.view(matrix.dtype)).view(once.dtype)
            closed = close(twice.reshape(batch, upper[0, ..., 0].size, -1), upper, part.shape[4])
            after[..., first : first + _COLUMNS] = closed.reshape(*after.shape[:3], -1)
        environment = after
    return environment[:, 0, 0, 0]


def overlaps(bra: list[Array], ket: list[Array]) -> list[Array]:
    """Return <bra|ket> of the sites to the left of each bond, both ends of the chain included.

    Each of these sites + 1 environments has the axes (batch, bra, 1, ket).
    """
    result = [np.ones((len(ket[0]), 1, 1, 1), ket[0].dtype)]
    for upper, lower in zip(bra, ket):
        result.append(extend(result[-1], lower, None, upper))
    return result


def overlaps_by_count(
    bra: list[Array], ket: list[Array], steps: Sequence[Array], count: int
) -> Array:
    """Return <bra| P_n |ket>, as (batch, n), where P_n projects on a total charge n.

    For each site, `steps` has the integer charge of each level. No total may reach `count`.
    """
    environment = np.ones((len(ket[0]), 1, 1, 1), ket[0].dtype)
    sums = np.zeros(1, int)  # those that can have been reached
    for upper, lower, own_steps in zip(bra, ket, steps):
        later = np.unique(np.add.outer(sums, own_steps))
        after = np.zeros((len(lower), upper.shape[4], len(later), lower.shape[4]), lower.dtype)
        for level, step in enumerate(own_steps):
            above, below = (np.ascontiguousarray(t[:, :, :, [level]]) for t in (upper, lower))
            after[:, :, np.searchsorted(later, sums + step)] += extend(
                environment, below, None, above
            )
        environment, sums = after, later
    found = np.zeros((len(environment), count), complex)
    found[:, sums] = environment[:, 0, :, 0]
    return found


def profile(bra: list[Array], ket: list[Array], operator: Sequence[Array]) -> Array:
    """Return <bra| O_i |ket> of a one-site operator O on every site i, as (batch, site)."""
    rights = overlaps(mirror(bra), mirror(ket))[-2::-1]
    sides = zip(overlaps(bra, ket), bra, _acted_on(operator, ket), rights)
    return np.hstack([_finish(*side) for side in sides])


def profile_and_pairs(
    bra: list[Array], ket: list[Array], operator: Sequence[Array], period: int = 1
) -> tuple[Array, Array]:
    """Return the profile of a one-site operator O, and its correlations summed by distance.

    The profile <bra| O_i |ket> has the axes (batch, i). Entry (batch, r, j) of the correlations is
    the sum of <bra| O_{i-j} O_i |ket> over all sites i ≥ j with i mod period = r.
    """
    batch, sites = len(ket[0]), len(ket)
    singles = np.zeros((batch, sites), complex)
    pairs = np.zeros((batch, period, sites), complex)
    right = overlaps(mirror(bra), mirror(ket))[-2::-1]
    # Channel 0 has not met the operator; channel j met it j sites ago.
    stack = np.ones((batch, 1, 1, 1), ket[0].dtype)
    for site, (upper, lower) in enumerate(zip(bra, ket)):
        matrix = operator[site].astype(lower.dtype)
        acted, plain = matrix @ lower, stack[:, :, :1]
        ends = _finish(stack, upper, acted, right[site])
        singles[:, site] = ends[:, 0]
        pairs[:, site % period, 1 : site + 1] += ends[:, 1:]
        pairs[:, site % period, 0] += _finish(plain, upper, matrix @ acted, right[site])[:, 0]
        carried, opened = extend(stack, lower, None, upper), extend(plain, acted, None, upper)
        stack = np.concatenate([carried[:, :, :1], opened, carried[:, :, 1:]], axis=2)
    return singles, pairs


def channel_products(
    bra: list[Array], ket: list[Array], lefts: list[Branches], rights: list[Branches]
) -> Iterator[Array]:
    """Yield the products of the environments on both sides of the cut before each site.

    They have the axes (batch, left channel, right channel). `lefts` has the branches of each site
    from the left end on, and `rights` from the right end on.
    """
    aheads = list(_branching(mirror(bra), mirror(ket), rights))
    for behind, _ in zip(_branching(bra, ket, lefts), ket):
        left, right = (
            one.swapaxes(1, 2).reshape(len(one), one.shape[2], -1) for one in (behind, aheads.pop())
        )
        yield left @ right.swapaxes(1, 2)


def _branching(bra: list[Array], ket: list[Array], branches: list[Branches]) -> Iterator[Array]:
    """The environment at each cut, from the one before the first site on."""
    environment = np.ones((len(ket[0]), 1, 1, 1), ket[0].dtype)
    yield environment
    for upper, lower, own in zip(bra, ket, branches):
        parts = [
            extend(environment.take(channels, 2), matrix.astype(lower.dtype) @ lower, None, upper)
            for matrix, channels in own
        ]
        environment = np.concatenate(parts, axis=2)
        yield environment


def collapse(tensors: Iterable[Array], bases: Array, uniforms: Array) -> Array:
    """Measure every site of right-canonical states by Born's rule, one site after another.

    This is the collapse of METTS (Stoudenmire and White, New J. Phys. 12, 055026). `bases` has
    orthonormal vectors, as (batch, draw or 1, site, outcome, physical). `uniforms` has the random
    numbers in (0, 1) that choose the outcomes of some independent draws, as (batch, draw, site).
    Returns the outcomes, with those axes. An ancilla is measured with its site, and then forgotten.
    """
    batch, draws, _ = uniforms.shape
    members, each = np.ogrid[:batch, :draws]
    outcomes, edge = np.empty(uniforms.shape, int), np.ones((batch, 1, draws, 1), bases.dtype)
    for site, tensor in enumerate(tensors):
        may_stop()
        _, ancilla, left, physical, right = tensor.shape
        by_level = (edge @ tensor.reshape(batch, ancilla, left, -1)).swapaxes(1, 2)
        by_level = by_level.reshape(batch, draws, ancilla, physical, right)
        amplitudes = bases[:, :, None, site, :physical, :physical].conj() @ by_level
        amplitudes = amplitudes.reshape(batch, draws, -1, right)
        weights = np.sum(np.abs(amplitudes) ** 2, axis=3)
        found = drawn(weights, uniforms[:, :, site])
        outcomes[:, :, site], chosen = found % physical, (members, each, found)
        edge = (amplitudes[chosen] / np.sqrt(weights[chosen])[..., None])[:, None]
    return outcomes


def _acted_on(operator: Sequence[Array], ket: list[Array]) -> Iterator[Array]:
    """Each site's tensor times that site's matrix."""
    return (matrix.astype(tensor.dtype) @ tensor for matrix, tensor in zip(operator, ket))


def _finish(stack: Array, bra: Array, ket: Array, right: Array) -> Array:
    """End every channel on this site, given the overlap to its right: (batch, channel)."""
    batch, ancilla, left = ket.shape[:3]
    ket = ket.reshape(batch, -1, ket.shape[4]) @ right[:, :, 0].swapaxes(1, 2)
    upper = bra.reshape(batch, ancilla, bra.shape[2], -1).conj()
    cap = (upper @ ket.reshape(batch, ancilla, left, -1).swapaxes(2, 3)).sum(axis=1)
    return np.asarray((stack @ cap[..., None]).sum(axis=1)[..., 0])
