"""Chains that are under way, stopped, or taken further than they first went."""

import itertools
import shutil
from pathlib import Path

import numpy as np
import pytest
from harness.commands import (
    ROOT,
    assert_same_data,
    changed,
    kill_all,
    running,
    wait_until,
    write_job,
)
from harness.commands import rmps as command
from harness.in_memory import planned

import rmps_mpi as rmps
from rmps_mpi.job.job import points_of
from rmps_mpi.parallel import schedule

SMALL = {"name": "heisenberg", "sites": 6, "J": -1, "h": 0.4}
BRIEF = {"chi": 4, "dtype": "complex64", "burn_in": 1}
JOBS = {
    "state vectors": {"model": SMALL, "ensemble": {"beta": 1}, "sampling": {"realizations": 19}},
    "wide, with a ladder and states": {
        "model": SMALL,
        "ensemble": {"u": -0.2, "width": 1.5},
        "sampling": BRIEF | {"realizations": 3},
        "measure": {"observables": ["pairs"], "states": 2},
    },
    "a curve in a sector": {
        "model": SMALL,
        "ensemble": {"beta": [1, 1.1], "total_sz": 1},
        "sampling": BRIEF | {"realizations": 2},
    },
}


def run(name, output, functions=None, **sampling):
    job = rmps.Job(**changed(JOBS[name], sampling=sampling))
    return rmps.run(job, output, functions=functions, quiet=True)


class Counting:
    """A user's function that counts its calls, and fails after so many."""

    def __init__(self, most=np.inf):
        self.calls, self.most = 0, most

    def __call__(self, state):
        self.calls += 1
        return 1 / (self.calls <= self.most)


@pytest.fixture
def every_milestone(monkeypatch):
    monkeypatch.setattr(schedule, "_TASK_SECONDS", 0.0)


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[] if n == "state vectors" else [pytest.mark.slow]) for n in JOBS],
)
def test_raising_rounds_computes_only_the_new_ones_and_equals_a_straight_run(name):
    straight, in_parts = Counting(), Counting()
    run(name, "straight.h5", {"one": straight}, rounds=5)
    for rounds in (1, 3, 5):
        run(name, "out.h5", {"one": in_parts}, rounds=rounds)
    assert_same_data("out.h5", "straight.h5")
    assert in_parts.calls == straight.calls


@pytest.mark.slow
def test_a_chain_that_turns_through_several_axes_extends_as_if_run_straight():
    for output, lengths in (("straight.h5", [25]), ("out.h5", [20, 22, 25])):
        for rounds in lengths:
            sampling = {"realizations": 2, "rounds": rounds}
            job = rmps.Job({"name": "ising", "sites": 4}, {"beta": 1}, sampling)
            rmps.run(job, output, quiet=True)
    assert len(planned(points_of(job)[0]).chain.axes) > 1
    assert_same_data("out.h5", "straight.h5")


def test_rounds_can_be_raised_from_auto_and_together_with_the_realizations():
    assert run("state vectors", "out.h5", realizations=5)[0].settings["rounds"] == 16
    for output in ("out.h5", "straight.h5"):
        run("state vectors", output, realizations=18, rounds=20)
    assert_same_data("out.h5", "straight.h5")


@pytest.mark.slow
def test_chains_under_way_have_results_and_go_on_from_their_last_record(every_milestone):
    with pytest.raises(rmps.RunError):
        run("state vectors", "out.h5", {"one": Counting(16 * 22)}, realizations=2, rounds=40)
    (partial,) = rmps.load("out.h5")
    assert (partial.status, partial.realizations, partial.settings["rounds"]) == ("partial", 2, 20)
    assert 0 < partial.results["energy"].error < 0.2

    rest, so_far = Counting(), partial.series["energy"]
    run("state vectors", "out.h5", {"one": rest}, realizations=2, rounds=40)
    assert rest.calls == 16 * 20
    (whole,) = run("state vectors", "straight.h5", {"one": Counting()}, realizations=2, rounds=40)
    assert_same_data("out.h5", "straight.h5")
    np.testing.assert_array_equal(so_far, whole.series["energy"][:, :20])


