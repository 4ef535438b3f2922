"""Damaged files, full disks, and what users add to a file."""

import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from harness.commands import ROOT, assert_same_data, changed, write_job
from harness.commands import rmps as command

import rmps_mpi as rmps

FIXTURES = ROOT / "tests" / "fixtures"

# In a process of its own, since a library that hangs or crashes would take the tests with it.
EVERY_OFFSET = """
import pickle, sys
from pathlib import Path
import rmps_mpi as rmps

def everything(path):
    results = rmps.load(path)
    return pickle.dumps([
        (p.parameters, p.status, p.warnings, p.samples, p.distributions, p.couplings, p.results)
        for p in results
    ] + [results.job])

data = Path(sys.argv[1]).read_bytes()
truth, refused = everything(sys.argv[1]), 0
rmps.store.results.time.sleep = lambda _: None  # nobody is replacing these files
for number, offset in enumerate([*range(0, len(data), len(data) // 61), len(data) - 9]):
    cuts = {"cut": data[:offset], "zeros": data[:offset].ljust(len(data), bytes(1))}
    if "format-1" not in sys.argv[1]:  # which has no checksums to show a hole in its rows
        cuts["hole"] = cuts["zeros"][: offset + 512] + data[offset + 512 :]
    for kind, damaged in cuts.items():
        path = Path(f"{kind}-{offset}.h5")
        path.write_bytes(damaged)
        try:
            assert everything(path) == truth, path
            rmps.merge([path], f"merged-{path}") if number % 4 == 0 else None
        except rmps.InputError as error:
            assert str(path) in str(error), error
            refused += 1
assert refused > 100, refused
"""


@pytest.mark.parametrize(
    "name", ["format-1/sampled", "format-1/exact", "format-2/sampled", "format-3/sampled"]
)
@pytest.mark.slow
def test_damage_at_any_offset_is_harmless_or_gets_a_message(name):
    def little_memory():
        resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))

    words = [sys.executable, "-c", EVERY_OFFSET, FIXTURES / f"{name}.h5"]
    done = subprocess.run(
        words, capture_output=True, text=True, timeout=90, preexec_fn=little_memory
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    "lost",
    ["points/0", "points/0/realizations", "mz"]
    + [f"points/0/realizations/{name}" for name in ("phi", "sz_profile", "log_weight")],
)
def test_a_missing_group_is_damage(version, lost):
    shutil.copy(FIXTURES / f"format-{version}" / "sampled.h5", "a.h5")
    with h5py.File("a.h5", "r+") as file:
        del file[lost]
    with pytest.raises(rmps.InputError, match=r"a\.h5 is damaged"):
        rmps.merge(["a.h5"], "b.h5")
    assert os.listdir() == ["a.h5"]


@pytest.mark.slow
def test_a_run_goes_on_from_its_journals_and_keeps_the_damaged_file():
    calls, job = [], rmps.Job(**changed(sampling={"realizations": 48}))

    def counting(state):
        calls.append(state)
        return 1 / (len(calls) != 140)

    with pytest.raises(rmps.RunError):
        rmps.run(job, "out.h5", functions={"mine": counting})
    data = Path("out.h5").read_bytes()
    damaged = data[:3000].ljust(len(data), b"\0")
    Path("out.h5").write_bytes(damaged)
    rmps.run(job, "out.h5", functions={"mine": counting})
    assert len(calls) == 140 + 3 * 16  # one batch: its start and its two rounds
    assert Path("out.h5.damaged").read_bytes() == damaged
    rmps.run(job, "straight.h5", functions={"mine": counting})
    assert_same_data("out.h5", "straight.h5")

    Path("out.h5").write_bytes(damaged)
    with pytest.raises(rmps.InputError, match=r"damaged.*left as it is"):
        rmps.run(job, "out.h5", functions={"mine": counting})


@pytest.mark.parametrize("limit", [4_000, 51_200, 150_000])
@pytest.mark.slow
def test_a_full_quota_gets_a_message_and_the_run_resumes(limit):
    def small_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    write_job(sampling={"realizations": 16 if limit < 100_000 else 240})
    said = command("run", "job.yaml", status=1, preexec_fn=small_files).stderr
    assert "File too large" in said.splitlines()[-1]
    assert limit < 100_000 or rmps.load("job.h5")[0].realizations > 0
    for name in ("job.h5", "straight.h5"):
        rmps.run(rmps.Job.from_yaml("job.yaml"), name)
    assert_same_data("job.h5", "straight.h5")


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.slow
def test_extending_keeps_what_the_user_added(version):
    for suffix in ("h5", "yaml"):
        shutil.copy(FIXTURES / f"format-{version}" / f"sampled.{suffix}", ".")
    with h5py.File("sampled.h5", "r+") as file:
        file.attrs["author"] = "Müller"
        file["fit/coefficients"], file["points/0/realizations/flag"] = [1.5, 2], [1, 2, 3]
        file["link"] = h5py.SoftLink("/fit")
        file["mz"].attrs["unit"], file["points/0"].attrs["good"] = "none", np.int8(1)
        file["fit/curve"] = file["phi"][0]
        file["fit/curve"].dims[0].attach_scale(file["distance"])
        u = float(file["u"][0])
    job = rmps.Job.from_yaml(
        "sampled.yaml", [f"ensemble.u=[-0.05, {u}]", "sampling.realizations=17"]
    )
    assert "flag" not in rmps.run(job, "sampled.h5")[1].samples
    with h5py.File("sampled.h5") as file:
        assert (file.attrs["author"], file["mz"].attrs["unit"]) == ("Müller", "none")
        assert file["link/coefficients"][:].tolist() == [1.5, 2]
        assert file["fit/curve"].dims[0][0] == file["distance"]
        assert file["points/1/realizations/flag"][:].tolist() == [1, 2, 3]  # it follows its point
        assert (file["points/1"].attrs["good"], "good" in file["points/0"].attrs) == (1, False)
    with xr.open_dataset("sampled.h5") as data:
        assert data.phi.dims == ("point", "distance")
