"""Running the examples on a page of the manual, as a reader would."""

import os
import pickle
import re
import subprocess
from pathlib import Path
from types import SimpleNamespace

from .commands import BIN, ROOT

RECIPES = sorted(path for path in (ROOT / "docs/recipes").glob("*.md") if path.stem != "index")

_SET_UP = ("make ", "source ", "python3 -m venv", "pip install")
_SAVE_ARRAYS = """
import pickle, numpy
with open("arrays.pickle", "wb") as file:
    pickle.dump({k: v for k, v in globals().items() if isinstance(v, numpy.ndarray)}, file)
"""


def run_page(page, folder="."):
    """Run a page's examples in this folder, and return the NumPy arrays that its Python has named.

    The `yaml` and `bash` blocks are taken in turn. A job is saved under the name in its first line,
    as in `# ladder.yaml`, or else as job.yaml. Then the `python` blocks run as one script. Blocks
    of other kinds, such as `sh`, are left out. A failure raises AssertionError. So does a warning,
    unless the page foretells it, as in `<!-- warns: truncation changes -->`.
    """
    text, shell, script = page.read_text("utf-8"), [], []
    for kind, code in re.findall(r"```(bash|python|yaml)\n(.*?)```", text, re.S):
        if kind == "python":
            script.append(code)
        elif kind == "yaml":
            named = re.match(r"# (\S+\.yaml)\n", code)
            shell.append(f"cat > {named[1] if named else 'job.yaml'} <<'END'\n{code}END")
        else:
            shell += [line for line in code.splitlines() if not line.startswith(_SET_UP)]
    Path(folder, "page.py").write_text("".join(script) + _SAVE_ARRAYS, "utf-8")
    done = subprocess.run(
        ["bash", "-ec", "\n".join([*shell, "python page.py"])],
        cwd=folder,
        env=os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    foretold = re.findall(r"<!-- warns: (.+?) -->", text)
    for line in done.stderr.splitlines():
        assert "warning" not in line.lower() or any(words in line for words in foretold), line
    return SimpleNamespace(**pickle.loads(Path(folder, "arrays.pickle").read_bytes()))
