"""A Hamiltonian's MPO in the forms that sweeps need, each made once."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...arrays import Array
from ...models.hamiltonian import Hamiltonian
from ...tensors import mpo
from ...tensors.contractions import matrix_elements, squared_elements
from ...tensors.polynomials import Powers
from ...tensors.sweep import SweepOperator

_SHORT_STEP = 1.5e-3  # in units of 1 / (energy of one site)


class Forms:
    """The MPOs of K = x / unit. `units` holds the powers of that unit, which give true energies."""

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        self.hamiltonian = hamiltonian
        self.units = hamiltonian.operator.unit ** np.arange(3)

    @cached_property
    def closed(self) -> SweepOperator:
        """The MPO of K alone."""
        return SweepOperator(mpo.closed(self.hamiltonian.mpo))

    @cached_property
    def short_step(self) -> tuple[float, SweepOperator]:
        """A τ whose square is nothing beside a site's energy, and the MPO of exp(-τx)."""
        hamiltonian, unit = self.hamiltonian, self.hamiltonian.operator.unit
        tau = _SHORT_STEP / max(hamiltonian.site_scale, unit)
        return tau, SweepOperator(mpo.short_step(hamiltonian.mpo, tau * unit))

    @cached_property
    def linear(self) -> Powers:
        """The MPO that holds both 1 and K."""
        tensors = self.hamiltonian.mpo
        return Powers(mpo.open_ended(tensors), mpo.open_ended(tensors, mirrored=True))

    @cached_property
    def quadratic(self) -> Powers:
        """The MPO that holds K² too. It is far wider, except on a simple chain."""
        return Powers(*map(mpo.with_square, self.linear.tensors))

    def powers_between(self, bra: list[Array], ket: list[Array]) -> Array:
        """<bra| 1, x, x² |ket>: axes (state, power)."""
        if self.hamiltonian.operator.is_simple_chain:  # K² has 9 channels, where two layers have 25
            return np.asarray(matrix_elements(bra, ket, self.quadratic) * self.units)
        lower = matrix_elements(bra, ket, self.linear)
        return np.asarray(np.c_[lower, squared_elements(bra, ket, self.closed)] * self.units)


def forms_of(hamiltonian: Hamiltonian) -> Forms:
    """The forms of this Hamiltonian, shared by all engines that use it."""
    return hamiltonian.kept(Forms, lambda: Forms(hamiltonian))
