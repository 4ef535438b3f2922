"""What a point will cost: its planning for a few seconds, and the time of a few steps here."""

import bisect
import time
from dataclasses import replace
from functools import singledispatch
from typing import NamedTuple

from ..problem.point import Point
from ..progress import OutOfTime, Progress, time_limit
from ..sampling.ladder import is_checked
from ..sampling.measurement import Measured
from ..sampling.plan import PAPER, Plan
from ..sampling.rounds import Round
from ..sampling.samplers import sampler_for
from .choosing import first_setting, guessed_plans
from .climbing import largest_chi
from .costs import (
    burn_in_cost,
    evolution_cost,
    filter_cost,
    peak_memory,
    real_time_cost,
    round_cost,
)
from .paper import paper_plan
from .planner import plans_by
from .product_state import first_evolution, plan_with
from .rungs import fixed_evolution
from .setting import Setting
from .tensors import as_symmetric, symmetric_pays
from .trials import run_here
from .tuning import CLIMBERS, FIRST_PRODUCT_CHI, SMALL_CHI

TIMED_COST = 0.5  # of the steps that are timed; the model of costs gives the rest
# Filtering a state on all rungs and weighing what each discards, in rounds. The pilots' whole climb
# costs about as much for each of their chains, since its lower rungs are cheap.
_LADDER_ROUNDS = 3


class Forecast(NamedTuple):
    """What one point costs with one plan."""

    plan: Plan
    seconds: float  # of one core
    memory: float  # the bytes that a rank needs


def forecast(points: list[Point], seconds: float) -> tuple[Forecast, Forecast]:
    """The least and the most that the first point will cost, after so many seconds of planning.

    They are the same if that was enough to finish its plan. The other points are its warmer
    neighbours. Those that share its work share the cost too.
    """
    single, ends = [point.representative for point in points], list[Setting]()
    point, started = single[0], time.perf_counter()
    try:
        with time_limit(seconds):
            plans = plans_by(run_here(), single, listener=lambda _, *both: ends.extend(both))[:1]
    except OutOfTime:
        plans = _guesses(single, ends[-2:])
    planning, timer = time.perf_counter() - started, _Timer(point, plans[0])

    def cost_of(plan: Plan) -> Forecast:
        sharing = len(plan.betas)
        each_round = timer.seconds_of(plan) + sharing * timer.measuring(plan)
        each = plan.rounds * each_round + timer.burning_rate * burn_in_cost(point, plan)
        total = planning + sampling_seconds(points[0], points[:sharing], plan, each)
        checks = min(plan.checked_rows, points[0].rows * plan.batch)
        checks *= sum(map(is_checked, range(plan.rounds)))
        climbers = CLIMBERS if plan.ladder and len(plans) > 1 and not point.sampling.chi else 0
        total += _LADDER_ROUNDS * (checks + climbers) * each_round
        return Forecast(plan, total / sharing, peak_memory(point, plan))

    least = cost_of(plans[0])
    return least, least if plans[-1].settings() == plans[0].settings() else cost_of(plans[-1])


def _guesses(points: list[Point], ends: list[Setting]) -> list[Plan]:
    """The cheapest and the costliest plan, from the settings that the climb last expected."""
    point = points[0]
    if point.ensemble.state:
        bonds = (FIRST_PRODUCT_CHI, 8 * FIRST_PRODUCT_CHI)
        return [plan_with(point, first_evolution(point, chi)) for chi in bonds]
    if point.sampling.method == PAPER:
        return [paper_plan(point, lambda _: [])]
    if not ends:
        first = first_setting(point, lambda _: [], calibrated=False)
        first = replace(first, method=point.sampling.method or first.method)
        bonds = (first.chi, largest_chi(point) if first.truncates else first.chi)
        ends = [replace(first, chi=point.sampling.chi or chi) for chi in bonds]
    ends = [as_symmetric(point, one) if symmetric_pays(point, one) else one for one in ends]
    if point.evolve and not ends[0].evolution:
        bonds = (max(ends[0].chi, 2 * SMALL_CHI), 4 * max(ends[1].chi, 2 * SMALL_CHI))
        evolutions = [
            fixed_evolution(point, chi, one.dtype, one.engine) for chi, one in zip(bonds, ends)
        ]
        ends = [replace(one, evolution=evolution) for one, evolution in zip(ends, evolutions)]
    return [guessed_plans(points, setting)[0] for setting in ends]


