"""Quenches and correlations in time, by every route, against dense evolution."""

import math
from functools import cache

import numpy as np
import pytest
from harness import dense, fermions
from harness.agreement import assert_all_near, assert_near, assert_within_errors
from harness.in_memory import point_of, solved
from harness.random_jobs import random_quench
from hypothesis import given
from hypothesis import strategies as st

import rmps_mpi as rmps

TIMES = [0, 0.4, 1, 2]
MEASURE = {"observables": ["mx", "yy", "connected", "staggered", "sz_variance"]}
CHAIN = {"name": "xxz", "sites": 8, "Jxy": -1, "Jz": -0.6, "h": 0.2}
WALL = [0.8] * 4 + [-0.8] * 4
# The model, the ensemble, the quench and the correlations.
CASES = {
    "canonical": (CHAIN, {"beta": 2}, {"Jz": 1.5}, ["zz"]),
    "window": (CHAIN, {"u": -0.2, "width": 1.2}, None, ["zz", "+-"]),
    "sector": (CHAIN, {"beta": 1.5, "total_sz": 1}, {"Jxy": 0.5}, ["xx"]),
    "domain wall": (CHAIN | {"h": WALL}, {"beta": 1}, {"h": 0}, []),
    "ladder": (
        {"name": "heisenberg", "length": 4, "legs": 2, "J": -1},
        {"beta": 1},
        {"rung": 2},
        ["yy"],
    ),
    "spin 1": (
        {"name": "ising", "sites": 5, "spin": 1, "J": 0.2, "g": 0.3},
        {"beta": 1},
        {"h": 0.3},
        ["+-"],
    ),
}
ERROR_SHARES = {"s?_profile_t": 0.18, "phi* energy* staggered_t": 0.06, "*": 0.09}


@cache
def truth_of(case):
    model, ensemble, quench, correlations = CASES[case]
    return dense.evolved(model, ensemble, TIMES, quench, correlations)


def job_and_truth(case, **sampling):
    model, ensemble, quench, correlations = CASES[case]
    evolve = {"times": TIMES, "quench": quench, "correlations": correlations}
    written = model | ({"h": {"per_site": WALL}} if case == "domain wall" else {})
    return rmps.Job(written, ensemble, sampling, MEASURE, evolve), truth_of(case)


def timed(point):
    names = [name for name in point.results if name.endswith(("_t", "_real", "_imag"))]
    assert names
    return {name: point.results[name] for name in names}


def assert_right_up_to_the_horizon(point, truth, shares=ERROR_SHARES):
    held = point.axes["time"] <= point.settings["horizon"]
    found = {name: rmps.Estimate(e.mean[held], e.error[held]) for name, e in timed(point).items()}
    assert_within_errors(found, {name: truth[name][held] for name in found}, shares)


@pytest.mark.parametrize("case", CASES)
def test_diagonalization(case):
    job, truth = job_and_truth(case)
    for name, estimate in timed(rmps.exact(job, "exact.h5")[0]).items():
        np.testing.assert_allclose(estimate.mean, truth[name], atol=1e-9, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["window", "sector"])
def test_purification(case):
    job, truth = job_and_truth(case)
    (point,) = rmps.exact(job, "exact.h5", solver="purification")
    assert point.settings["horizon"] == TIMES[-1]
    for name, estimate in timed(point).items():
        cap = 2e-4 * max(1, np.abs(truth[name]).max())
        assert_near(estimate, truth[name], cap, errors=3, name=name)


@pytest.mark.parametrize("chi", ["auto", pytest.param(8, marks=pytest.mark.slow)])
@pytest.mark.parametrize("case", CASES)
def test_sampling(case, chi):
    """`auto` takes state vectors for so small a system, and 8 makes TDVP do the work."""
    job, truth = job_and_truth(case, realizations=64, rounds=2, chi=chi)
    (point,) = rmps.run(job, "sampled.h5")
    assert point.settings["filter"] == ("whole" if chi == "auto" else "tdvp")
    assert point.settings["horizon"] >= (TIMES[-1] if chi == "auto" else TIMES[1])
    assert_right_up_to_the_horizon(point, truth)


