"""`rmps plot`: draw results files into a picture."""

import argparse
from importlib.util import find_spec
from pathlib import Path

from ..api.results import load
from ..errors import InputError
from ..store.entries import split_columns

_FORMATS = (".png", ".pdf", ".svg")


def check_picture(path: Path) -> None:
    """Raise InputError unless a picture can be saved under this name."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: a picture's name must end in {', '.join(_FORMATS)}")
    if not path.parent.is_dir():
        raise InputError(f"can't write {path}: there is no folder {path.parent}")
    if find_spec("matplotlib") is None:
        raise InputError(
            "plots need Matplotlib (the extra `plot`): python -m pip install matplotlib"
        )


def main(arguments: argparse.Namespace) -> None:
    """Save the usual figure of `arguments.files`, or the panels of `-x` and `-y`; print its path.

    Raises InputError if it can't be written, if Matplotlib is missing, or if there are no results.
    """
    output = arguments.output or Path(arguments.files[0].stem + ".png")
    check_picture(output)
    files = [load(path) for path in arguments.files]
    if not any(point.results for results in files for point in results):
        raise InputError("there is nothing to plot: no point has results")
    for results in files:
        for point in results:
            point.parameters = {"model": results.model} | point.parameters

    from ..plots.panels import draw, draw_entries

    names = [name for text in arguments.y for name in split_columns(text)]
    if names or arguments.x:
        figure = draw_entries(files, arguments.x, names or ["u"])
    else:
        figure = draw(files)
    figure.savefig(output, dpi=150)
    print(output)
