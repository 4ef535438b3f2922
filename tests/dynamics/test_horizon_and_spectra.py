import numpy as np
import pytest
from harness import fermions
from harness.agreement import assert_near
from harness.in_memory import point_of
from hypothesis import given
from hypothesis import strategies as st

import rmps_mpi as rmps
from rmps_mpi.statistics.spectra import Spectra, Transform

XX = {"name": "xxz", "sites": 24, "Jxy": -1, "Jz": 0}


def correlating(end, count, **keys):
    return {"times": {"from": 0, "to": end, "count": count}, "correlations": ["zz"], **keys}


def solved(model, ensemble, evolve):
    return rmps.exact(rmps.Job(model, ensemble, evolve=evolve), "exact.h5")[0]


def spectrum_of(correlation, transform, length, legs=1):
    point = point_of({"name": "xxz", "length": length, "legs": legs}, None, None, correlating(1, 3))
    parts = {"czz_real": correlation.real, "czz_imag": correlation.imag}
    results = {name: rmps.Estimate.of(part, 0, 0) for name, part in parts.items()}
    return Spectra(point, results, None, transform).estimates()["szz"].mean


@pytest.mark.slow
def test_too_small_a_bond_has_its_horizon_before_it_is_wrong():
    job = rmps.Job(
        XX, {"beta": 4}, {"realizations": 64, "rounds": 2}, None, correlating(9, 19, chi=4)
    )
    (point,) = rmps.run(job, "small.h5")
    truth, horizon = fermions.xx_correlation(24, 4, point.axes["time"]), point.settings["horizon"]
    found, held = point.results["czz_real"], point.axes["time"] <= horizon
    rows = point.samples["czz_real"]
    assert np.max(np.abs(found.mean - truth.real)[1:] / rows.std(axis=0)[1:] * 8) > 6  # it is wrong
    assert 1 <= horizon < 9
    assert_near(found, truth.real[held], cap=0.04, at=held)
    small = point.results["czz_imag"]  # outside the cone, truncation is all of its error
    assert_near(small, truth.imag[held], cap=0.03, at=held)
    assert np.all(small.error >= np.fmin(small.truncation_error, 1e-3))
    assert f"the horizon is t = {horizon:g}" in point.warnings[0]
    assert point.settings["resolution"] == 2.5 / horizon

    # The spectrum is that of each realization's own times up to the horizon.
    transform = Transform(tuple(point.axes["time"]), held.sum())
    each = point.average(
        lambda s: [spectrum_of(one, transform, 24) for one in s["czz_real"] + 1j * s["czz_imag"]]
    )
    spectrum = point.results["szz"]
    assert_near(each, spectrum.mean, cap=0.012, errors=3)
    assert 0.7 < np.median(spectrum.error / each.error) < 2


def test_the_sum_rule_and_detailed_balance():
    """Smoothing by a Gaussian of deviation σ turns S(-ω) = exp(-βω) S(ω) into the form below."""
    beta = 2
    point = solved(XX | {"sites": 64}, {"beta": beta}, correlating(16, 41))
    q, omega, spectrum = point.axes["q"], point.axes["omega"], point.results["szz"].mean
    assert point.warnings == []
    static = np.cos(np.outer(q, np.arange(64) - 32)) @ point.results["czz_real"].mean[0]
    weights = spectrum[:, 1:].sum(axis=1) * (omega[1] - omega[0])
    np.testing.assert_allclose(weights, static, atol=1e-12)
    assert weights.mean() == pytest.approx(1)

    blur, inside = beta * point.settings["resolution"] ** 2, (omega > 0) & (omega < 1.5)
    for row in spectrum[[16, 32]]:
        gain = np.interp(omega[inside] - blur, omega, row) * np.exp(
            beta * (blur / 2 - omega[inside])
        )
        np.testing.assert_allclose(
            np.interp(-omega[inside], omega, row), gain, atol=0.02 * row.max()
        )
        assert row[omega > 0].sum() > 2 * row[omega < 0].sum()


@given(st.integers(2, 6), st.integers(1, 3), st.integers(3, 7), st.integers(0, 99))
def test_the_transform_is_the_stated_sum(length, legs, count, seed):
    times = 0.3 * np.arange(7)
    correlation = np.random.default_rng(seed).normal(size=(7, length * legs, 2)) @ [1, 1j]
    transform = Transform(tuple(times), count)
    x, y = np.subtract(np.divmod(range(length * legs), legs), np.divmod([length * legs // 2], legs))
    both = np.r_[-times[count - 1 : 0 : -1], times[:count]]
    weights = np.exp(-((2.5 * both / both[-1]) ** 2) / 2) * np.r_[0.5, np.ones(len(both) - 2), 0.5]
    for k, across in np.ndindex(length, legs):
        wave = correlation[:count] @ np.exp(-1j * 2 * np.pi * (k * x / length + across * y / legs))
        signal = np.r_[wave[:0:-1].conj(), wave[0].real, wave[1:]]
        expected = (
            np.exp(1j * np.outer(transform.frequencies, both))
            @ (weights * signal)
            * 0.3
            / 2
            / np.pi
        )
        np.testing.assert_allclose(
            np.atleast_3d(spectrum_of(correlation, transform, length, legs))[k, :, across],
            expected,
            atol=1e-12,
        )


@pytest.mark.parametrize(("end", "warns"), [(5, False), (14, True)])
@pytest.mark.parametrize("kind", ["correlation", "wall", "global"])
def test_a_signal_that_reaches_the_ends_warns(kind, end, warns):
    """Each front needs t = 12 at its full speed, and its foot is a little ahead."""
    model, evolve = XX, correlating(end, 2 * end + 1)
    if kind == "wall":
        model = XX | {"h": {"per_site": [0.6] * 12 + [-0.6] * 12}}
        evolve = {"times": evolve["times"], "quench": {"h": 0}}
    if kind == "global":
        model = XX | {"h": {"per_site": [2, -2] * 12}}
        evolve = {"times": evolve["times"], "quench": {"h": 0}}
    warnings = solved(model, {"beta": 2}, evolve).warnings
    assert ["has reached the ends" in warning for warning in warnings] == [True] * warns


def test_a_ring_has_a_far_side_and_no_ends():
    ring = XX | {"sites": 8, "boundary": "periodic"}
    (warning,) = solved(ring, {"beta": 0}, correlating(5, 11)).warnings
    assert "has reached the far side" in warning and "the ends" not in warning


def test_few_samples_see_the_signal_at_the_ends_too():
    job = rmps.Job(XX | {"sites": 10}, {"beta": 0}, {"realizations": 8}, None, correlating(5, 11))
    assert any("has reached the ends" in warning for warning in rmps.run(job, "few.h5")[0].warnings)


def test_what_keeps_spectra_from_being_made_or_right_is_said(capsys):
    assert "fold back" in solved(XX | {"Jxy": -4}, {"beta": 1}, correlating(1, 3)).warnings[0]
    for name, evolve in {
        "evenly spaced": {"times": [0, 1, 3], "correlations": "zz"},
        "under the new H": correlating(1, 5, quench={"h": 1}),
    }.items():
        (point,) = rmps.exact(rmps.Job(XX, {"beta": 1}, evolve=evolve), f"{name}.h5")
        assert name in capsys.readouterr().err
        assert "szz" not in point.results
