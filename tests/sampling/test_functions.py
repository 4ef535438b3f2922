"""Users' functions that misbehave, and states that the filter destroys."""

import itertools
import sys

import numpy as np
import pytest
from harness.commands import changed

import rmps_mpi as rmps


def run(function, output="out.h5", realizations=32):
    job = rmps.Job(**changed(sampling={"realizations": realizations}))
    return rmps.run(job, output, functions={"mine": function})[0]


def test_a_function_may_fill_the_same_array_again():
    array = np.zeros(1)

    def first_spin(state):
        array[:] = np.sum(np.abs(state.tensors[0][0]) ** 2, axis=1) @ [1, -1]
        return array

    rows = run(first_spin).samples
    np.testing.assert_allclose(rows["mine"][:, 0], rows["sz_profile"][:, 0], atol=1e-5)


@pytest.mark.parametrize("calls", [1, 16, 32, 48, 56])
@pytest.mark.slow
def test_a_length_that_changes_names_the_function_and_leaves_a_readable_file(calls):
    """Within a round, between rounds, and between batches."""
    count = itertools.count()
    with pytest.raises(rmps.RunError, match=r"function mine returned \d values and then \d"):
        run(lambda state: np.ones(2 + (next(count) >= calls)))
    assert rmps.load("out.h5")[0].realizations in (0, 16)


@pytest.mark.slow
def test_a_length_that_differs_from_the_files_is_refused():
    run(lambda state: [1, 2], realizations=16)
    with pytest.raises(rmps.RunError, match="returned 2 values and then a number"):
        run(lambda state: 1)
    assert run(lambda state: [1, 2]).realizations == 32


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda state: [], "must return a real number"),
        (lambda state: [1, [2]], "must return a real number"),
        (lambda state: None, "must return a real number"),
        (lambda state: np.nan, "not finite"),
        (lambda state: sys.exit(3), "raised SystemExit"),
    ],
)
@pytest.mark.slow
def test_what_is_no_result_never_reaches_a_mean(function, cause):
    with pytest.raises(rmps.RunError, match=f"function mine.*{cause}"):
        run(function)
    assert rmps.load("out.h5")[0].results == {}


def test_a_state_of_zero_norm_gets_advice_that_fits():
    model = {"name": "ising", "sites": 2, "g": 0}  # its levels are ±1, where G is zero
    job = rmps.Job(
        model, {"u": 0, "sigma": 1, "iterations": 3}, {"method": "paper", "realizations": 2}
    )
    with pytest.raises(rmps.RunError, match=r"no norm.*ensemble\.sigma"):
        rmps.run(job, "out.h5")
