"""What a point will cost, by planning it and timing its parts on this processor."""

import time
from dataclasses import replace

from ..physics.filter import halved
from ..progress import Progress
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

    def one_pass(chi: int, dtype: str, batch: int) -> float:
        short = replace(plan, chi=chi, dtype=dtype, batch=batch, rounds=1, burn_in=0, twins=0)
        short = replace(short, repeats=min(plan.repeats, _MOST_REPEATS))
        sampler = Sampler(point, short, {}, lambda: None)
        ticks: list[float] = []
        begun = time.perf_counter()
        sampler.batch(0, Progress(tick=lambda: ticks.append(time.perf_counter())))
        left_out = (plan.steps - short.steps) * (ticks[-2] - ticks[-3] if len(ticks) > 2 else 0)
        return time.perf_counter() - begun + left_out

    batch = plan.rounds * one_pass(plan.chi, plan.dtype, plan.batch)
    if plan.burn_in:
        batch += plan.burn_in * one_pass(
            halved(plan.chi) if plan.twins else plan.chi, plan.dtype, plan.batch
        )
    seconds += batch * -(-point.sampling.realizations // plan.batch)

    channels = point.hamiltonian().powers.bond
    memory = memory_bytes(point, plan.chi, plan.dtype, plan.batch, channels)
    if plan.twins:
        double = "complex128" if plan.dtype.startswith("complex") else "float64"
        seconds += min(plan.twins, point.sampling.realizations) * one_pass(plan.twin_chi, double, 1)
        together = min(plan.batch, plan.twins)
        memory = max(memory, memory_bytes(point, plan.twin_chi, double, together, channels))
    return plan, seconds, memory
