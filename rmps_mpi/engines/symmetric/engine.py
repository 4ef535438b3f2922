"""States as block-sparse MPS, which keep every charge that H conserves.

Exponentials are sweeps of one-site TDVP with bond expansion, and polynomials are fits; see
`tensors.blocks`. Bond dimensions adapt for each cut and sector, up to chi. No step needs a
workspace.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.polynomial import polynomial

from ...arrays import Array, Values
from ...models.charges import conserved_charges, level_charges
from ...models.local import LocalOperator
from ...models.observables import Observables
from ...progress import Progress
from ...tensors import contractions as dense_contractions
from ...tensors.blocks import contractions, sweeps
from ...tensors.blocks.expansion import widest_bond
from ...tensors.blocks.mps import BlockMPS, right_canonical, truncated
from ...tensors.mps import MPS
from ..costs import OVERHEAD
from ..engine import Excite, Expected, Exponential, Polynomial, Step, Workspace
from ..mps_engine import ANNIHILATED, MpsEngine
from ..portable import Portable
from .costs import entries_of, product_cost
from .expectations import BlockExpectations, between
from .forms import Forms, forms_of
from .states import (
    BlockStates,
    charge_variances,
    in_blocks,
    with_leg_collapsed,
)

# What one sweep costs, counted in products of the effective H with every site's tensor.
_TDVP_PRODUCTS, _FITTING_PRODUCTS = 16, 8
_DMRG_STEP = 10.0  # in units of 1 / (energy of one site): so long that a site all but settles


class SymmetricEngine(MpsEngine):
    """Holds states as MPS with blocks. See `Engine` for what each method promises."""

    name, tensors, keeps_charges = "symmetric", "symmetric", True
    # A full bond is complete on its left in some sectors and on its right in others, so the steps
    # back and forth no longer cancel.
    is_exact_at_full_bond = False

    def load(self, saved: Portable) -> BlockStates:
        """Truncate saved states to chi. Dense ones must have definite charges in the sector."""
        states = in_blocks(saved, self.hamiltonian) if isinstance(saved, MPS) else saved
        members = [
            truncated(one, self.chi) if one.bond > self.chi else one for one in states.members
        ]
        is_complex = states.dtype.kind == "c"  # a window's factors make real states complex
        dtype = np.result_type(self.dtype, np.complex64) if is_complex else self.dtype
        return replace(states, members=members).astype(dtype)

    def save(self, states: BlockStates, projected: bool = True) -> BlockStates:
        """The pure states after their open legs are collapsed. They need no projection."""
        levels = level_charges(self.hamiltonian.space, states.keys)
        pairs = zip(states.members, states.leg_numbers)
        return replace(states, members=[with_leg_collapsed(s, levels, n) for s, n in pairs])

    def apply(
        self, step: Step, states: BlockStates, workspace: Workspace
    ) -> tuple[BlockStates, Workspace]:
        """Take an exponential by one sweep of TDVP, and each linear factor by one fit."""
        forms = self._forms(states)
        return replace(
            states, members=[self._after(step, one, forms) for one in states.members]
        ), []

    def collapse(self, states: BlockStates, bases: Array, uniforms: Array) -> Array:
        """Measure the sites from left to right. The bases may mix the charges."""
        outcomes = []
        for state, own_bases, numbers in zip(states.members, bases, uniforms):
            batched = (tensor[None] for tensor in right_canonical(state).dense_tensors())
            outcomes.append(dense_contractions.collapse(batched, own_bases[None], numbers[None])[0])
        return np.array(outcomes)

    def extreme_energy(
        self, sign: int, start: Callable[[], BlockStates], progress: Progress
    ) -> float:
        """Find the edge of the spectrum by DMRG, in the sector of the state that `start` gives."""
        states, hamiltonian = start(), self.hamiltonian
        operator = self._forms(states).closed(states.members[0].ancillas)
        tau = sign * _DMRG_STEP * hamiltonian.operator.unit / hamiltonian.site_scale

        def sweep(state: BlockMPS) -> tuple[BlockMPS, float]:
            state = sweeps.evolve(state, operator, tau, self.chi, minimizes=True)
            return state, contractions.expectation(state, operator).real

        return self._settled_energy(states.members[0], sweep, progress)

    def moments(self, states: BlockStates, by_response: bool = False) -> Array:
        """<x> and Var x by contraction. By response, only the tangent space adds to Var x."""
        found, unit = [], self.hamiltonian.operator.unit
        for state in states.members:
            operator = self._forms(states).closed(state.ancillas)
            if by_response:
                mean, variance = sweeps.tangent_moments(state, operator)
            else:
                mean = contractions.expectation(state, operator).real
                variance = contractions.expectation(state, operator.squared()).real - mean**2
            found.append([mean * unit, variance * unit**2])
        return np.transpose(found)

    def expect(
        self,
        states: BlockStates,
        observables: Observables,
        moments: Callable[[], Array] | None = None,
    ) -> Expected:
        """Measure the states. An open leg is traced over."""
        each = [
            observables.measure(BlockExpectations(observables, replace(states, members=[one])))
            for one in states.members
        ]
        values = {name: np.array([one[name].real for one in each]) for name in each[0]}
        values = self._with_energy(values, moments()) if moments else values
        return Expected(values, 2 * states.log_norm)

    def open_charges(self, states: BlockStates) -> Values:
        """From the weights of the leg's states, which stay precise however small they are."""
        levels = level_charges(self.hamiltonian.space, states.keys)
        found = [charge_variances(one, levels, states.keys) for one in states.members]
        return dict(zip(states.keys, np.transpose(found)))

    def between(self, bras: BlockStates, kets: BlockStates, operator: LocalOperator) -> Array:
        """Contract the part of <bra| A_i |ket> that links their charges. No leg may be open."""
        pairs = zip(bras.members, kets.members)
        return np.array([between(bra, ket, operator, kets.keys) for bra, ket in pairs])

    def cost(self, steps: Sequence[Step]) -> float:
        """Count the products of the sweeps. From a polynomial on they are complex."""
        total, dtype = OVERHEAD, self.dtype
        for step in steps:
            if isinstance(step, Exponential):
                total += _TDVP_PRODUCTS * self._product_cost(self._chi_of(step), dtype)
            else:
                dtype = np.result_type(dtype, np.complex64).name
                total += 2 * _FITTING_PRODUCTS * self._product_cost(self.chi, dtype)
        return total

    def measuring_cost(self) -> float:
        """The cost of one sweep of contractions with no MPO."""
        return product_cost(self.hamiltonian.space, self.chi, self.dtype, 1, self._charges)

    def memory(self, count: int, channels: int | None = None) -> float:
        """Count one set of environments on expanded bonds, and a few copies of each state."""
        space, channels = self.hamiltonian.space, channels or self.hamiltonian.channels
        levels = max(space.dimensions)
        entries = entries_of(space, widest_bond(self.chi), self._charges)
        # Those of H², for the discarded weight, are far wider, and may be in double precision.
        squared = 2 * channels * (levels + 2) * entries_of(space, self.chi, self._charges).max()
        numbers = channels * max(entries.sum(), squared) + 3 * count * levels * entries.sum()
        collapsing = 3 * levels * min(self.chi, space.full_bond) ** 2
        return float((numbers + collapsing) * np.dtype(self.dtype).itemsize)

    def group_size(self) -> int:
        """One state, since each has bonds of its own."""
        return 1

    @property
    def _charges(self) -> int:
        return len(conserved_charges(self.hamiltonian.operator))

    def _canonical(self, states: BlockStates) -> BlockStates:
        return replace(states, members=[*map(truncated, states.members)])

    def _product_cost(self, chi: int, dtype: str) -> float:
        hamiltonian = self.hamiltonian
        return product_cost(hamiltonian.space, chi, dtype, hamiltonian.channels, self._charges)

    def _forms(self, states: BlockStates) -> Forms:
        x, keys = self.hamiltonian, states.keys
        return x.kept((Forms, keys), lambda: forms_of(x.operator, x.centre, keys))

    def _after(self, step: Step, state: BlockMPS, forms: Forms) -> BlockMPS:
        if isinstance(step, Exponential):
            tau = step.tau * self.hamiltonian.operator.unit
            return sweeps.evolve(state, forms.closed(state.ancillas), tau, self._chi_of(step))
        if isinstance(step, Excite):
            mpo = forms.of_sum(step.operator)
            excited = mpo and sweeps.acted_on(state, mpo, self.chi)
            return excited or replace(state, log_norm=state.log_norm + ANNIHILATED)
        assert isinstance(step, Polynomial)
        state = state.astype(np.result_type(state.dtype, np.complex64))
        for factor in step.factors:
            for linear in _linear_factors(factor):
                state = sweeps.multiply(state, forms.linear(linear, state.ancillas), self.chi)
        return state


def _linear_factors(coefficients: Array) -> list[Array]:
    """A polynomial c0 + c1 x + ..., with c0 ≠ 0, as a product of linear ones."""
    if len(coefficients) == 2:
        return [coefficients]
    factors = [np.array([1, -inverse]) for inverse in polynomial.polyroots(coefficients[::-1])]
    return [coefficients[0] * factors[0], *factors[1:]]
