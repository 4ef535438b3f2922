"""From a point to its plan, on any number of ranks.

A *trial* is a piece of the planning that any rank can do. The code that chooses a plan is plain and
sequential, and calls `ask` for trials, a stage at a time. To spread them over ranks it is run again
after each stage, with the results so far.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import singledispatch
from typing import Any, NamedTuple

from ..errors import UnreachableError
from ..problem.point import Point
from ..progress import Progress
from ..sampling.plan import PAPER, Batched, Outcome, Plan, Unreachable
from .choosing import unbiased_plans
from .climbing import Listener
from .costs import check_memory
from .paper import paper_plan
from .product_state import product_state_plan
from .provisional import Provisional
from .trials import Ask, Trial, answers, solutions


class Planned(NamedTuple):
    """How far the planning of a point has come."""

    outcomes: Sequence[Outcome]  # of the point, and of those of its neighbours that share its work
    wanted: list[Trial]  # if there are none yet
    provisional: Provisional | None


class _Missing(Exception):
    """Leaves the planning at the first stage whose trials have not been run yet."""

    def __init__(self, trials: list[Trial]) -> None:
        self.trials = trials


def continue_planning(
    points: list[Point],
    known: Callable[[str], bool],
    result: Callable[[str], Any],
    memory: float,
) -> Planned:
    """Plan as far as the trials so far allow.

    The plans are those of the first point and of as many of the next, its warmer neighbours, as
    can share its work. `known` and `result` take the name of a trial. Raises InputError if a rank's
    `memory`, in bytes, is too little for the plan.
    """

    def ask(trials: list[Trial]) -> list[Any]:
        missing = [trial for trial in trials if not known(trial.name)]
        if missing:
            raise _Missing(missing)
        return answers([result(trial.name) for trial in trials])

    told: list[Provisional | None] = [None]
    try:
        plans = plans_by(
            ask, points, memory, lambda found, *_: told.append(replace(found, number=len(told)))
        )
    except _Missing as missing:
        return Planned([], missing.trials, told[-1])
    except UnreachableError as error:
        return Planned([Unreachable(str(error))], [], None)
    return Planned(own_plans(points[0], points[: len(plans)], plans), [], told[-1])


def plans_by(
    ask: Ask, points: list[Point], memory: float = math.inf, listener: Listener = lambda *_: None
) -> list[Plan]:
    """The plans of the `representative` of the first point, and of those that share its work."""
    single = [point.representative for point in points]
    if single[0].ensemble.state:
        plans = [product_state_plan(single[0], ask, memory)]
    elif single[0].sampling.method == PAPER:
        plans = [paper_plan(single[0], ask)]
    else:
        plans = unbiased_plans(single, ask, memory, listener, single[0] is not points[0])
    check_memory(single[0], plans[0], memory)
    return plans


@singledispatch
def own_plans(first: Point, points: list[Point], plans: list[Plan]) -> Sequence[Batched]:
    """The plans of some points, given those that were made for their representatives.

    An ordinary point represents itself. A point that stands for a group registers its own case,
    which the type of the `first` point selects; see `planning.disorder`.
    """
    return plans


@singledispatch
def solved(first: Point, points: list[Point], solver: str, progress: Progress) -> Sequence[Outcome]:
    """For `rmps exact`: the outcomes of the first point, and of those that share its work.

    As in `own_plans`, the type of the `first` point selects the case.
    """
    return solutions(points, solver, progress)
