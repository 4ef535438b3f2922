"""Snapshots against the diagonal of ρ, and in files and on ranks."""

from pathlib import Path

import numpy as np
import pytest
from harness.agreement import assert_near
from harness.commands import assert_same_data, changed, write_job
from harness.commands import rmps as command
from harness.evolving import Evolution
from harness.evolving_jobs import CASES, ramp
from harness.in_time import exact, sampled
from scipy.stats import chi2

import rmps_mpi as rmps
from rmps_mpi.store.entries import read_entry

# No symmetry maps one configuration to another.
CHAIN = {"name": "xxz", "sites": 8, "Jxy": -1, "Jz": -0.8, "h": ramp((-0.2, 0.5, 8))}
QUENCH = {"times": [0, 0.7, 1.5], "quench": {"h": 0, "Jxy": -2}}
BRIEF = {"realizations": 16, "rounds": 2, "burn_in": 3}
slow = pytest.mark.slow


def shots(model, ensemble, count=40, evolve=None):
    return {"model": model, "ensemble": ensemble, "measure": {"snapshots": count}, "evolve": evolve}


def states_of(evolution, levels):
    """The index of each snapshot among the reference's basis states."""
    every = evolution.system.levels()
    digits = 4 ** np.arange(every.shape[1])
    order = np.argsort(every @ digits)
    found = order[np.searchsorted(every @ digits, levels @ digits, sorter=order)]
    np.testing.assert_array_equal(every[found], levels)
    return found


def chi_square(states, weights, groups, truth):
    """The p-value of Pearson's χ², and how many independent shots the histogram is worth.

    Only groups are independent. So the mean and the variance of χ² come from their scatter, and
    set its scale and its degrees of freedom (Rao and Scott). Rare states share one cell.
    """
    assert truth[states].min() > 1e-12
    cell_of = np.unique(np.where(truth * len(states) < 5, -1, range(len(truth))), False, True)[1]
    expected, groups = np.bincount(cell_of, truth), np.unique(groups, return_inverse=True)[1]
    counts = np.zeros((groups.max() + 1, len(expected)))
    np.add.at(counts, (groups, cell_of[states]), weights)
    counts, expected = counts[:, expected > 1e-12], expected[expected > 1e-12]
    found, count = counts.sum(axis=0), len(counts)
    scatter = (counts - np.outer(counts.sum(axis=1), found)) / expected**0.5
    overlaps = scatter @ scatter.T * count / (count - 1)
    mean, variance = (
        np.trace(overlaps),
        2 * (np.sum(overlaps**2) - np.sum(overlaps.diagonal() ** 2)),
    )
    pearson = np.sum((found - expected) ** 2 / expected)
    return chi2.sf(2 * pearson * mean / variance, 2 * mean**2 / variance), (len(found) - 1) / mean


def fit(point, evolution, index=None, truth=None):
    taken = point.snapshots
    levels, weights = taken["levels"], taken["weights"]
    if index is not None:
        levels, weights = taken["levels_t"][index], taken["weights_t"][index]
    assert weights.sum() == pytest.approx(1)
    is_one_state = len(evolution.start.root.T) == 1
    groups = np.arange(len(levels)) if is_one_state else taken["realization"]
    truth = evolution.probabilities(index) if truth is None else truth
    return chi_square(states_of(evolution, levels), weights, groups, truth)


def assert_fits(point, evolution, worth, index=None):
    """A p-value of 1e-4 is 3.7 standard errors, or 3 where one mode is most of χ².

    `worth` caps the errors.
    """
    p_value, independent = fit(point, evolution, index)
    assert p_value > 1e-4
    assert independent > worth


def test_the_histogram_is_the_diagonal_of_rho_and_of_no_other_temperature():
    sections = shots(CHAIN, {"beta": 2}, 50)
    point, evolution = sampled(sections, realizations=128, rounds=4), Evolution(**sections)
    assert point.snapshots["levels"].shape == (128 * 4 * 50, 8)
    assert_fits(point, evolution, worth=3000)
    for beta in (1.5, 2.6):
        wrong = Evolution(CHAIN, {"beta": beta}).probabilities()
        assert fit(point, evolution, truth=wrong)[0] < 1e-6


@pytest.mark.parametrize(
    ("ensemble", "engine", "sampling"),
    [
        pytest.param({"beta": 2, "total_sz": 1}, "vector", {}, marks=slow),
        (
            {"beta": 0.7},
            "vector",
            {"method": "reweight", "rounds": None, "burn_in": None, "realizations": 200},
        ),
        pytest.param({"u": -0.25, "width": 1.2}, "vector", {}, marks=slow),
        pytest.param({"beta": 2, "total_sz": 1}, "dense", {}, marks=slow),
        pytest.param({"beta": 2, "total_sz": 1}, "symmetric", {"burn_in": 16}, marks=slow),
    ],
    ids=["sector", "reweight", "window", "dense", "symmetric"],
)
def test_before_and_after_a_quench(ensemble, engine, sampling):
    sections = shots(CHAIN, ensemble, evolve=QUENCH)
    point = sampled(sections, engine, **BRIEF | {"realizations": 64, "chi": 12} | sampling)
    evolution = Evolution(**sections)
    assert not any("forgotten their start" in warning for warning in point.warnings)
    for index in (None, 0, 1, 2):
        assert_fits(point, evolution, 100 if engine == "symmetric" else 300, index)
    assert fit(point, evolution, 2, evolution.probabilities())[0] < 1e-4  # the test has power
    assert not np.array_equal(point.snapshots["levels_t"][1], point.snapshots["levels_t"][2])
    if "method" in sampling:
        assert np.ptp(point.snapshots["weights"]) > point.snapshots["weights"].mean()


