"""Points without sampling, by the best solver that applies to them."""

import math
from collections.abc import Callable
from functools import partial

from ..errors import InputError, UnreachableError
from ..models.hamiltonian import Hamiltonian
from ..models.observables import Observables
from ..progress import Progress
from .blocks import LARGEST_BLOCK, Component, components_of
from .diagonalization import Spectrum
from .ensemble import Solution, Target
from .free_fermions import hopping_matrix, solve_free_fermions
from .purification import solve_by_purification

SOLVERS = ("auto", "diagonalization", "free-fermions", "purification")
_TOLERANCE = 5e-5
_USUAL_WORK = 2 * 4096**3  # a minute or so; beyond it purification is the better guess

Request = tuple[Hamiltonian, Target]


def check_solver(hamiltonian: Hamiltonian, observables: Observables, solver: str) -> None:
    """Raises InputError if the solver that the user asked for does not apply."""
    if solver == "diagonalization" and not _components(hamiltonian, observables, solver):
        raise InputError(
            f"diagonalization needs at most 16 spins 1/2, and blocks of {LARGEST_BLOCK:,} states"
        )
    if solver == "free-fermions" and hopping_matrix(hamiltonian.operator, observables) is None:
        raise InputError("free fermions need an open XX chain of spins 1/2, measured along z")


def solve(
    requests: list[Request], observables: Observables, solver: str, progress: Progress
) -> list[Solution | UnreachableError]:
    """The first of these ensembles of one H, and as many of the next as share its work.

    All of them are windows, or all are canonical with β of one sign.
    """
    hamiltonian, target = requests[0]
    if components := _components(hamiltonian, observables, solver):
        betas = [own.beta for _, own in requests if own.beta is not None]
        spectrum = Spectrum(hamiltonian, components, observables, betas, progress)
        return [_or_error(partial(spectrum.solve, *request)) for request in requests]
    hopping = hopping_matrix(hamiltonian.operator, observables)
    if solver in ("auto", "free-fermions") and hopping is not None:
        return [
            _or_error(partial(solve_free_fermions, *request, hopping, observables, progress))
            for request in requests
        ]
    targets = [target] if target.beta is None else [own for _, own in requests]
    try:
        return [*solve_by_purification(hamiltonian, targets, observables, _TOLERANCE, progress)]
    except UnreachableError as error:
        return [error]


def _components(
    hamiltonian: Hamiltonian, observables: Observables, solver: str
) -> list[Component] | None:
    if solver not in ("auto", "diagonalization"):
        return None
    most_work = _USUAL_WORK if solver == "auto" else math.inf
    # ΣSᶻ joins the blocks that turning all spins over would separate.
    return components_of(hamiltonian, most_work, with_flip=not observables.needs_response)


def _or_error(compute: Callable[[], Solution]) -> Solution | UnreachableError:
    try:
        return compute()
    except UnreachableError as error:
        return error
