"""Whole jobs on symmetric tensors, against dense matrices."""

import itertools
from dataclasses import replace
from functools import reduce

import h5py
import numpy as np
import pytest
import scipy.linalg
import scipy.stats
from harness import dense
from harness.agreement import assert_all_near, assert_within_errors
from harness.commands import assert_same_data
from harness.in_memory import point_of, solved, sparse_matrix
from harness.particles import Fock
from hypothesis import given
from hypothesis import strategies as st

import rmps_mpi as rmps
from rmps_mpi.engines import portable
from rmps_mpi.exact import purification
from rmps_mpi.models.sector import Sector
from rmps_mpi.models.sites import Boson, Spin, Spinful
from rmps_mpi.models.space import Space
from rmps_mpi.planning.choosing import first_setting
from rmps_mpi.planning.mixing import Mixing
from rmps_mpi.planning.tensors import symmetric_pays
from rmps_mpi.problem.splitmix import Streams
from rmps_mpi.progress import Progress
from rmps_mpi.sampling.definite import DefiniteCharges, obstacle
from rmps_mpi.sampling.samplers import sampler_for

HEISENBERG = {"name": "heisenberg", "J": -1, "sites": 4}
HUBBARD = {"name": "hubbard", "sites": 3, "U": 3}
SYMMETRIC = {"tensors": "symmetric", "chi": 16, "burn_in": 3}
# The model, the ensemble, and the collapse that they call for. Occupations mix only in the cold.
CASES = {
    "isotropic": (HEISENBERG | {"spin": 1, "sites": 3}, {"beta": 1}, "z and x in turn"),
    "in a field": (HEISENBERG | {"h": 0.2}, {"beta": 2}, "occupations"),
    "fixed Sz": (HEISENBERG, {"beta": 3, "total_sz": 0}, "occupations"),
    "window": (HEISENBERG, {"u": -0.2, "width": 0.8}, "z and x in turn"),
    "doped": (HUBBARD, {"beta": 1, "particles": 2}, "z and x in turn"),
    "grand canonical": (HUBBARD | {"mu": 0.7}, {"beta": 1}, "z and x in turn"),
    "both free": (HUBBARD | {"mu": 0.7, "h": 0.2}, {"beta": 2}, "occupations"),
    "free number": (HUBBARD | {"mu": 0.7}, {"beta": 2, "total_sz": 0.5}, "occupations"),
    "bosons": (
        {"name": "bose_hubbard", "sites": 3, "n_max": 2, "U": 2},
        {"beta": 1},
        "occupations",
    ),
}


def truth_of(model, ensemble):
    if model["name"] == "heisenberg":
        return dense.averages_of(model, ensemble)
    fock = Fock(**model)
    return fock.averages(fock.hamiltonian(), **ensemble)


def run(model, ensemble, measure=None, evolve=None, output="out.h5", functions=None, **sampling):
    job = rmps.Job(model, ensemble, SYMMETRIC | sampling, measure, evolve)
    return rmps.run(job, output, functions=functions, quiet=True)[-1]


def vector_of(state):
    return dense.vectors_of([tensor[None, None] for tensor in state.tensors])[0]


@pytest.mark.parametrize(
    "case", [pytest.param(c, marks=[] if c == "fixed Sz" else [pytest.mark.slow]) for c in CASES]
)
def test_sampled_results_lie_within_their_errors(case):
    model, ensemble, collapse = CASES[case]
    observables = ["xx", "yy", "pairs"] if "U" not in model else ["one_body", "pairs"]
    point = run(model, ensemble, {"observables": observables}, realizations=12, rounds=16)
    assert (point.settings["tensors"], point.settings["collapse"]) == ("symmetric", collapse)
    assert point.settings["dtype"] == "float32"
    shares = {"energy*": 0.35, "*": 0.16}
    assert_within_errors(point.results, truth_of(model, ensemble), shares, floor=1e-5)


