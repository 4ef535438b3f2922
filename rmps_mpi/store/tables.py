"""The tables of a point in a results file, and which realizations have a row in each."""

from ..problem.point import Point
from ..sampling.plan import Batched
from ..sampling.sampler import NEXT, REALIZATIONS, RUNGS, STATES
from .formats.rows import TWINS

TABLES = (REALIZATIONS, RUNGS, TWINS, STATES, NEXT)


def rows_by_table(point: Point, plan: Batched, count: int) -> dict[str, int]:
    """How many rows each table has, if the point has `count` realizations of one seed."""
    rows = {
        REALIZATIONS: count,
        TWINS if plan.journal_name else RUNGS: min(count, plan.checked_rows),
        STATES: min(count, point.measure.states),
    }
    if plan.chain_rounds:  # a batch goes on as a whole, whether or not all of its chains are wanted
        rows[NEXT] = -(-count // plan.batch) * plan.batch
    return rows
