"""Ends every rank when a host dies or a link fails. MPI and its launchers may wait for ever.

The ranks form a tree of idle TCP connections, which the kernels keep probing. So a rank in a long
step never looks dead. Whoever loses a neighbour saves its work and exits, and so the news spreads.
"""

from __future__ import annotations

import contextlib
import os
import secrets
import selectors
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable

from ..errors import InputError
from .launch import own_launcher

_PROBES = 5
_CONNECTING_SECONDS = 3.0
_SAVING_SECONDS = 3.0
_GOODBYE, _LOST = b".", b"!"

Address = tuple[str, int, bytes]  # a host, a port, and the secret that a caller must know


def patience() -> int:
    """The seconds of silence after which a host counts as lost. With 0 nobody watches."""
    text = os.environ.get("RMPS_LOST_AFTER", "").strip() or "120"
    if not (text.isascii() and text.isdigit() and int(text) <= 86400):
        raise InputError(f"RMPS_LOST_AFTER must be 0 to 86400 seconds, not {text[:40]!r}")
    return int(text)


def parent_of(rank: int) -> int:
    return (rank - 1) // 2


class Lifeline:
    """All ranks `listen`, then all `call`, then all `watch`. A call that fails leaves a gap."""

    def __init__(self, seconds: int, on_loss: Callable[[], None]) -> None:
        self.seconds, self.on_loss = seconds, on_loss
        self._lines: dict[socket.socket, str] = {}  # and the host at the other end
        self._secret, self._ended = secrets.token_bytes(16), False
        self._door: socket.socket | None = None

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
        threading.Thread(target=self._wait, daemon=True).start()

    def close(self) -> None:
        self._ended = True
        self._tell(_GOODBYE)

    def _tell(self, word: bytes) -> None:
        for line in self._lines:
            with contextlib.suppress(OSError):
                line.sendall(word)

    def _wait(self) -> None:
        with selectors.DefaultSelector() as selector:
            for line in self._lines:
                selector.register(line, selectors.EVENT_READ, line)
            while selector.get_map():
                for key, _ in selector.select():
                    word = b""
                    with contextlib.suppress(OSError):
                        word = key.data.recv(1)
                    if word != _GOODBYE and not self._ended:
                        self._give_up("" if word == _LOST else self._lines[key.data])
                    selector.unregister(key.data)
        for line in self._lines:  # only now, so that no goodbye is lost to a reset
            with line, contextlib.suppress(OSError):
                line.sendall(_GOODBYE)

    def _give_up(self, host: str) -> None:
        self.on_loss()
        self._tell(_LOST)
        if host:
            with contextlib.suppress(OSError):
                print(
                    f"rmps: {socket.gethostname()} has lost a rank on {host}, or the link to it."
                    " What was saved is intact, and the same command carries on",
                    file=sys.stderr,
                    flush=True,
                )
        time.sleep(_SAVING_SECONDS)
        # mpirun would wait for its helper on the lost host, even after MPI_Abort.
        if launcher := own_launcher():
            with contextlib.suppress(OSError):
                os.kill(launcher, signal.SIGKILL)
        time.sleep(1)  # an earlier exit would have it kill the rank that does this
        os._exit(1)


def _keep_probing(line: socket.socket, interval: int) -> None:
    line.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    idle = "TCP_KEEPIDLE" if hasattr(socket, "TCP_KEEPIDLE") else "TCP_KEEPALIVE"  # on macOS
    for name, value in ((idle, interval), ("TCP_KEEPINTVL", interval), ("TCP_KEEPCNT", _PROBES)):
        line.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
