"""What a point will cost, by planning it and timing its parts on this processor."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..filters.filter import halved
from ..progress import Progress
from .collapse import first_seeds
from .costs import memory_bytes
from .plan import Plan
from .planning import make_plan
from .point import Point
from .sampler import Sampler

_MOST_REPEATS = 10  # of the paper's step; the others take as long


def forecast(point: Point) -> tuple[Plan, float, float]:
    """The plan, the core-seconds of the whole point, and the bytes that a rank needs."""
    started = time.perf_counter()
    plan = make_plan(point, Progress())
    seconds = time.perf_counter() - started

    short = replace(plan, rounds=1, burn_in=0, twins=0, repeats=min(plan.repeats, _MOST_REPEATS))
    sampler = Sampler(point, short, {}, lambda: None)

    def timed(work: Callable[[Progress], object]) -> float:
        ticks: list[float] = []
        begun = time.perf_counter()
        work(Progress(tick=lambda: ticks.append(time.perf_counter())))
        left_out = (plan.steps - short.steps) * (ticks[-2] - ticks[-3] if len(ticks) > 2 else 0)
        return time.perf_counter() - begun + left_out

    def filtering(chi: int, dtype: str, batch: int, reuse: bool = True) -> float:
        seeds = first_seeds(point.streams(range(batch)), *sampler.shape, np.dtype(dtype))
        return timed(partial(sampler.filter.run, seeds, chi, reuse=reuse))

    filtering(min(plan.chi, 8), plan.dtype, 1)  # builds the MPOs, which a run does only once
    batch = timed(partial(sampler.batch, 0))
    burning_chi = halved(plan.chi) if plan.twins else plan.chi
    for count, chi in ((plan.rounds - 1, plan.chi), (plan.burn_in, burning_chi)):
        batch += count * filtering(chi, plan.dtype, plan.batch) if count else 0
    seconds += batch * -(-point.sampling.realizations // plan.batch)

    channels = point.hamiltonian().powers.bond
    memory = memory_bytes(point, plan.chi, plan.dtype, plan.batch, channels)
    if plan.twins:
        double = "complex128" if plan.dtype.startswith("complex") else "float64"
        twins = min(plan.twins, point.sampling.realizations)
        seconds += twins * filtering(plan.twin_chi, double, 1, reuse=False)
        together = min(plan.batch, plan.twins)
        memory = max(memory, memory_bytes(point, plan.twin_chi, double, together, channels))
    return plan, seconds, memory
