"""Control variates that cost no cooling.

A collapse is cheap, so each state is collapsed many times. The first outcome is the chain's next
initial state, and the others are its *siblings*. For any function g of a product state,

    U = g(the initial state) - the mean of g(its siblings)

has the mean 0 exactly, whatever the truncation. A multiple of U can so be taken from any result,
and takes along the noise that g foretells; `statistics.siblings` does that.

Where some siblings are cooled too, the noise that is left is that of their mean. Then the mean of g
over all cooled states stands in place of g(the initial state).
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.sparse

from ..arrays import Array
from ..models.charges import conserved_charges
from ..models.components import N, X, Y, Z
from ..models.lattice import BONDS
from ..problem.point import Point

CONTROLS = "chain.controls"  # a column with U: axes (chain, round, control)
# Another: the covariance of U that the siblings show, summed over the rounds.
COVARIANCE = "chain.control_covariance"
MOST_CONTROLS = 8  # more of them only fit noise
SAMPLES_FOR_EACH = 12  # of the controls; with fewer, a fitted slope adds noise

_ROUND_OFF = 1e-5  # relative to g, in vectors of single precision
_LARGEST_SHARE = 0.5  # of a control's scatter, in one sample: the others can't tell its slope
_LEAST_SEEN = 0.3  # of the scatter that its siblings show: the rest is in outcomes too rare to fit


class Controls:
    """The functions g of one point. They follow from its model, and the weightiest come first."""

    def __init__(self, point: Point) -> None:
        lattice, order = point.model.lattice, point.order
        self.space, self.stagger = point.space, order.by_position(lattice.stagger)
        self._mpo = point.hamiltonian().mpo
        fixed = dict(point.ensemble.totals)
        self._wandering = [key for key in conserved_charges(point.operator()) if key not in fixed]
        ends = np.array(
            [(order.position(a), order.position(b)) for a, b, _ in lattice.pairs(BONDS)]
        )
        self._bonds = scipy.sparse.csr_matrix((np.ones(len(ends)), ends.T), (lattice.sites,) * 2)

    def of(self, vectors: Array, cooled: int = 1) -> tuple[Array, Array]:
        """U, as (chain, control), and its covariance, as (chain, control, control).

        The draws' `vectors` have the axes (chain, draw, site, level). The first `cooled` draws are
        the cooled ones.
        """
        flat = vectors.reshape(-1, *vectors.shape[2:]).astype(np.result_type(vectors, float))
        values = np.stack([*self._functions(flat)], axis=-1).reshape(*vectors.shape[:2], -1)
        values -= values.mean(axis=1, keepdims=True)
        # A function that is the same for all states must not leave its round-off to be fitted.
        values *= values.std(axis=1, keepdims=True) > _ROUND_OFF * len(self.space)
        others = max(vectors.shape[1] - cooled, 1)
        controls = values[:, :cooled].mean(axis=1) - values[:, cooled:].sum(axis=1) / others
        return controls, values.swapaxes(1, 2) @ values / (cooled * others)

    def _functions(self, vectors: Array) -> Iterator[Array]:
        """Each g, for product states with the axes (state, site, level)."""
        densities = vectors.conj()[..., None] * vectors[..., None, :]
        spin = np.array([self._profile(densities, one.operator) for one in (X, Y, Z)])
        number = self._profile(densities, N.operator)[None]
        totals = {
            Z.charge: [*self._square_and_root(spin.sum(axis=-1)), spin[-1].sum(axis=-1)],
            N.charge: [number[0].sum(axis=-1), number[0].sum(axis=-1) ** 2],
        }
        present = [one.charge for one in self.space.components]
        for key in self._wandering:
            yield from totals[key][:2]
        yield from self._energies(densities)
        main = spin if Z.charge in present else number
        yield from self._square_and_root(main @ self.stagger)
        for key in present:
            yield from totals[key][2 if key in self._wandering else 0 :]
            profiles = spin if key == Z.charge else number
            yield np.sum([one * (self._bonds @ one.T).T for one in profiles], axis=(0, 2))

    def _energies(self, densities: Array) -> tuple[Array, Array]:
        """<H>, and its part from terms on single sites, in the unit of H's MPO."""
        edge, on_sites = np.eye(1, 2).repeat(len(densities), axis=0), np.zeros(len(densities))
        for tensor, own in zip(self._mpo, densities.swapaxes(0, 1)):
            levels = tensor.shape[2]
            flat = own[:, :levels, :levels].reshape(len(own), -1)
            carried = (edge @ tensor.reshape(len(tensor), -1)).reshape(len(own), -1, levels**2)
            edge = np.einsum("ncs,ns->nc", carried, flat)
            on_sites += (flat @ tensor[0, 1].ravel()).real
        return edge[:, 1].real, on_sites

    def _profile(self, densities: Array, operator: str) -> Array:
        """<O_i>: axes (state, site). It is zero on sites that lack the operator."""
        matrices = np.zeros(densities.shape[1:], complex)
        for place, matrix in enumerate(self.space.matrices(operator)):
            matrices[place, : len(matrix), : len(matrix)] = matrix
        return np.asarray(np.einsum("nist,ist->ni", densities, matrices).real)

    @staticmethod
    def _square_and_root(components: Array) -> tuple[Array, Array]:
        square = np.sum(components**2, axis=0)
        return square, np.sqrt(square)


def usable(controls: Array, count: int, covariance: Array | None = None) -> list[int]:
    """The first `count` controls that add something to those before: axes (sample, control).

    What one adds must not come from a single sample. Nor may it scatter far less than the
    `covariance` of the samples' sum says. Then the outcomes that balance it have not come up, and
    what is left follows the chain's last state, which would give it a slope and a mean.
    """
    chosen, mixtures = list[int](), np.eye(controls.shape[1])
    expected = 0 * mixtures if covariance is None else covariance
    for index, whole in enumerate(controls.T):
        mixture = mixtures[:, index].copy()
        rest = controls @ mixture
        scatter = rest @ rest
        least = max(_ROUND_OFF * (whole @ whole), _LEAST_SEEN * (mixture @ expected @ mixture))
        if len(chosen) < count and scatter > least and np.max(rest**2) < _LARGEST_SHARE * scatter:
            chosen.append(index)
            mixtures -= np.outer(mixture, rest @ controls @ mixtures / scatter)
    return chosen
