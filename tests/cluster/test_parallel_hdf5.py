"""Open MPI with an MPI build of h5py."""

import os
import subprocess
from functools import partial
from pathlib import Path

import pytest
from harness.commands import (
    assert_same_data,
    journal_bytes,
    rmps,
    running,
    shown,
    wait_until,
    write_job,
)

from rmps_mpi import load


@pytest.fixture(autouse=True)
def open_mpi_as_root_on_few_cores(monkeypatch):
    for name in ("ALLOW_RUN_AS_ROOT", "ALLOW_RUN_AS_ROOT_CONFIRM", "MCA_rmaps_base_oversubscribe"):
        monkeypatch.setenv(f"OMPI_{name}", "1")


@pytest.mark.parametrize("ranks", [1, 2, 5])
def test_mpio_and_serial_files_hold_the_same_data(ranks):
    """Three rows and one state: most ranks have nothing to write. Then the file is extended."""
    for count in (3, 40):
        sections = {"sampling": {"realizations": count}, "measure": {"states": 1}}
        write_job(ensemble={"u": [-0.25, -2, -0.1]}, **sections)
        assert "parallel HDF5" in rmps("run", "job.yaml", "-o", "mpio.h5", ranks=ranks).stderr
        assert "serial HDF5" in rmps("run", "job.yaml", "-o", "serial.h5").stderr
        assert_same_data("mpio.h5", "serial.h5")
    assert shown("mpio.h5")["provenance"][-1]["hdf5_driver"] == "mpio"


def test_mpio_writes_a_table_with_an_empty_column():
    """Two sites have no second neighbours."""
    model = "{name: j1j2, sites: 2, J2: {uniform: [0, 1]}, h: 0.3, disorder_samples: 8}"
    Path("job.yaml").write_text(f"model: {model}\nensemble: {{beta: 1}}\n")
    rmps("exact", "job.yaml", "-o", "mpio.h5", ranks=2)
    rmps("exact", "job.yaml", "-o", "serial.h5")
    assert_same_data("mpio.h5", "serial.h5")
    assert load("mpio.h5").provenance[-1]["hdf5_driver"] == "mpio"
    assert load("mpio.h5")[0].samples["coupling.J2"].shape == (8, 0)


def test_a_path_that_mpi_io_would_misread_is_written_by_the_root():
    write_job(sampling={"realizations": 3})
    done = rmps("run", "job.yaml", "-o", "12:30.h5", ranks=2, env={"OMPI_MCA_io": "^ompio"})
    assert "serial HDF5" in done.stderr
    assert shown("12:30.h5")["complete"]


def test_bad_input_gets_status_2_through_open_mpi():
    write_job(sampling={"chii": 4})
    assert rmps("run", "job.yaml", ranks=3, status=2).stderr.count("did you mean chi") == 1


@pytest.fixture
def small_disk():
    disk = Path("disk").resolve()
    disk.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=64k", "tmpfs", disk], check=True)
    yield lambda options: subprocess.run(["mount", "-o", f"remount,{options}", disk], check=True)
    subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_full_or_read_only_disk_is_reported_and_harms_nothing(small_disk):
    def attempt(status):
        return rmps("run", "job.yaml", "-o", "disk/job.h5", ranks=2, status=status).stderr

    write_job(sampling={"realizations": 400, "rounds": 1})
    small_disk("ro")
    assert "Read-only file system" in attempt(2)
    small_disk("rw")
    assert "not enough space" in attempt(1)
    assert not list(Path("disk").iterdir())

    small_disk("size=16m")
    with running("run", "job.yaml", "-o", "disk/job.h5", ranks=2) as process:
        wait_until(lambda: journal_bytes("disk/job.h5") and load("disk/job.h5")[0].realizations)
        with pytest.raises(OSError, match="No space"):
            Path("disk/someone-else's").write_bytes(bytes(2**24))
        message = process.communicate(timeout=60)[1]
    assert process.returncode == 1
    assert message.count("What was saved before is intact") == 1, message
    assert shown("disk/job.h5")["points"][0]["realizations"] > 0
    Path("disk/someone-else's").unlink()
    attempt(0)
    rmps("run", "job.yaml")
    assert_same_data("disk/job.h5", "job.h5")


def test_the_limit_of_a_real_outer_cgroup_counts():
    old = Path("/sys/fs/cgroup/memory")
    root, name = (old, "memory.limit_in_bytes") if old.is_dir() else (old.parent, "memory.max")
    outer = root / f"rmps-test-{os.getpid()}"
    try:
        (outer / "step").mkdir(parents=True)
        (outer / name).write_text("400000000")
    except OSError:
        pytest.skip("this machine lends no cgroups with memory")
    else:
        write_job(model={"sites": 100}, sampling={"chi": 200, "tensors": "dense"})
        join = partial((outer / "step" / "cgroup.procs").write_text, "0")
        assert "0.4 GB are there" in rmps("run", "job.yaml", status=2, preexec_fn=join).stderr
    finally:
        for folder in filter(Path.exists, (outer / "step", outer)):
            folder.rmdir()
