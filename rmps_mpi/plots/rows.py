"""One row of panels, with its legend."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes as Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import FigureBase
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from ..errors import printable
from ..models.components import COMPONENTS
from ..reports.concerns import topics_of
from ..statistics.summary import UNTRUSTED, describe
from ..store.entries import PER_SITE, Entry
from ..store.results import PointResults, Points

# Okabe and Ito's colours, which stay distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS, DASHES = "osD^v", ("-", "--", ":", "-.")
LABELS = {
    PER_SITE: "energy per site",
    "beta": r"$\beta$",
    "mz": "$m_z$",
    "mx": "$m_x$",
    "phi": r"$\phi(j)$",
    "phi(1)": r"$\phi(1)$",
    "nn": r"$\langle n_i n_{i+j}\rangle$",
    "nn(1)": r"$\langle n_i n_{i+1}\rangle$",
    "xx": r"$\langle \sigma^x_i \sigma^x_{i+j}\rangle$",
    "yy": r"$\langle \sigma^y_i \sigma^y_{i+j}\rangle$",
    "momentum_distribution": "$n(k)$",
    "conductivity": r"Re $\sigma(\omega)$",
    "work_t": "work",
} | {one.profile: rf"$\langle {one.symbol}_i\rangle$" for one in COMPONENTS}
_IN_WORDS = ("specific_heat", "double_occupancy", "structure_factor", "density_structure_factor")
LABELS |= {name: name.replace("_", " ") for name in _IN_WORDS}
_WARNED: dict[str, Any] = {"marker": "x", "color": "black", "markersize": 7, "linestyle": ""}
_PAST: dict[str, Any] = {"color": "grey", "alpha": 0.3, "linewidth": 0}
_LEGEND: dict[str, Any] = {"frameon": False, "fontsize": 8, "alignment": "left"}
_MOST_TOPICS = 2  # above one panel
_MOST_INSIDE = 4  # entries of a legend within its panel

Curves = dict[str, list[tuple[int, PointResults]]]  # label -> (number of the file, point)
_PALETTES: WeakKeyDictionary[Any, dict[str, list[str]]] = WeakKeyDictionary()  # of each figure
_LEGENDS: WeakKeyDictionary[Any, dict[str, Artist]] = WeakKeyDictionary()  # of each axes


class Labelled(NamedTuple):
    """A point, with the label of its curves and the number of its file."""

    label: str
    file: int
    point: PointResults


def parts_of(label: str) -> list[str]:
    """The "key = value" in a label of several. A value may hold commas, as uniform(-1, 1) does."""
    return re.split(r", (?=\w+ = )", label)


def literal(text: str) -> str:
    """Text from a results file, in a form that Matplotlib shows as it is, and not as a formula."""
    return printable(text).replace("$", r"\$")


def title_of(entry: Entry, point: PointResults) -> str:
    """The title of an entry's axis: the symbol of a built-in result, or else its name.

    A result after a quench has that of equilibrium, with the time if the entry is at one.
    """
    quantity, when = point.quantities.get(entry.name), ""
    if quantity and quantity.is_timed and (quantity.static or len(quantity.axes) == 1):
        if entry.index and entry.index[0] is not None:
            when = f" at t = {point.axes['time'][entry.index[0]]:g}"
        entry = Entry(quantity.static or entry.name, entry.index[1:])
    text = literal(str(entry))
    return (text if quantity and quantity.is_own else LABELS.get(text, text)) + when


class Row:
    """A row of panels, which collects the entries of its legend as curves are drawn.

    Colour tells curves apart and shape tells files apart. Exact results are lines. A `file` is an
    index into `files`, and `along` is the swept key that some row has on its axis.
    """

    def __init__(
        self, figure: FigureBase, files: Sequence[Points], title: str = "", along: str | None = None
    ) -> None:
        self.figure, self.files, self.title, self.along = figure, files, title, along
        self.curve_legend: dict[str, Line2D] = {}
        self.legend: dict[str, Artist] = {}  # of files and marks

    def colour(self, label: str) -> Any:
        """The colour of the curve with this label, which also joins the legend.

        It is the same in all of a figure. Curves that differ only in `along` share their hue.
        """
        along = literal(f"{self.along} = ")
        hue = ", ".join(part for part in parts_of(label) if not part.startswith(along)) or label
        palette = _PALETTES.setdefault(self.figure, {})
        shades = palette.setdefault(hue, [])
        if label != hue and label not in shades:
            shades.append(label)
        turn, number = divmod([*palette].index(hue), len(COLOURS))
        shade = turn + (shades.index(label) if label != hue else 0)
        paler = 0.7 * (1 - 0.55**shade)
        colour = tuple((1 - paler) * np.array(to_rgb(COLOURS[number])) + paler)
        if label and len(self.curve_legend) < 2 * len(COLOURS):
            self.curve_legend.setdefault(label, Line2D([], [], color=colour, linewidth=4))
        return colour

    def mention_missing(self) -> None:
        """Points without results can't be drawn, so the legend names them."""
        for results in self.files:
            for status in ("unreachable", "partial"):
                missing = [p for p in results if p.status == status and not p.results]
                names = [describe({k: p.parameters.get(k) for k in results.swept}) for p in missing]
                if not names:
                    continue
                heading = "unreachable:" if status == "unreachable" else "not computed yet:"
                lines = [heading, *map(literal, names[:3])]
                if len(names) > 3:
                    lines.append(f"and {len(names) - 3} more")
                self.legend["\n".join(lines)] = Line2D([], [], linestyle="")

    def legend_of(self, axes: Axes) -> None:
        """Give these axes a legend, with the entries of earlier calls on them.

        A long one stands to their right, where it hides no data.
        """
        entries = _LEGENDS.setdefault(axes, {})
        entries |= self.curve_legend | self.legend
        style: dict[str, Any] = _LEGEND | {"title": self.title or None}
        if len(entries) > _MOST_INSIDE:
            style |= {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
        if len(entries) > 1 or self.title:  # the name of the only file tells nothing apart
            axes.legend(entries.values(), entries, **style)

    def legend_beside(self, side: Axes) -> None:
        """Draw the legend on empty axes."""
        side.axis("off")
        entries = self.curve_legend | self.legend
        side.legend(
            entries.values(), entries, title=self.title or None, loc="center left", **_LEGEND
        )

    def name(self, file: int) -> str:
        """What the legend calls a file."""
        name = self.files[file].path.name + ("" if self.files[file].complete else " (partial)")
        return " " + literal(name)  # Matplotlib would hide a label that starts with _

    def band(self, axes: Axes, label: str, file: int, x: Any, y: Any, error: Any) -> None:
        """Draw y against x as a line, in a shaded band of one error to each side."""
        colour, error = self.colour(label), np.nan_to_num(error)
        style = _line_style(file, len(x))
        axes.plot(x, y, color=colour, **style)
        axes.fill_between(x, y - error, y + error, color=colour, alpha=0.25, linewidth=0)
        self.legend.setdefault(self.name(file), Line2D([], [], color="grey", **style))

    def curve(
        self, axes: Axes, label: str, file: int, x: Any, y: Any, error: Any, warned: Any = False
    ) -> None:
        """Draw y against x: as a line if the file is exact, and else as marks with error bars.

        A cross goes on each x for which `warned` is true.
        """
        colour = self.colour(label)
        if np.asarray(x).dtype.kind in "iu":
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
        exact = [n for n, results in enumerate(self.files) if _is_exact(results)]
        style: dict[str, Any]
        if file in exact:
            style = _line_style(exact.index(file), len(x))
            axes.plot(x, y, color=colour, **style)
        else:
            style = {"marker": _MARKERS[file % 5], "markersize": 3.5, "linewidth": 0.5}
            style["linestyle"] = "" if exact and axes.get_xlabel() != "iteration" else "-"
            axes.errorbar(x, y, np.nan_to_num(error), color=colour, elinewidth=1, **style)
        self.legend.setdefault(self.name(file), Line2D([], [], color="grey", **style))
        warned = np.broadcast_to(warned, len(x))
        if warned.any():
            axes.plot(np.asarray(x)[warned], np.asarray(y)[warned], **_WARNED)
            self.legend.setdefault("has warnings", Line2D([], [], **_WARNED))


def mark_warnings(axes: Axes, points: Sequence[PointResults], name: str) -> None:
    """Write above a panel which of these points' warnings concern the result that it shows."""
    marked = [point for point in points if not point.is_trusted]
    text = UNTRUSTED
    if not marked:
        each = [topics_of(point, name) for point in points]
        marked = [point for point, topics in zip(points, each) if topics]
        topics = [*dict.fromkeys(topic for own in each for topic in own)]
        text = "warning: " + ", ".join(topics[:_MOST_TOPICS])
        text += ", ..." if len(topics) > _MOST_TOPICS else ""
    if not marked:
        return
    if len(marked) < len(points):
        text += f" ({len(marked)} of {len(points)} points)"
    style: dict[str, Any] = {"ha": "right", "va": "bottom", "color": COLOURS[1], "fontsize": 8}
    axes.annotate(text, (1, 1), (0, 2), "axes fraction", "offset points", **style)
    if axes.get_title():
        axes.set_title(axes.get_title(), fontsize=10, pad=15)


def mark_horizon(row: Row, span: Any, point: PointResults, end: float | None = None) -> None:
    """Shade the times past a point's horizon, up to its last time or to another `end`.

    `span` is the `axvspan` or `axhspan` of a panel.
    """
    horizon, last = point.settings["horizon"], point.axes["time"][-1]
    if horizon < last:
        span(horizon, end or last, **_PAST)
        row.legend.setdefault("past the horizon", Patch(**_PAST))


def _is_exact(results: Points) -> bool:
    """Whether a file's results come from an exact solver, and have no statistical errors."""
    return results.kind.endswith("exact") and not any(point.is_statistical for point in results)


def _line_style(number: int, length: int) -> dict[str, Any]:
    """The dashes of the line with this number. A line of one point needs a mark to be seen."""
    return {"linestyle": DASHES[number % len(DASHES)], "marker": "_" if length == 1 else ""}


def choose_scale(axes: Axes, values: Sequence[Any]) -> None:
    """Make the x axis logarithmic if these sorted values are spaced by equal ratios.

    Otherwise whole numbers get whole ticks.
    """
    if _is_logarithmic(values):
        axes.set_xscale("log")
        # Matplotlib's own labels would run into each other in narrow panels.
        span = values[-1] / values[0]
        marks = (1, 2, 5) if span < 50 else (1, 3) if span < 500 else (1,)
        axes.xaxis.set_major_locator(LogLocator(subs=marks))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
    elif all(float(value).is_integer() for value in values) and axes.get_xscale() == "linear":
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))


