"""The rows of formats 1 and 2, which kept no series. Their points go on with the same columns."""

from dataclasses import replace

import numpy as np

from ...arrays import Values
from ...problem.point import Point
from ...problem.quantities import Role
from ...problem.yields import quantities_of
from ...sampling.controls import CONTROLS, COVARIANCE
from ...sampling.measurement import DISCARDED, DISCARDED_IN_TIME, VISITED
from ...sampling.plan import Batched, Plan
from ...sampling.sampler import NEXT, REALIZATIONS, RUNGS, Tables
from ...sampling.series import drifts

FIRST_WITH_SERIES = 3  # the format version
TWINS = "twins"  # their ladder: one round of each realization, on the top rung and the finer one

_OF_SERIES = (Role.SERIES.value, Role.BINS.value, Role.NORM.value, CONTROLS, COVARIANCE)


def as_rungs(twins: Values) -> Values:
    """The table TWINS, with the axes of today's table RUNGS."""
    return {name: column[:, None] for name, column in twins.items()}


def as_released(point: Point, plan: Batched, tables: Tables) -> Tables:
    """A finished batch with the tables and columns that its plan's release wrote."""
    if not plan.journal_name:
        return tables
    found = {name: columns for name, columns in tables.items() if name not in (RUNGS, NEXT)}
    if RUNGS in tables:
        newer = (DISCARDED, DISCARDED_IN_TIME, VISITED)
        found[TWINS] = {n: column[:, 0] for n, column in tables[RUNGS].items() if n not in newer}
    return found | {REALIZATIONS: without_series(point, plan, tables[REALIZATIONS])}


def can_be_released(new: Batched, old: Batched) -> bool:
    """Would a plan's rows fit beside an earlier release's, but for their series and controls?

    With a table of rungs they would not, since its rungs were other ones.
    """
    if new.journal_name or new.checked_rows or not old.journal_name:
        return False
    if not isinstance(new, Plan):
        return True
    chain = new.chain and replace(new.chain, siblings=0, control_rungs=(), walkers=1)
    return not replace(new, chain=chain, journal_name="earlier").conflicts(old)


def without_series(point: Point, plan: Batched, rows: Values) -> Values:
    """Rows as an earlier release's plan has them: with their chains' drifts in place of series.

    Three of those drifts were there even for a single round.
    """
    if not (plan.sampled and plan.sampled.chain):
        return rows
    main, zero = point.space.main, np.zeros(len(rows["index"]))
    always = ("energy", main.mean, main.correlation)
    if not isinstance(plan, Plan):  # a row of a disorder average
        return Role.DRIFT.columns(dict.fromkeys(always, zero)) | rows
    assert plan.chain
    found = drifts(rows)
    kept = {
        name: column
        for name, column in rows.items()
        if not name.removeprefix(Role.COLDER.value).startswith(_OF_SERIES)
    }
    kept["drift"] = np.zeros((len(zero), len(always)))
    if found:
        kept["drift"][:] = np.c_[found["energy"], found[main.mean], found[main.correlation][:, 1]]
    tested = quantities_of(point) if plan.chain.tests_mixing else {}
    return kept | Role.DRIFT.columns(
        {n: v for n, v in found.items() if n in tested and tested[n].tests_mixing}
    )
