"""An output as it stands right now, with the work that is still only in its checkpoints."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from ..arrays import Values
from ..statistics.points import Reduced
from ..statistics.reduction import reduce_all
from ..statistics.summary import Summary
from . import checkpoints
from .adoption import adopt_journals
from .batches import index_of
from .geometry import geometry_columns
from .layout import work_folder
from .ledger import Ledger
from .stored_point import StoredPoint, read_stored_points


def with_checkpoints(path: Path, under_way: bool = False) -> list[StoredPoint]:
    """The points of a results file, each with the further rows that its journals have.

    With `under_way`, chains that are not finished count too, and so do provisional results.
    """
    stored_points = read_stored_points(path)
    journals = checkpoints.journals(work_folder(path))
    if not journals:
        return stored_points
    ledgers = [Ledger(stored.point, stored.width, work_folder(path)) for stored in stored_points]
    for ledger, stored in zip(ledgers, stored_points):
        ledger.take_over(stored)
    adopt_journals(ledgers, map(index_of, journals))
    return [
        stored if stored.done else ledger.so_far(under_way)
        for stored, ledger in zip(stored_points, ledgers)
    ]


def current_points(
    path: Path, stale: list[Summary]
) -> tuple[list[Summary], list[Callable[[str], Values]]]:
    """Fresh summaries in place of the file's own, and a reader of each point's groups."""
    stored_points = with_checkpoints(path, under_way=True)
    reduced = reduce_all(stored_points, [summary.parameters for summary in stale])
    readers = [partial(_group, stored, one) for stored, one in zip(stored_points, reduced)]
    return [one.summary for one in reduced], list(readers)


def _group(stored: StoredPoint, reduced: Reduced, name: str) -> Values:
    if name == "distributions":
        return reduced.distributions
    if name == "ladder":
        return reduced.ladder
    if name == "snapshots":
        return reduced.snapshots
    if name == "geometry":
        return geometry_columns(stored.point.definition)
    if name == "couplings":
        return stored.point.couplings()
    return stored.read(name)
