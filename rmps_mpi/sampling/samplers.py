"""The samplers, by the names of their methods."""

from collections.abc import Callable
from functools import singledispatch

from ..problem.point import Point
from ..progress import Progress
from .functions import Functions
from .metts import MettsSampler
from .paper import PaperSampler
from .plan import METTS, PAPER, PRODUCT_STATE, WEIGHTED, Batched, Plan
from .product_state import ProductStateSampler
from .sampler import Course, Sampler, Tables
from .weighted import WeightedSampler

Batches = Callable[[int, Progress, Course], list[Tables]]  # see `Sampler.batch`

SAMPLERS: dict[str, type[Sampler]] = {
    METTS: MettsSampler,
    WEIGHTED: WeightedSampler,
    PAPER: PaperSampler,
    PRODUCT_STATE: ProductStateSampler,
}


def sampler_for(point: Point, plan: Plan, functions: Functions) -> Sampler:
    """The sampler of the plan's method."""
    return SAMPLERS[plan.method](point, plan, functions)


@singledispatch
def batches_of(plan: Batched, point: Point, functions: Functions) -> Batches:
    """What computes a plan's batches. Other kinds of plan add their own cases."""
    assert isinstance(plan, Plan)
    return sampler_for(point, plan, functions).batch
