"""S(q, ω) = Σ_j exp(-iq(j - c)) ∫ dt/2π exp(iωt) W(t) C_j(t), with C(-t) = C(t)*.

W is a Gaussian that has fallen to 4% at the last time that holds. Over the whole grid of ω, S adds
up to the value at t = 0 exactly.
"""

import numpy as np

from ..arrays import Array
from ..models.geometry import geometry_of
from ..models.lattice import Lattice

FEWEST_TIMES = 3
_DEVIATIONS = 2.5  # of W, up to the last time
_FINENESS = 2  # frequencies for each that the times can tell apart


class Transform:
    """The Fourier transform of a correlation at the first `count` of some evenly spaced times.

    The grids of q and ω don't depend on the count.
    """

    def __init__(self, lattice: Lattice, times: tuple[float, ...], count: int) -> None:
        self.lattice, self.count, spacing = lattice, count, times[1]
        self.resolution = _DEVIATIONS / times[count - 1]  # the standard deviation of a sharp line
        self._geometry = geometry_of(lattice)
        self.momenta = self._geometry.phases_along
        self._period = 2 * _FINENESS * (len(times) - 1)
        self._numbers = np.arange(self._period + 1) - self._period // 2
        self.frequencies = 2 * np.pi / spacing * self._numbers / self._period
        self._weights = (
            spacing / np.pi * np.exp(-((self.resolution * np.array(times[:count])) ** 2) / 2)
        )
        self._weights[[0, -1]] /= 2

    def __call__(self, correlation: Array) -> Array:
        """From the axes (time, site) to (q, ω), and on a strip (q, ω, momentum across)."""
        windowed = self._weights[:, None] * correlation[: self.count]
        by_momentum = self._geometry.transformed(windowed, self.lattice.sites // 2)
        transformed = np.fft.ifft(by_momentum, self._period, axis=0, norm="forward")
        return np.asarray(transformed.real[self._numbers].swapaxes(0, 1))

    def bound(self, errors: Array) -> float:
        """The error of any entry of the spectrum, from errors with the axes (time, site).

        It assumes that the sites' errors are independent, and that each keeps its sign in time.
        """
        return float(np.linalg.norm(self._weights @ errors[: self.count]))
