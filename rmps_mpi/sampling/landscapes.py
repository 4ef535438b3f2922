"""One landscape of a disorder average: a point of its own, with the choices of the first one."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..exact.ensemble import Solution
from ..models.components import CHARGES
from ..progress import Progress
from .measurement import Functions
from .plan import Plan, Quenched, Unreachable
from .planning import plans_like
from .point import Point
from .sampler import Sampler, Tables
from .trials import Trial, solutions

TWINNED = 8  # so many landscapes have twins
_TWINS = 2


class Landscape(NamedTuple):
    point: Point
    outcome: Plan | Solution
    tables: Tables
    unreachable: str = ""  # why; then the rest only says which results there would be


def landscapes(
    point: Point, quenched: Quenched, number: int, functions: Functions, progress: Progress
) -> list[Landscape]:
    """For each ensemble that shares the work, in the order of `quenched.ensembles`."""
    points = [point.landscape(number).with_ensemble(keys) for keys in quenched.ensembles]
    found = _computed(points, quenched, number, functions, progress, "")
    for place, one in enumerate(found):
        if isinstance(one, Unreachable):
            own = points[place]
            sector = {key: v for key, v in own.definition["ensemble"].items() if key in CHARGES}
            hot = [own.with_ensemble(sector | {"beta": 0.0})]
            (blank,) = _computed(hot, quenched, number, functions, progress, f"blank {place}")
            assert isinstance(blank, Landscape)
            found[place] = blank._replace(unreachable=one.reason)
    return [one for one in found if isinstance(one, Landscape)]


def _computed(
    points: list[Point],
    quenched: Quenched,
    number: int,
    functions: Functions,
    progress: Progress,
    name: str,
) -> list[Landscape | Unreachable]:
    if not (template := quenched.template):
        solved: list[Solution | Unreachable] = []
        while rest := points[len(solved) :]:
            solve = partial(solutions, rest, quenched.solver, progress)
            solved += progress.once(f"{name} solve {len(solved)}", solve)
        return [
            one if isinstance(one, Unreachable) else Landscape(point, one, {})
            for point, one in zip(points, solved)
        ]

    def ask(trials: list[Trial]) -> list[Any]:
        return [progress.once(name + one.name, partial(one.run, progress), 0.1) for one in trials]

    plans = plans_like(points, template, ask)
    if isinstance(plans, Unreachable):
        return [plans] * len(points)
    count = points[0].sampling.realizations
    batches = -(-count // template.batch)
    twins = min(template.twins, _TWINS) * (number < TWINNED)
    size = -(-count // batches)
    plans = [replace(plan, batch=size, twins=twins, iterations=(plan.steps,)) for plan in plans]
    sampler = Sampler(points[0], plans[0], functions)

    def add(batch: int, so_far: list[list[Tables]]) -> list[list[Tables]]:
        return [*so_far, sampler.batch(batch, progress)]

    parts: list[list[Tables]] = progress.repeat(f"{name} chains", batches, [], add, span=1)
    return [
        Landscape(point, plan, _joined([part[plan.place] for part in parts], count))
        for point, plan in zip(points, plans)
    ]


def _joined(batches: list[Tables], count: int) -> Tables:
    return {
        table: {
            name: np.concatenate([one[table][name] for one in batches if table in one])[:count]
            for name in columns
        }
        for table, columns in batches[0].items()
    }
