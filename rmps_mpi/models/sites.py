"""The kinds of site. Each knows its operators, its charges, and bases to measure it in."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any, ClassVar

import numpy as np

from ..arrays import Array
from .components import CHARGES, Component, N, Z

IDENTITY = "id"
# Operators that jobs can't name, as the brackets show.
PARITY = "(-1)^n"  # of the fermions: what a Jordan-Wigner string is made of
PAIRS_ON_SITE = "n(n-1)/2"
IS_FULL = "(n = n_max)"

Totals = tuple[tuple[str, float], ...]  # the charges that are fixed, by their keys


@dataclass(frozen=True)
class Site(ABC):
    """The Hilbert space of one site, with `dimension` levels."""

    dimension: int

    kind: ClassVar[str]  # as jobs and files name it
    components: ClassVar[tuple[Component, ...]]  # those with a charge; the first is the main one
    annihilators: ClassVar[tuple[str, ...]] = ()  # one for each species
    fermionic: ClassVar[frozenset[str]] = frozenset()  # the operators that need a string

    @property
    def operators(self) -> dict[str, Array]:
        """Its matrices, by the names that terms use."""
        return _operators(self)

    @property
    def basis(self) -> Array:
        """Real matrices with Tr(A^T B) = dimension δ_AB, each symmetric or antisymmetric.

        The first is 1. Being real, they give a real H a real MPO. With two levels they are 1, σˣ,
        iσʸ and σᶻ; with two species of fermions, their products.

        On a t-J site the parity is not among those dimension² members, and a Jordan-Wigner string
        would be a sum of very many. So there the same members follow once more, times the parity.
        These serve inside strings, and the first ones elsewhere.
        """
        return _basis(self)

    @property
    def has_string_basis(self) -> bool:
        """Whether its `basis` has a second half, for the inside of Jordan-Wigner strings."""
        return len(self.basis) > self.dimension**2

    @property
    def main(self) -> Component:
        """The density if the site holds particles, and else σᶻ."""
        return self.components[0]

    @property
    def parameters(self) -> dict[str, Any]:
        """What tells this site from others of its kind, under the keys of a job."""
        return {}

    def describe(self) -> str:
        """Its kind and its parameters, such as "spin 0.5"."""
        return " ".join([self.kind, *(f"{value:g}" for value in self.parameters.values())])

    @property
    def charges(self) -> dict[str, Array]:
        """The integer charges of each level: 2Sᶻ under `total_sz`, and n under `particles`."""
        return {
            one.charge: np.rint(np.diagonal(self.operators[one.operator])).astype(int)
            for one in self.components
        }

    def charge(self, key: str) -> Array:
        """Each level's Sᶻ or n, in the unit in which jobs give a total. Zero if it has none."""
        return self.charges.get(key, np.zeros(self.dimension, int)) * CHARGES[key].unit

    def unbiased_bases(self, turns: Array) -> Array:
        """Bases whose vectors have equal weight on every level: axes (..., outcome, level).

        Each is the Fourier basis with a phase exp(2πi turns) on each level. For a spin 1/2 that is
        a direction in the xy plane.
        """
        levels = np.arange(self.dimension)
        fourier = np.exp(2j * np.pi * np.outer(levels, levels) / self.dimension)
        return np.asarray(fourier / np.sqrt(self.dimension) * np.exp(2j * np.pi * turns))

    def rotation(self, about: str, angles: Array | float) -> Array:
        """exp(-i angle S) about the axis x, y or z, with the levels taken as those of a spin."""
        values, vectors = np.linalg.eigh(Spin(self.dimension).operators[about] / 2)
        return np.asarray((vectors * np.exp(-1j * angles * values)) @ vectors.conj().T)

    @abstractmethod
    def in_tenpy(self, kept: tuple[str, ...] = ()) -> tuple[str, dict[str, Any], slice]:
        """TeNPy's class for it, its arguments with these charges kept, and its order of levels."""

    @abstractmethod
    def _named(self) -> dict[str, Array]:
        """Its operators, by the names that terms use."""

    @abstractmethod
    def _leading(self) -> list[Array]:
        """What the basis starts with, so that usual terms take few of its members."""


