"""Couplings that change in time, against Runge-Kutta on matrices."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from harness.evolving_jobs import CASES, evolving_job, term
from harness.in_time import (
    assert_equal,
    assert_right,
    assert_same_results,
    exact,
    sampled,
    truth_of,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import rmps_mpi as rmps

TIMES = [0, 0.4, 1]
ERROR_SHARES = {"energy*": 0.3, "work_t": 0.2, "*": 0.2}
ISING = {"name": "ising", "sites": 5, "g": 2}
QUICK = ("window", "spinless", "bosons")
slow = pytest.mark.slow


def sections_of(name):
    case = CASES[name]
    first = next(iter(case.local))
    evolve = {"times": TIMES, "drive": case.drive, "correlations": [first]}
    measure = {"local": {first: case.local[first]}}
    return {"model": case.model, "ensemble": case.ensemble, "measure": measure, "evolve": evolve}


@cache
def truth_in(name):
    return truth_of(sections_of(name))


def driven(model=ISING, **evolve):
    return {"model": model, "ensemble": {"beta": 0.6}, "evolve": {"times": TIMES} | evolve}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in QUICK else slow) for name in CASES]
)
def test_diagonalization(name):
    assert_equal(exact(sections_of(name)), truth_in(name))


@pytest.mark.parametrize(
    ("name", "engine"),
    [
        ("window", "vector"),
        pytest.param("spinless", "vector", marks=slow),
        *(pytest.param(name, "dense", marks=slow) for name in ("window", "hubbard", "reordered")),
        pytest.param("tj", "symmetric", marks=slow),
    ],
)
def test_sampling(name, engine):
    few = {"realizations": 16, "rounds": 2, "burn_in": 4, "chi": CASES[name].chi}
    point = sampled(sections_of(name), engine, **few)
    shares = ERROR_SHARES | ({"*": 0.4} if engine == "symmetric" else {})  # it mixes slowly
    assert_right(point, truth_in(name), shares, least_horizon=TIMES[1])


@slow
@pytest.mark.parametrize("number", [1, 4, 7])
def test_random_jobs(number):
    sections, engine = evolving_job(number)
    point = sampled(sections, engine)
    assert_right(point, truth_of(sections), {"*": 0.4}, sections["evolve"]["times"][1])


@slow
def test_purification():
    sections = driven(drive={"g": [[0.2, 2], [0.8, 0]]}, correlations=["+-"])
    assert_equal(exact(sections, "purification"), truth_of(sections), 5e-4)


@settings(max_examples=6)
@given(st.data())
def test_free_fermions_equal_diagonalization(data):
    def line(values):
        times = data.draw(st.sets(st.sampled_from([0, 0.1, 0.4, 0.7, 1.5]), min_size=2, max_size=3))
        return [[time, data.draw(values)] for time in sorted(times)]

    strength = st.floats(0.2, 1.5) | st.floats(-1.5, -0.2)
    if data.draw(st.booleans()):
        sections = driven(drive={"g": line(strength), "J": line(strength)}, correlations=["xx"])
    else:
        model = {"name": "spinless", "sites": 5, "boundary": "periodic", "mu": 0.3}
        drive = {"t": line(st.builds(complex, strength, strength)), "mu": line(strength)}
        sections = driven(model, drive=drive, correlations=["green", "current"])
    assert_same_results(exact(sections, "free-fermions"), exact(sections), 1e-7)


def test_a_jump_at_the_start_is_a_quench_and_no_work():
    jumped = exact(driven(drive={"g": [[0, 0.5], [5, 0.5]]})).results
    for name, one in exact(driven(quench={"g": 0.5})).results.items():
        np.testing.assert_allclose(jumped[name].mean, one.mean, atol=1e-9, err_msg=name)
    np.testing.assert_allclose(jumped["work_t"].mean, 0, atol=1e-9)
    assert jumped["energy_t"].mean[0] > jumped["energy"].mean + 1


def test_a_drive_acts_on_the_quenched_model_and_may_scale_a_pattern():
    pattern = term("y", coefficient={"per_site": [1, -1, 0, 2, 0.5]}, coupling="A")
    drive = {"A": [[0.2, 0], [0.3, 3], [0.5, 0]]}  # a pulse between two of the times
    sections = driven(ISING | {"terms": pattern, "A": 0}, quench={"J": -0.5}, drive=drive)
    sections["evolve"]["times"] = [0.1, 1]
    truth = truth_of(sections)
    assert truth[0]["work_t"][1] > 0.1
    assert_equal(exact(sections), truth)


@slow
def test_a_drive_may_leave_the_sector():
    model = {"name": "heisenberg", "sites": 6, "J": -1, "A": 0, "terms": term("x z", coupling="A")}
    sections = driven(model, drive={"A": [[0, 0], [1, 1]]})
    sections["ensemble"]["total_sz"] = 1
    truth = truth_of(sections)
    assert np.ptp(truth[0]["mz_t"]) > 0.05
    assert_equal(exact(sections), truth)
    point = sampled(sections, realizations=16, rounds=2, burn_in=3)
    assert_right(point, truth, ERROR_SHARES, least_horizon=1)


def test_a_list_of_drives_is_a_sweep_and_slower_ramps_take_less_work():
    ramps = [[[0, 2], [end, 0.5]] for end in (0.1, 1)]
    results = rmps.exact(rmps.Job(**driven(drive=[{"g": ramp} for ramp in ramps])), quiet=True)
    assert [point.parameters["drive_g"] for point in results] == ["0:2 0.1:0.5", "0:2 1:0.5"]
    for point, ramp in zip(results, ramps):
        assert_equal(point, truth_of(driven(drive={"g": ramp})))
    assert results[0].results["work_t"].mean[-1] > results[1].results["work_t"].mean[-1]


@pytest.mark.parametrize(
    ("drive", "message"),
    [
        ({"g": 1}, "time, value"),
        ({"g": [0, 1]}, "time, value"),
        ({"g": [[0, 1, 2], [1, 1, 2]]}, "time, value"),
        ({"g": [[1, 1], [0, 2]]}, "increase"),
        ({"g": [[0, 1], [0, 2]]}, "increase"),
        ({"g": [[0, 1], [1, float("nan")]]}, "drive"),
        ({"g": [[0, 1], [1, {"uniform": [0, 1]}]]}, "drive"),
        ({"g": [[0, 1], [1, 1j]]}, "Hermitian"),
        ({"U": [[0, 1], [1, 2]]}, "U"),
        ({"sites": [[0, 5], [1, 6]]}, "sites"),
        ([[0, 1], [1, 2]], "drive"),
    ],
    ids=str,
)
def test_bad_input(drive, message):
    with pytest.raises(rmps.InputError, match=message):
        rmps.run(rmps.Job(**driven(drive=drive)), "job.h5")
    assert not Path("job.h5").exists()
