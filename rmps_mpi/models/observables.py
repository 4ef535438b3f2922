"""What is measured. Every solver supplies the linear values; `derive` makes the rest of them."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..tensors import Array
from ..tensors.contractions import matrix_elements, overlaps, profile_and_pairs
from ..tensors.linalg import eigh
from ..tensors.sweep import SweepOperator
from .operators import Operator
from .spins import spin_operators

Values = dict[str, Array]

CORRELATIONS = {"z": "phi", "x": "xx", "y": "yy"}


@dataclass(frozen=True)
class Observables:
    sites: int
    dimension: int
    periodic: bool
    chosen: tuple[str, ...] = ()
    sums: dict[str, Operator] = field(default_factory=dict)

    @property
    def axes(self) -> list[str]:
        """The spin components whose profile and correlations are needed."""
        wanted = {"z": True, "x": {"xx", "mx"} & set(self.chosen), "y": "yy" in self.chosen}
        return [axis for axis in CORRELATIONS if wanted[axis]]

    def linear(self, axis: str, profile: Array, pairs: Array) -> Values:
        """Name a profile, and turn sums over i < N - j of <σ_i σ_{i+j}> into means over pairs."""
        correlation = _mean_over_pairs(pairs, self.periodic)
        values = {f"s{axis}_profile": profile, CORRELATIONS[axis]: correlation}
        if axis != "y":
            values[f"m{axis}"] = profile.mean(axis=-1)
        return values

    def between(self, bra: list[Array], ket: list[Array]) -> Values:
        """<bra| O |ket> for the linear observables: complex, with a leading batch axis."""
        values: Values = {}
        for axis in self.axes:
            # iσʸ is real, so that real states can stay real.
            phase = 1j if axis == "y" else 1
            matrix = (phase * spin_operators(self.dimension)[axis]).real
            profile, pairs = profile_and_pairs(bra, ket, matrix)
            values |= self.linear(axis, profile / phase, pairs / phase**2)
        if self.sums:
            bra, ket = ([tensor.astype(complex) for tensor in side] for side in (bra, ket))
        for name, operator in self.sums.items():
            values[name] = matrix_elements(bra, ket, self._mpos[name])[:, 1] * operator.unit
        return values

    @cached_property
    def _mpos(self) -> dict[str, SweepOperator]:
        return {name: operator.for_sweeps(0) for name, operator in self.sums.items()}


def derive(means: Values, chosen: tuple[str, ...], periodic: bool) -> Values:
    """Add the observables that follow from ensemble means. Leading axes are carried along."""
    results = dict(means)
    profile, phi = means["sz_profile"], means["phi"]
    sites = profile.shape[-1]
    distance = np.arange(sites)
    # How many ordered pairs of sites lie at each distance.
    pairs = np.full(sites, sites) if periodic else (sites - distance) * np.where(distance, 2, 1)
    if "staggered" in chosen:
        results["staggered"] = profile @ (-1.0) ** distance / sites
    if "sz_variance" in chosen:
        results["sz_variance"] = phi @ pairs - profile.sum(axis=-1) ** 2
    if "structure_factor" in chosen:
        waves = np.cos(np.outer(distance, 2 * np.pi * np.arange(sites // 2 + 1) / sites))
        results["structure_factor"] = (phi * pairs) @ waves / sites
    if "connected" in chosen:
        for axis, name in CORRELATIONS.items():
            if name in means:
                single = means[f"s{axis}_profile"]
                products = [(single[..., : sites - j] * single[..., j:]).sum(-1) for j in distance]
                apart = _mean_over_pairs(np.stack(products, axis=-1), periodic)
                results[f"{name}_connected"] = means[name] - apart
    return results


def entanglement_entropy(right_canonical: list[Array]) -> Array:
    """The von Neumann entropy, in nats, between the first N // 2 sites and the rest."""
    half = right_canonical[: len(right_canonical) // 2]
    densities = overlaps(half, half)[-1][:, :, 0]
    weights = np.array([eigh(density)[0] for density in densities], float).clip(1e-300)
    return np.asarray(-np.sum(weights * np.log(weights), axis=1))


def _mean_over_pairs(pairs: Array, periodic: bool) -> Array:
    sites = pairs.shape[-1]
    if not periodic:
        return np.asarray(pairs / (sites - np.arange(sites)))
    ring = pairs.copy()
    ring[..., 1:] += pairs[..., :0:-1]  # those that cross the seam
    return np.asarray(ring / sites)
