"""Small systems, exactly: every block of H that its symmetries leave, diagonalized in full."""

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph
import scipy.special

from ..filters.edges import check_inside
from ..filters.whole import fits
from ..models.hamiltonian import Hamiltonian
from ..models.observables import Observables, Values
from ..models.operators import Operator
from ..models.spins import spin_operators
from ..progress import Progress
from ..tensors import Array
from ..tensors.linalg import dagger, eigh
from .ensemble import Solution, Target, Thermal, find_beta, solution

LARGEST_BLOCK = 4096


def blocks_of(operator: Operator, largest: int = LARGEST_BLOCK) -> list[Array] | None:
    """The sets of basis states that H connects, such as those of equal Sz. None if too large."""
    if not fits(operator.sites, operator.dimension):
        return None
    links = abs(operator.as_sparse()) > 1e-14 * operator.unit
    count, labels = scipy.sparse.csgraph.connected_components(links, directed=False)
    sizes = np.bincount(labels, minlength=count)
    if sizes.max() > largest:
        return None
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(sizes)[:-1])


def solve_by_diagonalization(
    hamiltonian: Hamiltonian,
    blocks: list[Array],
    target: Target,
    observables: Observables | None,
    progress: Progress,
) -> Solution:
    matrix = hamiltonian.operator.as_sparse().tocsr()
    spectra = [eigh(matrix[block][:, block].toarray()) for block in progress.over(blocks)]
    x = np.concatenate([levels for levels, _ in spectra]) - hamiltonian.centre

    def occupations(beta: float, width: float) -> tuple[Array, float]:
        logarithms = -beta * x - (x / width) ** 2 / 2
        log_z = float(scipy.special.logsumexp(logarithms))
        return np.exp(logarithms - log_z), log_z

    def thermal(width: float, beta: float | None) -> Thermal:
        if beta is None:
            beta = find_beta(lambda b: occupations(b, width)[0] @ x, hamiltonian.site_scale)
        weights, log_z = occupations(beta, width)
        mean = float(weights @ x)
        return Thermal(beta, log_z, mean, float(weights @ (x - mean) ** 2))

    if target.beta is None:
        check_inside(hamiltonian, x.min(), x.max())
    window, canonical = thermal(target.width, target.beta), thermal(np.inf, target.beta)
    values: Values = {}
    if observables:
        weights = occupations(window.beta, target.width)[0]
        parts = np.split(weights, np.cumsum([len(block) for block in blocks])[:-1])
        densities = [(v * part) @ dagger(v) for (_, v), part in zip(spectra, parts)]
        values = _measure(blocks, densities, observables)
    return solution("diagonalization", hamiltonian, target.width, window, canonical, values)


def _measure(blocks: list[Array], densities: list[Array], observables: Observables) -> Values:
    sites, dimension = observables.lattice.sites, observables.dimension
    # Where the element (row, column) of ρ lies among the blocks' elements, if in a block.
    owner, rank, row_start = np.empty((3, dimension**sites), int)
    start = 0
    for number, block in enumerate(blocks):
        owner[block], rank[block] = number, np.arange(len(block))
        row_start[block] = start + len(block) * rank[block]
        start += len(block) ** 2
    elements = np.concatenate([density.ravel() for density in densities])

    def expect(operator: scipy.sparse.spmatrix) -> float:
        entries = operator.tocoo()
        inside = owner[entries.row] == owner[entries.col]
        rho = elements[row_start[entries.col[inside]] + rank[entries.row[inside]]]
        return float((entries.data[inside] @ rho).real)

    def embed(matrix: Array, site: int) -> scipy.sparse.spmatrix:
        left, right = (scipy.sparse.identity(dimension**n) for n in (site, sites - site - 1))
        inner = scipy.sparse.kron(left, scipy.sparse.coo_matrix(matrix), "coo")
        return scipy.sparse.kron(inner, right, "csr")

    values: Values = {}
    for axis in observables.axes:
        spins = [embed(spin_operators(dimension)[axis], site) for site in range(sites)]
        pairs = np.zeros((sites, sites))
        for first, second in zip(*np.triu_indices(sites)):
            pairs[first, second] = expect(spins[first] @ spins[second])
        values |= observables.from_matrix(axis, np.array([*map(expect, spins)]), pairs)
    for name, operator in observables.sums.items():
        values[name] = np.asarray(expect(operator.as_sparse()))
    return observables.derive(values)
