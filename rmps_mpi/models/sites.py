"""The kinds of site. Each knows its operators, charges and bases, and what is measured on it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any, ClassVar

import numpy as np

from ..tensors import Array
from ..tensors.linalg import eigh
from .components import CHARGES, DOUBLE, FULL, Component, N, Z

PARITY = "(-1)^n"  # of the fermions: what a Jordan-Wigner string is made of
Totals = tuple[tuple[str, float], ...]  # the charges that are fixed, by their keys


@dataclass(frozen=True)
class Site(ABC):
    dimension: int

    kind: ClassVar[str]
    components: ClassVar[tuple[Component, ...]]  # always measured; the first is the main one
    annihilators: ClassVar[tuple[str, ...]] = ()  # one for each species
    fermionic: ClassVar[frozenset[str]] = frozenset()

    @property
    def operators(self) -> dict[str, Array]:
        return _operators(self)

    @property
    def basis(self) -> Array:
        """Real matrices with Tr(A^T B) = dimension δ_AB, each symmetric or antisymmetric.

        The first is 1. Being real, they give a real H a real MPO. With two levels they are 1, σˣ,
        iσʸ and σᶻ; with two species of fermions, their products.
        """
        return _basis(self)

    @property
    def main(self) -> Component:
        return self.components[0]

    @property
    def observables(self) -> tuple[str, ...]:
        """Those that a job may ask for."""
        names = ["connected", "pairs", "staggered", "entanglement"]
        names += [
            name for one in self.components for name in (one.waves, one.variance, one.response)
        ]
        names += ["xx", "yy", "mx"] * (Z in self.components)
        return (*names, *["one_body", "momentum_distribution"] * bool(self.annihilators))

    @property
    def occupancies(self) -> dict[str, Array]:
        """Diagonal operators whose means and profiles are measured."""
        return {}

    @property
    def parameters(self) -> dict[str, Any]:
        return {}

    def charge(self, key: str) -> Array:
        """Of each level."""
        return np.asarray(np.diagonal(self.operators[CHARGES[key].operator]) * CHARGES[key].unit)

    def counters(self, totals: Totals) -> tuple[Array, Array]:
        """The same constraints as independent counts: (counter, level), and the total of each."""
        return np.array([self.charge(key) for key, _ in totals]), np.array([t for _, t in totals])

    def size(self, component: Component) -> float:
        return float(np.linalg.norm(self.operators[component.operator], 2))

    def unbiased_bases(self, turns: Array) -> Array:
        """(..., outcome, level): the Fourier basis, with a phase on each level, in turns.

        Each leaves the level undecided. For spin 1/2 it is a direction in the xy plane.
        """
        levels = np.arange(self.dimension)
        fourier = np.exp(2j * np.pi * np.outer(levels, levels) / self.dimension)
        return np.asarray(fourier / np.sqrt(self.dimension) * np.exp(2j * np.pi * turns))

    def rotation(self, about: str, angles: Array | float) -> Array:
        """Of the levels, taken as those of a spin. It leads to other bases, and to real ones."""
        values, vectors = eigh(Spin(self.dimension).operators[about] / 2)
        return np.asarray((vectors * np.exp(-1j * angles * values)) @ vectors.conj().T)

    @abstractmethod
    def in_tenpy(self) -> tuple[str, dict[str, Any], slice]:
        """TeNPy's class for it, the arguments, and the order of the levels there."""

    @abstractmethod
    def _named(self) -> dict[str, Array]:
        """Its operators, by the names that terms use."""

    @abstractmethod
    def _leading(self) -> list[Array]:
        """What the basis starts with, so that usual terms take few of its members."""


@dataclass(frozen=True)
class Spin(Site):
    """Level 0 has the largest σᶻ, and σ stands for 2S."""

    kind, components = "spin", (Z,)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"spin": (self.dimension - 1) / 2}

    def in_tenpy(self) -> tuple[str, dict[str, Any], slice]:
        return "SpinSite", {"S": (self.dimension - 1) / 2, "conserve": None}, slice(None, None, -1)

    def _named(self) -> dict[str, Array]:
        spin = (self.dimension - 1) / 2
        m = spin - np.arange(self.dimension)
        raising = np.diag(np.sqrt(spin * (spin + 1) - m[1:] * (m[1:] + 1)), k=1)
        return _spin_operators(raising, np.diag(2 * m))

    def _leading(self) -> list[Array]:
        return [self.operators["x"], (1j * self.operators["y"]).real, self.operators["z"]]


