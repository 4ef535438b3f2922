"""Any result against any swept key, or against one of its own axes."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from ..arrays import Array
from ..errors import InputError
from ..reports.choosing import THERMAL, spread_over
from ..reports.concerns import topics_of
from ..store.entries import Entry, read_entry
from ..store.results import PointResults, Points
from . import momenta
from .rows import (
    Row,
    abscissa,
    choose_scale,
    grouped,
    literal,
    mark_horizon,
    mark_warnings,
    title_of,
    varied_in,
)

_MOMENTUM = ("momentum", "q", "momenta")  # as `-x` calls the axes that count momenta
# What else a word after `-x` may mean, if nothing has that very name.
_OTHER_NAMES: dict[str, tuple[str, ...]]
_OTHER_NAMES = {"T": ("temperature",), "L": ("sites", "length"), "N": ("sites",), "w": ("omega",)}
_OTHER_NAMES |= dict.fromkeys(("k", *_MOMENTUM), _MOMENTUM)
_MOST_ENTRIES, _MOST_CURVES = 4, 12
_SHOWN_WEIGHT = 0.02  # of its peak, and above the window's ripples: fainter frequencies are cut off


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
        x = next((name for name in _OTHER_NAMES.get(x, ()) if name in possible), x)
    x = x or next(iter(free), None) or abscissa([point for _, point in measured], varied)
    if x is None or x not in possible:
        choices = ", ".join([*varied, *free]) or "nothing, since no key is swept"
        refusal = f"; not {x}" if x else ""
        raise InputError(f"{entry} can be drawn against {choices}{refusal}")

    axis = first.quantities[entry.name].axes[free[x]] if x in free else None
    parts = list(_parts(entry, [index for name, index in free.items() if name != x], first))
    on_axis = THERMAL if x in THERMAL else (x,)  # against either, a sweep of the other is a curve
    groups = grouped(measured, [name for name in varied if name not in on_axis])
    shown = spread_over(list(groups), _MOST_CURVES)
    row = Row(axes.figure, files)
    if len(shown) < len(groups):
        row.title = f"{len(shown)} of {len(groups)} curves"
    for label, part in itertools.product(shown, parts):
        name = (
            label if len(parts) == 1 else ", ".join(filter(None, [label, _part_name(part, first)]))
        )
        for file in dict.fromkeys(number for number, _ in groups[label]):
            own = [point for number, point in groups[label] if number == file]
            if axis:
                along_axis(row, axes, name, file, own[0], axis, part)
            else:
                along_sweep(row, axes, name, file, own, x, part)
    title = title_of(Entry(entry.name) if axis or len(parts) > 1 else parts[0], first)
    if axis and len(parts) == 1 and len(entry.index) > 1:
        title = f"{title}, {_part_name(parts[0], first)}"
    axes.set(xlabel=axis_title(first, entry.name, axis) if axis else literal(x), ylabel=title)
    row.mention_missing()
    mark_warnings(axes, [point for _, point in measured], entry.source)
    return row


def axis_title(point: PointResults, name: str, axis: str) -> str:
    """The title for one of the declared axes of a result."""
    if axis in momenta.AXES:
        return momenta.axis_title(point, name)
    if axis != "distance":
        return r"$\omega$" if axis == "omega" else literal(_short(axis))
    if str(point.parameters.get("positions")).startswith("at("):
        return "shell of neighbours $j$"
    is_graph = str(point.parameters.get("bonds")).startswith("graph(")
    return "difference $j$ of the sites' numbers" if is_graph else "distance $j$"


def _part_name(part: Entry, point: PointResults) -> str:
    """What tells a part of a result from the others: its time, momenta, frequency or indices."""
    axes, shape = point.quantities[part.name].axes, point.results[part.name].mean.shape
    names = []
    for axis, index, count in zip(axes, part.index, shape):
        if index is None:
            continue
        if axis in ("time", "omega"):
            names.append(f"{'t' if axis == 'time' else 'ω'} = {point.axes[axis][index]:.3g}")
        elif axis in momenta.AXES:
            ticks, indices = momenta.along_legs(point, part.name, count)
            names.append(f"momentum {ticks[indices == index % count][-1]:.3g}π")
        elif axis == "leg_momentum_index":
            names.append(momenta.across_legs(point, part.name, index % count))
        else:
            return str(part)
    return ", ".join(names)


def _with_free_axes(entry: Entry, point: PointResults) -> tuple[Entry, dict[str, int]]:
    """The entry with an index or None for every axis, and where each free axis is, by name."""
    if entry.name not in point.results:  # the energy per site, or the temperature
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
    """A few values of the first axis that is left over, and one of each of the others."""
    if not unchosen:
        yield entry
        return
    values, index = point.results[entry.name].mean, [*entry.index]
    shape, names = values.shape, point.quantities[entry.name].axes
    for axis in unchosen[1:]:
        index[axis] = 0 if names[axis] == "leg_momentum_index" else shape[axis] // 2
    first = unchosen[0]
    if names[first] == "distance":
        chosen = list(range(1, shape[first]))[:3]
    elif names[first] == "omega":  # most frequencies have no weight, so go by its quantiles
        weights = np.cumsum(np.abs(values).swapaxes(0, first).reshape(shape[first], -1).sum(axis=1))
        shares = (np.arange(_MOST_ENTRIES) + 0.5) / _MOST_ENTRIES
        chosen = np.unique(np.searchsorted(weights, shares * weights[-1])).tolist()
    elif names[first] in momenta.AXES:  # from 0 to π; the others mirror these
        count = min(shape[first], momenta.length_of(point) // 2 + 1)
        chosen = spread_over(range(count), _MOST_ENTRIES)
    else:
        chosen = spread_over(range(shape[first]), _MOST_ENTRIES)
    for place in chosen:
        index[first] = place
        yield replace(entry, index=tuple(index))


def along_sweep(
    row: Row, axes: Axes, label: str, file: int, points: list[PointResults], x: str, entry: Entry
) -> None:
    """Draw a single number of these points against their coordinate `x`, as one curve."""
    points = [point for point in points if x in _coordinates(point)]
    numerical = not any(isinstance(_coordinates(point)[x], str) for point in points)
    if numerical:
        points.sort(key=lambda point: _coordinates(point)[x])
    values = [_coordinates(point)[x] for point in points]
    ticks = [literal(value) if isinstance(value, str) else value for value in values]
    means, errors = np.reshape([entry.shown(point) for point in points], (-1, 2)).T
    warned = [bool(topics_of(point, entry.source)) for point in points]
    row.curve(axes, label, file, ticks, means, errors, warned)
    if numerical:
        choose_scale(axes, ticks)


def with_weight(values: Array, errors: Array) -> slice:
    """The frequencies at which a spectrum with the axes (q, ω) has weight, ω = 0, and a margin."""
    sizes, count = np.abs(values), values.shape[1]
    clear = sizes >= np.fmax(_SHOWN_WEIGHT * sizes.max(), 4 * errors)
    shown = np.flatnonzero(clear.any(axis=0))
    if not len(shown):
        return slice(0, count)
    low, high = min(shown[0], count // 2), max(shown[-1], count // 2)
    margin = 1 + (high - low) // 8
    return slice(max(low - margin, 0), min(high + margin + 1, count))


def along_axis(
    row: Row,
    axes: Axes,
    label: str,
    file: int,
    point: PointResults,
    axis: str,
    entry: Entry,
    part: slice = slice(None),
) -> None:
    """Draw an entry of one point against its free axis, which is declared under this name."""
    means, errors = entry.shown(point)
    if axis in ("time", "omega"):
        if means.ndim:
            part = with_weight(means[None], errors[None]) if axis == "omega" else part
            row.band(axes, label, file, point.axes[axis][part], means[part], errors[part])
    elif means.ndim:
        ticks = indices = np.arange(len(means))[part]
        if axis in momenta.AXES:
            ticks, indices = momenta.along_legs(point, entry.name, len(means))
        row.curve(axes, label, file, ticks, means[indices], errors[indices])
    if axis == "time":
        mark_horizon(row, axes.axvspan, point)
