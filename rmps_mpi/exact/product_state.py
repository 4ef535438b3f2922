"""One product state without truncation: as a state vector, or as a Gaussian state."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array, Values
from ..engines.vector.basis import Basis, basis_of
from ..engines.vector.expectations import VectorMeter
from ..errors import InputError
from ..models.dynamics import derive_in_time
from ..models.sector import MOST_STATES, Sector, size_within
from ..problem.point import Point
from ..progress import Progress
from .diagonalization import DIAGONALIZATION
from .ensemble import Solution
from .evolver import Evolver
from .majorana import covariance_of_product
from .snapshots import Configurations
from .wick import Wick
from .wick_in_time import mean_and_variance


def check_product_state(point: Point, solver: str) -> None:
    """Raise InputError unless this solver applies to the point's product state."""
    if not (_takes_vector(point, solver) or _as_gaussian(point, solver)):
        raise InputError(
            f"without truncation, a product state needs diagonalization (at most {MOST_STATES:,}"
            " states), or free fermions with definite occupations or spins along the field; use"
            " `rmps run`"
        )


def solve_product_state(point: Point, solver: str, progress: Progress) -> Solution:
    """Measure and evolve the point's product state. `check_product_state` must have passed."""
    snapshots: Values = {}
    if _takes_vector(point, solver):
        name, (values, snapshots) = DIAGONALIZATION, _as_vector(point, progress)
    else:
        gaussian = _as_gaussian(point, solver)
        assert gaussian
        (wick, gamma), name = gaussian, "free fermions"
        energy, variance = mean_and_variance(point.operator().constant, wick.form, gamma)
        values = wick.values(gamma) | {"energy": energy, "energy_variance": variance}
    observables = point.observables()
    values = {key: np.asarray(np.real(value)) for key, value in values.items()}
    means = derive_in_time(observables, observables.derive(values, math.nan))
    return Solution(name, means, snapshots=snapshots or None)


def _takes_vector(point: Point, solver: str) -> bool:
    support = point.dynamics().hamiltonian().support if point.evolve else _own_sector(point)
    is_small = size_within(point.space, support, MOST_STATES) is not None
    return is_small and solver in ("auto", "diagonalization")


def _own_sector(point: Point) -> tuple[Sector, ...]:
    return (Sector(point.fixed_totals, point.space),) if point.fixed_totals else ()


def _as_gaussian(point: Point, solver: str) -> tuple[Wick, Array] | None:
    """The job's free-fermion form and the state's Γ, if they exist and the solver allows them."""
    if solver not in ("auto", "free-fermions"):
        return None
    dynamics = point.dynamics() if point.evolve else None
    for wick in Wick.forms(point.hamiltonian(), point.observables(), dynamics):
        gamma = covariance_of_product(point.product_state(), point.space[0], wick.axis)
        if gamma is not None:
            return wick, gamma
    return None


def _as_vector(point: Point, progress: Progress) -> tuple[Values, Values]:
    """The linear results, and the snapshots if the point asks for them."""
    basis, on_sites = basis_of(point.space, _own_sector(point)), point.product_state()
    vector = np.prod(on_sites[np.arange(len(on_sites)), basis.levels], axis=1)[:, None]
    values = VectorMeter(point.observables(), basis).measure(vector) | _energy(point, basis, vector)
    evolver = Evolver(point.dynamics(), basis) if point.evolve else None
    if evolver:
        values |= evolver.follow(vector, progress)
    configurations = Configurations(point)
    if point.measure.snapshots:
        configurations.add(basis, vector, np.ones(1), evolver, progress)
    return {name: rows[0] for name, rows in values.items()}, configurations.columns()


def _energy(point: Point, basis: Basis, vector: Array) -> Values:
    """H need not keep to the basis, so its image is taken over all the states that it reaches."""
    products = point.products()
    mean = np.vdot(vector, basis.sum_of(products) @ vector).real
    square = np.sum(np.abs(basis.images([products]) @ vector) ** 2)
    return {"energy": np.array([mean]), "energy_variance": np.array([max(square - mean**2, 0)])}