@slow
@pytest.mark.parametrize(
    ("name", "engine"),
    [("hubbard", "dense"), ("bosons", "dense"), ("mixed", "vector"), ("reordered", "dense")],
)
def test_other_sites(name, engine):
    sections = shots(CASES[name].model, CASES[name].ensemble)
    point = sampled(sections, engine, **BRIEF | {"realizations": 64, "chi": CASES[name].chi})
    assert_fits(point, Evolution(**sections), worth=200)


@slow
@pytest.mark.parametrize(
    ("model", "collapse"),
    [({"name": "heisenberg", "J": -1}, "z and x in turn"), (CHAIN | {"h": 0.3}, "occupations")],
)
def test_symmetric_tensors_that_sum_over_a_charge(model, collapse):
    """The charge walks by one step in a round, so it needs a longer burn-in."""
    sections = shots(model | {"sites": 5}, {"beta": 2})
    point = sampled(sections, "symmetric", realizations=24, rounds=4, burn_in=10)
    assert point.settings["collapse"] == collapse
    assert_fits(point, Evolution(**sections), worth=60)


def walls(levels):
    return np.sum(levels[:, 1:] != levels[:, :-1], axis=1)


def test_the_shots_of_a_product_state_are_independent():
    sections = shots(CHAIN, {"state": ["up", "down", "+x"]}, 2000, {"times": [0, 1]})
    point, evolution = sampled(sections), Evolution(**sections)
    for index in (0, 1):
        assert_fits(point, evolution, 1500, index)
    values, found = point.snapshot_distribution(walls, time=1)
    truth = np.bincount(walls(evolution.system.levels()), evolution.probabilities(1))
    truth = truth[np.asarray(values, int)]
    often = truth > 0.02
    assert_near(found, truth[often], cap=0.015, at=often)
    np.testing.assert_allclose(found.error[often], (truth * (1 - truth) / 2000)[often] ** 0.5, 0.3)


@slow
def test_distributions_have_errors_that_allow_for_correlation():
    """In the hot, the shots of one state share its magnetization."""
    sections = shots(CHAIN, {"beta": 0.5}, 100)
    point, evolution = sampled(sections, **BRIEF | {"realizations": 64}), Evolution(**sections)
    down = evolution.system.levels().sum(axis=1)
    edges, found = point.snapshot_distribution(lambda s: s.sum(axis=1), [-0.5, 2.5, 3.5, 4.5, 8.5])
    truth = np.histogram(down, edges, weights=evolution.probabilities())[0]
    assert_near(found, truth, cap=0.06)
    taken = point.snapshots
    each = [
        np.histogram(taken["levels"][taken["realization"] == one].sum(axis=1), edges)[0] / 200
        for one in range(64)
    ]
    np.testing.assert_allclose(found.mean, np.mean(each, axis=0), atol=1e-9)
    np.testing.assert_allclose(found.error, np.std(each, axis=0, ddof=1) / 8, rtol=0.05)
    assert len(point.snapshot_distribution(walls, bins=3)[0]) == 4


@pytest.mark.parametrize("name", ["window", "hubbard", "tj", "bosons", "mixed", "reordered"])
def test_diagonalization_lists_each_configuration_with_its_probability(name):
    case = CASES[name]
    sections = shots(case.model, case.ensemble, 1, {"times": [0.5], "quench": _last_of(case.drive)})
    point, evolution = exact(sections), Evolution(**sections)
    taken = point.snapshots
    for index, levels, weights in (
        (None, taken["levels"], taken["weights"]),
        (0, taken["levels_t"][0], taken["weights_t"][0]),
    ):
        states, truth = states_of(evolution, levels), evolution.probabilities(index)
        assert len(set(states)) == len(states)
        np.testing.assert_allclose(np.bincount(states, weights, len(truth)), truth, atol=1e-9)
    values, found = point.snapshot_distribution(walls, time=0.5)
    truth = np.bincount(walls(evolution.system.levels()), truth)
    np.testing.assert_allclose(found.mean, truth[np.asarray(values, int)], atol=1e-9)
    assert np.max(found.error) < 1e-9


def _last_of(drive):
    return {key: pairs[-1][1] for key, pairs in drive.items()}


def test_other_solvers_warn_that_they_have_none():
    point = exact(shots({"name": "ising", "sites": 6}, {"beta": 1}), "free-fermions")
    assert point.snapshots == {}
    assert any("snapshots" in warning for warning in point.warnings)


