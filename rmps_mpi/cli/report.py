"""`rmps report`: write a web page about a results file."""

import argparse
import io
from importlib.util import find_spec
from pathlib import Path

from ..api.results import load
from ..errors import InputError
from ..reports.page import as_page


def main(arguments: argparse.Namespace) -> None:
    """Write the page on `arguments.file`, and print its path. Its plots need Matplotlib."""
    output = arguments.output or Path(arguments.file.stem + ".html")
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{output}: a report's name must end in .html")
    if not output.parent.is_dir():
        raise InputError(f"can't write {output}: there is no folder {output.parent}")
    results, pictures = load(arguments.file), {}
    if find_spec("matplotlib") and any(point.results for point in results):
        from ..plots.ladder import draw_ladders
        from ..plots.panels import draw

        figures = {
            "The main results, with their error bars": draw([results]),
            "The results on each rung of the ladder of bond dimensions": draw_ladders(results),
        }
        for text, figure in figures.items():
            if figure:
                picture = io.BytesIO()
                figure.savefig(picture, format="png", dpi=110)
                pictures[text] = picture.getvalue()
    output.write_text(as_page(results, pictures), "utf-8", "replace")
    print(output)
