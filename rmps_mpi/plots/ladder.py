"""How the results change along the ladder of bond dimensions."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..models.components import components_in
from ..reports.choosing import is_fixed, spread_over
from ..statistics.summary import describe
from ..store.entries import Entry
from ..store.results import PointResults, Points
from .rows import COLOURS, literal, mark_warnings, title_of

_MOST_POINTS = 4
_FINER = 1  # the place of the rung that has shorter steps


def draw_ladders(results: Points) -> Figure | None:
    """A row of panels for each of a few points, with results against the discarded weight.

    It is None if no point has a ladder.
    """
    having = [point for point in results if point.results and point.ladder]
    if not having:
        return None
    points = spread_over(having, _MOST_POINTS)
    figure = Figure(figsize=(13, 3 * len(points) + 0.3), layout="constrained")
    for row, point in zip(figure.subplots(len(points), 3, squeeze=False), points):
        main = components_in(point.results)[0]
        first = "beta" if "width" in point.parameters and "beta" in point.ladder else "energy"
        last = "energy_variance" if is_fixed(main.mean, [point]) else main.mean
        panels = {
            first: (),
            main.correlation: (1,),
            "specific_heat" if "specific_heat" in point.ladder else last: (),
        }
        swept = {key: point.parameters.get(key) for key in results.swept}
        row[1].set_title(literal(describe(swept, 4)), fontsize=10)
        for axes, (name, index) in zip(row, panels.items()):
            _panel(axes, point, name, index)
    figure.axes[0].legend(frameon=False, fontsize=8)
    return figure


def _panel(axes: Axes, point: PointResults, name: str, index: tuple[int, ...]) -> None:
    ladder, estimate = point.ladder, point.results[name]
    values, errors = (ladder[column].T[index] for column in (name, f"{name}_error"))
    weights, bonds = ladder.get("rung.discarded_weight"), ladder["rung.chi"]
    x = 1 / bonds if weights is None or not weights.any() else weights
    others = np.arange(len(x)) != _FINER
    mean, error = estimate.mean[index], np.nan_to_num(estimate.error[index])
    axes.axhspan(mean - error, mean + error, color="grey", alpha=0.25, label="result ± error")
    axes.errorbar(
        x[others],
        values[others],
        np.nan_to_num(errors[others]),
        marker="o",
        color=COLOURS[0],
        label="rungs",
    )
    axes.plot(
        x[_FINER], values[_FINER], "+", color=COLOURS[1], markersize=10, label="shorter steps"
    )
    for place, value, chi in zip(x[others], values[others], bonds[others]):
        axes.annotate(f"χ = {chi}", (place, value), (5, 5), textcoords="offset points", fontsize=8)
    title = title_of(Entry(name, index), point)
    axes.set(xlabel="discarded weight" if x is weights else "1/χ", ylabel=title)
    axes.set_xlim(0, 1.2 * x.max())
    axes.ticklabel_format(axis="x", scilimits=(-2, 3))
    mark_warnings(axes, [point], name)
