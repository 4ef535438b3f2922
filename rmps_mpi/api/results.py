"""A results file as users get it: its points, and ways to look at them."""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module
from os import PathLike
from types import ModuleType
from typing import TYPE_CHECKING, Any

from ..reports.tables import as_html, as_records, as_rows
from ..store.entries import split_columns
from ..store.results import Points, read_points

if TYPE_CHECKING:
    from ..plots.rows import Axes

_MOST_ROWS = 40  # of a repr


class Results(Points):
    """The points of a results file, in the sweep's order, with ways to plot and tabulate them.

    It is a sequence of `PointResults`, and prints as a table. `run`, `exact`, `merge` and `load`
    return it.

    Attributes:
        path (Path): The results file.
        kind (str): Whether the results were sampled or are exact.
        job (dict): The sections of the job. `Job(results.job)` is that job again.
        model (str): The name of the model.
        swept (list[str]): The parameters that vary from point to point.
        provenance (list[dict]): The software and the machines that computed the results.
        complete (bool): False while any point is unfinished.
        stopped_by (str | None): What stopped the call that returned these, if it ended early.
    """

    def plot(self, x: str | None = None, y: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw the result y against x, on these Matplotlib axes or on new ones, and return them.

        Args:
            x: A swept key, or an axis of y such as "distance", "site" or "time". By default it is
                chosen to suit y. "map" draws y on the lattice, over the Brillouin zone, or over
                momentum and frequency.
            y: The name of a result, or some of its entries as in "phi(1)". By default it is the
                energy per site.
            ax: The axes to draw on.
        """
        _needed("matplotlib", "plot")
        from ..plots.panels import draw_entry
        from ..plots.rows import new_axes

        ax = new_axes() if ax is None else ax
        draw_entry(ax, [self], x, y or "u")
        return ax

    def to_pandas(self, columns: str | Sequence[str] = ()) -> Any:
        """A DataFrame with a row for each point: its parameters, its numbers and their errors.

        Args:
            columns: The results to take, as in "u, phi(1)". With "time" among them there is a row
                for each time.
        """
        chosen = split_columns(columns) if isinstance(columns, str) else columns
        return _needed("pandas", "to_pandas").DataFrame(as_records(self, chosen))

    def __repr__(self) -> str:
        return as_rows(self, most_rows=_MOST_ROWS)

    def _repr_html_(self) -> str:
        return as_html(self)


def load(path: str | PathLike[str]) -> Results:
    """Open a results file. If its run is under way or was killed, checkpoints count too."""
    return read_points(path, Results)


def _needed(library: str, method: str) -> ModuleType:
    """Import an optional library, or raise an ImportError that says how to install it."""
    try:
        return import_module(library)
    except ImportError:
        raise ImportError(f"{method} needs {library}: python -m pip install {library}") from None
