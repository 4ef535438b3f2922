"""Quadratic operators in Majorana fermions (Jordan-Wigner).

A site of two levels is one mode, and a site of two species is two. With a field axis a and the next
two b and c, γ_2i and γ_2i+1 are σᵇ and σᶜ of mode i behind a string of σᵃ. A quadratic operator is
Σ A_mn (-iγ_m γ_n) over m < n, and a Gaussian state is known by Γ_mn = <-iγ_m γ_n> for m ≠ n. Both
matrices are antisymmetric.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.sparse

from ..arrays import Array
from ..models.local import LocalOperator
from ..models.operators import strings_of_sum
from ..models.sites import Site, Spin, Spinful, in_basis
from ..tensors.mpo import String

ORDERS = {"z": "zxy", "x": "xyz"}  # a, b and c

Local = tuple[complex, Array]  # on one site: a constant, and A


def modes_of(site: Site) -> int:
    """How many fermionic modes make up a site: 0 if it can't be written with any."""
    return 2 if isinstance(site, Spinful) else int(site.dimension == 2)


def quadratic_form(
    strings: Mapping[String, complex], sites: int, site: Site, axis: str
) -> Array | None:
    """The matrix A of these strings with this field axis; None if they are not quadratic.

    A is real if their sum is Hermitian.
    """
    each = modes_of(site)
    if not each:
        return None
    entries = []
    for string, value in strings.items():
        paulis = {  # in the basis, y stands for iσʸ
            place * each + mode: "1xyz"[digit]
            for place, index in string
            for mode, digit in enumerate((index % 4, index // 4))
            if digit
        }
        pair = majorana_pair({mode: ORDERS[axis].index(letter) for mode, letter in paulis.items()})
        if not pair:
            return None
        entries.append((pair, value * 1j ** [*paulis.values()].count("y")))
    form = np.zeros((2 * each * sites,) * 2, complex)
    for pair, value in entries:
        form[pair] += value
    return np.real_if_close(form - form.T)


def majorana_pair(letters: dict[int, int]) -> tuple[int, int] | None:
    """The m and n for which -iγ_m γ_n is this product. Its letters count from a."""
    (first, opening), *rest = letters.items()
    if not rest:
        return None if opening else (2 * first, 2 * first + 1)
    last, closing = rest.pop()
    if not (opening and closing) or len(rest) != last - first - 1 or any(dict(rest).values()):
        return None
    other = 2 * last + closing - 1
    return (2 * first + 1, other) if opening == 1 else (other, 2 * first)


def local_form(matrix: Array, site: Site, axis: str) -> Local | None:
    """A matrix on one site as a constant and an A; None if it is not quadratic."""
    weights = dict(in_basis(matrix, site))
    constant = weights.pop(0, 0j)
    form = quadratic_form({((0, index),): w for index, w in weights.items()}, 1, site, axis)
    return None if form is None else (np.real_if_close(constant).item(), form)


def covariance_of_product(vectors: Array, site: Site, axis: str) -> Array | None:
    """Γ of a product state, given as (site, level); None unless each mode is filled or empty."""
    each, pauli = modes_of(site), Spin(2).operators[axis]
    of_modes = [np.kron(np.eye(2), pauli), np.kron(pauli, np.eye(2))] if each == 2 else [pauli]
    means = np.einsum("is,mst,it->im", vectors.conj(), np.array(of_modes), vectors).real.ravel()
    if not np.allclose(np.abs(means), 1):
        return None
    return np.kron(np.diag(means.round()), [[0, 1], [-1, 0]])


@dataclass(frozen=True)
class CopyForms:
    """The copies of a local operator, as constants and matrices A; or if odd, as Σ v_m γ_m."""

    constants: Array
    rows: Array  # of the entries that any copy's A has
    columns: Array
    entries: scipy.sparse.csr_matrix  # axes (copy, entry)
    vectors: Array  # axes (copy, m)

    def means(self, gamma: Array) -> Array:
        """The mean of each copy in the state with this Γ."""
        return np.asarray(self.constants + self.entries @ gamma[self.rows, self.columns] / 2)

    def connected(self, crossed: Array, other: CopyForms) -> Array:
        """<A_i B_j> - <A_i><B_j> = Tr(A G B Gᵀ) / 2, with `crossed` as G = <-iγ γ> between them."""
        rows, columns = np.ix_(self.columns, other.rows), np.ix_(self.rows, other.columns)
        return np.asarray(self.entries @ (crossed[rows] * crossed[columns]) @ other.entries.T / 2)

    def of_copy(self, copy: int) -> CopyForms:
        """The forms of one copy alone."""
        entries, own = self.entries[copy], slice(copy, copy + 1)
        present = entries.indices
        places = self.rows[present], self.columns[present]
        return CopyForms(self.constants[own], *places, entries[:, present], self.vectors[own])

    def adjoint(self) -> CopyForms:
        """The forms of the Hermitian conjugates."""
        conjugates = self.constants.conj(), self.entries.conj(), self.vectors.conj()
        return CopyForms(conjugates[0], self.rows, self.columns, *conjugates[1:])


@lru_cache(maxsize=16)
def forms_of_copies(local: LocalOperator, axis: str) -> CopyForms | None:
    """None unless each copy is quadratic, or a sum of single fermion operators."""
    space, each = local.space, modes_of(local.space[0])
    size, constants, matrices = 2 * each * len(space), [], []
    vectors = np.zeros((len(local), size), complex)
    for copy, vector in zip(local.copies, vectors):
        strings = {} if local.is_fermionic else strings_of_sum(copy, space)
        for product in copy if local.is_fermionic else ():
            if len(product.operators) > 1:
                return None
            (name,), (place,) = product.operators, product.sites  # c = (γ_2m + iγ_2m+1) / 2
            first = 2 * (each * place + name.endswith("_down"))
            vector[first] += product.coefficient / 2
            vector[first + 1] += product.coefficient * (-0.5j if "dag" in name else 0.5j)
        constants.append(strings.pop((), 0))
        form = quadratic_form(strings, len(space), space[0], axis)
        if form is None:
            return None
        matrices.append(scipy.sparse.csr_matrix(form).reshape(1, -1))
    stacked = scipy.sparse.vstack(matrices, "csr")
    present = np.unique(stacked.indices)
    rows, columns = np.divmod(present, size)
    return CopyForms(np.array(constants), rows, columns, stacked[:, present], vectors)
