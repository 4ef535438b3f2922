"""What released versions promised. Add to these records and fixtures; never change or remove."""

import importlib
import inspect
import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from harness.commands import ROOT, datasets, shown
from harness.commands import rmps as command

import rmps_mpi as rmps
from rmps_mpi.cli.main import build_parser
from rmps_mpi.job import keys as job_keys
from rmps_mpi.job.measuring import OBSERVABLES
from rmps_mpi.models.cells import CELLS
from rmps_mpi.models.correlations import BUILT_IN
from rmps_mpi.models.model import MODELS
from rmps_mpi.models.sites import KINDS
from rmps_mpi.store import checkpoints
from rmps_mpi.store.layout import FORMAT_VERSION

FIXTURES = ROOT / "tests" / "fixtures"
NOTICE = "an earlier release left 1 task half done"
RUN_OPTIONS = "time_limit=None, checkpoint_every=60.0, quiet=False, writer='auto', fresh=False"
SIGNATURES = {
    "run": f"(job, output=None, *, comm=None, functions=None, {RUN_OPTIONS})",
    "exact": f"(job, output=None, *, comm=None, solver='auto', {RUN_OPTIONS})",
    "merge": "(inputs, output, *, comm=None)",
    "load": "(path)",
    "model_from_tenpy": "(model)",
    "model_from_quspin": "(static, sites, site='spin', *, spin=0.5, pauli=1, n_max=None)",
    "Job": "(model, ensemble=None, sampling=None, measure=None, evolve=None)",
    "Job.from_yaml": "(path, overrides=())",
    "Job.as_dict": "(self)",
    "Results.select": "(self, **parameters)",
    "Results.difference": "(self, name, first, second)",
    "Results.plot": "(self, x=None, y=None, ax=None)",
    "Results.to_pandas": "(self, columns=())",
    "Results.to_xarray": "(self)",
    "PointResults.average": "(self, values, then=None)",
    "PointResults.states": "(self)",
    "PointResults.snapshot_distribution": "(self, function, bins=None, time=None)",
    "Estimate": "(mean, error, truncation_error=None, statistical_error=None,"
    " autocorrelation_time=None)",
    "State": "(tensors, log_weight, site='spin')",
    "State.to_quimb": "(self)",
    "State.to_tenpy": "(self)",
}
RUN_FLAGS = "job --set -o --output --time-limit --checkpoint-every --writer --fresh"
COMMANDS = {
    "init": "name --list",
    "check": "job --set --quick --draw",
    "run": RUN_FLAGS,
    "exact": f"{RUN_FLAGS} --solver",
    "show": "file --json --csv --columns --full",
    "plot": "files -o --output -x -y",
    "report": "file -o --output",
    "merge": "files -o --output",
}
JOB_KEYS = {
    "model": "name sites spin boundary terms disorder_seed length legs lattice rung bonds decay"
    " disorder_samples site n_max shift positions pattern",
    "ensemble": "u energy beta width iterations sigma temperature total_sz particles state",
    "sampling": "realizations seed method chi initial_chi dtype target_error rounds burn_in"
    " walkers tensors variance_reduction",
    "measure": "observables sums states local correlate momenta snapshots",
}
COUPLINGS = {
    "heisenberg": {"J": 1, "h": 0},
    "xxz": {"Jxy": 1, "Jz": 1, "h": 0},
    "ising": {"J": 1, "g": 1, "h": 0},
    "j1j2": {"J1": 1, "J2": 0, "h": 0},
    "spinless": {"t": 1, "V": 0, "mu": 0},
    "kitaev": {"Kx": 1, "Ky": 1, "Kz": 1, "h": 0},
    "tj": {"t": 1, "t2": 0, "J": 0.4, "mu": 0, "h": 0},
    "hubbard": {"t": 1, "t2": 0, "U": 0, "V": 0, "mu": 0, "h": 0},
    "bose_hubbard": {"t": 1, "U": 0, "V": 0, "mu": 0},
    "custom": {},
}
CHOICES = {
    job_keys.METHODS: "auto reweight resample paper",
    job_keys.DTYPES: "auto float32 float64 complex64 complex128",
    OBSERVABLES: (
        "xx yy connected structure_factor staggered mx sz_variance entanglement pairs"
        " susceptibility compressibility density_structure_factor particle_variance one_body"
        " momentum_distribution pairing"
    ),
    job_keys.BOUNDARIES: "open periodic cylinder",
    job_keys.EVOLVE_KEYS: "times quench drive correlations chi",
    BUILT_IN: "zz xx yy +- nn green current",
    tuple(CELLS): "square triangular honeycomb kagome shastry_sutherland",
    tuple(KINDS): "spin spinless spinful boson tj",
}


