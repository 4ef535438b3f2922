"""Runs that releases left half done. Each NAME.json has rows of that release's undisturbed run."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from harness.commands import ROOT, shown

import rmps_mpi as rmps
from rmps_mpi.store import checkpoints

NOTICE = "an earlier release left 1 task half done"


def copy_fixtures(version):
    shutil.copytree(ROOT / "tests" / "fixtures" / f"format-{version}", ".", dirs_exist_ok=True)


def assert_undisturbed(point, name):
    for column, straight in json.loads(Path(f"{name}.json").read_text()).items():
        np.testing.assert_allclose(point.samples[column][: len(straight)], straight, atol=1e-8)


@pytest.fixture
def appended(monkeypatch):
    """The labels of the records that are added to journals."""
    labels, append = [], checkpoints.Journal.append

    def noting(journal, label, value):
        labels.append(label)
        return append(journal, label, value)

    monkeypatch.setattr(checkpoints.Journal, "append", noting)
    return labels


@pytest.fixture
def resumed(monkeypatch):
    """The paths of the snapshots that are carried on."""
    paths, read = [], checkpoints.read_snapshot
    monkeypatch.setattr(checkpoints, "read_snapshot", lambda path: paths.append(path) or read(path))
    return paths


def test_a_run_stopped_while_planning_in_format_2_is_planned_afresh(capsys):
    """It had no realization yet. Its calibration is kept, whose last bits are its processor's."""
    copy_fixtures(2)
    job = rmps.Job.from_yaml("planning.yaml")
    (resumed,) = rmps.run(job, "planning.h5")
    assert NOTICE in capsys.readouterr().err
    (straight,) = rmps.run(job, "straight.h5")
    assert resumed.settings == straight.settings
    for name in straight.samples.keys() - {"row.checksum"}:
        np.testing.assert_allclose(resumed.samples[name], straight.samples[name], atol=1e-11)


def test_an_exact_disorder_average_of_format_2_keeps_its_solvers_snapshot(resumed, capsys):
    copy_fixtures(2)
    (point,) = rmps.exact(rmps.Job.from_yaml("purified.yaml"), "purified.h5", solver="purification")
    assert len(resumed) == 1
    assert "half done" not in capsys.readouterr().err
    assert_undisturbed(point, "purified")


def test_state_vectors_in_a_sector_of_format_2_resume_extend_and_merge(appended):
    copy_fixtures(2)
    job = rmps.Job.from_yaml("sector.yaml", ["sampling.realizations=24"])
    (point,) = rmps.run(job, "sector.h5")
    assert [number for _, _, number in appended] == [1]
    assert_undisturbed(point, "sector")
    rmps.run(rmps.Job.from_yaml("sector.yaml", ["sampling.seed=5"]), "other.h5")
    (merged,) = rmps.merge(["sector.h5", "other.h5"], "both.h5")
    assert merged.realizations == 24 + 20
    assert_undisturbed(merged, "sector")


def test_a_disorder_average_of_format_2_merges_with_one_whose_chains_have_no_drifts():
    copy_fixtures(2)
    keys = ["model.disorder_seed=8", "model.disorder_samples=2"]
    rmps.run(rmps.Job.from_yaml("single-rounds.yaml", keys), "other.h5")
    for number, files in enumerate(
        (["single-rounds.h5", "other.h5"], ["other.h5", "single-rounds.h5"])
    ):
        assert rmps.merge(files, f"{number}.h5")[0].settings["landscapes"] == 3 + 2


@pytest.mark.parametrize("name", ["sampled", "averaged", "exact"])
def test_results_of_format_3_show_as_they_did_and_declare_their_quantities(name):
    copy_fixtures(3)
    points = shown(f"{name}.h5")["points"]
    assert points == json.loads(Path(f"{name}.json").read_text())
    with h5py.File(f"{name}.h5", locking=False) as file:
        declared = {
            one["name"]: one for one in json.loads(file["points/0"].attrs["results.declared"])
        }
    assert declared.keys() >= points[0]["results"].keys()
    assert declared["phi"]["axes"] == ["distance"]


@pytest.mark.parametrize(("name", "done"), [("stopped", 16), ("sector", 16), ("symmetric", 1)])
def test_a_run_stopped_in_format_3_resumes_from_its_snapshot(name, done, resumed, appended, capsys):
    """They have dense MPS in real time, state vectors, and symmetric MPS with control rungs."""
    copy_fixtures(3)
    assert rmps.load(f"{name}.h5")[0].realizations == done
    (point,) = rmps.run(rmps.Job.from_yaml(f"{name}.yaml"), f"{name}.h5")
    assert len(resumed) == len(appended) == 1
    assert "half done" not in capsys.readouterr().err
    assert_undisturbed(point, name)


def test_snapshots_of_format_3_open():
    copy_fixtures(3)
    (point,), written = rmps.load("snapshots.h5"), json.loads(Path("snapshots.json").read_text())
    assert point.snapshots["levels"].tolist() == [[1, 2, 0]] * 6
    assert point.snapshots["levels_t"].tolist() == written["levels_t"]
    assert point.results["work_t"].mean.tolist() == written["work_t"]
    assert rmps.run(rmps.Job.from_yaml("snapshots.yaml"), "snapshots.h5").complete
