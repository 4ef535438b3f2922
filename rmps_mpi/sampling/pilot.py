"""The short trial that resolves `auto`. It sees the point, and never the seed or the clock."""

import math
from functools import partial
from itertools import pairwise

import numpy as np

from ..exact.ensemble import Solution
from ..filters.filter import Filter
from ..models.observables import Observables
from ..progress import Progress
from ..tensors import Array
from ..tensors.mps import MPS, bond_dimensions
from .collapse import first_seeds, next_seeds
from .plan import AIM, ENERGY_AIM, VARIANCE_AIM
from .point import Point, Sampling
from .rmps import random_mps

BONDS = (8, 12, 16, 24, 32, 48, 64, 96, 128)
_FLAT_WEIGHTS = 0.1  # a standard deviation of log weights below which a chain gains nothing
_DOUBLE = np.dtype("complex128")


class Pilot:
    def __init__(
        self, point: Point, filter_: Filter, calibration: Solution, progress: Progress
    ) -> None:
        self.point, self.filter, self.progress = point, filter_, progress
        self.shape = (point.model.sites, point.model.dimension)
        self.streams = point.pilot_streams(4 if point.model.sites <= 100 else 2)
        floor = 1e-2 * filter_.hamiltonian.site_scale
        self.deviation = max(math.sqrt(calibration.means["energy_variance"]), floor)

    def choose_method(self) -> str:
        """Resampling has far less variance for its cost, unless the filter does next to nothing."""
        sampling = self.point.sampling
        if sampling.method:
            return sampling.method
        if sampling.initial_chi != Sampling.initial_chi:
            return "reweight"
        if sampling.rounds or sampling.burn_in is not None:
            return "resample"
        seeds = random_mps(self.point.pilot_streams(4), *self.shape, 2, _DOUBLE)
        log_weights = self.filter.run(seeds, BONDS[0], self.progress)[1][0]
        return "reweight" if np.ptp(log_weights) < _FLAT_WEIGHTS else "resample"

    def choose_chi_and_dtype(self, chain: bool, initial_chi: int) -> tuple[int, str]:
        """The first bond that the next one confirms, and single precision if that passes too."""
        sampling, once = self.point.sampling, self.progress.once
        if sampling.chi and sampling.dtype:
            return sampling.chi, sampling.dtype
        real = sampling.dtype is not None and np.dtype(sampling.dtype).kind == "f"
        seeds = once("seeds", partial(self._seeds, chain, initial_chi, real))

        def probe(chi: int, seeds: MPS = seeds) -> Array:
            return once(f"{chi} {seeds.dtype}", partial(self._probe, seeds, chi))

        full = max(bond_dimensions(*self.shape, 2**20))
        ladder = [chi for chi in BONDS if 2 * initial_chi <= chi < full]
        if full <= BONDS[-1] or not ladder:
            ladder.append(max(min(full, 2 * max(initial_chi, BONDS[-1])), initial_chi))
        if sampling.chi:
            ladder = [sampling.chi]
        chi = reference = ladder[-1]
        for smaller, larger in pairwise(ladder):
            if _misses(probe(smaller), probe(larger)) <= 1:
                chi, reference = smaller, larger
                break
        if sampling.dtype:
            return chi, sampling.dtype
        single = probe(chi, seeds.astype("complex64"))
        return chi, "complex64" if _misses(single, probe(reference)) <= 1.2 else "complex128"

    def _seeds(self, chain: bool, initial_chi: int, real: bool) -> MPS:
        """Seeds like those that the run will filter."""
        dtype = np.dtype(float) if real else _DOUBLE
        if not chain:
            return random_mps(self.streams.section(0), *self.shape, initial_chi, dtype)

        def one_round(number: int, seeds: MPS) -> MPS:
            state, _ = self.filter.run(seeds, BONDS[0], self.progress)
            return next_seeds(state, self.streams.section(number + 1))

        start = first_seeds(self.streams.section(0), *self.shape, dtype)
        return self.progress.repeat("round", 2, start, one_round)

    def _probe(self, seeds: MPS, chi: int) -> Array:
        """What the aims are set for, each in units of its aim: (quantity, seed)."""
        state, records = self.filter.run(seeds, chi, self.progress)
        log_weight, energy, variance = records[..., -1]
        tensors = state.in_order()
        values = Observables(*self.shape, self.point.model.periodic).between(tensors, tensors)
        largest = self.shape[1] - 1  # eigenvalue of σᶻ
        return np.array(
            [
                values["mz"].real / (AIM * largest),
                *(values["phi"].real[:, 1:4].T / (AIM * largest**2)),
                energy / (ENERGY_AIM * self.deviation),
                variance / (VARIANCE_AIM * self.deviation**2),
                # Only differences between weights matter, and they act through the scatter.
                (log_weight - log_weight.mean()) / (AIM * 2 * math.sqrt(self.shape[0])),
            ]
        )


def _misses(probe: Array, reference: Array) -> float:
    """The largest root-mean-square difference, in units of the aims. NaN counts as a miss."""
    return float(
        np.nan_to_num(np.sqrt(np.mean((probe - reference) ** 2, axis=1)).max(), nan=np.inf)
    )