@pytest.fixture
def format_1():
    shutil.copytree(FIXTURES / "format-1", ".", dirs_exist_ok=True)


def test_exported_names_and_signatures():
    others = {"InputError", "RunError", "__version__"}
    assert set(rmps.__all__) == {name.split(".")[0] for name in SIGNATURES} | others
    for name, promised in SIGNATURES.items():
        owner, _, member = name.partition(".")
        thing = getattr(getattr(rmps, owner), member) if member else getattr(rmps, owner)
        parameters = inspect.signature(thing).parameters.values()
        assert (
            str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters])) == promised
        )


def test_the_folder_exact_does_not_hide_the_function():
    assert importlib.import_module("rmps_mpi.exact.solvers")
    assert inspect.isfunction(rmps.exact)


def test_attributes_of_results(format_1):
    results = rmps.load("sampled.h5")
    assert {"path", "kind", "job", "swept", "provenance", "complete", "model", "stopped_by"} <= set(
        dir(results)
    )
    assert {
        *shown("sampled.h5")["points"][0],
        "samples",
        "distributions",
        "couplings",
        "series",
        "ladder",
        "geometry",
        "snapshots",
    } <= set(dir(results[0]))


def test_commands_and_flags():
    (verbs,) = (action.choices for action in build_parser()._actions if action.dest == "verb")
    found = {
        verb: {
            word for action in parser._actions for word in action.option_strings or [action.dest]
        }
        for verb, parser in verbs.items()
    }
    assert found == {verb: {*words.split(), "-h", "--help"} for verb, words in COMMANDS.items()}


def test_job_keys_exist_and_are_in_the_manual():
    assert {name: " ".join(keys) for name, keys in job_keys.READERS.items()} == JOB_KEYS
    assert {name: couplings for name, (couplings, _) in MODELS.items()} == COUPLINGS
    assert all(" ".join(found) == promised for found, promised in CHOICES.items())
    manual = (ROOT / "docs" / "job-file.md").read_text(encoding="utf-8")
    words = " ".join([*JOB_KEYS.values(), *COUPLINGS, *CHOICES.values()]).split()
    assert [word for word in words if f"`{word}`" not in manual] == []


def test_json_keys_and_csv_columns(format_1):
    document = shown("sampled.h5")
    assert {"complete", "kind", "job", "provenance", "points"} <= set(document)
    header = command("show", "sampled.h5", "--csv").stdout.partition("\n")[0]
    assert header == (
        "point,sites,J,h,disorder_seed,u,width,status,realizations,effective_realizations,"
        "quantity,index,mean,error,truncation_error,warnings,statistical_error,autocorrelation_time"
    )


def test_the_current_format_has_a_fixture():
    with h5py.File(FIXTURES / f"format-{FORMAT_VERSION}" / "sampled.h5", locking=False) as file:
        assert file.attrs["format_version"] == FORMAT_VERSION


@pytest.mark.parametrize("name", ["sampled", "exact"])
def test_results_of_format_1_show_as_they_did(format_1, name):
    assert shown(f"{name}.h5")["points"] == json.loads(Path(f"{name}.json").read_text())


def test_results_of_format_1_open_whole_and_can_be_extended(format_1):
    before = datasets("sampled.h5")
    job = rmps.Job.from_yaml("sampled.yaml", ["sampling.realizations=20"])
    for point in (rmps.load("sampled.h5")[0], None):
        point = point or rmps.run(job, "sampled.h5")[0]
        stored = {
            name: before[f"points/0/realizations/{name}"] for name in ("energy", "xx", "seed")
        }
        for name, rows in stored.items():
            np.testing.assert_array_equal(point.samples[name][:16], rows)
        np.testing.assert_array_equal(point.couplings["h"], before["points/0/couplings/h"])
        assert point.distributions["density"].shape == (7, 40)
        assert [tensor.shape[2] for tensor in point.states()[0].tensors] == [2, 4, 6, 4, 2, 1]
    assert point.realizations == 20


