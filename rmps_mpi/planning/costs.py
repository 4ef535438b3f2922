"""Rough models of time, memory and disk. They see sizes and never a clock.

Costs are about the seconds of one core of today, so that thresholds on them can be read.
"""

import math
from collections import Counter
from dataclasses import replace

from ..engines.engine import Engine, Exponential
from ..engines.registry import ENGINES
from ..errors import InputError
from ..filters.filter import Recipe
from ..filters.real_time import Evolution
from ..models.packing import bits_of
from ..problem.point import Point
from ..sampling.plan import PAPER, Batched, Numerics, Plan

_INTERPRETER_BYTES = 110e6  # Python with NumPy, SciPy, h5py and MPI loaded


def engine_of(point: Point, name: str, chi: int, dtype: str) -> Engine:
    """An engine for the point's H, to ask about costs."""
    return ENGINES[name](point.hamiltonian(), chi, dtype)


def engines_used(point: Point, numerics: Numerics) -> list[Engine]:
    """The engine that filters a state, and the one that evolves it in real time if any does."""
    engines = [engine_of(point, numerics.recipe.engine, numerics.chi, numerics.dtype)]
    if numerics.evolution:
        engines.append(numerics.evolution.engine_for(point.dynamics()))
    return engines


def filter_cost(
    point: Point, recipe: Recipe, chi: int, dtype: str, count: int | None = None
) -> float:
    """The cost of taking one state through all steps of a filter, or through the first `count`."""
    return engine_of(point, recipe.engine, chi, dtype).cost(recipe.as_steps()[:count])


