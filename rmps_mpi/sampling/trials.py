"""The pieces of work that planning hands out. Any rank can do one, and it is journalled."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ..errors import UnreachableError
from ..exact.blocks import components_of
from ..exact.diagonalization import Spectrum
from ..exact.ensemble import Solution
from ..exact.purification import solve_by_purification
from ..exact.solvers import solve
from ..filters import whole
from ..filters.cooling import late_steps, schedule
from ..filters.edges import check_reachable
from ..filters.filter import Recipe
from ..filters.narrowing import narrowing_steps
from ..filters.real_time import Evolution
from ..models.observables import Values
from ..models.sector import Field
from ..progress import Progress
from ..tensors import Array
from ..tensors.mps import product_state
from .collapse import Z_ALONE, Axis, next_seeds
from .plan import Plan, Unreachable
from .point import Point
from .sampler import Sampler

_CALIBRATION_TOLERANCE = 1e-4
_CALIBRATION_CHI = 32
_POLYNOMIAL_TOLERANCE = 1e-4
_CHEAP_WORK = 1400**3  # so much diagonalizing takes a fraction of a second


@dataclass(frozen=True)
class Trial:
    name: str  # unique within its point, and the same whenever it is asked for again
    compute: Callable[[Progress], Any]

    def run(self, progress: Progress) -> Any:
        try:
            return self.compute(progress)
        except UnreachableError as error:
            return Unreachable(str(error))


Ask = Callable[[list[Trial]], list[Any]]  # trials that can run side by side -> their results


@dataclass(frozen=True)
class Setting:
    """What a pilot tries out. It gives a plan with a filter, but with no chains yet."""

    method: str
    engine: str
    chi: int
    dtype: str
    beta: float
    centre: float
    width: float | None
    pace: float = 1.0  # TDVP takes so many times the usual steps
    calibration: Solution | None = None
    axes: tuple[Axis, ...] = (Z_ALONE,)  # of the collapses, in turn
    field: Field = 0.0
    evolution: Evolution | None = None

    def describe(self) -> str:
        return repr(replace(self, calibration=None))

    def plan(self, point: Point) -> Plan:
        hamiltonian = point.hamiltonian(self.centre, self.field)
        tau = self.beta / 2
        late = late_steps(hamiltonian, tau) if self.width and self.engine == "tdvp" and tau else []
        cooling = (*schedule(hamiltonian, self.engine, tau - sum(late), self.pace), *late)
        # Linear factors have complex roots, which real states can't take. On a simple chain the
        # MPO of H² is as small as two of H's, and one sweep with it is faster than two.
        factored = np.dtype(self.dtype).kind == "c" and not hamiltonian.operator.is_simple_chain
        recipe = Recipe(self.engine, cooling, factored=factored, late=len(late), width=self.width)
        error = 0.0
        if self.width and self.engine != "whole":
            # The misfit is the same across the spectrum, but only the window's share is signal.
            share = self.width / math.hypot(self.width, hamiltonian.operator.spread)
            share = self.calibration.window_share if self.calibration else share
            signal = math.sqrt(max(share, 1e-16))
            steps, misfit = _narrowing(
                self.width, *hamiltonian.bounds, _POLYNOMIAL_TOLERANCE * signal
            )
            recipe, error = replace(recipe, narrowing=steps), misfit / signal
        initial_chi = min(point.sampling.initial_chi, point.sampling.chi or 2**20)
        return Plan(
            self.method,
            self.chi,
            1 if self.method == "resample" else initial_chi,
            self.dtype,
            self.centre,
            recipe,
            beta=self.beta,
            polynomial_error=error,
            calibration=self.calibration,
            pace=self.pace,
            field=self.field,
            evolution=self.evolution,
        )


_narrowing = lru_cache(maxsize=4)(narrowing_steps)


def pilot_rounds(
    point: Point,
    setting: Setting,
    members: range,
    seeds: Array | None,
    numbers: range,
    progress: Progress,
) -> tuple[Values, Array | None, Recipe]:
    """Some rounds of some pilots: values as (round, member, ...), the next seeds, the recipe."""
    plan = setting.plan(point)
    sampler, streams = Sampler(point, plan, {}), point.pilot_streams(members)

    def one_round(index: int, so_far: tuple[list[Values], Any]) -> tuple[list[Values], Any]:
        measured, vectors = so_far
        if plan.method != "resample":
            start = sampler.first_seeds(streams.section(numbers[index]))
        elif vectors is None:
            start = sampler.first_seeds(streams)
        else:
            start = product_state(vectors.astype(plan.dtype))
        values, state, *_ = sampler.round.run(start, progress)
        if plan.method == "resample":
            axis = setting.axes[index % len(setting.axes)]
            found = next_seeds(state, point.model.site, streams.section(numbers[index] + 1), axis)
            vectors = np.stack([tensor[:, 0, 0, :, 0] for tensor in found.tensors], axis=1)
        return [*measured, values], vectors

    start: tuple[list[Values], Any] = ([], seeds)
    rounds, seeds = progress.repeat("pilot", len(numbers), start, one_round)
    return {name: np.array([r[name] for r in rounds]) for name in rounds[0]}, seeds, plan.recipe


def calibrate(points: list[Point], progress: Progress) -> list[Solution] | None:
    """β and the thermodynamics without sampling, if that takes no more than seconds.

    Several points are canonical, and come from the coldest up.
    """
    hamiltonian, targets = points[0].hamiltonian(), [point.target() for point in points]
    operator, target = hamiltonian.operator, targets[0]
    if whole.fits(*points[0].shape) and (components := components_of(hamiltonian, _CHEAP_WORK)):
        spectrum = Spectrum(hamiltonian, components, None, [], progress)
        return [spectrum.solve(hamiltonian, own) for own in targets]
    if target.beta is None:
        below = abs(operator.constant - hamiltonian.centre) / operator.sites
        warm = below < 0.6 * hamiltonian.site_scale and target.width > operator.spread / 5
        warm &= not hamiltonian.sector
    else:
        warm = abs(target.beta) * hamiltonian.site_scale < 1.5
    if not (warm and operator.is_simple_chain and operator.sites <= 100):
        return None
    found = solve_by_purification(
        hamiltonian, targets, None, _CALIBRATION_TOLERANCE, progress, _CALIBRATION_CHI
    )
    return found if all(one.converged for one in found) else None


def solutions(points: list[Point], solver: str, progress: Progress) -> list[Solution | Unreachable]:
    """Without sampling: the first point, and as many of its neighbours as share its work."""
    requests = [(point.hamiltonian(), point.target()) for point in points]
    dynamics = points[0].dynamics() if points[0].evolve else None
    found = solve(requests, points[0].observables(), dynamics, solver, progress)
    return [one if isinstance(one, Solution) else Unreachable(str(one)) for one in found]


def _confirm_reachable(point: Point, field: Field, progress: Progress) -> None:
    check_reachable(point.hamiltonian(field=field), progress)


def reachable(point: Point, field: Field = 0.0) -> list[Trial]:
    """To ask for. Its answer is Unreachable, or nothing."""
    return [Trial(f"reachable {field}", partial(_confirm_reachable, point, field))]
