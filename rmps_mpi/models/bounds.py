"""Rigorous bounds on a spectrum: the extreme eigenvalues of small blocks, added up."""

import math
from functools import lru_cache, reduce

import numpy as np

from ..tensors.linalg import eigh
from ..tensors.mpo import String
from .operators import Operator
from .spins import operator_basis

_BLOCK_DIMENSION = 128  # 7 spins 1/2

_Block = tuple[tuple[String, complex], ...]


def spectral_bounds(operator: Operator) -> tuple[float, float]:
    """An interval that holds every eigenvalue."""
    most_sites = max(2, int(math.log(_BLOCK_DIMENSION + 0.5, operator.dimension)))
    blocks: list[list[String]] = []
    support: set[int] = set()
    # Terms that wrap around a ring come last, so that they don't break up the others' blocks.
    for string in sorted(operator.strings, key=lambda s: (s[-1][0] - s[0][0] >= most_sites, s)):
        sites = {site for site, _ in string}
        support |= sites
        if not blocks or len(support) > most_sites:
            blocks.append([])
            support = sites
        blocks[-1].append(string)

    low = high = operator.constant
    for block in blocks:
        renumbered = sorted({site for string in block for site, _ in string})
        local = tuple(
            (tuple((renumbered.index(s), index) for s, index in string), operator.strings[string])
            for string in block
        )
        block_low, block_high = _extremes(local, len(renumbered), operator.dimension)
        low, high = low + block_low, high + block_high
    return low, high


@lru_cache(maxsize=256)
def _extremes(block: _Block, sites: int, dimension: int) -> tuple[float, float]:
    basis = operator_basis(dimension)
    if dimension**sites > 2 * _BLOCK_DIMENSION:  # one long string: the product of its norms
        norms = np.linalg.norm(basis, 2, axis=(1, 2))
        bound = sum(abs(c) * math.prod(norms[index] for _, index in s) for s, c in block)
        return -float(bound), float(bound)
    matrix = sum(
        value * reduce(np.kron, [basis[dict(string).get(site, 0)] for site in range(sites)])
        for string, value in block
    )
    values, _ = eigh(np.asarray(matrix))
    return float(values[0]), float(values[-1])