@pytest.mark.parametrize("number", range(2))
@pytest.mark.slow
def test_quenches_to_random_terms(number, each_kernel):
    sections, truth = random_quench(number)
    sections["sampling"] |= {"realizations": 32, "rounds": 1}
    (point,) = rmps.run(rmps.Job(**sections), "sampled.h5")
    assert_right_up_to_the_horizon(point, truth, ERROR_SHARES | {"s?_profile_t": 0.35})


def test_a_complex_hamiltonian_and_the_sign_of_time():
    """A twist carries spin one way, so running backwards in time would show."""
    twist = [{"operators": "x y", "coefficient": 0.3}, {"operators": "y x", "coefficient": -0.3}]
    matrix = dense.hamiltonian(**CHAIN) + 0.3 * sum(
        dense.product("xy", pair, 8) - dense.product("yx", pair, 8)
        for pair in dense.pairs(8, 1, False)
    )
    evolve = {"times": TIMES, "correlations": ["+-"]}
    truth = dense.evolved(CHAIN, {"beta": 1}, **evolve, matrices=(matrix, matrix))
    job = rmps.Job(
        CHAIN | {"terms": twist}, {"beta": 1}, {"realizations": 48, "chi": 12}, None, evolve
    )
    (point,) = rmps.run(job, "sampled.h5")
    assert_right_up_to_the_horizon(point, truth)
    assert (point.settings["filter"], point.settings["evolve_chi"]) == ("tdvp", 12)
    found = point.results["cpm_imag"]
    assert np.max(np.abs(found.mean + truth["cpm_imag"]) / found.error) > 30


def test_sums_and_functions_evolve_and_a_quench_may_leave_the_sector():
    ensemble, kick = {"beta": 1, "total_sz": 1}, [{"operators": "y", "coefficient": 0.4}]
    after = dense.hamiltonian(**CHAIN) + 0.4 * sum(dense.product("y", [i], 8) for i in range(8))
    truth = dense.evolved(
        CHAIN, ensemble, TIMES, True, matrices=(dense.hamiltonian(**CHAIN), after)
    )
    measure = {"sums": {"edge": [{"operators": "x", "sites": [0]}]}}
    job = rmps.Job(
        CHAIN,
        ensemble,
        {"realizations": 32, "chi": 12, "rounds": 1},
        measure,
        {"times": TIMES, "quench": {"terms": kick}},
    )

    def first_spin(state):
        return np.sum(np.abs(state.tensors[0][0]) ** 2, axis=1)

    (point,) = rmps.run(job, "sampled.h5", functions={"first": first_spin})
    assert point.settings["filter"] == "tdvp"
    edge, first = point.results["edge_t"], point.results["first_t"]
    assert np.abs(truth["sx_profile_t"][:, 0]).max() > 0.1
    assert_near(edge, truth["sx_profile_t"][:, 0], cap=0.12)
    np.testing.assert_allclose(
        first.mean @ [1, -1], point.results["sz_profile_t"].mean[:, 0], atol=1e-5
    )


@pytest.mark.parametrize(
    "sampling",
    [{"method": "reweight", "realizations": 200}, {"dtype": "float64", "realizations": 48}],
)
def test_other_ways_to_sample(sampling):
    evolve = {"times": TIMES, "quench": {"Jz": 1}, "correlations": ["yy"]}
    (point,) = rmps.run(rmps.Job(CHAIN, {"beta": 0.5}, sampling, None, evolve), "sampled.h5")
    assert_right_up_to_the_horizon(point, dense.evolved(CHAIN, {"beta": 0.5}, **evolve))


