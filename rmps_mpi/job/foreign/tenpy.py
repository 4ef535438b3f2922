"""From a TeNPy `CouplingModel` to a job's model. It goes by matrices, not by their names."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...models.operators import Product, factors_of
from ...models.sites import (
    IDENTITY,
    PARITY,
    Boson,
    Projected,
    Site,
    Spin,
    Spinful,
    Spinless,
    matrix_of,
)
from ...models.space import Space
from .terms import custom_model

_Names = tuple[str, ...]
_BARE_SPIN = {"Id", "JW", "Sp", "Sm", "Sz"}
_SMALLEST_TAIL = 1e-12  # of a coupling that decays exponentially


def model_from_tenpy(model: Any) -> dict[str, Any]:
    """The section `model` of a job, for a finite TeNPy `CouplingModel`.

    Sites are numbered as in TeNPy's MPS. They may be spins, bosons, and fermions with or without
    spin or double occupancy, also mixed. Raises InputError for any other, and unless the result
    agrees with TeNPy's own MPO.

        job = Job(model_from_tenpy(TFIChain({"L": 20, "g": 1.2})), {"beta": 2})
    """
    if not hasattr(model, "all_coupling_terms"):
        raise InputError(f"expected a TeNPy CouplingModel, found {type(model).__name__}")
    lattice = model.lat
    if lattice.bc_MPS != "finite":
        raise InputError(f"the model's bc_MPS is {lattice.bc_MPS}; it must be finite")
    theirs = lattice.mps_sites()
    sites, levels = zip(*map(_our_site, theirs))
    space, products = Space(sites, len(sites)), []
    for term, strength in _terms_of(model):
        matrices = {
            int(place): theirs[place]
            .get_op(name)
            .to_ndarray()[np.ix_(levels[place], levels[place])]
            for name, place in term
        }
        products += _products(complex(strength), matrices, space)
    if model.explicit_plus_hc:
        products += [one.adjoint() for one in products]
    _compare(products, space, model.calc_H_MPO(), levels)
    return custom_model(list(sites), products) | _shape_of(lattice)


def _terms_of(model: Any) -> Iterator[tuple[list[tuple[str, int]], complex]]:
    yield from model.all_onsite_terms().to_TermList()
    yield from model.all_coupling_terms().to_TermList()
    yield from model.exp_decaying_terms.to_TermList(_SMALLEST_TAIL, "finite")


def _our_site(site: Any) -> tuple[Site, Array]:
    """Our site, and where each of its levels is among TeNPy's."""
    classes = {one.__name__ for one in type(site).__mro__}
    # Some of TeNPy's models build their spins from the bare class Site.
    if classes & {"SpinHalfSite", "SpinSite"} or set(site.opnames) == _BARE_SPIN:
        return Spin(site.dim), np.argsort(-site.Sz.to_ndarray().diagonal())
    if classes & {"FermionSite", "BosonSite"}:
        kind = Spinless if "FermionSite" in classes else Boson
        return kind(site.dim), np.argsort(site.N.to_ndarray().diagonal())
    if classes & {"SpinHalfFermionSite", "SpinHalfHoleSite"}:
        labels = ("empty", "up", "down", "full")[: site.dim]
        ours = Spinful(4) if site.dim == 4 else Projected(3)
        return ours, np.array([site.state_labels[label] for label in labels])
    raise InputError(
        f"there is no site like TeNPy's {type(site).__name__}; build the model from its SpinSite,"
        " BosonSite or a site of fermions"
    )


