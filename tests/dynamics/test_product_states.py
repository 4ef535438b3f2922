"""One product state in place of an ensemble."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from harness.agreement import assert_all_near, assert_near
from harness.evolving import Evolution
from harness.evolving_jobs import CASES
from harness.in_time import (
    assert_equal,
    assert_same_results,
    exact,
    sampled,
    truth_of,
    up_to_the_horizon,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import rmps_mpi as rmps

TIMES = [0, 0.4, 1]
CHAIN = {"name": "heisenberg", "sites": 6, "J": -1}


def prepared(model, state, **evolve):
    return {"model": model, "ensemble": {"state": state}, "evolve": {"times": TIMES} | evolve}


def sections_of(name):
    case = CASES[name]
    correlations = [*case.local, "current", *["green"] * (name not in ("complex spins", "window"))]
    sections = prepared(case.model, case.state, correlations=correlations)
    return sections | {"measure": {"local": case.local}}


@cache
def truth_in(name):
    return truth_of(sections_of(name))


@pytest.mark.parametrize("name", CASES)
def test_diagonalization(name):
    assert_equal(exact(sections_of(name)), truth_in(name))


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_state_vectors(name):
    assert_equal(sampled(sections_of(name)), truth_in(name), 2e-5)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["dense", "symmetric"])
@pytest.mark.parametrize("name", CASES)
def test_an_mps_of_full_bond_holds_to_the_end(name, engine):
    """With a drive too. Only the steps have an error, and each result is within 3 of those."""
    sections = sections_of(name)
    if name in ("complex spins", "bosons", "reordered"):
        sections["evolve"]["drive"] = CASES[name].drive
    point = sampled(sections, engine)
    assert point.settings["horizon"] == TIMES[-1]
    found, truth = up_to_the_horizon(point, truth_of(sections))
    assert_all_near(found, truth, {"*": 5e-3}, errors=3, slack=1e-9)


@pytest.mark.parametrize(
    ("model", "state"),
    [
        (CHAIN | {"h": 0.4}, ["+x", "-y", "up", "+y", "-x"]),
        (CHAIN | {"sites": 3, "spin": 1.5}, ["+y", 0.5, "-x"]),
    ],
)
def test_spins_that_point_sideways_under_a_quench_and_a_drive(model, state):
    sections = prepared(model, state, quench={"h": 1}, drive={"J": [[0, -1], [0.7, 0.5]]})
    sections["measure"] = {"observables": ["mx"], "local": {"side": [{"operators": "y"}]}}
    truth = truth_of(sections)
    for point, tolerance in ((exact(sections), 1e-9), (sampled(sections), 2e-5)):
        assert_equal(point, truth, tolerance)
        evolution = Evolution(**sections)
        last = evolution.start.profile([evolution.hamiltonian_at(1)])[0] / model["sites"]
        assert point.settings["matching_u"] == pytest.approx(last, abs=1e-6)


def test_nothing_is_sampled():
    sections = prepared(CHAIN, ["up", "down"])
    point, other = sampled(sections), sampled(sections, realizations=3, seed=7)
    assert point.warnings == []
    assert not {"beta", "entropy", "specific_heat"} & point.results.keys()
    for name, one in point.results.items():
        assert not np.any(one.statistical_error), name
        np.testing.assert_array_equal(one.mean, other.results[name].mean)
    # Each of the 5 bonds has the energy -1/4, and flips with the amplitude 1/2.
    assert point.results["energy"].mean == pytest.approx(-5 / 4, abs=1e-6)
    assert point.results["energy_variance"].mean == pytest.approx(5 / 4, abs=1e-5)
    assert point.settings["matching_u"] == pytest.approx(-5 / 24, abs=1e-6)


@pytest.mark.parametrize("engine", ["dense", pytest.param("symmetric", marks=pytest.mark.slow)])
def test_too_small_a_bond_is_right_up_to_its_horizon(engine):
    """A Néel state melts in the XX chain as one particle's propagator says."""
    model, times = {"name": "xxz", "sites": 16, "Jxy": -1, "Jz": 0}, np.linspace(0, 6, 13)
    point = sampled(prepared(model, ["up", "down"], times=times), engine, chi=16)
    energies, modes = np.linalg.eigh((np.eye(16, k=1) + np.eye(16, k=-1)) / 2)
    moves = np.einsum("ik,tk,jk->tij", modes, np.exp(-1j * np.outer(times, energies)), modes)
    truth = np.abs(moves) ** 2 @ (-1) ** np.arange(16)
    found, held = point.results["sz_profile_t"], times <= point.settings["horizon"]
    assert 1.5 <= point.settings["horizon"] < 6
    assert np.abs(found.mean - truth)[-1].max() > 0.01  # it does go wrong
    assert_near(found, truth[held], cap=0.005, errors=3, slack=2e-5, at=held)
    assert not found.statistical_error.any()
    assert any("the horizon is" in warning for warning in point.warnings)
    assert not any("realizations" in warning for warning in point.warnings)


