"""Error bars, and the warnings for when they can't be trusted."""

from dataclasses import replace

import numpy as np
import pytest
from harness import dense
from harness.agreement import assert_near
from harness.commands import changed
from harness.in_memory import average_of_rows, averaged, planned, point_of, sampled_rows, solved
from hypothesis import given
from hypothesis import strategies as st

import rmps_mpi as rmps
from rmps_mpi.planning.trials import calibrate
from rmps_mpi.progress import Progress
from rmps_mpi.sampling.controls import CONTROLS
from rmps_mpi.sampling.ladder import BEYOND_FINER
from rmps_mpi.sampling.plan import Ladder
from rmps_mpi.statistics.diagnostics import sampling_warnings, solution_warnings
from rmps_mpi.statistics.jackknife import Blocks, mean_and_error

SMALL = {"name": "heisenberg", "sites": 6, "J": -1, "h": 0.4}
WINDOW = {"u": -0.25, "width": 0.9}


def warnings_of(model, ensemble, **sampling):
    return " ".join(rmps.run(rmps.Job(model, ensemble, sampling), "out.h5")[0].warnings)


@given(st.integers(2, 40), st.floats(0, 30), st.floats(-1e4, 1e4))
def test_the_jackknife_equals_leaving_each_out_by_hand(count, spread, offset):
    rng = np.random.default_rng(count)
    logs, values = spread * rng.normal(size=count), rng.normal(size=count)
    blocks = Blocks.of(logs + offset, {"v": values}, 1)
    weights = np.exp(logs)
    others = [np.average(np.delete(values, i), weights=np.delete(weights, i)) for i in range(count)]
    expected = np.average(values, weights=weights), np.std(others) * np.sqrt(count - 1)
    np.testing.assert_allclose(mean_and_error(blocks.means()["v"]), expected, rtol=1e-7, atol=1e-9)
    assert blocks.effective_count == pytest.approx(weights.sum() ** 2 / np.sum(weights**2))


def test_blocks_of_many_rows_give_the_same_mean_and_about_the_same_error():
    logs, values = np.random.default_rng(1).normal(size=(2, 9001))
    fine, coarse = (
        mean_and_error(Blocks.of(logs, {"v": values}, size).means()["v"]) for size in (1, 9)
    )
    assert coarse[0] == pytest.approx(fine[0], abs=1e-12)
    assert coarse[1] == pytest.approx(fine[1], rel=0.1)


@pytest.mark.parametrize(("method", "count"), [("resample", 16), ("reweight", 96)])
@pytest.mark.slow
def test_errors_match_the_scatter_of_independent_runs(method, count):
    """Forty runs: the mean score is 0 ± 0.16 and its deviation 1 ± 0.11. Each gets 4 of those."""
    point = point_of(SMALL, WINDOW, method=method, realizations=40 * count)
    plan, truth = planned(point), solved(point).means
    rows, scores = sampled_rows(point, plan)[0], []
    for start in range(0, 40 * count, count):
        part = {name: column[start : start + count] for name, column in rows.items()}
        found = average_of_rows(point, plan, part).results
        watched = (("energy", ()), ("mz", ()), ("phi", 1))
        scores.append([(found[n].mean[i] - truth[n][i]) / found[n].error[i] for n, i in watched])
    assert np.all(np.abs(np.mean(scores, axis=0)) < 0.64)
    assert np.all(np.abs(np.std(scores, axis=0) - 1) < 0.44)


def test_the_truncation_error_is_about_the_true_one():
    model = SMALL | {"sites": 10}
    settings = {"method": "reweight", "initial_chi": 1, "dtype": "complex128", "realizations": 8}
    cut, uncut = (
        averaged(point, planned(point)).results["energy_variance"]
        for point in (point_of(model, WINDOW, chi=chi, **settings) for chi in (4, 32))
    )
    assert uncut.truncation_error == 0
    assert 0.5 < cut.truncation_error / abs(cut.mean - uncut.mean) < 2


def test_the_control_variate_does_not_pass_on_a_truncation_error_of_the_energy():
    point = point_of(SMALL, WINDOW, realizations=64)
    plan = planned(point)
    rows = sampled_rows(point, plan)[0]
    del rows[CONTROLS]  # they would leave less noise than the error that is put in here
    plan = replace(plan, ladder=Ladder(8, plan.numerics))
    cut = rows | {"energy": rows["energy"] + 0.005}
    finer = rows | {"energy": cut["energy"] - 0.005 / BEYOND_FINER}
    checks = {
        name: np.stack([cut[name][:8], finer[name][:8]], 1)[:, None]
        for name in rows
        if "drift" not in name and "." not in name
    }
    uncut, unnoticed, noticed = (
        average_of_rows(point, plan, own, pairs).results["mz"]
        for own, pairs in ((rows, {}), (cut, {}), (cut, checks))
    )
    assert abs(unnoticed.mean - uncut.mean) > 1e-4
    assert noticed.mean == pytest.approx(uncut.mean, abs=1e-9)
    assert noticed.truncation_error < 1e-9


