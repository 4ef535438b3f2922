"""The picture of `rmps plot`: a few rows of panels, each with its legend beside it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..errors import InputError
from ..models.components import DOUBLE, Component, N, Z, components_in
from ..reports.tables import spread_over
from ..statistics.summary import declared_in, describe
from ..store.entries import read_entry
from ..store.results import PointResults, Points
from .curves import plot_entry
from .in_time import curves_in_time, maps
from .maps import has_maps, map_of, maps_row
from .rows import (
    DASHES,
    LABELS,
    Curves,
    Row,
    abscissa,
    choose_scale,
    grouped,
    literal,
    mark_untrusted,
    varied_in,
)

MAP = "map"  # in place of an x axis

_MOST_POINTS = 6  # in panels that draw a curve for each
_MOST_MAPS = 2
_MOST_DISTANCES = 24
_ENERGY_PER_SITE = "energy per site"
_SMALLEST_RANGE = 2e-3
_TARGET: dict[str, Any] = {"linestyle": ":", "linewidth": 1}

_Panel = tuple[str, tuple[int, ...], str]  # a result, an index into it, and its axis's title


def draw(files: Sequence[Points]) -> Figure:
    """The usual figure of some results files, overlaid.

    Its rows show the main results along the sweep, the results in time, maps of the lattice and of
    the Brillouin zone, the correlations and profiles, and the energies of the sampled states. A row
    with nothing to show is left out.
    """
    points = [(n, point) for n, results in enumerate(files) for point in results if point.results]
    varied = varied_in(files)
    rows: list[Callable[[Row], None]] = []
    along = abscissa([point for _, point in points], varied)
    if along:
        others = [name for name in varied if name != along]
        on_axis = [entry for entry in points if along in entry[1].parameters]
        sweep = _thermal_curves if along in ("temperature", "beta") else _against_sweep
        rows.append(partial(sweep, grouped(on_axis, others), along))
    each = grouped(points, varied)
    few = _a_few(each)
    evolved = [(label, n, p) for label, group in few.items() for n, p in group if p.axes]
    if evolved:
        rows.append(partial(curves_in_time, evolved))
        rows += [partial(maps, *one) for one in evolved[:_MOST_MAPS]]
    mapped = [(label, n, p) for label, group in few.items() for n, p in group if has_maps(p)]
    if mapped:
        rows += [partial(maps_row, *one) for one in spread_over(mapped, _MOST_MAPS)]
    rows.append(partial(_along_chain, few))
    if not evolved and any(_has_histograms(point) for _, point in points):
        rows.append(partial(_energies, few))

    figure = Figure(figsize=(13, 3.4 * len(rows) + 0.3), layout="constrained")
    figure.suptitle(_common(files))
    grid = figure.add_gridspec(len(rows), 2, width_ratios=(6, 1))
    for number, fill in enumerate(rows):
        row = Row(figure, grid[number, 0], files)
        row.along = along
        fill(row)
        if not number:
            row.mention_missing()
        shows_the_sweep = along and number == 0
        if len(few) < len(each) and not shows_the_sweep and not row.title:
            row.title = f"{len(few)} of {len(each)} points"
        _legend_beside(figure.add_subplot(grid[number, 1]), row)
    for axes in figure.axes:  # where symmetry fixes a value, don't magnify its round-off
        low, high = axes.get_ylim()
        if axes.get_ylabel() in LABELS.values() and high - low < _SMALLEST_RANGE:
            axes.set_ylim(low - _SMALLEST_RANGE, high + _SMALLEST_RANGE)
        if axes.get_xlabel() and axes.get_aspect() == "auto":  # no legend, colour bar or map
            mark_untrusted(axes, [point for _, point in points])
    return figure


def _a_few(each: Curves) -> Curves:
    """The points that get a curve of their own.

    The sampled points choose them, so that a finer exact sweep draws through those.
    """
    labels = [label for label, group in each.items() if any(p.realizations for _, p in group)]
    met = {file for label in labels for file, _ in each[label]}
    labels += [label for label, group in each.items() if any(n not in met for n, _ in group)]
    return {label: each[label] for label in spread_over(labels, _MOST_POINTS)}


def _legend_beside(side: Axes, row: Row) -> None:
    """Draw a row's legend on empty axes."""
    side.axis("off")
    entries, title = row.curve_legend | row.legend, row.title or None
    side.legend(
        entries.values(), entries, title=title, loc="center left", frameon=False, fontsize=8
    )


