"""Points without sampling, by the best solver that applies to them."""

import math
from collections.abc import Callable
from functools import partial

from ..errors import InputError, UnreachableError
from ..models.dynamics import Dynamics
from ..models.hamiltonian import Hamiltonian
from ..models.observables import Observables
from ..models.sector import MOST_STATES, size_within
from ..problem.sections import Target
from ..progress import Progress
from .blocks import LARGEST_BLOCK, ConnectedSet, blocks_of
from .diagonalization import Spectrum
from .ensemble import Solution
from .evolved import with_dynamics
from .free_fermions import solve_free_fermions
from .purification import solve_by_purification
from .wick import Wick

SOLVERS = ("auto", "diagonalization", "free-fermions", "purification")
_TOLERANCE = 5e-5
_USUAL_WORK = 2 * 4096**3  # a minute or so; beyond it purification is the better guess
_MOST_EVOLVED = 4096  # states; each of them is evolved, which takes minutes
_QUICKLY_DIAGONALIZED, _QUICKLY_EVOLVED = 5000, 256  # states, that take seconds
_WINDOW_TERMS = 100

Request = tuple[Hamiltonian, Target]


def check_solver(
    hamiltonian: Hamiltonian, observables: Observables, dynamics: Dynamics | None, solver: str
) -> None:
    """Raises InputError if the solver that the user asked for does not apply."""
    if solver == "diagonalization" and not _blocks(hamiltonian, observables, dynamics, solver):
        raise InputError(
            f"diagonalization needs at most {MOST_STATES:,} states (as of 16 spins 1/2), also among"
            f" those that a quench or a correlation in time reaches,"
            f" and blocks of {LARGEST_BLOCK:,}; ensemble.total_sz or particles makes them fewer"
        )
    if solver == "free-fermions" and not Wick.of(hamiltonian, observables, dynamics):
        raise InputError(
            "free fermions need U = V = 0, or an open XX, XY or Ising chain of spins 1/2 with a"
            " transverse field alone, also after a quench or drive; sums and local operators of"
            " such terms; correlations in time of those, of single fermions or along that field;"
            " and a response only of what is conserved"
        )


def is_quickly_solved(
    hamiltonian: Hamiltonian, target: Target, observables: Observables, dynamics: Dynamics | None
) -> bool:
    """Do diagonalization or free fermions solve this ensemble in seconds, by its sizes?"""
    if dynamics:
        is_small = size_within(hamiltonian.space, dynamics.hamiltonian().support, _QUICKLY_EVOLVED)
    else:
        is_small = size_within(hamiltonian.space, hamiltonian.support, _QUICKLY_DIAGONALIZED)
    if is_small:
        return True
    wick = Wick.of(hamiltonian, observables, dynamics)
    return wick is not None and _is_quick(wick, hamiltonian, target, _QUICKLY_DIAGONALIZED**3 / 16)


def solve(
    requests: list[Request],
    observables: Observables,
    dynamics: Dynamics | None,
    solver: str,
    progress: Progress,
) -> list[Solution | UnreachableError]:
    """Solve the first of these ensembles of one H, and as many of the next as share its work.

    All of them are windows, or all are canonical with β of one sign. An ensemble that can't be
    reached gives its error in place of a solution.
    """
    hamiltonian, target = requests[0]
    blocks = _blocks(hamiltonian, observables, dynamics, solver)
    if blocks:
        betas = [own.beta for _, own in requests if own.beta is not None]
        spectrum = Spectrum(hamiltonian, blocks, observables, betas, progress, dynamics)
        return [_or_error(partial(spectrum.solve, *request)) for request in requests]
    wick = Wick.of(hamiltonian, observables, dynamics) if solver != "purification" else None
    if wick and (solver == "free-fermions" or _is_quick(wick, hamiltonian, target)):
        return [_or_error(partial(solve_free_fermions, *one, wick, progress)) for one in requests]
    targets = [target] if target.beta is None or dynamics else [own for _, own in requests]
    try:
        found = solve_by_purification(hamiltonian, targets, observables, _TOLERANCE, progress)
        if dynamics:
            evolve = partial(with_dynamics, hamiltonian, target, found[0], observables, dynamics)
            found = [progress.once("dynamics", partial(evolve, progress), 1)]
    except UnreachableError as error:
        return [error]
    return [*found]


def _blocks(
    hamiltonian: Hamiltonian, observables: Observables, dynamics: Dynamics | None, solver: str
) -> list[ConnectedSet] | None:
    if solver not in ("auto", "diagonalization"):
        return None
    most_evolved = _MOST_EVOLVED if solver == "auto" else MOST_STATES
    if dynamics and not size_within(
        hamiltonian.space, dynamics.hamiltonian().support, most_evolved
    ):
        return None
    most_work = _USUAL_WORK if solver == "auto" else math.inf
    # A charge joins the blocks that reversing all levels would separate.
    return blocks_of(hamiltonian, most_work, with_flip=not observables.probed)


def _is_quick(
    wick: Wick, hamiltonian: Hamiltonian, target: Target, most_work: float = _USUAL_WORK
) -> bool:
    """Each time, each term of a sector and each term of a window needs its own Pfaffians."""
    sites, dynamics = hamiltonian.sites, wick.dynamics
    states = 1 + len(dynamics.times) if dynamics and dynamics.observables else 1
    if hamiltonian.sector:
        states *= sites
    if target.beta is None:
        states *= _WINDOW_TERMS
    return not wick.needs_strings or states * sites**4 < most_work


def _or_error(compute: Callable[[], Solution]) -> Solution | UnreachableError:
    try:
        return compute()
    except UnreachableError as error:
        return error