def test_too_small_a_bond_warns():
    text = warnings_of(
        SMALL | {"sites": 12, "h": 0}, {"u": -0.38, "width": 0.6}, chi=3, realizations=32
    )
    assert "truncation changes" in text
    assert "sampling.chi" in text


def test_dying_weights_warn():
    text = warnings_of(
        SMALL | {"sites": 30}, {"beta": 3}, method="reweight", chi=8, realizations=40
    )
    assert "are effective" in text
    assert "method: metts" in text


def test_one_heavy_weight_warns():
    point = point_of(SMALL, WINDOW, method="reweight", realizations=400)
    plan = planned(point)
    rows = sampled_rows(point, plan)[0]
    rows["log_weight"] = np.log([60] + [1] * 399)
    averages = average_of_rows(point, plan, rows)
    assert "heavy-tailed" in " ".join(sampling_warnings(point, plan, averages))


def test_a_chain_without_burn_in_warns():
    assert "still drifts" in warnings_of(SMALL, WINDOW, burn_in=0, realizations=400)


def test_an_energy_off_the_calibrated_one_warns():
    assert "the mean energy is" in warnings_of(SMALL, WINDOW, burn_in=0, rounds=1, realizations=400)


def test_a_poor_polynomial_and_a_failed_calibration_warn():
    point = point_of(SMALL, WINDOW, realizations=16)
    plan = planned(point)
    averages = averaged(point, plan)
    assert not list(sampling_warnings(point, plan, averages))
    poor = replace(plan, numerics=replace(plan.numerics, polynomial_error=0.1))
    (warning,) = sampling_warnings(point, poor, averages)
    assert "polynomial" in warning
    calibration = plan.ensemble.calibration

    def with_calibration(**changes):
        located = replace(plan.ensemble, calibration=replace(calibration, **changes))
        return replace(plan, ensemble=located)

    unsettled = with_calibration(converged=False)
    (warning,) = sampling_warnings(point, unsettled, averages)
    assert "did not converge" in warning
    means = calibration.means | {"energy_variance": 1.3 * calibration.means["energy_variance"]}
    other = with_calibration(means=means)
    (warning,) = sampling_warnings(point, other, averages)
    assert "the energy variance is" in warning


def test_a_window_below_the_level_spacing_names_width():
    short = {"rounds": 1, "burn_in": 3, "chi": 4, "dtype": "complex128", "realizations": 16}
    text = warnings_of(SMALL | {"sites": 4}, {"u": -0.2, "width": 0.1}, **short)
    assert "spacing of the levels" in text
    assert "ensemble.width" in text


def test_a_specific_heat_near_the_pole_of_its_formula_warns():
    (point,) = rmps.exact(rmps.Job(SMALL | {"h": 0}, {"u": -0.2}), "out.h5")
    assert point.results["specific_heat"].mean > 1
    assert "ensemble.width" in point.warnings[0]


@given(st.integers(4, 8), st.floats(-0.3, -0.05), st.floats(0, 0.5))
def test_a_specific_heat_far_from_the_canonical_one_is_never_silent(sites, u, h):
    window = solved(point_of(SMALL | {"sites": sites, "h": h}, {"u": u}))
    matrix = dense.hamiltonian(**SMALL | {"sites": sites, "h": h})
    variance = dense.averages(matrix, sites, beta=float(window.means["beta"]))["energy_variance"]
    ratio = window.means["specific_heat"] * sites / window.means["beta"] ** 2 / variance
    assert 0.5 < ratio < 2 or any(solution_warnings(window))


@pytest.mark.parametrize(
    ("sites", "ensemble"), [(50, {"u": -0.18}), (16, {"u": -0.12}), (20, {"beta": 1})]
)
def test_the_errors_of_a_calibration_cover_its_misses(sites, ensemble):
    point = point_of({"name": "xxz", "sites": sites, "Jxy": -1, "Jz": 0, "h": 0.26}, ensemble)
    (found,), truth = calibrate([point], Progress()), solved(point, "free-fermions").means
    for name in ("beta", "entropy", "specific_heat", "energy_variance"):
        estimate = rmps.Estimate(found.means[name], found.error(name))
        cap = 3e-4 if name == "energy_variance" else 6e-5
        assert_near(estimate, truth[name], cap, errors=1, name=name)


