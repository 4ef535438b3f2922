"""Correlations in time of local operators, single particles and the current, and their spectra."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from harness.agreement import assert_near
from harness.evolving import Evolution, System
from harness.evolving_jobs import CASES, PATH, term
from harness.in_time import (
    assert_equal,
    assert_right,
    assert_same_results,
    exact,
    momenta_of,
    sampled,
    true_spectra,
    truth_of,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import rmps_mpi as rmps

TIMES = [0, 0.3, 0.6, 0.9]
# Chains in the occupations mix slowly, so symmetric tensors have the largest errors.
ERROR_SHARES = {"energy*": 0.3, "*": 0.15}
SYMMETRIC_SHARES = {"energy* *_profile mz *_variance": 0.5, "*": 0.25}
slow = pytest.mark.slow


def sections_of(name):
    case = CASES[name]
    correlations = [*case.local, "current", *["green"] * System(case.model).has("n")]
    sections = {"model": case.model, "ensemble": case.ensemble, "measure": {"local": case.local}}
    return sections | {"evolve": {"times": TIMES, "correlations": correlations}}


@cache
def truth_in(name):
    return truth_of(sections_of(name))


@pytest.mark.parametrize("name", CASES)
def test_diagonalization(name):
    assert_equal(exact(sections_of(name)), truth_in(name))


@pytest.mark.parametrize(
    ("name", "engine"),
    [
        ("spinless", "vector"),
        *(pytest.param(name, "vector", marks=slow) for name in ("window", "hubbard", "mixed")),
        *(pytest.param(name, "dense", marks=slow) for name in CASES),
        *(pytest.param(name, "symmetric", marks=slow) for name in ("complex spins", "hubbard")),
    ],
)
def test_sampling(name, engine):
    few = {"realizations": 16, "rounds": 2, "burn_in": 6, "chi": CASES[name].chi}
    point = sampled(sections_of(name), engine, **few)
    shares = SYMMETRIC_SHARES if engine == "symmetric" else ERROR_SHARES
    assert_right(point, truth_in(name), shares, least_horizon=TIMES[1])
    assert name != "reordered" or point.geometry["order"].tolist() in (PATH, PATH[::-1])


@slow
def test_purification():
    sections = sections_of("spinless")
    sections["model"] = sections["model"] | {"sites": 5}
    assert_equal(exact(sections, "purification"), truth_of(sections), 2e-4)


@settings(max_examples=6)
@given(st.data())
def test_free_fermions_equal_diagonalization(data):
    strength = st.floats(0.2, 1.5) | st.floats(-1.5, -0.2)

    def phased():
        return complex(data.draw(strength), data.draw(strength))

    name, c, cdag, sites = data.draw(
        st.sampled_from([("spinless", "c", "cdag", 5), ("hubbard", "c_up", "cdag_up", 3)])
    )
    model = {"name": name, "sites": sites, "t": phased()}
    model["mu"] = {"per_site": [data.draw(strength) for _ in range(sites)]}
    model["boundary"] = data.draw(st.sampled_from(["open", "periodic"]))
    local = {
        "single": term(c, offsets=[0]) + term(cdag, offsets=[0], coefficient=phased()),
        "square": term(f"{cdag} {c}") + term(f"{c} {c}", coefficient=phased()),
    }
    ensemble = data.draw(
        st.sampled_from([{"beta": 1.3}, {"beta": 0.7, "particles": 2}, {"beta": 0}])
    )
    evolve = {"times": TIMES, "correlations": [*local, "green", "current"]}
    evolve |= data.draw(st.sampled_from([{}, {"quench": {"t": 0.5j}}]))
    sections = {"model": model, "ensemble": ensemble, "measure": {"local": local}, "evolve": evolve}
    assert_same_results(exact(sections, "free-fermions"), exact(sections), 1e-7)


def test_pairing_terms_have_free_green_functions_too():
    model = {"name": "spinless", "sites": 5, "mu": 0.4}
    model["terms"] = term("c c", coefficient=0.3 + 0.5j, plus_hc=True)
    evolve = {"times": TIMES, "correlations": ["green"]}
    sections = {"model": model, "ensemble": {"beta": 2}, "evolve": evolve}
    assert_equal(exact(sections, "free-fermions"), truth_of(sections))


SPINS = {"name": "heisenberg", "J": -1, "h": 0.1}
KAGOME = SPINS | {"lattice": "kagome", "length": 2}
SPECTRA = {
    "kagome": (KAGOME, {}, ["zz", "+-"]),
    "honeycomb": (
        {"name": "spinless", "lattice": "honeycomb", "length": 2, "legs": 2, "V": 0.5, "mu": 0.2}
        | {"boundary": "cylinder"},
        {},
        ["green", "nn"],
    ),
    "bonds of a ring": (
        SPINS
        | {"sites": 6, "boundary": "periodic", "terms": CASES["complex spins"].model["terms"]},
        {"dimer": term("S.S", on="bonds"), "far": term("+ z", offsets=[0, 2])},
        ["dimer", "far"],
    ),
    "legs and rungs": (
        SPINS | {"length": 3, "legs": 2},
        {"dimer": term("S.S", places=[[0, 2], [0, 1], [1, 3], [2, 4], [2, 3], [3, 5], [4, 5]])},
        ["dimer"],
    ),
}


def spectral(name):
    model, local, correlations = SPECTRA[name]
    evolve = {"times": TIMES, "correlations": correlations}
    return {"model": model, "ensemble": {"beta": 1}, "measure": {"local": local}, "evolve": evolve}


@pytest.mark.parametrize("name", SPECTRA)
def test_spectra_have_true_momenta_and_positions(name):
    point, evolution = exact(spectral(name)), Evolution(**spectral(name))
    momenta = momenta_of(point)
    for index in np.ndindex(momenta.shape):
        assert momenta[index] == pytest.approx(evolution.system.plane.momentum(*index), abs=1e-6)
    for result, truth in true_spectra(point, evolution).items():
        np.testing.assert_allclose(point.results[result].mean, truth, atol=1e-6, err_msg=result)


@slow
def test_each_site_of_the_middle_cell_is_a_source_also_in_sampling():
    evolution = Evolution(**spectral("kagome"))
    spins = evolution.system.sites.each("z")
    truth = np.stack([evolution.correlation(spins, c) for c in (3, 4, 5)], axis=-1)
    found = exact(spectral("kagome")).results
    cell = found["czz_cell_real"].mean + 1j * found["czz_cell_imag"].mean
    np.testing.assert_allclose(cell, truth, atol=1e-9)

    point = sampled(spectral("kagome"), realizations=32, rounds=2, burn_in=3)
    for result, spectrum in true_spectra(point, evolution).items():
        assert_near(point.results[result], spectrum, cap=0.03, errors=5, slack=1e-6, name=result)


@pytest.mark.parametrize(
    ("model", "local", "correlations", "message"),
    [
        (SPINS, {}, ["dimer"], "dimer"),
        (SPINS, {"dimer": term("S.S")}, ["dimmer"], "dimer"),
        (SPINS, {}, ["green"], "green"),
        ({"name": "ising"}, {}, ["current"], "conserve"),
        (SPINS | {"bonds": [[0, 1], [1, 2], [2, 3]]}, {}, ["current"], "positions"),
        (SPINS, {"nothing": term("z", coefficient=0)}, ["nothing"], "zero"),
    ],
)
def test_bad_input(model, local, correlations, message):
    evolve = {"times": TIMES, "correlations": correlations}
    with pytest.raises(rmps.InputError, match=message):
        rmps.run(
            rmps.Job(model | {"sites": 4}, {"beta": 1}, None, {"local": local}, evolve), "a.h5"
        )
    assert not Path("a.h5").exists()
