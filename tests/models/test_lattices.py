"""Ladders, cylinders, graphs and long-range couplings against dense matrices."""

import numpy as np
import pytest
from harness import dense
from harness.agreement import assert_all_near
from harness.in_memory import point_of, solved, sparse_matrix
from hypothesis import given
from hypothesis import strategies as st

import rmps_mpi as rmps
from rmps_mpi.tensors import mpo

MEASURE = {"observables": ["connected", "structure_factor", "staggered", "sz_variance", "pairs"]}
HEISENBERG = {"name": "heisenberg", "J": -1, "h": 0.2}
STAR = [[0, 3], [3, 8, 0.5], [3, 4], [1, 4, -1], [4, 7], [2, 7], [5, 6, 2], [6, 8]]
MODELS = {
    "triangular": HEISENBERG
    | {"length": 3, "legs": 3, "boundary": "cylinder", "lattice": "triangular"},
    "j1j2": {"name": "j1j2", "J1": -1, "J2": -0.5, "h": 0.1, "length": 5, "legs": 2, "rung": 0.7},
    "bonds": HEISENBERG | {"sites": 9, "bonds": STAR},
    "decay": {"name": "xxz", "Jxy": -1, "Jz": -0.6, "h": 0.2, "sites": 9, "decay": 1.5},
}


def matrix_of(model):
    return sparse_matrix(point_of(model).operator()).toarray()


@given(
    st.integers(2, 4),
    st.integers(2, 4),
    st.sampled_from(["open", "cylinder", "periodic"]),
    st.sampled_from(["square", "triangular"]),
)
def test_neighbours_are_those_at_the_right_distance(length, legs, boundary, lattice):
    keys = {"legs": legs, "boundary": boundary, "lattice": lattice, "rung": 0.5}
    ours = point_of(HEISENBERG | keys | {"length": length}).model.lattice
    for kind, shell in (("bonds", 1), ("second", 2)):
        found = sorted((min(a, b), max(a, b), factor) for a, b, factor in ours.pairs(kind))
        assert found == dense.links(length * legs, **keys, shell=shell)


def test_terms_can_be_on_legs_on_rungs_or_decay():
    terms = [
        {"operators": "xz", "on": "legs"},
        {"operators": "yy", "on": "rungs", "coefficient": 2},
    ]
    expected = sum(dense.product("xz", [i, i + 2], 6) for i in range(4))
    expected = expected + sum(2 * dense.product("yy", [i, i + 1], 6) for i in (0, 2, 4))
    found = matrix_of({"name": "custom", "length": 3, "legs": 2, "terms": terms})
    np.testing.assert_allclose(found, expected, atol=1e-12)
    ring = {"sites": 7, "boundary": "periodic"}
    found = matrix_of(ring | {"name": "custom", "terms": [{"operators": "zz", "decay": 2}]})
    np.testing.assert_allclose(
        found, dense.hamiltonian("ising", **ring, J=-1, g=0, decay=2), atol=1e-12
    )


def test_a_long_range_mpo_is_small_and_holds_its_tolerance():
    sites, operator = 60, point_of({"name": "ising", "sites": 60, "g": 0, "decay": 1.5}).operator()
    tensors = mpo.closed(operator.as_mpo())
    assert max(tensor.shape[1] for tensor in tensors) <= 12
    distances = np.abs(np.subtract.outer(range(sites), range(sites))) + np.eye(sites)
    for spins in np.random.default_rng(1).integers(2, size=(5, sites)):
        (found,) = np.linalg.multi_dot([t[:, :, s, s] for t, s in zip(tensors, spins)]).ravel()
        signs = 1 - 2 * spins
        assert found == pytest.approx(-signs @ np.triu(distances**-1.5, 1) @ signs, abs=1e-4)


@pytest.mark.parametrize("ensemble", [{"beta": 1.5}, {"u": -0.25, "width": 0.9}], ids=str)
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_every_route_gives_the_dense_averages(name, ensemble):
    """Over 1,000 values are compared in all, so each gets 4.5 standard errors."""
    expected = dense.averages_of(MODELS[name], ensemble)
    if name == "bonds":  # the sign follows the graph's two sublattices
        expected["staggered"] = expected["sz_profile"] @ [1, -1, 1, -1, 1, 1, -1, -1, 1] / 9
    for key, mean in solved(point_of(MODELS[name], ensemble, MEASURE)).means.items():
        np.testing.assert_allclose(mean, expected[key], atol=1e-8, err_msg=key)
    truncated = {"chi": 14, "dtype": "complex64", "rounds": 1}  # the full bond is 16 or 32
    for engine, sampling in (("whole", {}), ("tdvp", truncated)):
        job = rmps.Job(MODELS[name], ensemble, sampling | {"realizations": 48}, MEASURE)
        (point,) = rmps.run(job, f"{engine}.h5")
        assert point.settings["filter"] == engine
        assert sampling or all("has no positions" in one for one in point.warnings)
        shares = {"energy*": 0.18, "phi_pairs": 0.08, "*": 0.04} if sampling else {"*": 0.06}
        assert_all_near(point.results, expected, shares, 4.5, 1e-4)


@pytest.mark.parametrize("ensemble", [{"beta": 2}, {"u": -0.25, "width": 1.5}], ids=str)
def test_purification_cools_a_ladder(ensemble):
    model = HEISENBERG | {"length": 3, "legs": 2, "rung": 0.6}
    expected = dense.averages_of(model, ensemble)
    for key, mean in solved(point_of(model, ensemble, MEASURE), "purification").means.items():
        np.testing.assert_allclose(mean, expected[key], atol=2e-4, err_msg=key)


def test_results_with_two_indices_reach_the_file_and_xarray():
    job = rmps.Job(HEISENBERG | {"length": [2, 4], "legs": 2}, {"beta": 1}, measure=MEASURE)
    data = rmps.exact(job, "out.h5").to_xarray()
    expected = dense.averages_of(HEISENBERG | {"length": 4, "legs": 2}, {"beta": 1})
    for name in ("phi_pairs", "structure_factor"):
        np.testing.assert_allclose(data[name].sel(length=4), expected[name], atol=1e-9)
    assert rmps.load("out.h5")[0].results["phi_pairs"].mean.shape == (4, 4)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"sites": 8, "length": 4}, "both sites and length"),
        ({"sites": 9, "legs": 2}, "don't fill 2 legs"),
        ({"length": 8, "boundary": "cylinder"}, "needs legs"),
        ({"length": 8, "rung": 2}, "needs legs"),
        ({"sites": 4, "bonds": [[0, 4]]}, "no site 4"),
        ({"sites": 4, "bonds": [[0, 1], [1, 0]]}, "twice"),
        ({"sites": 4, "bonds": [[2, 2]]}, "to itself"),
        ({"sites": 4, "bonds": [[0, 1]], "decay": 2}, "remove decay"),
        ({"sites": 4, "terms": [{"operators": "zz", "on": "rungs"}]}, "has no rungs"),
        ({"sites": 501, "decay": 2}, "limited to 500"),
    ],
)
def test_a_lattice_that_makes_no_sense_is_refused(tmp_path, keys, cause):
    with pytest.raises(rmps.InputError, match=cause):
        rmps.run(rmps.Job(HEISENBERG | keys, {"beta": 1}), "out.h5")
    assert not list(tmp_path.iterdir())
