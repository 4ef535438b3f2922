"""The speed and memory of symmetric tensors, for `speed.py`.

*The state* is a product state of the 4 x 4 Hubbard cylinder at U = 8 with 14 particles, cooled by
exp(-2H).
"""

from common import ROOT, seconds, table  # isort: skip

import itertools
import json
import resource
import subprocess
import sys
import time
from functools import partial
from unittest.mock import patch

import numpy as np
import threadpoolctl
from harness.in_memory import point_of

from rmps_mpi.engines.dense.engine import DenseEngine
from rmps_mpi.engines.engine import Exponential
from rmps_mpi.engines.portable import as_dense, definite_states
from rmps_mpi.engines.symmetric.engine import SymmetricEngine
from rmps_mpi.filters.cooling import schedule
from rmps_mpi.filters.filter import Filter, Recipe
from rmps_mpi.models.charges import conserved_charges
from rmps_mpi.progress import Progress
from rmps_mpi.tensors.kernel import block_compiled, block_reference

START = "udud d0du udu0 dudu".replace(" ", "")
SAME_ENERGY = 0.01  # a sixth of what the last doubling of chi gains
HELPER_FIELD = -2.0  # without it, round-off takes dense tensors out of the sector
PATIENCE = 20  # a peer that takes so many times as long as we do need try no more steps


def started(kind, chi, dtype, start=START):
    """An engine for the cylinder that this product state fills, and the state."""
    model = {
        "name": "hubbard",
        "length": len(start) // 4,
        "legs": 4,
        "boundary": "cylinder",
        "U": 8,
    }
    point = point_of(model, {"beta": 4, "particles": len(start) - start.count("0")})
    vectors = np.eye(4, dtype=dtype)[None, ["0ud".index(one) for one in start]]
    keys = conserved_charges(point.operator())
    initial = definite_states(point.space, keys, vectors, np.zeros(1), dtype)
    field = 0.0 if kind.keeps_charges else HELPER_FIELD
    engine = kind(point.hamiltonian(-0.65 * len(start), field), chi, dtype)
    return engine, initial if engine.keeps_charges else as_dense(initial)


class Cooling:
    """Cools the state when it is called."""

    def __init__(self, chi, kind=SymmetricEngine, dtype="float32"):
        self.engine, self._initial = started(kind, chi, dtype)

    def __call__(self):
        steps = Filter(self.engine, Recipe(self.engine.name, schedule(self.engine, 2)))
        self.states = steps.run(self._initial, Progress()).states

    @property
    def energy(self):
        return self.engine.moments(self.states)[0, 0] + self.engine.hamiltonian.centre


def doped_state():
    """Each peer takes ever more steps, until its energy is as low as ours. The last try counts.

    If a peer was too slow to try more, its energy is still higher, and the ratio is a lower bound.
    """
    show, held = table("chi", "ours", "block2", "TeNPy", "times faster", "target"), True
    for chi in (256, 512):
        ours = Cooling(chi)
        (own,) = seconds(ours, runs=3)
        limits = ours.energy + SAME_ENERGY, PATIENCE * own
        peers = [_peer(name, chi, *limits) for name in ("block2", "tenpy")]
        cells = [f"{spent:.1f} s, {energy:.3f}" for spent, energy in [(own, ours.energy), *peers]]
        ratio = min(spent for spent, _ in peers) / own
        show(chi, *cells, f"{ratio:.1f}", 5)
        held &= ratio >= 5
    return held


def blocks_against_dense():
    engines = Cooling(128), Cooling(128, DenseEngine, "complex64")
    times = seconds(engines[0]) + seconds(engines[1], runs=1)
    cells = (f"{spent:.2f} s, {one.energy:.3f}" for spent, one in zip(times, engines))
    table("symmetric", "dense", "times faster", "target")(*cells, f"{times[1] / times[0]:.0f}", 30)
    return times[1] / times[0] >= 30 and engines[0].energy < engines[1].energy + SAME_ENERGY


