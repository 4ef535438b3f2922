"""What a symmetry or a charge fixes is printed as that value, and nothing else ever is."""

import json

import numpy as np
import pytest
from harness.commands import ROOT
from harness.in_memory import point_of, solved
from hypothesis import given, settings
from hypothesis import strategies as st

import rmps_mpi as rmps
from rmps_mpi.plots.panels import draw
from rmps_mpi.problem.fixed_values import with_fixed_values
from rmps_mpi.problem.yields import quantities_of
from rmps_mpi.reports.text import as_json, as_text

CHAIN, WARM = {"name": "heisenberg", "sites": 4, "J": -1}, {"beta": 1}
ISING = {"name": "ising", "sites": 4}
STEP = {"per_site": [1, 1, -1, -1]}
MEASURE = {"observables": ["mx", "staggered"]}
TRANSVERSE = {"mx", "sx_profile"}
ALL = {"mz", "sz_profile", "staggered", *TRANSVERSE}


def fixed_in(point):
    declared = with_fixed_values(point, quantities_of(point))
    return {name: one.fixed_value for name, one in declared.items() if one.fixed_value is not None}


def assert_true_to_diagonalization(point):
    means = solved(point, "diagonalization").means
    for name, value in fixed_in(point).items():
        np.testing.assert_allclose(means[name], value, atol=1e-9, err_msg=name)


@pytest.mark.parametrize(
    ("model", "ensemble", "zeros"),
    [
        (CHAIN, WARM, ALL),
        (CHAIN | {"spin": 1.5, "sites": 3}, {"u": -0.2, "width": 3}, ALL),
        (CHAIN | {"h": 1e-12}, WARM, {"staggered", *TRANSVERSE}),
        (CHAIN | {"h": 1, "sites": 5}, WARM, TRANSVERSE),
        (CHAIN | {"h": STEP}, WARM, {"mz", *TRANSVERSE}),
        (CHAIN | {"h": 0.3}, WARM | {"total_sz": 0}, ALL),
        (CHAIN | {"h": {"uniform": [-1, 1]}}, WARM | {"total_sz": 0}, {"mz", *TRANSVERSE}),
        (CHAIN | {"h": {"uniform": [-1, 1]}}, WARM, TRANSVERSE),
        (CHAIN | {"pattern": [{"spin": 1}, {"spin": 0.5}], "h": 1}, WARM, TRANSVERSE),
        (CHAIN | {"terms": [{"operators": "S.SxS"}]}, WARM, ALL),
        (ISING, WARM, {"mz", "sz_profile", "staggered"}),
        (ISING | {"h": 0.1, "sites": 3}, WARM, set()),
        ({"name": "tj", "sites": 3, "t2": 0.3}, WARM, ALL),
        ({"name": "hubbard", "sites": 3, "U": 2, "h": 0.1}, WARM, TRANSVERSE),
        (CHAIN, {"state": ["up", "down"]}, {"mz", *TRANSVERSE}),
    ],
)
def test_the_zeros_of_some_ensembles(model, ensemble, zeros):
    point = point_of(model, ensemble, MEASURE)
    assert fixed_in(point) == dict.fromkeys(zeros, 0)
    assert_true_to_diagonalization(point)


def test_fixed_charges_give_their_means_and_no_variance():
    measure = {"observables": ["sz_variance", "particle_variance"]}
    ensemble = WARM | {"particles": 3, "total_sz": 0.5}
    point = point_of({"name": "hubbard", "sites": 4, "U": 2}, ensemble, measure)
    assert fixed_in(point) == {
        "density": 0.75,
        "mz": 0.25,
        "sz_variance": 0,
        "particle_variance": 0,
    }


@pytest.mark.parametrize(
    ("model", "change", "zeros"),
    [
        (ISING, {"quench": {"g": 2}}, {"mz_t", "sz_profile_t", "staggered_t"}),
        (ISING, {"drive": {"h": [[0, 0], [1, 1]]}}, {"staggered_t"}),
        # A field along y turns x into z. Only conjugation, which reverses time, would forbid that.
        (ISING | {"sites": 3}, {"quench": {"terms": [{"operators": "y"}]}}, set()),
        (CHAIN, {"quench": {"h": STEP}}, {"mz_t", "mx_t", "sx_profile_t"}),
    ],
)
def test_in_time_only_the_symmetries_of_the_whole_evolution_count(model, change, zeros):
    point = point_of(model, WARM, MEASURE, {"times": [0.7]} | change)
    assert {name for name in fixed_in(point) if name.endswith("_t")} == zeros
    assert_true_to_diagonalization(point)


@settings(max_examples=15)
@given(st.data())
def test_no_value_is_claimed_that_diagonalization_denies(data):
    term = st.fixed_dictionaries(
        {
            "operators": st.text("xyz", min_size=1, max_size=3),
            "coefficient": st.sampled_from([1, -1, 0.6]),
            "step": st.sampled_from([1, 2]),
        }
    )
    terms = st.lists(term, min_size=1, max_size=2, unique_by=lambda one: one["operators"])
    model = {"name": "custom", "sites": data.draw(st.integers(3, 4)), "terms": data.draw(terms)}
    state = st.lists(st.sampled_from(["up", "down", "+x", "-x", "+y"]), min_size=1, max_size=3)
    ensemble = data.draw(st.just(WARM) | st.fixed_dictionaries({"state": state}))
    measure = {"observables": ["mx", "yy", "staggered"], "sums": {"own": data.draw(terms)}}
    measure["local"] = {"mine": [data.draw(term)]}
    evolve = {"times": [0.6], "quench": {"terms": data.draw(terms)}}
    assert_true_to_diagonalization(point_of(model, ensemble, measure, evolve))


def test_zeros_are_printed_as_such_and_left_out_but_stay_stored_as_measured():
    job = rmps.Job(ISING | {"g": [1, 2]}, WARM, {"realizations": 2, "method": "reweight", "chi": 4})
    results = rmps.run(job, quiet=True)
    noise = float(results[0].results["mz"].mean)
    assert noise != 0
    assert json.loads(as_json(results))["points"][0]["results"]["mz"]["mean"] == noise
    assert results.to_pandas().mz[0] == noise
    table = as_text(results)
    assert "mz" not in table.split("\n\n")[1]
    assert "mz = 0\n" in table + "\n"
    assert "mz 0 by symmetry" in " ".join(as_text(results, full=True).split())
    titles = {axes.get_ylabel() for axes in draw([results]).axes}
    assert r"$\phi(1)$" in titles
    assert not {"$m_z$", r"$\langle \sigma^z_i\rangle$"} & titles


def test_an_old_file_gets_its_zeros_when_it_is_read():
    point = rmps.load(ROOT / "tests/fixtures/format-2/wide.h5")[0]
    assert point.results["mz"].mean != 0
    assert point.quantities["mz"].fixed_value == 0
