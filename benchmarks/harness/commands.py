"""Running `rmps` as users do, and comparing what it wrote."""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import yaml

ROOT = Path(__file__).resolve().parents[2]
BIN = Path(sys.executable).parent
MPIEXEC = shutil.which("mpiexec", path=f"{BIN}{os.pathsep}{os.environ['PATH']}")

# Small, yet truncated, so that every table and every kind of step takes part.
CHAIN = {
    "model": {"name": "heisenberg", "sites": 8, "J": -1, "h": 0.4},
    "ensemble": {"u": -0.25, "width": 1.5},
    "sampling": {"realizations": 40, "chi": 8, "dtype": "complex64", "rounds": 2, "burn_in": 3},
}


def changed(base=CHAIN, **sections):
    merged = {name: base.get(name, {}) | sections.get(name, {}) for name in base | sections}
    return {name: {k: v for k, v in keys.items() if v is not None} for name, keys in merged.items()}


def write_job(path="job.yaml", **sections):
    Path(path).write_text(yaml.safe_dump(changed(**sections), sort_keys=False))


def words(arguments, ranks):
    launcher = [MPIEXEC, "-n", ranks] if ranks else []
    return [str(word) for word in (*launcher, BIN / "rmps", *arguments)]


def rmps(*arguments, ranks=None, status=0, env=None, timeout=240, **options):
    done = subprocess.run(
        words(arguments, ranks),
        capture_output=True,
        text=True,
        timeout=timeout,
        env=os.environ | (env or {}),
        **options,
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


@contextlib.contextmanager
def running(*arguments, ranks=None, log=subprocess.PIPE):
    process = subprocess.Popen(
        words(arguments, ranks),
        stdin=subprocess.DEVNULL,
        stdout=log,
        stderr=log,
        text=True,
    )
    try:
        yield process
    finally:
        kill_all(process)


def family(pid):
    """A process and its descendants. Launchers give ranks process groups of their own."""
    parents = {}
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            parents[int(stat.parent.name)] = int(stat.read_text().rpartition(")")[2].split()[1])
    members = [pid]
    for member in members:
        members += [child for child, parent in parents.items() if parent == member]
    return members


def ranks_of(pid):
    def program(member):
        with contextlib.suppress(OSError, IndexError):
            return Path(os.fsdecode(Path(f"/proc/{member}/cmdline").read_bytes().split(b"\0")[1]))
        return Path()

    return [member for member in family(pid) if program(member).name == "rmps"]


def kill_all(process):
    if process.poll() is None:
        for pid in reversed(family(process.pid)):
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
    process.communicate()


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.002)


def journal_bytes(output):
    with contextlib.suppress(FileNotFoundError):
        return sum(path.stat().st_size for path in Path(f"{output}.work").glob("*.journal"))
    return 0


def shown(path):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(rmps("show", path, "--json").stdout, parse_constant=refuse)


def datasets(path):
    found = {}

    def collect(name, item):
        if isinstance(item, h5py.Dataset):
            found[name] = item[...]

    with h5py.File(path, locking=False) as file:
        file.visititems(collect)
    return found


def assert_same_data(first, second):
    """Bit for bit, in every dataset."""
    one, other = datasets(first), datasets(second)
    assert one.keys() == other.keys()
    assert "mz" in one
    for name in one:
        assert (one[name].shape, one[name].dtype) == (other[name].shape, other[name].dtype), name
        np.testing.assert_array_equal(one[name], other[name], err_msg=name)
