"""Small systems, exactly: every block of H diagonalized in full, once for any number of points."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.special

from ..filters.edges import check_inside
from ..models.dynamics import Dynamics, derive_in_time
from ..models.hamiltonian import Hamiltonian
from ..models.observables import Observables, Values
from ..progress import Progress
from ..tensors import Array
from ..tensors.linalg import dagger, eigh
from .blocks import Component
from .ensemble import Solution, Target, Thermal, find_beta, solution
from .gauge import Clock, Gauge, within

_LEVELS, _RESPONSE = "level.energy", "level.response"
_CHUNK = 2**22  # amplitudes of eigenvectors that are measured at a time
_EVOLVED = 2**17  # or evolved, which is faster if they stay in the cache


class Spectrum:
    """Every level, with what is measured in it. `betas` are those at which a response is needed."""

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        components: list[Component],
        observables: Observables | None,
        betas: list[float],
        progress: Progress,
        dynamics: Dynamics | None = None,
    ) -> None:
        self.observables, self.betas = observables, betas
        blocks = [
            (n, block) for n, component in enumerate(components) for block in component.blocks
        ]

        @lru_cache(maxsize=1)  # its operators are large, and serve one component's blocks
        def solver(component: int) -> _Solver:
            return _Solver(hamiltonian, components[component].states, observables, dynamics)

        def add(number: int, so_far: list[Values]) -> list[Values]:
            component, block = blocks[number]
            return [*so_far, solver(component).levels_of(block, betas, progress)]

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
            main, sites = hamiltonian.operator.site.main, hamiltonian.sites
            total = values[main.profile].sum() * main.unit
            response = values.pop(_RESPONSE)[self.betas.index(window.beta)]
            values[main.response] = np.asarray((response - window.beta * total**2) / sites)
        if self.observables:
            values = derive_in_time(self.observables, self.observables.derive(values, window.beta))
        return solution("diagonalization", hamiltonian, target.width, window, canonical, values)


class _Solver:
    """Diagonalizes and measures on some basis states."""

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        states: Array,
        observables: Observables | None,
        dynamics: Dynamics | None,
    ) -> None:
        self.matrix = within(hamiltonian.operator.sparse, states)
        self.gauge = observables and Gauge(observables, states)
        self.clock = dynamics and Clock(dynamics, states)

    def levels_of(
        self, block: scipy.sparse.csc_matrix, betas: list[float], progress: Progress
    ) -> Values:
        adjoint, gauge, clock = block.conj().T, self.gauge, self.clock
        matrix = (adjoint @ self.matrix @ block).toarray()
        if not gauge:
            return {_LEVELS: scipy.linalg.eigvalsh(matrix, driver="ev")}
        levels, vectors = eigh(matrix)
        size = max(1, _EVOLVED // len(clock.states) if clock else _CHUNK // len(gauge.states))
        parts = []
        for first in range(0, len(levels), size):
            columns = block @ vectors[:, first : first + size]
            parts.append(
                gauge.measure(columns) | (clock.follow(columns, progress) if clock else {})
            )
        found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        if gauge.observables.needs_response:
            total = scipy.sparse.diags(
                gauge.site.charge(gauge.site.main.charge)[gauge.levels].sum(axis=1)
            )
            found[_RESPONSE] = _kubo(
                levels, dagger(vectors) @ (adjoint @ total @ block @ vectors), betas
            )
        return found | {_LEVELS: levels}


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
