"""The tensors layer against dense vectors and matrices."""

import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from harness import dense
from harness.in_memory import point_of, sparse_matrix
from hypothesis import given
from hypothesis import strategies as st

from rmps_mpi.engines.dense.engine import DenseEngine
from rmps_mpi.engines.engine import Polynomial
from rmps_mpi.engines.portable import random_states, random_tensors
from rmps_mpi.models.sites import Spin
from rmps_mpi.models.space import Space
from rmps_mpi.problem.splitmix import Streams
from rmps_mpi.tensors import linalg, mpo
from rmps_mpi.tensors.contractions import collapse, profile_and_pairs
from rmps_mpi.tensors.lanczos import exponential_times, extreme_eigenvalues
from rmps_mpi.tensors.mps import from_tensors, pad, right_canonical

HEISENBERG = {"name": "heisenberg", "sites": 6, "J": -1, "h": 0.3}


def states(sites, chi, dtype="complex128", count=3, dimension=2):
    space = Space((Spin(dimension),), sites)
    return random_states(space, Streams.derive(1, "test", range(count)), chi, dtype)


@pytest.mark.parametrize("dtype", ["float32", "float64", "complex64", "complex128"])
def test_steps_without_truncation_are_exact_and_keep_the_norm(each_kernel, dtype):
    engine = DenseEngine(point_of(HEISENBERG, {"energy": -1}).hamiltonian(), 8, dtype)
    x = dense.hamiltonian(**HEISENBERG) + np.eye(64)
    step = np.eye(64) - 0.3 * x + 0.07 * x @ x
    state = states(6, 2, dtype)
    expected, state = dense.vectors_of(state.in_order()), pad(state, 8)
    coefficients = np.array([1, -0.3, 0.07])
    for _ in range(2):  # both directions
        state = engine.apply(Polynomial([coefficients]), state, [])[0]
        expected = expected @ step.T
    tolerance = 200 * np.finfo(dtype).eps
    assert state.dtype == dtype
    found = dense.vectors_of(state.in_order())
    np.testing.assert_allclose(found * np.exp(state.log_norm)[:, None], expected, atol=tolerance)
    mean, variance = engine.moments(state)
    np.testing.assert_allclose(mean, np.sum(found.conj() * (found @ x.T), 1).real, atol=tolerance)
    squares = np.linalg.norm(found @ x.T, axis=1) ** 2
    np.testing.assert_allclose(variance + mean**2, squares, atol=10 * tolerance)


TWISTED = {"terms": [{"operators": "xy", "coefficient": 0.2}]}


@pytest.mark.parametrize("extra", [{}, TWISTED], ids=["real", "complex"])
def test_steps_on_the_last_steps_environments_are_as_good_as_on_their_own(each_kernel, extra):
    hamiltonian = point_of(HEISENBERG | {"sites": 10} | extra, {"energy": -1}).hamiltonian()
    engine = DenseEngine(hamiltonian, 16, "complex128")
    x = sparse_matrix(hamiltonian.operator) + scipy.sparse.identity(1024)
    start = states(10, 2)
    expected = dense.vectors_of(start.tensors).T
    fresh = reusing = pad(start, 16)
    workspace = []
    for number in range(12):
        c = np.array([1, -0.01 * (number % 3), -0.002])
        expected = c[0] * expected + x @ (c[1] * expected + c[2] * (x @ expected))
        fresh = engine.apply(Polynomial([c]), fresh, [])[0]
        reusing, workspace = engine.apply(Polynomial([c], number >= 3), reusing, workspace)
    own, reused = (
        np.linalg.norm(dense.vectors_of(s.in_order()).T * np.exp(s.log_norm) - expected)
        for s in (fresh, reusing)
    )
    assert 1e-10 < own < 1e-2
    assert reused < 2 * own


@given(st.integers(2, 6), st.integers(1, 9), st.integers(2, 3), st.booleans())
def test_trimming_padding_and_regauging_keep_the_state(sites, chi, dimension, real):
    space = Space((Spin(dimension),), sites)
    drawn = random_tensors(space, Streams.derive(2, "test", range(2)), chi, real)
    expected = dense.vectors_of(drawn)
    expected /= np.linalg.norm(expected, axis=1, keepdims=True)
    state = from_tensors(drawn)
    assert state.tensors[0].shape[4] <= dimension
    for tensors in (state.in_order(), pad(state, 12).in_order(), right_canonical(state)):
        np.testing.assert_allclose(dense.vectors_of(tensors), expected, atol=1e-12)


