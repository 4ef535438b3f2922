"""Errors and autocorrelation times, for one long chain, many short ones, and all between."""

import numpy as np
import pytest
import scipy.signal
from harness import dense
from harness.agreement import assert_near
from harness.in_memory import average_of_rows, planned, point_of, sampled_rows

import rmps_mpi as rmps
from rmps_mpi.sampling.series import mean_between
from rmps_mpi.statistics.diagnostics import sampling_warnings

CHAIN = {"name": "heisenberg", "sites": 6, "J": -1, "h": 0.4}
CANONICAL = {"beta": 1}


@pytest.fixture(scope="module")
def one_round():
    point = point_of(CHAIN, CANONICAL, realizations=1, rounds=1)
    plan = planned(point)
    return point, plan, sampled_rows(point, plan)[0]


def constant_series(real, chains, rounds):
    return {
        name: np.tile(column, (chains, rounds, *[1] * (column.ndim - 2)))
        for name, column in real.items()
        if name.startswith("series.")
    }


def with_known_memory(one_round, chains, rounds, memory, rng):
    """Chains whose m_z has mean 0, variance 1, and ρ(t) = memory^t. The rest is constant."""
    point, plan, real = one_round
    rows = constant_series(real, chains, rounds)
    kicks = rng.normal(size=(chains, rounds)) * np.r_[1, [np.sqrt(1 - memory**2)] * (rounds - 1)]
    rows["series.mz"] = scipy.signal.lfilter([1], [1, -memory], kicks)
    plan = plan.with_rounds(rounds)
    return plan, average_of_rows(point, plan, rows | mean_between(rows, 0, rounds))


@pytest.mark.parametrize(("chains", "rounds"), [(1, 1000), (1, 100), (3, 60), (7, 16), (200, 4)])
def test_errors_and_times_are_those_of_a_known_process(one_round, chains, rounds):
    """Of 100 runs the rms score is 1 ± 0.07, and the median τ is 3 ± 0.2. Each gets 3 of those."""
    rng = np.random.default_rng(1)
    runs = [with_known_memory(one_round, chains, rounds, 0.5, rng)[1] for _ in range(100)]
    found = [averages.results["mz"] for averages in runs]
    assert np.sqrt(np.mean([(one.mean / one.error) ** 2 for one in found])) == pytest.approx(
        1, abs=0.21
    )
    assert np.median([one.autocorrelation_time for one in found]) == pytest.approx(3, abs=0.6)


def test_a_chain_that_is_short_beside_its_memory_warns(one_round):
    def warnings(memory):
        plan, averages = with_known_memory(one_round, 2, 100, memory, np.random.default_rng(1))
        return [one for one in sampling_warnings(one_round[0], plan, averages) if "too few" in one]

    assert "mz has an autocorrelation time" in warnings(0.99)[0]
    assert not warnings(0.3)


def test_one_chain_has_errors_that_hold_and_its_rounds_as_a_series():
    job = rmps.Job(CHAIN, CANONICAL, {"realizations": 1, "rounds": 200})
    (point,), truth = rmps.run(job, "out.h5", quiet=True), dense.averages_of(CHAIN, CANONICAL)
    assert not point.warnings
    for name, cap in (("energy", 0.06), ("mz", 0.02), ("phi", 0.02)):
        assert_near(point.results[name], truth[name], cap, slack=1e-12, name=name)
    assert point.series["phi"].shape == (1, 200, 6)
    assert point.series["energy"].mean() == pytest.approx(point.samples["energy"][0])
    assert 0.5 < point.results["energy"].autocorrelation_time < 4


@pytest.mark.parametrize("chains", [2, 8])
def test_an_entropy_says_when_it_rests_on_too_few_chains(chains):
    model = {"name": "ising", "sites": 20, "J": 0, "g": 1}
    sampling = {"chi": 2, "dtype": "complex64", "burn_in": 3, "rounds": 8, "realizations": chains}
    (point,) = rmps.run(rmps.Job(model, {"beta": 2}, sampling), "out.h5", quiet=True)
    assert point.settings["thermodynamics"] == "samples"
    assert any("the entropy rests on too few" in one for one in point.warnings) == (chains == 2)


def test_few_bins_that_happen_to_agree_do_not_make_an_error_small(one_round):
    """Of 8 bins, one error in ten is below 0.65 of the true one. The 256 rounds tell that to 4%."""
    rng = np.random.default_rng(1)
    runs = [with_known_memory(one_round, 8, 32, 0, rng)[1].results["mz"] for _ in range(50)]
    errors = np.array([one.error for one in runs]) * 256**0.5
    assert np.quantile(errors, 0.1) > 0.9
    assert np.median(errors) < 1.5


@pytest.mark.parametrize(("memory", "is_raised"), [(0.95, True), (0.2, False)])
def test_a_site_that_never_changed_in_slow_chains_gets_the_others_error(
    one_round, memory, is_raised
):
    point, plan, real = one_round
    rng, chains, rounds = np.random.default_rng(1), 24, 4
    rows = constant_series(real, chains, rounds)
    kicks = rng.normal(size=(chains, rounds, 6)) * [0, 1, 1, 1, 1, 1]
    kicks[:, 1:] *= np.sqrt(1 - memory**2)
    rows["series.sz_profile"] = scipy.signal.lfilter([1], [1, -memory], kicks, axis=1)
    found = average_of_rows(point, plan.with_rounds(rounds), rows | mean_between(rows, 0, rounds))
    frozen, *others = found.results["sz_profile"].error
    assert frozen / np.mean(others) == pytest.approx(0.85 * is_raised, abs=0.15)
