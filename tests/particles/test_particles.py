"""Fermions and bosons, against matrices built from occupation numbers."""

import numpy as np
import pytest
from harness.agreement import assert_near, assert_within_errors
from harness.commands import rmps as command
from harness.in_memory import point_of, solved
from harness.particles import Fock, one_body_solution, twisted
from hypothesis import given, settings
from hypothesis import strategies as st

import rmps_mpi as rmps
from rmps_mpi.plots.panels import draw

EVERYTHING = ["connected", "pairs", "staggered", "one_body", "momentum_distribution"]
EVERYTHING += ["density_structure_factor", "particle_variance"]
OF_SPINS = ["xx", "yy", "structure_factor", "sz_variance"]
SPINLESS = {"name": "spinless", "sites": 6, "V": 1.3, "mu": 0.8}
HUBBARD = {"name": "hubbard", "sites": 4, "U": 3, "V": 0.4, "mu": 1.1, "h": 0.2}
BOSONS = {"name": "bose_hubbard", "sites": 4, "U": 3, "V": 0.3, "mu": 0.4, "n_max": 3}
RING, LADDER = {"boundary": "periodic"}, {"legs": 2, "rung": 0.7}
# The model, the ensemble, and the phase of the hopping.
CASES = {
    "spinless chain": (SPINLESS, {"beta": 1.5}, 0),
    "spinless ring, odd": (SPINLESS | RING, {"beta": 1.5, "particles": 3}, 0),
    "spinless ring, even": (SPINLESS | RING, {"u": -0.55, "width": 2.5, "particles": 2}, 0),
    "spinless ladder": (SPINLESS | LADDER, {"u": -0.4, "width": 1.5}, 0),
    "spinless flux": (SPINLESS | RING, {"beta": 2}, 0.4),
    "hubbard chain": (HUBBARD, {"u": -1.1, "width": 2}, 0),
    "hubbard ring, odd": (HUBBARD | RING, {"beta": 1, "particles": 3}, 0),
    "hubbard ring, even": (HUBBARD | RING, {"beta": 1, "particles": 4, "total_sz": 1}, 0),
    "hubbard ladder": (HUBBARD | LADDER, {"beta": 1, "total_sz": 0.5}, 0),
    "hubbard flux": (
        HUBBARD | RING,
        {"u": -1.2, "width": 2, "particles": 3, "total_sz": -0.5},
        0.3,
    ),
    "boson chain": (BOSONS, {"beta": 1}, 0),
    "boson ring, odd": (BOSONS | RING, {"u": -0.9, "width": 3, "particles": 3}, 0),
    "boson ladder": (BOSONS | LADDER, {"u": 0, "width": 3}, 0),
    "boson flux, even": (BOSONS | RING, {"beta": 1, "particles": 4}, 0.5),
}
TRUNCATING = {"spinless": 11, "hubbard": 10, "bose_hubbard": 8}  # of a full bond of 16
ERROR_SHARES = {
    "energy_variance*": 0.2,
    "energy* s[xy]_profile*": 0.12,
    "compressibility susceptibility *occupancy* nn_connected*": 0.02,
    "cpm*": 0.15,
    "*": 0.08,
}


def slow(case):
    return pytest.param(case, marks=pytest.mark.slow)


def job_and_truth(case, evolve=None, truncated=False, sites=None, **sampling):
    model, ensemble, phase = CASES[case]
    model = model | {"sites": sites or model["sites"]}
    if truncated:
        model = model | {"sites": 8} if model["name"] == "spinless" else model
        sampling["chi"] = TRUNCATING[model["name"]]
    fock, observables = Fock(**model), EVERYTHING + OF_SPINS * (model["name"] == "hubbard")
    observables += ["compressibility"] * ("particles" not in ensemble)
    observables += ["susceptibility"] * (fock.species == 2 and "total_sz" not in ensemble)
    truth = fock.averages(fock.hamiltonian(phase), **ensemble)
    if evolve:
        after = fock.hamiltonian(phase, **evolve["quench"])
        truth |= fock.evolved(truth["rho"], after, evolve["times"], evolve["correlations"])
    written = model | ({"t": 0, "terms": twisted(model["name"], phase)} if phase else {})
    return rmps.Job(written, ensemble, sampling, {"observables": observables}, evolve), truth


