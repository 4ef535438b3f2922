"""What the engines that hold states as MPS have in common, whether dense or block-sparse."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ..arrays import Array
from ..models.hamiltonian import Hamiltonian
from ..progress import Progress
from .engine import Engine, Exponential

S = TypeVar("S")

ANNIHILATED = -700.0  # what a log norm gains when nothing is left of its state

_SMALLEST_EARLY_CHI = 16  # below it a sweep is no cheaper
_MOST_DMRG_SWEEPS = 12


class MpsEngine(Engine):
    """Its states also have a `dtype`, a largest `bond`, and a method `astype`."""

    is_exact, round_off = False, 2e-5

    @classmethod
    def full_bond(cls, hamiltonian: Hamiltonian) -> int:
        """The largest Schmidt rank in the whole space."""
        return hamiltonian.space.full_bond

    def discarded_weight(self, states: Any, tau: complex) -> Array:
        """|τ|² times the squared norm of the part of x|state> outside the MPS's tangent space."""
        # TDVP keeps the part of x|state> that its bonds can follow, and loses the rest.
        double = np.result_type(states.dtype, float)
        if states.dtype != double and states.bond <= _SMALLEST_EARLY_CHI:  # it costs hardly more
            states = self._canonical(states.astype(double))
        lost_variance = self.moments(states)[1] - self.moments(states, by_response=True)[1]
        # That is a small difference of large numbers, which single precision may not resolve.
        resolved = np.finfo(states.dtype).resolution * max(map(abs, self.hamiltonian.bounds)) ** 2
        if states.dtype != double and lost_variance.min() < resolved:
            return self.discarded_weight(self._canonical(states.astype(double)), tau)
        return np.asarray(abs(tau) ** 2 * lost_variance.clip(0))

    @abstractmethod
    def _canonical(self, states: Any) -> Any:
        """The same states, with tensors that are isometries to all digits of their precision."""

    def _chi_of(self, step: Exponential) -> int:
        """An early step's bond grows with chi too, or two chi could not show its error."""
        if not step.is_early or self.chi >= self.hamiltonian.space.full_bond:
            return self.chi
        least = max(_SMALLEST_EARLY_CHI, self.hamiltonian.channels)
        return min(self.chi, self.widest_at_cost_of((self.chi + least) // 2))

    def _settled_energy(
        self, start: S, sweep: Callable[[S], tuple[S, float]], progress: Progress
    ) -> float:
        """Repeat a sweep of DMRG, which also returns <x> / unit, until that no longer changes."""

        def advance(_: int, last: tuple[S, float, float]) -> tuple[S, float, float]:
            """From (the state, its energy, the last change of that) to the next three."""
            state, energy = sweep(last[0])
            return state, energy, abs(energy - last[1])

        def has_settled(last: tuple[S, float, float]) -> bool:
            return last[2] < 1e-7 * self.hamiltonian.sites

        first = (start, np.inf, np.inf)
        energy = progress.repeat("dmrg", _MOST_DMRG_SWEEPS, first, advance, has_settled)[1]
        return energy * self.hamiltonian.operator.unit
