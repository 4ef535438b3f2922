"""The speed of one step, for `speed.py`."""

from common import ANTIFERROMAGNET, seconds, table  # isort: skip

import cProfile
import pstats
import tracemalloc

import numpy as np
from harness.in_memory import point_of
from peers import quimb_step

from rmps_mpi.sampling.planning import batch_size
from rmps_mpi.sampling.rmps import random_mps

COEFFICIENTS = np.array([1, 0, -1 / 47**2])
DTYPES = ("float32", "float64", "complex64", "complex128")


class Stepper:
    """Steps one batch, of the size that a run would choose."""

    def __init__(self, chi, dtype="complex128", sites=50):
        point = point_of(ANTIFERROMAGNET["model"] | {"sites": sites}, ANTIFERROMAGNET["ensemble"])
        self.hamiltonian, self.dtype = point.hamiltonian(), np.dtype(dtype)
        self.batch = batch_size(chi, 50, self.dtype)
        self.state = random_mps(point.streams(range(self.batch)), sites, 2, chi, self.dtype)
        for _ in range(2):
            self.fresh()

    def fresh(self):
        self.blocks = self.hamiltonian.environments(self.state)
        self.reusing()

    def reusing(self):
        self.state, self.blocks = self.hamiltonian.step(self.state, COEFFICIENTS, self.blocks)

    def quimb(self):
        return quimb_step(self.hamiltonian, COEFFICIENTS, self.state)

    def multiplications(self):
        """Real ones, in the matrix products of a reusing step. The QR counts for nothing."""
        full, half = (4, 2) if self.dtype.kind == "c" else (1, 1)  # the MPO is real
        total = 0
        for tensor, before, after in zip(self.state.tensors, self.blocks, self.blocks[1:]):
            left, physical, right = tensor.shape[2:]
            behind, ahead = before.shape[2], after.shape[2]
            total += full * left * physical * right * (left * behind + 2 * right * ahead)
            total += half * ahead * right * (left * physical**2 * behind + right * ahead)
        return total * self.batch


def step():
    show = table("chi", "quimb", "ours", "times faster", "target", "without reuse", "times faster")
    held = True
    for chi, target in ((16, 10), (32, 3)):
        ours = Stepper(chi)
        theirs, reusing, fresh = seconds(ours.quimb(), ours.reusing, ours.fresh, runs=21)
        reusing, fresh = reusing / ours.batch, fresh / ours.batch
        cells = [f"{1e3 * theirs:.1f} ms", f"{1e3 * reusing:.2f} ms", f"{theirs / reusing:.1f}"]
        show(chi, *cells, target, f"{1e3 * fresh:.2f} ms", f"{theirs / fresh:.1f}")
        held &= theirs / reusing >= target
    return held


def rate():
    """Multiplications a second, as a share of those of one product of 1000 x 1000 matrices."""
    show, shares = table("dtype", "chi 16", "chi 32", "chi 64"), []
    for dtype in DTYPES:
        large = np.ones((1000, 1000), dtype)
        steppers = [Stepper(chi, dtype) for chi in (16, 32, 64)]
        peak, *times = seconds(lambda m=large: m @ m, *(one.reusing for one in steppers))
        peak = large.size * len(large) * (4 if large.dtype.kind == "c" else 1) / peak
        row = [one.multiplications() / time / peak for one, time in zip(steppers, times)]
        show(dtype, *(f"{share:.0%}" for share in row))
        shares += row
    return min(shares) >= 0.5


def profile():
    parts = {
        "product": "environment × tensor",
        "absorb": "the MPO",
        "_looking_ahead": "joining the reused environment",
        "orthonormal_columns": "QR",
        "close": "the next environment",
    }
    show = table("chi", *parts.values(), "projection and the rest")
    for chi in (16, 32, 64):
        ours, profiler = Stepper(chi), cProfile.Profile()
        for _ in range(10):
            profiler.runcall(ours.reusing)
        spent = {name: row[3] for (_, _, name), row in pstats.Stats(profiler).stats.items()}
        spent["absorb"] -= spent["product"]
        shares = [spent[name] / spent["reusing"] for name in parts]
        show(chi, *(f"{share:.0%}" for share in (*shares, 1 - sum(shares))))
    return True


def length():
    """Four sites at each end have smaller bonds, so only the others count as length."""
    lengths, peaks = (50, 100, 200, 500), []
    steppers = [Stepper(16, sites=sites) for sites in lengths]
    times = seconds(*(one.reusing for one in steppers), runs=11)
    show = table("sites", "full-bond sites, relative", "time of a step", "memory of a step")
    for sites, one, time in zip(lengths, steppers, times):
        tracemalloc.start()
        one.fresh()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        linear = (sites - 8) / (lengths[0] - 8)
        show(sites, f"{linear:.1f}", f"{time / times[0]:.1f}", f"{peaks[-1] / peaks[0]:.1f}")
    return max(times[-1] / times[0], peaks[-1] / peaks[0]) <= linear


def bond():
    bonds = (8, 16, 32, 64, 128)
    steppers = [Stepper(chi, "complex64") for chi in bonds]
    times = np.divide(seconds(*(one.reusing for one in steppers)), [one.batch for one in steppers])
    table("chi", *bonds)("time of a step", *(f"{time / times[1]:.3g}" for time in times))
    return True