@dataclass(frozen=True)
class Boson(Site):
    """Level n holds n of them."""

    kind, components, annihilators = "boson", (N,), ("b",)

    @property
    def occupancies(self) -> dict[str, Array]:
        n = np.arange(self.dimension)
        found = {DOUBLE: np.diag(n * (n - 1) / 2), FULL: np.diag(1.0 * (n == n[-1]))}
        return found if self.dimension > 2 else {}  # a hard core is meant

    @property
    def parameters(self) -> dict[str, Any]:
        return {"n_max": self.dimension - 1}

    def in_tenpy(self) -> tuple[str, dict[str, Any], slice]:
        return "BosonSite", {"Nmax": self.dimension - 1, "conserve": None}, slice(None)

    def _named(self) -> dict[str, Array]:
        n = np.arange(float(self.dimension))
        return {
            "b": np.diag(np.sqrt(n[1:]), 1),
            "bdag": np.diag(np.sqrt(n[1:]), -1),
            "n": np.diag(n),
        }

    def _leading(self) -> list[Array]:
        b, n = self.operators["b"], self.operators["n"]
        return [b + b.T, b - b.T, -n, n @ n]


@dataclass(frozen=True)
class Spinless(Site):
    """Empty, and filled."""

    kind, components, annihilators = "spinless", (N,), ("c",)
    fermionic = frozenset({"c", "cdag"})

    def in_tenpy(self) -> tuple[str, dict[str, Any], slice]:
        return "FermionSite", {"conserve": None}, slice(None)

    def _named(self) -> dict[str, Array]:
        c = np.eye(2, k=1)
        return {"c": c, "cdag": c.T, "n": c.T @ c, PARITY: np.diag([1.0, -1])}

    def _leading(self) -> list[Array]:
        return [*Spin(2).basis]


@dataclass(frozen=True)
class Spinful(Site):
    """Empty, up, down, and both = c†_up c†_down |empty>."""

    kind, components, annihilators = "spinful", (N, Z), ("c_up", "c_down")
    fermionic = frozenset({"c_up", "cdag_up", "c_down", "cdag_down"})

    @property
    def occupancies(self) -> dict[str, Array]:
        return {DOUBLE: np.diag([0.0, 0, 0, 1])}

    def counters(self, totals: Totals) -> tuple[Array, Array]:
        levels, values = super().counters(totals)
        if len(totals) == 1:
            factor = 1 / CHARGES[totals[0][0]].unit
            return factor * levels, factor * values
        species = np.array(
            [[0.5 if key == N.charge else sign for key, _ in totals] for sign in (1, -1)]
        )
        return species @ levels, species @ values

    def in_tenpy(self) -> tuple[str, dict[str, Any], slice]:
        return "SpinHalfFermionSite", {"cons_N": None, "cons_Sz": None}, slice(None)

    def _named(self) -> dict[str, Array]:
        c, sign = (Spinless(2).operators[name] for name in ("c", PARITY))
        up, down = np.kron(np.eye(2), c), np.kron(c, sign)
        named = {"n": up.T @ up + down.T @ down, PARITY: np.kron(sign, sign)}
        for species, one in (("up", up), ("down", down)):
            named |= {f"c_{species}": one, f"cdag_{species}": one.T, f"n_{species}": one.T @ one}
        return named | _spin_operators(up.T @ down, up.T @ up - down.T @ down)

    def _leading(self) -> list[Array]:
        return [np.kron(down, up) for down in Spin(2).basis for up in Spin(2).basis]


KINDS: dict[str, type[Site]] = {one.kind: one for one in (Spin, Spinless, Spinful, Boson)}


@cache
def expand(names: tuple[str, ...], site: Site) -> tuple[tuple[int, complex], ...]:
    """A product of named operators on one site, as (index in the basis, coefficient) pairs."""
    matrices = (site.operators[name] for name in names)
    return in_basis(reduce(np.matmul, matrices, np.eye(site.dimension)), site)


def in_basis(matrix: Array, site: Site) -> tuple[tuple[int, complex], ...]:
    weights = np.tensordot(site.basis, matrix, 2) / site.dimension
    visible = np.flatnonzero(np.abs(weights) > 1e-14 * np.abs(weights).max())
    return tuple((int(index), complex(weights[index])) for index in visible)


def _spin_operators(raising: Array, z: Array) -> dict[str, Array]:
    sigmas = {"x": raising + raising.T, "y": -1j * (raising - raising.T), "z": z}
    return sigmas | {"+": raising, "-": raising.T}


@cache
def _operators(site: Site) -> dict[str, Array]:
    return site._named()


@cache
def _basis(site: Site) -> Array:
    dimension = site.dimension
    units = np.eye(dimension**2).reshape(-1, dimension, dimension)
    candidates = [np.eye(dimension), *site._leading()]
    candidates += [unit + sign * unit.T for unit in units for sign in (1, -1)]
    basis: list[Array] = []
    for candidate in candidates:
        rest = candidate.copy()
        for known in basis:
            rest -= known * np.vdot(known, rest) / dimension
        norm = np.linalg.norm(rest)
        if norm > 1e-8:
            basis.append(rest * np.sqrt(dimension) / norm)
    return np.array(basis)
