"""Values that differ only by rounding, on the scale of their sweep, are one point."""

import shutil

import numpy as np
import pytest
from harness.commands import ROOT
from hypothesis import given
from hypothesis import strategies as st

import rmps_mpi as rmps
from rmps_mpi.job.job import points_of

CHAIN = {"name": "heisenberg", "sites": 4, "J": -1}
NOISY = np.arange(-0.3, 0.31, 0.1)


def fields(h, J=-1):
    job = rmps.Job(CHAIN | {"h": h, "J": J}, {"beta": 1})
    return [dict(point.model.couplings)["h"] for point in points_of(job)]


@given(st.integers(1, 300), st.integers(1, 9), st.integers(-20, 20))
def test_a_range_in_any_units_has_its_round_values(count, digit, power):
    step = float(f"{digit}e{power}")
    found = fields(np.arange(-count * step, 2.5 * step, step), J=step)
    assert found == [float(f"{n * digit}e{power}") for n in range(-count, 3)]


def test_tiny_values_that_are_meant_stay():
    logarithmic = [10.0**power for power in range(-20, 1)]
    np.testing.assert_allclose(fields(logarithmic), logarithmic, rtol=1e-12)
    assert fields([1e-17, 2e-17], J=1e-17) == [1e-17, 2e-17]
    for name, scale in (("tiny", 1e-16), ("plain", 1)):
        rmps.exact(
            rmps.Job(CHAIN | {"J": -scale, "h": 0.3 * scale}, {"u": -0.1 * scale}), f"{name}.h5"
        )
    merged = rmps.merge(["tiny.h5", "plain.h5"], "both.h5")
    assert [point.parameters["h"] for point in merged] == [3e-17, 0.3]


def test_select_merge_and_extend_see_one_point():
    results = rmps.exact(rmps.Job(CHAIN | {"h": NOISY}, {"beta": 1}), "a.h5")
    assert [len(results.select(h=h)) for h in (0, *NOISY, 1e-9)] == [1] * 8 + [0]
    rmps.exact(rmps.Job(CHAIN | {"h": NOISY[3]}, {"beta": 1}), "b.h5")
    assert len(rmps.merge(["a.h5", "b.h5"], "c.h5")) == 7
    assert len(rmps.exact(rmps.Job(CHAIN | {"h": [0, 0.1]}, {"beta": 1}), "b.h5")) == 2


@pytest.mark.parametrize("h", [[-0.1, 0, 0.1], NOISY[2:5]], ids=["round", "as it was written"])
def test_a_format_1_file_with_a_noisy_zero(h):
    shutil.copy(ROOT / "tests/fixtures/format-1/noisy-zero.h5", "old.h5")
    (before,) = rmps.load("old.h5").select(h=0)
    assert before.parameters["h"] == 0
    energies = before.samples["energy"]
    results = rmps.run(rmps.Job(CHAIN | {"h": h}, {"beta": 1}, {"realizations": 5}), "old.h5")
    assert [point.parameters["h"] for point in results] == [-0.1, 0, 0.1]
    np.testing.assert_array_equal(results[1].samples["energy"][:4], energies)
