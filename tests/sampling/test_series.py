"""The series of a chain, and the bins in which wide quantities are kept."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rmps_mpi.sampling.measurement import Measured
from rmps_mpi.sampling.series import NARROW, bin_length, with_rounds


def made_up(rounds):
    rng = np.random.default_rng(rounds)
    values = {
        "energy": rng.normal(size=(rounds, 3)),
        "energy_variance": rng.random((rounds, 3)),
        "wide": rng.normal(size=(rounds, 3, NARROW + 1)),
    }
    logs = rng.normal(size=(rounds, 3))
    each = [Measured({n: v[r] for n, v in values.items()}, logs[r]) for r in range(rounds)]
    return values, np.exp(logs), each


def weighted(values, weights):
    return np.einsum("rc,rc...->c...", weights / weights.sum(axis=0), values)


@given(st.integers(1, 70))
def test_bins_and_means_are_the_weighted_means_of_their_rounds(rounds):
    values, weights, each = made_up(rounds)
    rows, length = with_rounds({}, each), bin_length(rounds)
    assert length**2 <= rounds < 4 * length**2
    parts = [slice(first, first + length) for first in range(0, rounds, length)]
    bins = np.stack([weighted(values["wide"][part], weights[part]) for part in parts], axis=1)
    np.testing.assert_allclose(rows["bins.wide"], bins, atol=1e-12)
    np.testing.assert_allclose(rows["wide"], weighted(values["wide"], weights), atol=1e-12)
    np.testing.assert_array_equal(rows["series.energy"], values["energy"].T)
    square = weighted(values["energy_variance"] + values["energy"] ** 2, weights)
    np.testing.assert_allclose(rows["energy_variance"], square - rows["energy"] ** 2, atol=1e-12)
    np.testing.assert_allclose(rows["log_weight"], np.log(weights.mean(axis=0)), atol=1e-12)


@given(st.integers(2, 70), st.data())
def test_no_bit_depends_on_where_a_series_was_stopped(rounds, data):
    each, cut = made_up(rounds)[2], data.draw(st.integers(1, rounds - 1))
    straight, extended = with_rounds({}, each), with_rounds(with_rounds({}, each[:cut]), each[cut:])
    assert straight.keys() == extended.keys()
    for name, column in straight.items():
        np.testing.assert_array_equal(extended[name], column, err_msg=name)
