"""The ranks of a run. The root runs ordinary sequential code, and the others follow its calls."""

from __future__ import annotations

import pickle
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from ..errors import InputError, RunError, with_place
from .launch import launched_size, needs_mpi, started_for_mpi

T = TypeVar("T")
_NAP = 0.0005  # seconds; a blocking call would spin on a core and hold back signal handlers


class Team:
    """With no communicator it is a team of one, and MPI is never loaded."""

    def __init__(self, comm: Any = None) -> None:
        # A duplicate keeps our messages apart from the caller's.
        self.comm = comm.Dup() if comm is not None and comm.size > 1 else comm
        self.rank: int = comm.rank if comm is not None else 0
        self.size: int = comm.size if comm is not None else 1
        self.local: Any = None  # what each rank brings along, and calls can use
        self.messages = self.bytes = 0  # that this rank sent or received
        self._sends: list[Any] = []

    def lead(self, main: Callable[[], T]) -> T:
        """Run `main` on the root. All ranks return its result, or raise its exception."""
        if self.size == 1:
            return main()
        with self.or_abort():
            if self.rank == 0:
                ending = _caught(main)
                self._scatter([(None, ending)] * self.size)
            else:
                while (call := self._scatter(None))[0] is not None:
                    self._gather(_caught(partial(call[0], self, call[1])))
                ending = call[1]
        self.comm.Free()
        result: T = _unwrapped(ending)
        return result

    def everyone(self, function: Callable[[Team, Any], T], arguments: Sequence[Any]) -> list[T]:
        """On the root: call function(team, arguments[rank]) on every rank."""
        if self.size == 1:
            return [function(self, arguments[0])]
        with self.or_abort():
            self._scatter([(function, argument) for argument in arguments])
            endings = self._gather(_caught(partial(function, self, arguments[0])))
        return [_unwrapped(ending) for ending in endings]

    def map(self, function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
        """On the root: the results of function(item), in order, computed by all ranks."""
        if len(items) <= 1:
            return [function(item) for item in items]
        shares = [items[rank :: self.size] for rank in range(self.size)]
        done = self.everyone(partial(_map_share, function), shares)
        return [done[index % self.size][index // self.size] for index in range(len(items))]

    def send(self, rank: int, message: Any) -> None:
        """Never waits: the receiver may be in the middle of a step, or sending to us."""
        if len(self._sends) > 64:
            self._sends = [request for request in self._sends if not request.Test()]
        self._sends.append(self.comm.isend(self._packed(message), dest=rank))

    def poll(self) -> tuple[int, Any] | None:
        """The sender and the next message, if one has come."""
        if self.size == 1:
            return None
        from mpi4py import MPI

        status = MPI.Status()
        # Some libraries take in a message on the first probe and show it only on the second.
        found = self.comm.improbe(status=status) or self.comm.improbe(status=status)
        return (status.Get_source(), self._unpacked(found.recv())) if found else None

    def wait(self) -> tuple[int, Any]:
        while (received := self.poll()) is None:
            time.sleep(_NAP)
        return received

    @contextmanager
    def or_abort(self, doing: str = "the run") -> Iterator[None]:
        """A rank that leaves an exchange, even by sys.exit, ends all: they would wait for ever."""
        try:
            yield
        except BaseException as error:
            if self.size == 1:
                raise
            message = f"rmps: {doing} failed on rank {self.rank}: {portable(error)}"
            print(message, file=sys.stderr, flush=True)
            time.sleep(0.2)  # lets the launcher forward the message
            self.comm.Abort(1)

    def _meet(self) -> None:
        for request in [*self._sends, self.comm.Ibarrier()]:
            while not request.Test():
                time.sleep(_NAP)
        self._sends = []

    def _scatter(self, calls: list[Any] | None) -> Any:
        packed = calls and [self._packed(call) for call in calls]
        self._meet()
        return pickle.loads(self.comm.scatter(packed))

    def _gather(self, ending: Any) -> Any:
        self._meet()
        gathered = self.comm.gather(pickle.dumps(ending))
        return gathered and [self._unpacked(data) for data in gathered]

    def _packed(self, message: Any) -> bytes:
        data = pickle.dumps(message)
        self.messages, self.bytes = self.messages + 1, self.bytes + len(data)
        return data

    def _unpacked(self, data: bytes) -> Any:
        self.messages, self.bytes = self.messages + 1, self.bytes + len(data)
        return pickle.loads(data)


def launcher_world(alone_too: bool = False) -> Any:
    """COMM_WORLD if a launcher started several processes, else None."""
    if not needs_mpi() and not alone_too:
        return None
    try:
        import mpi4py

        mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"a launcher started this process, but no MPI library loads ({cause});"
            " load your site's MPI module, or install the extra `mpich`"
        ) from None
    # Without a plugin srun gives most libraries worlds of size 1, but Open MPI aborts in Init.
    if not MPI.Is_initialized() and (started_for_mpi() or MPI.get_vendor()[0] != "Open MPI"):
        MPI.Init_thread()
    if not MPI.Is_initialized() or MPI.COMM_WORLD.size == 1 < launched_size():
        raise InputError(
            f"the launcher started {launched_size()} separate MPI worlds of size 1. Use the mpirun"
            " that belongs to mpi4py's MPI library; with srun add --mpi=pmix for Open MPI, or"
            " --mpi=pmi2 for MPICH; and on a cluster uninstall the mpich wheel"
        )
    return MPI.COMM_WORLD


def portable(error: BaseException) -> Exception:
    """The error as one that every rank can unpickle, and whose text is fit for users."""
    if isinstance(error, InputError | RunError):
        return error
    if isinstance(error, OSError) and error.strerror:
        where = f"{error.filename}: " if error.filename else "a file can't be written: "
        return RunError(f"{where}{error.strerror}. What was saved before is intact")
    return RunError(with_place(error))


def _caught(function: Callable[[], Any]) -> tuple[Any, Exception | None]:
    try:
        return function(), None
    except BaseException as error:  # raised again on the root, so that no rank is left waiting
        return None, portable(error)


def _unwrapped(ending: tuple[Any, Exception | None]) -> Any:
    result, error = ending
    if error:
        raise error
    return result


def _map_share(function: Callable[[Any], T], _: Team, items: Sequence[Any]) -> list[T]:
    return [function(item) for item in items]
