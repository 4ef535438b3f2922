"""`method: reweight`: independent random MPS, each weighted by its squared norm after the filter.

Random MPS average to the identity, so Σ <ψ|√ρ O √ρ|ψ> / Σ <ψ|ρ|ψ> tends to Tr ρO.
"""

import numpy as np

from ..arrays import Array
from ..engines.portable import Portable, random_states
from ..problem.splitmix import Streams
from ..progress import Progress
from .measurement import LOG_WEIGHT
from .rounds import Finished
from .sampler import REALIZATIONS, Course, Sampler, Tables
from .snapshots import snapshot_columns


class WeightedSampler(Sampler):
    """A realization is one filtered random MPS with a small initial bond."""

    def initial_states(self, streams: Streams) -> Portable:
        """Random MPS with the plan's `initial_chi`."""
        plan = self.plan
        return random_states(self.point.space, streams, plan.initial_chi, plan.numerics.dtype)

    def tables(
        self, indices: range, streams: Streams, progress: Progress, course: Course
    ) -> list[Tables]:
        """Filter and measure each initial state once. With no chains there is no `course`."""
        initial = progress.once("initial", lambda: self.initial_states(streams))
        finished, found = self.one_round(initial, indices, streams, progress)
        for place, (tables, measured) in enumerate(zip(found, finished.measured)):
            weights = {LOG_WEIGHT: self.log_weights(finished, place)[:, -1]}
            tables[REALIZATIONS] |= measured.columns() | weights | snapshot_columns({}, [measured])
        return found

    def log_weights(self, finished: Finished, place: int) -> Array:
        """The squared norms, as the filter has left them at each recorded iteration."""
        final = finished.measured[place].log_weight
        weights = np.zeros((len(final), len(self.plan.iterations)))
        if finished.trajectory:
            weights[:] = finished.trajectory.log_weights[list(self.plan.iterations)].T
        weights[:, -1] = final
        return weights