@given(st.integers(1, 60), st.sampled_from([0.01, -2, 30, 1.5j]), st.integers(1, 60))
def test_lanczos_gives_the_exponential_and_the_edges(size, tau, distinct):
    rng = np.random.default_rng(size)
    levels = rng.normal(size=distinct)[np.arange(size) % distinct]  # degenerate, to exhaust it
    vectors = np.linalg.qr(rng.normal(size=(size, size)))[0]
    matrix, start = (vectors * levels) @ vectors.T, rng.normal(size=(2, size, 2)) @ [1, 1j]
    found, log_norm = exponential_times(lambda v: v @ matrix, start, tau)
    expected = start @ (vectors * np.exp(tau * levels)) @ vectors.T
    expected *= np.exp(-log_norm)[:, None]
    np.testing.assert_allclose(found, expected, atol=1e-6)
    edges = extreme_eigenvalues(scipy.sparse.csr_matrix(matrix))
    np.testing.assert_allclose(edges, [levels.min(), levels.max()], atol=1e-8)


def test_heisenberg_needs_bond_5_and_9_with_its_square():
    plain = point_of(HEISENBERG | {"sites": 30}).operator().as_mpo(-3)
    assert max(tensor.shape[1] for tensor in plain) == 5
    assert max(tensor.shape[1] for tensor in mpo.with_square(mpo.open_ended(plain))) == 9


def test_profile_and_pairs_between_different_states():
    bra, ket = states(5, 3).tensors, states(5, 4).tensors
    left, right = dense.vectors_of(bra).conj(), dense.vectors_of(ket)

    def element(names, places):
        return np.sum(left * (right @ dense.product(names, places, 5).T), axis=1)

    profile, pairs = profile_and_pairs(bra, ket, [dense.paulis()["y"]] * 5, 1)
    np.testing.assert_allclose(profile.T, [element("y", [i]) for i in range(5)], atol=1e-12)
    expected = [sum(element("yy", pair) for pair in dense.pairs(5, j, False)) for j in range(5)]
    np.testing.assert_allclose(pairs[:, 0].T, expected, atol=1e-12)


def test_collapse_follows_borns_rule():
    count, state = 20_000, states(3, 2, count=1)
    basis = np.array([[1, 1j], [1, -1j]]) / np.sqrt(2)
    uniforms = np.random.default_rng(1).random((1, count, 3))
    (outcomes,) = collapse(
        right_canonical(state), np.broadcast_to(basis, (1, 1, 3, 2, 2)), uniforms
    )
    frequencies = np.bincount(outcomes @ [4, 2, 1], minlength=8) / count
    rotation = np.kron(np.kron(basis, basis), basis).conj()
    born = np.abs(rotation @ dense.vectors_of(state.tensors)[0]) ** 2
    assert np.all(np.abs(frequencies - born) < 4 * np.sqrt(born * (1 - born) / count))


def test_a_driver_that_does_not_converge_falls_back(monkeypatch):
    real = scipy.linalg.eigh

    def stubborn(matrix, driver):
        if driver == "evd":
            raise np.linalg.LinAlgError("did not converge")
        return real(matrix, driver=driver)

    monkeypatch.setattr(scipy.linalg, "eigh", stubborn)
    np.testing.assert_allclose(linalg.eigh(np.array([[2.0, 1], [1, 2]]))[0], [1, 3])


def longest_hold(function):
    """The result, and the longest part of its time for which no other thread could run."""
    with ThreadPoolExecutor(1) as pool:
        times = [time.monotonic()]
        future = pool.submit(function)
        while not future.done():
            time.sleep(0.001)
            times.append(time.monotonic())
    times.append(time.monotonic())
    return future.result(), np.diff(times).max() / (times[-1] - times[0])


@pytest.mark.parametrize(
    "name", ["eigh", "eigvalsh", "svd", "least_squares", "solve_upper_triangular"]
)
@pytest.mark.slow
def test_large_factorizations_are_right_and_let_other_threads_run(name, monkeypatch):
    noise = np.random.default_rng(0).normal(size=(800, 800))
    matrix = noise + noise.T + 200 * np.eye(800)
    arguments = {
        "least_squares": (matrix, noise),
        "solve_upper_triangular": (np.triu(matrix), np.tile(noise, 4)),
    }.get(name, (matrix,))
    call = partial(getattr(linalg, name), *arguments)
    for _ in range(5):  # a busy machine may keep this thread waiting too
        found, held = longest_hold(call)
        if held < 0.5:
            break
    assert held < 0.5
    monkeypatch.setattr(linalg, "_MOST_BRIEF_WORK", np.inf)
    expected = call()
    if isinstance(found, tuple):  # vectors have arbitrary signs
        found, expected = (np.abs(np.vstack(parts)) for parts in (found, expected))
    np.testing.assert_allclose(found, expected, atol=1e-9)
