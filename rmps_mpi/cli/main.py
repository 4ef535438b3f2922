"""Arguments and exit statuses. A verb's module, and what it needs, loads only when it is used."""

from __future__ import annotations

import argparse
import io
import os
import sys
import time
from importlib import import_module
from pathlib import Path
from typing import NoReturn

from ..errors import InputError, OwnError, RunError, printable
from ..parallel.background import is_work_left_running
from ..parallel.exiting import exit_now
from ..parallel.launch import launched_rank, limit_threads
from ..version import __version__

DONE, FAILED, BAD_INPUT, STOPPED = 0, 1, 2, 75


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """Raise InputError, with a hint at the likely mistake, where argparse would exit."""
        if message.startswith("unrecognized"):
            if {"-n", "-np"} & set(message.split()):
                message += "; for several ranks write mpirun -n 2 rmps ..."
            else:
                message += "; to change a key of the job, write --set section.key=value"
        raise InputError(f"{message} (see `{self.prog} --help`)")


def _path(text: str) -> Path:
    """A path with its ~ expanded, which a shell does not do in --output=~/job.h5."""
    return Path(os.path.expanduser(text))  # noqa: PTH111, which raises for an unknown user


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of all commands. The chosen one is in the `verb` of its result."""
    parser = _Parser(
        prog="rmps",
        description="Quantum lattices at fixed energy or temperature, from random MPS.",
        epilog="Exit status: 0 done, 2 bad input, 75 stopped early (resumable), 1 anything else.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"rmps-mpi {__version__}")
    verbs = parser.add_subparsers(dest="verb", required=True, metavar="COMMAND")

    def verb(name: str, summary: str, reads_job: bool = False) -> argparse.ArgumentParser:
        sub = verbs.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if reads_job:
            sub.add_argument("job", type=_path, help="the job file (YAML)")
            sub.add_argument(
                "--set",
                action="append",
                default=[],
                metavar="KEY=VALUE",
                help="override a key, as in sampling.chi=32; the value null removes it",
            )
        return sub

    init = verb("init", "print a commented job file that runs as it is, or an example")
    init.add_argument("name", nargs="?", help="of an example, such as ladder or quench")
    init.add_argument("--list", action="store_true", help="list the examples")
    check = verb(
        "check", "validate a job, print its H and its points, estimate time and memory", True
    )
    check.add_argument("--quick", action="store_true", help="only validate and list the points")
    check.add_argument(
        "--draw", type=_path, metavar="FILE", help="draw the lattice into a .png, .pdf or .svg"
    )
    run = verb("run", "sample a job; the same command resumes or extends it", True)
    exact = verb("exact", "solve a job without sampling, into the same file layout", True)
    exact.add_argument(
        "--solver",
        default="auto",
        choices=("auto", "diagonalization", "free-fermions", "purification"),
        help="default: the first of these that applies",
    )
    for sub in (run, exact):
        sub.add_argument(
            "-o",
            "--output",
            type=_path,
            help="default: JOB.h5; if that has the other kind, JOB-exact.h5 or JOB-sampled.h5",
        )
        sub.add_argument(
            "--time-limit",
            metavar="TIME",
            help="stop, resumably, after M, M:S, H:M:S, D-H, D-H:M or D-H:M:S; default: SLURM's",
        )
        sub.add_argument(
            "--checkpoint-every",
            type=float,
            default=60.0,
            metavar="SECONDS",
            help="the most work that a kill may cost each rank; default: 60",
        )
        sub.add_argument(
            "--fresh",
            action="store_true",
            help="start afresh; the old output gets the name *.old.h5",
        )
        sub.add_argument(
            "--writer",
            default="auto",
            choices=("auto", "serial"),
            help="serial: the root alone writes the file; default: all ranks, if safe",
        )

    show = verb("show", "print results and progress, also while the job runs")
    show.add_argument("file", type=_path, help="a results file")
    formats = show.add_mutually_exclusive_group()
    formats.add_argument("--json", action="store_true", help="everything, as strict JSON")
    formats.add_argument("--csv", action="store_true", help="one tidy table")
    formats.add_argument(
        "--columns",
        metavar="NAMES",
        help="a table of these results and parameters, as in temperature,u,'phi(2)'",
    )
    formats.add_argument("--full", action="store_true", help="each point of a sweep in full")
    plot = verb("plot", "draw one or more results files, overlaid")
    plot.add_argument("files", type=_path, nargs="+", help="results files")
    plot.add_argument(
        "-o", "--output", type=_path, help="a .png, .pdf or .svg; default: the first name with .png"
    )
    plot.add_argument(
        "-x", metavar="KEY", help="a swept key; distance, site, momentum, time, q or omega; or map"
    )
    plot.add_argument(
        "-y",
        action="append",
        default=[],
        metavar="NAME",
        help="a result, or an entry such as 'phi(1)'; repeat it for more panels",
    )
    report = verb("report", "write one self-contained web page about a results file")
    report.add_argument("file", type=_path, help="a results file")
    report.add_argument("-o", "--output", type=_path, help="default: the file's name with .html")
    merge = verb("merge", "join files with different seeds or different points")
    merge.add_argument("files", type=_path, nargs="+", help="results files")
    merge.add_argument("-o", "--output", type=_path, required=True, help="a new file")
    return parser


def main(argv: list[str] | None = None) -> int:
    """Run the command in `argv`, by default the process's own, and return its exit status."""
    status = _run_command(argv)
    if argv is None and is_work_left_running():
        exit_now(status)
    return status


def _message(error: BaseException) -> str:
    """What to tell the user. It may quote a file, so its control characters are written out.

    Its further lines are indented, so that none can pass for a message of its own.
    """
    lines = (str(error) or "out of memory").split("\n")
    return "\n  ".join(map(printable, lines))


def _run_command(argv: list[str] | None) -> int:
    """Run a command, and turn what it raises into a message and an exit status."""
    limit_threads()
    together = True  # do all ranks come to the same errors?
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a batch job's locale may have no ±
    try:
        arguments = build_parser().parse_args(argv)
        module = "run" if arguments.verb == "exact" else arguments.verb
        together = module in ("run", "merge")
        complete = import_module(f".{module}", __package__).main(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # as in `rmps show | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except KeyboardInterrupt:
        print("rmps: interrupted; no results file was changed", file=sys.stderr)
        return FAILED
    except (InputError, RunError, OSError, MemoryError) as error:
        shared = isinstance(error, InputError | RunError) and not isinstance(error, OwnError)
        if launched_rank() == 0 or not (together and shared):
            print(f"rmps: {_message(error)}", file=sys.stderr, flush=True)
        else:
            time.sleep(1)  # or the launcher might kill rank 0 before it has spoken
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    return STOPPED if complete is False else DONE
