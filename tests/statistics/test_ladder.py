"""The ladder of bond dimensions: its errors, its warnings, and the pilots' climb."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from harness import dense
from harness.agreement import assert_near
from harness.commands import rmps as command
from harness.commands import shown, write_job
from harness.hard_jobs import every_miss, truncated_job
from harness.in_memory import planned, point_of
from hypothesis import given
from hypothesis import strategies as st

import rmps_mpi as rmps
from rmps_mpi.engines.vector import engine as vector_engine
from rmps_mpi.planning import choosing, planner, tuning
from rmps_mpi.planning.pilot import Pilot
from rmps_mpi.planning.trials import run_here
from rmps_mpi.plots.ladder import draw_ladders
from rmps_mpi.plots.panels import draw
from rmps_mpi.problem.quantities import Quantity
from rmps_mpi.reports.text import as_text
from rmps_mpi.sampling.ladder import converges, extrapolated
from rmps_mpi.sampling.measurement import DISCARDED

RING = {"name": "j1j2", "sites": 10, "J1": -1, "J2": -0.6, "boundary": "periodic"}
UNTRUSTED = "no result can be trusted"


@given(st.sampled_from([0.5, 0.6, 0.75, 0.9, 1]), st.floats(0.01, 0.45), st.floats(0.05, 0.9))
def test_a_power_law_in_the_discarded_weight_is_extrapolated_exactly(power, fall, earlier_fall):
    weights = np.array([fall * earlier_fall, earlier_fall, 1])
    values = 3 * weights**power * [1, 1, 1 + 1e-9]
    bias = extrapolated(Quantity("any"), (values[1:] - values[0])[:, None], weights)
    assert bias.shift == pytest.approx(-values[0], rel=1e-6)


@pytest.mark.parametrize(
    ("weights", "expected"),
    [([0.1, 0.3, 1], True), ([0.2, 0.3, 1], False), ([1e-9, 1e-9], True), ([0.2], False)],
)
def test_a_ladder_converges_if_its_weight_halves_or_is_negligible(weights, expected):
    assert converges(np.array(weights)) == expected


def test_the_truncation_error_from_below_is_about_the_true_bias():
    """The same initial states as state vectors show the true bias, with no statistical error."""
    keys = {"method": "reweight", "initial_chi": 1, "dtype": "complex128", "realizations": 8}
    (cut,), (uncut,) = (
        rmps.run(rmps.Job(RING, {"beta": 2}, keys | {"chi": chi}), f"{chi}.h5", quiet=True)
        for chi in (12, 32)
    )
    assert list(cut.ladder["rung.chi"]) == [12, 12, 6, 3]
    assert not uncut.ladder
    gains = np.exp(uncut.samples["log_weight"] - cut.samples["log_weight"])
    bias = cut.samples["energy"].mean() - np.average(uncut.samples["energy"], weights=gains)
    assert 0.5 < cut.results["energy"].truncation_error / bias < 2
    for one in cut.results.values():
        np.testing.assert_allclose(one.error, np.hypot(one.statistical_error, one.truncation_error))


@pytest.mark.slow
def test_a_run_with_more_truncation_than_statistics_names_a_chi_that_does():
    def run(chi):
        sampling = {"chi": chi, "realizations": 32, "rounds": 2, "burn_in": 3}
        return rmps.run(rmps.Job(RING, {"beta": 4}, sampling), f"{chi}.h5", quiet=True)[0]

    (warning,) = run(9).warnings
    chi = int(re.search(r"sampling.chi to about (\d+), at [\d.]+ times the cost", warning)[1])
    better = run(min(chi, 31))
    assert 9 < chi <= 32
    assert not better.warnings
    assert_near(
        better.results["phi"], dense.averages_of(RING, {"beta": 4})["phi"], 0.02, slack=1e-5
    )


def test_pairs_that_no_rung_can_hold_mark_every_number():
    """Site i is bound to site i + 7 alone, so each rung loses nearly the same singlets."""
    model = {"name": "heisenberg", "sites": 14, "J": -1, "bonds": [[i, i + 7] for i in range(7)]}
    sampling = {"chi": 10, "realizations": 8, "rounds": 1, "burn_in": 3}
    in_users_order = {"states": 1}
    results = rmps.run(rmps.Job(model, {"beta": 4}, sampling, in_users_order), "out.h5", quiet=True)
    assert UNTRUSTED in results[0].warnings[0]
    assert not results[0].is_trusted
    numbers = [line for line in as_text(results).splitlines() if "±" in line]
    assert numbers and all(line.startswith("?") for line in numbers)
    assert "untrusted" in repr(results)
    for figure in (draw([results]), draw_ladders(results), results.plot("distance", "phi").figure):
        panels = [axes for axes in figure.axes if axes.get_xlabel()]
        assert panels and all(UNTRUSTED in axes.texts[-1].get_text() for axes in panels)


@pytest.mark.parametrize("number", [1, 5, 6, 10, 11, 15])
@pytest.mark.slow
def test_a_slice_of_the_jobs_with_too_small_a_bond(number):
    sections, truth = truncated_job(number, Path())
    (point,) = rmps.run(rmps.Job(**sections), "out.h5", quiet=True)
    misses = np.concatenate([*every_miss(point.results, truth).values()])
    assert point.settings["filter"] == "tdvp"
    assert np.abs(misses).max() < 5 or not point.is_trusted


@pytest.fixture
def no_state_vectors(monkeypatch):
    monkeypatch.setattr(vector_engine, "LARGEST_BASIS", 0)


@pytest.mark.slow
def test_a_chi_between_two_rungs_is_taken_only_if_it_passes_their_test():
    """Interpolation between 24 and 32 gives 28, where the variance's error is twice too large."""
    model, ensemble = {"name": "heisenberg", "sites": 50, "J": -1}, {"u": -0.2, "width": 1.5}
    assert planned(point_of(model, ensemble, method="reweight")).numerics.chi == 32


