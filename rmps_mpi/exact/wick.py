"""Wick's theorem: what a job measures, in a Gaussian state. See `majorana` for the notation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from ..arrays import Array, Values
from ..models.dynamics import Dynamics
from ..models.geometry import sums_of
from ..models.hamiltonian import Hamiltonian
from ..models.local import LocalOperator
from ..models.observables import Observables
from ..models.operators import Operator
from ..models.sites import PAIRS_ON_SITE, Site, Spin
from .majorana import ORDERS, Local, forms_of_copies, local_form, majorana_pair, quadratic_form
from .wick_in_time import GaussianEvolution

_SMALLEST_PIVOT = 1e-8  # moves a result by as much, and magnifies round-off to no more


@cache
def _named_form(name: str, site: Site, axis: str) -> Local | None:
    return local_form(site.operators[name], site, axis)


@dataclass(frozen=True)
class Wick:
    """All that a job measures, in a Gaussian state. At a complex β, Γ and all that is complex."""

    axis: str
    form: Array  # of H
    observables: Observables
    dynamics: Dynamics | None

    @classmethod
    def of(
        cls, hamiltonian: Hamiltonian, observables: Observables, dynamics: Dynamics | None
    ) -> Wick | None:
        """The free-fermion form of a job, or None unless all of its operators are quadratic."""
        return next(cls.forms(hamiltonian, observables, dynamics), None)

    @classmethod
    def forms(
        cls, hamiltonian: Hamiltonian, observables: Observables, dynamics: Dynamics | None
    ) -> Iterator[Wick]:
        """One for each field axis about which all of the job's operators are quadratic."""
        site = hamiltonian.space[0]
        if observables.probed or len(set(hamiltonian.space.pattern)) > 1:
            return
        sums, local = (
            [hamiltonian.operator, *observables.sums.values()],
            observables.local_operators,
        )
        if dynamics:
            sums += dynamics.operators
            sums += dynamics.observables.sums.values() if dynamics.observables else ()
            local += [one.operator for one in dynamics.excitations]
        for axis in ORDERS if isinstance(site, Spin) and not hamiltonian.sector else "z":
            sums_fit = all(_form_or_none(one, axis) is not None for one in sums)
            if sums_fit and all(forms_of_copies(one, axis) for one in local):
                yield cls(axis, _form(hamiltonian.operator, axis), observables, dynamics)

    @property
    def needs_strings(self) -> bool:
        """Is a spin perpendicular to the field axis correlated? That costs N⁴."""
        return not all(self._local(one.operator) for one in self.observables.components)

    def values(self, gamma: Array) -> Values:
        """The linear observables in the state with this Γ, and those in time if it evolves."""
        values, dynamics = self._measure(self.observables, gamma), self.dynamics
        if not dynamics:
            return values
        return values | self._evolution.values(gamma, partial(self._measure, dynamics.observables))

    def _local(self, name: str) -> Local | None:
        return _named_form(name, self.observables.space[0], self.axis)

    @cached_property
    def _evolution(self) -> GaussianEvolution:
        assert self.dynamics
        forms = [_form(one, self.axis) for one in self.dynamics.operators]
        return GaussianEvolution(self.dynamics, forms, self.axis)

    @cached_property
    def _sums(self) -> dict[Operator, Array]:
        every = [self.observables, self.dynamics.observables if self.dynamics else None]
        return {one: _form(one, self.axis) for own in every if own for one in own.sums.values()}

    def _measure(self, observables: Observables | None, gamma: Array) -> Values:
        if not observables:
            return {}
        return observables.measure(_GaussianState(observables, self.axis, gamma, self._sums))


