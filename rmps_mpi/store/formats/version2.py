"""The plans of format 2, each of which was one flat record.

Journals of that format name a plan by a digest of those of its fields that differ from their
defaults. So the order of the fields here, and their defaults, must never change.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from ...exact.ensemble import Solution
from ...filters.filter import Recipe
from ...filters.real_time import Evolution
from ...planning.disorder import DisorderPlan
from ...sampling.collapse import Axis
from ...sampling.plan import METTS, Chain, Curve, Ladder, Located, Numerics, Plan


@dataclass(frozen=True)
class FlatWalk:
    """What is now a `Curve`, with the stretches that are now in the `Numerics`."""

    betas: tuple[float, ...]
    anchor: int
    stretches: tuple[tuple[float, ...], ...]
    twin_stretches: tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class FlatPlan:
    """What is now a `Plan`. `upgraded` shows where each field went."""

    method: str
    chi: int
    initial_chi: int
    dtype: str
    centre: float
    recipe: Recipe
    iterations: tuple[int, ...] = ()
    beta: float = 0.0
    deviation: float = 0.0
    rounds: int = 1
    burn_in: int = 0
    burn_chi: int = 0
    axes: tuple[Axis, ...] = ((0.0, 0.0, 0.3),)
    unmixed: str = ""
    batch: int = 1
    cost: float = 1.0
    polynomial_error: float = 0.0
    twins: int = 0
    twin_chi: int = 0
    twin_dtype: str = ""
    twin_cooling: tuple[float, ...] = ()
    calibration: Solution | None = None
    annealing: tuple[int, ...] = ()
    annealing_gain: tuple[float, float] = (0.0, 0.0)
    nudge: float = 0.0
    pace: float = 1.0
    field: float | tuple[float, ...] = 0.0
    sector_share: float = 1.0
    walk: FlatWalk | None = None
    evolution: Evolution | None = None
    twin_evolution: Evolution | None = None
    first_digest: str = ""  # the name in journals, if the plan was itself upgraded from format 1

    def upgraded(self, digest: str) -> Plan:
        """The same plan in today's form. `digest` is that of this record."""
        walk = self.walk
        numerics = Numerics(
            self.recipe,
            self.chi,
            self.dtype,
            self.pace,
            self.polynomial_error,
            walk.stretches if walk else (),
            self.evolution,
        )
        finer = Numerics(
            replace(self.recipe, cooling=self.twin_cooling),
            self.twin_chi,
            self.twin_dtype,
            stretches=walk.twin_stretches if walk else (),
            evolution=self.twin_evolution,
        )
        chain = Chain(
            self.rounds,
            self.burn_in,
            self.burn_chi,
            self.axes,
            self.annealing,
            self.annealing_gain,
            self.unmixed,
            self.sector_share,
            tests_mixing=not self.first_digest,
        )
        return Plan(
            self.method,
            Located(
                self.centre, self.beta, self.deviation, self.field, self.calibration, self.nudge
            ),
            numerics,
            self.initial_chi,
            chain if self.method == METTS else None,
            Ladder(self.twins, finer) if self.twins else None,
            Curve(walk.betas, walk.anchor) if walk else None,
            self.iterations,
            self.batch,
            (0.0, self.cost / self.rounds),
            self.first_digest or digest,
        )


@dataclass(frozen=True)
class FlatDisorderPlan:
    """What is now a `DisorderPlan`."""

    ensembles: list[dict[str, Any]]
    place: int
    template: FlatPlan | None = None
    solver: str = ""
    cost: float = 1.0

    def upgraded(self, digest: str) -> DisorderPlan:
        """The same plan in today's form. `digest` is that of this record."""
        template = self.template.upgraded("") if self.template else None
        return DisorderPlan(self.ensembles, self.place, template, self.solver, self.cost, digest)


TYPES: dict[str, type] = {"plan": FlatPlan, "quenched": FlatDisorderPlan, "walk": FlatWalk}
