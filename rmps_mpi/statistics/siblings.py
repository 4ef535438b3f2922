"""Take the noise that the control variates foretell out of a point's block sums.

The controls of `sampling.controls` serve all results, and each entry of a result may have one more
of its own from `sampling.cooled_siblings`.

The slopes come from a regression across *pieces* of chains, each several rounds long, so they
include what a control foretells of later rounds. Each block is corrected by the slopes of all other
blocks. They don't depend on its own controls, so the correction has the mean 0, and the jackknife
sees its noise.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..sampling.controls import MOST_CONTROLS, SAMPLES_FOR_EACH, usable
from .jackknife import Blocks

_ENTRIES_AT_ONCE = 256  # each takes some numbers for every block
# The slope on an entry's own control is 1 if the lower rung is good, and less if it is poor. What
# it foretells of later rounds adds to that. A fit beyond these bounds comes from a few rare states.
_OWN_SLOPES = (0.0, 2.0)


@dataclass(frozen=True)
class PieceControls:
    """The sums of the controls over each piece."""

    shared: Array  # those that serve all results, with no weights: axes (piece, control)
    covariance: Array  # of those, as the siblings show it: axes (block of chains, control, control)
    own: Blocks  # each result's own from the cooled siblings, if there are any

    @classmethod
    def join(cls, parts: list[PieceControls]) -> PieceControls:
        """Join those of consecutive slabs of rows."""
        return cls(
            np.concatenate([part.shared for part in parts]),
            np.concatenate([part.covariance for part in parts]),
            Blocks.join([part.own for part in parts]),
        )


def with_controls(blocks: Blocks, pieces: Blocks, controls: PieceControls) -> Blocks:
    """The blocks with corrected sums. Each block is equally many consecutive pieces.

    A weighted sum is fitted by the piece's weight and its controls, which corrects the weights too.
    """
    count, each = len(blocks.rows), len(pieces.rows) // len(blocks.rows)
    affordable = (len(pieces.rows) - each) // SAMPLES_FOR_EACH
    most, foretold = min(affordable, MOST_CONTROLS), controls.own
    chosen = controls.shared[:, usable(controls.shared, most, controls.covariance.sum(axis=0))]
    if not (chosen.size or foretold.sums):
        return blocks
    weights = pieces.scales * pieces.weight
    fit = _Fit(np.c_[chosen, weights], count)
    own_scales = foretold.scales * weights.sum() / np.sum(foretold.scales * foretold.weight)
    # The scales of both count from their own heaviest row.
    unit = np.exp(pieces.largest_log_weight.max() - blocks.largest_log_weight.max()) / each

    def corrected(name: str) -> Array:
        sums = pieces.scales[:, None] * pieces.sums[name].reshape(len(weights), -1)
        sums = sums - np.outer(weights, sums.sum(axis=0) / weights.sum())  # against round-off
        correction = fit.foretells(sums)
        if name in foretold.sums:
            own = own_scales[:, None] * foretold.sums[name].reshape(sums.shape)
            slopes = fit.own_slopes(sums, own) if affordable else 1
            correction += slopes * (own.reshape(count, each, -1).sum(axis=1) - fit.foretells(own))
        correction *= (unit / blocks.scales)[:, None]
        return np.asarray(blocks.sums[name] - correction.reshape(blocks.sums[name].shape))

    return replace(blocks, sums={name: corrected(name) for name in blocks.sums})


class _Fit:
    """Least squares over the pieces, once for each block, with that block's pieces left out.

    The columns of the design are the shared controls, and last the weights. What it fits has the
    axes (piece, entry), and its results have (block, entry).
    """

    def __init__(self, design: Array, blocks: int) -> None:
        self._design = (design / np.linalg.norm(design, axis=0)).reshape(blocks, -1, len(design.T))
        squares = _of_others(self._design.swapaxes(1, 2) @ self._design)
        self._inverses = np.linalg.pinv(squares, 1e-10, hermitian=True)

    def foretells(self, sums: Array) -> Array:
        """The part of each block's sum that its shared controls foretell."""
        design = self._design
        # How much each entry of the design's product with the sums adds to that.
        factors = (design[..., :-1].sum(axis=1, keepdims=True) @ self._inverses[:, :-1])[:, 0]
        of_all = factors @ (design.reshape(len(sums), -1).T @ sums)
        of_own = np.einsum("bk,bpk->bp", factors, design)
        return np.asarray(of_all - np.einsum("bp,bpe->be", of_own, self._by_block(sums)))

    def own_slopes(self, sums: Array, own: Array) -> Array:
        """The slope of each entry on its own control, in a fit that has the shared ones too."""
        firsts = range(0, sums.shape[1], _ENTRIES_AT_ONCE)
        parts = (np.s_[:, first : first + _ENTRIES_AT_ONCE] for first in firsts)
        return np.hstack([self._slopes(sums[part], own[part]) for part in parts])

    def _slopes(self, sums: Array, own: Array) -> Array:
        """From the parts of both that the design does not explain (Frisch, Waugh and Lovell)."""
        own, transposed = self._by_block(own), self._design.swapaxes(1, 2)
        fitted = self._inverses @ _of_others(transposed @ own)

        def unexplained_product(other: Array) -> Array:
            explained = np.sum(fitted * _of_others(transposed @ other), axis=1)
            return np.asarray(_of_others(np.sum(own * other, axis=1)) - explained)

        covariance, variance = unexplained_product(self._by_block(sums)), unexplained_product(own)
        slopes = np.divide(covariance, variance, out=np.ones_like(variance), where=variance > 0)
        return np.asarray(slopes.clip(*_OWN_SLOPES))

    def _by_block(self, sums: Array) -> Array:
        return sums.reshape(*self._design.shape[:2], -1)


def _of_others(terms: Array) -> Array:
    """For each block, the sum of the terms of all other blocks."""
    return np.asarray(terms.sum(axis=0) - terms)