class _GaussianState:
    """The `Expectations` of one Gaussian state. `forms` has the A of each of the user's sums."""

    def __init__(
        self, observables: Observables, axis: str, gamma: Array, forms: dict[Operator, Array]
    ) -> None:
        self.observables, self.site = observables, observables.space[0]
        self.axis, self.gamma, self.forms = axis, gamma, forms

    def profile(self, operator: str) -> Array:
        if operator == PAIRS_ON_SITE:
            return np.asarray((np.diagonal(self._pairs("n")) - self.profile("n")) / 2)
        local = _named_form(operator, self.site, self.axis)
        if local:
            return _means(self.gamma, *local)
        # The parity of the fermions leaves no single spin perpendicular to the axis.
        return np.zeros(len(self.observables.space), self.gamma.dtype)

    def correlations(self, operator: str, period: int) -> tuple[Array, Array]:
        return self.profile(operator), sums_of(self._pairs(operator), period)

    def profile_of(self, local: LocalOperator) -> Array:
        forms = forms_of_copies(local, self.axis)
        assert forms
        return forms.means(self.gamma)

    def pairs_of(self, local: LocalOperator) -> Array:
        forms, unit = forms_of_copies(local, self.axis), np.eye(len(self.gamma))
        assert forms
        if local.is_fermionic:  # <γ_m γ_n> = δ_mn + iΓ_mn
            return np.asarray(forms.vectors.conj() @ (unit + 1j * self.gamma) @ forms.vectors.T)
        adjoint = forms.adjoint()
        apart = np.outer(adjoint.means(self.gamma), forms.means(self.gamma))
        return np.asarray(apart + adjoint.connected(self.gamma - 1j * unit, forms))

    def sum_of_terms(self, name: str) -> Array:
        operator = self.observables.sums[name]
        return np.asarray(operator.constant + np.sum(self.forms[operator] * self.gamma) / 2)

    def _pairs(self, operator: str) -> Array:
        """<O_i O_j> for i ≤ j."""
        local = _named_form(operator, self.site, self.axis)
        if not local:
            return _strings(self.gamma, ORDERS[self.axis].index(operator))
        singles, crossed = self.profile(operator), self.gamma - 1j * np.eye(len(self.gamma))
        return np.asarray(np.outer(singles, singles) + _connected(local[1], crossed, local[1]))


def _form_or_none(operator: Operator, axis: str) -> Array | None:
    return quadratic_form(operator.strings, operator.sites, operator.space[0], axis)


def _form(operator: Operator, axis: str) -> Array:
    form = _form_or_none(operator, axis)
    assert form is not None
    return form.real


def _means(gamma: Array, constant: complex | Array, form: Array) -> Array:
    """The mean on each site of a local operator with this constant and this A."""
    size = len(form)
    blocks = gamma.reshape(-1, size, len(gamma) // size, size)
    return np.asarray(constant + np.einsum("iaib,ab->i", blocks, form) / 2)


def _connected(first: Array, crossed: Array, second: Array) -> Array:
    """<A_i B_j> - <A_i><B_j> = Tr(A G B Gᵀ) / 2, with G = <-iγ γ> between the two sites."""
    size = len(first)
    return np.asarray(
        sum(
            first[a, b] * second[c, d] / 2 * crossed[b::size, c::size] * crossed[a::size, d::size]
            for a, b in np.argwhere(first)
            for c, d in np.argwhere(second)
        )
    )


def _strings(gamma: Array, letter: int) -> Array:
    """The upper triangle of <σ_i σ_j>, a product over the bonds between them: a Pfaffian.

    Elimination without pivoting passes through those of all j.
    """
    sites, bond = len(gamma) // 2, majorana_pair({0: letter, 1: letter})
    assert bond
    order = np.add.outer(2 * np.arange(sites - 1), bond).ravel()
    ordered, found = gamma[np.ix_(order, order)], np.eye(sites, dtype=gamma.dtype)
    rests = np.empty((0, *ordered.shape), gamma.dtype)  # one for each i so far, from bond j on
    for j in range(sites - 1):
        rests = np.concatenate([rests, ordered[None, 2 * j :, 2 * j :]])
        pivots = rests[:, 0, 1]
        pivots = np.where(np.abs(pivots) < _SMALLEST_PIVOT, _SMALLEST_PIVOT, pivots)
        found[: j + 1, j + 1] = found[: j + 1, j] * pivots
        rows = rests[:, :2, 2:]
        swapped = np.stack([rows[:, 1], -rows[:, 0]], axis=2) / pivots[:, None, None]
        rests = rests[:, 2:, 2:] + swapped @ rows
    return found
