"""A point with every `auto` resolved. It is stored, so that a resumed run makes no choice again."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

from ..engines.registry import ENGINES
from ..exact.ensemble import Solution
from ..filters.filter import Recipe
from ..filters.real_time import Evolution
from ..models.sector import Field
from .collapse import Z_ALONE, Axis, describe_axis

METTS, WEIGHTED, PAPER = "resample", "reweight", "paper"  # the methods, as jobs and files name them

PRODUCT_STATE = "product state"  # in place of a method, for `ensemble.state`
SHORT_CHAIN = 16  # rounds; `auto` never takes more
_ROUNDS_BETWEEN_TURNS = 4  # so a long chain mixes about as fast as its pilots did

Settings = dict[str, str | int]


@dataclass(frozen=True)
class Located:
    """Where the ensemble ρ ∝ exp(-βx - x²/2δ²) was found to lie, with x = H - centre."""

    centre: float
    beta: float = 0.0
    deviation: float = 0.0  # the standard deviation of H, roughly
    field: Field = 0.0  # the helper field that keeps states on their sector
    # The thermodynamics, if they could be had cheaply without sampling. Else the samples give them.
    calibration: Solution | None = None
    # In a window whose β is only estimated, each state is measured again after this further τ.
    further_tau: float = 0.0


@dataclass(frozen=True)
class Numerics:
    """How precisely states are filtered and evolved."""

    recipe: Recipe  # on a curve, that of the anchor
    chi: int
    dtype: str
    pace: float = 1.0  # it takes so many times the usual steps
    polynomial_error: float = 0.0  # of the narrowing, relative to the filtered state
    stretches: tuple[tuple[float, ...], ...] = ()  # on a curve, the steps that lead to each β
    evolution: Evolution | None = None


@dataclass(frozen=True)
class Ladder:
    """The other numerics with which some initial states are filtered again, to see what changes."""

    count: int  # of the first realizations, that have such states
    finer: Numerics  # with shorter steps, and a wider bond if the plan's is tiny
    lower: tuple[Numerics, ...] = ()  # with a half and a quarter of the bond dimension


@dataclass(frozen=True)
class ControlRung:
    """In each measured round, the initial state and some siblings are cooled at smaller bonds."""

    states: int  # the initial state included
    chi: int
    evolve_chi: int = 0

    def numerics(self, top: Numerics) -> Numerics:
        """The plan's numerics, with the bond dimensions of this rung."""
        evolution = top.evolution and replace(top.evolution, chi=self.evolve_chi)
        return replace(top, chi=self.chi, evolution=evolution)

    def describe(self) -> str:
        """As users see it, such as "16 at chi 32"."""
        in_time = f" and evolve.chi {self.evolve_chi}" if self.evolve_chi else ""
        return f"{self.states} at chi {self.chi}{in_time}"


@dataclass(frozen=True)
class Chain:
    """The stages of a METTS chain: annealing, then burn-in, then the rounds that are measured."""

    rounds: int = 1
    burn_in: int = 0
    chi: int = 0  # in the annealing and the burn-in
    axes: tuple[Axis, ...] = (Z_ALONE,)  # of the collapses; see `axes_after`
    annealing: tuple[int, ...] = ()  # how many of the filter's steps each of those rounds takes
    # In ln Z from `chi` to the plan's, and its error, for rows of format 2, which don't tell.
    annealing_gain: tuple[float, float] = (0.0, 0.0)
    unmixed: str = ""  # a result in which the pilots' chains kept the memory of their start
    sector_share: float = 1.0  # of the weight of the pilots' states
    tests_mixing: bool = True  # do its rows have the columns for the start?
    last_chi: int = 0  # in the last round of the burn-in, if that is more than `chi`
    memory: float = 0.0  # the correlation from round to round in the pilots' slowest result
    siblings: int = 0  # further collapses of each state, for the control variates
    basis: str = ""  # of the collapse, as users see it, if its axes don't say it
    control_rungs: tuple[ControlRung, ...] = ()  # from the widest bond and the fewest states on
    walkers: int = 1  # in the annealing

    @property
    def cooled_states(self) -> int:
        """How many of a collapse's draws are cooled, on any rung."""
        return self.control_rungs[-1].states if self.control_rungs else 1

    def draws_after(self, number: int) -> int:
        """How often the state of this round is collapsed. The burn-in starts with round 0."""
        return 1 + self.siblings if number + 1 >= self.burn_in else 1

    def chi_in(self, number: int) -> int:
        """The bond dimension in a round of the burn-in, which starts with round 0."""
        return max(self.chi, self.last_chi) if number == self.burn_in - 1 else self.chi

    def axes_after(self, number: int) -> tuple[Axis, ...]:
        """The axes of the collapses between this round and the next. The burn-in starts at 0.

        The burn-in takes the axes in turn. A measured round always follows a collapse about the
        first, which has the least noise: about the others, rare states may carry a result. But a
        long chain must go on mixing, so now and then it goes through those without measuring.
        """
        measured, quiet = number + 1 - self.burn_in, (*self.axes[0][:2], Z_ALONE[2])
        if measured < 0 and len(self.axes) > 1:
            return (self.axes[measured % len(self.axes)],)
        if measured > SHORT_CHAIN and measured % _ROUNDS_BETWEEN_TURNS == 0:
            return (*self.axes[1:], quiet)
        return (quiet,)

    @property
    def burning_share(self) -> float:
        """Roughly the share of a chain's work that comes before its first measured round."""
        return 1 / (1 + self.rounds)


