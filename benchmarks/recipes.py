"""Run the recipes and the README as they are written, and copy their pictures to docs/figures.

Usage: recipes.py [NAME ...], where a name is that of a page in docs/recipes, or `ladder` for the
README's job. By default all run.
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

from harness.commands import ROOT
from harness.pages import RECIPES, run_page


def core_seconds():
    times = os.times()
    return times.children_user + times.children_system


def main(names):
    pages = {page.stem: page for page in RECIPES} | {"ladder": ROOT / "README.md"}
    if not set(names) <= set(pages):
        sys.exit(f"the recipes are {', '.join(pages)}")
    for name in names or pages:
        before = core_seconds()
        with tempfile.TemporaryDirectory() as folder:
            run_page(pages[name], folder)
            shutil.copy(Path(folder, f"{name}.png"), ROOT / f"docs/figures/recipe-{name}.png")
        print(f"{name}: {core_seconds() - before:.0f} core-seconds", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
