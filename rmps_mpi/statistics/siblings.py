"""Take the noise that the controls of `sampling.controls` foretell out of a point's block sums.

The slopes come from a regression across *pieces* of chains, each several rounds long, so they
include what a control foretells of later rounds. Each block is corrected by the slopes of all other
blocks. They don't depend on its own controls, so the correction has the mean 0, and the jackknife
sees its noise.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..sampling.controls import MOST_CONTROLS, SAMPLES_FOR_EACH, usable
from .jackknife import Blocks


def with_controls(blocks: Blocks, pieces: Blocks, controls: Array) -> Blocks:
    """The blocks with corrected sums. Each block is equally many consecutive pieces.

    `controls` has the sum of U over each piece, with no weights: axes (piece, control). A weighted
    sum is fitted by the piece's weight and its controls, which corrects the weights too.
    """
    count, each = len(blocks.rows), len(pieces.rows) // len(blocks.rows)
    affordable = min((len(pieces.rows) - each) // SAMPLES_FOR_EACH, MOST_CONTROLS)
    chosen = controls[:, usable(controls, affordable)]
    if not chosen.size:
        return blocks
    chosen = chosen / np.linalg.norm(chosen, axis=0)
    weights = pieces.scales * pieces.weight
    design = np.c_[chosen, weights / np.linalg.norm(weights)].reshape(count, each, -1)
    own_squares = design.swapaxes(1, 2) @ design
    inverses = np.linalg.pinv(own_squares.sum(axis=0) - own_squares, 1e-10, hermitian=True)
    # How much each entry of the design's product with the sums adds to a block's correction.
    factors = (design[..., :-1].sum(axis=1, keepdims=True) @ inverses[:, :-1])[:, 0]
    of_own = np.einsum("bk,bpk->bp", factors, design)

    def corrected(name: str) -> Array:
        sums = pieces.scales[:, None] * pieces.sums[name].reshape(len(weights), -1)
        sums = sums - np.outer(weights, sums.sum(axis=0) / weights.sum())  # against round-off
        of_all = factors @ (design.reshape(len(weights), -1).T @ sums)
        correction = of_all - np.einsum("bp,bpe->be", of_own, sums.reshape(count, each, -1))
        # The scales of both count from their own heaviest row.
        unit = np.exp(pieces.largest_log_weight.max() - blocks.largest_log_weight.max()) / each
        correction *= (unit / blocks.scales)[:, None]
        return np.asarray(blocks.sums[name] - correction.reshape(blocks.sums[name].shape))

    return replace(blocks, sums={name: corrected(name) for name in blocks.sums})