@pytest.mark.parametrize("case", [case for case in CASES if case != "window"])
def test_the_collapse_leaves_the_ensemble_as_it_is(case):
    """Without sampling: from every start, the chance of each next start, as dense matrices give it.

    The chain must visit each start as often as Tr(ρ start) says, and reach all of them.
    """
    model, ensemble, _ = CASES[case]
    point = point_of(model, ensemble)
    collapse, space = DefiniteCharges(point, "float64"), point.space
    root = scipy.linalg.expm(-ensemble["beta"] / 2 * sparse_matrix(point.operator()).toarray())
    levels = np.array([*itertools.product(*map(range, space.dimensions))])
    inside = np.ones(len(levels), bool)
    for key, total in point.ensemble.totals:
        inside &= space[0].charge(key)[levels].sum(axis=1) == total
    turned = reduce(np.kron, space.each(collapse._basis))
    # The chance of an outcome is its weight in the filtered mixture, over that mixture's norm.
    weights, moves = np.sum(root**2, axis=0) * inside, np.zeros_like(root)
    for site in range(len(space)):
        vectors = collapse._vectors(levels[None], np.array([(site + 0.5) / len(space)]))[0]
        outcomes = (
            np.array([reduce(np.kron, own) ** 2 for own in vectors]) @ ((turned @ root) ** 2).T
        )
        moves += outcomes / outcomes.sum(axis=1, keepdims=True) / len(space)
    np.testing.assert_allclose(weights @ moves, weights, atol=1e-9 * weights.sum())
    assert np.sort(np.abs(np.linalg.eigvals(moves[inside][:, inside])))[-2] < 0.99


def test_an_open_leg_is_the_mixture_of_its_levels():
    """Its averages, its norm, its collapse, and the pure states that users get of it."""
    model, ensemble, _ = CASES["both free"]
    point, count = point_of(model, ensemble, tensors="symmetric", dtype="float64"), 4000
    setting = first_setting(point, lambda _: [], calibrated=False)
    setting = replace(setting, chi=16, pace=8)
    sampler = sampler_for(point, setting.plan(point), {})
    vectors = np.array([[[0, 1, 0, 0], [0.5] * 4, [0, 0, 0, 1]]])
    root = scipy.linalg.expm(-sparse_matrix(point.operator()).toarray() * ensemble["beta"] / 2)
    columns = root[:, reduce(np.kron, vectors[0]) != 0] / 2
    weights = np.sum(columns**2, axis=0)

    def filtered(number):
        initial = portable.definite_states(
            point.space, sampler.collapse.keys, vectors, np.array([number]), "float64"
        )
        return sampler.round.run(initial, Progress())

    finished, engine = filtered(0.5), sampler.round.engine
    probabilities = np.sum(columns**2, axis=1) / weights.sum()
    numbers = np.array([*itertools.product([0, 1, 1, 2], repeat=3)])
    (measured,) = finished.measured
    assert measured.values["density_profile"][0] == pytest.approx(probabilities @ numbers, abs=1e-4)
    totals = numbers.sum(axis=1)
    variance = probabilities @ totals**2 - (probabilities @ totals) ** 2
    assert engine.open_charges(finished.states)["particles"] == pytest.approx([variance], abs=1e-4)
    centre = engine.hamiltonian.centre * ensemble["beta"]
    assert measured.log_weight[0] == pytest.approx(np.log(weights.sum()) + centre, abs=1e-4)

    uniforms = Streams.derive(1, "", range(1)).uniform(count, 3)
    (outcomes,) = engine.collapse(
        finished.states, np.broadcast_to(np.eye(4), (1, 1, 3, 4, 4)), uniforms
    )
    frequencies = np.bincount(outcomes @ [16, 4, 1], minlength=64) / count
    assert np.all(
        np.abs(frequencies - probabilities) <= 4.5 * np.sqrt(probabilities / count) + 1e-9
    )

    order = np.argsort([0, 1 + 2**24, -1 + 2**24, 2**25])  # the leg's states go by their charges
    middles = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
    for level, number in zip(order, middles):
        (state,) = portable.for_users(engine.save(filtered(number).states), np.zeros(1), "spinful")
        assert (vector_of(state) @ columns[:, level]) ** 2 == pytest.approx(weights[level], 1e-6)


@given(
    st.sampled_from([Spin(2), Spin(4), Boson(3), Spinful(4)]),
    st.integers(2, 5),
    st.integers(0, 999),
)
def test_the_size_of_a_sector(site, sites, which):
    levels = np.array([*itertools.product(range(site.dimension), repeat=sites)])
    charges = {
        key: site.charge(key)[levels].sum(axis=1)
        for key in [*site.charges][which % 2 - 1 or None :]
    }
    totals = tuple((key, float(own[which % len(own)])) for key, own in charges.items())
    count = np.all([charges[key] == total for key, total in totals], axis=0).sum()
    assert Sector(totals, Space((site,), sites)).log_size == pytest.approx(np.log(count), abs=1e-9)