def test_a_run_interrupted_in_format_1_resumes_in_the_middle_of_its_chains(format_1, capsys):
    """It was stopped after the first of the three rounds of its second 16 chains."""
    assert rmps.load("interrupted.h5")[0].realizations == 16
    calls = []
    counting = {"one": lambda state: calls.append(state) or 1.0}
    results = rmps.run(rmps.Job.from_yaml("interrupted.yaml"), "interrupted.h5", functions=counting)
    assert results.complete
    assert len(calls) == 3 * 16  # those chains start again, and the finished ones do not
    assert NOTICE in capsys.readouterr().err
    straight = json.loads(Path("interrupted.json").read_text())["energy"]
    np.testing.assert_allclose(results[0].samples["energy"][:16], straight[:16], atol=1e-9)
    # The same chains go on. Format 1 cooled them by an MPO that was good to 1e-5.
    np.testing.assert_allclose(results[0].samples["energy"], straight, atol=2e-5)


def test_a_format_1_run_stopped_within_a_filter_resumes_and_extends(format_1):
    """Its own coupling is called `rung`. The rest of its chains now cool by TDVP."""
    finished = rmps.load("stopped-ladder.h5")[0].samples["energy"]
    job = rmps.Job.from_yaml("stopped-ladder.yaml", ["sampling.realizations=40"])
    results = rmps.run(job, "stopped-ladder.h5")
    assert [point.realizations for point in results] == [40, 40]
    assert len(finished) == 16
    np.testing.assert_array_equal(results[0].samples["energy"][:16], finished)
    for point, truth in zip(results, rmps.exact(job, "truth.h5")):
        mz = point.results["mz"]
        assert abs(mz.mean - truth.results["mz"].mean) < 4 * mz.error
        assert mz.error < 0.0015


def test_a_format_1_purification_resumes(format_1):
    job = rmps.Job.from_yaml("stopped-exact.yaml")
    (resumed,) = rmps.exact(job, "stopped-exact.h5", solver="purification")
    (truth,) = rmps.exact(job, "truth.h5")
    np.testing.assert_allclose(resumed.results["phi"].mean, truth.results["phi"].mean, atol=1e-4)


def test_results_of_format_2_show_as_they_did_and_a_stopped_run_resumes():
    shutil.copytree(FIXTURES / "format-2", ".", dirs_exist_ok=True)
    for name in ("sampled", "averaged"):
        assert shown(f"{name}.h5")["points"] == json.loads(Path(f"{name}.json").read_text())
    more = rmps.Job.from_yaml("averaged.yaml", ["model.disorder_samples=9"])
    assert rmps.run(more, "averaged.h5")[0].settings["landscapes"] == 9
    finished = rmps.load("stopped.h5")[0].samples["energy"]
    results = rmps.run(rmps.Job.from_yaml("stopped.yaml"), "stopped.h5")
    straight = json.loads(Path("stopped.json").read_text())["energy"]
    assert 0 < len(finished) < len(straight)
    np.testing.assert_array_equal(results[0].samples["energy"][: len(finished)], finished)
    np.testing.assert_allclose(results[0].samples["energy"], straight, atol=1e-4)


def test_fermions_stopped_in_real_time_in_format_2_resume_there(capsys):
    shutil.copytree(FIXTURES / "format-2", ".", dirs_exist_ok=True)
    calls, job = [], rmps.Job.from_yaml("evolving.yaml")
    (point,) = rmps.run(job, "evolving.h5", functions={"one": lambda _: calls.append(1) or 1.0})
    assert len(calls) == 112  # as in a straight run: its only batch was half done
    assert NOTICE in capsys.readouterr().err
    for name, straight in json.loads(Path("evolving.json").read_text()).items():
        np.testing.assert_allclose(point.results[name].mean, straight, atol=1e-6)
    assert point.states()[0].site == "spinful"


def test_files_of_a_newer_format_are_refused_and_left_alone(format_1, monkeypatch):
    with h5py.File("sampled.h5", "r+") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    for arguments in (["show", "sampled.h5"], ["run", "sampled.yaml"]):
        assert "from a newer rmps-mpi" in command(*arguments, status=2).stderr

    journal = checkpoints.Journal(Path("interrupted.h5.work"), 0)
    monkeypatch.setattr(checkpoints, "FORMAT_VERSION", FORMAT_VERSION + 1)
    journal.append(("key", "plan", 0), {})
    before = journal.path.read_bytes()
    job = rmps.Job.from_yaml("interrupted.yaml")
    with pytest.raises(rmps.InputError, match="from a newer rmps-mpi"):
        rmps.run(job, "interrupted.h5", functions={"one": lambda state: 1.0})
    assert journal.path.read_bytes() == before
