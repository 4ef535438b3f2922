"""`ensemble.state`: one product state, which is measured and evolved as it is."""

import numpy as np

from ..engines.portable import Portable, product_states
from ..problem.splitmix import Streams
from .weighted import WeightedSampler


class ProductStateSampler(WeightedSampler):
    """Its one realization passes through a filter of no steps. Only its snapshots are random."""

    def initial_states(self, streams: Streams) -> Portable:
        """The point's product state, once for each stream."""
        vectors = np.repeat(self.point.product_state()[None], len(streams.states), axis=0)
        return product_states(self.point.space, vectors, self.plan.numerics.dtype)
