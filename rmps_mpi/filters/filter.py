"""The power method: cooling steps, then narrowing steps, on a batch of states."""

from dataclasses import dataclass

import numpy as np

from ..models.hamiltonian import Hamiltonian
from ..progress import Progress
from ..tensors import Array
from ..tensors.mps import MPS, bond_dimensions, pad
from .propagator import Propagator

_SMALLEST_HALVED_CHI = 8
# Reused environments are blind to directions that the state before did not fill yet.
_GROWING_STEPS = 2

_Filtering = tuple[MPS, list[Array], list[Array]]  # the states, blocks to reuse, records


def recorded_iterations(steps: int) -> list[int]:
    """After how many steps the energy is recorded: always, or at round numbers of a long filter."""
    if steps <= 40:
        return list(range(steps + 1))
    round_numbers = {factor * 10**power for factor in (1, 2, 5) for power in range(6)}
    even = {round(steps * part / 20) for part in range(21)}
    return sorted(even | {number for number in round_numbers if number < steps})


def halved(chi: int) -> int:
    """The bond for work that matters less: cooling, and the rounds of a burn-in."""
    return min(chi, max(_SMALLEST_HALVED_CHI, (chi + 1) // 2))


@dataclass(frozen=True)
class Filter:
    hamiltonian: Hamiltonian
    cooling: Propagator | None
    narrowing: Array  # (step, 3): each is c0 + c1 x + c2 x²

    def is_exact(self, chi: int) -> bool:
        """Does a bond of chi hold every state of the chain?"""
        sites, dimension = self.hamiltonian.sites, self.hamiltonian.dimension
        return max(bond_dimensions(sites, dimension, chi + 1)) <= chi

    def run(
        self, seeds: MPS, chi: int, progress: Progress, trace: bool = False, reuse: bool = True
    ) -> tuple[MPS, Array]:
        """The filtered states, and (log weight, <x>, Var x) with axes (quantity, batch, record).

        The last record is of the filtered states. With `trace` there is one for each of the
        `recorded_iterations`. Without `reuse` every step builds its own environments.
        """
        hamiltonian = self.hamiltonian
        cooling_steps = self.cooling.count if self.cooling else 0
        steps = cooling_steps + len(self.narrowing)
        recorded = set(recorded_iterations(steps)) if trace else set()
        # Cooling entangles less, and narrowing does better on a bond that has directions to spare.
        cooling_chi = chi if self.is_exact(chi) or not len(self.narrowing) else halved(chi)

        reuse = reuse and not self.is_exact(chi)

        def record(state: MPS, blocks: list[Array]) -> Array:
            return np.array([2 * state.log_norm, *hamiltonian.mean_and_variance(blocks)])

        def step(index: int, so_far: _Filtering) -> _Filtering:
            state, blocks, records = so_far
            narrowed = index - cooling_steps
            state = pad(state, cooling_chi if narrowed < 0 else chi)
            if index in recorded:
                blocks = hamiltonian.environments(state)
                records = [*records, record(state, blocks)]
            if self.cooling and narrowed < 0:
                return self.cooling.step(state), [], records
            blocks = blocks or hamiltonian.environments(state)
            state, blocks = hamiltonian.step(state, self.narrowing[narrowed], blocks)
            return (
                state,
                blocks if reuse and narrowed >= _GROWING_STEPS and index + 1 < steps else [],
                records,
            )

        start: _Filtering = (seeds, [], [])
        state, _, records = progress.repeat(f"filter {chi} {seeds.dtype}", steps, start, step)
        return state, np.stack([*records, record(state, hamiltonian.environments(state))], axis=-1)
