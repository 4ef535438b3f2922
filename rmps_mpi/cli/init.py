"""rmps init"""

import argparse
from importlib import resources


def main(_: argparse.Namespace) -> None:
    print(resources.files(__package__).joinpath("template.yaml").read_text("utf-8"), end="")
