"""Planning and computing a disorder average. The choices made for its first member serve all."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..errors import UnreachableError
from ..exact.ensemble import Solution
from ..models.components import CHARGES
from ..problem.disorder import DisorderAverage
from ..problem.point import Point
from ..progress import Progress
from ..sampling.functions import Functions
from ..sampling.plan import Batched, Plan, Settings, Unreachable
from ..sampling.sampler import Tables
from ..sampling.samplers import sampler_for
from .assembly import Choices, assemble
from .choosing import first_setting
from .forecast import TIMED_COST, sampling_seconds
from .locating import locate
from .pilot import Pilot
from .planner import own_plans, solved
from .product_state import plan_with
from .trials import Ask, Trial, answers, solutions
from .tuning import CHECKED_REALIZATIONS, CLIMBERS

CHECKED_MEMBERS = CHECKED_REALIZATIONS  # the first so many have a ladder, for two realizations each


@dataclass(frozen=True)
class DisorderPlan(Batched):
    """Each of its batches is one disorder realization, and gives one row."""

    ensembles: list[dict[str, Any]]  # the keys of the points that share each member's work
    own_place: int  # this point's among them
    template: Plan | None = None  # of the first member and ensemble, if they are sampled
    solver: str = ""  # if they are not
    member_cost: float = 1.0
    journal_name: str = ""

    tag = "disorder plan"
    batch = 1

    @property
    def cost(self) -> float:
        """The cost of one member."""
        return self.member_cost

    @property
    def place(self) -> int:
        """Which of `ensembles` is this point's."""
        return self.own_place

    @property
    def sampled(self) -> Plan | None:
        """The plan of the first member, whose choices serve all; None if they are solved."""
        return self.template

    def common(self) -> DisorderPlan | None:
        """The plan without this point's place; None if no other point shares its work."""
        return replace(self, own_place=0, journal_name="") if len(self.ensembles) > 1 else None

    def settings(self) -> Settings:
        """The settings of the first member's plan, or else the name of the solver."""
        return self.template.settings() if self.template else {"solver": self.solver}

    def conflicts(self, other: Batched) -> list[str]:
        """None: a row holds a member's final results, however they were found."""
        return []


class Member(NamedTuple):
    """One disorder realization in one ensemble, computed."""

    point: Point
    outcome: Plan | Solution
    tables: Tables  # its realizations, if it was sampled
    unreachable: str = ""  # why, if it is; then the rest only says which results there would be


def members(
    point: DisorderAverage,
    plan: DisorderPlan,
    number: int,
    functions: Functions,
    progress: Progress,
) -> list[Member]:
    """Compute the disorder realization of this number, in each of the plan's ensembles."""
    points = [point.member(number).with_ensemble(keys) for keys in plan.ensembles]
    compute = partial(_computed, plan, number, functions, progress)
    found = []
    for place, (own, member) in enumerate(zip(points, compute(points, ""))):
        if isinstance(member, Member):
            found.append(member)
            continue
        # Its row must still have every column, and infinite temperature is always within reach.
        sector = {key: v for key, v in own.definition["ensemble"].items() if key in CHARGES}
        (blank,) = compute([own.with_ensemble(sector | {"beta": 0.0})], f"blank {place}")
        assert isinstance(blank, Member)
        found.append(blank._replace(unreachable=member.reason))
    return found


@own_plans.register
def _own_plans(first: DisorderAverage, points: list[Point], plans: list[Plan]) -> Sequence[Batched]:
    return _plans(points, plans[0], "")


@solved.register
def _solved(
    first: DisorderAverage, points: list[Point], solver: str, progress: Progress
) -> Sequence[Batched]:
    return _plans(points, None, solver)


@sampling_seconds.register
def _seconds(first: DisorderAverage, points: list[Point], plan: Plan, each: float) -> float:
    """Where a member is cheap, setting it up counts too, so a whole one is timed."""
    member = first.sampling.realizations * each
    if member < TIMED_COST:
        started = time.perf_counter()
        members(first, _plans(points, plan, "")[0], CHECKED_MEMBERS, {}, Progress())
        member = time.perf_counter() - started
    return first.samples * member


