"""Everything about each point: as text for people, and as JSON and CSV for programs."""

from __future__ import annotations

import csv
import io
import json
import math
import re
from typing import Any

import numpy as np

from ..errors import printable
from ..statistics.summary import MATCHING, PARTS, Estimate, column_of, describe, shown_settings
from ..store.entries import Entry
from ..store.results import PointResults, Points
from .choosing import asked_arrays, is_in_time, is_product_state, is_sampled, last_common_time
from .numbers import is_precise, plus_minus
from .remarks import headline, listed, snapshot_lines, unsampled_lines, wrapped
from .tables import UNTRUSTED_MARK, as_rows

_SHOWN_DISTANCES = (1, 2, 3)
_SHOWN_SETTINGS = ("solver", "method", "tensors", "chi", "evolve_chi", "dtype", "rounds")
_SHOWN_TIME = 2  # rounds; a shorter autocorrelation time is not worth a mention
_LABEL_WIDTH, _VALUE_WIDTH = 18, 24  # at the least
# Where a spreadsheet would see a formula begin. In many countries it also splits cells at a ;.
_FORMULA_START = re.compile(r'(?:^|(?<=;))(?=[\s"]*[-=+@\uff0b\uff0d\uff1d\uff20])')
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


def as_json(results: Points) -> str:
    """All results as the JSON document of docs/file-format.md. What is undefined is null."""
    document = {
        "complete": results.complete,
        "kind": results.kind,
        "model": results.model,
        "points": [_json_point(point) for point in results],
        "job": results.job,
        "provenance": results.provenance,
    }
    return json.dumps(document, allow_nan=False, indent=1)


def _json_point(point: PointResults) -> dict[str, Any]:
    described = {
        "parameters": point.parameters,
        "status": point.status,
        "realizations": point.realizations,
        "effective_realizations": point.effective_realizations,
        "settings": point.settings,
        "warnings": point.warnings,
        "results": {
            name: _json_estimate(point.quantities[name].note, one)
            for name, one in point.results.items()
        },
    }
    if point.axes:
        described["axes"] = {axis: values.tolist() for axis, values in point.axes.items()}
    return described


def as_csv(results: Points) -> str:
    """All results as one table, with a row for each number, and one for a point that has none.

    No heading or cell holds text that a spreadsheet would run as a formula.
    """
    names = list(dict.fromkeys(name for point in results for name in point.parameters))
    described = ("status", "realizations", "effective_realizations")
    measured = ("quantity", "index", "mean", "error", "truncation_error")
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    # Later releases' columns come last, so that the others keep their places.
    later = PARTS[len(measured) - 2 :]
    headings = ["point", *map(column_of, names), *described, *measured, "warnings", *later]
    table.writerow(map(_inert, headings))
    for number, point in enumerate(results):
        start = [number, *map(point.parameters.get, names), *(getattr(point, d) for d in described)]
        start = [_inert(cell) for cell in start]
        warnings = _inert(" | ".join(point.warnings))
        for row in _numbers_of(point) or [[]]:
            cells = [*map(_inert, row), *[None] * (len(measured) + len(later) - len(row))]
            table.writerow([*start, *cells[: len(measured)], warnings, *cells[len(measured) :]])
    return text.getvalue().rstrip("\n")


def _numbers_of(point: PointResults) -> list[list[Any]]:
    """[quantity, index, the parts of its estimate] for each number of a point and its axes."""
    rows: list[list[Any]] = []
    for name, estimate in point.results.items():
        parts = vars(estimate).values()
        for index in np.ndindex(estimate.mean.shape):
            cells = [None if part is None else _plain(part[index]) for part in parts]
            rows.append([name, " ".join(map(str, index)) or None, *cells])
    for axis, values in point.axes.items():
        rows += [[axis, index, value] for index, value in enumerate(values.tolist())]
    if point.axes:
        rows.append(["horizon", None, point.settings["horizon"]])
    return rows


def _inert(cell: Any) -> Any:
    """A cell that no spreadsheet runs: text that would be a formula gets a ' in front."""
    if cell is None or isinstance(cell, int | float):
        return cell
    text = printable(str(cell))
    return text if _NUMBER.fullmatch(text) else _FORMULA_START.sub("'", text)


def as_text(results: Points, full: bool = False) -> str:
    """What `rmps show` prints: a table of a sweep, or all results of one point.

    With `full`, every point of a sweep is shown like a single one.
    """
    if len(results) > 1 and not full:
        return as_rows(results)
    return "\n\n".join([headline(results), *(_point_table(results, point) for point in results)])