def _products(strength: complex, matrices: dict[int, Array], space: Space) -> list[Product]:
    """One term, whose matrices hold its Jordan-Wigner string, as products of our operators."""
    sums, is_in_string = [], False
    for place in sorted(matrices, reverse=True):
        site, matrix = space[place], matrices[place]
        if site.fermionic:
            parity = site.operators[PARITY]
            matrix = matrix @ parity if is_in_string else matrix
            is_in_string ^= not np.allclose(parity @ matrix, matrix @ parity)
        words = _words(site)
        basis = np.transpose([matrix_of(names, site).ravel() for names in words])
        weights = np.linalg.solve(basis, matrix.ravel())
        visible = np.flatnonzero(np.abs(weights) > 1e-12 * np.abs(weights).max())
        sums.append([(weights[n], words[n], (place,) * len(words[n])) for n in visible])
    return [
        Product(complex(strength * math.prod(weights)), sum(names, ()), sum(places, ()))
        for weights, names, places in (zip(*one) for one in itertools.product(*sums[::-1]))
    ]


@cache
def _words(site: Site) -> list[_Names]:
    """Short products of a site's operators, of which every matrix on it is one linear sum."""
    if isinstance(site, Spin | Boson):
        up, down, count = ("+", "-", "z") if isinstance(site, Spin) else ("bdag", "b", "n")
        powers = [(a, b) for a in range(site.dimension) for b in range(site.dimension - a)]
        words = [(up,) * a + (count,) * b for a, b in powers]
        words += [(count,) * b + (down,) * a for a, b in powers if a]
    else:
        modes = [((), (c,), (f"cdag{c[1:]}",), (f"n{c[1:]}",)) for c in site.annihilators]
        words = [sum(choice, ()) for choice in itertools.product(*modes)]
    if isinstance(site, Projected):
        words = [*(word for word in words if len(word) < 2), ("+",), ("-",)]
    return [word or (IDENTITY,) for word in words]


def _compare(products: list[Product], space: Space, mpo: Any, levels: tuple[Array, ...]) -> None:
    """Raise InputError unless both forms of H have the same mean in a generic product state.

    TeNPy's lists of terms leave out the strings between their operators, and some kinds of term.
    """
    generator, vectors = np.random.default_rng(0), []
    for count in space.dimensions:
        vector = generator.normal(size=(count, 2)) @ [1, 1j]
        vectors.append(vector / np.linalg.norm(vector))
    parts = [
        product.coefficient
        * math.prod(
            np.vdot(vectors[place], matrix_of(names, space[place]) @ vectors[place])
            for place, names in factors_of(product, space).items()
        )
        for product in products
    ]
    edge = np.eye(mpo.chi[0])[mpo.get_IdL(0)]
    for place, (vector, own) in enumerate(zip(vectors, levels)):
        tensor = mpo.get_W(place).transpose(["wL", "wR", "p", "p*"]).to_ndarray()
        edge = edge @ (tensor[:, :, own][..., own] @ vector @ vector.conj())
    theirs = edge[mpo.get_IdR(len(space) - 1)]
    theirs = 2 * theirs.real if mpo.explicit_plus_hc else theirs
    if abs(sum(parts) - theirs) > 1e-9 * sum(map(abs, parts)):
        raise InputError(
            "the model has terms that TeNPy's lists don't describe in full, such as one with its"
            " own op_string; write those as terms of the job"
        )


def _shape_of(lattice: Any) -> dict[str, Any]:
    """A simple chain may be a ring. Any other lattice gives its positions and its bonds."""
    if lattice.dim == 1 and np.array_equal(lattice.order[:, 0], range(lattice.N_sites)):
        return {} if lattice.bc[0] else {"boundary": "periodic"}
    pairs = {
        (min(int(i), int(j)), max(int(i), int(j)))
        for first, second, step in lattice.pairs.get("nearest_neighbors", ())
        for i, j in zip(*lattice.possible_couplings(first, second, step)[:2])
        if i != j
    }
    shape = {"bonds": [list(pair) for pair in sorted(pairs)]} if pairs else {}
    positions = lattice.position(lattice.order)
    if len(np.unique(positions.round(9), axis=0)) == len(positions):
        shape["positions"] = positions.tolist()
    return shape