def evolution_cost(point: Point, evolution: Evolution | None) -> float:
    """The cost of evolving one state, with those that its correlations need, and measuring it."""
    if not evolution:
        return 0.0
    dynamics = point.dynamics()
    engine, correlations = evolution.engine_for(dynamics), len(dynamics.excitations)
    steps = [Exponential(1j)] * evolution.step_count(dynamics)
    elements = 2 * correlations
    if dynamics.observables:  # a pair's first site may be any before it
        elements += len(dynamics.observables.components) * (point.model.sites // 2 + 6)
    measuring = len(dynamics.times) * elements * engine.measuring_cost()
    return (1 + correlations) * engine.cost(steps) + measuring


def real_time_cost(point: Point, plan: Plan) -> float:
    """What one measured round spends in real time. With a further step in β it evolves twice."""
    evolutions = 2 if plan.ensemble.further_tau else 1
    return evolutions * evolution_cost(point, plan.numerics.evolution)


def round_cost(point: Point, plan: Plan) -> float:
    """The cost of one measured round, with that of its cooled siblings."""
    numerics, rungs = plan.numerics, plan.chain.control_rungs if plan.chain else ()
    siblings = sum(one.states * _state_cost(point, one.numerics(numerics)) for one in rungs)
    return (
        _state_cost(point, replace(numerics, evolution=None))
        + real_time_cost(point, plan)
        + siblings
    )


def _state_cost(point: Point, numerics: Numerics) -> float:
    """The cost of filtering and evolving a state. Each probed response takes two more coolings."""
    recipe = numerics.recipe
    if numerics.stretches:
        recipe = replace(recipe, cooling=sum(numerics.stretches, ()))
    coolings = 1 + 2 * len(point.observables().probed)
    filtering = filter_cost(point, recipe, numerics.chi, numerics.dtype)
    return coolings * filtering + evolution_cost(point, numerics.evolution)


def annealing_cost(point: Point, plan: Plan) -> float:
    """The cost of annealing one walker."""
    chain, recipe, dtype = plan.chain, plan.numerics.recipe, plan.numerics.dtype
    assert chain
    return sum(filter_cost(point, recipe, chain.chi, dtype, n) for n in chain.annealing)


def burn_in_cost(point: Point, plan: Plan) -> float:
    """The cost of a chain's annealing and burn-in."""
    chain, recipe, dtype = plan.chain, plan.numerics.recipe, plan.numerics.dtype
    if not chain:
        return 0.0
    bonds = Counter(map(chain.chi_in, range(chain.burn_in)))
    burning = sum(n * filter_cost(point, recipe, chi, dtype) for chi, n in bonds.items())
    return chain.walkers * annealing_cost(point, plan) + burning


def batch_size(point: Point, numerics: Numerics) -> int:
    """How many realizations are computed together."""
    return min(engine.group_size() for engine in engines_used(point, numerics))


def memory_bytes(point: Point, engine: Engine, count: int, channels: int | None = None) -> float:
    """One rank's peak, with so many states at once. `channels` is as in `Engine.memory`."""
    drawn = 0
    if point.sampling.method == PAPER:  # drawn in double precision, at chi up to the very ends
        drawn = 3 * 16 * sum(point.space.dimensions) * engine.chi**2 * count
    return _INTERPRETER_BYTES + max(engine.memory(count, channels), drawn)


def evolving_bytes(point: Point, engine: Engine, count: int, channels: int | None = None) -> float:
    """The same in real time. Each excitation's state waits its turn, at a third of the memory."""
    return memory_bytes(
        point, engine, count * (1 + len(point.dynamics().excitations) // 3), channels
    )


def peak_memory(point: Point, plan: Plan) -> float:
    """The bytes that a rank needs for any batch of a plan, its ladder included."""

    def needed(numerics: Numerics, count: int) -> float:
        filtering, *evolving = engines_used(point, numerics)
        in_time = (evolving_bytes(point, engine, count) for engine in evolving)
        return max([memory_bytes(point, filtering, count), *in_time])

    ladder = plan.ladder
    checking = needed(ladder.finer, min(plan.batch, ladder.count)) if ladder else 0
    return max(needed(plan.numerics, plan.batch), checking)


def check_memory(point: Point, plan: Batched, memory: float) -> None:
    """Raise InputError if a rank with so many bytes can't compute the plan's batches."""
    sampled = plan.sampled
    if sampled:
        require_memory(peak_memory(point.representative, sampled), memory, sampled.numerics.chi)


def require_memory(needed: float, memory: float, chi: int) -> None:
    """Raise InputError if a rank lacks the bytes for work at this bond dimension.

    A smaller one is never taken instead, since results would then depend on the machine.
    """
    if needed > memory:
        raise InputError(
            f"at chi = {chi} one rank needs about {needed / 1e9:.3g} GB of memory and"
            f" {memory / 1e9:.3g} GB are there for each; put fewer ranks on a node, or set a lower"
            " sampling.chi (or evolve.chi)"
        )


def row_bytes(point: Point) -> int:
    """The size of one realization's row, at the least."""
    sites, evolve = point.model.sites, point.evolve
    matrices_of = {"pairs": 1, "one_body": 2, "pairing": 2}
    matrices = sum(matrices_of.get(name, 0) for name in point.measure.observables)
    matrices += len(point.measure.correlate)  # each has two, but may have fewer copies than sites
    measured = 16 * sites + 8 * sites**2 * matrices
    if evolve:
        at_each_time = (measured if evolve.quench else 0) + 16 * sites * len(evolve.correlations)
        measured += at_each_time * len(evolve.times)
    copies = 1 + len(evolve.times) if evolve and evolve.quench else 1
    snapshots = (
        copies * point.measure.snapshots * math.ceil(sites * bits_of(point.space.dimensions) / 8)
    )
    # Only the rows of single chains have series. Each round has several numbers of its own.
    rounds = point.sampling.rounds or 0 if point.representative is point else 0
    return 200 + measured * (1 + math.isqrt(rounds)) + 40 * rounds + snapshots * max(rounds, 1)


def disk_bytes(point: Point, held: int) -> int:
    """The least that a point with so many rows in its file still needs, journals included."""
    sampling, space = point.sampling, point.space
    count = max(held, min(point.rows, 32) if sampling.target_error else point.rows)
    state = 4 * sum(space.dimensions) * min(sampling.chi or 8, space.full_bond) ** 2
    rows = count * row_bytes(point) + min(count, point.measure.states) * state
    return int(100_000 + rows * (2 - held / count))
