"""rmps plot"""

import argparse
from importlib.util import find_spec
from pathlib import Path

from ..errors import InputError
from ..store.results import load

_FORMATS = (".png", ".pdf", ".svg")


def main(arguments: argparse.Namespace) -> None:
    output = arguments.output or Path(arguments.files[0].stem + ".png")
    if output.suffix.lower() not in _FORMATS:
        raise InputError(f"{output}: a picture's name must end in {', '.join(_FORMATS)}")
    if not output.parent.is_dir():
        raise InputError(f"can't write {output}: there is no folder {output.parent}")
    if find_spec("matplotlib") is None:
        raise InputError(
            "plots need Matplotlib (the extra `plot`): python -m pip install matplotlib"
        )
    files = [load(path) for path in arguments.files]
    if not any(point.results for results in files for point in results):
        raise InputError("there is nothing to plot: no point has results")
    for results in files:
        for point in results if results.job else ():  # a merged file has no job
            point.parameters = {"model": results.job["model"]["name"]} | point.parameters

    from ..plots.panels import draw

    draw(files).savefig(output, dpi=150)
    print(output)
