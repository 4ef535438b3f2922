"""Writing a results file from several hosts, and reading it back on others."""

import os
import subprocess
from pathlib import Path

import pytest
from harness.commands import assert_same_data, journal_bytes, write_job
from harness.hosts import LIBRARIES, NAMES

import rmps_mpi as rmps

# Enough tables for three portions of rows, so that every host writes some.
JOB = {
    "model": {"sites": 3, "h": [n / 10 for n in range(20)]},
    "ensemble": {"u": None, "width": None, "beta": 1},
    "sampling": {"realizations": 2},
    "measure": {"states": 1},
}
RUN = ("run", "job.yaml")

NOTE_WHO_WRITES_AND_READS = """
import socket
from rmps_mpi.store import rows

def note(log, slabs):
    with open(log, "a") as file:
        file.writelines(f"{slab.group} {socket.gethostname()}\\n" for slab in slabs)

def columns(slab, original=rows.Slab.columns):
    note("written", [slab])
    return original(slab)

def check_slabs(path, slabs, original=rows.check_slabs):
    note("read", slabs)
    original(path, slabs)

rows.Slab.columns, rows.check_slabs = columns, check_slabs
"""

# The root's host still sees what it wrote, as from a cache. The other gets a copy with zeros.
SHOW_ANOTHER_HOST_DAMAGE = """
import shutil, subprocess, h5py
from rmps_mpi.parallel import publish

def verify(team, hosts, path, written, original=publish.verify):
    if written.bundles:
        copy = shutil.copy(path, path.name)
        with h5py.File(copy, "r+") as file:
            for point in file["points"]:  # any host may be the one to check a point's rows
                file[{dataset!r}.format(point=point)][...] = 0
        subprocess.run([*{mount!r}, copy, path], check=True)
    original(team, hosts, path, written)

publish.verify = verify
"""


def at_start_up(code):
    """The environment in which every rank first runs this code."""
    folder = Path("start-up").resolve()
    folder.mkdir()
    (folder / "sitecustomize.py").write_text(
        f"import sys\nif sys.orig_argv[1].endswith('/rmps'):\n    exec({code!r})\n"
    )
    paths = [str(folder), *filter(None, [os.environ.get("PYTHONPATH")])]
    return {"PYTHONPATH": os.pathsep.join(paths)}


@pytest.mark.parametrize(
    ("library", "writer"), [*((library, "auto") for library in LIBRARIES), ("mpich", "serial")]
)
def test_every_table_is_read_back_on_another_host(hosts, straight, library, writer):
    env = at_start_up(NOTE_WHO_WRITES_AND_READS)
    hosts.run(library, NAMES, *RUN, "--writer", writer, env=env)
    written, read = (
        dict(line.split() for line in Path(log).read_text().splitlines())
        for log in ("written", "read")
    )
    assert len(written) == 60
    assert set(written.values()) == (set(NAMES) if writer == "auto" else {"alpha"})
    assert [table for table in written if read[table] == written[table]] == []
    assert_same_data("job.h5", straight)
    driver = rmps.load("job.h5").provenance[-1]["hdf5_driver"]
    assert driver == ("mpio" if library == "openmpi" else "serial")


@pytest.mark.parametrize(
    ("library", "dataset", "sign"),
    [
        ("mpich", "points/{point}/realizations/phi", "/realizations have changed"),
        ("openmpi", "energy", "beta reads other bytes"),
    ],
)
def test_damage_that_only_another_host_sees_keeps_the_journals(
    hosts, straight, library, dataset, sign
):
    mount = hosts.on("beta", "mount", "--bind")
    env = at_start_up(SHOW_ANOTHER_HOST_DAMAGE.format(dataset=dataset, mount=mount))
    said = hosts.run(library, NAMES[:2], *RUN, env=env, status=1)
    assert sign in said
    assert "What was saved before is intact" in said
    assert journal_bytes("job.h5") > 0
    assert "resuming from 40 realizations" in hosts.run(library, NAMES[:2], *RUN)
    assert_same_data("job.h5", straight)


def test_a_file_system_that_is_not_listed_is_written_by_the_root(hosts):
    """Even on one host. FUSE stands in for DVS and BeeGFS."""
    real, folder = Path("real").resolve(), Path("unlisted").resolve()
    real.mkdir()
    folder.mkdir()
    write_job(sampling={"realizations": 2})
    subprocess.run(hosts.on("alpha", "bindfs", real, folder), check=True)
    said = hosts.run("mpich", ["alpha", "alpha"], *RUN, "-o", folder / "job.h5")
    subprocess.run(hosts.on("alpha", "umount", folder), check=True)
    assert "by serial HDF5\n" in said
