"""What is measured. Every solver supplies the linear values; `derive` makes the rest of them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ..tensors import Array
from ..tensors.contractions import (
    linked_pairs,
    matrix_elements,
    overlaps,
    profile,
    profile_and_pairs,
)
from ..tensors.linalg import eigh
from ..tensors.mpo import closed
from ..tensors.sweep import SweepOperator
from .components import ONE_BODY, Component, X, Y, Z
from .lattice import Lattice
from .operators import Operator
from .sites import PARITY, Site
from .waves import momentum_distribution, waves_on_a_chain, waves_on_a_strip

Values = dict[str, Array]

# Where H does not conserve the main charge Q, these give a state's response to a term -BQ: with w
# its squared norm, d(wQ)/dB / w and dw/dB / w.
RESPONSE_SLOPE, RESPONSE_WEIGHT = "response.slope", "response.weight"


class Hop(NamedTuple):
    """a†_i a_j for i < j, as the matrices on site i, on those between, and on site j."""

    first: Array
    string: Array
    second: Array


@dataclass(frozen=True)
class Observables:
    lattice: Lattice
    site: Site
    chosen: tuple[str, ...] = ()
    sums: dict[str, Operator] = field(default_factory=dict)
    fixed: tuple[str, ...] = ()  # charges; then only what conserves them is measured
    needs_response: bool = False  # that of the main charge is wanted, and is no variance

    @property
    def components(self) -> list[Component]:
        """Those whose profile and correlations are needed."""
        across = {X: {"xx", "mx"} & set(self.chosen), Y: "yy" in self.chosen}
        return [*self.site.components, *(one for one, wanted in across.items() if wanted)]

    @property
    def hops(self) -> list[Hop]:
        """One for each species, if the one-body density matrix is needed."""
        if not {"one_body", "momentum_distribution"} & set(self.chosen):
            return []
        named = self.site.operators
        string = named.get(PARITY, np.eye(self.site.dimension))
        return [Hop(named[a].T @ string, string, named[a]) for a in self.site.annihilators]

    def out_of_equilibrium(self) -> Observables:
        """After a quench there is no temperature, and so no response."""
        responses = [one.response for one in self.site.components]
        chosen = tuple(name for name in self.chosen if name not in responses)
        return replace(self, chosen=chosen, needs_response=False)

    def from_matrix(self, component: Component, singles: Array, matrix: Array) -> Values:
        """The linear values, from a profile and the upper triangle of <O_i O_j>."""
        sites = self.lattice.sites
        pairs = np.zeros((*matrix.shape[:-2], self._period, sites), matrix.dtype)
        for second in range(sites):
            pairs[..., second % self._period, : second + 1] += matrix[..., second::-1, second]
        return self._linear(component, singles, pairs)

    def from_occupancy(self, name: str, singles: Array) -> Values:
        return {name: singles.mean(axis=-1), f"{name}_profile": singles}

    def from_hops(self, density: Array, forward: Array, backward: Array) -> Values:
        """From <a†_i a_j> and <a†_j a_i> above the diagonal, summed over the species."""
        forward, backward = np.triu(forward, 1), np.triu(backward, 1)
        matrix = forward + backward.swapaxes(-1, -2) + density[..., None] * np.eye(len(density.T))
        values: Values = {}
        if "one_body" in self.chosen:  # the parts as Hermitian operators, whatever the bra
            mirrored = matrix.swapaxes(-1, -2)
            values |= dict(zip(ONE_BODY, ((matrix + mirrored) / 2, (matrix - mirrored) / 2j)))
        if "momentum_distribution" in self.chosen:
            values["momentum_distribution"] = momentum_distribution(matrix, self.lattice)
        return values

    def between(self, bra: list[Array], ket: list[Array]) -> Values:
        """<bra| O |ket> for the linear observables: complex, with a leading batch axis."""

        @cache
        def along(component: Component) -> tuple[Array, Array]:
            phase = 1j if component == Y else 1  # iσʸ is real, so that real states can stay real
            matrix = (phase * self.site.operators[component.operator]).real
            singles, pairs = profile_and_pairs(bra, ket, matrix, self._period)
            return singles / phase, pairs / phase**2

        values: Values = {}
        for component in self.components:
            singles, pairs = along(component)
            if Z.charge in self.fixed and component in (X, Y):
                singles, pairs = 0 * singles, (along(X)[1] + along(Y)[1]) / 2
            values |= self._linear(component, singles, pairs)
        for name, matrix in self.site.occupancies.items():
            values |= self.from_occupancy(name, profile(bra, ket, matrix))
        if hops := self.hops:
            forward = backward = np.sum([linked_pairs(bra, ket, *hop) for hop in hops], axis=0)
            if bra is not ket:
                backward = np.sum([linked_pairs(ket, bra, *hop) for hop in hops], axis=0)
            values |= self.from_hops(values[self.site.main.profile], forward, backward.conj())
        if self.sums:
            bra, ket = ([tensor.astype(complex) for tensor in side] for side in (bra, ket))
        for name, operator in self.sums.items():
            values[name] = matrix_elements(bra, ket, self._mpos[name])[:, 0] * operator.unit
        return values

    def derive(self, means: Values, beta: float) -> Values:
        """Add the observables that follow from ensemble means. Leading axes are carried along."""
        lattice, chosen, results, main = self.lattice, self.chosen, dict(means), self.site.main
        if "staggered" in chosen:  # of the spin, if there is one
            singles = means[self.site.components[-1].profile]
            results["staggered"] = singles @ lattice.stagger / lattice.sites
        if RESPONSE_SLOPE in results:
            shift = results.pop(RESPONSE_WEIGHT) * means[main.profile].sum(axis=-1) * main.unit
            results[main.response] = (results.pop(RESPONSE_SLOPE) - shift) / lattice.sites
        for one in self.site.components:
            if one.variance in chosen:
                results[one.variance] = self.variance(one, means)
            if one.response in chosen and one.response not in results:
                results[one.response] = (
                    beta * self.variance(one, means) * one.unit**2 / lattice.sites
                )
            results.pop(one.waves, None)
            if one.waves in chosen:
                results[one.waves] = self._waves(one, means)
        for one in self.components if "connected" in chosen else ():
            singles, sites = means[one.profile], lattice.sites
            apart = range(0, sites, lattice.legs)
            products = [(singles[..., : sites - j] * singles[..., j:]).sum(-1) for j in apart]
            unconnected = self._mean_along_legs(np.stack(products, axis=-1))
            results[f"{one.correlation}_connected"] = means[one.correlation] - unconnected
        return results

    def variance(self, component: Component, means: Values) -> Array:
        """Of its total."""
        singles = means[component.profile]
        uniform = self._waves(component, means).reshape(*singles.shape[:-1], -1)[..., 0]
        return np.asarray(self.lattice.sites * uniform - singles.sum(axis=-1) ** 2)

    def check_mpos(self) -> None:
        """Raises InputError if that of a sum is too large."""
        _ = self._mpos

    @property
    def _period(self) -> int:
        """Pairs are summed over their second site modulo this."""
        return self.lattice.sites if "pairs" in self.chosen else self.lattice.legs

    def _waves(self, component: Component, means: Values) -> Array:
        if self.lattice.legs > 1:
            return means[component.waves]
        return waves_on_a_chain(means[component.correlation], self.lattice.periodic)

    @cached_property
    def _mpos(self) -> dict[str, SweepOperator]:
        return {
            name: SweepOperator(closed(one.as_mpo(copies=2))) for name, one in self.sums.items()
        }

    def _linear(self, one: Component, singles: Array, pairs: Array) -> Values:
        """Name a profile, and turn the sums that `profile_and_pairs` gives into correlations."""
        legs, sites = self.lattice.legs, self.lattice.sites
        by_leg = pairs.reshape(*pairs.shape[:-2], -1, legs, sites).sum(axis=-3)
        along = self._mean_along_legs(by_leg.sum(axis=-2)[..., ::legs])
        values = {one.profile: singles, one.correlation: along}
        if one.mean:
            values[one.mean] = singles.mean(axis=-1)
        if "pairs" in self.chosen:
            first, second = np.indices((sites, sites))
            every = pairs[..., np.maximum(first, second), abs(first - second)]
            values[f"{one.correlation}_pairs"] = every
        if legs > 1 and {one.waves, one.variance, one.response} & set(self.chosen):
            values[one.waves] = waves_on_a_strip(by_leg, self.lattice)  # on a chain it follows
        return values

    def _mean_along_legs(self, sums: Array) -> Array:
        """From sums over the pairs (x, y), (x + j, y) that stay clear of a seam."""
        lattice = self.lattice
        if not lattice.periodic:
            return np.asarray(sums / (lattice.sites - lattice.legs * np.arange(lattice.length)))
        ring = sums.copy()
        ring[..., 1:] += sums[..., :0:-1]
        return np.asarray(ring / lattice.sites)


def main_charge(tensors: list[Array], site: Site) -> Array:
    """Its mean in normalized states."""
    return np.asarray(
        matrix_elements(tensors, tensors, _total(len(tensors), site))[:, 0].real, float
    )


@lru_cache(maxsize=2)
def _total(sites: int, site: Site) -> SweepOperator:
    unit, charge = np.eye(site.dimension), np.diag(site.charge(site.main.charge))
    return SweepOperator(closed([np.array([[unit, charge], [0 * unit, unit]])] * sites))


def probing_field(beta: float, deviation: float, scale: float) -> float:
    """A field whose effect is linear on a charge of this deviation. Powers of 2 can be reused."""
    return float(2.0 ** np.floor(np.log2(0.05 / max(abs(beta) * max(deviation, 0.5), 1 / scale))))


def entanglement_entropy(right_canonical: list[Array]) -> Array:
    """The von Neumann entropy, in nats, between the first N // 2 sites and the rest."""
    half = right_canonical[: len(right_canonical) // 2]
    densities = overlaps(half, half)[-1][:, :, 0]
    weights = np.array([eigh(density)[0] for density in densities], float).clip(1e-300)
    return np.asarray(-np.sum(weights * np.log(weights), axis=1))
