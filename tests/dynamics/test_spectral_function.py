"""A(k, ω), its occupied part, and the chemical potential from which ω counts."""

import numpy as np
import pytest
from harness.agreement import assert_near
from harness.evolving import Evolution, balanced_potential, free_energy, free_green, windowed
from harness.evolving_jobs import CASES
from harness.in_time import exact, sampled, true_spectra

RING = {"name": "spinless", "sites": 8, "boundary": "periodic", "V": 1}


def greens(model, ensemble, end=4, count=17, **measure):
    evolve = {"times": np.linspace(0, end, count).tolist(), "correlations": ["green"]}
    return {"model": model, "ensemble": ensemble, "measure": measure, "evolve": evolve}


def integral(point, name):
    """The ends of the grid are one frequency, which counts once."""
    return point.results[name].mean[:, 1:].sum(axis=1) * np.diff(point.axes["omega"])[0]


def one_body_truth(point, beta, hop, mu):
    """Of an open chain of 32 sites, whose hopping to the left has the amplitude -hop."""
    hopping = -hop * np.eye(32, k=1) - np.conj(hop) * np.eye(32, k=-1) - mu * np.eye(32)
    times, weights = windowed(point.axes["time"], point.settings["horizon"])
    particle, hole = free_green(hopping, beta, times)
    waves = np.exp(-1j * np.outer(point.axes["q"], np.arange(32) - 16))
    in_time = np.exp(1j * np.outer(times, point.axes["omega"])) * weights[:, None] / np.pi
    truth = {"spectral_function": particle + hole, "photoemission": hole}
    return {name: (waves @ values.T @ in_time).real for name, values in truth.items()}


def test_32_free_sites_have_their_band():
    """The phase of the hopping moves the band, so the signs of k and ω both show."""
    model = {"name": "spinless", "sites": 32, "t": np.exp(0.5j), "mu": 0.4}
    point = exact(greens(model, {"beta": 2}, 6, 25), "free-fermions")
    for name, truth in one_body_truth(point, 2, model["t"], 0.4).items():
        np.testing.assert_allclose(point.results[name].mean, truth, atol=1e-9, err_msg=name)
    omega = point.axes["omega"]
    peaks = omega[point.results["spectral_function"].mean.argmax(axis=1)]
    band = -2 * np.cos(point.axes["q"] + 0.5) - 0.4
    np.testing.assert_allclose(peaks, band, atol=0.6 * (omega[1] - omega[0]))
    assert "chemical_potential" not in point.results


@pytest.mark.slow
def test_32_free_sites_by_sampling():
    """2,100 values, each within 5 standard errors."""
    sections = greens({"name": "spinless", "sites": 32, "mu": 0.4}, {"beta": 1}, 2, 9)
    point = sampled(sections, "dense", chi=16, realizations=16, rounds=1, burn_in=3)
    assert point.settings["horizon"] >= 1.5
    for name, truth in one_body_truth(point, 1, 1, 0.4).items():
        assert_near(point.results[name], truth, cap=0.15, errors=5, slack=1e-4, name=name)


@pytest.mark.parametrize(
    ("model", "spins"),
    [
        (RING | {"sites": 6, "t": np.exp(0.4j), "mu": 0.5}, 1),
        ({"name": "hubbard", "sites": 4, "boundary": "periodic", "U": 4, "mu": 1, "h": 0.3}, 2),
    ],
    ids=["spinless", "hubbard"],
)
def test_sum_rules_with_interaction(model, spins):
    point = exact(greens(model, {"beta": 1.5}, 1, 6, observables=["momentum_distribution"]))
    np.testing.assert_allclose(integral(point, "spectral_function"), 1, atol=1e-9)
    occupied = point.results["momentum_distribution"].mean / spins
    assert np.ptp(occupied) > 0.4
    np.testing.assert_allclose(integral(point, "photoemission"), occupied, atol=1e-9)


