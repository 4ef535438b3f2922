"""Cooling and narrowing, by every engine, against dense vectors."""

import numpy as np
import pytest
import scipy.linalg
from harness import dense
from harness.in_memory import point_of
from hypothesis import given
from hypothesis import strategies as st

from rmps_mpi.engines.portable import product_states, random_states
from rmps_mpi.engines.registry import ENGINES
from rmps_mpi.filters.cooling import exponential
from rmps_mpi.filters.filter import Filter
from rmps_mpi.filters.narrowing import narrowing_steps
from rmps_mpi.planning.setting import Setting
from rmps_mpi.progress import Progress
from rmps_mpi.sampling.collapse import RandomBases

CHAIN = {"name": "heisenberg", "sites": 8, "J": -1, "h": 0.3}
RING = CHAIN | {"boundary": "periodic"}
LADDER = CHAIN | {"legs": 2, "lattice": "triangular"}
LONG_RANGE = {"name": "ising", "sites": 8, "J": 0.3, "g": 0.4, "decay": 1.5}


def distance_from_dense(model, setting):
    """Of the filtered states, relative to their norms, which take part. Their phases don't."""
    point = point_of(model)
    hot = RandomBases(point.space, setting.dtype).hot(point.streams(range(3)))
    initial = product_states(point.space, hot, setting.dtype)
    engine, recipe = setting.engine_for(point), setting.numerics(point).recipe
    state = engine.save(Filter(engine, recipe).run(initial, Progress()).states)
    levels, vectors = np.linalg.eigh(dense.hamiltonian(**model))
    x = levels - setting.centre
    root = np.exp(-setting.beta * x / 2 - x**2 / (4 * (setting.width or np.inf) ** 2))
    expected = dense.vectors_of(initial.in_order()) @ ((vectors * root) @ vectors.conj().T).T
    found = dense.vectors_of(state.in_order()) * np.exp(state.log_norm)[:, None]
    found = found * np.exp(1j * np.angle(np.sum(found.conj() * expected, axis=1)))[:, None]
    return np.max(np.linalg.norm(found - expected, axis=1) / np.linalg.norm(expected, axis=1))


@pytest.mark.parametrize("width", [None, 0.7])
@pytest.mark.parametrize(
    ("model", "engine", "dtype", "tolerance"),
    [
        (CHAIN, "tdvp", "complex64", 2e-4),
        (CHAIN, "tdvp", "float64", 2e-4),
        (RING, "tdvp", "complex64", 2e-4),
        (LADDER, "tdvp", "complex128", 2e-4),
        (LONG_RANGE, "tdvp", "complex128", 2e-4),
        (LADDER, "whole", "complex128", 1e-10),
    ],
    ids=str,
)
def test_without_truncation_every_engine_gives_the_root_of_rho(
    each_kernel, model, engine, dtype, tolerance, width
):
    setting = Setting("resample", engine, 16, dtype, 2.0, -2.5, width)
    assert distance_from_dense(model, setting) < tolerance


@pytest.mark.parametrize("model", [RING, LADDER], ids=str)
@pytest.mark.slow
def test_tdvp_converges_with_the_bond(each_kernel, model):
    errors = [
        distance_from_dense(
            model | {"sites": 10}, Setting("resample", "tdvp", chi, "complex64", 3, -4, None)
        )
        for chi in (6, 12, 24)
    ]
    assert errors[0] > 4 * errors[1] > 16 * errors[2]
    assert errors[2] < 2e-3


@given(st.floats(0.1, 100), st.floats(0.5, 40), st.floats(0.5, 40))
def test_narrowing_steps_multiply_to_the_gaussian(width, below, above):
    steps, misfit = narrowing_steps(width, -below, above, 1e-5)
    x = np.linspace(-below, above, 999)
    product = np.prod([c0 + c1 * x + c2 * x**2 for c0, c1, c2 in steps], axis=0)
    assert misfit <= 1e-5
    assert np.abs(product - np.exp(-(x**2) / (4 * width**2))).max() < 2.1e-5


@pytest.mark.parametrize("tau", [1.5, -0.4, 0.3j])
@pytest.mark.parametrize("name", ["tdvp", "whole"])
def test_evolution_is_the_exponential(name, tau):
    model = {"name": "j1j2", "sites": 6, "J1": -1, "J2": 0.4, "h": 0.3}
    point = point_of(model, {"energy": -1})
    state = random_states(point.space, point.streams(range(1)), 2, "complex128")
    x = dense.hamiltonian(**model) + np.eye(64)
    expected = scipy.linalg.expm(-tau * x) @ dense.vectors_of(state.in_order())[0]
    engine = ENGINES[name](point.hamiltonian(), 8, "complex128")
    state = engine.save(exponential(engine, tau, engine.load(state), Progress()))
    found = dense.vectors_of(state.in_order())[0] * np.exp(state.log_norm[0])
    assert np.linalg.norm(found - expected) < 1e-4 * np.linalg.norm(expected)