def draw_entries(files: Sequence[Points], x: str | None, names: list[str]) -> Figure:
    """A figure with a panel for each of these entries, drawn against `x`; see `draw_entry`."""
    columns = min(len(names), 3)
    lines = math.ceil(len(names) / columns)
    figure = Figure(figsize=(1.2 + 5 * columns, 4.4 * lines), layout="constrained")
    for number, name in enumerate(names, start=1):
        axes = figure.add_subplot(lines, columns, number)
        draw_entry(axes, files, x, name)
    figure.suptitle(_common(files), fontsize=10, wrap=True)
    return figure


def draw_entry(axes: Axes, files: Sequence[Points], x: str | None, y: str) -> None:
    """Draw one result on these axes: as curves against `x`, or as a map if `x` is MAP.

    A map shows the last point that has the result. Raises InputError if it can't be drawn so.
    """
    if x != MAP or MAP in varied_in(files):
        plot_entry(axes, files, x, y).legend_inside(axes)
        return
    name = read_entry(y, *files).name
    points = [point for results in files for point in results if name in point.results]
    draw_map = map_of(points[-1], name) if points else None
    if not draw_map:
        raise InputError(f"{name} has no value for each place or momentum, so it makes no map")
    draw_map(axes)
    varied = {key: points[-1].parameters.get(key) for key in varied_in(files)}
    axes.set_title("\n".join([axes.get_title(), literal(describe(varied, 4))]).strip(), fontsize=10)
    mark_untrusted(axes, points[-1:])


def _common(files: Sequence[Points]) -> str:
    """The figure's title: the parameters that all points share."""
    every = [point.parameters for results in files for point in results]
    shared = {k: v for k, v in every[0].items() if all(one.get(k) == v for one in every)}
    return literal(describe(shared))


def _against_sweep(curves: Curves, along: str, row: Row) -> None:
    everything = (point for group in curves.values() for _, point in group)
    found_beta = any("beta" in p.results and "width" in p.parameters for p in everything)
    thermal = ("beta", (), r"$\beta$") if found_beta else ("energy", (), "energy")
    main = _main(curves)
    own: list[_Panel] = [
        (main.mean, (), LABELS[main.mean]),
        (main.correlation, (1,), LABELS[f"{main.correlation}(1)"]),
    ]
    _sweep_panels(curves, along, row, [*own, *_first_measured(curves, DOUBLE), thermal])


def _thermal_curves(curves: Curves, along: str, row: Row) -> None:
    """Per site. The magnetization or the density stands in for a response that was not measured."""
    quantities: list[_Panel] = [
        ("energy", (), _ENERGY_PER_SITE),
        ("specific_heat", (), "specific heat"),
        ("entropy", (), "entropy"),
        *_first_measured(curves, Z.response, N.response, DOUBLE, _main(curves).mean),
    ]
    _sweep_panels(curves, along, row, quantities)


def _main(curves: Curves) -> Component:
    """The density if the first point has particles, and else σᶻ."""
    return components_in(next(iter(curves.values()))[0][1].results)[0]


def _first_measured(curves: Curves, *names: str) -> list[_Panel]:
    """A panel for the first of these built-in results that any point has, or none."""
    declared = declared_in([point for group in curves.values() for _, point in group])
    found = [name for name in names if name in declared and not declared[name].is_own]
    return [(name, (), LABELS.get(name, name.replace("_", " "))) for name in found[:1]]


