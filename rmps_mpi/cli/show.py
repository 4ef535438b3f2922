"""rmps show"""

import argparse

from ..api.results import load
from ..reports.tables import as_rows
from ..reports.text import as_csv, as_json, as_text
from ..store.entries import split_columns


def main(arguments: argparse.Namespace) -> None:
    results = load(arguments.file)
    if arguments.json or arguments.csv:
        print(as_json(results) if arguments.json else as_csv(results))
    elif arguments.columns:
        print(as_rows(results, split_columns(arguments.columns)))
    else:
        print(as_text(results, arguments.full))
