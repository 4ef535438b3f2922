"""The total current, its sum rule, and Kubo's formula."""

import numpy as np
import pytest
from harness.agreement import assert_near
from harness.evolving import Evolution
from harness.evolving_jobs import term
from harness.in_time import assert_equal, exact, sampled, truth_of

RING = {"name": "spinless", "sites": 7, "boundary": "periodic", "V": 1.5, "mu": 1}
XX = {"name": "xxz", "sites": 8, "boundary": "periodic", "Jxy": -1, "Jz": 0}
SPINS = {"name": "heisenberg", "J": -1}


def currents(model, ensemble, end=3, count=31, **evolve):
    evolve |= {"times": np.linspace(0, end, count).tolist(), "correlations": ["current"]}
    return {"model": model, "ensemble": ensemble, "evolve": evolve}


def test_the_current_of_the_xx_ring_is_conserved_and_that_of_a_chain_is_not():
    ring = exact(currents(XX, {"beta": 1}, 8, 9)).results
    assert ring["current_real"].mean[0] > 0.1
    np.testing.assert_allclose(ring["current_real"].mean, ring["current_real"].mean[0], atol=1e-9)
    np.testing.assert_allclose(ring["current_imag"].mean, 0, atol=1e-9)
    chain = exact(currents(XX | {"boundary": "open"}, {"beta": 1}, 8, 9)).results
    assert chain["current_real"].mean.min() < 0

    point = sampled(currents(XX, {"beta": 1}, 8, 9), realizations=16, rounds=2, burn_in=3)
    assert_near(point.results["current_real"], ring["current_real"].mean, cap=0.02)
    assert np.ptp(point.results["current_real"].mean) < 1e-5


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_the_sum_rule_and_kubos_formula(boundary):
    """∫ Im C is taken over steps of 0.1, which may cost a thousandth of the peak."""
    sections = currents(RING | {"boundary": boundary}, {"beta": 1.5})
    point, evolution = exact(sections), Evolution(**sections)
    hopping = evolution.system.hamiltonian(sections["model"] | {"V": 0, "mu": 0})
    kinetic = evolution.start.profile([hopping])[0] / 7
    assert point.results["f_sum"].mean == pytest.approx(-kinetic, abs=1e-9)

    omega, sigma = point.axes["omega"], point.results["conductivity"].mean
    assert sigma[1:].sum() * (omega[1] - omega[0]) == pytest.approx(-np.pi * kinetic, abs=1e-9)
    np.testing.assert_allclose(sigma, evolution.kubo(omega), atol=1e-3 * sigma.max())


@pytest.mark.slow
def test_a_sampled_conductivity():
    sections = currents(RING, {"beta": 1.5}, 2, 11)
    point = sampled(sections, realizations=32, rounds=2, burn_in=3)
    truth = Evolution(**sections).kubo(point.axes["omega"])
    assert_near(point.results["conductivity"], truth, cap=0.03, slack=1e-3 * truth.max())


@pytest.mark.parametrize(
    "model",
    [
        SPINS | {"lattice": "kagome", "length": 2},
        SPINS | {"lattice": "triangular", "length": 2, "legs": 3},
        SPINS | {"lattice": "triangular", "length": 2, "legs": 3, "boundary": "cylinder"},
        SPINS | {"length": 2, "legs": 3, "boundary": "cylinder", "shift": 1},
        SPINS | {"length": 3, "legs": 2, "boundary": "periodic"},
        RING | {"terms": term("cdag n c", offsets=[0, 1, 2], coefficient=0.4j, plus_hc=True)},
    ],
    ids=["kagome", "strip", "cylinder", "shifted", "ladder ring", "three sites"],
)
def test_the_current_runs_along_the_legs_and_takes_the_short_way(model):
    if model.get("boundary") == "periodic" and "legs" in model:  # the reference doubles its rungs
        model = model | {"rung": 2}
    sections = currents(model, {"beta": 1}, 1, 3)
    assert_equal(exact(sections), truth_of(sections), 1e-7)


@pytest.mark.parametrize("change", [{"quench": {"t": 2j}}, {"drive": {"t": [[0, 0.5], [1, 2j]]}}])
def test_out_of_equilibrium_it_is_the_current_of_the_first_moment(change):
    sections = currents(RING | {"sites": 5}, {"beta": 1}, 1, 3, **change)
    point = exact(sections)
    assert_equal(point, truth_of(sections))
    assert "conductivity" not in point.results
