"""A row for each point: what terminals, notebooks and pandas show of a sweep."""

from __future__ import annotations

import html
import math
import shutil
import textwrap
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ..errors import printable
from ..statistics.summary import column_of, declared_in, describe
from ..store.entries import TEMPERATURE, Entry, read_entry
from ..store.results import PointResults, Points
from .choosing import every_number, numbers_in_time, ranks_in, usual_entries
from .numbers import in_brackets
from .remarks import headline, listed, notes, remarks_on, wrapped

UNTRUSTED_MARK = "?"  # before each number of a point whose results can't be trusted
_MOST_NOTES = 8
_MOST_HTML_ROWS = 200
_MOST_USUAL_PARTS = 4  # of a table that is too wide for the terminal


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


class _Table(NamedTuple):
    """What a table holds."""

    keys: list[str]  # the parameters that have a column, and `time` if the rows have one
    entries: list[Entry]
    rows: list[_Row]
    needed: int  # so many of the entries come first and must be shown, whatever the width
    is_usual: bool = False  # its columns were not chosen


def _usual(results: Points) -> _Table:
    """The table for which no columns were chosen."""
    first, rest = usual_entries(results)
    rows = [_Row(point) for point in results]
    return _Table(list(results.swept), first + rest, rows, len(first), is_usual=True)


def _chosen(
    results: Points, columns: Sequence[str], usual: Callable[[Points], list[Entry]]
) -> _Table:
    """The table with these columns, which are results or parameters.

    The column `time`, or one that runs in time, asks for a row for each time of each point. With
    no other column than that, the entries are those that `usual` gives.
    """
    timed = "time" in columns and any(point.axes for point in results)
    keys, entries = list(results.swept), []
    for text in columns:
        key = _parameter_named(text, results)
        if key:
            keys += [] if key in keys else [key]
        elif not (timed and text == "time"):
            entries.append(read_entry(text, results))
    if not columns or (timed and len(columns) == 1):
        entries = usual(results)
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
    return _Table([*keys, "time"] if timed else keys, entries, rows, len(entries))


def _parameter_named(text: str, results: Points) -> str | None:
    """The parameter that a column's name stands for. A result of the same name wins."""
    known = {column_of(key): key for point in results for key in point.parameters}
    if text == "T" and text not in known and text not in ranks_in(results):
        text = TEMPERATURE
    if text in ranks_in(results) or text == "u":
        return None
    if text == TEMPERATURE and not all(text in point.parameters for point in results):
        return None  # as in a merged file: 1/β serves all of its points
    return known.get(text)


def _usual_in_time(results: Points) -> list[Entry]:
    """The columns of a table over time for which no others were chosen."""
    asked, others = numbers_in_time(results)
    totals = [one for one in declared_in(results).values() if one.axes == ("time",)]
    parts = [(one.name, one.imaginary_part) for one in totals if one.imaginary_part]
    correlations = [Entry(name) for pair in parts for name in pair]
    return [*dict.fromkeys([*asked, *correlations, *others])] or every_number(results)


def _cells(table: _Table) -> list[list[str]]:
    """A table as a list of columns, each with its heading first.

    The columns are the keys, the entries, and last a mark on the rows that are unfinished, have
    warnings or lie past the horizon.
    """
    columns, rows = [], table.rows
    for name in table.keys:
        columns.append([column_of(name), *(_value(row.parameters.get(name)) for row in rows)])
    for entry in table.entries:
        heading = str(entry)
        if table.is_usual and any(_is_timed(entry, row.point) for row in rows):
            heading = str(Entry(entry.name, entry.index[1:]))  # a remark gives the time
        columns.append([heading, *(_cell(entry, row) for row in rows)])
    columns.append(["", *map(_mark, rows)])
    return [[printable(cell) for cell in column] for column in columns]


def usual_cells(results: Points) -> list[list[str]]:
    """All columns of the usual table, each with its heading first, and then that of the marks."""
    return _cells(_usual(results))


def key_cells(results: Points) -> list[list[str]]:
    """The columns of the swept parameters, each with its heading first."""
    return _cells(_Table(list(results.swept), [], [_Row(point) for point in results], 0))[:-1]


def _is_timed(entry: Entry, point: PointResults) -> bool:
    return entry.name in point.quantities and point.quantities[entry.name].is_timed


def _cell(entry: Entry, row: _Row) -> str:
    text = in_brackets(*map(float, row.resolved(entry).shown(row.point)))
    return text if row.point.is_trusted else UNTRUSTED_MARK + text


def _mark(row: _Row) -> str:
    if row.point.status != "done":
        return row.point.status
    if not row.point.is_trusted:
        return "untrusted"
    if row.step is None:
        return "!" if row.point.warnings else ""
    return "past the horizon" if row.is_past_horizon else ""


def as_rows(results: Points, columns: Sequence[str] = (), most_rows: float = math.inf) -> str:
    """A table for the terminal, between the fixed parameters and the warnings.

    It has the chosen columns, in as many parts as they need. Without any it has what the job asked
    for, and as many other columns as fit. With more than `most_rows` rows, those in the middle are
    left out.
    """
    table = _chosen(results, columns, _usual_in_time) if columns else _usual(results)
    *every, marks = _cells(table)
    keys, values = every[: len(table.keys)], every[len(table.keys) :]
    parts = _fitted(values, [*keys, marks], shutil.get_terminal_size().columns)
    left_out: list[str] = []
    while table.is_usual and len(parts) > 1:
        if len(parts) <= _MOST_USUAL_PARTS and sum(map(len, parts[:-1])) < table.needed:
            break
        left_out[:0] = [column[0] for column in parts.pop()]

    fixed = {
        name: value
        for name, value in results[0].parameters.items()
        if all(point.parameters.get(name) == value for point in results)
    }
    width = shutil.get_terminal_size().columns
    lines = textwrap.wrap(headline(results), width, break_long_words=False)
    lines += wrapped(describe(fixed))
    for part in parts:
        lines += ["", *_aligned([*keys, *part], marks, most_rows)]

    remarks = notes(results)
    if len(remarks) > _MOST_NOTES:
        remarks[_MOST_NOTES:] = [f"and {len(remarks) - _MOST_NOTES} more; see `rmps show --full`"]
    if table.is_usual:
        remarks += remarks_on(results)
    if left_out:
        remarks.append(f"`rmps show --columns` or `--full` also has {listed(left_out)}")
    lines.append("")
    for remark in remarks:
        lines += wrapped(remark, "  ")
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
    table = html_table([column[: 1 + _MOST_HTML_ROWS] for column in usual_cells(results)])
    lines = [*notes(results)[:_MOST_NOTES], *remarks_on(results)]
    remarks = "".join(f"<li>{html.escape(text)}</li>" for text in lines)
    return f"<p>{title}</p>{table}<ul>{remarks}</ul>"


def as_records(results: Points, columns: Sequence[str] = ()) -> list[dict[str, Any]]:
    """The rows of a table as dicts, for pandas. By default it has all single numbers, as stored.

    Each has the parameters, each column's mean and its NAME_error, and the point's status,
    realizations and warnings. A row for one time also has `time` and `past_horizon`.
    """
    table = _chosen(results, columns, every_number)
    records = []
    for row in table.rows:
        point = row.point
        record = {column_of(key): value for key, value in row.parameters.items()}
        for entry in table.entries:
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