def test_hot_states_are_all_of_a_sector_equally_often():
    point = point_of(HUBBARD | {"sites": 4}, {"beta": 1, "particles": 3, "total_sz": 0.5})
    vectors = DefiniteCharges(point, "float32").hot(Streams.derive(1, "", range(2400)))
    found, counts = np.unique(vectors.argmax(axis=2), axis=0, return_counts=True)
    assert len(found) == 6 * 4
    assert set(np.array([0, 1, 1, 2])[found].sum(axis=1)) == {3}
    assert scipy.stats.chisquare(counts).pvalue > 1e-4


@pytest.mark.slow
def test_a_curve_in_a_sector_has_its_entropy_without_a_calibration(monkeypatch):
    monkeypatch.setattr("rmps_mpi.planning.choosing.calibrate", lambda *_: None)
    sector = {"particles": 2}
    point = run(HUBBARD, sector | {"beta": [0.8, 1]}, realizations=48, rounds=2)
    assert point.settings["thermodynamics"] == "samples" and "shared" in point.settings
    names = ("entropy", "energy", "specific_heat", "double_occupancy")
    truth = truth_of(HUBBARD, sector | {"beta": 1})
    assert_all_near(
        {name: point.results[name] for name in names}, truth, {"energy": 0.2, "*": 0.08}
    )


@pytest.mark.slow
def test_correlations_in_time_after_a_quench():
    model, ensemble = HEISENBERG | {"h": 0.2}, {"beta": 2, "total_sz": 0}
    evolve = {"times": [0, 0.5, 1], "quench": {"J": -0.5}, "correlations": ["zz", "xx", "+-"]}
    point = run(model, ensemble, evolve=evolve, realizations=12, rounds=8)
    truth = dense.evolved(model, ensemble, **evolve)
    found = {name: point.results[name] for name in truth if name in point.results}
    assert {"cxx_imag", "cpm_real", "phi_t"} <= found.keys()
    assert_within_errors(found, truth, {"energy*": 0.5, "*": 0.2}, floor=1e-4)


@pytest.mark.slow
def test_saved_states_are_blocks_that_give_their_rows_and_keep_their_charges():
    model, ensemble, _ = CASES["doped"]
    model, measure = model | {"sites": 4}, {"states": 3, "observables": ["entanglement"]}
    seen = {"first": lambda state: abs(vector_of(state)).max()}
    point = run(
        model, ensemble | {"total_sz": 0}, measure, functions=seen, realizations=3, rounds=1
    )
    matrix = sparse_matrix(point_of(model, ensemble).operator()).toarray()
    for state, row in zip(point.states(), range(3), strict=True):
        vector = vector_of(state)
        assert state.charges == {"total_sz": 0, "particles": 2}
        assert vector @ matrix @ vector == pytest.approx(point.samples["energy"][row], abs=1e-4)
        assert abs(vector).max() == pytest.approx(point.samples["first"][row], abs=1e-5)
        weights = np.linalg.svd(vector.reshape(16, 16), compute_uv=False) ** 2 + 1e-30
        entropy = point.samples["entanglement"][row]
        assert -weights @ np.log(weights) == pytest.approx(entropy, abs=1e-4)
        tenpy = state.to_tenpy()
        assert [*tenpy.get_total_charge(only_physical_legs=True)] == [2, 0]
        assert tenpy.expectation_value("Ntot") == pytest.approx(
            point.samples["density_profile"][row], abs=1e-5
        )
    with h5py.File("out.h5") as file:
        stored = file["points/0/states/ragged.entries"].shape[1]
    assert stored < sum(tensor.size for tensor in state.tensors) / 4


