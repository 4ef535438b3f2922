"""The truncation errors of a point's results, from the states that were filtered on every rung."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array, Values
from ..problem.quantities import Quantities
from ..sampling.ladder import Bias, converges, extrapolated, from_finer
from ..sampling.measurement import DISCARDED, DISCARDED_IN_TIME, LOG_WEIGHT
from ..sampling.plan import Plan
from .jackknife import mean_and_error
from .linear import LinearMeans, sum_rows

_TOP, _FINER = range(2)  # the places of the rungs in their table


@dataclass(frozen=True)
class Truncation:
    """What the ladder shows. Without a ladder it is empty, and nothing is truncated."""

    biases: dict[str, Bias] = field(default_factory=dict)  # of the bond and the steps together
    of_steps: Values = field(default_factory=dict)  # the steps' part, where it can be told apart
    changes: Values = field(default_factory=dict)  # from the top rung: axes (rung, replica, ...)
    discarded: Array = field(default_factory=lambda: np.zeros(1))  # from the top rung down
    discarded_in_time: Array = field(default_factory=lambda: np.zeros((1, 1)))  # axes (rung, time)

    @property
    def converges(self) -> bool:
        """Can the errors of the filtered states be extrapolated?"""
        return bool(converges(self.discarded))


def checked_states(rungs: Values) -> Values:
    """The table of the rungs with a row for each checked state: axes (state, rung, ...)."""
    return {name: column.reshape(-1, *column.shape[2:]) for name, column in rungs.items()}


def truncation_of(
    quantities: Quantities, plan: Plan, states: Values, effect: Callable[[LinearMeans], Values]
) -> Truncation:
    """Extrapolate each result from the lower rungs, and add the error of the steps in quadrature.

    `states` are the `checked_states`. `effect` turns replicas of a change in the linear means into
    those of each result's change. Where the finer rung has a wider bond, it alone gives the error.
    """
    rungs = range(_FINER, states[LOG_WEIGHT].shape[1])
    by_rung = [effect(_linear_change([*quantities], plan, states, rung)) for rung in rungs]
    changes = {name: np.array([one[name] for one in by_rung]) for name in by_rung[0]}
    weights = [
        np.delete(states[name].mean(axis=0), _FINER, axis=0) if name in states else nothing
        for name, nothing in ((DISCARDED, np.zeros(1)), (DISCARDED_IN_TIME, np.zeros((1, 1))))
    ]
    biases, of_steps = {}, {}
    for name, replicas in changes.items():
        quantity, (finer, *lower) = quantities[name], map(_as_samples, replicas)
        biases[name] = steps = from_finer(quantity, finer)
        if lower and not _finer_is_wider(plan, quantity.is_timed):
            bond = extrapolated(quantity, np.array(lower), weights[quantity.is_timed])
            size, of_steps[name] = np.hypot(bond.size, steps.size), steps.size
            noise = np.hypot(bond.noise, steps.noise)
            biases[name] = Bias(bond.shift + steps.shift, size, bond.fall, noise)
    return Truncation(biases, of_steps, changes, *weights)


def ladder_columns(plan: Plan, truncation: Truncation, means: Values) -> Values:
    """The group `ladder` of a point: its results on each rung, with the rung as the first axis.

    A rung's result is the point's own plus the change in the checked states, and its error is that
    of the change alone.
    """
    if not (plan.ladder and truncation.changes):
        return {}
    numerics = (plan.numerics, plan.ladder.finer, *plan.ladder.lower)
    columns = {
        "rung.chi": np.array([one.chi for one in numerics]),
        "rung.steps": np.array([one.recipe.steps for one in numerics]),
    }
    if len(truncation.discarded) + 1 == len(numerics):
        columns["rung.discarded_weight"] = np.insert(
            truncation.discarded, 0, truncation.discarded[0]
        )
    if plan.numerics.evolution:
        columns["rung.evolve_chi"] = np.array(
            [one.evolution.chi for one in numerics if one.evolution]
        )
    for name, changes in truncation.changes.items():
        found = [(0 * means[name],) * 2, *map(mean_and_error, changes)]
        columns[name] = means[name] + np.array([change for change, _ in found])
        columns[f"{name}_error"] = np.array([error for _, error in found])
    return columns


def _finer_is_wider(plan: Plan, in_time: bool) -> bool:
    """Has the finer rung a larger bond dimension than the plan, in the filter or in real time?"""
    assert plan.ladder
    ours, finer = plan.numerics, plan.ladder.finer
    if in_time and ours.evolution and finer.evolution and ours.evolution.truncates:
        return finer.evolution.chi > ours.evolution.chi
    return finer.chi > ours.chi


def _linear_change(names: list[str], plan: Plan, states: Values, rung: int) -> LinearMeans:
    """Replicas of each linear mean's change from the top rung to this, through the weights too."""
    before, after = ({name: rows[:, one] for name, rows in states.items()} for one in (_TOP, rung))
    equal = np.zeros_like(before[LOG_WEIGHT])
    changed = after[LOG_WEIGHT] - before[LOG_WEIGHT] if plan.is_unbiased else equal
    centre = plan.ensemble.centre
    old = sum_rows(names, centre, size=1, rows=before | {LOG_WEIGHT: equal})
    new = sum_rows(names, centre, size=1, rows=after | {LOG_WEIGHT: changed})
    return new.means() - old.means()


def _as_samples(replicas: Array) -> Array:
    """Values for each state that have the mean and the error of these jackknife replicas."""
    count = len(replicas) - 1
    if not count:
        return replicas
    return np.asarray(replicas[0] + (count - 1) * (replicas[1:].mean(axis=0) - replicas[1:]))