@pytest.mark.parametrize("tensors", ["dense", "symmetric"])
def test_single_precision_resolves_a_small_discarded_weight(tensors):
    """It is a difference of squared energies, which round-off in the isometries would swamp."""
    point = point_of({"name": "xxz", "sites": 20, "Jz": 0.3, "h": 2}, {"beta": 1}, tensors=tensors)
    rough = replace(choosing.first_setting(point, lambda _: [], calibrated=False), chi=8)
    pilot = Pilot(point, run_here(), 4)
    double = replace(rough, dtype=np.result_type(rough.dtype, float).name)
    single, double = (one[DISCARDED] for one in pilot.probe(rough, double))
    assert double.max() < 1e-7
    assert single == pytest.approx(double, rel=0.1, abs=1e-9)


@pytest.mark.slow
def test_the_climb_ends_where_noise_is_all_that_rungs_differ_by():
    """Between two ordered states m_z is so sensitive that any change of the numerics moves it."""
    point = point_of({"name": "ising", "sites": 30, "decay": 1.5}, {"beta": 0.5})
    assert 16 <= planned(point).numerics.chi <= 32


@pytest.mark.slow
def test_the_steps_are_tested_also_where_no_rung_is_cheap(monkeypatch):
    """As on symmetric tensors, where the steps' error can exceed the statistical one."""
    monkeypatch.setattr(tuning, "CHEAP_COST", 0.0)
    model = {"name": "heisenberg", "J": -1, "sites": 12}
    run, asked = run_here(), []

    def ask(trials):
        asked.extend(trial.name for trial in trials)
        return run(trials)

    planner.plans_by(ask, [point_of(model, {"beta": 1}, tensors="symmetric")])
    assert any("pace=1.5" in name for name in asked)


def test_the_choices_depend_on_neither_the_seed_nor_the_amounts(no_state_vectors):
    usual = planned(point_of(RING, {"beta": 2}, method="metts"))
    other = planned(point_of(RING, {"beta": 2}, seed=7, realizations=3, rounds=500))
    assert 8 < usual.numerics.chi < 32
    assert repr(other.with_rounds(usual.rounds)) == repr(usual)


@pytest.mark.slow
def test_a_costly_chi_that_is_given_is_planned_at_a_small_one():
    names, here = [], run_here()

    def ask(trials):
        names.extend(trial.name for trial in trials)
        return here(trials)

    point = point_of(RING | {"sites": 24}, {"beta": 4}, chi=2000)
    (plan,) = planner.plans_by(ask, [point])
    assert max(map(int, re.findall(r"chi=(\d+)", " ".join(names)))) <= 16
    assert [one.chi for one in (plan.numerics, *plan.ladder.lower)] == [2000, 1000, 500]
    assert (plan.chain.chi, plan.chain.last_chi) == (500, 1000)


def test_the_pilots_results_are_shown_as_provisional_until_there_are_others(
    no_state_vectors, capsys
):
    job = rmps.Job(RING, {"beta": 2}, {"realizations": 8})
    with pytest.raises(rmps.RunError):
        rmps.run(job, "out.h5", functions={"fails": lambda state: 1 / 0})
    assert re.search(
        r"at chi = \d+ the energy is -\d.* trying chi = \d+, as", capsys.readouterr().err
    )
    (point,) = rmps.load("out.h5")
    assert (point.status, point.realizations) == ("partial", 0)
    assert "provisional" in point.warnings[0]
    truth = dense.averages_of(RING, {"beta": 2})["energy"]
    assert_near(point.results["energy"], truth, cap=0.5)


def test_run_says_when_the_exact_solver_is_quick(capsys):
    for sites, is_quick in ((6, True), (16, False)):
        job = rmps.Job(RING | {"sites": sites}, {"beta": 1}, {"realizations": 1})
        rmps.run(job, f"{sites}.h5", time_limit=1)
        assert ("`rmps exact` would solve" in capsys.readouterr().err) == is_quick


@pytest.mark.slow
def test_the_hubbard_torus_of_hphi():
    """Its energy is from the full spectrum in HPhi's gallery (ISSP, University of Tokyo)."""
    model = {"name": "hubbard", "length": 4, "legs": 2, "boundary": "periodic", "rung": 2, "U": 4}
    ensemble = {"beta": 2, "particles": 8, "total_sz": 0}
    write_job(base={"model": model, "ensemble": ensemble, "sampling": {"realizations": 32}})
    command("run", "job.yaml", "-o", "out.h5")
    energy = shown("out.h5")["points"][0]["results"]["energy"]
    assert_near(rmps.Estimate(**energy), -9.844716, cap=0.05)


@pytest.mark.slow
def test_check_gives_a_range_where_the_ladder_is_too_long_to_climb():
    model = {"name": "hubbard", "length": 4, "legs": 4, "boundary": "cylinder", "U": 8}
    write_job(base={"model": model, "ensemble": {"beta": 4, "particles": 14}})
    least, most = re.search(r"chi = (\d+) to (\d+)", command("check", "job.yaml").stdout).groups()
    assert int(least) <= 512 <= int(most)
