"""Control variates from siblings on lower rungs: no bias, however poor the rung, and less noise."""

import numpy as np
import pytest
from harness import dense
from harness.agreement import assert_near, assert_within_errors
from harness.commands import assert_same_data
from harness.in_memory import control_rungs, planned, point_of
from hypothesis import given
from hypothesis import strategies as st

import rmps_mpi as rmps
from rmps_mpi.planning import choosing
from rmps_mpi.sampling.cooled_siblings import weighted_control

LADDER = {"name": "heisenberg", "length": 4, "legs": 2, "J": -1}
CYLINDER = {"name": "heisenberg", "length": 6, "legs": 4, "boundary": "cylinder", "J": -1}
SAMPLING = {"chi": 15, "realizations": 16, "rounds": 2, "burn_in": 3, "dtype": "complex64"}
RUNGS = (4, 6), (12, 3)


@pytest.fixture(autouse=True)
def without_calibration(monkeypatch):
    """Its energy would be a control too, and windows would not have to find their β."""
    monkeypatch.setattr(choosing, "calibrate", lambda *_: None)


def run(job, output="run.h5", rungs=RUNGS, **keys):
    with control_rungs(*rungs):
        results = rmps.run(job, output, quiet=True, **keys)
    assert results[0].settings["control_rungs"].startswith("4 at chi 6")
    return results


def assert_gains(point, name, factor):
    ours, plain = point.results[name].statistical_error, point.average(lambda rows: rows[name])
    assert factor * np.sum(ours**2) < np.sum(plain.error**2)


@given(st.integers(0, 2**32), st.integers(2, 6), st.data())
def test_a_weighted_control_is_zero_over_all_orders_of_the_draws(seed, draws, data):
    rng, first = np.random.default_rng(seed), data.draw(st.integers(1, draws - 1))
    values, weights = rng.normal(size=(1, draws, 3)), rng.exponential(size=(1, draws))
    turned = [
        weighted_control(np.roll(values, turn, 1), np.roll(weights, turn, 1), first)
        for turn in range(draws)
    ]
    assert np.abs(turned).max() > 1e-6
    assert np.sum(turned, axis=0) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("ensemble", "sampling"),
    [
        ({"beta": 1}, {}),
        ({"beta": 1, "total_sz": 1}, {}),
        pytest.param({"u": -0.25, "width": 2}, {}, marks=pytest.mark.slow),
        pytest.param({"beta": 1}, {"tensors": "symmetric"}, marks=pytest.mark.slow),
    ],
    ids=["canonical", "sector", "window", "symmetric"],
)
def test_results_are_right_and_scatter_less(ensemble, sampling):
    (point,) = run(rmps.Job(LADDER, ensemble, SAMPLING | sampling))
    truth = dense.averages_of(LADDER, ensemble)
    compared = {name: point.results[name] for name in ("energy", "energy_variance", "phi")}
    assert_within_errors(compared, truth, {"energy*": 0.15, "*": 0.03}, floor=1e-5)
    assert_gains(point, "phi" if "u" in ensemble else "energy", 2)  # a window's energy is given
    if "u" in ensemble:
        assert_near(point.results["beta"], truth["beta"], cap=0.15)


def test_every_point_of_a_curve_has_its_controls():
    betas = [0.8, 1.0, 1.2]
    results = run(rmps.Job(LADDER, {"beta": betas}, SAMPLING))
    for beta, point in zip(betas, results):
        assert "by 3 points" in point.settings["shared"]
        assert_near(
            point.results["energy"], dense.averages_of(LADDER, {"beta": beta})["energy"], 0.15
        )
        assert_gains(point, "energy", 2)


@pytest.mark.slow
def test_a_rung_far_too_poor_leaves_no_bias():
    """Product states miss the energy by 20 of the errors that this run has."""
    job = rmps.Job(LADDER, {"beta": 2}, SAMPLING | {"realizations": 64, "rounds": 8})
    with control_rungs((4, 2)):
        (point,) = rmps.run(job, "poor.h5", quiet=True)
    assert_near(point.results["energy"], dense.averages_of(LADDER, {"beta": 2})["energy"], 0.04)
    controls = point.samples["series.control.energy"].ravel()
    assert abs(controls.mean()) < 4 * controls.std() / len(controls) ** 0.5 < 0.1


@pytest.mark.slow
def test_functions_and_results_in_time_have_them_too():
    def first_bond(state):
        vector = dense.vectors_of([tensor[None, None] for tensor in state.tensors])[0]
        return (vector.conj() @ dense.product("xx", [0, 1], 8) @ vector).real

    evolve = {"times": [0, 0.3, 0.6], "quench": {"name": "ising", "J": 1, "g": 0.5}}
    job = rmps.Job(LADDER, {"beta": 1}, SAMPLING, evolve=evolve | {"chi": 15})
    (point,) = run(job, rungs=[(4, 6, 8), (12, 4, 6)], functions={"bond": first_bond})
    exact = rmps.exact(job, "exact.h5")[0].results
    for name in ("phi_t", "energy_t"):
        assert_near(point.results[name], exact[name].mean, cap=0.3, errors=4.5, slack=1e-4)
    assert_gains(point, "phi_t", 2)
    levels, vectors = np.linalg.eigh(dense.hamiltonian(**LADDER))
    bonds = np.einsum("sn,st,tn->n", vectors.conj(), dense.product("xx", [0, 1], 8), vectors).real
    assert_near(point.results["bond"], np.average(bonds, weights=np.exp(-levels)), cap=0.08)
    assert_gains(point, "bond", 2)


@pytest.mark.slow
def test_chains_that_are_extended_equal_those_of_a_straight_run():
    def job(rounds):
        return rmps.Job(LADDER, {"beta": 1}, SAMPLING | {"realizations": 2, "rounds": rounds})

    run(job(1), "extended.h5")
    run(job(3), "extended.h5")
    run(job(3), "straight.h5")
    assert_same_data("extended.h5", "straight.h5")


@pytest.mark.slow
def test_auto_takes_control_rungs_only_where_they_pay():
    def rungs(model, **sampling):
        return planned(point_of(model, {"beta": 3}, **sampling)).chain.control_rungs

    chosen = rungs(CYLINDER, chi=64)
    assert chosen and chosen[-1].states >= 8 and all(one.chi <= 32 for one in chosen)
    assert not rungs(CYLINDER, chi=64, variance_reduction=False)
    assert not rungs(CYLINDER, chi=24)  # truncation is the larger error, and no rung is good
    assert not rungs(LADDER)  # state vectors