def assert_equal_to(point, truth, tolerance):
    for name, estimate in point.results.items():
        np.testing.assert_allclose(estimate.mean, truth[name], atol=tolerance, err_msg=name)


@pytest.mark.parametrize("case", CASES)
def test_diagonalization(case):
    job, truth = job_and_truth(case)
    assert_equal_to(rmps.exact(job, "exact.h5")[0], truth, 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "share"),
    [("spinless flux", 2e-4), ("hubbard ring, odd", 1e-3), ("boson chain", 6e-4)],
)
def test_purification(case, share):
    job, truth = job_and_truth(case, sites=3 if "hubbard" in case else None)
    (point,) = rmps.exact(job, "exact.h5", solver="purification")
    assert_within_errors(point.results, truth, {"*": share}, 1e-4)


@pytest.mark.parametrize("truncated", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("case", CASES)
def test_sampling(case, truncated):
    job, truth = job_and_truth(case, truncated=truncated, realizations=64, rounds=2)
    (point,) = rmps.run(job, "sampled.h5")
    assert point.settings["filter"] == ("tdvp" if truncated else "whole")
    assert_within_errors(point.results, truth, ERROR_SHARES, 1e-4)


@pytest.mark.parametrize("case", [slow("spinless flux"), slow("hubbard ring, even"), "boson chain"])
def test_quenches_and_correlations_in_time(case):
    correlations = ["nn", "+-"] if "hubbard" in case else ["nn"]
    evolve = {"times": [0, 0.3, 0.8], "quench": {"V": -1}, "correlations": correlations}
    job, truth = job_and_truth(
        case, evolve, realizations=48, rounds=1 + 3 * ("boson" in case), truncated=True
    )
    assert_equal_to(rmps.exact(job, "exact.h5")[0], truth, 1e-8)
    results = rmps.run(job, "sampled.h5")
    assert results[0].settings["filter"] == "tdvp"
    assert_within_errors(results[0].results, truth, ERROR_SHARES, 1e-4)
    assert results.to_xarray().one_body_real_t.dims == ("time", "site", "other_site_index")
    assert "$|C^{nn}|$" in [panel.get_title() for panel in draw([results]).axes]


@pytest.mark.slow
@settings(max_examples=12)
@given(st.data())
def test_free_fermions_equal_diagonalization(data):
    name = data.draw(st.sampled_from(["spinless", "hubbard"]))
    model = {
        "name": name,
        "sites": 4 if name == "spinless" else 3,
        "mu": {"uniform": [-1, 1]},
        "t": 0.3,
    }
    model |= RING | {"terms": twisted(name, data.draw(st.floats(0, 3)))}
    ensemble = data.draw(st.sampled_from([{"beta": 1.2}, {"u": -0.3, "width": 3}]))
    sectors = [{}, {"particles": 2}]
    sectors += [{"total_sz": 0.5}, {"total_sz": 0.5, "particles": 3}] * (name == "hubbard")
    measure = {"observables": EVERYTHING + OF_SPINS * (name == "hubbard")}
    kinds = ["nn", "+-", "zz"] if name == "hubbard" else ["nn"]
    evolve = {"times": [0.7], "quench": {"mu": 0.2}, "correlations": kinds}
    point = point_of(model, ensemble | data.draw(st.sampled_from(sectors)), measure, evolve)
    free, truth = solved(point, "free-fermions"), solved(point, "diagonalization")
    assert free.means.keys() == truth.means.keys()
    for result, mean in truth.means.items():
        np.testing.assert_allclose(free.means[result], mean, atol=1e-6, err_msg=result)


@pytest.mark.parametrize("legs", [1, 2])
def test_the_one_body_solution_at_size(legs):
    model = {"name": "hubbard", "sites": 32 if legs == 1 else 24, "legs": legs, "mu": 0.3}
    found = solved(point_of(model, {"beta": 2}, {"observables": ["one_body", "compressibility"]}))
    assert found.solver == "free fermions"
    for name, value in one_body_solution(model["sites"], legs, 2, 0.3, 2).items():
        np.testing.assert_allclose(found.means[name], value, atol=1e-9)


def test_the_hubbard_ring_cools_to_its_ground_state():
    model = {"name": "hubbard", "sites": 4, "U": 4} | RING
    job = rmps.Job(model, {"beta": 60, "particles": 4}, {"realizations": 8})
    for results in (rmps.exact(job, "exact.h5"), rmps.run(job, "sampled.h5")):
        assert results[0].results["energy"].mean == pytest.approx(-2.102748, abs=2e-6)


def test_hard_core_bosons_are_the_xx_chain():
    bosons = {"name": "bose_hubbard", "sites": 20, "n_max": 1, "t": 0.5, "mu": 0.3}
    (point,) = rmps.run(rmps.Job(bosons, {"beta": 2}, {"realizations": 32, "rounds": 2}), "b.h5")
    spins = solved(point_of({"name": "xxz", "sites": 20, "Jz": 0, "h": 0.15}, {"beta": 2})).means
    assert point.warnings == []
    assert point.settings["filter"] == "tdvp"
    assert_near(point.results["energy"], spins["energy"] - 3, cap=0.15)
    assert_near(point.results["density"], (1 + spins["mz"]) / 2, cap=0.002)


def test_initial_states_mix_parities_and_even_observables_do_not_mind():
    """Pairing conserves parity alone. Each state lies about half in either, to no harm."""
    pairing = [
        {"operators": "c c", "coefficient": 0.6},
        {"operators": "cdag cdag", "coefficient": -0.6},
    ]
    fock = Fock(**SPINLESS)
    pair = 0.6 * sum(fock.a(i) @ fock.a(i + 1) for i in range(5)).toarray()
    matrix, bond = fock.hamiltonian() + pair + pair.T, [one | {"sites": [1, 4]} for one in pairing]
    truth = fock.averages(matrix, beta=1)
    truth["far"] = 1.2 * (fock.a(1) @ fock.a(4)).multiply(truth["rho"].T).sum().real
    shifted = (fock.averages(matrix - b * np.diag(fock.total("n")), beta=1) for b in (1e-4, -1e-4))
    truth["compressibility"] = np.subtract(*(one["density"] for one in shifted)) / 2e-4
    measure = {"observables": ["one_body", "compressibility"], "sums": {"far": bond}, "states": 16}
    job = rmps.Job(
        SPINLESS | {"terms": pairing}, {"beta": 1}, {"realizations": 64, "rounds": 4}, measure
    )
    (point,) = rmps.run(job, "sampled.h5")
    shares = {"energy*": 0.08, "one_body*": 0.03, "*": 0.008}
    assert_within_errors(point.results, truth, shares, 1e-4)
    assert_equal_to(rmps.exact(job, "exact.h5")[0], truth, 1e-7)
    for state in point.states():
        weights = np.abs(state.to_quimb().to_dense().ravel()) ** 2
        assert 0.1 < weights[fock.total("n") % 2 == 1].sum() < 0.9


@pytest.mark.parametrize("case", ["spinless ring, odd", "hubbard ladder", "boson flux, even"])
@pytest.mark.slow
def test_states_go_to_tenpy_on_their_own_kind_of_site(case):
    model, ensemble, _ = CASES[case]
    sampling = {"realizations": 1, "rounds": 1, "chi": 7}
    job = rmps.Job(model, ensemble, sampling, {"observables": ["one_body"], "states": 1})
    (point,) = rmps.run(job, "state.h5")
    assert point.settings["filter"] == "tdvp"
    psi = point.states()[0].to_tenpy()
    pairs = {"spinless": [("Cd", "C")], "hubbard": [("Cdu", "Cu"), ("Cdd", "Cd")]}
    found = sum(psi.correlation_function(*pair) for pair in pairs.get(model["name"], [("Bd", "B")]))
    expected = point.samples["one_body_real"][0] + 1j * point.samples["one_body_imag"][0]
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_a_cut_that_holds_weight_warns():
    def warnings(**keys):
        job = rmps.Job(BOSONS | keys, {"beta": 1, "particles": 4})
        return rmps.exact(job, f"{keys}.h5")[0].warnings

    assert "raise model.n_max" in warnings(n_max=2)[0]
    assert warnings(n_max=3, U=12) == warnings(n_max=4, U=0) == []


def test_tables_and_plots_go_by_the_kind_of_site():
    results = rmps.exact(rmps.Job(BOSONS | {"U": [2, 4]}, {"beta": 1}), "bosons.h5")
    labels = {panel.get_ylabel() for panel in draw([results]).axes}
    assert {"density", "double occupancy", r"$\langle n_i\rangle$"} <= labels
    assert "$m_z$" not in labels
    table = command("show", "bosons.h5").stdout
    assert "nn(1)" in table
    assert "mz" not in table


def test_custom_terms_tell_the_kind_of_site():
    terms = [
        *twisted("hubbard", 0),
        {"operators": "n_up n_dn", "offsets": [0, 0], "coefficient": 3},
    ]
    custom = solved(point_of({"name": "custom", "sites": 3, "terms": terms}, {"beta": 1}))
    named = solved(point_of({"name": "hubbard", "sites": 3, "U": 3}, {"beta": 1}))
    assert custom.means["energy"] == pytest.approx(named.means["energy"])


@pytest.mark.parametrize(
    ("model", "others", "message"),
    [
        (SPINLESS | {"terms": [{"operators": "c"}, {"operators": "cdag"}]}, {}, "odd number"),
        (SPINLESS, {"measure": {"sums": {"a": [{"operators": "n c"}]}}}, "odd number"),
        (SPINLESS | {"terms": [{"operators": "cdag c"}]}, {}, "not Hermitian"),
        (SPINLESS | {"terms": [{"operators": "z"}]}, {}, "spinless sites have no operator z"),
        (SPINLESS | {"n_max": 2}, {}, "is for boson sites"),
        (BOSONS | {"spin": 1}, {}, "is for spin sites"),
        (BOSONS, {"ensemble": {"beta": 1, "total_sz": 0}}, "they can fix particles"),
        (BOSONS, {"ensemble": {"beta": 1, "particles": 13}}, "goes from 0 to 12"),
        (HUBBARD, {"ensemble": {"beta": 1, "particles": 3, "total_sz": 1}}, "whole numbers"),
        (BOSONS, {"measure": {"observables": ["xx"]}}, "boson sites have no xx"),
        (BOSONS, {"measure": {"sums": {"density": [{"operators": "n"}]}}}, "need the name density"),
        (BOSONS, {"evolve": {"times": [1], "correlations": "zz"}}, "no operator z"),
        (BOSONS, {"evolve": {"times": [1], "quench": {"name": "hubbard"}}}, "kind of site"),
        ({"name": "ising", "sites": 4}, {"ensemble": {"beta": 1, "particles": 1}}, "have none"),
        (
            BOSONS | {"terms": [{"operators": "b"}, {"operators": "bdag"}]},
            {"ensemble": {"beta": 1, "particles": 2}},
            "conserves the number of particles, and term 1",
        ),
    ],
)
def test_bad_input(model, others, message):
    with pytest.raises(rmps.InputError, match=message):
        rmps.run(rmps.Job(**{"model": model, "ensemble": {"beta": 1}} | others), "job.h5")


def test_names_of_particles_stay_free_in_jobs_of_spins():
    terms = [{"operators": "x", "coupling": name} for name in ("n_max", "particles", "t")]
    model = {"name": "ising", "sites": 3, "terms": terms, "n_max": 3, "particles": 0.5, "t": 1}
    job = rmps.Job(model, {"beta": 1}, {"realizations": 8}, {"sums": {"density": terms[:1]}})
    results = rmps.run(job, "spins.h5", functions={"nn": lambda state: [1, 2]})
    assert results.to_xarray().nn.dims == ("nn_index",)
    assert results[0].parameters["n_max"] == 3
