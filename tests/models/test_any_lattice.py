"""Kitaev, kagome, t-J, a ferrimagnet and a Kondo chain: each engine and solver against matrices."""

from functools import cache

import numpy as np
import pytest
from harness import cells
from harness.agreement import assert_all_near
from harness.in_memory import point_of, solved

import rmps_mpi as rmps
from rmps_mpi.engines import portable
from rmps_mpi.engines.registry import ENGINES
from rmps_mpi.exact import purification
from rmps_mpi.filters.cooling import exponential
from rmps_mpi.job.job import build_point
from rmps_mpi.models.charges import conserved_charges
from rmps_mpi.problem.conventions import CONVENTIONS, ORDER
from rmps_mpi.problem.splitmix import Streams
from rmps_mpi.progress import Progress
from rmps_mpi.sampling.metts import collapse_for

MOMENTA = [[0, 0], [4.18879, 0], [0.7, -1.9]]
BOND = [{"operators": "S.S", "on": "bonds"}]
KITAEV = {"name": "kitaev", "lattice": "honeycomb", "Kx": 1, "Ky": 0.7, "Kz": -1.2, "h": 0.1}
MODELS = {
    "kitaev": KITAEV | {"length": 2, "legs": 2, "boundary": "cylinder"},
    "kagome": {"name": "heisenberg", "lattice": "kagome", "length": 3, "J": -1, "h": 0.1},
    "tj": {"name": "tj", "length": 3, "legs": 2, "t": 1, "t2": -0.3, "J": 0.5},
    "ferrimagnet": {"name": "heisenberg", "length": 6, "J": -1, "h": 0.2}
    | {"pattern": [{"spin": 1}, {"spin": 0.5}]},
}
SECTORS = {"tj": {"particles": 4}, "kondo": {"particles": 3, "total_sz": 0}}
SYSTEMS = [*MODELS, "kondo"]


@cache
def system(name):
    """The sections `model` and `measure`, the `Sites`, the `Plane`, H, and the local operators."""
    if name == "kondo":
        model, sites, plane, matrix = cells.kondo_chain(3, 0.8, phase=0.4)
    else:
        model, (sites, plane, matrix) = MODELS[name], cells.hamiltonian(MODELS[name])
    bonds = point_of(model).model.lattice.pairs("bonds")  # only for their order
    local, copies = {"bond": BOND}, {"bond": [sites.exchange(i, j) for i, j, _ in bonds]}
    observables = ["pairs", "structure_factor", "sz_variance"]
    if name == "kitaev":
        local["flux"] = [{"operators": "z y x z y x", "at": cells.HEXAGON}]
        places = ([1, 4, 5, 6, 3, 2], [3, 6, 7, 4, 1, 0])
        copies["flux"] = [sites("z y x z y x", *one) for one in places]
    if name == "kagome":
        local["chirality"] = [{"operators": "S.SxS", "at": [[0, 0, 0], [1, 0, 0], [2, 0, 0]]}]
        copies["chirality"] = [
            2j * (sites.exchange(i, i + 1) @ sites.exchange(i + 1, i + 2)) for i in (0, 3, 6)
        ]  # [S₁·S₂, S₂·S₃] = -i S₁·(S₂ × S₃)
        copies["chirality"] = [(one + one.conj().T) / 2 for one in copies["chirality"]]
    if name in SECTORS:
        observables += ["pairing", "density_structure_factor", "one_body"]
        local["hop"] = [{"operators": "cdag_up c_up", "offsets": [0, 2], "coefficient": "1j"}]
        local["hole"] = [{"operators": "c_down n", "offsets": [2, 0]}]
        copies["hop"] = [1j * sites("cdag_up c_up", i, i + 2) for i in range(4)]
        copies["hole"] = [sites("c_down n", i + 2, i) for i in range(4)]
        copies["singlet"] = [sites.singlet(i, j) for i, j, _ in bonds]
    measure = {"observables": observables, "local": local, "correlate": [*local]}
    return model, measure | {"momenta": MOMENTA}, sites, plane, matrix, copies


def truth_in(name, ensemble):
    *_, sites, plane, _, copies = system(name)
    truth = ensemble.results(plane, MOMENTA)
    for own, operators in copies.items():
        truth |= ensemble.local(own, operators)
    if name in SECTORS:
        hops = sum(ensemble.pairs(sites.each(f"c_{spin}")) for spin in ("up", "down"))
        truth |= {"one_body_real": hops.real, "one_body_imag": hops.imag}
        truth |= {
            "pairing": truth["singlet_pairs_real"],
            "pairing_imag": truth["singlet_pairs_imag"],
        }
        signs = np.array([1, -1, 1, 1, -1, 1, -1])
        truth["pairing_d_wave"] = signs @ truth["pairing"] @ signs / 6
    return truth


def truth_of(name, keys):
    _, _, sites, _, matrix, _ = system(name)
    return truth_in(name, cells.Ensemble(sites, matrix, **keys))


def assert_equal(found, truth, tolerance):
    shared, truth = cells.compared({k: rmps.Estimate(v, 0) for k, v in found.items()}, truth)
    assert {"phi", "structure_factor_at", "bond_profile", "bond_pairs_imag"} <= shared.keys()
    for name, one in shared.items():
        np.testing.assert_allclose(one.mean, truth[name], atol=tolerance, err_msg=name)


def scrambled(point):
    """The same point, whose MPS takes the sites in a random order."""
    order = np.random.default_rng(3).permutation(point.model.sites).tolist()
    return build_point(point.definition | {CONVENTIONS: {ORDER: order}})


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize("is_scrambled", [False, True])
def test_diagonalization(name, is_scrambled):
    model, measure, *_ = system(name)
    keys = {"beta": 1.3} | SECTORS.get(name, {})
    point = point_of(model, keys, measure)
    found = solved(scrambled(point) if is_scrambled else point, "diagonalization")
    assert_equal(found.means, truth_of(name, keys), 1e-9)
    assert name not in SECTORS or {"pairing_d_wave", "hole_pairs_real"} <= found.means.keys()


