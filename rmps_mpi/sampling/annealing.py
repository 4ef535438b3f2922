"""How a chain comes down from infinite temperature, and finds ln Z on the way.

It has a few *walkers*, which are product states. Each stage filters them further than the last.
The mean weight that they gain on the extra stretch is a factor of an unbiased estimate of Z. Then
the next walkers are collapsed from their states, each chosen in proportion to that gain. This is
population annealing (Hukushima and Iba); with one walker, annealed importance sampling (Neal).
"""

from __future__ import annotations

from collections.abc import Collection
from functools import partial

import numpy as np
import scipy.special

from ..arrays import Array, Values, drawn
from ..problem.quantities import Role, in_role
from ..problem.splitmix import Streams
from ..progress import Progress
from .collapse import Collapse
from .groups import in_groups
from .rounds import Round
from .series import shares_of

# Product states with the axes (chain, draw, site, level); what was measured in the first whole
# round; and the logarithm of the estimate of Z / Tr 1.
Unmeasured = tuple[Array, Values, Array]


def annealed(
    cheap: Round, collapse: Collapse, tested: Collection[str], streams: Streams, progress: Progress
) -> Unmeasured:
    """Anneal the chains as the plan of `cheap` says, and measure the `tested` results at the end.

    It returns collapses of one walker's last state, as many as the chain needs next.
    """
    chain = cheap.plan.chain
    assert chain
    chains, stages = np.arange(len(streams.states)), chain.annealing

    def cool(index: int, vectors: Array, own: Streams) -> Values:
        number = index - len(stages)  # the burn-in starts at 0
        initial = collapse.states(vectors, own)
        states, log_weights, _ = cheap.filter.run(initial, progress, count=stages[index])
        values = cheap.measure_once(states).values if tested and number == -1 else {}
        (axis,) = chain.axes_after(number)
        count = chain.draws_after(number) if number == -1 else chain.walkers
        return Role.START.columns({name: values[name] for name in tested if name in values}) | {
            "gain": log_weights[-1] - (log_weights[stages[index - 1]] if index else 0),
            "draws": collapse.draw(partial(cheap.engine.collapse, states), own, axis, count),
        }

    def advance(index: int, so_far: Unmeasured) -> Unmeasured:
        # These sections count backwards, so that the annealing's length moves no other round's.
        section = streams.section(-1 - index)
        found = in_groups(partial(cool, index), so_far[0], section, cheap.engine, progress)
        log_gain = scipy.special.logsumexp(found["gain"], axis=1) - np.log(chain.walkers)
        numbers = streams.section(-1 - index - len(stages)).uniform(chain.walkers)
        parents = drawn(shares_of(found["gain"])[:, None], numbers)
        if index + 1 < len(stages):
            walkers = found["draws"][chains[:, None], parents, np.arange(chain.walkers)]
            return walkers, {}, so_far[2] + log_gain
        last = {name: rows[chains, parents[:, 0]] for name, rows in found.items()}
        return last["draws"], in_role(Role.START, last), so_far[2] + log_gain

    hot = collapse.hot(streams.section(0).split(chain.walkers))
    walkers = hot.reshape(len(chains), chain.walkers, *hot.shape[1:])
    start: Unmeasured = (walkers, {}, np.full(len(chains), collapse.log_share))
    share = len(stages) / max(len(stages) + chain.burn_in, 1)
    return progress.repeat("annealing", len(stages), start, advance, span=share)
