"""`rmps report`: write a web page about a results file."""

import argparse
import io
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

from ..api.results import load
from ..errors import InputError
from ..reports.page import Picture, as_page
from ..store.results import Points

_RESULTS = "The results, with their error bars."
_TRACES = (
    "Each Markov chain, round by round after its burn-in. Chains that have mixed cross each other,"
    " and their mean has no trend."
)
_LADDERS = (
    "The results at smaller bond dimensions, against the discarded weight. Their slope gives the"
    " truncation error."
)
_ENERGIES = (
    "The energies of the sampled states. Where the filter's steps are recorded, also the mean and"
    " the variance of the energy after each."
)


def main(arguments: argparse.Namespace) -> None:
    """Write the page on `arguments.file`, and print its path. Its plots need Matplotlib."""
    output = arguments.output or Path(arguments.file.stem + ".html")
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{output}: a report's name must end in .html")
    if not output.parent.is_dir():
        raise InputError(f"can't write {output}: there is no folder {output.parent}")
    results = load(arguments.file)
    can_plot = find_spec("matplotlib") and any(point.results for point in results)
    page = as_page(results, _pictures(results) if can_plot else ())
    output.write_text(page, "utf-8", "replace")
    print(output)


def _pictures(results: Points) -> Iterator[Picture]:
    """The usual figure, and then those diagnostics that the file has the data for."""
    from ..plots.diagnostics import draw_energies, draw_traces
    from ..plots.ladder import draw_ladders
    from ..plots.panels import draw

    figures = {_RESULTS: draw([results])}
    diagnostics = {_TRACES: draw_traces, _LADDERS: draw_ladders, _ENERGIES: draw_energies}
    if any(point.settings.get("method") == "paper" for point in results):
        del diagnostics[_ENERGIES]  # the usual figure has them
    for caption, drawing in diagnostics.items():
        figure = drawing(results)
        if figure:
            figures[caption] = figure
    for caption, figure in figures.items():
        png = io.BytesIO()
        figure.savefig(png, format="png", dpi=110)
        yield Picture(caption, png.getvalue(), is_diagnostic=caption in diagnostics)
