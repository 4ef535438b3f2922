"""One row of panels, with its legend."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ..models.components import COMPONENTS
from ..store.results import PointResults, Results

# Okabe and Ito's colours, which stay distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS, DASHES = "osD^v", ("-", "--", ":", "-.")
LABELS = {
    "mz": "$m_z$",
    "phi": r"$\phi(j)$",
    "phi(1)": r"$\phi(1)$",
    "density": "density",
    "nn": r"$\langle n_i n_{i+j}\rangle$",
    "nn(1)": r"$\langle n_i n_{i+1}\rangle$",
} | {one.profile: rf"$\langle {one.symbol}_i\rangle$" for one in COMPONENTS}
_WARNED: dict[str, Any] = {"marker": "x", "color": "black", "markersize": 9, "linestyle": ""}

Curves = dict[str, list[tuple[int, PointResults]]]  # label -> (number of the file, point)


class Row:
    """Colour tells curves apart and shape tells files apart. Exact results are lines."""

    def __init__(self, figure: Figure, place: Any, files: list[Results]) -> None:
        self.figure, self.place, self.files = figure, place, files
        self.curve_legend: dict[str, Line2D] = {}
        self.legend: dict[str, Artist] = {}  # of files and marks
        self.title = ""
        self._colours: dict[str, str] = {}

    def panels(self, *labels: tuple[str, str]) -> list[Axes]:
        grid = self.place.subgridspec(1, len(labels))
        return [
            self.figure.add_subplot(cell, xlabel=x, ylabel=y) for cell, (x, y) in zip(grid, labels)
        ]

    def colour(self, label: str) -> str:
        colour = self._colours.setdefault(label, COLOURS[len(self._colours) % len(COLOURS)])
        if label and len(self._colours) <= 2 * len(COLOURS):
            self.curve_legend.setdefault(label, Line2D([], [], color=colour, linewidth=4))
        return colour

    def name(self, file: int) -> str:
        name = self.files[file].path.name + ("" if self.files[file].complete else " (partial)")
        return " " + name.replace("$", r"\$")  # else Matplotlib reads $ and a leading _ as markup

    def band(self, axes: Axes, label: str, file: int, x: Any, y: Any, error: Any) -> None:
        """A line, with one error to each side."""
        colour, error = self.colour(label), np.nan_to_num(error)
        style: dict[str, Any] = {"linestyle": DASHES[file % 4], "marker": "_" * (len(x) == 1)}
        axes.plot(x, y, color=colour, **style)
        axes.fill_between(x, y - error, y + error, color=colour, alpha=0.25, linewidth=0)
        self.legend.setdefault(self.name(file), Line2D([], [], color="grey", **style))

    def curve(
        self, axes: Axes, label: str, file: int, x: Any, y: Any, error: Any, warned: Any
    ) -> None:
        colour = self.colour(label)
        if np.asarray(x).dtype.kind in "iu":
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
        exact = [
            n
            for n, other in enumerate(self.files)
            if other.kind.endswith("exact") and "landscapes" not in other[0].settings
        ]
        style: dict[str, Any]
        if file in exact:
            style = {"linestyle": DASHES[exact.index(file) % 4], "marker": "_" * (len(x) == 1)}
            axes.plot(x, y, color=colour, **style)
        else:
            style = {"marker": _MARKERS[file % 5], "markersize": 3.5, "linewidth": 0.5}
            style["linestyle"] = "" if exact and axes.get_xlabel() != "iteration" else "-"
            axes.errorbar(x, y, np.nan_to_num(error), color=colour, elinewidth=1, **style)
        self.legend.setdefault(self.name(file), Line2D([], [], color="grey", **style))
        if np.any(warned := np.broadcast_to(warned, len(x))):
            axes.plot(np.asarray(x)[warned], np.asarray(y)[warned], **_WARNED)
            self.legend.setdefault("has warnings", Line2D([], [], **_WARNED))