@dataclass(frozen=True)
class Spin(Site):
    """A spin S = (dimension - 1)/2. Level 0 has the largest σᶻ, and σ stands for 2S."""

    kind, components = "spin", (Z,)

    @property
    def parameters(self) -> dict[str, Any]:
        """Its `spin`, S."""
        return {"spin": (self.dimension - 1) / 2}

    def in_tenpy(self, kept: tuple[str, ...] = ()) -> tuple[str, dict[str, Any], slice]:
        """TeNPy's `SpinSite`, which counts its levels from the lowest Sᶻ."""
        arguments = {"S": (self.dimension - 1) / 2, "conserve": "Sz" if kept else None}
        return "SpinSite", arguments, slice(None, None, -1)

    def _named(self) -> dict[str, Array]:
        spin = (self.dimension - 1) / 2
        m = spin - np.arange(self.dimension)
        raising = np.diag(np.sqrt(spin * (spin + 1) - m[1:] * (m[1:] + 1)), k=1)
        return _spin_operators(raising, np.diag(2 * m))

    def _leading(self) -> list[Array]:
        return [self.operators["x"], (1j * self.operators["y"]).real, self.operators["z"]]


@dataclass(frozen=True)
class Boson(Site):
    """Up to dimension - 1 bosons. Level n holds n of them."""

    kind, components, annihilators = "boson", (N,), ("b",)

    @property
    def parameters(self) -> dict[str, Any]:
        """Its `n_max`, the most bosons that it holds."""
        return {"n_max": self.dimension - 1}

    def in_tenpy(self, kept: tuple[str, ...] = ()) -> tuple[str, dict[str, Any], slice]:
        """TeNPy's `BosonSite`, with the same order of levels."""
        arguments = {"Nmax": self.dimension - 1, "conserve": "N" if kept else None}
        return "BosonSite", arguments, slice(None)

    def _named(self) -> dict[str, Array]:
        n = np.arange(float(self.dimension))
        lowering = np.diag(np.sqrt(n[1:]), 1)
        named = {"b": lowering, "bdag": lowering.T, "n": np.diag(n)}
        if self.dimension > 2:  # with two levels a hard core is meant, and nothing is cut off
            named[PAIRS_ON_SITE] = np.diag(n * (n - 1) / 2)
            named[IS_FULL] = np.diag(np.where(n == n[-1], 1.0, 0.0))
        return named

    def _leading(self) -> list[Array]:
        b, n = self.operators["b"], self.operators["n"]
        return [b + b.T, b - b.T, -n, n @ n]


@dataclass(frozen=True)
class Spinless(Site):
    """A spinless fermion. The levels are empty and filled."""

    kind, components, annihilators = "spinless", (N,), ("c",)
    fermionic = frozenset({"c", "cdag"})

    def in_tenpy(self, kept: tuple[str, ...] = ()) -> tuple[str, dict[str, Any], slice]:
        """TeNPy's `FermionSite`, with the same order of levels."""
        return "FermionSite", {"conserve": "N" if kept else None}, slice(None)

    def _named(self) -> dict[str, Array]:
        c = np.eye(2, k=1)
        return {"c": c, "cdag": c.T, "n": c.T @ c, PARITY: np.diag([1.0, -1])}

    def _leading(self) -> list[Array]:
        return [*Spin(2).basis]


