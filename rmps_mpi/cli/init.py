"""rmps init"""

import argparse
from importlib import resources

from ..errors import InputError


def main(arguments: argparse.Namespace) -> None:
    folder = resources.files(__package__)
    files = sorted(folder.joinpath("examples").iterdir(), key=lambda file: file.name)
    examples = {file.name.rpartition(".")[0]: file for file in files}
    if arguments.list:
        for name, file in examples.items():
            comments = (
                line[2:] for line in file.read_text("utf-8").splitlines() if line[:2] == "# "
            )
            print(f"{name:<17} {next(comments, '').partition('. ')[0]}")
        return
    name = arguments.name and arguments.name.removesuffix(".yaml").removesuffix(".sbatch")
    if name and name not in examples:
        raise InputError(f"there is no example {name[:40]!r}; there are {', '.join(examples)}")
    print((examples[name] if name else folder.joinpath("template.yaml")).read_text("utf-8"), end="")
