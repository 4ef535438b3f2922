"""A fixed total Sz, by every route, against dense matrices."""

import numpy as np
import pytest
from harness import dense
from harness.agreement import assert_all_near
from harness.in_memory import point_of, solved
from hypothesis import given
from hypothesis import strategies as st

import rmps_mpi as rmps
from rmps_mpi.engines.dense.projection import projector_on
from rmps_mpi.engines.portable import random_states
from rmps_mpi.models.sector import Sector
from rmps_mpi.models.sites import Spin
from rmps_mpi.models.space import Space
from rmps_mpi.problem.splitmix import Streams

HEISENBERG = {"name": "heisenberg", "J": -1}
CASES = {
    "unpolarized": (HEISENBERG | {"sites": 10, "h": 0.3}, {"beta": 2, "total_sz": 0}),
    "polarized": (HEISENBERG | {"sites": 10}, {"beta": 3, "total_sz": 3}),
    "odd": (
        {"name": "xxz", "sites": 9, "Jxy": 1, "Jz": -0.6, "h": 0.2},
        {"u": -0.1, "width": 0.9, "total_sz": -1.5},
    ),
    "spin 1": (HEISENBERG | {"sites": 6, "spin": 1}, {"beta": 1, "total_sz": 2}),
    "ladder": (HEISENBERG | {"length": 5, "legs": 2}, {"u": -0.25, "width": 1.2, "total_sz": 1}),
    "hot": (HEISENBERG | {"sites": 8}, {"beta": 0, "total_sz": 2}),
}
MEASURE = {
    "observables": ["xx", "yy"],
    "sums": {"mixed": [{"operators": "xx"}, {"operators": "x"}]},
}
COMPARED = ("energy", "energy_variance", "entropy", "beta", "mz", "sz_profile", "phi", "xx", "yy")


def truth_of(model, ensemble):
    truth = dense.averages_of(model, ensemble)
    return truth | {"mixed": np.trace(truth["xx_pairs"], 1)}


