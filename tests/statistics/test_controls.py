"""The control variates from sibling collapses: no bias, less noise, and honest errors."""

import numpy as np
import pytest
from harness import dense
from harness.agreement import assert_near
from harness.in_memory import average_of_rows, planned, point_of, sampled_rows

import rmps_mpi as rmps
from rmps_mpi.sampling.controls import CONTROLS, COVARIANCE, Controls, usable
from rmps_mpi.statistics.jackknife import Blocks, mean_and_error
from rmps_mpi.statistics.siblings import PieceControls, with_controls

MODEL, WARM = {"name": "ising", "sites": 6, "J": 1, "g": 0.7, "h": 0.1}, {"beta": 0.3}


def corrected(values, controls, log_weights, each=1, own=None, covariance=0):
    pieces = Blocks.of(log_weights, {"x": values}, 1)
    blocks = Blocks.of(log_weights - np.log(each), {"x": values}, each)
    foretold = Blocks.of(log_weights, {} if own is None else {"x": own}, 1)
    every = PieceControls(controls, covariance * np.eye(controls.shape[1])[None], foretold)
    return mean_and_error(with_controls(blocks, pieces, every).means()["x"])


@pytest.mark.parametrize(("each", "spread"), [(1, 0), (6, 0), (1, 0.3)])
def test_skewed_controls_leave_no_bias_and_errors_that_hold(each, spread):
    """A slope from the data that it corrects would be off by 7 standard errors here."""
    rng, found = np.random.default_rng(5), []
    for _ in range(600):
        controls = rng.exponential(size=(48, 3)) - 1
        values = controls[:, 0] ** 2 + controls[:, 1] + 0.3 * rng.normal(size=48)
        found.append(corrected(values, controls, spread * rng.normal(size=48), each))
    means, errors = np.transpose(found)
    assert abs(means.mean() - 1) < 3.5 * means.std() / len(means) ** 0.5
    assert means.std() < 0.85 * np.sqrt(9.09 / 48)
    assert 0.85 < np.sqrt(np.mean(errors**2)) / means.std() < 1.15


@pytest.mark.parametrize(("count", "each", "slope"), [(8, 1, 1.0), (48, 1, 0.3), (48, 6, 1.5)])
def test_a_results_own_control_leaves_no_bias_and_errors_that_hold(count, each, slope):
    """Few samples take the slope 1, and more find the right one."""
    rng, found = np.random.default_rng(6), []
    for _ in range(600):
        own, shared = rng.exponential(size=(2, count)) - 1
        values = slope * own + 0.1 * (own**2 + shared + rng.normal(size=count))
        found.append(corrected(values, shared[:, None], np.zeros(count), each, own))
    means, errors = np.transpose(found)
    assert abs(means.mean() - 0.1) < 3.5 * means.std() / len(means) ** 0.5
    assert means.std() < 0.35 / count**0.5  # 0.6 to 1.7 without the control
    assert 0.85 < np.sqrt(np.mean(errors**2)) / means.std() < 1.15


def test_weights_that_follow_a_control_are_corrected_too():
    rng = np.random.default_rng(1)
    controls = rng.normal(size=(1000, 1))
    mean, error = corrected(controls[:, 0], controls, 0.3 * controls[:, 0])
    assert error < 0.016  # 0.035 without the control
    assert abs(mean - 0.3) < 4 * error


def test_few_samples_get_few_controls_and_useless_ones_are_left_out():
    rng = np.random.default_rng(2)
    first, second = rng.normal(size=(2, 40))
    controls = np.c_[0 * first, first, -2 * first, np.eye(40)[3], second, rng.normal(size=40)]
    assert usable(controls, 2) == [1, 4]
    few = rng.normal(size=(12, 1))
    assert corrected(few[:, 0], few, np.zeros(12))[0] == pytest.approx(few.mean())


def test_a_control_whose_rare_outcomes_have_not_come_up_is_left_out():
    """It is then minus their probability, which follows the last state, as the result does."""
    slow = np.random.default_rng(4).random(96)
    controls, covariance = -0.004 * slow[:, None], np.sum(0.004 * slow)
    assert corrected(slow, controls, np.zeros(96))[0] == pytest.approx(0, abs=1e-9)
    found = corrected(slow, controls, np.zeros(96), covariance=covariance)[0]
    assert found == pytest.approx(slow.mean())


def test_the_energy_of_a_product_state_is_among_the_functions():
    rng, point = np.random.default_rng(3), point_of(MODEL | {"decay": 2}, WARM)
    vectors = rng.normal(size=(1, 3, 6, 2, 2)) @ [1, 1j]
    vectors /= np.linalg.norm(vectors, axis=-1, keepdims=True)
    whole = [dense.vectors_of([v[None, None, None, :, None] for v in own])[0] for own in vectors[0]]
    energies = [(own.conj() @ dense.hamiltonian(**MODEL, decay=2) @ own).real for own in whole]
    expected = (energies[0] - np.mean(energies[1:])) / point.operator().unit
    assert Controls(point).of(vectors)[0][0, 0] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(("realizations", "rounds"), [(128, 2), (2, 256)])
def test_a_warm_run_gains_and_its_controls_average_to_zero(realizations, rounds):
    point = point_of(MODEL, WARM, realizations=realizations, rounds=rounds)
    plan = planned(point)
    rows = sampled_rows(point, plan)[0]
    controls = np.concatenate(rows[CONTROLS])
    assert controls[:, 0].std() > 0.1
    assert np.all(np.abs(controls.mean(axis=0)) <= 4 * controls.std(axis=0) / len(controls) ** 0.5)
    expected = rows[COVARIANCE].sum(axis=0)[0, 0]
    assert np.sum(controls[:, 0] ** 2) == pytest.approx(expected, rel=0.3)  # 3.4 errors
    plain_rows = {name: column for name, column in rows.items() if name != CONTROLS}
    plain, found = (average_of_rows(point, plan, own).results for own in (plain_rows, rows))
    truth = dense.averages_of(MODEL, WARM)
    assert_near(found["energy"], truth["energy"], plain["energy"].error / 1.4)


def test_without_variance_reduction_the_same_chains_give_their_plain_means():
    def run(output, **keys):
        job = rmps.Job(MODEL, WARM, {"realizations": 32, "rounds": 4} | keys)
        return rmps.run(job, output, quiet=True)[0]

    reduced, plain = run("reduced.h5"), run("plain.h5", variance_reduction=False)
    assert CONTROLS in reduced.samples and CONTROLS not in plain.samples
    for name in ("energy", "mz", "phi"):
        assert np.array_equal(reduced.samples[name], plain.samples[name])
        assert plain.results[name].mean == pytest.approx(plain.samples[name].mean(axis=0))
    assert reduced.results["energy"].mean != pytest.approx(plain.results["energy"].mean)
    with pytest.raises(rmps.InputError, match="true, false"):
        run("bad.h5", variance_reduction="maybe")


@pytest.mark.parametrize(("word", "meant"), [("false", False), ("Off", False), ("yes", True)])
def test_the_switch_takes_the_words_of_yaml(word, meant):
    point = point_of({"name": "ising", "sites": 4}, {"beta": 1}, variance_reduction=word)
    assert point.sampling.variance_reduction is meant
