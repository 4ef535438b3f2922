"""The manual says what the program does."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from harness.commands import ROOT

from rmps_mpi.cli.main import build_parser

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SET_UP = ("make ", "source ", "python3 -m venv", "pip install")


def text_of(page):
    return (ROOT / page).read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "made"),
    [
        ("README.md", {"ladder.png", "quench.html"}),
        ("docs/tutorial.md", {"job.png", "profile.png", "job.html", "magnetization.png"}),
        ("docs/dynamics.md", {"job.png"}),
        ("docs/python.md", {"ising-6.h5", "mine.h5"}),
    ],
)
def test_the_examples_run_as_written(page, made):
    blocks = re.findall(r"```(bash|python|yaml)\n(.*?)```", text_of(page), re.S)
    lines = "".join(code for kind, code in blocks if kind == "bash").splitlines(keepends=True)
    shell = "".join(line for line in lines if not line.startswith(SET_UP))
    for name, wanted in (("page.py", "python"), ("job.yaml", "yaml")):
        Path(name).write_text("".join(code for kind, code in blocks if kind == wanted))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-ec", shell + "python page.py"],
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "warning" not in done.stderr.lower()
    assert made <= set(os.listdir())


def test_the_reference_has_the_parsers_commands_and_flags():
    (verbs,) = (action.choices for action in build_parser()._actions if action.dest == "verb")
    sections = re.findall(r"^## (\w+)\n(.*?)(?=^## |\Z)", text_of("docs/commands.md"), re.S | re.M)
    written = {
        verb: set(re.findall(r"`(.+?)`", " ".join(re.findall(r"^\|(.*?)\|", body, re.M))))
        for verb, body in sections
    }
    assert written == {
        verb: {word for one in parser._actions[1:] for word in one.option_strings or [one.dest]}
        for verb, parser in verbs.items()
    }


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r'(?:\]\(|src=")(?!https:)([^)"]+)', text_of(page)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            titles = re.findall(r"^#+ (.*)", text_of(target), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]
