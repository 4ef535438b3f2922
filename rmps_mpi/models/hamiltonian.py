"""A Hamiltonian measured from a chosen energy, x = H - centre, in the forms that sweeps need."""

import math
from functools import cached_property

import numpy as np

from ..tensors import Array, mpo
from ..tensors.contractions import matrix_elements
from ..tensors.mps import MPS
from ..tensors.polynomials import Powers
from ..tensors.sweep import apply, environments, moments
from .bounds import spectral_bounds
from .operators import Operator


class Hamiltonian:
    """Centring on the target energy keeps <x²> small, so that single precision can hold it."""

    def __init__(self, operator: Operator, centre: float) -> None:
        self.operator = operator
        self.centre = centre
        self.sites = operator.sites
        self.dimension = operator.dimension
        self.dtype: np.dtype = np.dtype(float if operator.is_real else complex)
        self.site_scale = operator.spread / math.sqrt(operator.sites)
        self._units = operator.unit ** np.arange(3)

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """Rigorous bounds on x."""
        low, high = spectral_bounds(self.operator)
        return low - self.centre, high - self.centre

    @cached_property
    def powers(self) -> Powers:
        """The MPO that holds 1, x and x² together."""
        both = (self.operator.as_mpo(self.centre, mirrored) for mirrored in (False, True))
        return Powers(*map(mpo.with_square, both))

    def environments(self, state: MPS) -> list[Array]:
        return environments(state, self.powers)

    def mean_and_variance(self, blocks: list[Array]) -> tuple[Array, Array]:
        """<x> and Var x of each state, from its environments."""
        mean, square = moments(blocks) * self._units[1:, None]
        return mean, square - mean**2

    def apply_polynomial(self, state: MPS, coefficients: Array) -> MPS:
        """(c0 + c1 x + c2 x²)|state>."""
        return apply(state, self.powers, coefficients * self._units)

    def step(self, state: MPS, coefficients: Array, blocks: list[Array]) -> tuple[MPS, list[Array]]:
        """The same as one of a series, with real c: it returns the blocks for the next step."""
        return self.powers.step(state, coefficients * self._units, blocks)

    def moments_between(self, bra: list[Array], ket: list[Array]) -> Array:
        """<bra| 1, x, x² |ket>: axes (batch, power)."""
        return np.asarray(matrix_elements(bra, ket, self.powers) * self._units)
