"""The order of the MPS: when it changes, and that no user can tell from the results."""

import shutil
from itertools import pairwise

import numpy as np
import pytest
from harness import cells
from harness.agreement import assert_all_near
from harness.commands import ROOT, assert_same_data
from harness.in_memory import point_of
from hypothesis import given
from hypothesis import strategies as st

import rmps_mpi as rmps
from rmps_mpi.engines.strings import pair_strings
from rmps_mpi.job.job import points_of

SPINS = {"name": "heisenberg", "J": -1}
WIDE = SPINS | {"length": 2, "legs": 8}


def widest_cut(point):
    ends = np.sort(
        [[*map(point.order.position, pair[:2])] for pair in point.model.lattice.pairs("bonds")]
    )
    return max(np.sum((ends[:, 0] < cut) & (cut <= ends[:, 1])) for cut in range(point.model.sites))


@given(st.permutations(range(24)), st.sampled_from([1, 2]))
def test_a_chain_or_a_ladder_that_is_numbered_at_random_is_found_again(numbers, legs):
    bonds = [[numbers[i], numbers[j]] for i, j, _ in cells.Plane(24 // legs, legs).bonds()]
    point = point_of(SPINS | {"sites": 24, "bonds": bonds})
    # An order that was nearly right is kept.
    assert widest_cut(point) <= 2 * legs - 1 or not point.order
    assert widest_cut(point) <= 2 * legs + 1


@pytest.mark.parametrize(
    "keys",
    [
        {"sites": 48, "boundary": "periodic"},
        {"length": 6, "legs": 4, "boundary": "cylinder"},
        {"length": 4, "legs": 4, "boundary": "periodic"},
        {"length": 12, "legs": 2},
        {"sites": 30, "decay": 1.5},
    ],
    ids=str,
)
def test_the_users_order_stays_where_no_other_has_much_lighter_cuts(keys):
    assert not point_of(SPINS | keys).order


def test_states_that_users_see_keep_the_users_order():
    assert widest_cut(point_of(WIDE)) == 3
    assert not point_of(WIDE, measure={"states": 1}).order
    assert not point_of(WIDE, measure={"observables": ["entanglement"]}).order
    assert not points_of(rmps.Job(WIDE, {"beta": 1}), functions=["mine"])[0].order


def test_fermions_in_another_order_keep_their_numbers_and_signs_and_resume():
    """150 values are compared, within 4.5 standard errors."""
    numbers, mu = [3, 0, 6, 2, 7, 4, 1, 5], np.linspace(-1, 1, 8).round(2)
    bonds = [*pairwise(numbers), (3, 6)]
    model = {"name": "spinless", "sites": 8, "bonds": bonds, "V": 1, "mu": {"per_site": mu}}
    sites = cells.Sites([{"site": "spinless"}], 8)
    matrix = sum(sites("n n", i, j) - sites.hop(i, j) - sites.hop(j, i) for i, j in bonds)
    ensemble = cells.Ensemble(sites, matrix - sum(map(np.multiply, mu, sites.each("n"))), 1.5)
    truth = {"one_body_real": ensemble.pairs(sites.each("c")).real}
    truth |= {"nn_pairs": ensemble.pairs(sites.each("n")).real}
    truth |= {"density_profile": ensemble.profile(sites.each("n"))}

    def run(path, realizations):
        sampling = {"chi": 8, "realizations": realizations, "rounds": 4, "burn_in": 3}
        measure = {"observables": ["one_body", "pairs"]}
        return rmps.run(rmps.Job(model, {"beta": 1.5}, sampling, measure), path)[0]

    run("extended.h5", 16)
    point = run("extended.h5", 32)
    assert point.settings["tensors"] == "dense"
    assert point.geometry["order"].tolist() != [*range(8)]
    assert_all_near({name: point.results[name] for name in truth}, truth, {"*": 0.03}, 4.5, 1e-4)
    run("straight.h5", 32)
    np.testing.assert_array_equal(
        rmps.load("straight.h5")[0].samples["energy"], point.samples["energy"]
    )


def test_a_run_of_format_2_goes_on_in_the_order_in_which_it_began():
    shutil.copytree(ROOT / "tests" / "fixtures" / "format-2", ".", dirs_exist_ok=True)
    before = rmps.load("wide.h5")[0].samples["energy"]
    job = rmps.Job.from_yaml("wide.yaml", ["sampling.realizations=32"])
    (point,) = rmps.run(job, "wide.h5")
    assert point.geometry["order"].tolist() == [*range(10)] != [*points_of(job)[0].order.sites]
    np.testing.assert_array_equal(point.samples["energy"][:16], before)
    assert point.realizations == 32
    shutil.copy("wide.h5", "again.h5")
    rmps.run(job, "again.h5")
    assert_same_data("wide.h5", "again.h5")


def test_all_pairs_of_copies_take_a_number_of_steps_that_grows_as_their_square():
    def steps(length):
        model = {"name": "tj", "length": length, "legs": 2}
        point = point_of(model, measure={"observables": ["pairing"]})
        singlets = point.observables().singlets
        found = pair_strings(singlets, ("total_sz", "particles")).strings
        return sum(map(len, found.left.charges + found.right.charges)), len(singlets)

    (few, _), (many, copies) = steps(16), steps(32)
    assert many < 4 * few
    assert many < 2 * copies**2
