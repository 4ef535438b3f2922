"""Watches one host's lifelines, and ends its ranks if one breaks.

It runs as a process of its own, and imports nothing of ours: a rank that hangs in HDF5 or in
MPI_Finalize holds the interpreter's lock, so no thread of its own could act.
"""

import contextlib
import json
import os
import select
import signal
import socket
import sys
import time

GOODBYE, _LOST = b".", b"!"
_SAVING_SECONDS = 3.0


def _watch(hosts: dict[int, str], ranks: list[int], launcher: list[int]) -> None:
    """`hosts` has who is at the other end of each descriptor. Our own rank writes to stdin."""
    for number in (signal.SIGUSR1, signal.SIGUSR2, signal.SIGTERM, signal.SIGINT):
        signal.signal(number, signal.SIG_IGN)
    poll = select.poll()
    for line in (0, *hosts):
        poll.register(line, select.POLLIN)
    while True:
        line, word = poll.poll()[0][0], b""
        with contextlib.suppress(OSError):
            word = os.read(line, 1)
        if word == GOODBYE and line:
            poll.unregister(line)
            continue
        for other in hosts if word or line else ():  # if our rank has died, silence says so
            with contextlib.suppress(OSError):
                os.write(other, GOODBYE if word == GOODBYE else _LOST)
        if line:
            _give_up("" if word else hosts[line], ranks, launcher)
        return


def _give_up(host: str, ranks: list[int], launcher: list[int]) -> None:
    _signal(ranks, signal.SIGTERM)  # they save their work, if they can
    if host:
        with contextlib.suppress(OSError):
            print(
                f"rmps: {socket.gethostname()} has lost a rank on {host}, or the link to it. What"
                " was saved is intact, and the same command carries on",
                file=sys.stderr,
                flush=True,
            )
    time.sleep(_SAVING_SECONDS)
    # mpirun would wait for its helper on the lost host, even after MPI_Abort. So it must go too,
    # and before the others' end has it kill this process.
    time.sleep(0 if launcher else 1)
    _signal([*launcher, *ranks], signal.SIGKILL)


def _signal(processes: list[int], number: int) -> None:
    for pid in processes:
        with contextlib.suppress(OSError):
            os.kill(pid, number)


if __name__ == "__main__":
    _hosts, _ranks, _launcher = json.loads(sys.argv[1])
    _watch(dict(_hosts), _ranks, _launcher)
