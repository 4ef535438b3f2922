"""Small systems, exactly: every block of H diagonalized in full, once for any number of points."""

from __future__ import annotations

from functools import cached_property, lru_cache, partial

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.special

from ..filters.edges import check_inside
from ..models.hamiltonian import Hamiltonian
from ..models.observables import Observables, Values
from ..models.spins import spin_operators
from ..progress import Progress
from ..tensors import Array
from ..tensors.linalg import dagger, eigh
from .blocks import Component
from .ensemble import Solution, Target, Thermal, find_beta, solution

_LEVELS, _RESPONSE = "level.energy", "level.response"
_CHUNK = 2**22  # amplitudes of eigenvectors that are measured at a time

_Matrices = list[scipy.sparse.csr_matrix]


class Spectrum:
    """Every level, with what is measured in it. `betas` are those at which a response is needed."""

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        components: list[Component],
        observables: Observables | None,
        betas: list[float],
        progress: Progress,
    ) -> None:
        self.observables, self.betas = observables, betas
        blocks = [
            (n, block) for n, component in enumerate(components) for block in component.blocks
        ]

        @lru_cache(maxsize=1)  # its operators are large, and serve one component's blocks
        def gauge(component: int) -> _Gauge:
            return _Gauge(hamiltonian, components[component].states, observables)

        def add(number: int, so_far: list[Values]) -> list[Values]:
            component, block = blocks[number]
            return [*so_far, gauge(component).levels_of(block, betas)]

        parts: list[Values] = progress.repeat("blocks", len(blocks), [], add, span=1)
        self.table = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        self.levels = self.table.pop(_LEVELS)

    def solve(self, hamiltonian: Hamiltonian, target: Target) -> Solution:
        """`hamiltonian` may have another centre."""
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
        if _RESPONSE in values:
            total, sites = values["sz_profile"].sum() / 2, hamiltonian.sites
            response = values.pop(_RESPONSE)[self.betas.index(window.beta)]
            values["susceptibility"] = np.asarray((response - window.beta * total**2) / sites)
        if self.observables:
            values = self.observables.derive(values, window.beta)
        return solution("diagonalization", hamiltonian, target.width, window, canonical, values)


class _Gauge:
    """Diagonalizes and measures on some basis states."""

    def __init__(
        self, hamiltonian: Hamiltonian, states: Array, observables: Observables | None
    ) -> None:
        self.operator, self.states, self.observables = hamiltonian.operator, states, observables

    def levels_of(self, block: scipy.sparse.csc_matrix, betas: list[float]) -> Values:
        adjoint = block.conj().T
        matrix = (adjoint @ self._here(self.operator.sparse) @ block).toarray()
        if not self.observables:
            return {_LEVELS: scipy.linalg.eigvalsh(matrix, driver="ev")}
        levels, vectors = eigh(matrix)
        size = max(1, _CHUNK // len(self.states))
        parts = [
            self._measure(self.observables, block @ vectors[:, first : first + size])
            for first in range(0, len(levels), size)
        ]
        found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        if self.observables.needs_response:
            total = scipy.sparse.diags(self._spins.sum(axis=1) / 2)
            found[_RESPONSE] = _kubo(
                levels, dagger(vectors) @ (adjoint @ total @ block @ vectors), betas
            )
        return found | {_LEVELS: levels}

    def _measure(self, observables: Observables, vectors: Array) -> Values:
        def expect(operator: scipy.sparse.csr_matrix) -> Array:
            return np.asarray(np.einsum("sn,sn->n", vectors.conj(), operator @ vectors).real)

        sites, weights = self.operator.sites, np.abs(vectors.T) ** 2
        pairs = np.stack([weights @ (self._spins * spin[:, None]) for spin in self._spins.T], 1)
        values = observables.from_matrix("z", weights @ self._spins, pairs)
        for axis, (singles, doubles) in self._transverse.items():
            pairs = np.zeros_like(pairs)
            pairs[(slice(None), *np.triu_indices(sites))] = np.array([*map(expect, doubles)]).T
            values |= observables.from_matrix(axis, np.array([*map(expect, singles)]).T, pairs)
        return values | {name: expect(operator) for name, operator in self._sums.items()}

    def _here(self, matrix: scipy.sparse.csr_matrix) -> scipy.sparse.csr_matrix:
        return matrix[self.states][:, self.states]

    @cached_property
    def _spins(self) -> Array:
        """σᶻ, with the axes (state, site)."""
        dimension = self.operator.dimension
        levels = np.unravel_index(self.states, (dimension,) * self.operator.sites)
        return np.asarray(dimension - 1.0 - 2 * np.transpose(levels))

    @cached_property
    def _transverse(self) -> dict[str, tuple[_Matrices, _Matrices]]:
        """For x and y: the spin on each site, and the product on each pair."""
        assert self.observables
        sites, found = self.operator.sites, {}
        for axis in self.observables.axes[1:]:
            embed = partial(_embedded, spin_operators(self.operator.dimension)[axis], sites)
            rows = [embed(site)[self.states] for site in range(sites)]
            doubles = [rows[i] @ rows[j].conj().T for i, j in zip(*np.triu_indices(sites))]
            found[axis] = [row[:, self.states] for row in rows], doubles
        return found

    @cached_property
    def _sums(self) -> dict[str, scipy.sparse.csr_matrix]:
        assert self.observables
        return {name: self._here(one.as_sparse()) for name, one in self.observables.sums.items()}


def _embedded(matrix: Array, sites: int, site: int) -> scipy.sparse.csr_matrix:
    left, right = (scipy.sparse.identity(len(matrix) ** n) for n in (site, sites - site - 1))
    inner = scipy.sparse.kron(left, scipy.sparse.coo_matrix(matrix), "coo")
    return scipy.sparse.kron(inner, right, "csr")


def _kubo(levels: Array, elements: Array, betas: list[float]) -> Array:
    """Each level's part of ∫ dτ <M(τ) M> from 0 to β: (level, β).

    A pair of levels counts for the likelier one alone, so that nothing overflows.
    """
    first, second = np.triu_indices(len(levels))
    strengths = np.abs(elements[first, second]) ** 2 * np.where(first == second, 1, 2)
    gaps, parts = levels[second] - levels[first], []
    for beta in betas:
        terms = beta * strengths * scipy.special.exprel(-abs(beta) * gaps)
        parts.append(np.bincount(first if beta > 0 else second, terms))
    return np.transpose(parts)
