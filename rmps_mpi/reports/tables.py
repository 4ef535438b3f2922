"""A row for each point: what terminals, notebooks and pandas show of a sweep."""

from __future__ import annotations

import html
import math
import shutil
import textwrap
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..errors import printable
from ..models.components import DOUBLE, components_in
from ..statistics.summary import column_of, declared_in, describe
from ..store.entries import Entry, read_entry
from ..store.results import PointResults, Points

T = TypeVar("T")

UNTRUSTED_MARK = "?"  # before each number of a point whose results can't be trusted
_MOST_NOTES = 8
_MOST_HTML_ROWS = 200
_LAST = ("energy_variance", "beta", "entanglement")


def headline(results: Points) -> str:
    """One line on a file: its name, whether it is complete, and its model."""
    finished = sum(point.status != "partial" for point in results)
    state = "complete" if results.complete else f"partial, {finished} of {len(results)} points done"
    return printable(f"{results.path}: {state}; model = {results.model}")


def usual_entries(results: Points) -> list[Entry]:
    """The columns of a table for which none were chosen, with those of most interest first.

    First is the energy, or β where the energy was fixed. Then come the single numbers that the job
    asked for, and then those that every point has. What vanishes by symmetry goes last.
    """
    ranks = {name: one.mean.ndim for point in results for name, one in point.results.items()}
    in_windows = all("width" in point.parameters for point in results)
    always = [Entry("beta" if in_windows else "energy")]
    for one in components_in(ranks):
        if one.charge:
            always += [Entry(one.mean), Entry(one.correlation, (1,))]
    if DOUBLE in ranks and not declared_in(results)[DOUBLE].is_own:
        always.insert(2, Entry(DOUBLE))
    always += [Entry("specific_heat"), Entry("entropy"), Entry("energy")]
    numbers = [Entry(name) for name, rank in ranks.items() if rank == 0 and name not in _LAST]
    asked = [entry for entry in numbers if entry not in always]
    ordered = dict.fromkeys([always[0], *asked, *always, *map(Entry, _LAST)])
    entries = [entry for entry in ordered if entry.name in ranks]
    return sorted(entries, key=lambda one: all(_vanishes(one, p) for p in results if p.results))


class _Row(NamedTuple):
    """A row of a table: a point, and in a table over time one of its times."""

    point: PointResults
    step: int | None = None  # which of its times, in a table that has a row for each

    @property
    def parameters(self) -> dict[str, Any]:
        """The point's parameters, with the row's time if it has one."""
        if self.step is None:
            return self.point.parameters
        return self.point.parameters | {"time": float(self.point.axes["time"][self.step])}

    @property
    def is_past_horizon(self) -> bool:
        """Whether the row's time is later than the last one whose results can be trusted."""
        return self.step is not None and self.parameters["time"] > self.point.settings["horizon"]

    def resolved(self, entry: Entry) -> Entry:
        """The entry at the row's time, if both have to do with time; else the entry as it is."""
        if self.step is not None and entry.runs_in_time([self.point]):
            return entry.at(self.step)
        return entry


def _chosen(results: Points, columns: Sequence[str]) -> tuple[list[Entry], list[_Row]]:
    """The entries and the rows of a table with these columns, or with the usual ones.

    The column `time`, or one that runs in time, asks for a row for each time of each point.
    """
    timed = "time" in columns and any(point.axes for point in results)
    if timed:
        columns = [text for text in columns if text != "time"]
    entries = [read_entry(text, results) for text in columns] or usual_entries(results)
    if timed:
        entries = [entry.after_quench(results) for entry in entries]
    for entry in entries:
        cell = entry
        if entry.runs_in_time(results):
            timed = True
            cell = entry.at(0)
        cell.whole(results)  # raises InputError unless it is a single number
    rows = []
    for point in results:
        if timed and point.axes:
            rows += [_Row(point, step) for step in range(len(point.axes["time"]))]
        else:
            rows.append(_Row(point))
    return entries, rows


def cells(results: Points, entries: Sequence[Entry], rows: Sequence[_Row] = ()) -> list[list[str]]:
    """A table as a list of columns, each with its heading first. By default each point is a row.

    The columns are the swept parameters, the time if rows have one, the entries, and last a mark on
    the rows that are unfinished, have warnings or lie past the horizon.
    """
    rows = rows or [_Row(point) for point in results]
    names = list(results.swept)
    if any(row.step is not None for row in rows):
        names.append("time")
    columns = []
    for name in names:
        columns.append([column_of(name), *(_value(row.parameters.get(name)) for row in rows)])
    for entry in entries:
        columns.append([str(entry), *(_cell(entry, row) for row in rows)])
    columns.append(["", *map(_mark, rows)])
    return [[printable(cell) for cell in column] for column in columns]


def _cell(entry: Entry, row: _Row) -> str:
    text = _estimate(row.resolved(entry), row.point)
    return text if row.point.is_trusted else UNTRUSTED_MARK + text


def _mark(row: _Row) -> str:
    if row.point.status != "done":
        return row.point.status
    if not row.point.is_trusted:
        return "untrusted"
    if row.step is None:
        return "!" if row.point.warnings else ""
    return "past the horizon" if row.is_past_horizon else ""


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