def _sweep_panels(curves: Curves, along: str, row: Row, quantities: list[_Panel]) -> None:
    panels = row.panels(*((literal(along), title) for _, _, title in quantities))
    for axes, (name, index, title) in zip(panels, quantities):
        for label, group in curves.items():
            for file in dict.fromkeys(number for number, _ in group):
                points = [point for n, point in group if n == file and name in point.results]
                points.sort(key=lambda point: point.parameters[along])
                x = [point.parameters[along] for point in points]
                unit = [p.parameters["sites"] if title == _ENERGY_PER_SITE else 1 for p in points]
                y = np.divide([point.results[name].mean[index] for point in points], unit)
                error = np.divide([point.results[name].error[index] for point in points], unit)
                row.curve(axes, label, file, x, y, error, [bool(p.warnings) for p in points])
                choose_scale(axes, x)


def _has_histograms(point: PointResults) -> bool:
    """Whether the file has the distribution of the energies of this point's states."""
    return bool(point.realizations and point.distributions)


def _along_chain(curves: Curves, row: Row) -> None:
    """Fill a row with the correlations and profiles of the density and of σᶻ."""
    points = [point for group in curves.values() for _, point in group]
    shown = {}
    for one in (one for one in (N, Z) if any(one.profile in point.results for point in points)):
        shown[one.correlation] = _distance(points[0]), slice(1, _MOST_DISTANCES + 1)
        shown[one.profile] = "site $i$", slice(None)
    panels = row.panels(*((x, LABELS[name]) for name, (x, _) in shown.items()))
    for axes, (name, (_, part)) in zip(panels, shown.items()):
        for label, group in curves.items():
            for file, point in (entry for entry in group if name in entry[1].results):
                mean, error = point.results[name].mean, point.results[name].error
                x = np.arange(len(mean))[part]
                row.curve(axes, label, file, x, mean[part], error[part], bool(point.warnings))


def _distance(point: PointResults) -> str:
    """What the j of a correlation counts."""
    if str(point.parameters.get("positions")).startswith("at("):
        return "shell of neighbours $j$"
    is_graph = str(point.parameters.get("bonds")).startswith("graph(")
    return "difference $j$ of the sites' numbers" if is_graph else "distance $j$"


def _bins_to_merge(realizations: int) -> int:
    """Few samples need wide bins."""
    if realizations < 200:
        return 4
    return 2 if realizations < 1000 else 1


def _energies(curves: Curves, row: Row) -> None:
    """Fill a row with the histogram of the states' energies, and their moments along the filter."""
    histograms, means, variances = row.panels(
        (r"$\langle H\rangle$ of a state", "weighted density"),
        ("iteration", "mean energy"),
        ("iteration", "energy variance"),
    )
    sampled = [
        (label, n, p) for label, group in curves.items() for n, p in group if _has_histograms(p)
    ]
    for label, file, point in sampled:
        found = point.distributions
        iterations, last = found["iteration"], len(found["iteration"]) - 1
        for axes, name in ((means, "energy"), (variances, "energy_variance")):
            warned = (iterations == iterations[-1]) & bool(point.warnings)
            row.curve(axes, label, file, iterations, found[name], found[f"{name}_error"], warned)
        asked = point.parameters
        if "u" in asked or "energy" in asked:
            target = asked["u"] * asked["sites"] if "u" in asked else asked["energy"]
            means.axhline(target, color=row.colour(label), **_TARGET)
            row.legend.setdefault("energy asked for", Line2D([], [], color="grey", **_TARGET))
        # One point has the panel to itself, and shows how its histogram moves.
        stages = sorted({0, last // 12, last // 3, last}) if len(sampled) == 1 else [last]
        for stage in stages:
            colour = row.colour(label if stage == last else f"iteration {iterations[stage]}")
            merged = _bins_to_merge(point.realizations)
            density = found["density"][stage].reshape(-1, merged).mean(axis=1)
            edges = found["bin_edges"][stage][::merged]
            histograms.stairs(density, edges, color=colour, linestyle=DASHES[file % 4])
    if len(sampled) == 1:
        row.curve_legend[f"iteration {iterations[last]} (final)"] = Line2D(
            [], [], color=row.colour(label), linewidth=4
        )
    variances.set_ylim(bottom=0)
