"""Work on several product states for each chain, such as its walkers or its siblings."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Array, Values
from ..engines.engine import Engine
from ..problem.splitmix import Streams
from ..progress import Progress

# They run at half the chain's bond dimension or less, so these need no more memory than it does.
_GROUPS_AT_ONCE = 4


def in_groups(
    work: Callable[[Array, Streams], Values],
    vectors: Array,
    streams: Streams,
    engine: Engine,
    progress: Progress,
) -> Values:
    """Call work(vectors, streams) on as many states at a time as suits the engine.

    `vectors` has the axes (chain, member, site, level), and the results have (chain, member, ...).
    Each member gets a stream of its own, which is split from its chain's.
    """
    chains, members = vectors.shape[:2]
    flat, split = vectors.reshape(-1, *vectors.shape[2:]), streams.split(members)
    size = max(chains, _GROUPS_AT_ONCE * engine.group_size())

    def advance(number: int, so_far: list[Values]) -> list[Values]:
        part = slice(number * size, (number + 1) * size)
        return [*so_far, work(flat[part], split.some(part))]

    start: list[Values] = []
    parts = progress.repeat("groups", -(-len(flat) // size), start, advance, span=1)
    joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return {name: rows.reshape(chains, members, *rows.shape[1:]) for name, rows in joined.items()}
