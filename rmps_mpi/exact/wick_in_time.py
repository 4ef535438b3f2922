"""Gaussian states in real time, under a quadratic H(t). See `majorana` for the notation.

The Majorana operators only rotate: γ(t) = R(t) γ.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from ..arrays import Array, Values
from ..engines.vector.functions import ramped
from ..models.correlations import Excitation
from ..models.dynamics import Dynamics
from ..tensors.linalg import eigh
from .majorana import CopyForms, forms_of_copies


class GaussianEvolution:
    """The evolution under some `Dynamics`, given the matrix A of H at each of its knots."""

    def __init__(self, dynamics: Dynamics, forms: list[Array], axis: str) -> None:
        self._dynamics, self._forms, self._axis = dynamics, forms, axis
        modes_at = cache(lambda knot: eigh(-2j * forms[knot]))
        self._rotations, rotation = list[Array](), np.eye(len(forms[0]))
        for stretches in dynamics.stretches:
            for begin, end, is_ramp in stretches:
                if is_ramp:
                    ends = (-2j * self._form(time) for time in (begin, end))
                    rotation = ramped(next(ends), next(ends), end - begin, rotation).real
                    continue
                energies, modes = modes_at(*dynamics.shares_at(begin))
                turn = (modes * np.exp(-1j * energies * (end - begin))) @ modes.conj().T
                rotation = turn.real @ rotation
            self._rotations.append(rotation)

    def values(self, gamma: Array, measure: Callable[[Array], Values]) -> Values:
        """All that depends on time, for the state with this Γ. `measure` takes a later Γ."""
        dynamics, rows = self._dynamics, []
        for time, rotation in zip(dynamics.times, self._rotations):
            after = rotation @ gamma @ rotation.T if dynamics.observables else gamma
            measured = {name: np.asarray(value)[None] for name, value in measure(after).items()}
            parts_of = partial(self._parts, gamma, after, rotation)
            rows.append(
                dynamics.at_one_time(measured, parts_of, partial(self._energies, time, after))
            )
        stacked = dynamics.over_time(rows, partial(self._energies, 0, gamma))
        return {name: values[0] for name, values in stacked.items()}

    def _form(self, time: float) -> Array:
        shares = self._dynamics.shares_at(time)
        return np.asarray(sum(share * self._forms[knot] for knot, share in shares.items()))

    def _energies(self, time: float, gamma: Array) -> Array:
        operators, shares = self._dynamics.operators, self._dynamics.shares_at(time)
        constant = sum(share * operators[knot].constant for knot, share in shares.items())
        mean, variance = mean_and_variance(constant, self._form(time), gamma)
        return np.array([[mean], [variance + mean**2]])

    def _parts(self, gamma: Array, after: Array, rotation: Array, excitation: Excitation) -> Array:
        """The real and imaginary parts of <A†_j(t) A_c>: axes (part, 1, j).

        They come from that product and its adjoint, since a complex β leaves no conjugate to take.
        """
        forms = forms_of_copies(excitation.operator, self._axis)
        assert forms
        source, unit = forms.of_copy(excitation.copy), np.eye(len(gamma))

        def product(moved: CopyForms, fixed: CopyForms, sign: int) -> Array:
            """With the moved operator on the left if the sign is 1, and else on the right."""
            if excitation.operator.is_fermionic:
                acted = (unit + 1j * sign * gamma) @ fixed.vectors[0]
                return np.asarray(moved.vectors @ (rotation @ acted))
            crossed = rotation @ (gamma - 1j * sign * unit)
            apart = moved.means(after) * fixed.means(gamma)
            return np.asarray(apart + moved.connected(crossed, fixed)[:, 0])

        value, adjoint = product(forms.adjoint(), source, 1), product(forms, source.adjoint(), -1)
        return np.array([(value + adjoint) / 2, (value - adjoint) / 2j])[:, None]


def mean_and_variance(constant: float, form: Array, gamma: Array) -> tuple[Array, Array]:
    """Those of a quadratic operator with this constant and this A, in the state with this Γ."""
    variance = np.sum(form**2) / 2 - np.sum((form @ gamma) * (gamma @ form)) / 2
    return constant + np.sum(form * gamma) / 2, variance
