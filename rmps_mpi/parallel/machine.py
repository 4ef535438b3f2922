"""What the operating system says of a rank's place: its memory, and its file systems."""

import contextlib
import math
import os
import re
import resource
import socket
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

_RESIDENT_BYTES = 110e6  # of the address space in use at the start, what a need counts already

Limits = dict[str, float]  # in bytes, under a name that is equal for all ranks that share it


def memory_limits() -> Limits:
    host = socket.gethostname()
    limits: Limits = {host: os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")}
    for names in (["SLURM_MEM_PER_NODE"], ["SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE"]):
        factors = [os.environ.get(name, "") for name in names]
        if all(factor.isdigit() and int(factor) for factor in factors):
            limits[host] = min(limits[host], math.prod(map(int, factors)) * 2**20)
    limits |= {f"{host} {path}": limit for path, limit in cgroup_limits()}
    for kind, line in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            mapped = re.search(rf"{line}:\s*(\d+)", _text(Path("/proc/self/status")))
            unusable = max(1024 * int(mapped[1]) - _RESIDENT_BYTES, 0) if mapped else 0
            limits[f"{host} {os.getpid()} {line}"] = limit - unusable
    return limits


def memory_of_a_rank(each_ranks: list[Limits]) -> float:
    """The smallest share that any of them has."""
    sharing = Counter(name for limits in each_ranks for name in limits)
    return min(limit / sharing[name] for limits in each_ranks for name, limit in limits.items())


def cgroup_limits(proc: Path = Path("/proc/self")) -> Iterator[tuple[Path, int]]:
    """Of this process's group and all around it, in both versions: SLURM limits an outer one."""
    for line in _text(proc / "cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        wanted = ("cgroup", "memory.limit_in_bytes") if controllers else ("cgroup2", "memory.max")
        if controllers and "memory" not in controllers.split(","):
            continue
        for root, mount, kind in _mounts(proc):
            if kind == wanted[0] and Path(group).is_relative_to(root):
                inner = Path(group).relative_to(root)
                for folder in (mount / part for part in (inner, *inner.parents)):
                    if (text := _text(folder / wanted[1]).strip()).isdigit():
                        yield folder, int(text)


def file_system(folder: Path, proc: Path = Path("/proc/self")) -> str:
    """Its type, such as nfs4 or lustre. Empty if that can't be found."""
    holding = [(mount, kind) for _, mount, kind in _mounts(proc) if folder.is_relative_to(mount)]
    return max(holding[::-1], key=lambda entry: len(entry[0].parts), default=("", ""))[1]


def _mounts(proc: Path) -> Iterator[tuple[Path, Path, str]]:
    """What is mounted, where, and its type."""
    for line in _text(proc / "mountinfo").splitlines():
        before, _, after = line.partition(" - ")
        root, mount = (
            Path(re.sub(r"\\([0-7]{3})", lambda escape: chr(int(escape[1], 8)), word))
            for word in before.split()[3:5]
        )
        yield root, mount, after.split()[0]


def _text(path: Path) -> str:
    with contextlib.suppress(OSError):
        return path.read_text(errors="surrogateescape")
    return ""
