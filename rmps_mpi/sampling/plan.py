"""A point with everything resolved. It is stored, so that a resumed run makes no choice again."""

from __future__ import annotations

from dataclasses import dataclass

from ..exact.ensemble import Solution
from ..filters.filter import Recipe
from .collapse import Z_ALONE, Axis, describe_axis


@dataclass(frozen=True)
class Plan:
    method: str
    chi: int
    initial_chi: int
    dtype: str
    centre: float  # E in x = H - E
    recipe: Recipe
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

    first_digest: str = ""  # what journals of an earlier format call this plan

    @property
    def steps(self) -> int:
        return self.recipe.steps

    @property
    def calibrates_itself(self) -> bool:
        return self.calibration is None and self.method != "paper"

    def axis_after(self, number: int) -> Axis:
        """Of the collapse that ends this round. The burn-in starts at 0, after the annealing."""
        if number >= self.burn_in:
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
        return shown


@dataclass(frozen=True)
class Unreachable:
    reason: str


Outcome = Plan | Solution | Unreachable


def every_iteration(steps: int) -> tuple[int, ...]:
    """All of a short filter's steps, or the round numbers of a long one's."""
    if steps <= 40:
        return tuple(range(steps + 1))
    round_numbers = {factor * 10**power for factor in (1, 2, 5) for power in range(6)}
    even = {round(steps * part / 20) for part in range(21)}
    return tuple(sorted(even | {number for number in round_numbers if number < steps}))
