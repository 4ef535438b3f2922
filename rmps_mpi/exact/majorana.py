"""Spins 1/2 on an open chain as Majorana fermions (Jordan-Wigner), and Wick's theorem for them.

With a field axis a and the next two b and c, γ_2i and γ_2i+1 are σᵇ_i and σᶜ_i behind a string of
σᵃ. A quadratic operator is Σ A_mn (-iγ_m γ_n) over m < n, and a Gaussian state is known by
Γ_mn = <-iγ_m γ_n> for m ≠ n. Both matrices are antisymmetric.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from ..models.dynamics import Dynamics, at_one_time, over_time, parts_of
from ..models.observables import Observables, Values
from ..models.operators import Operator
from ..tensors import Array

_ORDERS = {"z": "zxy", "x": "xyz"}  # a, b and c
_LETTERS = {1: "x", 2: "y", 3: "z"}  # in the basis of one-site operators, where y stands for iσʸ
# The γ of each term on site 0, or on sites 0 and 1, by its places in (a, b, c).
_PAIRS = {(0,): (0, 1), (1, 1): (1, 2), (1, 2): (1, 3), (2, 1): (2, 0), (2, 2): (3, 0)}
_SMALLEST_PIVOT = 1e-8  # moves a result by as much, and magnifies round-off to no more


def quadratic_form(operator: Operator, axis: str) -> Array | None:
    """A, if the operator is quadratic with this field axis."""
    if operator.dimension != 2:
        return None
    form = np.zeros((2 * operator.sites,) * 2)
    for string, value in operator.strings.items():
        letters = [_LETTERS[index] for _, index in string]
        pair = _PAIRS.get(tuple(map(_ORDERS[axis].index, letters)))
        if not pair or string[-1][0] - string[0][0] > 1:
            return None
        first, second = (2 * string[0][0] + offset for offset in pair)
        form[first, second] += (value * 1j ** letters.count("y")).real
    return form - form.T


@dataclass(frozen=True)
class Wick:
    """All that a job measures, in a Gaussian state. At a complex β, Γ and all that is complex."""

    axis: str
    form: Array  # of H
    observables: Observables
    dynamics: Dynamics | None

    @classmethod
    def of(
        cls, operator: Operator, observables: Observables, dynamics: Dynamics | None
    ) -> Wick | None:
        """None unless H, the quench and the sums are quadratic, and what evolves is the field's."""
        operators = [operator, *observables.sums.values()]
        if dynamics:
            timed = dynamics.observables.sums.values() if dynamics.observables else ()
            operators += [dynamics.operator, *timed]
        for axis in "z" if observables.in_sector else _ORDERS:
            local = not dynamics or set(dynamics.correlations) <= {axis * 2}
            if local and all(quadratic_form(one, axis) is not None for one in operators):
                return cls(axis, _form(operator, axis), observables, dynamics)
        return None

    @property
    def needs_strings(self) -> bool:
        """Correlations square to the field axis cost the fourth power of the length."""
        return self.observables.axes != [self.axis]

    def values(self, gamma: Array) -> Values:
        values = self._measure(self.observables, gamma)
        if not (dynamics := self.dynamics):
            return values
        rows, energies = [], None
        for time in dynamics.times:
            turn = self._turn(time)
            after = turn @ gamma @ turn.T if dynamics.observables else gamma
            row = at_one_time(self._measure(dynamics.observables, after), {})
            if dynamics.correlations:
                row |= self._in_time(gamma, turn, np.diagonal(after, 1)[::2], dynamics.source)
            rows.append({name: np.asarray(value)[None] for name, value in row.items()})
        if dynamics.observables:
            form = self._driving
            mean = dynamics.operator.constant + np.sum(form * gamma) / 2
            variance = np.sum(form**2) / 2 - np.sum((form @ gamma) * (gamma @ form)) / 2
            energies = np.array([mean]), np.array([variance + mean**2])
        return values | {name: value[0] for name, value in over_time(rows, energies).items()}

    @cached_property
    def _driving(self) -> Array:
        assert self.dynamics
        return _form(self.dynamics.operator, self.axis)

    @cached_property
    def _modes(self) -> tuple[Array, Array]:
        return tuple(scipy.linalg.eigh(-1j * self._driving))

    def _turn(self, time: float) -> Array:
        """γ(t) = R γ."""
        energies, modes = self._modes
        return np.asarray(((modes * np.exp(-2j * energies * time)) @ modes.conj().T).real)

    def _in_time(self, gamma: Array, turn: Array, spins: Array, source: int) -> Values:
        """From both orders of the two spins, since a complex β leaves no conjugate to take."""
        own, orders = slice(2 * source, 2 * source + 2), []
        for sign in (-1j, 1j):
            crossed = turn @ gamma[:, own] + sign * turn[:, own]
            orders.append(spins * gamma[own, own][0, 1] + _exchange(crossed)[:, 0])
        parts = (orders[0] + orders[1]) / 2, (orders[0] - orders[1]) / 2j
        return dict(zip(parts_of(self.axis * 2), parts))

    def _measure(self, observables: Observables | None, gamma: Array) -> Values:
        if not observables:
            return {}
        values: Values = {}
        spins = np.diagonal(gamma, 1)[::2]
        for axis in observables.axes:
            if axis == self.axis:
                pairs = np.outer(spins, spins) + _exchange(gamma) + np.eye(len(spins))
                values |= observables.from_matrix(axis, spins, pairs)
            else:  # the parity of the fermions leaves no single spin across the axis
                bond = _PAIRS[(_ORDERS[self.axis].index(axis),) * 2]
                values |= observables.from_matrix(axis, 0 * spins, _strings(gamma, bond))
        for name, one in observables.sums.items():
            values[name] = one.constant + np.sum(_form(one, self.axis) * gamma) / 2
        return values


def _form(operator: Operator, axis: str) -> Array:
    form = quadratic_form(operator, axis)
    assert form is not None
    return form


def _exchange(crossed: Array) -> Array:
    """The connected part of <σᵃ_i σᵃ_j>, from the <-iγ γ> between the two sites."""
    return np.asarray(
        crossed[::2, 1::2] * crossed[1::2, ::2] - crossed[::2, ::2] * crossed[1::2, 1::2]
    )


def _strings(gamma: Array, bond: tuple[int, int]) -> Array:
    """The upper triangle of <σ_i σ_j>, a product over the bonds between them: a Pfaffian.

    Elimination without pivoting passes through those of all j.
    """
    sites = len(gamma) // 2
    order = np.add.outer(2 * np.arange(sites - 1), bond).ravel()
    whole, found = gamma[np.ix_(order, order)], np.eye(sites, dtype=gamma.dtype)
    rests = np.empty((0, *whole.shape), gamma.dtype)  # one for each i so far, from bond j on
    for j in range(sites - 1):
        rests = np.concatenate([rests, whole[None, 2 * j :, 2 * j :]])
        pivots = rests[:, 0, 1]
        pivots = np.where(np.abs(pivots) < _SMALLEST_PIVOT, _SMALLEST_PIVOT, pivots)
        found[: j + 1, j + 1] = found[: j + 1, j] * pivots
        rows = rests[:, :2, 2:]
        swapped = np.stack([rows[:, 1], -rows[:, 0]], axis=2) / pivots[:, None, None]
        rests = rests[:, 2:, 2:] + swapped @ rows
    return found
