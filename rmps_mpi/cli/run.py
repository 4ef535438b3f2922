"""rmps run and rmps exact"""

from __future__ import annotations

import argparse
from pathlib import Path

from ..errors import InputError, RunError
from ..parallel.launch import started_for_mpi
from ..parallel.stopping import Stop, parse_time


def main(arguments: argparse.Namespace) -> bool:
    # Before the slow imports, and for good: a signal must never kill a rank outright.
    stop = Stop().__enter__()

    from ..job.job import Job
    from ..parallel.runner import Options, execute, run_job
    from ..parallel.team import Team, portable
    from ..parallel.world import launcher_world
    from ..store.results import load
    from ..store.rows import supports_mpio
    from .tables import as_table

    output = arguments.output or Path(arguments.job.stem + ".h5")

    def run() -> bool:
        limit = None if arguments.time_limit is None else parse_time(arguments.time_limit)
        solver = getattr(arguments, "solver", None)
        options = Options(
            output, solver, limit, arguments.checkpoint_every, writer=arguments.writer
        )
        return run_job(team, Job.from_yaml(arguments.job, arguments.set), options)

    team = Team(launcher_world(alone_too=supports_mpio() and started_for_mpi()))
    try:
        complete = execute(team, stop, {}, run)
    except (InputError, RunError):
        raise
    except Exception as error:
        raise portable(error) from error
    finally:
        team.close(finalize=True)
    if team.rank == 0 and complete and not stop.overdue:
        print(as_table(load(output)), flush=True)
    return complete
