"""Trials: the pieces of work that planning hands out. Any rank can do one, and it is journalled."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Values
from ..engines.registry import engine_for
from ..errors import UnreachableError
from ..exact.blocks import blocks_of
from ..exact.diagonalization import DIAGONALIZATION, Spectrum
from ..exact.ensemble import Solution
from ..exact.product_state import solve_product_state
from ..exact.purification import solve_by_purification
from ..exact.snapshots import exact_snapshots
from ..exact.solvers import solve
from ..filters.edges import check_reachable
from ..models.sector import Field
from ..problem.point import Point
from ..progress import Progress
from ..sampling.controls import CONTROLS
from ..sampling.measurement import VISITED
from ..sampling.metts import NEXT_CONTROLS, VECTORS, MettsSampler
from ..sampling.plan import Unreachable
from ..sampling.rounds import Finished, Round
from ..sampling.samplers import sampler_for
from . import tuning
from .setting import Setting

CHARGE_MOMENTS = "sector.offsets"  # among the pilots' values; see `Engine.unprojected_sector`


@dataclass(frozen=True)
class Trial:
    """A named computation. The name is unique within its point, and the same in every run."""

    name: str
    compute: Callable[[Progress], Any]

    def run(self, progress: Progress) -> Any:
        """Its result, which is `Unreachable` if it finds that the ensemble can't be had."""
        try:
            return self.compute(progress)
        except UnreachableError as error:
            return Unreachable(str(error))


Ask = Callable[[list[Trial]], list[Any]]  # trials that can run side by side -> their results


def answers(results: list[Any]) -> list[Any]:
    """The results of some trials. Raises UnreachableError if one of them is `Unreachable`."""
    for result in results:
        if isinstance(result, Unreachable):
            raise UnreachableError(result.reason)
    return results


def pilot_rounds(
    point: Point,
    setting: Setting,
    members: range,
    starts: Values,
    numbers: range,
    weighs: bool,
    progress: Progress,
) -> tuple[Values, Values]:
    """Run the rounds with these `numbers` of the pilots that are `members`, under one setting.

    Chains go on from `starts`, which `MettsSampler.collapsed` gave, or start afresh with none.
    Returns the values with the axes (round, member, ...), and the next starts. `weighs` is
    `Round`'s.
    """
    plan, siblings = setting.plan(point), setting.siblings(point)
    sampler, streams = sampler_for(point, plan, {}), point.pilot_streams(members)
    run = Round(point, plan, {}, weighs=weighs).run

    def one_round(index: int, so_far: tuple[list[Values], Values]) -> tuple[list[Values], Values]:
        measured, last = so_far
        if not isinstance(sampler, MettsSampler):
            initial = sampler.initial_states(streams.section(numbers[index]))
            return [*measured, _recorded(run(initial, progress))], last
        section = streams.section(numbers[index] + 1)
        vectors = last[VECTORS] if last else sampler.hot_vectors(streams)
        finished = run(sampler.collapse.states(vectors, section), progress)
        axis = setting.axes[index % len(setting.axes)]
        found = sampler.collapsed(finished.states, section, axis, siblings)
        values = _recorded(finished) | {VISITED: 2 * finished.states.log_norm}
        if siblings:  # the very first states have none
            values[CONTROLS] = last.get(NEXT_CONTROLS, 0 * found[NEXT_CONTROLS])
        return [*measured, values], found

    start: tuple[list[Values], Values] = ([], starts)
    rounds, starts = progress.repeat("pilot", len(numbers), start, one_round)
    return {name: np.array([one[name] for one in rounds]) for name in rounds[0]}, starts


def calibrate(points: list[Point], progress: Progress) -> list[Solution] | None:
    """β and the thermodynamics without sampling; or None, if that would take more than seconds.

    It diagonalizes a small system, or purifies a warm chain. Several points must be canonical, and
    come from the coldest up.
    """
    hamiltonian, targets = points[0].hamiltonian(), [point.target() for point in points]
    is_small = engine_for(hamiltonian).is_exact
    blocks = blocks_of(hamiltonian, tuning.CALIBRATION_BLOCK**3) if is_small else None
    if blocks:
        spectrum = Spectrum(hamiltonian, blocks, None, [], progress)
        return [spectrum.solve(hamiltonian, own) for own in targets]
    if not is_warm_chain(points[0]):
        return None
    found = solve_by_purification(
        hamiltonian, targets, None, tuning.NEGLIGIBLE, progress, tuning.CALIBRATION_CHI
    )
    return found if all(one.converged for one in found) else None


def is_warm_chain(point: Point) -> bool:
    """Is it a chain that a purification solves in seconds?"""
    hamiltonian, target, operator = point.hamiltonian(), point.target(), point.operator()
    if not (operator.is_simple_chain and operator.sites <= tuning.CALIBRATION_SITES):
        return False
    if target.beta is not None:
        return abs(target.beta) * hamiltonian.site_scale < tuning.CALIBRATION_BETA
    depth = abs(operator.constant - hamiltonian.centre) / operator.sites / hamiltonian.site_scale
    is_wide = target.width > tuning.CALIBRATION_WIDTH * operator.spread
    return depth < tuning.CALIBRATION_DEPTH and is_wide and not hamiltonian.sector


def solutions(points: list[Point], solver: str, progress: Progress) -> list[Solution | Unreachable]:
    """Solve the first point without sampling, and as many of the next as share its work."""
    if points[0].ensemble.state:
        return [solve_product_state(points[0], solver, progress)]
    requests = [(point.hamiltonian(), point.target()) for point in points]
    dynamics = points[0].dynamics() if points[0].evolve else None
    found = solve(requests, points[0].observables(), dynamics, solver, progress)

    def completed(point: Point, one: Solution) -> Solution:
        if not (point.measure.snapshots and one.solver == DIAGONALIZATION):
            return one
        return replace(one, snapshots=exact_snapshots(point, one, progress))

    return [
        completed(point, one) if isinstance(one, Solution) else Unreachable(str(one))
        for point, one in zip(points, found)
    ]


def reachable(point: Point, field: Field = 0.0) -> list[Trial]:
    """The trial that finds out whether the point's energy lies inside the spectrum."""
    return [Trial(f"reachable {field}", partial(_confirm_reachable, point, field))]


def _confirm_reachable(point: Point, field: Field, progress: Progress) -> None:
    check_reachable(point.hamiltonian(field=field), progress)


def _recorded(finished: Finished) -> Values:
    (measured,) = finished.measured
    values = measured.columns()
    if measured.charge_moments is not None:
        values[CHARGE_MOMENTS] = measured.charge_moments
    return values


def run_here() -> Ask:
    """What runs trials on this process, each of them once."""
    done: dict[str, Any] = {}

    def ask(trials: list[Trial]) -> list[Any]:
        for trial in trials:
            if trial.name not in done:
                done[trial.name] = trial.run(Progress())
        return answers([done[trial.name] for trial in trials])

    return ask
