"""Any result against any swept key, or against one of its own axes."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from ..errors import InputError
from ..problem.quantities import Quantity
from ..reports.tables import spread_over
from ..store.entries import Entry, read_entry
from ..store.results import PointResults, Points
from .in_time import mark_horizon
from .rows import LABELS, Row, abscissa, choose_scale, grouped, literal, mark_untrusted, varied_in

_OTHER_NAMES = {"T": "temperature", "L": "sites", "N": "sites", "k": "momentum", "q": "momentum"}
_THERMAL = ("beta", "temperature")  # against either, a sweep of the other is one curve
_MOST_ENTRIES, _MOST_CURVES = 4, 12


def plot_entry(axes: Axes, files: Sequence[Points], x: str | None, y: str) -> Row:
    """Draw the result `y` of all files on these axes, and return the row that has their legend.

    `y` is a name, or an entry such as "phi(1)". `x` is a parameter, an axis of that result, or None
    for the likeliest. Raises InputError if the files have no such result, parameter or axis.
    """
    entry, varied = read_entry(y, *files), varied_in(files)
    points = [point for results in files for point in results]
    if x in ("time", "t") and x not in varied:  # a swept t is the hopping
        x, entry = "time", entry.after_quench(points)
    measured = [
        (file, point)
        for file, results in enumerate(files)
        for point in results
        if not np.isnan(entry.of(point)[0]).all()
    ]
    if not measured:
        raise InputError(f"no point has a value of {entry}")
    first = measured[0][1]
    entry, free = _with_free_axes(entry, first)

    possible = {*free, *(key for point in points for key in _coordinates(point))}
    if x and x not in possible:
        x = _OTHER_NAMES.get(x, x)
    x = x or next(iter(free), None) or abscissa([point for _, point in measured], varied)
    if x is None or x not in possible:
        choices = ", ".join([*varied, *free]) or "nothing, since no key is swept"
        refusal = f"; not {x}" if x else ""
        raise InputError(f"{entry} can be drawn against {choices}{refusal}")

    is_own_axis = x in free
    parts = list(_parts(entry, [index for name, index in free.items() if name != x], first))
    on_axis = _THERMAL if x in _THERMAL else (x,)
    groups = grouped(measured, [name for name in varied if name not in on_axis])
    shown = spread_over(list(groups), _MOST_CURVES)
    row = Row(axes.figure, None, files)
    if len(shown) < len(groups):
        row.title = f"{len(shown)} of {len(groups)} curves"
    for label, part in itertools.product(shown, parts):
        name = label if len(parts) == 1 else ", ".join(filter(None, [label, str(part)]))
        for file in dict.fromkeys(number for number, _ in groups[label]):
            own = [point for number, point in groups[label] if number == file]
            if is_own_axis:
                _along_axis(row, axes, name, file, own[0], x, part)
            else:
                _along_sweep(row, axes, name, file, own, x, part)
    title = entry.name if is_own_axis or len(parts) > 1 else str(parts[0])
    axes.set(xlabel=literal(x), ylabel=_title(title, first.quantities.get(entry.name)))
    row.mention_missing()
    mark_untrusted(axes, [point for _, point in measured])
    return row


def _title(text: str, quantity: Quantity | None) -> str:
    """The label of the y axis: the symbol of a built-in result, or else the entry as written."""
    if quantity is None:
        return "energy per site"  # the one entry that is not declared
    return text if quantity.is_own else LABELS.get(text, text)


def _with_free_axes(entry: Entry, point: PointResults) -> tuple[Entry, dict[str, int]]:
    """The entry with an index or None for every axis, and where each free axis is, by name."""
    if entry.name not in point.results:  # the energy per site
        return entry, {}
    rank = point.results[entry.name].mean.ndim
    index = (*entry.index, *[None] * rank)[:rank]
    names = point.quantities[entry.name].axes[:rank]
    free = {_short(name): place for place, name in enumerate(names) if index[place] is None}
    return replace(entry, index=index), free


def _short(axis: str) -> str:
    """What `-x` calls an axis."""
    if axis == "full_momentum_index":
        return "momentum"
    return axis.removesuffix("_index").removesuffix(".index").rpartition(".")[2]


def _coordinates(point: PointResults) -> dict[str, float | str]:
    """What a point can be placed by: its parameters, and the β and temperature that it has."""
    if "beta" not in point.results:
        return point.parameters
    beta = float(point.results["beta"].mean)
    return {"beta": beta, "temperature": 1 / beta if beta else np.inf} | point.parameters


def _parts(entry: Entry, unchosen: list[int], point: PointResults) -> Iterator[Entry]:
    """A few values of the first axis that is left over, and the middle of the others."""
    if not unchosen:
        yield entry
        return
    shape, index = point.results[entry.name].mean.shape, [*entry.index]
    for axis in unchosen[1:]:
        index[axis] = shape[axis] // 2
    first = unchosen[0]
    if point.quantities[entry.name].axes[first] == "distance":
        chosen = list(range(1, shape[first]))[:3]
    else:
        chosen = spread_over(range(shape[first]), _MOST_ENTRIES)
    for place in chosen:
        index[first] = place
        yield replace(entry, index=tuple(index))


def _along_sweep(
    row: Row, axes: Axes, label: str, file: int, points: list[PointResults], x: str, entry: Entry
) -> None:
    points = [point for point in points if x in _coordinates(point)]
    numerical = not any(isinstance(_coordinates(point)[x], str) for point in points)
    if numerical:
        points.sort(key=lambda point: _coordinates(point)[x])
    values = [_coordinates(point)[x] for point in points]
    ticks = [literal(value) if isinstance(value, str) else value for value in values]
    means, errors = np.reshape([entry.of(point) for point in points], (-1, 2)).T
    row.curve(axes, label, file, ticks, means, errors, [bool(point.warnings) for point in points])
    if numerical:
        choose_scale(axes, ticks)


def _along_axis(
    row: Row, axes: Axes, label: str, file: int, point: PointResults, x: str, entry: Entry
) -> None:
    means, errors = entry.of(point)
    if x in ("time", "omega"):
        row.band(axes, label, file, point.axes[x], means, errors)
    elif means.ndim:
        ticks = point.axes.get(x, np.arange(len(means)))
        row.curve(axes, label, file, ticks, means, errors, bool(point.warnings))
    if x == "time":
        mark_horizon(row, axes.axvspan, point)