def test_the_control_variate_has_no_bias_with_few_skewed_chains():
    """m_z bends with the energy, so a slope from the chains that it corrects has a bias."""
    point = point_of(SMALL, WINDOW, realizations=12)
    plan = planned(point)
    rows, rng, scores = sampled_rows(point, plan)[0], np.random.default_rng(1), []
    rows = {name: column for name, column in rows.items() if "." not in name}
    for x in rng.normal(size=(400, 12)):
        made = {
            "energy": plan.ensemble.centre + 0.5 * x,
            "mz": x + 0.15 * x**2 + 0.1 * rng.normal(size=12),
        }
        mz = average_of_rows(point, plan, rows | made).results["mz"]
        scores.append((mz.mean - 0.15, mz.error))
    misses, errors = np.transpose(scores)
    assert_near(rmps.Estimate(misses.mean(), misses.std() / 20), 0, cap=0.01)
    assert abs(misses.std() / np.sqrt(np.mean(errors**2)) - 1) < 0.2


def test_one_round_of_one_realization_has_no_error_and_warns():
    (point,) = rmps.run(rmps.Job(SMALL, WINDOW, {"realizations": 1, "rounds": 1}), "out.h5")
    assert np.isnan(point.results["mz"].error)
    assert "too few realizations" in point.warnings[0]


@pytest.mark.slow
def test_a_target_error_stops_at_the_first_count_that_meets_it():
    def run(name, **sampling):
        return rmps.run(rmps.Job(**changed(sampling=sampling)), name)[0]

    def worst(point):
        return max(point.results["mz"].error, point.results["phi"].error[1])

    errors = {count: worst(run("fixed.h5", realizations=count)) for count in (32, 48, 64, 96)}
    target = 1.001 * min(errors[48], errors[64])
    stopped = run("target.h5", realizations=1000, target_error=target)
    assert stopped.realizations == next(count for count in errors if errors[count] <= target)
    capped = run("capped.h5", realizations=40, target_error=1e-6)
    assert capped.realizations == 40
    assert "target_error" in capped.warnings[-1]


def test_the_ladder_sees_through_the_weights_and_errors_cover_it():
    """On six sites the finer rung has the full bond. So has a second run from the same starts."""
    ring, ensemble = SMALL | {"boundary": "periodic"}, {"beta": 3}
    keys = {"method": "reweight", "initial_chi": 1, "dtype": "complex128"}
    (cut,), (uncut,) = (
        rmps.run(rmps.Job(ring, ensemble, keys | own), f"{own['chi']}.h5", quiet=True)
        for own in ({"chi": 2, "realizations": 256}, {"chi": 8, "realizations": 8})
    )
    assert (cut.settings["filter"], uncut.settings["filter"]) == ("tdvp", "whole")
    gains = np.exp(uncut.samples["log_weight"] - cut.samples["log_weight"][:8])
    shift = np.average(uncut.samples["phi"], 0, gains) - cut.samples["phi"][:8].mean(axis=0)
    assert list(cut.ladder["rung.chi"]) == [2, 8, 1]
    np.testing.assert_allclose(cut.ladder["phi"][1] - cut.ladder["phi"][0], shift, atol=2e-4)
    assert np.all(cut.results["phi"].truncation_error >= np.abs(shift) - 2e-4)

    truth, plain = dense.averages_of(ring, ensemble)["phi"][1], cut.average(lambda s: s["phi"])
    assert abs(plain.mean[1] - truth) > 6 * plain.error[1]
    assert_near(cut.results["phi"], truth, cap=0.25, at=1)


def test_a_site_that_hardly_scatters_has_its_error_raised_towards_its_neighbours():
    model = SMALL | {"sites": 14, "h": {"per_site": [0, 0, 4] + [0] * 11}}
    job = rmps.Job(model, {"beta": 1}, {"method": "reweight", "realizations": 32})
    (point,) = rmps.run(job, "out.h5", quiet=True)
    ratios = point.results["sz_profile"].error / point.average(lambda s: s["sz_profile"]).error
    assert ratios[2] > 2
    assert ratios.min() == pytest.approx(1)


def test_chains_too_short_to_show_a_drift_warn():
    assert "too short" in warnings_of(SMALL, WINDOW, burn_in=2, rounds=1, realizations=8)
