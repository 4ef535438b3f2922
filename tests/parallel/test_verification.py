"""A new results file replaces the old one, and the journals go, only once it has been read back."""

import re
import subprocess
import sys
from pathlib import Path

import h5py
import pytest
from harness.commands import MPIEXEC, assert_same_data, journal_bytes

import rmps_mpi as rmps
from rmps_mpi.parallel import publish, verification
from rmps_mpi.parallel.file_systems import Mount, all_ranks_may_write
from rmps_mpi.parallel.machine import file_system
from rmps_mpi.parallel.shares import choose_readers
from rmps_mpi.store.rows import Extent, Slab, bundles
from rmps_mpi.store.segments import FileRows

MODEL = {"name": "heisenberg", "sites": 3, "h": {"per_site": [0.1, 0.2, 0.3]}}


def job_of(realizations):
    sampling = {"realizations": realizations, "rounds": 2, "burn_in": 1}
    return rmps.Job(MODEL, {"beta": 1}, sampling, {"states": 1})


@pytest.fixture(scope="module")
def straight(tmp_path_factory):
    return rmps.run(job_of(4), tmp_path_factory.mktemp("straight") / "job.h5").path


@pytest.mark.parametrize(
    "damaged",
    [
        "points/0/realizations/phi",
        "points/0/states/tensors",
        "points/0/distributions/density",
        "points/0/couplings/h",
        "mz",
        "plan",
        "points/0/distributions",
        "points/0/distributions/iteration",
    ],
)
def test_damage_in_the_roots_last_write_costs_no_work(damaged, straight, monkeypatch):
    keep_additions, before = publish.keep_additions, []

    def keep_additions_and_damage(old, new, tick):
        keep_additions(old, new, tick)
        before.append(old.read_bytes())
        with h5py.File(new, "r+") as file:
            if damaged == "plan":
                file["points/0"].attrs["plan"] = "{"
            elif damaged.endswith(("distributions", "iteration")):
                del file[damaged]
            else:
                file[damaged][...] = 0

    with monkeypatch.context() as patch:
        patch.setattr(publish, "keep_additions", keep_additions_and_damage)
        with pytest.raises(rmps.RunError, match=r"did not read back.*is intact"):
            rmps.run(job_of(4), "job.h5")
    assert [Path("job.h5").read_bytes()] == before
    assert journal_bytes("job.h5") > 0
    assert not list(Path("job.h5.work").glob("*.tmp"))
    assert rmps.load("job.h5")[0].realizations == 4
    rmps.run(job_of(4), "job.h5")
    assert_same_data("job.h5", straight)


def test_the_file_is_read_from_the_disk_and_not_from_the_cache(straight, monkeypatch):
    if file_system(Path.cwd()) not in ("ext4", "xfs") or not Path("/proc/self/io").exists():
        pytest.skip("the kernel counts no reads from a disk here")

    def bytes_from_disk():
        return int(re.search(r"^read_bytes: (\d+)", Path("/proc/self/io").read_text(), re.M)[1])

    def counting(*arguments):
        before = bytes_from_disk()
        verification.verify(*arguments)
        counts.append(bytes_from_disk() - before)

    counts = []
    monkeypatch.setattr(publish, "verify", counting)
    rmps.merge([straight], "all.h5")
    assert counts[0] > 0.9 * Path("all.h5").stat().st_size


@pytest.mark.slow
def test_rows_that_the_roots_last_write_undoes_are_written_again(straight):
    """As when the root's host writes back a stale page over another host's rows."""
    script = f"""
import h5py, rmps_mpi as rmps
from mpi4py import MPI
from rmps_mpi.parallel import publish

def undo_once(old, new, tick):
    publish.keep_additions = keep_additions
    with h5py.File(new, "r+") as file:
        file["points/0/realizations/phi"][2:] = 0

keep_additions, publish.keep_additions = publish.keep_additions, undo_once
job = rmps.Job(**{job_of(4).as_dict()!r})
assert rmps.run(job, "job.h5").provenance[-1]["rows_written_by"] == "root"
"""
    command = [MPIEXEC, "-n", "2", sys.executable, "-c", script]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert_same_data("job.h5", straight)


@pytest.mark.parametrize(
    ("kinds", "on_one_host", "on_two_hosts"),
    [
        (["lustre", "gpfs", "ceph", "ext4", "xfs", "tmpfs"], True, True),
        (["nfs", "nfs4", "overlay"], True, False),
        (["dvs", "beegfs", "cifs", "fuse.ceph-fuse", "fuse", "9p", "newfs", ""], False, False),
    ],
)
def test_all_ranks_write_only_where_that_is_known_to_be_safe(kinds, on_one_host, on_two_hosts):
    for kind in kinds:
        assert all_ranks_may_write([Mount("a", kind), Mount("a", kind)]) == on_one_host, kind
        assert all_ranks_may_write([Mount("a", kind), Mount("b", kind)]) == on_two_hosts, kind
        assert all_ranks_may_write([Mount("a", "lustre"), Mount("b", kind)]) == on_two_hosts, kind


@pytest.mark.parametrize("hosts", ["aabbcc", "abcabc", "aaaaab", "abbbbb"])
def test_readers_are_on_other_hosts_and_share_the_work(hosts):
    for writers in ([*range(6)] * 5, [0] * 30):
        readers = choose_readers(writers, hosts)
        assert all(hosts[r] != hosts[w] for r, w in zip(readers, writers, strict=True))
    assert set(readers) == {rank for rank in range(6) if hosts[rank] != "a"}


def test_tables_are_bundled_only_while_a_stop_can_wait_for_the_bundle():
    def table(megabytes):
        return Slab("", "", 0, [FileRows(Path(), "", 0, megabytes)], {}, 2**20, {})

    found = bundles([table(size) for size in (1, 2, 15, 15, 1, 8)])
    assert [[slab.size >> 20 for slab in bundle] for bundle in found] == [
        [15, 1],
        [15],
        [8],
        [1, 2],
    ]


def test_every_byte_outside_the_rows_is_compared_once(monkeypatch):
    monkeypatch.setattr(verification, "_PIECE_BYTES", 7)
    Path("file").write_bytes(bytes(40))
    pieces = list(verification._outside([Extent(20, 5), Extent(3, 2), Extent(5, 4)], Path("file")))
    covered = [[n for start, size in piece for n in range(start, start + size)] for piece in pieces]
    assert [len(one) for one in covered] == [7, 7, 7, 7, 1]
    assert [n for one in covered for n in one] == [*range(3), *range(9, 20), *range(25, 40)]
