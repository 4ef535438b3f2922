"""What drives a state in real time, and what is recorded on the way."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ..tensors import Array
from .hamiltonian import Hamiltonian
from .observables import Observables, Values
from .operators import Operator

# <A_j(t) B_c>: how a job writes A and B, and what stands for them in the names of results.
CORRELATORS = {"zz": "zz", "xx": "xx", "yy": "yy", "+-": "pm", "nn": "nn"}
ENERGY_SQUARE = "square.energy_t"  # <H²> of the new H, which is linear where the variance is not


def parts_of(kind: str) -> tuple[str, str]:
    """The names of a correlation's real and imaginary parts."""
    return f"c{CORRELATORS[kind]}_real", f"c{CORRELATORS[kind]}_imag"


def is_timed(name: str) -> bool:
    """In a job that evolves, has this result time as its first index?"""
    return name.endswith("_t") or any(name in parts_of(kind) for kind in CORRELATORS)


@dataclass(frozen=True)
class Dynamics:
    operator: Operator  # H from t = 0 on
    times: tuple[float, ...]
    correlations: tuple[str, ...]
    observables: Observables | None  # after a quench; without one nothing changes
    _centred: dict[int, Hamiltonian] = field(default_factory=dict, compare=False)

    @property
    def source(self) -> int:
        """The site c."""
        return self.operator.sites // 2

    @property
    def intervals(self) -> Array:
        """To each time from the one before."""
        return np.diff([0.0, *self.times])

    def hamiltonian(self, offset: float = 0.0) -> Hamiltonian:
        """Centred about so far above the middle of the spectrum. Few centres are ever made."""
        operator = self.operator
        if (number := round(offset / operator.spread)) not in self._centred:
            centre = operator.constant + number * operator.spread
            self._centred[number] = Hamiltonian(operator, centre)
        return self._centred[number]

    def matrices(self, kind: str) -> tuple[Array, Array]:
        """A and B."""
        named = self.operator.site.operators
        return named[kind[0]], named[kind[1]]

    def frequency(self, kind: str) -> float:
        """The root mean square ω of B's spectrum at infinite temperature, on the fastest site."""
        basis, matrix = self.operator.site.basis, self.matrices(kind)[1]
        turned = np.linalg.norm(basis @ matrix - matrix @ basis, axis=(1, 2)) ** 2
        squares = np.zeros(self.operator.sites)
        for string, value in self.operator.strings.items():
            for site, index in string:
                squares[site] += abs(value) ** 2 * turned[index]
        return math.sqrt(squares.max()) / float(np.linalg.norm(matrix))


def at_one_time(measured: Values, correlations: Values) -> Values:
    """Under the names of results. The correlations are complex, and go by their kinds."""
    values = {f"{name}_t": value for name, value in measured.items()}
    for kind, value in correlations.items():
        values |= dict(zip(parts_of(kind), (value.real, value.imag)))
    return values


def over_time(rows: list[Values], energies: tuple[Array, Array] | None) -> Values:
    """With time as the second axis. `energies` are <H> and <H²>, which are constants."""
    values = {name: np.stack([row[name] for row in rows], axis=1) for name in rows[0]}
    for name, constant in zip(("energy_t", ENERGY_SQUARE), energies or ()):
        values[name] = np.repeat(constant[:, None], len(rows), axis=1)
    return values


def derive_in_time(observables: Observables, means: Values) -> Values:
    """Like `Observables.derive`, for what was measured after a quench."""
    if ENERGY_SQUARE not in means:
        return means
    others = {name: value for name, value in means.items() if not name.endswith("_t")}
    timed = {name[:-2]: value for name, value in means.items() if name not in others}
    timed["energy_variance"] = timed.pop(ENERGY_SQUARE[:-2]) - timed["energy"] ** 2
    return others | at_one_time(observables.out_of_equilibrium().derive(timed, math.nan), {})
