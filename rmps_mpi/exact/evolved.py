"""Real time on a purification, at ever wider bonds. It entangles fast, so it does not get far."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Values
from ..engines.dense.engine import DenseEngine
from ..engines.engine import Engine, States
from ..filters.cooling import schedule
from ..filters.filter import Filter, Recipe
from ..filters.narrowing import narrowing_steps
from ..filters.real_time import Evolution, follow
from ..models.dynamics import Dynamics, derive_in_time
from ..models.hamiltonian import Hamiltonian
from ..models.observables import Observables
from ..problem.sections import Target
from ..progress import Progress
from ..tensors.mps import MPS, bell_pairs
from .ensemble import Solution
from .guesses import beta_and_field

_BONDS = (24, 40, 64, 96)
_TOLERANCE = 3e-4
_POLYNOMIAL_TOLERANCE = 1e-6


def with_dynamics(
    hamiltonian: Hamiltonian,
    target: Target,
    static: Solution,
    observables: Observables,
    dynamics: Dynamics,
    progress: Progress,
) -> Solution:
    """Add the results in time to a static solution.

    The error at each time is the largest change so far from the bond dimension before.
    """
    beta = float(static.means["beta"])
    if hamiltonian.sector:
        search = partial(beta_and_field, hamiltonian, Target(beta=beta), progress)
        hamiltonian = hamiltonian.with_helper_field(progress.once("field", search, 0.05)[1])

    def look(_: int, engine: Engine, states: States) -> Values:
        assert dynamics.observables
        return engine.expect(states, dynamics.observables).values

    def at_bond(chi: int) -> Values:
        pace = 1.5 ** (_BONDS.index(chi) + 1)  # so that a change bounds the error of the steps too
        prepare = partial(_prepared, hamiltonian, target.width, static, chi, pace, progress)
        state = progress.once("prepare", prepare)
        evolution = Evolution(DenseEngine.name, chi, "complex64", pace)
        found = follow(state, dynamics, evolution, look, progress)[0]
        return derive_in_time(observables, {name: rows[0] for name, rows in found.items()})

    means, errors = progress.once(f"chi {_BONDS[0]}", partial(at_bond, _BONDS[0]), 0.02), {}
    for chi in _BONDS[1:]:
        old, means = means, progress.once(f"chi {chi}", partial(at_bond, chi))
        errors = {name: np.maximum.accumulate(np.abs(means[name] - old[name])) for name in means}
        sizes = {name: _TOLERANCE * max(1, np.abs(mean).max()) for name, mean in means.items()}
        converged = all(np.all(errors[name] < sizes[name]) for name in means)
        errors = {name: errors[name] + sizes[name] / 10 for name in means}  # what both bonds share
        if converged:
            break
    return replace(static, means=static.means | means, errors=static.errors | errors)


def _prepared(
    hamiltonian: Hamiltonian,
    width: float,
    static: Solution,
    chi: int,
    pace: float,
    progress: Progress,
) -> MPS:
    """The purification √ρ, normalized, and projected on the sector if there is one."""
    engine, space = DenseEngine(hamiltonian, chi, "complex128"), hamiltonian.space
    recipe = Recipe(engine.name, schedule(engine, float(static.means["beta"]) / 2, pace))
    if np.isfinite(width):
        tolerance = _POLYNOMIAL_TOLERANCE * max(static.window_share, 1e-12) ** 0.5
        recipe = replace(
            recipe, narrowing=narrowing_steps(width, *hamiltonian.bounds, tolerance)[0]
        )
    start = bell_pairs(space.dimensions, complex)
    filtered: Any = Filter(engine, recipe).run(start, progress, reuse=False).states
    return engine.save(filtered)
