"""`method: paper`: the recipe of Garnerone and de Oliveira, as it is printed.

Random MPS at the full bond dimension take some steps of G = 1 - (H - E)²/σ², and are averaged with
equal weights. That is biased; docs/method.md says why.
"""

import numpy as np

from ..arrays import Array
from .rounds import Finished
from .weighted import WeightedSampler


class PaperSampler(WeightedSampler):
    """Filters independent random MPS, and gives them equal weights whatever their norms."""

    def log_weights(self, finished: Finished, place: int) -> Array:
        """Log weights of zero, since the recipe gives every state the same weight."""
        return np.zeros_like(super().log_weights(finished, place))
