"""The streams, the RMPS drawn from them, and the paper's recipe."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.stats
from harness import dense
from harness.agreement import assert_near
from harness.in_memory import averaged, planned, point_of, sampled_rows

from rmps_mpi import Estimate
from rmps_mpi.engines.portable import product_states, random_states
from rmps_mpi.models.sites import Spin
from rmps_mpi.models.space import Space
from rmps_mpi.problem.splitmix import GOLDEN_GAMMA, Streams
from rmps_mpi.sampling.collapse import RandomBases
from rmps_mpi.statistics.diagnostics import sampling_warnings

CHAIN = {"name": "heisenberg", "sites": 10, "J": -1, "h": 0.4}


def test_splitmix_gives_the_published_outputs_however_they_are_asked_for():
    streams = Streams([1234567], [GOLDEN_GAMMA])
    assert [*streams.integers(2)[0], *streams.integers(3)[0]] == [
        6457827717110365317,
        3203168211198807973,
        9817491932198370423,
        4593380528125082431,
        16408922859458223821,
    ]


def test_seeds_points_realizations_and_rounds_share_no_numbers():
    streams = [
        point_of(CHAIN, {"u": u}, seed=seed).streams(range(50)) for seed in (1, 2) for u in (0, 0.1)
    ]
    numbers = np.concatenate([one.section(n).integers(200) for one in streams for n in (0, 1)])
    increments = np.concatenate([one.increments for one in streams])
    assert len(np.unique(numbers)) == numbers.size
    assert len(np.unique(increments)) == 200
    assert np.all(increments % 2 == 1)


def test_a_stream_depends_on_the_point_and_not_on_its_spelling():
    plain = point_of(CHAIN, {"u": -0.3}).streams(range(3, 5)).integers(4)
    model = {"h": 0.1 + 0.3, "spin": "1/2", "J": "-1.0", "sites": 10.0, "name": "Heisenberg"}
    other = point_of(model, {"u": -0.1 * 3}, chi=8, realizations=7).streams(range(5)).integers(4)
    np.testing.assert_array_equal(plain, other[3:])


def test_normal_numbers_are_normal():
    numbers = Streams.derive(1, "test", range(10)).normal(2000, complex_valued=True).ravel()
    for part in (numbers.real, numbers.imag):
        assert scipy.stats.kstest(part, "norm").pvalue > 1e-4  # about 4 standard errors


@pytest.mark.parametrize("dtype", ["float64", "complex128"])
@pytest.mark.parametrize(("dimension", "chi"), [(2, 1), (2, 5), (3, 2), (3, None)])
def test_initial_states_average_to_the_maximally_mixed_state(dtype, dimension, chi):
    streams, sites, count = Streams.derive(1, "test", range(4000)), 5 - dimension, 4000
    space = Space((Spin(dimension),), sites)
    if chi:
        states = random_states(space, streams, chi, dtype)
    else:
        states = product_states(space, RandomBases(space, dtype).hot(streams), dtype)
    vectors = dense.vectors_of(states.tensors)
    projectors = vectors[:, :, None] * vectors[:, None].conj()
    found = Estimate(projectors.mean(axis=0), projectors.std(axis=0) / np.sqrt(count))
    assert_near(found, np.eye(dimension**sites) / dimension**sites, cap=0.006, slack=1e-12)


@pytest.mark.parametrize("chi", [4, 8, 16, 64])
@pytest.mark.slow
def test_the_energy_variance_of_rmps_matches_a_dense_construction(chi):
    model, count = {"name": "ising", "sites": 10, "J": 1, "g": 1}, 400 if chi < 64 else 120
    rng, matrix = np.random.default_rng(1), dense.hamiltonian(**model).real

    def haar_vector():
        return rng.normal(size=(2 * chi, 2)) @ [1, 1j]

    def dense_rmps():
        vector = haar_vector().reshape(2, chi)
        for unitary in scipy.stats.unitary_group.rvs(2 * chi, size=8, random_state=rng):
            vector = np.stack([vector @ unitary[:chi, :chi], vector @ unitary[chi:, :chi]], axis=1)
            vector = vector.reshape(-1, chi)
        vector = (vector @ haar_vector().reshape(chi, 2)).ravel()
        return vector / np.linalg.norm(vector)

    vectors = np.array([dense_rmps() for _ in range(count)])
    theirs = np.sum(vectors.conj() * (vectors @ matrix), axis=1).real ** 2
    point = point_of(model, {"iterations": 0}, method="paper", chi=chi, realizations=count)
    ours = sampled_rows(point, planned(point))[0]["energy"] ** 2
    found = Estimate(ours.mean(), np.sqrt((ours.var() + theirs.var()) / count))
    assert_near(found, theirs.mean(), cap=0.3 * theirs.mean())


def test_the_recipe_without_truncation_is_dense_g_to_the_k():
    point = point_of(CHAIN, {"u": -0.3, "iterations": 30}, method="paper", chi=32, realizations=3)
    rows, _ = sampled_rows(point, planned(point))
    matrix = dense.hamiltonian(**CHAIN).real
    x = (matrix + 3 * np.eye(1024)) / (2 * 10 * 1 + 3)
    vectors = dense.vectors_of(
        random_states(point.space, point.streams(range(3)), 32, "complex128").tensors
    )
    for _ in range(30):
        vectors = vectors - vectors @ x @ x
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    energies = np.sum(vectors.conj() * (vectors @ matrix), axis=1).real
    profiles = (
        np.abs(vectors) ** 2 @ np.array([np.diag(dense.product("z", [i], 10)) for i in range(10)]).T
    )
    np.testing.assert_allclose(rows["energy"], energies, atol=1e-10)
    np.testing.assert_allclose(rows["sz_profile"], profiles, atol=1e-10)
    assert not rows["log_weight"].any()


@pytest.mark.slow
def test_the_recipe_shows_its_known_bias_and_says_so():
    point = point_of(CHAIN | {"sites": 50}, {"u": -0.3}, method="paper", realizations=8)
    plan = replace(planned(point), ladder=None)
    averages = averaged(point, plan)
    assert_near(averages.results["energy"], -5.13, cap=0.15)
    assert_near(averages.results["mz"], 0.127, cap=0.012)
    assert_near(averages.results["phi"], -0.061, cap=0.008, at=1)
    warning = next(sampling_warnings(point, plan, averages))
    assert "biased" in warning
    assert "from the -15 asked for" in warning


def test_split_streams_share_no_number_and_the_first_goes_on():
    def streams():
        found = Streams.derive(3, "label", range(2)).section(5)
        found.uniform(7)
        return found

    numbers = streams().split(3).split(5).integers(40)
    assert numbers.shape == (30, 40) and len(np.unique(numbers)) == numbers.size
    assert np.array_equal(numbers[::15], streams().integers(40))
    assert np.array_equal(streams().split(3).some(slice(3, 5)).integers(40), numbers[[15, 20]])