@dataclass(frozen=True)
class Curve:
    """Canonical points that share their samples: each state is cooled through all of their β."""

    betas: tuple[float, ...]  # from the warmest down
    anchor: int  # the one at which a chain runs; the others weight its states


class Batched(ABC):
    """A plan for work that comes in numbered batches of rows."""

    tag: ClassVar[str]  # in files
    batch: int  # row i is always computed with the others of batch i // batch
    journal_name: str  # what existing journals call it, if that does not follow from its fields

    @property
    @abstractmethod
    def cost(self) -> float:
        """The cost of one row, in the units of `planning.costs`."""

    @property
    @abstractmethod
    def place(self) -> int:
        """Which of the points that a batch serves is this plan's own."""

    @property
    @abstractmethod
    def sampled(self) -> Plan | None:
        """The plan by which states are sampled for its rows, if any are."""

    @abstractmethod
    def common(self) -> Batched | None:
        """What the plans of all points that a batch serves share; None if it serves only one."""

    @abstractmethod
    def settings(self) -> Settings:
        """The plan's choices, as users see them in a point's `settings`."""

    @abstractmethod
    def conflicts(self, other: Batched) -> list[str]:
        """What keeps its rows from being pooled with those of another plan for the same point."""

    @property
    def checked_rows(self) -> int:
        """How many of the first rows have a row in the table of the ladder's rungs too."""
        return 0

    @property
    def chain_rounds(self) -> int:
        """The rounds in each row's series; 0 unless its rows are chains that can go on."""
        return 0

    def with_rounds(self, rounds: int) -> Batched:
        """The same plan for chains of another length. It must have `chain_rounds`."""
        raise NotImplementedError