@pytest.mark.parametrize("then", [{"rounds": 6}, {"rounds": 12, "realizations": 5}], ids=str)
@pytest.mark.slow
def test_an_extension_that_failed_on_the_way_can_be_changed(every_milestone, then):
    """Its records have only the three chains that the file had, of a batch of 16."""
    run("state vectors", "out.h5", {"one": Counting()}, realizations=3, rounds=2)
    with pytest.raises(rmps.RunError):
        run("state vectors", "out.h5", {"one": Counting(16 * 6)}, realizations=3, rounds=12)
    for output in ("out.h5", "straight.h5"):
        run("state vectors", output, {"one": Counting()}, **{"realizations": 3} | then)
    assert_same_data("out.h5", "straight.h5")


@pytest.mark.parametrize(
    ("first", "then", "cause"),
    [
        ({"rounds": 4}, {"rounds": 3}, "have 4 rounds, which can only be raised"),
        ({}, {"rounds": 3}, "have 16 rounds"),
        ({"rounds": 4}, {}, "keep that key"),
    ],
)
def test_fewer_rounds_are_refused_and_the_file_untouched(first, then, cause):
    run("state vectors", "out.h5", realizations=2, **first)
    before = Path("out.h5").read_bytes()
    with pytest.raises(rmps.InputError, match=cause):
        run("state vectors", "out.h5", realizations=2, **then)
    assert Path("out.h5").read_bytes() == before


@pytest.mark.parametrize("name", ["sampled", "planning"])
def test_the_chains_of_format_2_can_not_go_on(name):
    shutil.copytree(ROOT / "tests" / "fixtures" / "format-2", ".", dirs_exist_ok=True)
    with pytest.raises(rmps.InputError, match="release 3 or later"):
        rmps.run(rmps.Job.from_yaml(f"{name}.yaml", ["sampling.rounds=9"]), f"{name}.h5")


def test_chains_with_added_observables_open_while_they_go_on(every_milestone):
    def job(rounds, **measure):
        sampling = {"realizations": 2, "rounds": rounds}
        return rmps.Job(SMALL, {"beta": 1}, sampling, {"states": "all"} | measure)

    rmps.run(job(2), "out.h5", functions={"one": Counting()})
    with pytest.raises(rmps.RunError):
        rmps.run(job(12, observables=["pairs"]), "out.h5", functions={"one": Counting(16 * 6)})
    (point,) = rmps.load("out.h5")
    assert (point.settings["rounds"], point.results["phi_pairs"].mean.shape) == (2, (6, 6))


def test_a_point_without_chains_is_named_when_rounds_are_refused():
    rmps.run(rmps.Job(SMALL, {"beta": 0.001}, {"realizations": 2}), "out.h5")
    with pytest.raises(rmps.InputError, match=r"beta = 0\.001 was sampled by reweight"):
        rmps.run(rmps.Job(SMALL, {"beta": 0.001}, {"realizations": 2, "rounds": 20}), "out.h5")


def test_wide_quantities_grow_as_the_root_of_the_rounds():
    job = {"model": SMALL, "ensemble": {"beta": 1}, "measure": {"observables": ["pairs"]}}
    (point,) = rmps.run(rmps.Job(**job, sampling={"realizations": 1, "rounds": 64}), "out.h5")
    assert point.series["phi_pairs"].shape == (1, 8, 6, 6)
    np.testing.assert_allclose(point.series["phi_pairs"].mean(axis=1), point.samples["phi_pairs"])


@pytest.mark.slow
def test_chains_on_two_ranks_are_shown_killed_and_taken_further():
    def rounds_shown():
        return (
            Path("out.h5").exists()
            and rmps.load("out.h5")[0].series.get("energy", np.empty(0)).size
        )

    sections = changed(JOBS["state vectors"], sampling={"realizations": 20, "rounds": 10_000})
    write_job(base=sections)
    with running("run", "job.yaml", "-o", "out.h5", ranks=2) as process:
        wait_until(rounds_shown)
        kill_all(process)
    rounds = next(
        n for n in itertools.count(100, 100) if n > rmps.load("out.h5")[0].settings["rounds"]
    )
    for output, ranks in (("out.h5", 2), ("straight.h5", None)):
        command("run", "job.yaml", "-o", output, "--set", f"sampling.rounds={rounds}", ranks=ranks)
    assert_same_data("out.h5", "straight.h5")