@pytest.mark.slow
def test_runs_extend_and_merge_with_states_of_unequal_size_and_gain_observables():
    model, ensemble, _ = CASES["both free"]
    measure = {"states": "all"}
    straight = run(model, ensemble, measure, output="straight.h5", realizations=9, rounds=3)
    run(model, ensemble, measure, output="extended.h5", realizations=2, rounds=1)
    run(model, ensemble, measure, output="extended.h5", realizations=9, rounds=3)
    assert_same_data("straight.h5", "extended.h5")
    assert len({sum(block.data.size for block in one.blocks) for one in straight.states()}) > 1
    other = run(model, ensemble, measure, output="other.h5", realizations=2, rounds=3, seed=2)
    (merged,) = rmps.merge(["other.h5", "straight.h5"], "both.h5")
    for ours, theirs in zip(merged.states(), [*straight.states(), *other.states()], strict=True):
        assert np.array_equal(vector_of(ours), vector_of(theirs))
    added = run(
        model,
        ensemble,
        measure | {"observables": ["pairs"]},
        output="straight.h5",
        realizations=9,
        rounds=3,
    )
    numbers = np.array([*itertools.product([0, 1, 1, 2], repeat=3)])
    expected = np.mean(
        [vector_of(one) ** 2 @ (numbers[:, 0] * numbers[:, 2]) for one in added.states()]
    )
    assert added.results["nn_pairs"].mean[0, 2] == pytest.approx(expected, abs=1e-5)


def test_terms_between_far_sites_act_from_the_first_step(each_kernel):
    """Two-site updates would never find the hop across the empty sites between."""
    far = [{"operators": "cdag c", "sites": at, "coefficient": -1} for at in ([0, 11], [11, 0])]
    model = {"name": "spinless", "sites": 12, "t": 0, "terms": far}
    point = point_of(model, {"beta": 1, "particles": 1}, {"states": 1}, tensors="symmetric")
    assert not point.order  # a job that saves states keeps the user's
    sampler = sampler_for(point, first_setting(point, lambda _: [], False).plan(point), {})
    vectors = np.eye(2)[[[1] + [0] * 11]]
    initial = sampler.collapse.states(vectors, point.streams(range(1)))
    states = sampler.round.filter.run(initial, Progress(), count=1).states
    tau = sampler.round.filter.recipe.cooling[0]
    density = sampler.round.measure(states).values["density_profile"][0]
    assert density[-1] == pytest.approx(np.sinh(tau) ** 2 / np.cosh(2 * tau), rel=1e-3)


@pytest.mark.slow
def test_the_doped_cylinder_cools_to_the_energy_that_other_codes_find():
    """TeNPy 1.1 and block2 0.5.4 give -10.481 at chi = 128, and -10.627 at 256."""
    model = {"name": "hubbard", "length": 4, "legs": 4, "boundary": "cylinder", "U": 8}
    vectors = np.eye(4)[[["0ud".index(letter) for letter in "ududd0duudu0dudu"]]]
    point = point_of(model, {"beta": 4, "particles": 14}, tensors="symmetric")
    rough = first_setting(point, lambda _: [], calibrated=False)
    for chi, energy, slack in ((128, -10.481, 0.03), (256, -10.627, 0.015)):
        setting = replace(rough, chi=chi)
        sampler = sampler_for(point, setting.plan(point), {})
        initial = sampler.collapse.states(vectors, point.streams(range(1)))
        finished = sampler.round.run(initial, Progress())
        assert finished.states.bond == chi
        assert finished.measured[0].values["energy"][0] == pytest.approx(energy, abs=slack)


@pytest.mark.parametrize("ensemble", [{"beta": 1}, {"u": -0.2, "width": 1.5, "total_sz": 1}])
def test_a_purification_in_blocks(ensemble, monkeypatch):
    monkeypatch.setattr(purification, "_FIRST_IN_BLOCKS", 0)
    model = HEISENBERG | {"sites": 4, "h": 0.2}
    found, truth = solved(point_of(model, ensemble), "purification"), truth_of(model, ensemble)
    for name in ("energy", "energy_variance", "entropy", "beta", "phi", "sz_profile"):
        assert np.all(found.errors[name] < 2e-3), name
        assert np.all(np.abs(found.means[name] - truth[name]) < 3 * found.errors[name] + 1e-9), name