@settings(max_examples=8)
@given(st.data())
def test_free_fermions_equal_diagonalization(data):
    model, words, correlations, key = data.draw(
        st.sampled_from(
            [
                ({"name": "spinless", "sites": 5, "t": 1 + 1j}, [0, 1], ["green", "nn"], "t"),
                (
                    {"name": "hubbard", "sites": 3},
                    ["empty", "up", "down", "double"],
                    ["green"],
                    "t",
                ),
                (
                    {"name": "xxz", "sites": 5, "Jz": 0, "h": 0.3},
                    ["up", "down"],
                    ["current"],
                    "Jxy",
                ),
                ({"name": "ising", "sites": 5}, ["+x", "-x"], ["xx"], "g"),
            ]
        )
    )
    state = [data.draw(st.sampled_from(words)) for _ in range(model["sites"])]
    change = data.draw(
        st.sampled_from([{}, {"quench": {key: 0.4}}, {"drive": {key: [[0, 1], [0.6, -0.5]]}}])
    )
    sections = prepared(model, state, correlations=correlations, **change)
    assert_same_results(exact(sections, "free-fermions"), exact(sections), 1e-7)


@pytest.mark.parametrize("solve", [rmps.run, rmps.exact])
def test_a_disorder_average(solve):
    model = CHAIN | {"h": {"uniform": [-2, 2]}, "disorder_samples": 6}
    (point,) = solve(rmps.Job(**prepared(model, ["up", "down"])), "average.h5", quiet=True)
    each = [
        Evolution(**prepared(CHAIN | {"h": {"per_site": fields}}, ["up", "down"])).observables()
        for fields in point.samples["coupling.h"]
    ]
    profiles = np.array([truth["sz_profile_t"] for truth in each])
    found = point.results["sz_profile_t"]
    np.testing.assert_allclose(point.samples["sz_profile_t"], profiles, atol=2e-5)
    np.testing.assert_allclose(found.mean, profiles.mean(axis=0), atol=2e-5)
    ratios = found.error[-1] / (profiles[:, -1].std(axis=0, ddof=1) / 6**0.5)
    assert np.all((ratios > 0.99) & (ratios < 2))  # an error from few rows is widened


TJ, BOSONS = {"name": "tj", "sites": 4}, {"name": "bose_hubbard", "sites": 4, "n_max": 2}


@pytest.mark.parametrize(
    ("model", "ensemble", "message"),
    [
        (CHAIN, {"state": ["up", "sideways"]}, "sideways"),
        (CHAIN, {"state": [1]}, "1/2"),
        (CHAIN, {"state": []}, "state"),
        (CHAIN, {"state": ["up"] * 7}, "6"),
        (CHAIN, {"state": ["up", "down"], "beta": 1}, "keep one"),
        (CHAIN, {"state": ["up", "down"], "total_sz": 1}, "total_sz"),
        (TJ, {"state": ["up", "double"]}, "double"),
        (BOSONS, {"state": [3]}, "3"),
        (BOSONS, {"state": ["up"]}, "up"),
    ],
    ids=str,
)
def test_bad_input(model, ensemble, message):
    with pytest.raises(rmps.InputError, match=message):
        rmps.run(rmps.Job(model, ensemble, evolve={"times": TIMES}), "job.h5")
    assert not Path("job.h5").exists()


def test_solvers_that_cannot_take_the_state_say_so():
    job = rmps.Job(**prepared({"name": "ising", "sites": 6}, ["up", "down"]))
    for solver in ("purification", "free-fermions"):
        with pytest.raises(rmps.InputError, match="state"):
            rmps.exact(job, "job.h5", solver=solver)
    assert not Path("job.h5").exists()


@pytest.mark.slow
def test_snapshots_and_greens_functions_of_mixed_sites():
    """No electron is up, so one of the Green's functions starts from zero."""
    sections = prepared(CASES["mixed"].model, ["empty", *["down"] * 4], correlations=["green"])
    sections["measure"] = {"snapshots": 400}
    assert_equal(sampled(sections), truth_of(sections), 2e-5)
