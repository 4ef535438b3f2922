"""Ends every rank when a host dies or a link fails. MPI and its launchers may wait for ever.

The first ranks of the hosts form a tree of idle TCP connections, which the kernels keep probing. So
a rank in a long step never looks dead. See `watcher` for what happens when one breaks.
"""

from __future__ import annotations

import contextlib
import json
import os
import secrets
import socket
import subprocess
import sys
from pathlib import Path

from ..errors import InputError
from . import watcher
from .launch import own_launcher

_PROBES = 5
_CONNECTING_SECONDS = 3.0

Address = tuple[str, int, bytes]  # a host, a port, and the secret that a caller must know


def patience() -> int:
    """The seconds of silence after which a host counts as lost. With 0 nobody watches."""
    text = os.environ.get("RMPS_LOST_AFTER", "").strip() or "120"
    if not (text.isascii() and text.isdigit() and int(text) <= 86400):
        raise InputError(f"RMPS_LOST_AFTER must be 0 to 86400 seconds, not {text[:40]!r}")
    return int(text)


def whereabouts() -> tuple[str, int]:
    """A name that is equal for processes that can signal each other, and this one's number."""
    place = socket.gethostname()
    with contextlib.suppress(OSError):
        place += f" {Path('/proc/self/ns/pid').stat().st_ino}"
    return place, os.getpid()


class Lifeline:
    """All `listen`, then all `call`, then all `watch`. A call that fails leaves a gap."""

    def __init__(self, seconds: int, ranks: list[int]) -> None:
        self.seconds, self.ranks = seconds, ranks  # the processes of this host
        self._lines: dict[socket.socket, str] = {}  # and the host at the other end
        self._secret = secrets.token_bytes(16)
        self._door: socket.socket | None = None
        self._watcher: subprocess.Popen[bytes] | None = None

    def listen(self) -> Address:
        with contextlib.suppress(OSError):
            self._door = socket.create_server(("", 0))
        return socket.gethostname(), self._door.getsockname()[1] if self._door else 0, self._secret

    def call(self, address: Address) -> bool:
        host, port, secret = address
        try:
            line = socket.create_connection((host, port), _CONNECTING_SECONDS)
            line.sendall(secret + socket.gethostname().encode())
        except OSError:
            return False
        self._lines[line] = host
        return True

    def watch(self, callers: int) -> None:
        if door := self._door:
            door.settimeout(_CONNECTING_SECONDS)
            with door, contextlib.suppress(OSError):
                while callers:
                    line = door.accept()[0]
                    line.settimeout(_CONNECTING_SECONDS)
                    if (greeting := line.recv(512)).startswith(self._secret):
                        self._lines[line] = greeting[len(self._secret) :].decode(errors="replace")
                        callers -= 1
        for line in self._lines:
            _keep_probing(line, max(1, self.seconds // (_PROBES + 1)))
        hosts = {line.fileno(): host for line, host in self._lines.items()}
        orders = json.dumps([[*hosts.items()], self.ranks, [*filter(None, [own_launcher()])]])
        self._watcher = subprocess.Popen(
            [sys.executable, "-I", "-S", watcher.__file__, orders],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            pass_fds=[*hosts],
        )
        for line in self._lines:
            line.close()

    def close(self) -> None:
        if self._watcher:
            self._watcher.communicate(watcher.GOODBYE)


def _keep_probing(line: socket.socket, interval: int) -> None:
    line.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    idle = "TCP_KEEPIDLE" if hasattr(socket, "TCP_KEEPIDLE") else "TCP_KEEPALIVE"  # on macOS
    for name, value in ((idle, interval), ("TCP_KEEPINTVL", interval), ("TCP_KEEPCNT", _PROBES)):
        line.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
