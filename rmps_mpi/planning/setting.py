"""A setting: one combination of the choices that `auto` makes, as the pilots try it out."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..engines.engine import Engine
from ..engines.registry import ENGINES
from ..exact.ensemble import Solution
from ..filters.cooling import late_steps, schedule
from ..filters.filter import Recipe
from ..filters.narrowing import narrowing_steps
from ..filters.real_time import Evolution
from ..models.sector import Field
from ..problem.point import Point
from ..sampling.collapse import Z_ALONE, Axis
from ..sampling.plan import METTS, Located, Numerics, Plan
from .costs import filter_cost
from .tuning import CHEAP_COST, POLYNOMIAL_TOLERANCE, SIBLINGS


@dataclass(frozen=True)
class Setting:
    """Journals name a pilot's run by these fields, so changing them makes it run again."""

    method: str
    engine: str
    chi: int
    dtype: str
    beta: float
    centre: float
    width: float | None
    pace: float = 1.0  # it takes so many times the usual steps
    calibration: Solution | None = None
    axes: tuple[Axis, ...] = (Z_ALONE,)  # of the collapses, in turn
    field: Field = 0.0
    evolution: Evolution | None = None

    @property
    def has_chains(self) -> bool:
        """Are its realizations METTS chains?"""
        return self.method == METTS

    @property
    def truncates(self) -> bool:
        """Do the bond dimension and the steps have errors, on its engine?"""
        return not ENGINES[self.engine].is_exact

    @property
    def estimates_beta(self) -> bool:
        """Is it a window whose β only the pilots can find?"""
        return bool(self.width) and not self.calibration

    def describe(self) -> str:
        """A text that is equal for equal settings of one point."""
        return repr(replace(self, calibration=None))

    def engine_for(self, point: Point) -> Engine:
        """The engine that filters under this setting."""
        return ENGINES[self.engine](
            point.hamiltonian(self.centre, self.field), self.chi, self.dtype
        )

    def initial_chi(self, point: Point) -> int:
        """The bond dimension of the initial states."""
        sampling = point.sampling
        return 1 if self.has_chains else sampling.initial_chi

    def numerics(self, point: Point) -> Numerics:
        """The steps of its filter, and all else that says how precisely states are computed."""
        engine = self.engine_for(point)
        hamiltonian, tau = engine.hamiltonian, self.beta / 2
        narrows_in_steps = bool(self.width) and self.truncates
        late = late_steps(hamiltonian, tau) if narrows_in_steps and tau else ()
        cooling = (*schedule(engine, tau - sum(late), self.pace), *late)
        # Linear factors have complex roots, which real states can't take. On a simple chain the
        # MPO of H² is as small as two of H's, and one sweep with it is faster than two.
        factored = np.dtype(self.dtype).kind == "c" and not hamiltonian.operator.is_simple_chain
        rows, error = np.empty((0, 3)), 0.0
        if self.width and narrows_in_steps:
            # The misfit is the same across the spectrum, but only the window's share is signal.
            share = self.width / math.hypot(self.width, hamiltonian.operator.spread)
            share = self.calibration.window_share if self.calibration else share
            signal = math.sqrt(max(share, 1e-16))
            tolerance = POLYNOMIAL_TOLERANCE * signal
            rows, misfit = _narrowing(self.width, *hamiltonian.bounds, tolerance)
            error = misfit / signal
        recipe = Recipe(self.engine, cooling, rows, 1, factored, len(late), self.width)
        return Numerics(recipe, self.chi, self.dtype, self.pace, error, evolution=self.evolution)

    def cost(self, point: Point) -> float:
        """The cost of filtering one state."""
        return filter_cost(point, self.numerics(point).recipe, self.chi, self.dtype)

    def siblings(self, point: Point) -> int:
        """How often each state is collapsed again, for the control variates."""
        if not (self.has_chains and point.sampling.variance_reduction):
            return 0
        return SIBLINGS[self.truncates and self.cost(point) > CHEAP_COST]

    def plan(self, point: Point) -> Plan:
        """A plan that is enough for single rounds."""
        located = Located(self.centre, self.beta, field=self.field, calibration=self.calibration)
        return Plan(self.method, located, self.numerics(point), self.initial_chi(point))


_narrowing = lru_cache(maxsize=4)(narrowing_steps)
