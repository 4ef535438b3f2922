"""A point's results in time against those of `evolving`."""

import numpy as np

import rmps_mpi as rmps

from .agreement import assert_within_errors
from .evolving import Evolution

TENSORS = {"vector": "state vector", "dense": "dense", "symmetric": "symmetric"}


def exact(sections, solver="diagonalization"):
    (point,) = rmps.exact(rmps.Job(**sections), solver=solver, quiet=True)
    assert point.settings["solver"].replace(" ", "-") == solver, point.settings
    return point


def sampled(sections, engine="vector", output=None, **sampling):
    """Run on the engine that is named. An MPS needs a `chi`."""
    sampling = sections.get("sampling", {}) | sampling
    if engine == "vector":
        sampling.pop("chi", None)
    else:
        sampling["tensors"] = engine
    (point,) = rmps.run(rmps.Job(**sections | {"sampling": sampling}), output, quiet=True)
    assert point.settings["tensors"] == TENSORS[engine], point.settings
    return point


def momenta_of(point):
    """As complex numbers: (k, m)."""
    momenta = np.asarray(point.geometry["momenta"])
    momenta = momenta.reshape(len(momenta), -1, momenta.shape[-1])
    return momenta[..., 0] + 1j * momenta[..., 1] if momenta.shape[-1] > 1 else momenta[..., 0] + 0j


def true_spectra(point, evolution):
    """On the point's grid, up to its horizon, and from its chemical potential."""
    mu = point.results["chemical_potential"].mean if "chemical_potential" in point.results else 0
    found = evolution.spectra(momenta_of(point), point.axes["omega"], point.settings["horizon"], mu)
    return {name: one if one.shape[2] > 1 else one[..., 0] for name, one in found.items()}


def truth_of(sections):
    """All true results, and the names of those that a point must have."""
    evolution = Evolution(**sections)
    correlations, observables = evolution.correlations(), evolution.observables()
    needed = {*correlations} | ({"energy", "energy_t", "work_t"} & observables.keys())
    profile = "density_profile_t" if evolution.system.has("n") else "sz_profile_t"
    needed |= {profile} & observables.keys()
    return correlations | observables, needed


def up_to_the_horizon(point, truth):
    """The results that the truth has, and their true values, both without the later times."""
    values, needed = truth
    assert needed <= point.results.keys(), needed - point.results.keys()
    found, true = {}, {}
    for name in sorted(point.results.keys() & values.keys()):
        at = ()
        if point.quantities[name].axes[:1] == ("time",):
            at = point.axes["time"] <= point.settings["horizon"]
        one = point.results[name]
        assert np.shape(one.mean) == np.shape(values[name]), name
        found[name] = rmps.Estimate(np.asarray(one.mean)[at], np.asarray(one.error)[at])
        true[name] = np.asarray(values[name])[at]
    return found, true


def assert_equal(point, truth, tolerance=1e-9):
    assert "time" not in point.axes or point.settings["horizon"] == point.axes["time"][-1]
    found, true = up_to_the_horizon(point, truth)
    for name, one in found.items():
        np.testing.assert_allclose(one.mean, true[name], rtol=0, atol=tolerance, err_msg=name)


def assert_right(point, truth, shares, least_horizon):
    """No entry misses by 5 errors, their rms is below 1.5, and `shares` caps the errors."""
    assert point.settings["horizon"] >= least_horizon, point.settings
    assert_within_errors(*up_to_the_horizon(point, truth), shares, floor=2e-6)


def assert_same_results(point, other, tolerance):
    assert point.results.keys() == other.results.keys()
    for name, one in other.results.items():
        np.testing.assert_allclose(point.results[name].mean, one.mean, atol=tolerance, err_msg=name)


def snapshot_misses(point, evolution):
    """(estimate - truth) / error for how often the first two sites show their likelier levels."""

    def first_two(levels):
        return 4 * levels[:, 0].astype(int) + levels[:, 1]

    indices = [None]
    if not evolution.is_stationary:
        indices += np.flatnonzero(evolution.times <= point.settings["horizon"]).tolist()
    misses = []
    for index in indices:
        truth = np.bincount(
            first_two(evolution.system.levels()), evolution.probabilities(index), 16
        )
        time = None if index is None else evolution.times[index]
        _, found = point.snapshot_distribution(first_two, np.arange(17) - 0.5, time)
        often = (truth > 0.05) & (truth < 0.95)  # a rare value has an uncertain error
        misses.append(((found.mean - truth) / (found.error + 1e-9))[often])
    return np.concatenate(misses)
