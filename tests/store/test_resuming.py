"""No lost work: checkpoints, extending, merging, and refusing what would spoil a file."""

import itertools
import os
import threading
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
from harness.commands import assert_same_data, changed
from harness.in_memory import planned, point_of
from hypothesis import given
from hypothesis import strategies as st

import rmps_mpi as rmps
from rmps_mpi.planning.setting import Setting
from rmps_mpi.planning.trials import pilot_rounds, solutions
from rmps_mpi.progress import Progress
from rmps_mpi.sampling.samplers import sampler_for
from rmps_mpi.store import checkpoints, codec, heartbeat, lock
from rmps_mpi.store.batches import Finished, Stage
from rmps_mpi.store.formats import records
from rmps_mpi.store.ledger import Ledger


def run(output, functions=None, **sections):
    return rmps.run(rmps.Job(**changed(**sections)), output, functions=functions)


def interrupted_every(steps, compute):
    """Stop again and again, and each time go on from nothing but the bytes of a snapshot."""
    snapshot, stops = codec.pack({}), 0
    while True:
        ticks = itertools.count(1)

        def tick(ticks=ticks):
            if next(ticks) > steps:
                raise KeyboardInterrupt

        progress = Progress(records.unpack(snapshot), tick)
        try:
            return compute(progress), stops
        except KeyboardInterrupt:
            snapshot, stops = codec.pack(progress.saved), stops + 1


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_pilots_batches_and_solutions_resume_from_any_step_with_equal_bits(boundary):
    model = {"name": "heisenberg", "sites": 15, "J": -1, "h": 0.3, "boundary": boundary}
    point = point_of(model, {"u": -0.1, "width": 3}, {"states": 1}, rounds=2, burn_in=1)
    plan = planned(point)
    sampler = sampler_for(point, plan, {})
    engine, ensemble = plan.numerics.recipe.engine, plan.ensemble
    setting = Setting("resample", engine, 8, "complex64", ensemble.beta, ensemble.centre, 3)
    short = point_of(model | {"sites": 6}, {"u": -0.1, "width": 3})
    for steps, compute in (
        (9, partial(pilot_rounds, point, setting, range(2), {}, range(3), True)),
        (20, partial(solutions, [short], "purification")),
        (1, lambda progress: sampler.batch(0, progress)),
    ):
        resumed, stops = interrupted_every(steps, compute)
        assert stops > 1
        assert codec.pack(resumed) == codec.pack(compute(Progress()))


@given(st.integers(0, 10**6), st.booleans())
def test_damage_costs_only_the_records_that_it_touches(position, cut_short):
    journal = checkpoints.Journal(Path(), 0)
    journal.path.unlink(missing_ok=True)
    starts = [journal.append(("key", "plan", n), {"a": np.arange(20) + n})[1] for n in range(4)]
    data = bytearray(journal.path.read_bytes())
    position %= len(data)
    hit = np.searchsorted(starts, position, side="right") - 1
    data[position] ^= 0x10
    journal.path.write_bytes(data[:position] if cut_short else data)
    scan = checkpoints.scan(journal.path)
    kept = [n for n in range(4) if n < hit or (n > hit and not cut_short)]
    assert [checkpoints.read(place)["a"][0] for _, place in scan.records] == kept
    assert scan.damaged == (not cut_short or position not in starts)


def failing_after(calls):
    count = itertools.count()
    return {"mine": lambda state: 1 / (next(count) < calls)}


def test_a_damaged_checkpoint_is_named_and_its_work_done_again(capsys):
    with pytest.raises(rmps.RunError, match="ZeroDivisionError"):
        run("out.h5", failing_after(140))
    journal = Path("out.h5.work/rank-0.journal")
    assert rmps.load("out.h5")[0].realizations == 32
    data = bytearray(journal.read_bytes())
    starts = {label[2]: offset for label, (_, offset) in checkpoints.scan(journal).records}
    data[starts[0] + 100] ^= 1  # in the first batch
    journal.write_bytes(data)
    Path("out.h5.work/some.snapshot").write_bytes(b"")
    assert rmps.load("out.h5")[0].realizations == 0  # the second batch waits for the first

    run("out.h5", failing_after(10**9))
    said = capsys.readouterr().err
    assert "rank-0.journal is damaged" in said
    assert "some.snapshot is damaged" in said
    run("straight.h5", failing_after(10**9))
    assert_same_data("out.h5", "straight.h5")


def test_partial_means_use_only_the_realizations_before_the_first_gap():
    point = point_of(**{name: changed()[name] for name in ("model", "ensemble")}, realizations=999)
    plan = planned(point)
    entry = Ledger(point, 1.5, Path(), plan)
    entry.add_batches(Finished(0, [0, 1, 3, 4], [0] * 4, {}, Stage(plan.rounds)))
    assert entry.available() == 2 * plan.batch


