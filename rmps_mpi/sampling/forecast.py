"""What a point will cost: a hurried plan, and the time of a few of its steps on this processor."""

import time
from dataclasses import replace

from ..progress import Progress
from ..tensors.mps import MPS
from .costs import evolution_cost, filter_cost, in_time_cost, memory_bytes, round_cost
from .landscapes import TWINNED, landscapes
from .plan import Plan
from .planning import make_plans, quenched
from .point import Point
from .rounds import Round
from .sampler import Sampler

_TIMED_COST = 1.0  # of the steps that are timed; the model of costs gives the rest
_PILOT_ROUNDS = 120  # at about the burn-in's bond
_PILOT_PROBES = 8


def forecast(points: list[Point], memory: float) -> tuple[Plan, float, float]:
    """Of the first point: the plan, its core-seconds, and the bytes that a rank needs.

    The others are its warmer neighbours. Those that share its work share the seconds too.
    """
    samples = points[0].model.disorder_samples
    single = [point.landscape(0) for point in points] if samples else points
    point, plan = single[0], make_plans(single, memory, hurried=True)[0]
    sharing = len(plan.betas)
    sampler = Sampler(point, plan, {})
    seeds = sampler.first_seeds(point.streams(range(plan.batch)))

    def cost(chi: int, count: int | None = None) -> float:
        return filter_cost(point, plan.recipe, chi, plan.dtype, count)

    def timed(chi: int) -> tuple[float, float]:
        """The seconds for one unit of cost, and for measuring one state."""
        full = chi
        while chi > 16 and plan.method != "paper" and cost(chi, 1) * plan.batch > 2 * _TIMED_COST:
            chi = chi * 3 // 4
        counts = range(1, plan.steps + 1)
        count = max((n for n in counts if cost(chi, n) * plan.batch < _TIMED_COST), default=1)
        count = min(count, plan.steps)
        started = time.perf_counter()
        state = sampler.round.filter.run(seeds, chi, Progress(), count=count).state
        filtered = time.perf_counter()
        sampler.round.measure(state)
        measuring = (time.perf_counter() - filtered) / plan.batch * cost(full) / cost(chi)
        return (filtered - started) / plan.batch / cost(chi, count), measuring

    sampler.round.filter.run(
        seeds.first(1), max(plan.initial_chi, 2), Progress(), count=min(plan.steps, 1)
    )
    rate, measuring = timed(plan.chi)
    evolving = _evolving_rate(point, plan, seeds)

    def seconds_of(plan: Plan) -> float:
        return rate * round_cost(point, plan) + (evolving - rate) * in_time_cost(point, plan)

    one_round = seconds_of(plan) + sharing * measuring
    burning = cost(plan.burn_chi) * timed(plan.burn_chi)[0] if plan.method == "resample" else 0
    share = (sharing * plan.cost - plan.rounds * round_cost(point, plan)) / cost(
        plan.burn_chi or plan.chi
    )
    count = -(-point.sampling.realizations // plan.batch) * plan.batch
    count = samples * point.sampling.realizations or count
    seconds = count * (plan.rounds * one_round + share * burning)

    if samples and seconds / samples < _TIMED_COST:  # then setting each landscape up counts too
        started = time.perf_counter()
        landscapes(points[0], quenched(points[:sharing], plan)[0], TWINNED, {}, Progress())
        seconds = samples * (time.perf_counter() - started)

    peak = memory_bytes(point, plan.chi, plan.dtype, plan.batch, point.channels())
    if plan.twins:
        twin = seconds_of(plan.for_twins())
        seconds += min(plan.twins, count) * twin
        if plan.method != "paper" and not point.sampling.chi:
            still = replace(plan, evolution=None, twin_evolution=None)
            probe = seconds_of(still.for_twins()) / 2 + 3 * (
                seconds_of(still) + sharing * measuring
            )
            probe += evolving * in_time_cost(point, plan)
            seconds += _PILOT_ROUNDS * burning + _PILOT_PROBES * probe
        together = min(plan.batch, plan.twins)
        peak = max(
            peak, memory_bytes(point, plan.twin_chi, plan.twin_dtype, together, point.channels())
        )
    if last := plan.twin_evolution:
        channels = point.dynamics().hamiltonian().mpo.bond
        peak = max(peak, memory_bytes(point, last.chi, last.dtype, plan.batch, channels))
    return plan, seconds / sharing, peak


def _evolving_rate(point: Point, plan: Plan, seeds: MPS) -> float:
    """The seconds for one unit of cost, from the first few times."""
    if not (point.evolve and plan.evolution):
        return 0.0
    times, evolution = point.evolve.times, replace(plan.evolution, chi=min(plan.evolution.chi, 64))
    share = min(1.0, _TIMED_COST / plan.batch / evolution_cost(point, evolution))
    early = (*(t for t in times if t < share * times[-1]), share * times[-1])
    short = replace(point, evolve=replace(point.evolve, times=early))
    timed = Round(short, replace(plan, evolution=evolution, nudge=0.0), {})
    state = timed.filter.run(seeds, min(plan.chi, 16), Progress(), count=min(plan.steps, 2)).state
    started = time.perf_counter()
    timed.in_time(state, {}, Progress())
    return (time.perf_counter() - started) / plan.batch / evolution_cost(short, evolution)
