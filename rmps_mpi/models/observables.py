"""What is measured. Every solver supplies the linear values; `derive` makes the rest of them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache

import numpy as np

from ..tensors import Array
from ..tensors.contractions import matrix_elements, overlaps, profile_and_pairs
from ..tensors.linalg import eigh
from ..tensors.mpo import closed
from ..tensors.sweep import SweepOperator
from .lattice import Lattice
from .operators import Operator
from .spins import spin_operators

Values = dict[str, Array]

CORRELATIONS = {"z": "phi", "x": "xx", "y": "yy"}
# Where H does not conserve M = ΣSᶻ, these give a state's response to a term -BM: with w its squared
# norm, d(wM)/dB / w and dw/dB / w.
RESPONSE_SLOPE, RESPONSE_WEIGHT = "response.slope", "response.weight"


@dataclass(frozen=True)
class Observables:
    lattice: Lattice
    dimension: int
    chosen: tuple[str, ...] = ()
    sums: dict[str, Operator] = field(default_factory=dict)
    in_sector: bool = False  # then only what conserves ΣSᶻ is measured
    needs_response: bool = False  # the susceptibility is wanted, and is no variance

    @property
    def axes(self) -> list[str]:
        """The spin components whose profile and correlations are needed."""
        wanted = {"z": True, "x": {"xx", "mx"} & set(self.chosen), "y": "yy" in self.chosen}
        return [axis for axis in CORRELATIONS if wanted[axis]]

    def out_of_equilibrium(self) -> Observables:
        """After a quench there is no temperature, and so no susceptibility."""
        chosen = tuple(name for name in self.chosen if name != "susceptibility")
        return replace(self, chosen=chosen, needs_response=False)

    @property
    def _period(self) -> int:
        """Pairs are summed over their second site modulo this."""
        return self.lattice.sites if "pairs" in self.chosen else self.lattice.legs

    def from_matrix(self, axis: str, profile: Array, matrix: Array) -> Values:
        """The linear values, from a profile and the upper triangle of <σ_i σ_j>."""
        sites = self.lattice.sites
        pairs = np.zeros((*matrix.shape[:-2], self._period, sites), matrix.dtype)
        for second in range(sites):
            pairs[..., second % self._period, : second + 1] += matrix[..., second::-1, second]
        return self._linear(axis, profile, pairs)

    def between(self, bra: list[Array], ket: list[Array]) -> Values:
        """<bra| O |ket> for the linear observables: complex, with a leading batch axis."""

        @cache
        def along(axis: str) -> tuple[Array, Array]:
            phase = 1j if axis == "y" else 1  # iσʸ is real, so that real states can stay real
            matrix = (phase * spin_operators(self.dimension)[axis]).real
            profile, pairs = profile_and_pairs(bra, ket, matrix, self._period)
            return profile / phase, pairs / phase**2

        values: Values = {}
        for axis in self.axes:
            profile, pairs = along(axis)
            if self.in_sector and axis != "z":
                profile, pairs = 0 * profile, (along("x")[1] + along("y")[1]) / 2
            values |= self._linear(axis, profile, pairs)
        if self.sums:
            bra, ket = ([tensor.astype(complex) for tensor in side] for side in (bra, ket))
        for name, operator in self.sums.items():
            values[name] = matrix_elements(bra, ket, self._mpos[name])[:, 0] * operator.unit
        return values

    def derive(self, means: Values, beta: float) -> Values:
        """Add the observables that follow from ensemble means. Leading axes are carried along."""
        lattice, chosen, results = self.lattice, self.chosen, dict(means)
        profile = means["sz_profile"]
        if "staggered" in chosen:
            results["staggered"] = profile @ lattice.stagger / lattice.sites
        if "sz_variance" in chosen:
            results["sz_variance"] = self.sz_variance(means)
        if RESPONSE_SLOPE in results:
            shift = results.pop(RESPONSE_WEIGHT) * profile.sum(axis=-1) / 2
            results["susceptibility"] = (results.pop(RESPONSE_SLOPE) - shift) / lattice.sites
        elif "susceptibility" in chosen and "susceptibility" not in results:
            results["susceptibility"] = beta * self.sz_variance(means) / 4 / lattice.sites
        results.pop("structure_factor", None)
        if "structure_factor" in chosen:
            results["structure_factor"] = self._waves(means)
        for axis, name in CORRELATIONS.items():
            if "connected" in chosen and name in means:
                single, sites = means[f"s{axis}_profile"], lattice.sites
                apart = range(0, sites, lattice.legs)
                products = [(single[..., : sites - j] * single[..., j:]).sum(-1) for j in apart]
                unconnected = self._mean_along_legs(np.stack(products, axis=-1))
                results[f"{name}_connected"] = means[name] - unconnected
        return results

    def sz_variance(self, means: Values) -> Array:
        """Of Σσᶻ."""
        profile = means["sz_profile"]
        uniform = self._waves(means).reshape(*profile.shape[:-1], -1)[..., 0]
        return np.asarray(self.lattice.sites * uniform - profile.sum(axis=-1) ** 2)

    def _waves(self, means: Values) -> Array:
        if self.lattice.legs > 1:
            return means["structure_factor"]
        return _waves_on_a_chain(means["phi"], self.lattice.periodic)

    def check_mpos(self) -> None:
        """Raises InputError if that of a sum is too large."""
        _ = self._mpos

    @property
    def _needs_waves(self) -> bool:
        return bool({"structure_factor", "sz_variance", "susceptibility"} & set(self.chosen))

    @cached_property
    def _mpos(self) -> dict[str, SweepOperator]:
        return {
            name: SweepOperator(closed(one.as_mpo(copies=2))) for name, one in self.sums.items()
        }

    def _linear(self, axis: str, profile: Array, pairs: Array) -> Values:
        """Name a profile, and turn the sums that `profile_and_pairs` gives into correlations."""
        name, legs, sites = CORRELATIONS[axis], self.lattice.legs, self.lattice.sites
        by_leg = pairs.reshape(*pairs.shape[:-2], -1, legs, sites).sum(axis=-3)
        along = self._mean_along_legs(by_leg.sum(axis=-2)[..., ::legs])
        values = {f"s{axis}_profile": profile, name: along}
        if axis != "y":
            values[f"m{axis}"] = profile.mean(axis=-1)
        if "pairs" in self.chosen:
            first, second = np.indices((sites, sites))
            values[f"{name}_pairs"] = pairs[..., np.maximum(first, second), abs(first - second)]
        if axis == "z" and legs > 1 and self._needs_waves:  # on a chain it follows from φ
            values["structure_factor"] = _waves_on_a_strip(by_leg, self.lattice)
        return values

    def _mean_along_legs(self, sums: Array) -> Array:
        """From sums over the pairs (x, y), (x + j, y) that stay clear of a seam."""
        lattice = self.lattice
        if not lattice.periodic:
            return np.asarray(sums / (lattice.sites - lattice.legs * np.arange(lattice.length)))
        ring = sums.copy()
        ring[..., 1:] += sums[..., :0:-1]
        return np.asarray(ring / lattice.sites)


def total_sz(tensors: list[Array]) -> Array:
    """<ΣSᶻ> of normalized states."""
    operator = _total_sz(len(tensors), tensors[0].shape[3])
    return np.asarray(matrix_elements(tensors, tensors, operator)[:, 0].real, float)


@lru_cache(maxsize=2)
def _total_sz(sites: int, dimension: int) -> SweepOperator:
    unit, spin = np.eye(dimension), spin_operators(dimension)["z"] / 2
    return SweepOperator(closed([np.array([[unit, spin], [0 * unit, unit]])] * sites))


def probing_field(beta: float, deviation: float, scale: float) -> float:
    """A field whose effect is linear where ΣSᶻ has this deviation. Powers of 2 can be reused."""
    return float(2.0 ** np.floor(np.log2(0.05 / max(abs(beta) * max(deviation, 0.5), 1 / scale))))


def _waves_on_a_chain(phi: Array, periodic: bool) -> Array:
    sites = phi.shape[-1]
    distance = np.arange(sites)
    # How many ordered pairs of sites lie at each distance.
    pairs = np.full(sites, sites) if periodic else (sites - distance) * np.where(distance, 2, 1)
    waves = np.cos(np.outer(distance, 2 * np.pi * np.arange(sites // 2 + 1) / sites))
    return np.asarray((phi * pairs) @ waves / sites)


def _waves_on_a_strip(by_leg: Array, lattice: Lattice) -> Array:
    """Axes (k along, k across). Half of the first will do, since S(-q) = S(q)."""
    length, legs = lattice.length, lattice.legs
    leg, apart = np.indices(by_leg.shape[-2:])
    dy = leg - (leg - apart) % legs
    dx = (apart - dy) // legs
    along = np.arange(length // 2 + 1)[:, None, None] * dx / length
    columns = []
    for across in range(legs):
        waves = np.where(apart, 2, 1) * np.cos(2 * np.pi * (along + across * dy / legs))
        columns.append(np.tensordot(by_leg, waves, ((-2, -1), (1, 2))))
    return np.asarray(np.stack(columns, axis=-1) / lattice.sites)


def entanglement_entropy(right_canonical: list[Array]) -> Array:
    """The von Neumann entropy, in nats, between the first N // 2 sites and the rest."""
    half = right_canonical[: len(right_canonical) // 2]
    densities = overlaps(half, half)[-1][:, :, 0]
    weights = np.array([eigh(density)[0] for density in densities], float).clip(1e-300)
    return np.asarray(-np.sum(weights * np.log(weights), axis=1))
