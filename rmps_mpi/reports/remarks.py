"""The lines around a table: its headline, its warnings, and what else the file holds."""

from __future__ import annotations

import shutil
import textwrap
from collections import defaultdict
from collections.abc import Sequence

from ..errors import printable
from ..statistics.summary import describe
from ..store.results import PointResults, Points
from .choosing import asked_arrays, is_fixed, is_quenched, last_common_time, ranks_in

_MOST_NAMED = 24
_NO_BREAK = "\u00a0"


def headline(results: Points) -> str:
    """One line on a file: its name, whether it is complete, and its model."""
    finished = sum(point.status != "partial" for point in results)
    state = "complete" if results.complete else f"partial, {finished} of {len(results)} points done"
    return printable(f"{results.path}: {state}; model = {results.model}")


def wrapped(text: str, indent: str = "") -> list[str]:
    """The lines of a text in the terminal. No line ends within "key = value"."""
    glued = printable(text).replace(" = ", f"{_NO_BREAK}={_NO_BREAK}")
    width = shutil.get_terminal_size().columns
    lines = textwrap.wrap(glued, width, subsequent_indent=indent, break_on_hyphens=False)
    return [line.replace(_NO_BREAK, " ") for line in lines]


def notes(results: Points) -> list[str]:
    """A line for each distinct warning, which names the first three points that have it."""
    having: dict[tuple[str, str], list[str]] = defaultdict(list)
    for point in results:
        name = describe({key: point.parameters.get(key) for key in results.swept})
        kind = "unreachable" if point.status == "unreachable" else "WARNING"
        for warning in point.warnings:
            having[kind, warning].append(name)
    lines = []
    for (label, warning), names in having.items():
        if results.swept:
            label += " at " + "; ".join(names[:3])
            if len(names) > 3:
                label += f" and {len(names) - 3} more"
        lines.append(printable(f"{label}: {warning}"))
    return lines


def remarks_on(results: Points) -> list[str]:
    """Lines on what the usual table leaves unsaid: its time, fixed values, arrays and snapshots."""
    lines, last = [], last_common_time(results)
    if last is not None and any(map(is_quenched, results)):
        time = next(point for point in results if point.axes).axes["time"][last]
        lines.append(
            f"the columns NAME_t are at t = {time:g}; `rmps show --columns time` has all times"
        )
    fixed = []
    for name, rank in ranks_in(results).items():
        values = {p.quantities[name].fixed_value for p in results if name in p.quantities}
        if rank == 0 and is_fixed(name, results) and len(values) == 1:
            fixed.append(f"{name} = {values.pop():.7g}")
    if fixed:
        lines.append(f"fixed by symmetry or by a charge: {listed(fixed)}")
    arrays = [one.name for one in asked_arrays(results)]
    if arrays:
        lines.append(f"`rmps plot -y NAME` or `rmps show --csv` has {listed(arrays)}")
    return [*map(printable, [*lines, *unsampled_lines(results), *snapshot_lines(results, results)])]


def unsampled_lines(points: Sequence[PointResults]) -> list[str]:
    """A line that names the exact solver, if it gave these sampled points their thermodynamics."""
    sources = [point.settings.get("thermodynamics") for point in points if point.results]
    solvers = sorted({one for one in sources if one not in (None, "samples")})
    if not solvers:
        return []
    where = " at some points" if "samples" in sources else ""
    return [
        f"specific_heat, entropy and a window's beta are not sampled{where}: they come from"
        f" {' or '.join(solvers)}"
    ]


def snapshot_lines(results: Points, points: Sequence[PointResults]) -> list[str]:
    """A line that says where the snapshots are, if any of these points of a file has some."""
    count = results.job.get("measure", {}).get("snapshots")
    solvers = {point.settings.get("solver") for point in points if point.results}
    if not count or not solvers & {None, "diagonalization"}:
        return []
    how = f"{count} of each state" if None in solvers else "every one, with its probability"
    return [f"snapshots: {how}; in Python, see point.snapshot_distribution"]


def listed(names: Sequence[str]) -> str:
    """Names with commas between them. Of very many it has the first, and the count of the rest."""
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
