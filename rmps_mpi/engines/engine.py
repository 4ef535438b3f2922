"""The interface of an engine. No layer above it knows how a state is held.

An engine works on a *group* of independent states at once, since small ones are far faster that
way. To its callers the group is opaque, and every result has one row for each of its states.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

from ..arrays import Array, Values
from ..models.hamiltonian import Hamiltonian
from ..models.local import LocalOperator
from ..models.observables import Observables
from ..models.sector import Sector
from ..progress import Progress
from .portable import Portable

Workspace = list[Array]  # what one step leaves for the next of its kind to reuse. [] is always safe


class States(Protocol):
    """A group of normalized states, in an engine's own form. It is never changed in place."""

    @property
    def log_norm(self) -> Array:
        """For each state, the logarithm of the norm that has been divided out."""


@dataclass(frozen=True)
class Exponential:
    """The step exp(-τx), with x = H - centre. An imaginary τ = it is evolution in real time."""

    tau: complex
    is_early: bool = False  # the state is still so weakly entangled that less room will do


@dataclass(frozen=True)
class Polynomial:
    """The step that applies each of these factors c0 + c1 x, or c0 + c1 x + c2 x², in turn."""

    factors: Sequence[Array]
    is_gentle: bool = False  # it changes the state so little that the workspace still serves


@dataclass(frozen=True)
class Gaussian:
    """The step exp(-x²/4δ²), for a window of width δ. Only an exact engine can take it whole."""

    width: float


@dataclass(frozen=True)
class Ramp:
    """The step through real time while H changes linearly. Only an exact engine can take it."""

    duration: float
    final: Hamiltonian  # with the same centre and support


@dataclass(frozen=True)
class Excite:
    """The step that applies the sum of a local operator's copies. It may annihilate a state.

    On an engine that keeps charges, that sum must change each by a definite amount.
    """

    operator: LocalOperator


Step = Exponential | Polynomial | Gaussian | Ramp | Excite


@dataclass(frozen=True)
class Expected:
    """What is measured in a group of states, within the Hamiltonian's sector if it has one."""

    values: Values  # the linear observables, and perhaps `energy` and `energy_variance`
    log_weight: Array  # the logarithm of each state's squared norm in the sector
    charge_moments: Array | None = None  # see `Engine.unprojected_sector`


class Engine(ABC):
    """Holds states of one Hamiltonian, in one precision, with bond dimensions up to `chi`."""

    name: ClassVar[str]  # in plans
    tensors: ClassVar[str]  # how it holds a state, as the setting `tensors` says it
    keeps_charges: ClassVar[bool] = False  # its states must have definite conserved charges
    is_exact: ClassVar[bool]  # it truncates nothing, and takes a step of any length without error
    is_exact_at_full_bond: ClassVar[bool] = True  # there its steps have no errors either
    round_off: ClassVar[float]  # the relative error of its results, where nothing else adds to it

    def __init__(self, hamiltonian: Hamiltonian, chi: int, dtype: str) -> None:
        self.hamiltonian, self.chi, self.dtype = hamiltonian, chi, dtype

    @classmethod
    @abstractmethod
    def full_bond(cls, hamiltonian: Hamiltonian) -> int:
        """The chi from which on nothing is truncated."""

    @property
    def unprojected_sector(self) -> Sector | None:
        """The Hamiltonian's sector, if states keep their other parts until they are measured.

        Then `expect` also gives `charge_moments`: for each state, the means of the counters less
        their targets, followed by the means of the squares. A helper field can centre those.
        """
        return None

    # Making, saving and loading states

    def prepare(self, initial: Portable) -> States:
        """Initial states, such as product states, made ready for a filter."""
        return self.load(initial)

    @abstractmethod
    def load(self, saved: Portable) -> States:
        """States that any engine has saved, truncated to chi if need be."""

    @abstractmethod
    def save(self, states: Any, projected: bool = True) -> Portable:
        """The states in the form that all engines share.

        Unless `projected`, they may keep their parts outside the sector, if that is more compact.
        """

    # Acting on them

    @abstractmethod
    def apply(self, step: Step, states: Any, workspace: Workspace) -> tuple[States, Workspace]:
        """The states after one step, with the change of their norms in `log_norm`."""

    @abstractmethod
    def discarded_weight(self, states: Any, tau: complex) -> Array:
        """The share of each state's weight that a short `Exponential` step from here would lose."""

    @abstractmethod
    def collapse(self, states: Any, bases: Array, uniforms: Array) -> Array:
        """Measure every site by Born's rule. Returns the outcomes: axes (state, draw, site).

        `bases` are orthonormal, with the axes (state, draw, site, outcome, level); those of one
        draw may serve all. One number from `uniforms` decides each outcome, and each draw is
        another collapse of the same state.
        """

    @abstractmethod
    def extreme_energy(self, sign: int, start: Callable[[], Any], progress: Progress) -> float:
        """The lowest (sign = 1) or highest (sign = -1) x that it finds, always from the inside.

        `start` gives a state near that end of the spectrum, for an engine that needs one.
        """

    # Measuring them

    @abstractmethod
    def moments(self, states: Any, by_response: bool = False) -> Array:
        """<x> and Var x of whole states: axes (moment, state).

        With `by_response` the variance is -d<x>/dβ, which truncation changes far less.
        """

    @abstractmethod
    def expect(
        self, states: Any, observables: Observables, moments: Callable[[], Array] | None = None
    ) -> Expected:
        """Measure the states; and their energy too, if there is a function for their `moments`.

        That is the caller's, who may know them already. It is not called if they need projecting.
        """

    def open_charges(self, states: Any) -> Values:
        """If it keeps charges: each state's variance of each, which only an open leg allows."""
        return {}

    @abstractmethod
    def between(self, bras: Any, kets: Any, operator: LocalOperator) -> Array:
        """<bra| A_i |ket> of whole states, for each copy of an operator: axes (state, copy)."""

    # What all that costs. The unit is about a second of one core of today, but no clock is read.

    @abstractmethod
    def cost(self, steps: Sequence[Step]) -> float:
        """The cost of taking one initial state through these steps."""

    @classmethod
    def widest_at_cost_of(cls, chi: int) -> int:
        """The largest bond dimension that costs no more than this one."""
        return chi

    @abstractmethod
    def measuring_cost(self) -> float:
        """The cost of one matrix element of one state, such as its norm."""

    @abstractmethod
    def memory(self, count: int, channels: int | None = None) -> float:
        """The bytes that a group of so many states needs at its peak.

        `channels` is a guess at the bond dimension of H's MPO, which spares building that.
        """

    @abstractmethod
    def group_size(self) -> int:
        """Enough states to hide Python's overhead, and few enough for ranks to end together."""

    def _with_energy(self, values: Values, moments: Array) -> Values:
        mean, variance = moments
        return values | {"energy": mean + self.hamiltonian.centre, "energy_variance": variance}
