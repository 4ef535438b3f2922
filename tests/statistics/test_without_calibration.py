"""Systems too large and cold for a calibration, whose thermodynamics come from the samples."""

import numpy as np
import pytest
from harness.agreement import assert_all_near, assert_near

import rmps_mpi as rmps

XX = {"name": "xxz", "sites": 16, "Jxy": -1, "Jz": 0, "h": 0.2}
BRIEF = {"chi": 8, "dtype": "complex64", "rounds": 2, "burn_in": 3, "realizations": 32}


def sampled(job):
    (point,) = rmps.run(job, "sampled.h5", quiet=True)
    assert (point.settings["filter"], point.settings["thermodynamics"]) == ("tdvp", "samples")
    return point


def test_a_window_has_the_thermodynamics_of_free_fermions():
    job = rmps.Job(XX, {"u": -0.27, "width": 1}, BRIEF)
    found, (exact,) = sampled(job).results, rmps.exact(job, "exact.h5")
    assert_all_near(
        found,
        {name: e.mean for name, e in exact.results.items()},
        {"energy* beta": 0.1, "sz_profile": 0.06, "*": 0.035},
        slack=1e-5,
    )

    # The step in β ends at the energy that was asked for, and carries the error over by dE/dβ.
    assert found["energy"].mean == pytest.approx(-0.27 * 16, abs=1e-9)
    carried = found["beta"].error * found["energy_variance"].mean
    assert carried == pytest.approx(found["energy"].error, rel=0.25)


@pytest.mark.slow
def test_the_entropy_of_a_hot_window_from_the_weights_alone():
    """So precise that the window's own part in it, Var H / 2δ², is many errors."""
    ring = {"name": "spinless", "sites": 15, "boundary": "periodic"}
    sampling = {"method": "reweight", "chi": 8, "dtype": "complex64", "realizations": 16}
    job = rmps.Job(ring, {"u": -0.02, "width": 2.5}, sampling)
    truth = rmps.exact(job, "exact.h5")[0].results["entropy"].mean
    assert_near(sampled(job).results["entropy"], truth, cap=0.002)


def test_a_window_that_hides_the_specific_heat_warns():
    sampling = {"method": "reweight", "chi": 4, "dtype": "complex64", "realizations": 8}
    warnings = sampled(rmps.Job(XX, {"u": -0.27, "width": 0.2}, sampling)).warnings
    assert any("raise ensemble.width" in warning for warning in warnings)


def test_the_entropy_of_free_spins_from_weights_that_scatter_widely():
    """So widely that their mean is of no use, and Z must come from their cumulants."""
    model = {"name": "ising", "sites": 20, "J": 0, "g": 1}
    point = sampled(rmps.Job(model, {"beta": 2}, BRIEF | {"chi": 2, "rounds": 1, "burn_in": 1}))
    assert np.var(point.samples["chain.log_trace"]) > 2
    assert_near(point.results["entropy"], np.log(2 * np.cosh(2)) - 2 * np.tanh(2), cap=0.08)


@pytest.mark.slow
def test_more_walkers_give_a_more_precise_entropy():
    def entropy(walkers):
        job = rmps.Job(XX, {"beta": 6}, BRIEF | {"walkers": walkers, "rounds": 1, "burn_in": 1})
        (point,) = rmps.run(job, f"{walkers}.h5", quiet=True)
        return point.results["entropy"], np.var(point.samples["chain.log_trace"])

    truth = rmps.exact(rmps.Job(XX, {"beta": 6}), "exact.h5")[0].results["entropy"].mean
    (_, alone), (found, together) = entropy(1), entropy(12)
    assert_near(found, truth, cap=0.03)
    assert together < alone / 3
