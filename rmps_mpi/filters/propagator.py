"""exp(-τx), with x = H - E and τ real or imaginary, as a power of one small MPO.

A polynomial in H would do on a short chain. But it correlates distant sites, and cooling amplifies
the truncation of those correlations. The exponential is local: it needs a small bond, and a
number of steps that does not grow with the chain.
Beyond simple chains, though, that bond is no longer small.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from ..errors import UnreachableError
from ..models.hamiltonian import Hamiltonian
from ..tensors.mps import MPS, bell_pairs, pad, truncate
from ..tensors.sweep import SweepOperator, apply

_LONGEST_STEP = 0.25  # in units of 1 / (energy scale of one site)


@dataclass(frozen=True)
class Propagator:
    """exp(-τx) = (exp(log_scale) MPO) ** count."""

    operator: SweepOperator
    log_scale: float
    count: int

    def step(self, state: MPS) -> MPS:
        state = apply(state, self.operator, np.ones(1))
        return replace(state, log_norm=state.log_norm + self.log_scale)


# The trials of one point ask for the same few again and again.
_KNOWN: WeakKeyDictionary[Hamiltonian, dict[Hashable, Propagator]] = WeakKeyDictionary()
_MOST_KNOWN = 4


def longest_step(hamiltonian: Hamiltonian) -> float:
    return _LONGEST_STEP / hamiltonian.site_scale


def exponential(
    hamiltonian: Hamiltonian,
    tau: complex,
    tolerance: float,
    tick: Callable[[], None],
    count: int | None = None,
) -> Propagator:
    """The cheapest split of exp(-τx) into steps, or the one with the given count.

    What each step's MPO discards on a bond, times the count, is below the tolerance.
    """
    known = _KNOWN.setdefault(hamiltonian, {})
    if (key := (tau, tolerance, count)) not in known:
        if len(known) >= _MOST_KNOWN:
            del known[next(iter(known))]
        known[key] = _exponential(hamiltonian, tau, tolerance, tick, count)
    return known[key]


def _exponential(
    hamiltonian: Hamiltonian,
    tau: complex,
    tolerance: float,
    tick: Callable[[], None],
    count: int | None,
) -> Propagator:
    fewest = count or math.ceil(abs(tau) / longest_step(hamiltonian))
    for chi in (16, 32):
        options = []
        for halvings, state in enumerate(_halved(hamiltonian, tau / fewest, chi, tick)[:8]):
            steps = fewest * 2**halvings
            state = truncate(state, tolerance / steps)
            if state.bond < chi - 1:  # else chi, and not the tolerance, decided what was discarded
                options.append((steps * (state.bond + 6), steps, state))
            if options and (count or options[-1][0] > options[0][0]):
                break
        if options:
            _, steps, state = options[0] if count else min(options, key=lambda option: option[0])
            return _as_propagator(state, steps)
    raise UnreachableError("the couplings are too uneven for the MPO of the exponential")


def _halved(
    hamiltonian: Hamiltonian, tau: complex, chi: int, tick: Callable[[], None]
) -> list[MPS]:
    """exp(-τx), exp(-τx/2), exp(-τx/4), ... as purifications, by squaring a tiny Taylor step."""
    dtype = np.result_type(tau, hamiltonian.dtype)
    reach = abs(tau) * max(map(abs, hamiltonian.bounds))
    squarings = max(1, math.ceil(math.log2(reach**3 / 1e-7 + 1e-300) / 2))
    tiny = tau / 2**squarings
    state = pad(bell_pairs(hamiltonian.sites, hamiltonian.dimension, dtype), chi)
    states = [hamiltonian.apply_polynomial(state, np.array([1, -tiny, tiny**2 / 2]))]
    for _ in range(squarings):
        states.append(_as_propagator(states[-1], 1).step(states[-1]))
        del states[:-8]
        tick()
    return states[::-1]


def _as_propagator(state: MPS, count: int) -> Propagator:
    """Read the purification U|Bell pairs> as the operator U."""
    forward = [
        tensor[0].transpose(1, 3, 2, 0) * math.sqrt(tensor.shape[1]) for tensor in state.in_order()
    ]
    return Propagator(SweepOperator(forward), float(state.log_norm[0]), count)
