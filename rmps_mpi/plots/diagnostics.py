"""How the samples came about: the energies along the filter, and the trace of each Markov chain."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ..models.components import components_in
from ..reports.choosing import asked_numbers, is_sampled, spread_over
from ..store.entries import Entry
from ..store.results import PointResults, Points
from .layout import Panel, Section, compose
from .rows import COLOURS, DASHES, Labelled, Row, labelled, mark_warnings, title_of

_MOST_POINTS, _MOST_TRACED, _MOST_CHAINS = 6, 4, 64
_TARGET: dict[str, Any] = {"linestyle": ":", "linewidth": 1}
_RESULT: dict[str, Any] = {"color": COLOURS[1], "alpha": 0.4, "linewidth": 1}


def draw_energies(results: Points) -> Figure | None:
    """The histogram of the states' energies and its moments along the filter, for a few points.

    It is None if no point has them.
    """
    panels = energy_panels(spread_over_sampled(results, _MOST_POINTS))
    return compose([results], [Section(panels)]) if panels else None


def draw_traces(results: Points) -> Figure | None:
    """A row for each of a few points, with some results in each round of each Markov chain.

    It is None if no point has chains of more than one round.
    """
    sections = []
    for label, _, point in spread_over_sampled(results, _MOST_TRACED):
        panels = [partial(_trace, point, entry) for entry in _traced(point)]
        sections.append(Section(panels, label.replace(", ", "\n")))
    return compose([results], sections) if any(one.panels for one in sections) else None


def spread_over_sampled(results: Points, most: int) -> list[Labelled]:
    """At most so many of the points that have sampled states, from all over the sweep."""
    sampled = [one for one in labelled([results]) if is_sampled(one.point)]
    return spread_over(sampled, most) if sampled else []


def _traced(point: PointResults) -> list[Entry]:
    """The energy, the correlation of neighbours, and a further number that the chains change."""
    series, main = point.series, components_in(point.results)[0]
    if "energy" not in series or series["energy"].shape[1] < 2:
        return []
    further = [*asked_numbers([point]), *(Entry(one.mean) for one in components_in(point.results))]
    varying = [one for one in further if one.name in series and np.ptp(series[one.name]) > 1e-4]
    return [Entry("energy"), Entry(main.correlation, (1,)), *varying[:1]]


def _trace(point: PointResults, entry: Entry, row: Row, axes: Axes) -> None:
    series = point.series
    values = series[entry.name][(slice(_MOST_CHAINS), slice(None), *entry.index)]
    steps = np.arange(1, values.shape[1] + 1)
    axes.plot(steps, values.T, color=COLOURS[0], alpha=0.35, linewidth=0.7)
    weights = np.ones_like(values)
    is_binned = values.shape[1] != series["energy"].shape[1]
    if not is_binned and "log_weight" in series:
        logarithms = series["log_weight"][:_MOST_CHAINS]
        weights = np.exp(logarithms - logarithms.max(axis=0))
    axes.plot(steps, np.average(values, 0, weights), color="black", marker=".")
    mean, error = np.nan_to_num(entry.of(point))
    axes.axhspan(mean - error, mean + error, zorder=3, **_RESULT)
    axes.set(xlabel="bin of rounds" if is_binned else "round", ylabel=title_of(entry, point))
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    row.legend |= {
        f"{len(values)} of {point.realizations} chains": Line2D([], [], color=COLOURS[0], lw=0.7),
        "their mean": Line2D([], [], color="black", marker="."),
        "result ± error": Patch(**_RESULT),
    }
    mark_warnings(axes, [point], entry.name)


def energy_panels(points: list[Labelled]) -> list[Panel]:
    """The histogram of the states' energies, and their moments after each step of the filter."""
    sampled = [one for one in points if one.point.realizations and one.point.distributions]
    if not sampled:
        return []
    panels: list[Panel] = [partial(_histograms, sampled)]
    if any(len(one.point.distributions["iteration"]) > 1 for one in sampled):
        panels += [partial(_moment, sampled, name) for name in ("energy", "energy_variance")]
    return panels


def _histograms(sampled: list[Labelled], row: Row, axes: Axes) -> None:
    for label, file, point in sampled:
        found = point.distributions
        iterations, last = found["iteration"], len(found["iteration"]) - 1
        # One point has the panel to itself, and shows how its histogram moves.
        stages = sorted({0, last // 12, last // 3, last}) if len(sampled) == 1 else [last]
        final = row.colour(label)
        for stage in stages:
            colour = final if stage == last else row.colour(f"iteration {iterations[stage]}")
            merged = _bins_to_merge(point.realizations)
            density = found["density"][stage].reshape(-1, merged).mean(axis=1)
            edges = found["bin_edges"][stage][::merged]
            axes.stairs(density, edges, color=colour, linestyle=DASHES[file % len(DASHES)])
        if len(stages) > 1:
            line = Line2D([], [], color=final, linewidth=4)
            row.curve_legend[f"iteration {iterations[last]} (final)"] = line
    axes.set(xlabel=r"$\langle H\rangle$ of a state", ylabel="weighted density")
    mark_warnings(axes, [one.point for one in sampled], "energy")


def _bins_to_merge(realizations: int) -> int:
    """Few samples need wide bins."""
    if realizations < 200:
        return 4
    return 2 if realizations < 1000 else 1


def _moment(sampled: list[Labelled], name: str, row: Row, axes: Axes) -> None:
    axes.set(xlabel="iteration", ylabel="mean energy" if name == "energy" else "energy variance")
    for label, file, point in sampled:
        found, asked = point.distributions, point.parameters
        row.curve(axes, label, file, found["iteration"], found[name], found[f"{name}_error"])
        if name == "energy" and ("u" in asked or "energy" in asked):
            target = asked["u"] * asked["sites"] if "u" in asked else asked["energy"]
            axes.axhline(target, color=row.colour(label), **_TARGET)
            row.legend.setdefault("energy asked for", Line2D([], [], color="grey", **_TARGET))
    if name != "energy":
        axes.set_ylim(bottom=0)
    mark_warnings(axes, [one.point for one in sampled], name)
