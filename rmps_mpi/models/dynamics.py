"""What drives a state in real time, and what is recorded on the way."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array, Values
from .hamiltonian import Hamiltonian
from .observables import Observables
from .operators import Operator
from .order import Order
from .sector import Sector
from .sites import Site, Totals
from .symmetry import conserves

# <A_j(t) B_c>: how a job writes A and B, and what stands for them in the names of results.
CORRELATORS = {"zz": "zz", "xx": "xx", "yy": "yy", "+-": "pm", "nn": "nn"}
ENERGY_SQUARE = "square.energy_t"  # <H²> of the new H, which is linear where the variance is not


def parts_of(kind: str) -> tuple[str, str]:
    """The names of the real and imaginary parts of a correlation in time."""
    return f"c{CORRELATORS[kind]}_real", f"c{CORRELATORS[kind]}_imag"


def spectrum_of(kind: str) -> str:
    """The name of S(q, ω) for a correlation in time."""
    return f"s{CORRELATORS[kind]}"


def in_time(name: str) -> str:
    """The name of a quantity's course after a quench."""
    return f"{name}_t"


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The evolution exp(-iHt) of prepared states, and what is measured at each of the times."""

    operator: Operator  # H from t = 0 on
    times: tuple[float, ...]
    correlations: tuple[str, ...]  # keys of CORRELATORS
    observables: Observables | None  # after a quench; without one nothing changes
    totals: Totals = ()  # the charges that are fixed in the prepared states
    order: Order = field(default_factory=Order)  # of the operator's sites
    _centred: dict[int, Hamiltonian] = field(default_factory=dict)

    @property
    def source(self) -> int:
        """The position in the MPS of the site c in <A_j(t) B_c>."""
        return self.order.position(self.operator.sites // 2)

    @property
    def intervals(self) -> Array:
        """The time that passes before each measurement, since the one before."""
        return np.diff([0.0, *self.times])

    def hamiltonian(self, offset: float = 0.0) -> Hamiltonian:
        """H, centred about so far above the middle of its spectrum.

        The offset is rounded to whole standard deviations, so that few centres are ever made.
        """
        operator = self.operator
        number = round(offset / operator.spread)
        if number not in self._centred:
            centre = operator.constant + number * operator.spread
            self._centred[number] = Hamiltonian(operator, centre, support=self._support())
        return self._centred[number]

    def frequency(self, kind: str) -> float:
        """The root mean square ω of B's spectrum at infinite temperature, on the fastest site."""
        space = self.operator.space

        def rates(site: Site) -> Array:
            matrix = site.operators.get(kind[1])
            if matrix is None:
                return np.zeros(len(site.basis))
            commutators = site.basis @ matrix - matrix @ site.basis
            return np.asarray(np.linalg.norm(commutators, axis=(1, 2)) / np.linalg.norm(matrix))

        of_sites, squares = space.each(rates), np.zeros(len(space))
        for string, value in self.operator.strings.items():
            for site, index in string:
                squares[site] += abs(value * of_sites[site][index]) ** 2
        return math.sqrt(squares.max())

    def over_time(self, rows: list[Values], energies: tuple[Array, Array] | None) -> Values:
        """Stack what `at_one_time` gave, with time as the second axis.

        `energies` are <H> and <H²> after a quench. They are constants, repeated for each time.
        """
        values = {name: np.stack([row[name] for row in rows], axis=1) for name in rows[0]}
        for kind in self.correlations:
            values |= {name: self.order.by_site(values[name]) for name in parts_of(kind)}
        for name, constant in zip((in_time("energy"), ENERGY_SQUARE), energies or ()):
            values[name] = np.repeat(constant[:, None], len(rows), axis=1)
        return values

    def _support(self) -> tuple[Sector, ...]:
        """The sectors of the prepared state and of each B_c |state>, in H's own charges."""
        space = self.operator.space
        kept = [(key, total) for key, total in self.totals if conserves(self.operator, key)]
        if not kept:
            return ()
        site, reached = space[self.source], {tuple(kept)}
        for kind in self.correlations:
            for after, before in np.argwhere(space.matrices(kind[1])[self.source]):
                changes = [site.charge(key)[after] - site.charge(key)[before] for key, _ in kept]
                reached.add(tuple((key, total + d) for (key, total), d in zip(kept, changes)))
        sectors = [Sector(totals, space) for totals in sorted(reached)]
        return tuple(sector for sector in sectors if sector.exists)


def at_one_time(measured: Values, correlations: Values) -> Values:
    """What was seen at one time, under the names of results. Correlations go by their kinds."""
    values = {in_time(name): value for name, value in measured.items()}
    for kind, value in correlations.items():
        values |= dict(zip(parts_of(kind), (value.real, value.imag)))
    return values


def derive_in_time(observables: Observables, means: Values) -> Values:
    """Like `Observables.derive`, for the means that were measured after a quench, if any."""
    if ENERGY_SQUARE not in means:
        return means
    after, others = observables.out_of_equilibrium(), dict(means)
    timed = {one.name: others.pop(in_time(one.name)) for one in after.declared if one.is_linear}
    variance = others.pop(ENERGY_SQUARE) - others[in_time("energy")] ** 2
    return others | at_one_time(after.derive(timed, math.nan) | {"energy_variance": variance}, {})
