"""A Hamiltonian measured from a chosen energy, x = H - centre, in the forms that sweeps need."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import scipy.sparse

from ..tensors import Array, mpo, tdvp
from ..tensors.contractions import matrix_elements, squared_elements
from ..tensors.lanczos import extreme_eigenvalues
from ..tensors.mps import MPS
from ..tensors.polynomials import Powers
from ..tensors.sweep import SweepOperator, environments
from .bounds import spectral_bounds
from .operators import Operator
from .sector import Field, Sector

_SHORT_STEP = 1.5e-3


class Hamiltonian:
    """Centring on the target energy keeps <x²> small, so that single precision can hold it.

    The MPOs are in the operator's unit. The methods take and give true energies.
    """

    def __init__(self, operator: Operator, centre: float, sector: Sector | None = None) -> None:
        self.operator = operator
        self.sector = sector
        self.centre = centre
        self.sites = operator.sites
        self.dimension = operator.dimension
        self.dtype: np.dtype = np.dtype(float if operator.is_real else complex)
        self.site_scale = operator.spread / math.sqrt(operator.sites)
        self._units = operator.unit ** np.arange(3)

    def with_field(self, field: Field) -> Hamiltonian:
        """Plus -field (Q - total) for each counter of the sector, or else for the main charge."""
        if not np.any(field):
            return self
        operator, site = self.operator, self.operator.site
        charges, totals = site.charge(site.main.charge)[None], np.zeros(1)
        if self.sector:
            charges, totals = self.sector.counters, self.sector.targets
        for each in zip(np.broadcast_to(field, len(totals)).tolist(), charges, totals.tolist()):
            operator = operator.with_field(*each)
        return Hamiltonian(operator, self.centre, self.sector)

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """Rigorous bounds on x."""
        low, high = spectral_bounds(self.operator)
        return low - self.centre, high - self.centre

    @cached_property
    def matrix(self) -> scipy.sparse.csr_matrix:
        """x in full, for small systems; on the sector's states alone if there is one."""
        matrix = self.operator.sparse
        if self.sector:
            matrix = matrix[self.sector.members][:, self.sector.members]
        return matrix - self.centre * scipy.sparse.identity(matrix.shape[0], format="csr")

    @cached_property
    def exact_edges(self) -> tuple[float, float]:
        """The extreme eigenvalues of `matrix`, each moved outwards by a hair."""
        low, high = extreme_eigenvalues(self.matrix)
        hair = 1e-7 * max(high - low, self.operator.unit)
        return low - hair, high + hair

    @cached_property
    def chebyshev_matrix(self) -> scipy.sparse.csr_matrix:
        """`matrix`, moved and scaled so that its edges are ±2."""
        low, high = self.exact_edges
        middle = (high + low) / 2 * scipy.sparse.identity(self.matrix.shape[0], format="csr")
        return (self.matrix - middle) * (4 / (high - low))

    @cached_property
    def tensors(self) -> list[Array]:
        return self.operator.as_mpo(self.centre)

    @cached_property
    def mpo(self) -> SweepOperator:
        """Of x alone."""
        return SweepOperator(mpo.closed(self.tensors))

    @cached_property
    def short_step(self) -> tuple[float, SweepOperator]:
        """A τ whose square is nothing beside a site's energy, and the MPO of exp(-τx)."""
        tau = _SHORT_STEP / max(self.site_scale, self.operator.unit)
        return tau, SweepOperator(mpo.short_step(self.tensors, tau * self.operator.unit))

    @cached_property
    def _linear(self) -> Powers:
        return Powers(*(mpo.open_ended(self.tensors, mirrored) for mirrored in (False, True)))

    @cached_property
    def _quadratic(self) -> Powers:
        return Powers(*map(mpo.with_square, self._linear.tensors))

    def powers(self, degree: int) -> Powers:
        """The MPO that holds 1 and x; or x² too, which is far wider but on a simple chain."""
        return self._linear if degree == 1 else self._quadratic

    def step(self, state: MPS, coefficients: Array, blocks: list[Array]) -> tuple[MPS, list[Array]]:
        """(c0 + c1 x)|state>, or with c2 x² too: from the last step's blocks to new ones."""
        count = len(coefficients)
        powers = self.powers(count - 1)
        blocks = blocks or environments(state, powers)
        return powers.step(state, coefficients * self._units[:count], blocks)

    def evolve(self, state: MPS, tau: complex, blocks: list[Array]) -> tuple[MPS, list[Array]]:
        """One TDVP sweep of exp(-τx), with blocks as in `step`."""
        return tdvp.evolve(state, self.mpo, blocks, tau * self.operator.unit)

    def moments_between(self, bra: list[Array], ket: list[Array]) -> Array:
        """<bra| 1, x, x² |ket>: axes (batch, power)."""
        if self.operator.is_simple_chain:  # whose square has 9 channels, where two layers have 25
            return np.asarray(matrix_elements(bra, ket, self._quadratic) * self._units)
        lower = matrix_elements(bra, ket, self._linear)
        return np.asarray(np.c_[lower, squared_elements(bra, ket, self.mpo)] * self._units)

    def mean_and_variance(self, state: MPS) -> Array:
        """<x> and Var x of each state: axes (moment, batch)."""
        tensors = state.in_order()
        norm, first, second = self.moments_between(tensors, tensors).real.T
        return np.array([first / norm, second / norm - (first / norm) ** 2])

    def mean_and_response(self, state: MPS) -> Array:
        """The same with -d<x>/dβ for Var x, which truncation changes far less."""
        return np.asarray(tdvp.tangent_moments(state, self.mpo) * self._units[1:, None])
