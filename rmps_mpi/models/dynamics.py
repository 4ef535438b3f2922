"""What drives a state in real time, and what is recorded on the way."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import pairwise
from math import nan
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Values
from .charges import Keys, conserved_charges
from .correlations import Correlation, Excitation, typical_frequency
from .hamiltonian import Hamiltonian
from .observables import Observables
from .operators import Operator, charges_added, weighted_sum
from .sector import Sector
from .sites import Site, Totals

ENERGY_SQUARE = "square.energy_t"  # <H²> of the new H, which is linear where the variance is not
WORK = "work_t"

_KEPT_BYTES = 1e7  # of the MPOs of a drive. An engine's forms of them take ten times as much


def in_time(name: str) -> str:
    """The name of a quantity's course after a quench."""
    return f"{name}_t"


class Stretch(NamedTuple):
    """A span of time in which H is constant, or changes linearly."""

    begin: float
    end: float
    is_ramp: bool


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The evolution of prepared states under H(t), and what is measured at each of the times.

    H(t) goes in straight lines through its `knots`, and is constant after the last. The first knot
    is at t = 0. Without a drive it is the only one.
    """

    knots: tuple[tuple[float, Operator], ...]
    times: tuple[float, ...]
    correlations: tuple[Correlation, ...]
    observables: Observables | None  # out of equilibrium; in equilibrium they don't change
    totals: Totals = ()  # the charges that are fixed in the prepared states
    _centred: dict[tuple[int, float], Hamiltonian] = field(default_factory=dict)

    @property
    def operator(self) -> Operator:
        """H at t = 0."""
        return self.knots[0][1]

    @property
    def operators(self) -> list[Operator]:
        """H at each knot."""
        return [operator for _, operator in self.knots]

    @property
    def is_driven(self) -> bool:
        """Does H depend on time?"""
        return len(self.knots) > 1

    @cached_property
    def spread(self) -> float:
        """The largest standard deviation that H has at infinite temperature, at any time."""
        return max(operator.spread for operator in self.operators)

    @cached_property
    def fastest(self) -> float:
        """The largest energy of one site, at any time. It sets the length of a step."""
        return max(
            max(one.spread / one.sites**0.5, one.unit) for one in self.operators if one.strings
        )

    @cached_property
    def charges(self) -> Keys:
        """The keys of the charges that H conserves at all times."""
        each = [*map(conserved_charges, self.operators)]
        return tuple(key for key in each[0] if all(key in own for own in each))

    @cached_property
    def excitations(self) -> list[Excitation]:
        """Those of all its correlations."""
        return [one for own in self.correlations for row in own.excitations for one in row]

    @property
    def intervals(self) -> Array:
        """The time that passes before each measurement, since the one before."""
        return np.diff([0.0, *self.times])

    @cached_property
    def stretches(self) -> list[list[Stretch]]:
        """For each measurement, the stretches that lead to it from the one before."""
        found = []
        for first, last in pairwise((0.0, *self.times)):
            cuts = sorted({first, last, *(time for time, _ in self.knots if first < time < last)})
            found.append(
                [Stretch(a, b, len(self.shares_at((a + b) / 2)) > 1) for a, b in pairwise(cuts)]
            )
        return found

    def shares_at(self, time: float) -> dict[int, float]:
        """H(t) as a sum of the knots' operators: {the number of a knot: its share}."""
        before = max(n for n, (own, _) in enumerate(self.knots) if own <= time)
        (begin, first), (end, last) = (self.knots[before:] + self.knots[-1:])[:2]
        if time == begin or first is last:
            return {before: 1.0}
        share = (time - begin) / (end - begin)
        return {before: 1 - share, before + 1: share}

    def hamiltonian(self, offset: float = 0.0, time: float = 0.0) -> Hamiltonian:
        """H(t), centred about so far above the middle of its spectrum.

        The offset is rounded to whole standard deviations, so that few centres are ever made.
        """
        number, shares = round(offset / self.spread), self.shares_at(time)
        if len(shares) == 1:  # it has been the same since the last knot
            time = self.knots[min(shares)][0]
        if (number, time) in self._centred:
            return self._centred[number, time]
        parts = [(share, self.knots[knot][1]) for knot, share in shares.items()]
        operator = weighted_sum(parts) if len(parts) > 1 else parts[0][1]
        centre = self.operator.constant + number * self.spread
        found = Hamiltonian(operator, centre, support=self._support)
        if len(parts) == 1 or len(self._centred) < self._most_kept:
            self._centred[number, time] = found
        return found

    def frequency(self) -> float:
        """The largest root mean square ω that a correlation has at infinite temperature."""
        rates = cache(self._rates)
        return max(typical_frequency(one.operator, rates) for one in self.excitations)

    def at_one_time(
        self,
        measured: Values,
        parts_of: Callable[[Excitation], Array],
        energies: Callable[[], Array],
    ) -> Values:
        """What is seen at one time, under the names of results, with the state as the first axis.

        `parts_of` is that of `Correlation.results`. Under a drive, `energies` is called for <H(t)>
        and <H(t)²>.
        """
        values = {in_time(name): value for name, value in measured.items()}
        for correlation in self.correlations:
            values |= correlation.results(parts_of)
        if self.is_driven:
            values |= dict(zip((in_time("energy"), ENERGY_SQUARE), energies()))
        return values

    def over_time(self, rows: list[Values], energies: Callable[[], Array]) -> Values:
        """Stack what `at_one_time` gave, with time as the second axis.

        Out of equilibrium, `energies` is called for <H> and <H²> at t = 0.
        """
        values = {name: np.stack([row[name] for row in rows], axis=1) for name in rows[0]}
        if self.is_driven:
            values[WORK] = values[in_time("energy")] - energies()[0][:, None]
        elif self.observables:
            for name, constant in zip((in_time("energy"), ENERGY_SQUARE), energies()):
                values[name] = np.repeat(constant[:, None], len(rows), axis=1)
        return values

    @cached_property
    def _most_kept(self) -> float:
        """How many H(t) are kept for the next state. A small MPO costs more than a step with it."""
        ends = (self.hamiltonian(time=self.knots[knot][0]) for knot in (0, -1))
        return _KEPT_BYTES / max(sum(tensor.nbytes for tensor in one.mpo) for one in ends)

    @cached_property
    def _support(self) -> tuple[Sector, ...]:
        """The sectors of the prepared state and of each A_c |state>, in H's own charges."""
        space = self.operator.space
        kept = {key: total for key, total in self.totals if key in self.charges}
        if not kept:
            return ()
        reached = {tuple(kept.items())}
        for excitation in self.excitations:
            for source in excitation.sources(tuple(kept)):
                product = source.copies[0][0]
                added = {key: float(charges_added(product, space, key).sum()) for key in kept}
                reached.add(tuple((key, total + added[key]) for key, total in kept.items()))
        sectors = [Sector(totals, space) for totals in sorted(reached)]
        return tuple(sector for sector in sectors if sector.exists)

    def _rates(self, name: str) -> Array:
        """‖[H, A]‖ / ‖A‖ for the one-site operator of this name, on each site."""

        def of_basis(site: Site) -> Array:
            matrix = site.operators.get(name)
            if matrix is None:
                return np.zeros(len(site.basis))
            commutators = site.basis @ matrix - matrix @ site.basis
            return np.asarray(np.linalg.norm(commutators, axis=(1, 2)) / np.linalg.norm(matrix))

        of_sites, squares = self.operator.space.each(of_basis), np.zeros(self.operator.sites)
        for string, value in self.operator.strings.items():
            for site, index in string:
                squares[site] += abs(value * of_sites[site][index]) ** 2
        return np.sqrt(squares)


def derive_in_time(observables: Observables, means: Values) -> Values:
    """Like `Observables.derive`, for the means that were measured after a quench, if any."""
    if ENERGY_SQUARE not in means:
        return means
    after, others = observables.out_of_equilibrium(), dict(means)
    timed = {one.name: others.pop(in_time(one.name)) for one in after.declared if one.is_linear}
    variance = others.pop(ENERGY_SQUARE) - others[in_time("energy")] ** 2
    derived = after.derive(timed, nan) | {"energy_variance": variance}
    return others | {in_time(name): value for name, value in derived.items()}
