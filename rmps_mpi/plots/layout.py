"""A figure as rows of equally wide panels, each row with its legend beside it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..statistics.summary import describe
from ..store.results import Points
from .rows import Row, literal

Panel = Callable[[Row, Axes], None]  # draws on the axes, and adds to the row's legend

MOST_COLUMNS = 4
_ROW_HEIGHT, _LEGEND_WIDTH = 3.2, 2.0  # inches
_LETTERS_PER_INCH = 11  # of the title
_SMALLEST_RANGE = 1e-3  # of a y axis, relative to its values
_PANEL_WIDTHS = {1: 5.2, 2: 4.6, 3: 3.8, 4: 3.2}  # by the number of columns


class Section(NamedTuple):
    """Panels that belong together. They take as many rows as they need."""

    panels: Sequence[Panel]
    title: str = ""  # of their legend
    is_wide: bool = False  # they fill the figure's width, as the maps of a long lattice must


def compose(
    files: Sequence[Points], sections: Sequence[Section], along: str | None = None
) -> Figure:
    """A figure of these files with the sections from top to bottom. Some must have panels.

    `along` is the swept key that some panels have on their axis.
    """
    rows = [one._replace(panels=part) for one in sections for part in _in_rows(one.panels)]
    columns = max(len(one.panels) for one in rows)
    whole = columns * _PANEL_WIDTHS[columns]
    size = whole + _LEGEND_WIDTH, _ROW_HEIGHT * len(rows) + 0.4
    figure = Figure(figsize=size, layout="constrained")
    add_title(figure, files)
    grid = figure.add_gridspec(len(rows), 1)
    for number, (panels, title, is_wide) in enumerate(rows):
        width = whole / (len(panels) if is_wide else columns)
        widths = [width] * len(panels) + [whole - len(panels) * width + _LEGEND_WIDTH]
        cells = grid[number].subgridspec(1, len(widths), width_ratios=widths)
        row = Row(figure, files, title, along)
        for place, panel in enumerate(panels):
            axes = figure.add_subplot(cells[place])
            panel(row, axes)
            _widen(axes)
        if not number:
            row.mention_missing()
        row.legend_beside(figure.add_subplot(cells[len(panels)]))
    return figure


def _widen(axes: Axes) -> None:
    """Don't magnify the round-off of a constant curve, and write the values out, with no offset."""
    low, high = axes.get_ylim()
    margin = _SMALLEST_RANGE * max(abs(low), abs(high))
    if high - low < margin:
        axes.set_ylim(low - margin, high + margin)
    axes.ticklabel_format(axis="y", useOffset=False)


def _in_rows(panels: Sequence[Panel]) -> list[Sequence[Panel]]:
    """The panels in as few rows as hold them, which are about equally long."""
    if not panels:
        return []
    length = math.ceil(len(panels) / math.ceil(len(panels) / MOST_COLUMNS))
    return [panels[start : start + length] for start in range(0, len(panels), length)]


def add_title(figure: Figure, files: Sequence[Points]) -> None:
    """Give a figure the parameters that all points share as its title, in lines that fit."""
    every = [point.parameters for results in files for point in results]
    lines, room = [""], _LETTERS_PER_INCH * figure.get_figwidth()
    for key, value in every[0].items():
        if all(one.get(key) == value for one in every):
            text = literal(describe({key: value}, 6))
            if lines[-1] and len(lines[-1]) + len(text) > room:
                lines.append("")
            lines[-1] += f"{text}, "
    figure.suptitle("\n".join(map(str.rstrip, lines)).rstrip(","), fontsize=11)
