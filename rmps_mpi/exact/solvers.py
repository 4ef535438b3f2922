"""A point without sampling, by the best solver that applies to it."""

from ..errors import InputError
from ..models.hamiltonian import Hamiltonian
from ..models.observables import Observables
from ..models.operators import Operator
from ..progress import Progress
from .diagonalization import LARGEST_BLOCK, blocks_of, solve_by_diagonalization
from .ensemble import Solution, Target
from .free_fermions import hopping_matrix, solve_free_fermions
from .purification import solve_by_purification

SOLVERS = ("auto", "diagonalization", "free-fermions", "purification")
_TOLERANCE = 5e-5


def check_solver(operator: Operator, observables: Observables, solver: str) -> None:
    """Raises InputError if the solver that the user asked for does not apply."""
    if solver == "diagonalization" and not blocks_of(operator):
        raise InputError(f"diagonalization needs at most 14 sites and blocks of {LARGEST_BLOCK}")
    if solver == "free-fermions" and hopping_matrix(operator, observables) is None:
        raise InputError("free fermions need an open XX chain of spins 1/2, measured along z")


def solve(
    hamiltonian: Hamiltonian,
    target: Target,
    observables: Observables,
    solver: str,
    progress: Progress,
) -> Solution:
    """Raises UnreachableError if the point can't be computed."""
    operator = hamiltonian.operator
    if solver in ("auto", "diagonalization") and (blocks := blocks_of(operator)):
        return solve_by_diagonalization(hamiltonian, blocks, target, observables, progress)
    hopping = hopping_matrix(operator, observables)
    if solver in ("auto", "free-fermions") and hopping is not None:
        return solve_free_fermions(hamiltonian, hopping, target, observables, progress)
    return solve_by_purification(hamiltonian, target, observables, _TOLERANCE, progress)
