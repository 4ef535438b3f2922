"""rmps merge"""

import argparse

from ..api.running import merge
from .tables import as_table


def main(arguments: argparse.Namespace) -> None:
    print(as_table(merge(arguments.files, arguments.output)))
