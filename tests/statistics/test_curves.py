"""Sweeps in temperature: what they share, and the susceptibility."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from harness import dense
from harness.agreement import assert_all_near, assert_near
from harness.commands import assert_same_data
from harness.commands import rmps as command
from harness.in_memory import point_of, solved
from harness.reference import DSQSS_SUSCEPTIBILITIES, RING_OF_16

import rmps_mpi as rmps
from rmps_mpi.plots.panels import draw
from rmps_mpi.statistics.curves import Stop, entropies

RING = {"name": "heisenberg", "J": -1, "boundary": "periodic"}
CHAIN = {"name": "heisenberg", "sites": 8, "J": -1, "h": 0.2}
ISING = {"name": "ising", "sites": 6, "J": 0.6, "g": 0.9, "h": 0.15}
MEASURE = {"observables": ["susceptibility"]}
TEMPERATURES = {"from": 4, "to": 0.4, "count": 9, "scale": "log"}
TRUNCATED = {"chi": 7, "dtype": "complex64", "rounds": 2, "burn_in": 3}


def truth_at(model, beta):
    response = dense.susceptibility(dense.hamiltonian(**model), model["sites"], beta)
    return dense.averages_of(model, {"beta": beta}) | {"susceptibility": response}


def run(output, temperature=TEMPERATURES, model=CHAIN, measure=MEASURE, **sampling):
    job = rmps.Job(model, {"temperature": temperature}, TRUNCATED | sampling, measure)
    return rmps.run(job, output, quiet=True)


def test_a_logarithmic_sweep():
    sizes = {"from": 4, "to": 32, "count": 4, "scale": "log"}
    job = rmps.Job(CHAIN | {"sites": sizes}, {"temperature": TEMPERATURES}).as_dict()
    assert job["model"]["sites"] == [4, 8, 16, 32]
    np.testing.assert_allclose(job["ensemble"]["temperature"], np.geomspace(4, 0.4, 9), rtol=1e-11)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"ensemble": {"temperature": 0}}, "must not be 0"),
        ({"ensemble": {"temperature": 1, "beta": 1}}, "both temperature and beta"),
        ({"ensemble": {"temperature": 1, "width": 1}}, "has no width"),
        ({"ensemble": {"beta": {"from": 0, "to": 1, "count": 3, "scale": "log"}}}, "one sign"),
        ({"ensemble": {"beta": 1, "total_sz": 0}}, "susceptibility is 0"),
        ({"model": ISING, "ensemble": {"u": -0.3}}, r"in a window .* g \(x\)"),
        ({"measure": MEASURE | {"sums": {"susceptibility": [{"operators": "z"}]}}}, "rename"),
    ],
)
def test_what_is_refused(sections, message):
    usual = {"model": CHAIN, "ensemble": {"beta": 1}, "measure": MEASURE}
    with pytest.raises(rmps.InputError, match=message):
        rmps.exact(rmps.Job(**usual | sections), "out.h5")


def test_names_that_release_1_left_to_users_are_still_theirs():
    terms = [{"operators": "z", "coupling": name} for name in ("temperature", "disorder_samples")]
    model = CHAIN | {"terms": terms, "temperature": 0.15, "disorder_samples": 0.05}
    sums = {name: [{"operators": "z"}] for name in ("susceptibility", "total_sz")}
    (point,) = rmps.exact(rmps.Job(model, {"beta": 1}, None, {"sums": sums}), "out.h5")
    assert point.results["susceptibility"].mean == pytest.approx(0, abs=1e-12)  # they cancel h
    assert point.parameters["temperature"] == 0.15


@pytest.mark.parametrize(("keys", "beta", "published"), DSQSS_SUSCEPTIBILITIES)
def test_susceptibilities_of_dsqss(keys, beta, published):
    found = solved(point_of(RING | keys, {"beta": beta}, MEASURE))
    assert found.means["susceptibility"] == pytest.approx(published, abs=1e-9)


@pytest.mark.slow
def test_the_ring_of_16_by_diagonalization():
    job = rmps.Job(RING | {"sites": 16}, {"temperature": [*RING_OF_16]}, None, MEASURE)
    for point, published in zip(rmps.exact(job, "out.h5"), RING_OF_16.values()):
        found = [point.results[name].mean for name in ("energy", "specific_heat", "susceptibility")]
        np.testing.assert_allclose(np.divide(found, [16, 1, 1]), published, atol=1e-8)


@pytest.mark.parametrize(
    "model",
    [
        RING | {"sites": 10},
        RING | {"length": 5, "legs": 2, "h": 0.1},
        RING | {"length": 3, "legs": 3, "boundary": "cylinder"},
        ISING | {"sites": 9, "h": 0, "boundary": "periodic"},
    ],
    ids=str,
)
def test_symmetries_split_the_blocks_and_change_nothing(model):
    found = solved(point_of(model, {"beta": 1.5}, {"observables": ["pairs", "xx"]}))
    truth = dense.averages_of(model, {"beta": 1.5})
    for name in ("energy", "entropy", "sx_profile", "phi_pairs", "xx_pairs"):
        np.testing.assert_allclose(found.means[name], truth[name], atol=1e-10, err_msg=name)


@pytest.mark.parametrize(("solver", "tolerance"), [("auto", 1e-7), ("purification", 1e-4)])
@pytest.mark.parametrize("model", [CHAIN | {"sites": 6}, ISING], ids=["conserved", "Ising"])
def test_exact_curves(model, solver, tolerance):
    job = rmps.Job(model, {"beta": [0.5, -1, 3, 0, 1, -0.2]}, None, MEASURE)
    for point in rmps.exact(job, "out.h5", solver=solver, quiet=True):
        truth = truth_at(model, point.parameters["beta"])
        for name in ("energy", "entropy", "specific_heat", "susceptibility", "phi"):
            np.testing.assert_allclose(point.results[name].mean, truth[name], atol=tolerance)


def test_a_window_has_the_fluctuation_susceptibility():
    ensemble = {"u": [-0.1, -0.2, -3], "width": 1}
    results = rmps.exact(rmps.Job(CHAIN, ensemble, None, MEASURE), "out.h5")
    truth = dense.averages_of(CHAIN, {"u": -0.2, "width": 1})
    expected = truth["beta"] * truth["sz_variance"] / 4 / 8
    assert results[1].results["susceptibility"].mean == pytest.approx(expected)
    assert results[2].status == "unreachable"


@pytest.mark.parametrize("model", [CHAIN, ISING], ids=["conserved", "Ising"])
@pytest.mark.parametrize("keys", [{}, {"chi": "auto", "dtype": "auto"}], ids=["MPS", "vector"])
@pytest.mark.slow
def test_shared_samples_lie_within_four_errors(model, keys):
    results = run("out.h5", model=model, realizations=48, **keys)
    assert 1 < len({point.settings.get("shared") for point in results}) < 7
    for point in results:
        truth = truth_at(model, 1 / point.parameters["temperature"])
        assert point.settings["filter"] == ("whole" if keys else "tdvp")
        names = ("energy", "energy_variance", "mz", "susceptibility")
        assert_all_near(
            {name: point.results[name] for name in names}, truth, {"energy*": 0.16, "*": 0.012}
        )


@pytest.mark.slow
def test_differences_of_points_that_share_samples_scatter_as_their_errors_say():
    """Over 30 seeds the rms of the misses is 1 ± 0.13, and gets 3.5 of those."""
    truth = np.diff([dense.averages_of(CHAIN, {"beta": 1 / t})["energy"] for t in (1, 1.2)])
    scores, gains = [], []
    for seed in range(30):
        sampling = {"chi": 16, "dtype": "complex128", "realizations": 32, "seed": seed}
        cold, warm = results = run(f"{seed}.h5", [1, 1.2], **sampling)
        found = results.difference("energy", warm, cold)
        scores.append((found.mean - truth) / found.error)
        gains.append(np.hypot(*(point.results["energy"].error for point in results)) / found.error)
    assert abs(np.sqrt(np.mean(np.square(scores))) - 1) < 0.45
    assert np.mean(gains) > 3


@pytest.mark.slow
def test_a_shared_sweep_extends_merges_and_takes_a_new_point():
    few, measure = [1, 1.2, 1.4, 4], {"states": 1}
    run("out.h5", few, measure=measure, realizations=10)
    before = run("out.h5", few, measure=measure, realizations=20)
    assert before[0].settings["shared"].startswith("by 3 points")
    job = {"model": CHAIN, "ensemble": {"temperature": few}, "measure": measure}
    Path("job.yaml").write_text(json.dumps(job | {"sampling": TRUNCATED | {"realizations": 20}}))
    command("run", "job.yaml", "-o", "straight.h5", ranks=3)
    assert_same_data("out.h5", "straight.h5")

    run("other.h5", few, measure=measure, realizations=10, seed=2)
    assert [p.realizations for p in rmps.merge(["out.h5", "other.h5"], "both.h5")] == [30] * 4
    energies = before[1].samples["energy"]
    after = run("out.h5", [*few, 1.1], measure=measure, realizations=20)
    np.testing.assert_array_equal(after[1].samples["energy"], energies)
    assert after[4].realizations == 20
    assert "shared" not in after[4].settings


def test_a_shared_sweep_that_fails_on_the_way_resumes_to_the_same_bits():
    calls = itertools.count()
    job = rmps.Job(CHAIN, {"temperature": [1, 1.2]}, TRUNCATED | {"realizations": 40})
    with pytest.raises(rmps.RunError):
        failing = {"one": lambda _: 1 / (next(calls) < 230)}
        rmps.run(job, "out.h5", functions=failing, checkpoint_every=0)
    assert [point.realizations for point in rmps.load("out.h5")] == [32, 32]
    for output in ("out.h5", "straight.h5"):
        rmps.run(job, output, functions={"one": lambda _: 1})
    assert_same_data("out.h5", "straight.h5")


@pytest.mark.parametrize(("count", "largest"), [(4, 0.3), (12, 0.004)])
def test_the_entropy_of_a_curve_is_within_its_error_on_coarse_grids_too(count, largest):
    def stop(beta):
        truth = dense.averages_of(CHAIN, {"beta": beta})
        results = {n: rmps.Estimate(truth[n], 0.0) for n in ("energy", "energy_variance")}
        return Stop(beta, results | {"entropy": rmps.Estimate(truth["entropy"], beta - 0.2)}, {}, 0)

    stops = [stop(beta) for beta in np.geomspace(0.2, 6, count)]
    for own, found in zip(stops[1:], entropies(stops, 8)[1:]):
        assert 0 < abs(found.mean - own.results["entropy"].mean) < found.error < largest


def test_a_plot_has_the_four_curves_on_a_logarithmic_axis():
    results = rmps.exact(rmps.Job(CHAIN, {"temperature": TEMPERATURES}, None, MEASURE), "out.h5")
    panels = draw([results]).axes[:4]
    titles = ["energy per site", "specific heat", "entropy", "susceptibility"]
    assert [(axes.get_ylabel(), axes.get_xscale()) for axes in panels] == [
        (t, "log") for t in titles
    ]
    assert panels[0].lines[0].get_ydata()[0] == results[-1].results["energy"].mean / 8


def test_a_purification_finds_the_response_of_an_ordered_magnet():
    model = ISING | {"sites": 10, "J": 1, "g": 0.3, "h": 0.01}
    found = solved(point_of(model, {"beta": 2}, MEASURE), "purification")
    truth = dense.susceptibility(dense.hamiltonian(**model), 10, 2)
    assert found.converged
    response = rmps.Estimate(found.means["susceptibility"], found.error("susceptibility"))
    assert_near(response, truth, cap=0.01, errors=2)


@pytest.mark.parametrize(
    ("sampling", "shares"),
    [
        ({"realizations": 64, "rounds": 1, "burn_in": 3}, {"energy": 0.2, "*": 0.002}),
        ({"realizations": 256, "initial_chi": 1}, {"susceptibility": 0.01, "*": 0.08}),
    ],
    ids=["METTS", "weighted"],
)
def test_shared_states_are_weighted_at_each_temperature_and_give_the_response(sampling, shares):
    model, betas = ISING | {"sites": 4}, [0.3, 0.4, 0.5]
    method = {"method": "resample" if "rounds" in sampling else "reweight"}
    results = rmps.run(rmps.Job(model, {"beta": betas}, sampling | method, MEASURE), "out.h5")
    for point, beta in zip(results, betas):
        assert point.settings["shared"].startswith("by 3 points")
        found = {name: point.results[name] for name in ("energy", "mz", "susceptibility")}
        assert_all_near(found, truth_at(model, beta), shares)

    # Each state's weight falls with β at the rate of its own energy, up to a common factor.
    warm, middle, cold = (point.samples for point in results)
    fall = 0.2 * (warm["energy"] + 4 * middle["energy"] + cold["energy"]) / 6
    assert np.ptp(cold["log_weight"] - warm["log_weight"] + fall) < 0.01 * np.ptp(fall)
