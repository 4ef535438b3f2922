"""The whole spectrum, odd sizes and odd scales."""

import numpy as np
import pytest
from harness import dense
from harness.agreement import assert_all_near
from harness.in_memory import planned, point_of, solved

import rmps_mpi as rmps
from rmps_mpi.errors import UnreachableError


def chain(sites, J, h):
    return {"name": "heisenberg", "sites": sites, "J": J, "h": h}


@pytest.mark.parametrize(
    ("model", "u"),
    [
        (chain(2, -1, 0.3), -0.1),
        (chain(3, 1, 0.3), 0.1),
        (chain(8, 0, 0.5), -0.3),
        (chain(8, -1, 0.4), 0),
        (chain(8, -1, 0), -0.415),  # the edges are at -0.4219 and 0.2188
        (chain(8, -1, 0), 0.21),
    ],
    ids=str,
)
def test_sampling_agrees_with_dense_matrices(model, u):
    (point,) = rmps.run(rmps.Job(model, {"u": u}, {"realizations": 48}), "out.h5")
    matrix = dense.hamiltonian(**model)
    assert point.parameters["width"] == pytest.approx(np.linalg.eigvalsh(matrix).std() / 2)
    expected = dense.averages(matrix, model["sites"], u, point.parameters["width"])
    found = {name: point.results[name] for name in ("energy", "beta", "entropy", "mz", "phi")}
    assert_all_near(
        found, expected, {"energy": 0.05, "phi": 0.016, "mz": 0.003, "beta entropy": 0}, slack=1e-4
    )
    assert model["sites"] < 4 or not point.warnings


@pytest.mark.parametrize("scale", [1e-3, 1e3])
@pytest.mark.slow
def test_couplings_only_rescale_the_energy(scale):
    plain, scaled = (point_of(chain(16, -s, 0.4 * s), {"u": -0.2 * s}) for s in (1, scale))
    one, other = solved(plain).means, solved(scaled).means
    np.testing.assert_allclose(other["phi"], one["phi"], atol=2e-5)
    assert other["beta"] * scale == pytest.approx(one["beta"], rel=1e-4)
    first, second = planned(plain).numerics, planned(scaled).numerics
    assert (first.recipe.steps, first.dtype) == (second.recipe.steps, second.dtype)


@pytest.mark.slow
def test_the_edge_itself_decides_what_is_reachable_not_the_bound():
    point = point_of(chain(50, -1, 0), {"u": -0.445})
    assert point.hamiltonian().bounds[0] < 0
    with pytest.raises(UnreachableError, match=r"-0\.4394\d* < u < 0\.245"):
        planned(point)


def test_an_unreachable_point_leaves_the_rest_of_the_sweep():
    job = rmps.Job(chain(6, 1, 0.1), {"u": [-0.1, -5 / 24 - 0.1, -1]}, {"realizations": 16})
    for results in (rmps.run(job, "out.h5"), rmps.exact(job, "exact.h5")):
        assert [point.status for point in results] == ["done", "unreachable", "unreachable"]
        assert results.complete
        assert "-0.308333 < u" in results[2].warnings[0]


def test_a_job_with_no_reachable_point_is_refused_and_blocks_no_correction():
    with pytest.raises(rmps.InputError, match="reachable range"):
        rmps.run(rmps.Job(chain(6, 1, 0), {"u": -1}), "out.h5")
    assert rmps.run(rmps.Job(chain(6, 1, 0), {"u": -0.1}, {"realizations": 16}), "out.h5").complete


TWIST = [{"operators": "xy"}, {"operators": "yx", "coefficient": -1}]


@pytest.mark.parametrize(
    ("model", "ensemble", "sampling", "cause"),
    [
        (chain(6, 0, [0.1, 0]), {"u": 0}, {}, "H = 0"),
        (chain(50, 1, 0), {"u": 0, "width": 1e-3}, {}, "more than 1000 narrowing steps"),
        (chain(50, 1, 0), {"beta": 1e6}, {}, "more than 5000 steps"),
        (chain(5000, 1, 0), {"u": 0}, {"chi": 4096}, "memory"),
        (chain(6, {"per_site": [1, 2]}, 0), {"u": 0}, {}, "2 per_site values.* 5 times"),
        (  # too long for the program to look for a better order
            chain(1002, 1, 0) | {"terms": [{"operators": "zz", "offsets": [0, 500]}]},
            {"u": 0},
            {},
            "reach over 500 sites",
        ),
        (chain(6, 1, 0) | {"terms": TWIST}, {"u": 0}, {"dtype": "float64"}, "H is complex"),
        (
            chain(6, 1, 0) | {"terms": [{"operators": "z", "sites": [6]}]},
            {"u": 0},
            {},
            "off the lattice",
        ),
    ],
)
@pytest.mark.slow
def test_what_cannot_be_done_is_refused_before_any_file_is_made(
    tmp_path, model, ensemble, sampling, cause
):
    with pytest.raises(rmps.InputError, match=cause):
        rmps.run(rmps.Job(model, ensemble, sampling), "out.h5")
    assert not list(tmp_path.iterdir())