@pytest.mark.parametrize("engine", ["vector", "dense"])
@slow
def test_taking_them_changes_no_other_result(engine):
    sections = shots(CHAIN, {"beta": 1}, 5, QUENCH)
    sampling = {"realizations": 8} if engine == "vector" else BRIEF | {"realizations": 4, "chi": 8}
    point = sampled(sections, engine, **sampling)
    plain = sampled(sections | {"measure": None}, engine, **sampling)
    assert plain.snapshots == {}
    assert point.results.keys() == plain.results.keys()
    for name, one in plain.results.items():
        np.testing.assert_array_equal(point.results[name].mean, one.mean, err_msg=name)
        np.testing.assert_array_equal(point.results[name].error, one.error, err_msg=name)


@slow
def test_ranks_and_extending_change_no_bit_and_merging_pools():
    sections = {"measure": {"snapshots": 3}, "evolve": {"times": [0, 0.5], "quench": {"h": 0}}}
    sections["ensemble"] = {"u": None, "width": None, "beta": 1, "total_sz": 0}

    def run(path, **sampling):
        job = rmps.Job(**changed(**sections, sampling={"realizations": 12} | sampling))
        return rmps.run(job, path, quiet=True)[0]

    straight, other = run("straight.h5"), run("other.h5", seed=2, realizations=8)
    run("job.h5", realizations=5, rounds=1)
    write_job(**sections, sampling={"realizations": 12})
    command("run", "job.yaml", ranks=2)
    assert_same_data("straight.h5", "job.h5")
    for name, values in rmps.load("job.h5")[0].snapshots.items():
        np.testing.assert_array_equal(values, straight.snapshots[name])

    (merged,) = rmps.merge(["job.h5", "other.h5"], "merged.h5")
    pooled = merged.snapshots
    levels = np.concatenate([straight.snapshots["levels"], other.snapshots["levels"]])
    assert sorted(pooled["levels"].tolist()) == sorted(levels.tolist())
    assert pooled["levels_t"].shape == (2, 20 * 2 * 3, 8)
    assert np.unique(pooled["realization"], return_counts=True)[1].tolist() == [6] * 20
    assert pooled["weights"].sum() == pytest.approx(1)


@pytest.mark.parametrize(("name", "bits"), [("heisenberg", 8), ("hubbard", 2 * 4)])
@slow
def test_a_level_takes_a_bit_or_two_in_the_file(name, bits):
    model = {"name": name, "sites": 8 if name == "heisenberg" else 4}
    for count in (100, 600):
        sampled(shots(model, {"beta": 0.5}, count), output=f"{count}.h5", **BRIEF | {"rounds": 4})
    grown = Path("600.h5").stat().st_size - Path("100.h5").stat().st_size
    assert 0 < grown < 1.3 * 500 * 16 * 4 * bits / 8


@pytest.mark.parametrize(
    ("model", "count", "message"),
    [
        (CHAIN, -1, "snapshots"),
        (CHAIN, 2.5, "snapshots"),
        (CHAIN, "many", "snapshots"),
        (CHAIN, 10**12, "snapshots"),
        (CHAIN | {"h": {"uniform": [0, 1]}, "disorder_samples": 4}, 5, "disorder_seed"),
    ],
)
def test_bad_input(model, count, message):
    with pytest.raises(rmps.InputError, match=message):
        rmps.run(rmps.Job(**shots(model, {"beta": 1}, count)), "job.h5")
    assert not Path("job.h5").exists()


def test_bad_calls():
    point = exact(shots(CHAIN | {"sites": 4, "h": 0.1}, {"beta": 1}, 1, QUENCH))
    with pytest.raises(ValueError, match="time"):
        point.snapshot_distribution(walls, time=0.3)
    with pytest.raises(ValueError, match="number for each"):
        point.snapshot_distribution(lambda levels: levels)
    with pytest.raises(ValueError, match="snapshot_distribution"):
        read_entry("snapshots", [point])
    with pytest.raises(ValueError, match="snapshots"):
        exact({"model": CHAIN, "ensemble": {"beta": 1}}).snapshot_distribution(walls)


@slow
def test_a_window_whose_beta_comes_from_the_samples():
    """How often the middle bond is a wall follows from its <σᶻσᶻ>, which free fermions give."""
    model = {"name": "xxz", "sites": 16, "Jxy": -1, "Jz": 0, "h": 0.2}
    sections = shots(model, {"u": -0.27, "width": 1}, 50)
    sections["measure"]["observables"] = ["pairs"]
    point = sampled(sections, "dense", **BRIEF | {"realizations": 32, "chi": 12})
    assert point.settings["thermodynamics"] == "samples"
    truth = (1 - exact(sections, "free-fermions").results["phi_pairs"].mean[7, 8]) / 2
    _, found = point.snapshot_distribution(lambda levels: walls(levels[:, 7:9]))
    assert_near(found, [1 - truth, truth], cap=0.04)
