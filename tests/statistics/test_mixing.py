"""Chains that could keep the memory of their start: they forget it, or they say so."""

from dataclasses import replace

import numpy as np
import pytest
from harness import dense
from harness.agreement import assert_near
from harness.hard_jobs import few_chains_job
from harness.in_memory import averaged, planned, point_of, sampled_rows, sparse_matrix
from harness.random_jobs import PLAIN_JOBS, SPIN_JOBS, missed_by

import rmps_mpi as rmps
from rmps_mpi.models.symmetry import conserves, principal_axes
from rmps_mpi.sampling.collapse import Z_ALONE, axes_of
from rmps_mpi.sampling.plan import Chain
from rmps_mpi.statistics.diagnostics import sampling_warnings

ROTATIONS = {"x": ("x", "z"), "y": ("y", "x"), "z": ("z", "y")}


def ordered(along, across, sites=10, realizations=32, **sampling):
    """An Ising magnet that a weak field pushes along its axis. Each is a direction or a name."""
    along, across = (
        np.eye(3)["xyz".index(v)] if isinstance(v, str) else v for v in (along, across)
    )
    bonds = [
        (a + b, -along[i] * along[j]) for i, a in enumerate("xyz") for j, b in enumerate("xyz")
    ]
    fields = list(zip("xyz", -0.3 * across - 0.02 * along))
    terms = [{"operators": names, "coefficient": float(c)} for names, c in bonds + fields if c]
    order = [{"operators": a, "coefficient": float(c) / sites} for a, c in zip("xyz", along) if c]
    model, measure = {"name": "custom", "sites": sites, "terms": terms}, {"sums": {"order": order}}
    return point_of(model, {"beta": 2}, measure, realizations=realizations, **sampling)


def keeping_to(axis, plan):
    return replace(plan, chain=replace(plan.chain, axes=(axis,)))


def warnings_of(point, plan):
    averages = averaged(point, plan)
    return averages, " ".join(sampling_warnings(point, plan, averages))


@pytest.mark.parametrize(
    "axes", [*ROTATIONS.values(), (np.array([2, -1, 2]) / 3, np.array([1, 2, 0]) / 5**0.5)], ids=str
)
@pytest.mark.slow
def test_order_along_any_axis_gives_the_same_numbers(axes):
    point = ordered(*axes)
    averages, warnings = warnings_of(point, planned(point))
    assert_near(averages.results["order"], 0.320907, cap=0.005)
    assert not warnings


def test_a_chain_that_is_stuck_names_the_quantity():
    point = ordered("x", "z", realizations=128, rounds=2, burn_in=4)
    _, warnings = warnings_of(point, keeping_to(Z_ALONE, planned(point)))
    assert "have not forgotten their start" in warnings
    assert "order ends near where it began" in warnings


@pytest.mark.parametrize("number", range(3))
def test_real_chains_leave_their_sector_whichever_axis_they_keep_to(number):
    """Were they stuck, the means of the chains would scatter as widely as Sz itself."""
    model = {"name": "heisenberg", "sites": 6, "J": -1, "h": 0.1}
    point = point_of(model, {"beta": 0.5}, dtype="float64", rounds=24, realizations=32)
    axis = axes_of(point.operator())[number]
    rows, _ = sampled_rows(point, keeping_to(axis, planned(point)))
    assert np.var(6 * rows["mz"]) < 0.5 * dense.averages_of(model, {"beta": 0.5})["sz_variance"]


def test_a_stiff_part_does_not_freeze_its_domain_walls():
    strengths = [-4] * 4 + [-0.3] * 3
    terms = [
        {"operators": "xx", "coefficient": {"per_site": strengths}},
        {"operators": "z", "coefficient": -0.3},
    ]
    point = point_of({"name": "custom", "sites": 8, "terms": terms}, {"beta": 1}, realizations=64)
    matrix = sum(c * dense.product("xx", [i, i + 1], 8) for i, c in enumerate(strengths))
    matrix = matrix - 0.3 * sum(dense.product("z", [i], 8) for i in range(8))
    averages, warnings = warnings_of(point, planned(point))
    assert_near(averages.results["energy"], dense.averages(matrix, 8, beta=1)["energy"], cap=0.04)
    assert not warnings


@pytest.mark.parametrize(
    "model",
    [
        {"name": "xxz", "Jz": 0.3, "h": 0.2, "spin": 1},
        {"name": "ising"},
        {"name": "ising", "g": 0},
        {"name": "custom", "terms": [{"operators": "xy"}, {"operators": "yx", "coefficient": -1}]},
        {"name": "custom", "terms": [{"operators": "xy"}, {"operators": "yx"}]},
        {"name": "custom", "spin": 1, "terms": [{"operators": "xx", "offsets": [0, 0]}]},
    ],
    ids=str,
)
def test_conservation_of_sz_is_that_of_the_matrix(model):
    operator = point_of(model | {"sites": 3}).operator()
    matrix = sparse_matrix(operator).toarray()
    total = sum(dense.product("z", [i], 3, model.get("spin", 0.5)) for i in range(3))
    assert conserves(operator) == np.allclose(matrix @ total, total @ matrix)


def test_the_axes_turn_with_the_model():
    along = np.array([2, -1, 2]) / 3
    axes = principal_axes(ordered(along, np.array([1, 2, 0]) / 5**0.5).operator())
    assert abs(axes[0] @ along) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("first", [0, 6, PLAIN_JOBS, SPIN_JOBS])
@pytest.mark.slow
def test_a_slice_of_the_random_sweep(tmp_path, first):
    """Six jobs give about 20 independent misses. Their rms is 1 ± 0.16, and gets 4 of those."""
    found = [missed_by(tmp_path, number) for number in range(first, first + 6)]
    scores = [score for misses in found if misses for score in misses.values()]
    assert found.count(None) <= 1
    assert abs(np.sqrt(np.mean(np.square(scores))) - 1) < 0.64
    assert np.abs(scores).max() < 5


@pytest.mark.slow
def test_a_long_chain_sees_the_rare_reversal_of_a_polarized_magnet():
    """All spins are turned over in 3 states of 10,000, which add a sixth to the variance of Sz.

    After a collapse about z every state holds that share. About x or y only rare ones do.
    """
    sections, truth = few_chains_job(72)
    point = rmps.run(rmps.Job(**sections), "out.h5", quiet=True)[0]
    assert (point.realizations, point.settings["rounds"]) == (1, 288)
    assert_near(point.results["sz_variance"], truth["sz_variance"], cap=0.02)


def test_only_long_chains_leave_their_quietest_axis_and_never_just_before_they_measure():
    axes = ((0.0, 0.0, 0.0), (1.0, 0.0, 0.0), (1.0, 2.0, 0.0))
    chain = Chain(rounds=40, burn_in=4, axes=axes)
    assert [chain.axes_after(number) for number in range(3)] == [(one,) for one in axes]
    turns = {number - 3: chain.axes_after(number) for number in range(3, 32)}
    assert all(own[-1] == Z_ALONE for own in turns.values())
    assert {rounds: own[:-1] for rounds, own in turns.items() if own[:-1]} == dict.fromkeys(
        [20, 24, 28], axes[1:]
    )