@given(st.data())
def test_free_fermions_equal_diagonalization(data):
    strength = st.floats(0.2, 1.5) | st.floats(-1.5, -0.2)
    axis, first, second = data.draw(st.sampled_from(["zxy", "xyz"]))

    def terms():
        names = [axis, first * 2, second * 2, first + second, second + first]
        return [{"operators": name, "coefficient": data.draw(strength)} for name in names]

    model = {"name": "custom", "sites": data.draw(st.integers(2, 5)), "terms": terms()}
    ensemble = data.draw(st.sampled_from([{"beta": 0}, {"beta": 1.3}, {"u": -0.1, "width": 3}]))
    evolve = {"times": [0.3, 1.1], "quench": {"terms": terms()}, "correlations": [axis * 2]}
    point = point_of(model, ensemble, MEASURE | {"sums": {"current": terms()}}, evolve)
    free, truth = solved(point, "free-fermions"), solved(point, "diagonalization")
    assert free.means.keys() == truth.means.keys()
    for name, mean in truth.means.items():
        np.testing.assert_allclose(free.means[name], mean, atol=1e-5, err_msg=name)


def test_free_fermions_on_64_sites():
    times = [0, 1.5, 4]
    xx = {"name": "xxz", "sites": 64, "Jxy": -1, "Jz": 0}
    found = solved(point_of(xx, {"beta": 4}, None, {"times": times, "correlations": "zz"})).means
    truth = fermions.xx_correlation(64, 4, times)
    np.testing.assert_allclose(found["czz_real"] + 1j * found["czz_imag"], truth, atol=1e-10)

    ising, evolve = {"name": "ising", "sites": 64, "g": 2}, {"times": times, "quench": {"g": 0.7}}
    found = solved(point_of(ising, {"beta": 1}, {"observables": ["mx"]}, evolve)).means
    along, bond = fermions.ising_quench(64, 1, 2, 0.7, times)
    np.testing.assert_allclose(found["sx_profile_t"], along, atol=1e-9)
    np.testing.assert_allclose(found["phi_t"][:, 1], bond, atol=1e-7)


@pytest.mark.slow
def test_short_time_moments_at_infinite_temperature():
    """The known moments of the infinite Heisenberg chain. Sampling gets 3.5 errors."""
    moments = [1, 1, 11 / 4, 163 / 16, 2909 / 64, 1897 / 8, 737025 / 512, 41747219 / 4096]
    times = np.linspace(0, 1.5, 7)
    series = sum(m * (-(times**2)) ** k / math.factorial(2 * k) for k, m in enumerate(moments))
    model, evolve = (
        {"name": "heisenberg", "sites": 20, "J": -1},
        {"times": times, "correlations": "zz"},
    )
    (point,) = rmps.run(rmps.Job(model, {"beta": 0}, {"realizations": 48}, None, evolve), "hot.h5")
    assert point.is_trusted
    assert point.settings["horizon"] == 1.5
    assert_near(point.results["czz_real"], series, 0.1 * (1 - series[-1]), 3.5, at=np.s_[:, 10])
    (point,) = rmps.exact(rmps.Job(model | {"sites": 10}, {"beta": 0}, evolve=evolve), "exact.h5")
    np.testing.assert_allclose(point.results["czz_real"].mean[:, 5], series, atol=1e-5)


def test_a_small_purification_keeps_to_its_sector_and_evolves():
    model, ensemble = CHAIN | {"sites": 4}, {"beta": 1.5, "total_sz": 1}
    evolve = {"times": [0, 0.5], "quench": {"Jz": 1}, "correlations": ["zz"]}
    job = rmps.Job(model, ensemble, evolve=evolve)
    (point,) = rmps.exact(job, "exact.h5", solver="purification")
    truth = dense.averages_of(model, ensemble) | dense.evolved(model, ensemble, **evolve)
    assert point.settings["solver"] == "purification"
    assert_all_near(point.results, truth, {"energy*": 3e-4, "*": 1e-4}, errors=3)