def test_extending_computes_only_what_is_missing_and_equals_a_straight_run():
    calls = itertools.count()
    counting = {"mine": lambda state: 0 * next(calls)}
    everything = {
        "model": {"h": [0.2, 0.4]},
        "sampling": {"realizations": 48},
        "measure": {"states": 18},
    }
    run("straight.h5", counting, **everything)
    straight = next(calls)
    for count in (16, 32):
        run("out.h5", counting, sampling={"realizations": count}, measure={"states": 18})
    run("out.h5", counting, **everything)
    assert next(calls) - 1 == 2 * straight
    assert_same_data("out.h5", "straight.h5")
    assert sorted(os.listdir()) == ["out.h5", "straight.h5"]


def test_extending_from_within_a_batch_and_to_a_lower_target():
    for sampling in ({"realizations": 5}, {"realizations": 500, "target_error": 0.02}):
        run("out.h5", sampling=sampling)
    first = rmps.load("out.h5")[0].realizations
    for name in ("out.h5", "straight.h5"):
        (point,) = run(name, sampling={"realizations": 500, "target_error": 0.003})
    assert first < point.realizations < 500
    assert_same_data("out.h5", "straight.h5")


@pytest.mark.parametrize(
    ("sections", "named"),
    [
        ({"model": {"h": 0.5}}, "model.h is 0.4 there and 0.5 here"),
        ({"sampling": {"seed": 2, "chi": 6}}, "sampling.chi is 8 .* sampling.seed is the default"),
        ({"sampling": {"realizations": 8}}, "holds 16 realizations"),
        ({"measure": {"observables": ["mx"]}}, "can't gain these observables"),
    ],
)
def test_a_job_that_differs_is_refused_and_the_file_untouched(sections, named):
    run("out.h5", sampling={"realizations": 16})
    before = Path("out.h5").read_bytes()
    with pytest.raises(rmps.InputError, match=named):
        run("out.h5", **sections)
    assert Path("out.h5").read_bytes() == before
    assert os.listdir() == ["out.h5"]


def test_an_output_that_is_not_ours_is_refused():
    Path("notes.h5").write_text("my thesis")
    with h5py.File("other.h5", "w") as file:
        file["data"] = [1, 2]
    rmps.exact(rmps.Job(**changed()), "exact.h5")
    for name, cause in (
        ("notes.h5", "not a results"),
        ("other.h5", "not a results"),
        ("exact.h5", "exact"),
    ):
        before = Path(name).read_bytes()
        with pytest.raises(rmps.InputError, match=cause):
            run(name)
        assert Path(name).read_bytes() == before


def test_merging_joins_seeds_and_points_and_counts_nothing_twice():
    short = run("a.h5", sampling={"realizations": 5})
    long = run("b.h5", sampling={"realizations": 20})
    other = run("c.h5", model={"h": [0.4, 0.1]}, sampling={"realizations": 12, "seed": 2**64 - 1})
    merged = rmps.merge(["a.h5", "c.h5", "b.h5", "b.h5"], "all.h5")
    assert [point.realizations for point in merged] == [32, 12]
    energies = np.concatenate([long[0].samples["energy"], other[0].samples["energy"]])
    np.testing.assert_array_equal(merged[0].samples["energy"], energies)
    assert merged[0].average(lambda rows: rows["energy"]).mean == pytest.approx(energies.mean())
    energy = merged[0].results["energy"]  # with the control variates, whose noise is less
    assert abs(energy.mean - energies.mean()) < 3 * energies.std() / 32**0.5
    assert len(set(zip(merged[0].samples["seed"], merged[0].samples["index"]))) == 32
    rmps.merge(["all.h5", short.path, "c.h5"], "again.h5")
    assert_same_data("all.h5", "again.h5")


def test_merging_refuses_other_settings_and_overwrites_nothing():
    run("a.h5", sampling={"realizations": 4})
    run("b.h5", sampling={"realizations": 4, "seed": 2, "chi": 6})
    with pytest.raises(rmps.InputError, match=r"differ in chi \(8 and 6\)"):
        rmps.merge(["a.h5", "b.h5"], "all.h5")
    with pytest.raises(rmps.InputError, match="exists"):
        rmps.merge(["a.h5"], "b.h5")
    assert sorted(os.listdir()) == ["a.h5", "b.h5"]


@pytest.mark.parametrize("alive", [True, False])
def test_a_lock_from_another_machine_holds_only_while_it_beats(monkeypatch, alive):
    monkeypatch.setattr(lock, "_WATCH_SECONDS", 1.0)
    path = Path("out.h5.work/lock").resolve()
    path.parent.mkdir()
    path.write_text("node7 1 other-machine 5 0")
    if alive:
        threading.Timer(0.5, heartbeat.write, [path, "node7 1 other-machine 5", 1]).start()
        with (
            pytest.raises(rmps.InputError, match=r"in use .*node7"),
            lock.OutputLock(Path("out.h5")),
        ):
            pass
    else:
        with lock.OutputLock(Path("out.h5")):
            assert str(os.getpid()) in path.read_text()
