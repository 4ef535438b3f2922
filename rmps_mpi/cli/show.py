"""rmps show"""

import argparse

from ..store.results import load
from .tables import as_csv, as_json, as_table


def main(arguments: argparse.Namespace) -> None:
    formatter = as_json if arguments.json else as_csv if arguments.csv else as_table
    print(formatter(load(arguments.file)))