@singledispatch
def sampling_seconds(first: Point, points: list[Point], plan: Plan, each: float) -> float:
    """The time for all rows of the points that share a plan, if one realization takes `each`."""
    batches = -(-first.sampling.realizations // plan.batch)
    return batches * plan.batch * each


class _Timer:
    """Times a few steps of a plan. A *rate* is the seconds that one unit of cost takes here."""

    def __init__(self, point: Point, plan: Plan) -> None:
        self.point, self.plan, self.steps = point, plan, plan.numerics.recipe.steps
        self.initial = sampler_for(point, plan, {}).initial_states(point.streams(range(plan.batch)))
        warming_up = Round(point, plan, {}, chi=max(plan.initial_chi, 2))
        warming_up.filter.run(self.initial, Progress(), count=1)  # builds what is built only once
        self.rate, self._measuring = self._time_filter(plan.numerics.chi)
        self.burning_rate = self._time_filter(plan.chain.chi)[0] if plan.chain else 0.0
        self.evolving_rate = self._time_evolution()

    def cost(self, chi: int, count: int | None = None) -> float:
        """That of the plan's filter at this bond dimension, or of its first few steps."""
        numerics = self.plan.numerics
        return filter_cost(self.point, numerics.recipe, chi, numerics.dtype, count)

    def measuring(self, plan: Plan) -> float:
        """The seconds for measuring one state of a plan that differs from its own only in chi."""
        return self._measuring * self.cost(plan.numerics.chi) / self.cost(self.plan.numerics.chi)

    def filtering(self, plan: Plan) -> float:
        """The seconds that one measured round of a plan spends in filters."""
        return self.rate * (round_cost(self.point, plan) - real_time_cost(self.point, plan))

    def seconds_of(self, plan: Plan) -> float:
        """The same, with its evolution in real time."""
        return self.filtering(plan) + self.evolving_rate * real_time_cost(self.point, plan)

    def _time_filter(self, full_chi: int) -> tuple[float, float]:
        """The rate of the filter, and the seconds for measuring one state."""
        plan, chi = self.plan, full_chi
        affordable = TIMED_COST / plan.batch
        while chi > max(16, 4 * plan.initial_chi // 3) and self.cost(chi, 1) > 2 * affordable:
            chi = chi * 3 // 4
        counts = range(1, self.steps + 1)
        count = bisect.bisect(counts, affordable, key=lambda n: self.cost(chi, n))
        count = min(max(count, 1), self.steps)
        timed, started = Round(self.point, plan, {}, chi), time.perf_counter()
        states = timed.filter.run(self.initial, Progress(), count=count).states
        filtered = time.perf_counter()
        timed.measure(states)
        measuring = (time.perf_counter() - filtered) * self.cost(full_chi) / self.cost(chi)
        return (filtered - started) / plan.batch / self.cost(chi, count), measuring / plan.batch

    def _time_evolution(self) -> float:
        """The rate of real time, from the first few times."""
        point, plan, numerics = self.point, self.plan, self.plan.numerics
        if not (point.evolve and numerics.evolution):
            return 0.0
        evolution = replace(numerics.evolution, chi=min(numerics.evolution.chi, 64))
        times = point.evolve.times
        end = times[-1] * min(1.0, TIMED_COST / plan.batch / evolution_cost(point, evolution))
        early = (*(t for t in times if t < end), end)
        short = replace(point, evolve=replace(point.evolve, times=early))
        plan = replace(plan, numerics=replace(numerics, evolution=evolution))
        timed = Round(short, plan, {}, chi=min(numerics.chi, 16))
        states = timed.filter.run(self.initial, Progress(), count=2).states
        started = time.perf_counter()
        timed.evolved(states, Measured({}, states.log_norm), Progress())
        return (time.perf_counter() - started) / plan.batch / evolution_cost(short, evolution)
