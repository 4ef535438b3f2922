"""States as MPS with dense tensors. It serves every model, from the MPO of H alone.

Exponentials are sweeps of one-site TDVP (Haegeman et al., Phys. Rev. B 94, 165116), and
polynomials are variational fits. The workspace holds the environments that a sweep leaves behind.

Where it can, it cools in the `real_frame`. The states of a complex engine are in that frame exactly
when they are real.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...arrays import Array, Values
from ...models.charges import mpo_of_sum
from ...models.local import LocalOperator
from ...models.observables import Observables
from ...models.sector import Sector
from ...progress import Progress
from ...tensors import contractions, dmrg, tdvp
from ...tensors.mps import MPS, acted_on, from_tensors, has_bonds, pad, right_canonical, truncated
from ...tensors.sweep import environments, widen
from ..costs import OVERHEAD, bonds_of, in_whole_vectors, product_cost
from ..engine import Excite, Expected, Exponential, Polynomial, Step, Workspace
from ..mps_engine import ANNIHILATED, MpsEngine
from ..portable import Portable, as_dense
from ..strings import profile_strings
from .expectations import MpsExpectations, values_of
from .forms import Forms, forms_of
from .projection import projector_on
from .real_frame import into_frame, out_of_frame, rotated

POWERS = "powers"

_OPENING_STEPS = 3
# What one sweep costs, counted in products of the effective H with every site's tensor.
_TDVP_PRODUCTS, _FITTING_PRODUCTS = 13, 2.5


class DenseEngine(MpsEngine):
    """Holds states as MPS with dense tensors. See `Engine` for what each method promises."""

    name, tensors = "tdvp", "dense"

    @property
    def unprojected_sector(self) -> Sector | None:
        """The Hamiltonian's sector, if any: dense tensors are projected only when measured."""
        return self.hamiltonian.sector

    @property
    def forms(self) -> Forms:
        """The MPOs of its Hamiltonian."""
        return forms_of(self.hamiltonian)

    def prepare(self, initial: Portable) -> MPS:
        """Cast initial states to this precision, and move their weight towards the sector."""
        states, sector = as_dense(initial).astype(self.dtype), self.hamiltonian.sector
        if self._has_real_frame:
            return into_frame(states)
        return projector_on(sector).tilted(states) if sector else states

    def load(self, saved: Portable) -> MPS:
        """Truncate saved states to chi by singular values, and cast them to this precision."""
        return truncated(as_dense(saved), self.chi).astype(self.dtype)

    def save(self, states: MPS, projected: bool = True) -> MPS:
        """The states are in the portable form already. Projecting them widens their bonds."""
        states, sector = self._unrotated(states), self.hamiltonian.sector
        return projector_on(sector).project(states) if sector and projected else states

    def apply(self, step: Step, states: MPS, workspace: Workspace) -> tuple[MPS, Workspace]:
        """Take an exponential by one sweep of TDVP, and each factor of a polynomial by one fit."""
        if self._is_rotated(states) and not (isinstance(step, Exponential) and not step.tau.imag):
            states, workspace = out_of_frame(states), []
        if isinstance(step, Exponential):
            return self._exponential(step, states, workspace)
        if isinstance(step, Polynomial):
            return self._polynomial(step, states, workspace)
        assert isinstance(step, Excite)
        mpo = mpo_of_sum(step.operator)
        if not mpo:
            return replace(states, log_norm=states.log_norm + ANNIHILATED), []
        return acted_on(states, mpo, self.chi), []

    def collapse(self, states: MPS, bases: Array, uniforms: Array) -> Array:
        """Measure the sites from left to right, in the right-canonical form."""
        return contractions.collapse(right_canonical(self._unrotated(states)), bases, uniforms)

    def extreme_energy(self, sign: int, start: Callable[[], MPS], progress: Progress) -> float:
        """Find the edge of the spectrum by one-site DMRG, from the state that `start` gives."""

        def sweep(state: MPS) -> tuple[MPS, float]:
            return dmrg.lower(state, self.forms.closed, sign)

        return self._settled_energy(pad(self._unrotated(start()), self.chi), sweep, progress)

    def moments(self, states: MPS, by_response: bool = False) -> Array:
        """<x> and Var x by contraction. By response, only the tangent space adds to Var x."""
        forms = self._forms_for(states)
        if by_response:
            return np.asarray(tdvp.tangent_moments(states, forms.closed) * forms.units[1:, None])
        tensors = states.in_order()
        return _mean_and_variance(forms.powers_between(tensors, tensors).real)

    def expect(
        self, states: MPS, observables: Observables, moments: Callable[[], Array] | None = None
    ) -> Expected:
        """Measure the states. In a sector with the projector P, a mean is <P O> / <P>."""
        tensors, sector = right_canonical(self._unrotated(states)), self.hamiltonian.sector
        if not sector:
            elements = self.elements(observables, tensors, tensors)
            values = {name: value.real for name, value in elements.items()}
            values = self._with_energy(values, moments()) if moments else values
            return Expected(values, 2 * states.log_norm)

        projector = projector_on(sector)
        distribution = projector.distribution(tensors)
        measure = partial(self.elements, observables)
        sums = projector.between(measure, tensors, tensors, distribution)
        values = {name: (value.T / distribution.share).T for name, value in sums.items()}
        if moments:
            powers = projector.between(self.powers, tensors, tensors, distribution)[POWERS]
            values = self._with_energy(values, _mean_and_variance(powers))
        log_weight = np.log(distribution.share) + 2 * states.log_norm
        return Expected(values, log_weight, distribution.moments)

    def powers(self, bra: list[Array], ket: list[Array]) -> Values:
        """<bra| 1, x, x² |ket> under the name POWERS: axes (state, power)."""
        return {POWERS: self.forms.powers_between(bra, ket)}

    def elements(self, observables: Observables, bra: list[Array], ket: list[Array]) -> Values:
        """<bra| O |ket> of the linear observables, less their parts that change a fixed charge."""
        sector = self.hamiltonian.sector
        fixed = tuple(dict(sector.totals)) if sector else ()
        return observables.measure(MpsExpectations(observables, bra, ket, fixed))

    def between(self, bras: MPS, kets: MPS, operator: LocalOperator) -> Array:
        """Contract <bra| A_i |ket> for all copies, in one pass from each end."""
        bra, ket = (self._unrotated(states).in_order() for states in (bras, kets))
        return values_of(profile_strings(operator, ()), bra, ket)

    def cost(self, steps: Sequence[Step]) -> float:
        """Count the matrix products of the sweeps that these steps need."""

        def product(chi: int, dtype: str) -> float:
            return product_cost(self.hamiltonian.space, chi, dtype, self.hamiltonian.channels)

        exponentials = [step for step in steps if isinstance(step, Exponential)]
        is_real = self._has_real_frame and not any(step.tau.imag for step in exponentials)
        dtype = np.finfo(self.dtype).dtype.name if is_real else self.dtype
        bonds = Counter(map(self._chi_of, exponentials))
        # Opening the bonds to each new chi costs about as much as one more sweep.
        sweeps = sum((count + 1) * product(chi, dtype) for chi, count in bonds.items())
        fits = 2 * (len(steps) - bonds.total())
        total = _TDVP_PRODUCTS * sweeps + _FITTING_PRODUCTS * fits * product(self.chi, self.dtype)
        return max(total, OVERHEAD)

    @classmethod
    def widest_at_cost_of(cls, chi: int) -> int:
        """The kernel works on whole vectors of numbers."""
        return int(in_whole_vectors(np.array(chi), "float32"))

    def measuring_cost(self) -> float:
        """The cost of one sweep of contractions with no MPO."""
        return product_cost(self.hamiltonian.space, self.chi, self.dtype, channels=1)

    def memory(self, count: int, channels: int | None = None) -> float:
        """Count two sets of environments with the MPO's channels, and a few copies of a state."""
        space, channels = self.hamiltonian.space, channels or self.hamiltonian.channels
        squares = bonds_of(space, self.chi) ** 2
        # Those of H², for the discarded weight, are far wider; but only two are held at a time.
        environments = 2 * channels * max(squares.sum(), channels * squares.max())
        numbers = environments + 5 * max(space.dimensions) * squares.sum()
        return float(count * numbers * np.dtype(self.dtype).itemsize)

    def group_size(self) -> int:
        """Group many states where tensors are small, and take one alone from a chi of 32 on."""
        bond = min(self.chi, self.hamiltonian.space.full_bond)
        if self.hamiltonian.sites * bond <= 160 and bond <= 16:
            return 16
        if bond <= 16:
            return 4
        return 2 if bond < 32 else 1

    @property
    def _has_real_frame(self) -> bool:
        return np.dtype(self.dtype).kind == "c" and rotated(self.hamiltonian) is not None

    def _is_rotated(self, states: MPS) -> bool:
        return states.dtype.kind != "c" and self._has_real_frame

    def _unrotated(self, states: MPS) -> MPS:
        return out_of_frame(states) if self._is_rotated(states) else states

    def _forms_for(self, states: MPS) -> Forms:
        in_frame = rotated(self.hamiltonian) if self._is_rotated(states) else None
        return forms_of(in_frame or self.hamiltonian)

    def _canonical(self, states: MPS) -> MPS:
        return replace(from_tensors(states.in_order()), log_norm=states.log_norm)

    def _exponential(
        self, step: Exponential, states: MPS, workspace: Workspace
    ) -> tuple[MPS, Workspace]:
        tau, chi = step.tau, self._chi_of(step)
        if not has_bonds(states, chi):
            states, taken = self._opened(states, chi)
            tau, workspace = tau - taken, []
        unit = self.hamiltonian.operator.unit
        return tdvp.evolve(states, self._forms_for(states).closed, workspace, tau * unit)

    def _opened(self, states: MPS, chi: int) -> tuple[MPS, float]:
        """Fill the bonds with the directions that H leads to, by a tiny step. Returns its τ too.

        Only double precision can tell such faint directions from round-off. A polynomial in H would
        add the direction H|state> of each whole half, which makes TDVP unstable on a long chain.
        """
        tau, operator = self._forms_for(states).short_step
        count = _OPENING_STEPS if chi > 2 * states.bond else 1
        wide = states.astype(np.result_type(states.dtype, float))
        for _ in range(count - 1):
            wide = widen(wide, operator, min(chi, wide.bond * operator.bond))
        return widen(wide, operator, chi).astype(states.dtype), count * tau

    def _polynomial(
        self, step: Polynomial, states: MPS, workspace: Workspace
    ) -> tuple[MPS, Workspace]:
        # At the full bond nothing else is inexact, so the small error of reuse would stand out.
        reuses = step.is_gentle and self.chi < self.hamiltonian.space.full_bond
        states = pad(states, self.chi)
        for factor in step.factors:
            powers = self.forms.linear if len(factor) == 2 else self.forms.quadratic
            if not (reuses and workspace):
                workspace = environments(states, powers)
            coefficients = factor * self.forms.units[: len(factor)]
            states, workspace = powers.step(states, coefficients, workspace)
        return states, workspace


def _mean_and_variance(powers: Array) -> Array:
    """From <1>, <x> and <x²> with the axes (state, power), to the axes (moment, state)."""
    norm, first, second = powers.T
    return np.array([first / norm, second / norm - (first / norm) ** 2])
