"""The manual says what the program does. `make docs` checks its links."""

import os
import re

import pytest
from harness.commands import ROOT
from harness.pages import run_page

import rmps_mpi as rmps
from rmps_mpi.cli.main import build_parser


def text_of(page):
    return (ROOT / page).read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "made"),
    [
        ("README.md", {"ladder.png", "ladder.html"}),
        ("docs/tutorial.md", {"job.png", "profile.png", "job.html", "magnetization.png"}),
        ("docs/dynamics.md", {"job.png"}),
        ("docs/snapshots.md", {"job.h5"}),
        ("docs/python.md", {"ising-6.h5", "mine.h5"}),
    ],
)
def test_the_examples_run_as_written(page, made):
    run_page(ROOT / page)
    assert made <= set(os.listdir())


def test_the_api_reference_has_every_exported_name():
    listed = re.findall(r"^::: rmps_mpi\.(\w+)$", text_of("docs/api.md"), re.M)
    assert sorted(listed) == sorted(set(rmps.__all__) - {"__version__"})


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