PIECES = {"sites": 6, "bonds": [[0, 1], [1, 2], [3, 4], [4, 5]]}


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"model": {"name": "ising", "sites": 6}}, "conserves neither"),
        ({"model": {"name": "xxz", "sites": 6, "Jxy": 0}}, "would freeze"),
        ({"model": {"name": "xxz", "Jz": 0.5} | PIECES}, "would freeze"),
        ({"model": {"name": "hubbard", "U": 2} | PIECES}, "would freeze"),
        ({"model": {"name": "hubbard", "sites": 4, "U": 2, "t": 0}}, "would freeze"),
        ({"evolve": {"times": [1], "quench": {"terms": [{"operators": "x"}]}}}, "quench does not"),
        ({"sampling": {"tensors": "symmetric", "method": "reweight"}}, "needs method metts"),
        ({"sampling": {"tensors": "symmetric", "initial_chi": 4}}, "needs method metts"),
    ],
)
def test_symmetric_tensors_are_refused_with_the_cause(sections, cause):
    usual = {"model": HEISENBERG, "ensemble": {"beta": 1}, "sampling": {"tensors": "symmetric"}}
    with pytest.raises(rmps.InputError, match=cause):
        rmps.run(rmps.Job(**usual | sections), "out.h5")


def test_spins_that_are_turned_do_not_freeze_on_a_graph_in_pieces():
    assert not obstacle(point_of(HEISENBERG | PIECES, {"beta": 1}))
    assert "freeze" in obstacle(point_of(HEISENBERG | PIECES, {"beta": 1, "total_sz": 0}))


@pytest.mark.slow
def test_a_chain_that_is_all_but_frozen_warns():
    """Its variance from round to round looks small, and no structure gives it away."""
    model = {"name": "xxz", "sites": 4, "Jxy": 0.01, "Jz": -1}
    point = run(model, {"beta": 1, "total_sz": 0}, realizations=1, rounds=40)
    assert np.ptp(point.series["energy"]) < 1e-3
    assert any("have not forgotten their start" in one for one in point.warnings)


def test_auto_weighs_the_cost_against_the_noise_and_the_mixing():
    cylinder = {"name": "hubbard", "length": 4, "legs": 4, "boundary": "cylinder", "U": 8}

    def pays(model, chi, mixing=None, **sampling):
        point = point_of(model, {"beta": 4}, **sampling)
        setting = first_setting(point, lambda _: [], calibrated=False)
        return symmetric_pays(point, replace(setting, chi=chi), mixing)

    assert pays(cylinder, 64) and not pays(cylinder, 8)
    assert pays(cylinder, 1024, Mixing(memory=0.9, slowest="phi"))
    assert not pays(cylinder, 32, Mixing(memory=0.9, slowest="phi"))
    assert not pays(cylinder, 1024, Mixing(memory=0.999, slowest="phi"))
    assert not pays(cylinder, 1024, tensors="dense")
    assert not pays(cylinder | {"t": 0, "V": 1}, 1024)
    assert not pays({"name": "ising", "sites": 40}, 1024)
    # One charge gains far less, and on four legs the wider bond and the noise use that up.
    spins = {"name": "heisenberg", "J": -1, "length": 6, "legs": 4, "boundary": "cylinder"}
    assert pays(spins | {"h": 0.1}, 128) and not pays(spins | {"h": 0.1}, 48)
    # Without a field, dense tensors are real too.
    assert pays(spins, 1024) and not pays(spins, 96)
    assert pays(spins | {"legs": 6}, 192)
    # A chi that is given has control rungs on dense tensors.
    for reduces, is_symmetric in ((True, False), (False, True)):
        given = point_of(spins, {"beta": 3}, chi=192, variance_reduction=reduces)
        dense_setting = replace(first_setting(given, lambda _: [], calibrated=False), chi=192)
        assert symmetric_pays(given, dense_setting) == is_symmetric


@pytest.mark.slow
@pytest.mark.parametrize(
    ("repulsion", "beta", "rounds", "warns"),
    [(12, 1, 2, True), (12, 4, 1, False), (1, 1, 6, False)],
    ids=["rare holes", "negligible holes", "a metal"],
)
def test_a_number_of_particles_that_seldom_changes_warns(repulsion, beta, rounds, warns):
    model = HUBBARD | {"U": repulsion, "mu": repulsion / 2}
    point = run(model, {"beta": beta}, realizations=8, rounds=rounds)
    assert any("`particles` changes in only" in one for one in point.warnings) == warns
