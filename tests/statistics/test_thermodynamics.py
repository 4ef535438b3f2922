"""β, the entropy and the specific heat from the samples alone, against exact values."""

import numpy as np
import pytest
from harness.agreement import assert_all_near, assert_near
from harness.in_memory import average_of_rows, averaged, planned, point_of, sampled_rows, solved
from harness.reference import STRIPS

from rmps_mpi import Estimate
from rmps_mpi.engines.vector import engine as vector_engine
from rmps_mpi.planning import choosing

LADDER = {"name": "heisenberg", "length": 4, "legs": 2, "J": -1, "h": 0.3}
XX = {"name": "xxz", "sites": 20, "Jxy": -1, "Jz": 0, "h": 0.2}
NAMES = ("energy", "beta", "entropy", "specific_heat", "mz")


@pytest.fixture(autouse=True)
def no_short_cut(monkeypatch):
    """Systems that can be checked are also those that a calibration would take over."""
    monkeypatch.setattr(choosing, "calibrate", lambda points, progress: None)


@pytest.mark.parametrize("ensemble", [{"beta": 2}, {"u": -0.35, "width": 1.2}], ids=str)
@pytest.mark.parametrize("method", ["resample", "reweight"])
@pytest.mark.slow
def test_errors_match_the_scatter_of_independent_runs(ensemble, method):
    """Thirty runs: the mean score is 0 ± 0.18 and its rms 1 ± 0.13. Each gets 4 of those."""
    count = 32 if method == "resample" else 128
    point = point_of(LADDER, ensemble, method=method, realizations=30 * count)
    plan, truth = planned(point), solved(point).means
    assert plan.settings()["thermodynamics"] == "samples"
    rows, scores = sampled_rows(point, plan)[0], []
    names = [name for name in NAMES if name != ("beta" if "beta" in ensemble else "energy")]
    for start in range(0, 30 * count, count):
        part = {name: column[start : start + count] for name, column in rows.items()}
        found = average_of_rows(point, plan, part).results
        scores.append([(found[name].mean - truth[name]) / found[name].error for name in names])
    assert np.all(np.abs(np.mean(scores, axis=0)) < 0.72)
    assert np.all(np.abs(np.std(scores, axis=0) - 1) < 0.52)


@pytest.mark.parametrize("ensemble", [{"beta": 9}, {"u": -0.25, "width": 1.5}], ids=str)
@pytest.mark.slow
def test_truncated_states_give_the_thermodynamics_of_free_fermions(ensemble):
    point = point_of(XX, ensemble, realizations=48)
    found, truth = averaged(point, planned(point)).results, solved(point).means
    assert_all_near(
        {name: found[name] for name in NAMES},
        truth,
        {"energy entropy": 0.04, "beta": 0.02, "*": 0.008},
    )
    assert found["entropy"].error < 0.05 * np.log(2)


@pytest.mark.slow
def test_a_ring_agrees_with_quantum_monte_carlo():
    strip = STRIPS["ring 16"]
    point = point_of(**strip.sections, realizations=64)
    found = averaged(point, planned(point)).results
    for name, scale, (mean, error), cap in (
        ("energy", 16, strip.u, 0.0012),
        ("specific_heat", 1, strip.specific_heat, 0.015),
    ):
        both = Estimate(found[name].mean / scale, np.hypot(found[name].error / scale, error))
        assert_near(both, mean, cap, name=name)


def test_chains_that_anneal_at_the_full_bond_get_no_correction_to_ln_z(monkeypatch):
    """The correction is for annealing at a smaller bond dimension than the measured rounds'."""
    monkeypatch.setattr(vector_engine, "LARGEST_BASIS", 0)
    point = point_of(LADDER, {"beta": 2}, chi=16, dtype="complex128", burn_in=2, realizations=2)
    plan = planned(point)
    assert (plan.settings()["filter"], plan.chain.chi) == ("tdvp", 16)
    assert plan.chain.annealing
    assert "chain.log_loss" not in sampled_rows(point, plan)[0]


def test_annealing_on_a_low_rung_loses_weight_which_the_entropy_gets_back():
    ring = {"name": "heisenberg", "sites": 12, "J": -1, "boundary": "periodic"}
    point = point_of(ring, {"beta": 3}, chi=16, burn_in=2, rounds=1, realizations=8)
    plan = planned(point)
    assert plan.chain.chi == 8
    rows, rungs = sampled_rows(point, plan)
    top, _, half, _ = rungs["log_weight"][:, 0].T
    gain = -np.log(np.mean(np.exp(half - top)))
    assert gain > 0.005
    assert rows["chain.log_loss"] == pytest.approx(half - top, abs=1e-4)
    without = {name: column for name, column in rows.items() if name != "chain.log_loss"}
    corrected, plain = (average_of_rows(point, plan, own, rungs) for own in (rows, without))
    difference = corrected.results["entropy"].mean - plain.results["entropy"].mean
    assert difference == pytest.approx(gain / 12, rel=1e-3)