@dataclass(frozen=True)
class Spinful(Site):
    """Fermions with spin. The levels are empty, up, down, and both = c†_up c†_down |empty>."""

    kind, components, annihilators = "spinful", (N, Z), ("c_up", "c_down")
    fermionic = frozenset({"c_up", "cdag_up", "c_down", "cdag_down"})

    def in_tenpy(self, kept: tuple[str, ...] = ()) -> tuple[str, dict[str, Any], slice]:
        """TeNPy's `SpinHalfFermionSite`, with the same order of levels."""
        number, spin = "N" if N.charge in kept else None, "Sz" if Z.charge in kept else None
        return "SpinHalfFermionSite", {"cons_N": number, "cons_Sz": spin}, slice(None)

    def _named(self) -> dict[str, Array]:
        c, sign = (Spinless(2).operators[name] for name in ("c", PARITY))
        up, down = np.kron(np.eye(2), c), np.kron(c, sign)
        named = {"n": up.T @ up + down.T @ down, PARITY: np.kron(sign, sign)}
        named[PAIRS_ON_SITE] = np.diag([0.0, 0, 0, 1])
        for species, one in (("up", up), ("down", down)):
            named |= {f"c_{species}": one, f"cdag_{species}": one.T, f"n_{species}": one.T @ one}
        return named | _spin_operators(up.T @ down, up.T @ up - down.T @ down)

    def _leading(self) -> list[Array]:
        return [np.kron(down, up) for down in Spin(2).basis for up in Spin(2).basis]


@dataclass(frozen=True)
class Projected(Site):
    """The site of the t-J model: `Spinful` without double occupancy. It is empty, up or down."""

    kind, components, annihilators = "tj", Spinful.components, Spinful.annihilators
    fermionic = Spinful.fermionic

    def in_tenpy(self, kept: tuple[str, ...] = ()) -> tuple[str, dict[str, Any], slice]:
        """TeNPy's `SpinHalfHoleSite`, with the same order of levels."""
        return "SpinHalfHoleSite", *Spinful(4).in_tenpy(kept)[1:]

    def _named(self) -> dict[str, Array]:
        whole = Spinful(4).operators
        return {name: whole[name][:3, :3].copy() for name in whole if name != PAIRS_ON_SITE}

    def _leading(self) -> list[Array]:
        named = self.operators
        return [named["x"], (1j * named["y"]).real, named["z"], named["n"]]


KINDS: dict[str, type[Site]] = {
    one.kind: one for one in (Spin, Spinless, Spinful, Boson, Projected)
}


def adjoint_of(name: str) -> str:
    """The name of the Hermitian conjugate of an operator."""
    if name[0] in "cb":
        return name.replace("dag", "") if "dag" in name else f"{name[0]}dag{name[1:]}"
    return {"+": "-", "-": "+"}.get(name, name)


def matrix_of(names: tuple[str, ...], site: Site) -> Array:
    """The matrix of a product of named operators on one site."""
    return reduce(np.matmul, (site.operators[name] for name in names), np.eye(site.dimension))


@cache
def expand(names: tuple[str, ...], site: Site) -> tuple[tuple[int, complex], ...]:
    """A product of named operators on one site, as (index in the basis, coefficient) pairs."""
    is_odd = sum(name in site.fermionic for name in names) % 2
    if site.has_string_basis and names.count(PARITY) % 2 and not is_odd:
        parts = in_basis(matrix_of((*names, PARITY), site), site)
        return tuple((site.dimension**2 + index, weight) for index, weight in parts)
    return in_basis(matrix_of(names, site), site)


def in_basis(matrix: Array, site: Site) -> tuple[tuple[int, complex], ...]:
    """A matrix on one site, as (index in the site's basis, coefficient) pairs."""
    weights = np.tensordot(site.basis[: site.dimension**2], matrix, 2) / site.dimension
    visible = np.flatnonzero(np.abs(weights) > 1e-14 * np.abs(weights).max())
    return tuple((int(index), complex(weights[index])) for index in visible)


def _spin_operators(raising: Array, z: Array) -> dict[str, Array]:
    sigmas = {"x": raising + raising.T, "y": -1j * (raising - raising.T), "z": z}
    return sigmas | {"+": raising, "-": raising.T}


@cache
def _operators(site: Site) -> dict[str, Array]:
    return site._named() | {IDENTITY: np.eye(site.dimension)}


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
    if site.fermionic and np.trace(site.operators[PARITY]):
        basis += [member @ site.operators[PARITY] for member in basis]
    return np.array(basis)
