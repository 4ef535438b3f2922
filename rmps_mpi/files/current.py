"""An output as it stands right now, with the work that is still only in its checkpoints."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from ..physics.observables import Values
from ..sampling.summary import Summary
from . import checkpoints
from .draft import Draft, read_drafts
from .layout import work_folder
from .ledger import Entry, adopt_journals
from .reduction import Reduced, reduce_all
from .rows import read_rows


def current_drafts(path: Path) -> list[Draft]:
    drafts = read_drafts(path)
    journals = checkpoints.journals(work_folder(path))
    if not journals:
        return drafts
    entries = [Entry(draft.point, draft.width, draft.outcome, draft.tables) for draft in drafts]
    adopt_journals(entries, map(checkpoints.scan, journals))
    return [
        draft
        if draft.done
        else entry.draft(entry.available(), entry.available() == entry.point.sampling.realizations)
        for draft, entry in zip(drafts, entries)
    ]


def current_points(
    path: Path, stale: list[Summary]
) -> tuple[list[Summary], list[Callable[[str], Values]]]:
    """Fresh summaries in place of the file's own, and a reader of each point's groups."""
    drafts = current_drafts(path)
    reduced = reduce_all(drafts, [summary.parameters for summary in stale])
    readers = [partial(_group, draft, one) for draft, one in zip(drafts, reduced)]
    return [one.summary for one in reduced], list(readers)


def _group(draft: Draft, reduced: Reduced, name: str) -> Values:
    if name == "distributions":
        return reduced.distributions
    if name == "couplings":
        return draft.point.varying_values()
    return read_rows(draft.tables.get(name, []), name)