def block_rate():
    """The rate of multiplications in the Lanczos loops of one sweep at chi 512.

    It is a share of that in one product of 1000 x 1000 matrices. The MPO and the vectors count as
    time but not as work. The NumPy reference tells how many products each loop takes.
    """
    cooled, calls = Cooling(512), []
    cooled()
    compiled = block_compiled.exponential
    with patch.object(block_compiled, "exponential", lambda *a: calls.append(a) or compiled(*a)):
        cooled.engine.apply(Exponential(0.15), cooled.states, [])
    work = 0
    for arguments in calls:
        with patch.object(block_reference, "on_site", wraps=block_reference.on_site) as counted:
            block_reference.exponential(*arguments)
        work += counted.call_count * _multiplications(*arguments[:4])
    large = np.ones((1000, 1000), "float32")
    peak, ours = seconds(lambda: large @ large, lambda: [compiled(*one) for one in calls], runs=9)
    share = work / ours / (large.size * len(large) / peak)
    table("share of a large product's rate", "target")(f"{share:.0%}", "50%")
    return share >= 0.5


def two_cores():
    def on(threads, cooling):
        with threadpoolctl.threadpool_limits(threads):
            cooling()

    show, gains = table("chi", "one core", "two", "times faster", "target"), []
    for chi in (512, 1024):
        one, two = seconds(*(partial(on, threads, Cooling(chi)) for threads in (1, 2)), runs=3)
        show(chi, f"{one:.2f} s", f"{two:.2f} s", f"{one / two:.2f}", 1.6)
        gains.append(one / two)
    return min(gains) >= 1.6


def large_bond():
    """A state of the 16 x 4 cylinder is cooled until its middle bond holds 2,048 states."""
    found = _in_own_process("blocks", "_fill_large_bond()")
    show = table("bond", "peak memory", "target", "foretold", "the last sweep", "foretold")
    cells = (f"{found[name] / 1e9:.2f} GB" for name in ("memory", "foretold memory"))
    times = (f"{found[name]:.0f} s" for name in ("sweep", "foretold sweep"))
    show(found["bond"], next(cells), "4 GB", next(cells), *times)
    return found["memory"] < 4e9


def _fill_large_bond(chi=2048):
    engine, states = started(SymmetricEngine, chi, "float32", START * 4)
    for bond in (32, 128, 256, 512, 800, 1100, 1400, 1700, chi):
        growing = SymmetricEngine(engine.hamiltonian, bond, "float32")
        states, _ = growing.apply(Exponential(0.25), states, [])
    begun = time.perf_counter()
    states, _ = engine.apply(Exponential(0.25), states, [])
    return {
        "sweep": time.perf_counter() - begun,
        "foretold sweep": engine.cost([Exponential(0.25)]),
        "bond": states.members[0].tensors[32].right.dimension,
        "memory": 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
        "foretold memory": engine.memory(1),
    }


def _multiplications(behind, entries, ahead, ket):
    """Those in one product with the effective H: each block of the ket by both environments."""
    total = 0
    for left, level, right, block in ket.blocks():
        used = np.unique(entries.indices[entries.indices[:, 3] == level, 2])
        total += block.size * behind.right.sizes_of(left + entries.channels[used]).sum()
        used = np.unique(entries.indices[entries.indices[:, 0] == level, 1])
        total += block.size * ahead.left.sizes_of(right - entries.next_channels[used]).sum()
    return int(total)


def _peer(name, chi, highest_energy, longest):
    for steps in itertools.count(3):
        spent, energy = _in_own_process("doped_peers", f"{name}({START!r}, {chi}, {steps})")
        if energy <= highest_energy or spent > longest:
            break
    return spent, energy


def _in_own_process(module, call):
    """block2 brings a BLAS of its own, and the peak memory is that of a whole process."""
    code = f"import json, {module}; print(json.dumps({module}.{call}))"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT / "benchmarks", check=True, stdout=subprocess.PIPE
    )
    return json.loads(done.stdout.splitlines()[-1])


PARTS = [doped_state, blocks_against_dense, block_rate, two_cores, large_bond]