@pytest.mark.slow
@pytest.mark.parametrize("name", SYSTEMS)
def test_purification(name, monkeypatch):
    """In a window the bra and the ket differ."""
    monkeypatch.setattr(purification, "BONDS", purification.BONDS[:7])  # the rest take a minute
    model, measure, *_ = system(name)
    keys = ({"u": -0.1, "width": 2} if name == "kitaev" else {"beta": 0.3}) | SECTORS.get(name, {})
    point = point_of(model, keys, measure)
    found = solved(scrambled(point) if name == "kondo" else point, "purification")
    assert_equal(found.means, truth_of(name, keys), 5e-4)


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize("engine", ENGINES)
def test_every_engine_cools_and_measures_a_state_in_any_order(name, engine):
    """The state is a product of occupations, so no sign depends on a convention."""
    model, measure, sites, _, matrix, _ = system(name)
    point = scrambled(point_of(model, {"beta": 1} | SECTORS.get(name, {}), measure))
    kind, keys = ENGINES[engine], conserved_charges(point.operator())
    if kind.keeps_charges and not keys:
        pytest.skip("H has no charges")
    vectors = collapse_for(point, True, "complex128").hot(Streams.derive(1, name, range(1)))
    levels = np.abs(vectors[0]).argmax(axis=1)
    initial = portable.definite_states(
        point.space, keys, np.eye(vectors.shape[2])[None, levels], np.zeros(1), "complex128"
    )
    ours = kind(point.hamiltonian(), kind.full_bond(point.hamiltonian()), "complex128")
    states = exponential(ours, 0.4, ours.load(initial), Progress(), pace=4)
    values = ours.expect(states, point.observables()).values

    is_start = np.ones(matrix.shape[0], bool)
    for site, level in enumerate(point.order.by_site(levels)):
        for operator in {"n", "z"} & sites.named[site].keys():
            value = point.model.space[site].operators[operator][level, level]
            is_start &= np.isclose(sites.one(operator, site).diagonal(), value)
    state = cells.Ensemble(sites, matrix, beta=1)
    levels, vectors = np.linalg.eigh(matrix.toarray())
    cooled = (vectors * np.exp(-0.4 * levels)) @ vectors[is_start].conj().T
    state.root = cooled / np.linalg.norm(cooled)
    found = {key: value[0] for key, value in values.items()}
    assert_equal(found, truth_in(name, state), 1e-9 if ours.is_exact else 2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize("tensors", ["auto", "dense", "symmetric"])
def test_sampling(name, tensors):
    """Each case compares up to 1,500 values, so each gets 5 standard errors."""
    if (name, tensors) == ("kitaev", "symmetric"):
        pytest.skip("H has no charges")
    model, measure, *_ = system(name)
    keys = {"beta": 1.5} | SECTORS.get(name, {})
    sampling = {"realizations": 16, "rounds": 8, "burn_in": 4, "tensors": tensors}
    sampling |= {} if tensors == "auto" else {"chi": 32}
    (point,) = rmps.run(rmps.Job(model, keys, sampling, measure), "out.h5")
    assert point.settings["tensors"] == {"auto": "state vector"}.get(tensors, tensors)
    results, truth = cells.compared(point.results, truth_of(name, keys))
    in_occupations = point.settings["collapse"] == "occupations"  # such chains mix slowly
    assert_all_near(results, truth, {"energy*": 0.3, "*": 0.4 if in_occupations else 0.2}, 5, 2e-3)


@pytest.mark.parametrize("solver", ["free-fermions", "diagonalization"])
def test_free_electrons_have_pairing_and_currents_by_wicks_theorem(solver):
    model = {"name": "hubbard", "length": 2, "legs": 2, "t": 1, "t2": 0.4, "mu": 0.3}
    current = [{"operators": "cdag_up c_up", "on": "legs", "coefficient": "1j", "plus_hc": True}]
    measure = {"observables": ["pairing"], "local": {"current": current}, "correlate": "current"}
    point = scrambled(point_of(model, {"u": -0.8, "width": 1.5}, measure))
    found, (sites, _, matrix) = solved(point, solver).means, cells.hamiltonian(model)
    ensemble = cells.Ensemble(sites, matrix, u=-0.8, width=1.5)
    singlets = [sites.singlet(*pair) for pair in ((0, 2), (0, 1), (1, 3), (2, 3))]
    np.testing.assert_allclose(found["pairing"], ensemble.pairs(singlets), atol=1e-8)
    halves = [1j * sites("cdag_up c_up", i, i + 2) for i in (0, 1)]
    for name, value in ensemble.local("current", [one + one.conj().T for one in halves]).items():
        np.testing.assert_allclose(found[name], value, atol=1e-8, err_msg=name)


def test_results_in_time_keep_the_users_numbers_in_any_order():
    model = MODELS["ferrimagnet"] | {"length": 4}
    evolve = {
        "times": [0, 0.5, 1],
        "quench": {"h": {"per_site": [0, 1, 0, 0]}},
        "correlations": "+-",
    }
    point = point_of(model, {"beta": 1}, {"local": {"bond": BOND}}, evolve)
    plain, other = solved(point).means, solved(scrambled(point)).means
    assert np.ptp(plain["bond_profile_t"][:, 0]) > 1e-3
    assert np.ptp(plain["cpm_real"][-1]) > 0.1
    for name, mean in plain.items():
        np.testing.assert_allclose(other[name], mean, atol=1e-9, err_msg=name)