def _plans(points: list[Point], template: Plan | None, solver: str) -> list[DisorderPlan]:
    ensembles = [point.definition["ensemble"] for point in points]
    cost = template.cost * points[0].sampling.realizations if template else 1.0
    return [DisorderPlan(ensembles, place, template, solver, cost) for place in range(len(points))]


def _computed(
    plan: DisorderPlan,
    number: int,
    functions: Functions,
    progress: Progress,
    points: list[Point],
    name: str,
) -> Sequence[Member | Unreachable]:
    """`name` keeps the checkpoints of two calls apart."""
    if not plan.template:
        return _solved_members(points, plan.solver, name, progress)

    def ask(trials: list[Trial]) -> list[Any]:
        runs = ((name + trial.name, partial(trial.run, progress)) for trial in trials)
        return answers([progress.once(label, run, span=0.1) for label, run in runs])

    count = points[0].sampling.realizations
    batches = -(-count // plan.template.batch)
    try:
        plans = _plans_like(points, plan.template, number, -(-count // batches), ask)
    except UnreachableError as error:
        return [Unreachable(str(error))] * len(points)
    sampler = sampler_for(points[0], plans[0], functions)

    def add(batch: int, so_far: list[list[Tables]]) -> list[list[Tables]]:
        return [*so_far, sampler.batch(batch, progress)]

    parts: list[list[Tables]] = progress.repeat(f"{name} chains", batches, [], add, span=1)
    return [
        Member(point, own, _joined([part[own.place] for part in parts], count))
        for point, own in zip(points, plans)
    ]


def _solved_members(
    points: list[Point], solver: str, name: str, progress: Progress
) -> list[Member | Unreachable]:
    found: list[Solution | Unreachable] = []
    while len(found) < len(points):
        solve = partial(solutions, points[len(found) :], solver, progress)
        found += progress.once(f"{name} solve {len(found)}", solve)
    return [
        one if isinstance(one, Unreachable) else Member(point, one, {})
        for point, one in zip(points, found)
    ]


def _plans_like(
    points: list[Point], template: Plan, number: int, batch: int, ask: Ask
) -> list[Plan]:
    """The plans of one member: the template's choices, with only β and the field found anew."""
    point, numerics, located = points[0], template.numerics, template.ensemble
    if not template.is_random:
        return [plan_with(point, numerics.evolution, number < CHECKED_MEMBERS)]
    setting = first_setting(point, ask, calibrated=located.calibration is not None)
    rough_chi = template.chain.chi if template.chain else numerics.chi
    setting = replace(setting, engine=numerics.recipe.engine, chi=rough_chi, field=located.field)
    if setting.estimates_beta:
        setting = replace(setting, beta=located.beta)
    setting = locate(Pilot(point, ask, CLIMBERS if setting.truncates else 4 * CLIMBERS), setting)
    setting = replace(
        setting,
        method=template.method,
        chi=numerics.chi,
        dtype=numerics.dtype,
        pace=numerics.pace,
        evolution=numerics.evolution,
        centre=setting.centre if setting.width or setting.calibration else located.centre,
    )
    checked = 2 if template.ladder and number < CHECKED_MEMBERS else 0
    anchor = len(points) - 1 - template.curve.anchor if template.curve else 0
    choices = Choices(located.deviation, template.chain, checked, batch)
    plans = assemble(points, setting, choices, anchor, ask)
    return [replace(plan, iterations=(plan.numerics.recipe.steps,)) for plan in plans]


def _joined(batches: list[Tables], count: int) -> Tables:
    """The first `count` rows of each table."""
    return {
        table: {
            name: np.concatenate([one[table][name] for one in batches if table in one])[:count]
            for name in columns
        }
        for table, columns in batches[0].items()
    }