def _is_logarithmic(values: Sequence[Any]) -> bool:
    """Do most steps have one ratio? Points that were added to such a sweep don't count."""
    if len(values) < 3 or values[0] <= 0 or values[-1] < 4 * values[0]:
        return False
    ratios = np.diff(np.log(values))
    return bool(np.mean(np.isclose(ratios, np.median(ratios), rtol=1e-3)) > 0.6)


def varied_in(files: Sequence[Points]) -> list[str]:
    """The parameters swept within a file, or that differ between files."""
    names = [name for results in files for name in results.swept]
    values = defaultdict(set)
    for point in (point for results in files for point in results):
        for name, value in point.parameters.items():
            values[name].add(value)
    differing = [name for name, seen in values.items() if len(seen) > 1]
    # A default width merely follows the other parameters, and sites follows length and legs.
    if {"length", "legs"} & set(differing):
        differing = [name for name in differing if name != "sites"]
    if differing != ["width"]:
        differing = [name for name in differing if name != "width"]
    return list(dict.fromkeys(names + differing))


def abscissa(points: list[PointResults], varied: list[str]) -> str | None:
    """Of the `varied` parameters, the numerical one with the most values. None if there is none."""
    counts = {}
    for name in varied:
        values = {point.parameters[name] for point in points if name in point.parameters}
        if len(values) > 1 and not any(isinstance(value, str) for value in values):
            counts[name] = len(values)
    return max(counts, key=counts.__getitem__, default=None)


def grouped(points: list[tuple[int, PointResults]], names: list[str]) -> Curves:
    """Group pairs (file, point) by their values of these parameters, under labels for a legend.

    The labels have four digits, unless more are needed to tell them apart.
    """
    groups: Curves = defaultdict(list)
    chosen = [
        {name: p.parameters[name] for name in names if name in p.parameters} for _, p in points
    ]
    apart = len({describe(one, 4) for one in chosen}) == len({*map(describe, chosen)})
    for entry, parameters in zip(points, chosen):
        label = describe(parameters, 4) if apart else describe(parameters)
        groups[literal(label)].append(entry)
    return groups


def labelled(files: Sequence[Points]) -> list[Labelled]:
    """The points of these files that have results, labelled by all that tells them apart."""
    points = [(n, point) for n, results in enumerate(files) for point in results if point.results]
    groups = grouped(points, varied_in(files))
    return [Labelled(label, *one) for label, group in groups.items() for one in group]


def new_axes() -> Axes:
    """Axes in a new figure. They are made through pyplot, so that a notebook shows them."""
    import matplotlib.pyplot

    return matplotlib.pyplot.subplots(layout="constrained")[1]