def as_rows(results: Points, columns: Sequence[str] = (), most_rows: float = math.inf) -> str:
    """A table for the terminal, between the fixed parameters and the warnings.

    It has as many of the usual columns as fit, or all those chosen, in as many tables as they need.
    With more than `most_rows` rows, those in the middle are left out.
    """
    entries, rows = _chosen(results, columns)
    *table, marks = cells(results, entries, rows)
    count = len(table) - len(entries)
    keys, values = table[:count], table[count:]
    width = shutil.get_terminal_size().columns
    parts = _fitted(values, [*keys, marks], width)
    left_out = []
    if not columns:
        left_out = [column[0] for part in parts[1:] for column in part]
        parts = parts[:1]

    fixed = {
        name: value
        for name, value in results[0].parameters.items()
        if all(point.parameters.get(name) == value for point in results)
    }
    lines = textwrap.wrap(headline(results), width, break_long_words=False)
    lines += textwrap.wrap(printable(describe(fixed)), width)
    for part in parts:
        lines += ["", *_aligned([*keys, *part], marks, most_rows)]

    remarks = notes(results)
    if len(remarks) > _MOST_NOTES:
        remarks[_MOST_NOTES:] = [f"and {len(remarks) - _MOST_NOTES} more; see `rmps show --full`"]
    if left_out:
        remarks.append(f"`rmps show --columns` or `--full` also has {', '.join(left_out)}")
    lines.append("")
    for remark in remarks:
        lines += textwrap.wrap(remark, width)
    return "\n".join(lines).rstrip()


def _fitted(
    columns: list[list[str]], repeated: list[list[str]], width: int
) -> list[list[list[str]]]:
    """Columns split into tables that fit the width, if each also has the repeated ones."""

    def needed(part: list[list[str]]) -> int:
        return sum(max(map(len, column)) + 2 for column in [*repeated, *part]) - 2

    parts: list[list[list[str]]] = [[]]
    for column in columns:
        if parts[-1] and needed([*parts[-1], column]) > width:
            parts.append([])
        parts[-1].append(column)
    return parts


def _aligned(columns: list[list[str]], marks: list[str], most_rows: float) -> list[str]:
    """The lines of a table whose columns are flush right, each followed by its mark."""
    padded = []
    for column in columns:
        width = max(map(len, column))
        padded.append([cell.rjust(width) for cell in column])
    lines = ["  ".join(row).rstrip() for row in zip(*padded, marks)]
    if len(lines) > most_rows:
        lines[int(most_rows) // 2 : -int(most_rows) // 2] = ["..."]
    return lines


def html_table(columns: list[list[str]]) -> str:
    """An HTML table from columns that each start with their heading. Every cell is escaped."""

    def row(tag: str, texts: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts) + "</tr>"

    head, *body = zip(*columns)
    rows = "".join(row("td", one) for one in body)
    return f"<table><thead>{row('th', head)}</thead><tbody>{rows}</tbody></table>"


def as_html(results: Points) -> str:
    """What a notebook shows: the headline, a table of the first points, and the warnings."""
    title = html.escape(headline(results))
    if len(results) > _MOST_HTML_ROWS:
        title += f", the first {_MOST_HTML_ROWS} of {len(results)} points"
    columns = cells(results, usual_entries(results))
    table = html_table([column[: 1 + _MOST_HTML_ROWS] for column in columns])
    remarks = "".join(f"<li>{html.escape(text)}</li>" for text in notes(results)[:_MOST_NOTES])
    return f"<p>{title}</p>{table}<ul>{remarks}</ul>"


def as_records(results: Points, columns: Sequence[str] = ()) -> list[dict[str, Any]]:
    """The rows of a table as dicts, for pandas.

    Each has the parameters, each column's mean and its NAME_error, and the point's status,
    realizations and warnings. A row for one time also has `time` and `past_horizon`.
    """
    entries, rows = _chosen(results, columns)
    records = []
    for row in rows:
        point = row.point
        record = {column_of(key): value for key, value in row.parameters.items()}
        for entry in entries:
            record[str(entry)], record[f"{entry}_error"] = map(float, row.resolved(entry).of(point))
        if row.step is not None:
            record["past_horizon"] = row.is_past_horizon
        described = {"status": point.status, "realizations": point.realizations}
        records.append(record | described | {"warnings": "\n".join(point.warnings)})
    return records


def _value(parameter: Any) -> str:
    if parameter is None:
        return ""
    return f"{parameter:.6g}" if isinstance(parameter, float) else str(parameter)


def _vanishes(entry: Entry, point: PointResults) -> bool:
    """Whether a result is 0 but for round-off. Only one without a unit can be told by its size."""
    quantity = point.quantities.get(entry.name)
    if quantity is None or not quantity.may_vanish:
        return False
    return bool(np.abs(entry.of(point)).sum() < 1e-12)


def _estimate(entry: Entry, point: PointResults) -> str:
    """A result as a cell, with two digits of its error in brackets: -0.2231(12)."""
    mean, error = map(float, entry.of(point))
    if not math.isfinite(mean):
        return "-"
    if math.isnan(error):
        return f"{mean:.4g}(?)"
    if _vanishes(entry, point):
        return "0"
    if not 1e-4 <= abs(mean) + error < 1e7 and error > 1e-9 * abs(mean):
        return f"{mean:.2e}±{error:.0e}"
    if error < 1e-7 * max(abs(mean), 1e-2):
        return f"{mean + 0.0:.7g}"
    decimals = max(0, 1 - math.floor(math.log10(float(f"{error:.1e}"))))
    return f"{round(mean, decimals) + 0.0:.{decimals}f}({error * 10**decimals:.0f})"


def spread_over(items: Sequence[T], most: int) -> list[T]:
    """At most so many of the items, evenly spaced from the first to the last."""
    return [items[n] for n in np.unique(np.linspace(0, len(items) - 1, most).round().astype(int))]