def _point_table(results: Points, point: PointResults) -> str:
    """All about one point of a file, wrapped to the terminal's width."""
    numbers = _result_lines(point)
    if not point.is_trusted:
        numbers = [UNTRUSTED_MARK + line[1:] for line in numbers]
    lines = [describe(point.parameters), *_how_computed(point), *numbers]
    lines += [
        f"  {line}"
        for line in (
            *_pointers(point),
            *unsampled_lines([point]),
            *snapshot_lines(results, [point]),
        )
    ]
    if point.settings.get("added"):
        lines.append(f"  added later: {point.settings['added']}")
    label = "reason" if point.status == "unreachable" else "WARNING"
    lines += [f"  {label}: {warning}" for warning in point.warnings]
    return "\n".join("\n".join(wrapped(line, "    ")) for line in lines)


def _how_computed(point: PointResults) -> list[str]:
    """The lines on a point's status, its samples, its main settings and its times."""
    settings, status = shown_settings(point.settings), point.status
    matching = {k.removeprefix(MATCHING): v for k, v in settings.items() if k.startswith(MATCHING)}
    if is_sampled(point):
        status += f", {point.realizations} realizations"
        status += f" ({point.effective_realizations:.1f} effective)"
    if settings.get("landscapes"):
        status += f", over {settings['landscapes']} disorder realizations"
    shown = {name: value for name, value in settings.items() if name in _SHOWN_SETTINGS}
    if shown:
        status += f"; {describe(shown)}"
    lines = [f"  {status}"]
    if settings.get("shared"):
        lines.append(f"  the samples are shared {settings['shared']}")
    if matching:
        keys = ", ".join(f"{key}: {value:.6g}" for key, value in matching.items())
        lines.append(f"  the window with this state's energy is ensemble: {{{keys}}}")
    if point.axes:
        times, horizon = point.axes["time"], settings["horizon"]
        lines.append(f"  {len(times)} times up to {times[-1]:g}; the horizon is t = {horizon:g}")
    if settings.get("resolution"):
        lines.append(f"  the spectra have a Gaussian resolution of {settings['resolution']:.3g}")
    return lines


def _result_lines(point: PointResults) -> list[str]:
    """A line for each number and a few distances of each correlation; then the same in time."""
    last, declared = last_common_time([point]), point.quantities
    static: dict[str, Entry] = {}
    timed: dict[str, Entry] = {}
    for name, estimate in point.results.items():
        quantity, section = declared[name], static
        before: tuple[int, ...] = ()
        if quantity.is_timed:
            if last is None or not is_in_time(quantity, declared):
                continue
            section, before = timed, (last,)
        shape = estimate.mean.shape[len(before) :]
        if not shape:
            section[name] = Entry(name, before)
        elif quantity.axes[len(before) :] == ("distance",):
            shown = [j for j in _SHOWN_DISTANCES if j < shape[0]]
            section |= {f"{name}({j})": Entry(name, (*before, j)) for j in shown}
    width = max([_LABEL_WIDTH, *map(len, static), *map(len, timed)])
    lines = [_line(label.ljust(width), entry, point) for label, entry in static.items()]
    if timed:
        time = point.axes["time"][last]
        lines.append(f"  at t = {time:g}; `rmps show --columns time` has all times:")
        lines += [_line(label.ljust(width), entry, point) for label, entry in timed.items()]
    return lines


def _pointers(point: PointResults) -> list[str]:
    """A line that names the arrays which the job asked for, and which have no lines above."""
    names = [one.name for one in asked_arrays([point]) if one.axes[-1:] != ("distance",)]
    return [f"`rmps plot -y NAME` or `rmps show --csv` has {listed(names)}"] if names else []


def _line(label: str, entry: Entry, point: PointResults) -> str:
    """One entry of a result, as "label  mean ± error", and what the error is made of."""
    quantity, estimate = point.quantities[entry.name], point.results[entry.name]
    mean, error = map(float, entry.shown(point))
    value, remarks = plus_minus(mean, error), []
    if quantity.fixed_value is not None:
        remarks.append("by symmetry" if mean == 0 else "fixed")
    elif math.isfinite(mean) and not is_precise(mean, error):
        parts = estimate.truncation_error, estimate.autocorrelation_time
        bias, time = (math.nan if part is None else float(part[entry.index]) for part in parts)
        if 0 < bias < error:
            remarks.append(f"truncation {bias:.1g}")
        elif bias > 0 and not is_product_state(point):  # which has no other error
            remarks.append("all truncation")
        if time >= _SHOWN_TIME:
            remarks.append(f"tau {time:.0f} rounds")
    value = value if value.startswith("-") else f" {value}"
    return f"  {label} {value:<{_VALUE_WIDTH}} {'  '.join([*remarks, quantity.note])}".rstrip()


def _json_estimate(note: str, estimate: Estimate) -> dict[str, Any]:
    parts = {part: _plain(value) for part, value in vars(estimate).items() if value is not None}
    if note:
        parts["note"] = note
    return parts


def _plain(values: Any) -> Any:
    """Python floats, with None for what is undefined."""
    return np.where(np.isfinite(values), np.asarray(values, object), None).tolist()  # type: ignore[call-overload]
