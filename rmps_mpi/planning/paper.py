"""The plan of `method: paper`. The recipe fixes everything, so it needs no pilots."""

from dataclasses import replace

import numpy as np

from ..engines.registry import GENERAL_ENGINE
from ..filters.filter import Recipe
from ..models.terms import Varying
from ..problem.point import Point
from ..sampling.plan import PAPER, Ladder, Located, Numerics, Plan, every_iteration
from .climbing import largest_chi, wider
from .costs import batch_size, round_cost
from .rungs import fixed_evolution, ladder_for
from .trials import Ask, reachable
from .tuning import CLIMBERS

_CHI = 16  # the paper's


def paper_plan(point: Point, ask: Ask) -> Plan:
    """`iterations` steps of G = 1 - (H - E)²/σ², on random MPS that already fill their bonds."""
    iterations = point.ensemble.iterations
    if iterations:
        ask(reachable(point))
    chi, dtype = point.sampling.chi or _CHI, point.sampling.dtype or "complex128"
    step = np.array([[1, 0, -1 / _sigma(point) ** 2]])
    recipe = Recipe(GENERAL_ENGINE.name, (), step, iterations, factored=False)
    evolution = fixed_evolution(point, 2 * chi, dtype) if point.evolve else None
    numerics = Numerics(recipe, chi, dtype, evolution=evolution)
    plan = Plan(
        PAPER,
        Located(point.hamiltonian().centre),
        numerics,
        initial_chi=chi,
        ladder=_ladder(point, numerics),
        iterations=every_iteration(recipe.steps),
        batch=batch_size(point, numerics),
    )
    return replace(plan, costs=(0.0, round_cost(point, plan)))


def _ladder(point: Point, numerics: Numerics) -> Ladder | None:
    """Initial states that fill their bonds fit no lower rung, so the finer one has a wider bond."""
    ladder, top = ladder_for(point, numerics, numerics, CLIMBERS), largest_chi(point)
    if not ladder:
        return None
    finer = replace(ladder.finer, chi=max(ladder.finer.chi, min(wider(numerics.chi), top)))
    if finer.evolution and finer.evolution.truncates:
        evolution = replace(finer.evolution, chi=min(wider(finer.evolution.chi), top))
        finer = replace(finer, evolution=evolution)
    return Ladder(ladder.count, finer)


def _sigma(point: Point) -> float:
    """The user's σ, or the paper's: 2N times the largest coupling, plus |E|."""
    hamiltonian, model = point.hamiltonian(), point.model
    strengths = [value for _, value in model.couplings if not isinstance(value, Varying)]
    varying = replace(point, evolve=None).varying_values()
    strengths += [np.abs(values).max() for values in varying.values()]
    estimate = 2 * model.sites * max(map(abs, strengths), default=0.0) + abs(hamiltonian.centre)
    # The paper's estimate knows only its own models; G must stay positive for any other.
    return float(point.ensemble.sigma or max(estimate, *map(abs, hamiltonian.bounds)))
