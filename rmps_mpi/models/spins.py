"""One-site operators. Level 0 has the largest σᶻ, and σ stands for 2S."""

from functools import cache

import numpy as np

from ..tensors import Array

OPERATOR_NAMES = "xyz+-"


@cache
def spin_operators(dimension: int) -> dict[str, Array]:
    spin = (dimension - 1) / 2
    m = spin - np.arange(dimension)
    raising = np.diag(np.sqrt(spin * (spin + 1) - m[1:] * (m[1:] + 1)), k=1)
    return {
        "x": raising + raising.T,
        "y": -1j * (raising - raising.T),
        "z": np.diag(2 * m),
        "+": raising,
        "-": raising.T,
    }


@cache
def operator_basis(dimension: int) -> Array:
    """Real matrices with Tr(A^T B) = dimension δ_AB, each symmetric or antisymmetric.

    They start with multiples of 1, σˣ, iσʸ and σᶻ. Being real, they give a real H a real MPO.
    """
    named = spin_operators(dimension)
    units = np.eye(dimension**2).reshape(-1, dimension, dimension)
    candidates = [np.eye(dimension), named["x"], (1j * named["y"]).real, named["z"]]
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


@cache
def expand(names: str, dimension: int) -> tuple[tuple[int, complex], ...]:
    """A product of named operators on one site, as (index in the basis, coefficient) pairs."""
    product = np.eye(dimension)
    for name in names:
        product = product @ spin_operators(dimension)[name]
    weights = np.tensordot(operator_basis(dimension), product, 2) / dimension
    visible = np.flatnonzero(np.abs(weights) > 1e-14 * np.abs(weights).max())
    return tuple((int(index), complex(weights[index])) for index in visible)