@pytest.mark.parametrize("name", ["tj", "bosons"])
def test_full_sites_take_weight_away(name):
    model = CASES[name].model | {"sites": 4, "boundary": "periodic"}
    sections = greens(model, {"beta": 1}, 1, 6)
    point = exact(sections)
    found = {key: one.mean for key, one in point.results.items()}
    weight = 1 - (found["density"] / 2 if name == "tj" else 3 * found["full_occupancy"])
    assert weight < 0.9
    assert integral(point, "spectral_function").mean() == pytest.approx(weight, abs=1e-9)
    for key, truth in true_spectra(point, Evolution(**sections)).items():
        np.testing.assert_allclose(found[key], truth, atol=1e-9, err_msg=key)


@pytest.mark.parametrize(
    ("model", "beta", "particles"),
    [
        (RING, 1, 3),
        ({"name": "hubbard", "sites": 4, "U": 2}, 0.7, 3),
        pytest.param(CASES["tj"].model, 1, 2, marks=pytest.mark.slow),
        pytest.param(CASES["bosons"].model | {"sites": 5}, 0.8, 3, marks=pytest.mark.slow),
    ],
    ids=["spinless", "hubbard", "tj", "bosons"],
)
def test_the_chemical_potential_lies_between_the_steps_of_the_free_energy(model, beta, particles):
    sections = greens(model, {"beta": beta, "particles": particles}, 4, 21)
    point = exact(sections)
    found = point.results["chemical_potential"]
    lower, upper = np.diff([free_energy(model, beta, particles + n) for n in (-1, 0, 1)])
    assert lower < found.mean < upper
    assert_near(found, balanced_potential(model, beta, particles), cap=0.2, errors=1, slack=0.01)
    for name, truth in true_spectra(point, Evolution(**sections)).items():
        np.testing.assert_allclose(point.results[name].mean, truth, atol=1e-9, err_msg=name)


def test_at_a_fixed_number_mu_changes_no_spectrum():
    plain, raised = (
        exact(greens(RING | {"sites": 6, "mu": mu}, {"beta": 1, "particles": 2})).results
        for mu in (0, 1.7)
    )
    total = raised["chemical_potential"].mean + 1.7
    assert total == pytest.approx(plain["chemical_potential"].mean, abs=2e-3)
    for name in ("spectral_function", "photoemission"):
        np.testing.assert_allclose(raised[name].mean, plain[name].mean, atol=2e-3)
    assert np.abs(raised["green_hole_real"].mean - plain["green_hole_real"].mean).max() > 0.1


@pytest.mark.slow
def test_a_sampled_chemical_potential_and_its_spectra():
    sections = greens(RING, {"beta": 1, "particles": 3}, 3, 13)
    point = sampled(sections, realizations=32, rounds=2, burn_in=3)
    assert_near(point.results["chemical_potential"], balanced_potential(RING, 1, 3), cap=0.25)
    for name, truth in true_spectra(point, Evolution(**sections)).items():
        assert_near(point.results[name], truth, cap=0.1, errors=5, slack=1e-6, name=name)


def test_in_a_gap_it_is_the_middle_with_a_large_error():
    """By particle-hole symmetry the middle is U/2. The gap is about 5 wide."""
    model = {"name": "hubbard", "sites": 4, "U": 8}
    found = exact(greens(model, {"beta": 10, "particles": 4}, 4, 41)).results["chemical_potential"]
    assert found.mean == pytest.approx(4, abs=0.05)
    assert 0.5 < found.error < 3


def test_infinite_temperature_has_no_chemical_potential():
    sections = greens(RING | {"sites": 6}, {"beta": 0, "particles": 2})
    point = exact(sections)
    assert any("chemical potential" in warning.replace("_", " ") for warning in point.warnings)
    unshifted = Evolution(**sections).spectra(point.axes["q"][:, None] + 0j, point.axes["omega"])
    found = point.results["spectral_function"].mean
    np.testing.assert_allclose(found, unshifted["spectral_function"][..., 0], atol=1e-9)
