"""What the order of the sites in the MPS gains, and what pairs of copies cost, for `speed.py`."""

from common import seconds, table  # isort: skip

from functools import partial

import numpy as np
from harness.in_memory import point_of

from rmps_mpi.engines.dense.engine import DenseEngine
from rmps_mpi.engines.portable import product_states, random_states
from rmps_mpi.filters.cooling import exponential
from rmps_mpi.job.job import build_point
from rmps_mpi.problem.splitmix import Streams
from rmps_mpi.progress import Progress

SPINS = {"name": "heisenberg", "J": -1}
STATES, CHI = 4, 24


def orders():
    """The energy that the same states lose to truncation, in the user's order and in another."""
    numbers = np.random.default_rng(0).permutation(24).tolist()
    ladder = [(i, i + 2) for i in range(22)] + [(i, i + 1) for i in range(0, 24, 2)]
    folded = np.c_[range(24), range(47, 23, -1)].ravel().tolist()
    cases = {
        "a 12 x 2 ladder, numbered at random": (
            {"sites": 24, "bonds": [[numbers[i], numbers[j]] for i, j in ladder]},
            None,
        ),
        "a strip of 3 x 8": ({"length": 3, "legs": 8}, None),
        "a kagome cylinder of 6 x 2": (
            {"lattice": "kagome", "length": 6, "legs": 2, "boundary": "cylinder"},
            None,
        ),
        "a ring of 48, folded": ({"sites": 48, "boundary": "periodic"}, folded),
    }
    show, held = table("system", "user's order", "other order", "times smaller"), True
    for name, (keys, forced) in cases.items():
        point = point_of(SPINS | keys, {"beta": 8 if forced else 4}, chi=CHI)
        ours, users = (
            build_point(point.definition | {"conventions": {"order": order}})
            for order in (forced or point.order.sites, [])
        )
        best = min(_energy(one, 3 * CHI) for one in (ours, users))
        before, after = (_energy(one, CHI) - best for one in (users, ours))
        show(name, f"{before:.4f}", f"{after:.4f}", f"{before / after:.1f}")
        held &= (after < before) == bool(point.order)
    return held


def pairs_of_copies():
    """The time of `pairing` on t-J ladders, which should grow at most as the square of N."""
    measurements = []
    for length in (12, 24, 48):
        point = point_of(
            {"name": "tj", "length": length, "legs": 2}, measure={"observables": "pairing"}
        )
        engine = DenseEngine(point.hamiltonian(), 32, "complex64")
        states = random_states(point.space, Streams.derive(0, "", range(1)), 32, "complex64")
        measurements.append(partial(engine.expect, states, point.observables()))
    times = np.array(seconds(*measurements, runs=3))
    table("34 bonds", "70", "142")(*(f"{one:.1f}" for one in times / times[0]))
    return times[2] / times[0] < (142 / 34) ** 2


def _energy(point, chi):
    """The mean over some states whose spins point in random directions of the xy plane."""
    phases = np.exp(2j * np.pi * np.random.default_rng(1).random((STATES, point.model.sites)))
    phases = point.order.by_position(phases)
    vectors = np.stack([np.ones_like(phases), phases], axis=-1) / 2**0.5
    engine = DenseEngine(point.hamiltonian(), chi, "complex64")
    initial = product_states(point.space, vectors, "complex64")
    states = exponential(engine, point.ensemble.beta / 2, initial, Progress())
    return engine.moments(states, by_response=True)[0].mean()


PARTS = [orders, pairs_of_copies]