@pytest.mark.parametrize(
    "solver", ["diagonalization", pytest.param("purification", marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("case", CASES)
def test_exact_sectors(case, solver):
    model, ensemble = CASES[case]
    if solver == "purification":  # shorter, since its bond grows fast
        model = model | ({"length": 3} if "legs" in model else {"sites": model["sites"] - 2})
    found, truth = solved(point_of(model, ensemble, MEASURE), solver), truth_of(model, ensemble)
    for name in (*COMPARED, "mixed"):
        tolerance = 1e-9 if solver == "diagonalization" else 3e-4
        np.testing.assert_allclose(found.means[name], truth[name], atol=tolerance, err_msg=name)


@pytest.mark.parametrize("ensemble", [{"beta": 3}, {"u": -0.1, "width": 0.7}])
@pytest.mark.parametrize("total", [0.5, -2.5])
def test_free_fermions_at_a_fixed_number(ensemble, total):
    model, ensemble = (
        {"name": "xxz", "sites": 9, "Jxy": -1, "Jz": 0, "h": 0.02},
        ensemble | {"total_sz": total},
    )
    found = solved(point_of(model, ensemble), "free-fermions")
    truth = dense.averages_of(model, ensemble)
    for name in COMPARED[:-2]:
        np.testing.assert_allclose(found.means[name], truth[name], atol=1e-8, err_msg=name)


@pytest.mark.parametrize("engine", ["whole", "tdvp"])
@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_sampled_sectors_lie_within_four_and_a_half_errors(case, engine):
    model, ensemble = CASES[case]
    sampling = {"realizations": 32, "rounds": 3, "burn_in": 4}
    if engine == "tdvp":
        chi = 18 if "spin" in model else 12  # the full bond is 27, or else 16 or 32
        sampling |= {"chi": chi, "dtype": "complex64"}
    (point,) = rmps.run(rmps.Job(model, ensemble, sampling, MEASURE), "out.h5", quiet=True)
    truth = truth_of(model, ensemble)
    assert point.settings["filter"] == engine
    found = {name: point.results[name] for name in (*COMPARED, "mixed")}
    assert_all_near(found, truth, {"energy* mixed": 0.18, "*": 0.09}, 4.5, 2e-5)
    assert point.results["phi"].error[1] < 0.03


@given(st.integers(2, 6), st.integers(2, 3), st.integers(1, 4), st.floats(0, 1))
def test_the_projection_is_that_of_the_vector(sites, dimension, chi, where):
    spin = (dimension - 1) / 2
    total = round(where * 2 * spin * sites) - spin * sites
    space = Space((Spin(dimension),), sites)
    state = random_states(space, Streams.derive(3, "", range(2)), chi, "complex128")
    projector = projector_on(Sector(totals=(("total_sz", total),), space=space))
    inside = dense.total_spin(sites, spin) == total
    kept = dense.vectors_of(state.in_order()) * inside
    share = np.sum(np.abs(kept) ** 2, axis=1)
    np.testing.assert_allclose(projector.distribution(state.in_order()).share, share, rtol=1e-9)
    found = dense.vectors_of(projector.project(state).in_order())
    np.testing.assert_allclose(np.abs(np.sum(found.conj() * kept, axis=1)) ** 2, share, rtol=1e-4)


def test_functions_and_saved_states_lie_in_the_sector():
    def outside(state):
        vector = dense.vectors_of([tensor[None, None] for tensor in state.tensors])[0]
        return np.sum(np.abs(vector[dense.total_spin(8) != 1]) ** 2)

    sampling = {"realizations": 8, "chi": 6, "rounds": 1, "burn_in": 2}
    job = rmps.Job(HEISENBERG | {"sites": 8}, {"beta": 1, "total_sz": 1}, sampling, {"states": 2})
    (point,) = rmps.run(job, "out.h5", functions={"outside": outside}, quiet=True)
    assert point.settings["filter"] == "tdvp"
    assert point.results["outside"].mean < 1e-5
    assert [outside(state) < 1e-5 for state in point.states()] == [True, True]


@pytest.mark.parametrize(
    ("model", "ensemble", "message"),
    [
        ({"name": "ising"}, {"total_sz": 0}, r"the term of g \(x\) does not"),
        (
            {"name": "custom", "terms": [{"operators": "zz"}, {"operators": "xx"}]},
            {"total_sz": 0},
            r"term 2 \(x x\) does not",
        ),
        (HEISENBERG, {"total_sz": 0.5}, "no state has total_sz = 0.5.* -3 to 3"),
        (HEISENBERG, {"total_sz": 4}, "no state has total_sz = 4"),
        (HEISENBERG, {"total_sz": 0.3}, "whole or half"),
        (HEISENBERG, {"total_sz": 2, "beta": None, "u": -0.3}, "spectrum of this sector"),
    ],
)
def test_what_has_no_such_sector_is_refused(model, ensemble, message):
    ensemble = {key: value for key, value in ({"beta": 1} | ensemble).items() if value is not None}
    with pytest.raises(rmps.InputError, match=message):
        rmps.run(rmps.Job(model | {"sites": 6}, ensemble), "out.h5")


@pytest.mark.slow
def test_a_sector_that_separates_into_phases_warns():
    model = {"name": "xxz", "sites": 16, "Jxy": 0.2, "Jz": 4}
    sampling = {"realizations": 8, "chi": 4, "dtype": "complex128", "rounds": 2}
    (point,) = rmps.run(rmps.Job(model, {"beta": 5, "total_sz": 0}, sampling), "out.h5", quiet=True)
    assert point.settings["filter"] == "tdvp"
    assert any("the sector holds only" in warning for warning in point.warnings)


@pytest.mark.parametrize("method", ["reweight", pytest.param("resample", marks=pytest.mark.slow)])
def test_a_truncated_mps_counts_with_its_share_in_the_sector(method):
    """State by state, against state vectors from the same starts, which are projected at once."""
    model, ensemble = {"name": "xxz", "sites": 6, "Jxy": 1, "Jz": 0.5}, {"beta": 1, "total_sz": 1}
    keys = {"method": method, "dtype": "complex128", "realizations": 8}
    keys |= {"rounds": 1, "burn_in": 0} if method == "resample" else {"initial_chi": 1}
    (cut,), (vector,) = (
        rmps.run(rmps.Job(model, ensemble, keys | {"chi": chi}, MEASURE), f"{chi}.h5", quiet=True)
        for chi in (5, 8)
    )
    assert (cut.settings["filter"], vector.settings["filter"]) == ("tdvp", "whole")
    for name in ("energy", "sz_profile", "phi", *["log_weight"] * (method == "reweight")):
        np.testing.assert_allclose(cut.samples[name], vector.samples[name], atol=5e-3, err_msg=name)
    if method == "resample":  # a chain visits states by their whole norm, which leaves the share
        shares = np.exp(cut.samples["log_weight"])
        assert 0 < shares.min() < shares.max() - 0.01 < 0.9
