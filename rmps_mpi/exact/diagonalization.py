"""Small systems, exactly: every block of H diagonalized in full, once for any number of points."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import scipy.sparse
import scipy.special

from ..arrays import Array, Values
from ..engines.vector.expectations import VectorMeter
from ..engines.vector.functions import sparse_form
from ..filters.edges import check_inside
from ..models.components import Component
from ..models.dynamics import Dynamics, derive_in_time
from ..models.hamiltonian import Hamiltonian
from ..models.observables import Observables
from ..problem.sections import Target
from ..progress import Progress, may_stop
from ..tensors.linalg import dagger, eigh
from .blocks import ConnectedSet
from .ensemble import Solution, Thermal, find_beta, solution
from .evolver import EVOLVED_AT_ONCE, Evolver

DIAGONALIZATION = "diagonalization"  # as the setting `solver`

_LEVELS = "level.energy"
_CHUNK = 2**22  # amplitudes of eigenvectors that are measured at a time


class Spectrum:
    """Every level, with what is measured in it. `betas` are those at which a response is needed."""

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        sets: list[ConnectedSet],
        observables: Observables | None,
        betas: list[float],
        progress: Progress,
        dynamics: Dynamics | None = None,
    ) -> None:
        self.observables, self.betas = observables, betas
        blocks = [(n, block) for n, one in enumerate(sets) for block in one.blocks]

        @lru_cache(maxsize=1)  # its operators are large, and serve the blocks of one set
        def solver(number: int) -> _Solver:
            return _Solver(hamiltonian, sets[number].states, observables, dynamics)

        def add(number: int, so_far: list[Values]) -> list[Values]:
            of_set, block = blocks[number]
            return [*so_far, solver(of_set).levels_of(block, betas, progress)]

        parts: list[Values] = progress.repeat("blocks", len(blocks), [], add, span=1)
        self.table = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        self.levels = self.table.pop(_LEVELS)

    def solve(self, hamiltonian: Hamiltonian, target: Target) -> Solution:
        """The averages in one ensemble, whose Hamiltonian may have a centre of its own."""
        x = self.levels - hamiltonian.centre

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
        weights = occupations(window.beta, target.width)[0]
        values = {name: np.tensordot(weights, rows, 1) for name, rows in self.table.items()}
        if self.observables:
            for one in self.observables.probed:
                charge = values[one.profile].sum() * one.unit
                by_beta = values.pop(_kubo_column(self.observables, one))
                kubo = by_beta[self.betas.index(window.beta)]
                values[one.response] = (kubo - window.beta * charge**2) / hamiltonian.sites
            values = derive_in_time(self.observables, self.observables.derive(values, window.beta))
        return solution(DIAGONALIZATION, hamiltonian, target.width, window, canonical, values)


class _Solver:
    """Diagonalizes and measures on some basis states."""

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        states: Array,
        observables: Observables | None,
        dynamics: Dynamics | None,
    ) -> None:
        sparse = sparse_form(hamiltonian)
        self.basis, self.matrix = sparse.basis.subset(states), sparse.uncentred[states][:, states]
        self.meter = VectorMeter(observables, self.basis) if observables else None
        self.evolver = Evolver(dynamics, self.basis) if dynamics else None

    def levels_of(
        self, block: scipy.sparse.csc_matrix, betas: list[float], progress: Progress
    ) -> Values:
        """The energies of one block, and what is measured in each level: axes (level, ...)."""
        adjoint, meter, evolver = block.conj().T, self.meter, self.evolver
        matrix = (adjoint @ self.matrix @ block).toarray()
        if not meter:
            return {_LEVELS: np.linalg.eigvalsh(matrix)}
        levels, vectors = eigh(matrix)
        size = max(
            1, EVOLVED_AT_ONCE // len(evolver.reached) if evolver else _CHUNK // len(self.basis)
        )
        parts = []
        for first in range(0, len(levels), size):
            may_stop()
            columns = block @ vectors[:, first : first + size]
            in_time = evolver.follow(columns, progress) if evolver else {}
            parts.append(meter.measure(columns) | in_time)
        found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        for one in meter.observables.probed:
            on_sites = self.basis.diagonal(self.basis.space.matrices(one.operator))
            charge = scipy.sparse.diags(on_sites.sum(axis=1) * one.unit)
            elements = dagger(vectors) @ (adjoint @ charge @ block @ vectors)
            found[_kubo_column(meter.observables, one)] = _kubo(levels, elements, betas)
        return found | {_LEVELS: levels}


def _kubo_column(observables: Observables, component: Component) -> str:
    return "level.response" if component == observables.space.main else "level.spin_response"


def _kubo(levels: Array, elements: Array, betas: list[float]) -> Array:
    """Each level's part of Kubo's ∫ dτ <Q(τ) Q> from 0 to β, given Q's elements: axes (level, β).

    A pair of levels counts for the likelier one alone, so that nothing overflows.
    """
    first, second = np.triu_indices(len(levels))
    strengths = np.abs(elements[first, second]) ** 2 * np.where(first == second, 1, 2)
    gaps, parts = levels[second] - levels[first], []
    for beta in betas:
        terms = beta * strengths * scipy.special.exprel(-abs(beta) * gaps)
        parts.append(np.bincount(first if beta > 0 else second, terms))
    return np.transpose(parts)
