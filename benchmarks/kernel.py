"""The speed of one step, for `speed.py`."""

from common import ANTIFERROMAGNET, seconds, table  # isort: skip

import tracemalloc
from functools import partial
from unittest.mock import patch

import numpy as np
from harness.in_memory import point_of
from harness.reference import STRIPS
from peers import quimb_step

from rmps_mpi.engines.dense.engine import DenseEngine
from rmps_mpi.engines.engine import Polynomial
from rmps_mpi.engines.portable import product_states, random_states
from rmps_mpi.filters.cooling import schedule
from rmps_mpi.filters.filter import Filter, Recipe
from rmps_mpi.filters.narrowing import linear_factors
from rmps_mpi.progress import Progress
from rmps_mpi.sampling.collapse import RandomBases
from rmps_mpi.tensors import kernel as kernels

COEFFICIENTS = np.array([1, 0, -1 / 47**2])
DTYPES = ("float32", "float64", "complex64", "complex128")


class Stepper:
    """Steps one batch, of the size that a run would choose."""

    def __init__(self, chi, dtype="complex128", sites=50):
        point = point_of(ANTIFERROMAGNET["model"] | {"sites": sites}, ANTIFERROMAGNET["ensemble"])
        self.engine, self.dtype = DenseEngine(point.hamiltonian(), chi, dtype), np.dtype(dtype)
        self.batch = DenseEngine(point_of(**ANTIFERROMAGNET).hamiltonian(), chi, dtype).group_size()
        self.state = random_states(point.space, point.streams(range(self.batch)), chi, dtype)
        for _ in range(2):
            self.fresh()

    def fresh(self):
        self.environments = []
        self.reusing()

    def reusing(self, factors=(COEFFICIENTS,)):
        step = Polynomial(factors, is_gentle=True)
        self.state, self.environments = self.engine.apply(step, self.state, self.environments)

    def quimb(self):
        return quimb_step(self.engine.forms, COEFFICIENTS, self.state)

    def multiplications(self):
        """Real ones, in a reusing step's three dense products. The MPO and QR don't count."""
        total = 0
        sides = self.environments
        for tensor, before, after in zip(self.state.tensors, sides, sides[1:]):
            left, physical, right = tensor.shape[2:]
            total += left * physical * right * (left * before.shape[2] + 2 * right * after.shape[2])
        return total * self.batch * (4 if self.dtype.kind == "c" else 1)


def in_numpy(function):
    def call():
        with patch.object(kernels, "kernel_name", lambda: "numpy"):
            function()

    return call


def initial_states(point, count):
    """The product states from which the point's first chains start."""
    vectors = RandomBases(point.space, "complex64").hot(point.streams(range(count)))
    return product_states(point.space, vectors, "complex64")


def cooler(sections, chi, count):
    """A function that cools so many product states to β/2."""
    point, beta = point_of(**sections), sections["ensemble"]["beta"]
    engine = DenseEngine(point.hamiltonian(), chi, "complex64")
    steps = Filter(engine, Recipe(engine.name, schedule(engine, beta / 2)))
    initial = initial_states(point, count)
    return lambda: steps.run(initial, Progress()).states


def step():
    show = table("chi", "quimb", "ours", "times faster", "target", "in linear factors", "in NumPy")
    held = True
    for chi, target in ((16, 18), (32, 4)):
        ours, factored = Stepper(chi), Stepper(chi)
        factored.environments = []
        linear = partial(factored.reusing, linear_factors(COEFFICIENTS))
        theirs, *times = seconds(
            ours.quimb(), ours.reusing, linear, in_numpy(ours.reusing), runs=15
        )
        own, *others = np.divide(times, ours.batch)
        cells = [f"{1e3 * theirs:.1f} ms", f"{1e3 * own:.2f} ms", f"{theirs / own:.1f}"]
        show(chi, *cells, target, *(f"{theirs / time:.1f}" for time in others))
        held &= theirs / own >= target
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
    return min(shares) >= 0.6


def against_numpy():
    """How many times faster the C is, if it is forced also where BLAS would take over."""
    bonds = (8, 16, 32, 64, 128, 192)
    show = table("chi", *bonds)
    with patch.object(kernels, "_BLAS_BOND", 10**6):
        steps = [Stepper(chi, "complex64", sites=24).reusing for chi in bonds]
        cooling = [
            cooler(STRIPS["cylinder 6x4"].sections, chi, 1 + 3 * (chi < 32)) for chi in bonds[:4]
        ]
        for name, functions in (("a step of narrowing", steps), ("cooling the cylinder", cooling)):
            times = [seconds(one, in_numpy(one), runs=3) for one in functions]
            show(
                name, *(f"{numpy / c:.1f}" for c, numpy in times), *[""] * (len(bonds) - len(times))
            )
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