@dataclass(frozen=True)
class Plan(Batched):
    """How the realizations of one point are made."""

    method: str
    ensemble: Located
    numerics: Numerics
    initial_chi: int = 1  # of the initial states
    chain: Chain | None = None
    ladder: Ladder | None = None
    curve: Curve | None = None
    iterations: tuple[int, ...] = ()  # after how many steps the energy is recorded
    batch: int = 1
    costs: tuple[float, float] = (0.0, 1.0)  # of a realization's burn-in, and of each other round
    journal_name: str = ""

    tag = "sampling plan"

    @property
    def cost(self) -> float:
        """The cost of one realization, shared among the points of its curve."""
        return self.costs[0] + self.rounds * self.costs[1]

    @property
    def is_unbiased(self) -> bool:
        """Does it sample ρ? The paper's recipe does not, and so has no thermodynamics."""
        return self.method != PAPER

    @property
    def is_random(self) -> bool:
        """Do its results scatter from one realization to the next? A product state's don't."""
        return self.method != PRODUCT_STATE

    @property
    def samples_thermodynamics(self) -> bool:
        """Must β, the entropy and the specific heat come from its samples?"""
        return self.method in (METTS, WEIGHTED) and self.ensemble.calibration is None

    @property
    def rounds(self) -> int:
        """How many measured states make one realization."""
        return self.chain.rounds if self.chain else 1

    @property
    def betas(self) -> tuple[float, ...]:
        """The β of each point that a batch serves, from the warmest down."""
        return self.curve.betas if self.curve else (self.ensemble.beta,)

    @property
    def place(self) -> int:
        """The index of this point's β in `betas`."""
        return self.betas.index(self.ensemble.beta)

    @property
    def checked_rows(self) -> int:
        """How many of the first realizations are also filtered on the ladder's rungs."""
        return self.ladder.count if self.ladder else 0

    @property
    def chain_rounds(self) -> int:
        """Its chains' measured rounds. A plan that keeps an earlier name has no series."""
        return self.chain.rounds if self.chain and not self.journal_name else 0

    def with_rounds(self, rounds: int) -> Plan:
        """The same plan for chains that measure so many rounds."""
        assert self.chain
        return replace(self, chain=replace(self.chain, rounds=rounds))

    @property
    def sampled(self) -> Plan:
        """This plan itself, since its rows are sampled states."""
        return self

    def common(self) -> Plan | None:
        """The plan without what differs along its curve; None if it has no curve."""
        if not self.curve:
            return None
        ensemble = replace(self.ensemble, beta=0.0, calibration=None, deviation=0.0)
        return replace(self, ensemble=ensemble, journal_name="earlier" if self.journal_name else "")

    def conflicts(self, other: Batched) -> list[str]:
        """The differences from another plan that keep their rows from being pooled."""
        assert isinstance(other, Plan)
        ours, theirs = self.settings(), other.settings()
        found = [
            f"{name} ({ours.get(name)} and {theirs.get(name)})"
            for name in ours | theirs
            if ours.get(name) != theirs.get(name)
        ]
        one, two = self.ensemble, other.ensemble
        # Calibrations on different processors agree only to within their errors.
        slack = sum(own.calibration.error("beta") for own in (one, two) if own.calibration)
        if not math.isclose(one.beta, two.beta, rel_tol=1e-6, abs_tol=slack + 1e-12):
            found.append(f"beta ({one.beta:.8g} and {two.beta:.8g})")
        elif self.samples_thermodynamics and one.centre != two.centre:  # weights depend on it
            found.append(f"the pilots' energy ({one.centre:.8g} and {two.centre:.8g})")
        if not found and self._layout != other._layout:
            found.append("what their rows record, as they come from different releases")
        return found

    @property
    def _layout(self) -> object:
        tests_mixing = self.chain and self.chain.tests_mixing
        return self.iterations, self.checked_rows, tests_mixing, bool(self.journal_name)

    def settings(self) -> Settings:
        """The method, the numerics and the chain's lengths, as users see them."""
        numerics, chain, calibration = self.numerics, self.chain, self.ensemble.calibration
        if not self.is_random:
            return {"method": self.method} | _evolving_alone(numerics.evolution)
        engine = ENGINES[numerics.recipe.engine]
        shown: Settings = {
            "method": self.method,
            "chi": numerics.chi,
            "initial_chi": self.initial_chi,
            "dtype": numerics.dtype,
            "steps": numerics.recipe.steps,
            "cooling_steps": len(numerics.recipe.cooling),
            "tensors": engine.tensors,
        }
        if chain:
            shown |= {"rounds": chain.rounds, "burn_in": chain.burn_in}
        if self.is_unbiased:
            shown["filter"] = "whole" if engine.is_exact else "tdvp"
            shown["thermodynamics"] = calibration.solver if calibration else "samples"
        if chain:
            shown["collapse"] = chain.basis or describe_axis(chain.axes[0])
        if chain and chain.siblings:
            shown["siblings"] = chain.siblings
        if chain and chain.control_rungs:
            shown["control_rungs"] = " + ".join(one.describe() for one in chain.control_rungs)
        if chain and chain.walkers > 1:
            shown["walkers"] = chain.walkers
        if numerics.evolution:
            shown["evolve_chi"] = numerics.evolution.chi
        if self.curve:
            betas = self.curve.betas
            shown["shared"] = (
                f"by {len(betas)} points from beta {betas[0]:.6g} to {betas[-1]:.6g},"
                f" drawn at {betas[self.curve.anchor]:.6g}"
            )
        return shown


def _evolving_alone(evolution: Evolution | None) -> Settings:
    """The settings of a plan whose filter has no steps."""
    if not evolution:
        return {}
    tensors = ENGINES[evolution.engine].tensors
    return {"tensors": tensors, "evolve_chi": evolution.chi, "dtype": evolution.dtype}


@dataclass(frozen=True)
class Unreachable:
    """The outcome of a point whose ensemble does not exist, or is out of reach."""

    reason: str


Outcome = Batched | Solution | Unreachable  # of resolving a point


def every_iteration(steps: int) -> tuple[int, ...]:
    """All numbers of steps up to these, if they are few; else some even and some round numbers."""
    if steps <= 40:
        return tuple(range(steps + 1))
    round_numbers = {factor * 10**power for factor in (1, 2, 5) for power in range(6)}
    even = {round(steps * part / 20) for part in range(21)}
    return tuple(sorted(even | {number for number in round_numbers if number < steps}))
