"""Where the spectrum really ends. The rigorous bounds lie some way outside."""

from functools import partial

import numpy as np

from ..errors import UnreachableError
from ..models.hamiltonian import Hamiltonian
from ..progress import Progress
from ..tensors.dmrg import lower
from ..tensors.lanczos import extreme_eigenvalues
from ..tensors.mps import MPS, pad, product_state
from . import whole
from .cooling import evolution, take_steps

COLD = 3.0  # β times the energy scale of one site: beyond it, ask whether E can be reached at all
_COOLING = 6.0  # in units of 1 / (energy scale of one site)
_FIRST_CHI = 16
_LAST_CHI = 128
_MOST_SWEEPS = 12


def find_edge(hamiltonian: Hamiltonian, sign: int, chi: int, progress: Progress) -> float:
    """The lowest (sign = 1) or highest (sign = -1) x = H - centre, by DMRG: always from inside."""
    if whole.fits(hamiltonian.sites, hamiltonian.dimension):
        return extreme_eigenvalues(hamiltonian.matrix)[sign < 0]
    # Cooling a state with amplitude everywhere first keeps DMRG out of local minima.
    generic = 1 + 0.3 * np.sin(np.arange(hamiltonian.sites * hamiltonian.dimension) ** 2 + 1.0)
    vectors = generic.reshape(1, hamiltonian.sites, -1).astype(hamiltonian.dtype)
    state = product_state(vectors / np.linalg.norm(vectors, axis=2, keepdims=True))
    cooling = evolution(hamiltonian, sign * _COOLING / hamiltonian.site_scale)
    state = take_steps(cooling, state, _FIRST_CHI // 2, progress)

    def sweep(_: int, last: tuple[MPS, float, float]) -> tuple[MPS, float, float]:
        state, energy = lower(last[0], hamiltonian.mpo, sign)
        return state, energy, abs(energy - last[1])

    start = (pad(state, chi), np.inf, np.inf)
    settled = 1e-7 * hamiltonian.sites
    _, energy, _ = progress.repeat("dmrg", _MOST_SWEEPS, start, sweep, lambda v: v[2] < settled)
    return energy * hamiltonian.operator.unit


def spectrum_edges(
    hamiltonian: Hamiltonian, progress: Progress, chi: int = _FIRST_CHI
) -> list[float]:
    return [
        progress.once(f"edge {sign} {chi}", partial(find_edge, hamiltonian, sign, chi, progress))
        for sign in (1, -1)
    ]


def check_reachable(hamiltonian: Hamiltonian, progress: Progress) -> None:
    """Raise UnreachableError unless the centre lies strictly inside the spectrum."""
    low, high = spectrum_edges(hamiltonian, progress)
    # A near miss may be the fault of the bond: widen it for as long as that could close the gap.
    chi, gain = _FIRST_CHI, 0.02 * (high - low)
    within_bounds = hamiltonian.bounds[0] < 0 < hamiltonian.bounds[1]
    while within_bounds and chi < _LAST_CHI and -2 * gain < (depth := min(-low, high)) < 0:
        chi *= 2
        low, high = spectrum_edges(hamiltonian, progress, chi)
        gain = min(-low, high) - depth
    check_inside(hamiltonian, low, high)


def check_inside(hamiltonian: Hamiltonian, low: float, high: float) -> None:
    """The same, for known edges of x."""
    if min(-low, high) <= 1e-10 * (high - low):
        u, lowest, highest = (np.array([0, low, high]) + hamiltonian.centre) / hamiltonian.sites
        # On a large system, other sectors may set the edges.
        where, how = (" of this sector", " at most") if hamiltonian.sector else ("", "")
        raise UnreachableError(
            f"u = {u:.6g} is not inside the spectrum{where}; the reachable range is{how}"
            f" {lowest:.6g} < u < {highest:.6g}"
            f" ({lowest * hamiltonian.sites:.6g} < energy < {highest * hamiltonian.sites:.6g})"
        )
