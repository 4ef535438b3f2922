"""A point with everything resolved. It is stored, so that a resumed run makes no choice again."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from ..exact.ensemble import Solution
from ..filters.filter import Recipe
from ..filters.real_time import Evolution
from ..models.sector import Field
from .collapse import Z_ALONE, Axis, describe_axis


@dataclass(frozen=True)
class Walk:
    """Canonical points that share their seeds: each state is cooled through all of their β."""

    betas: tuple[float, ...]  # from the warmest down
    anchor: int  # the one at which the chain runs; the others weight its states
    stretches: tuple[tuple[float, ...], ...]  # the steps to each from the one before
    twin_stretches: tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Plan:
    method: str
    chi: int
    initial_chi: int
    dtype: str
    centre: float  # E in x = H - E
    recipe: Recipe  # on a walk, that of the anchor
    iterations: tuple[int, ...] = ()  # after how many steps the energy is recorded
    beta: float = 0.0
    deviation: float = 0.0  # of H in the ensemble, roughly
    rounds: int = 1
    burn_in: int = 0
    burn_chi: int = 0
    axes: tuple[Axis, ...] = (Z_ALONE,)  # the burn-in takes them in turn, other rounds the first
    unmixed: str = ""  # a result in which the pilots' chains kept the memory of their start
    batch: int = 1  # realization i is always computed with the others of batch i // batch
    cost: float = 1.0  # of a realization, in the units of `costs`
    polynomial_error: float = 0.0  # relative, in the filtered state

    twins: int = 0  # this many seeds are filtered again, with less truncation and shorter steps
    twin_chi: int = 0
    twin_dtype: str = ""
    twin_cooling: tuple[float, ...] = ()

    # Thermodynamics come from a calibration where one is cheap, and else from the samples.
    calibration: Solution | None = None
    annealing: tuple[int, ...] = ()  # a chain's first rounds take only so many steps each
    annealing_gain: tuple[float, float] = (0.0, 0.0)  # in ln Z from burn_chi to chi; its error
    nudge: float = 0.0  # each state is measured again after so much more cooling

    pace: float = 1.0  # TDVP takes so many times the usual steps
    field: Field = 0.0  # keeps the states on their sector
    sector_share: float = 1.0  # of the pilots' states
    walk: Walk | None = None
    evolution: Evolution | None = None
    twin_evolution: Evolution | None = None

    first_digest: str = ""  # what journals of an earlier format call this plan

    @property
    def steps(self) -> int:
        return self.recipe.steps

    @property
    def calibrates_itself(self) -> bool:
        return self.calibration is None and self.method != "paper"

    @property
    def betas(self) -> tuple[float, ...]:
        """Of the points that a batch serves."""
        return self.walk.betas if self.walk else (self.beta,)

    @property
    def place(self) -> int:
        """This point's among them."""
        return self.betas.index(self.beta)

    def common(self) -> Plan | None:
        """What is equal for all of them, if there are several."""
        return replace(self, beta=0.0, calibration=None, deviation=0.0) if self.walk else None

    def for_twins(self) -> Plan:
        walk = self.walk and replace(self.walk, stretches=self.walk.twin_stretches)
        recipe = replace(self.recipe, cooling=self.twin_cooling)
        finer = replace(self, chi=self.twin_chi, dtype=self.twin_dtype, recipe=recipe, walk=walk)
        return replace(finer, evolution=self.twin_evolution)

    def axis_after(self, number: int) -> Axis:
        """Of the collapse that ends this round. The burn-in starts at 0, after the annealing."""
        if number + 1 >= self.burn_in:
            return (*self.axes[0][:2], Z_ALONE[2])
        return self.axes[(number + 1 - self.burn_in) % len(self.axes)]

    def settings(self) -> dict[str, str | int]:
        """The choices that users see."""
        shown = {name: getattr(self, name) for name in ("method", "chi", "initial_chi", "dtype")}
        shown |= {"steps": self.steps, "cooling_steps": len(self.recipe.cooling)}
        if self.method == "resample":
            shown |= {"rounds": self.rounds, "burn_in": self.burn_in}
        if self.method != "paper" and not self.first_digest:
            source = self.calibration.solver if self.calibration else "samples"
            shown |= {"filter": self.recipe.engine, "thermodynamics": source}
            shown |= {"collapse": describe_axis(self.axes[0])} if self.method == "resample" else {}
        if self.evolution:
            shown["evolve_chi"] = self.evolution.chi
        if walk := self.walk:
            shown["shared"] = (
                f"by {len(walk.betas)} points from beta {walk.betas[0]:.6g} to"
                f" {walk.betas[-1]:.6g}, drawn at {walk.betas[walk.anchor]:.6g}"
            )
        return shown


@dataclass(frozen=True)
class Quenched:
    """The plan of a disorder average. Each of its batches is one landscape, and gives one row."""

    ensembles: list[dict[str, Any]]  # the keys of the points that share each landscape's work
    place: int  # this point's among them
    template: Plan | None = None  # of the first landscape and ensemble, if they are sampled
    solver: str = ""  # if they are not
    cost: float = 1.0

    batch = 1
    first_digest = ""

    def common(self) -> Quenched | None:
        return replace(self, place=0) if len(self.ensembles) > 1 else None

    def settings(self) -> dict[str, str | int]:
        return self.template.settings() if self.template else {"solver": self.solver}


@dataclass(frozen=True)
class Unreachable:
    reason: str


Batched = Plan | Quenched
Outcome = Batched | Solution | Unreachable


def every_iteration(steps: int) -> tuple[int, ...]:
    """All of a short filter's steps, or the round numbers of a long one's."""
    if steps <= 40:
        return tuple(range(steps + 1))
    round_numbers = {factor * 10**power for factor in (1, 2, 5) for power in range(6)}
    even = {round(steps * part / 20) for part in range(21)}
    return tuple(sorted(even | {number for number in round_numbers if number < steps}))
