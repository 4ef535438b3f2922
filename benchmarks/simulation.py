"""A real root among simulated workers, on a clock that skips the time in which it would wait.

The root's scheduling, reducing and writing all run, and count as long as they take. A worker's task
counts as long as one of its kind took here. Left out: MPI's start-up, and contention for the disks.
"""

from common import ANTIFERROMAGNET, seconds  # isort: skip

import contextlib
import heapq
import pickle
import random
import resource
import time
from functools import partial
from pathlib import Path
from unittest.mock import patch

from harness.in_memory import planned, point_of

import rmps_mpi as rmps
from rmps_mpi.parallel import dispatch, publish, runner, team
from rmps_mpi.parallel.stopping import Stop
from rmps_mpi.parallel.tasks import Halt, Report, Resolve
from rmps_mpi.progress import Progress
from rmps_mpi.sampling.samplers import sampler_for
from rmps_mpi.store import checkpoints
from rmps_mpi.store.batches import Finished, Stage
from rmps_mpi.store.rows import Slab
from rmps_mpi.store.segments import count_rows
from rmps_mpi.store.stored_point import StoredPoint

MESSAGE_SECONDS = 20e-6  # assumed for the root's MPI, which is ten times what a fabric takes
SPEEDS = 0.9, 1.1  # of the workers, from task to task


class Clock:
    def __init__(self):
        self.offset = -time.perf_counter()

    def monotonic(self):
        return time.perf_counter() + self.offset

    def sleep(self, duration):
        self.offset += max(duration, 0)

    @contextlib.contextmanager
    def stopped(self):
        started = time.perf_counter()
        yield
        self.offset -= time.perf_counter() - started


class Costs:
    """Of the demo's point, measured. Its first batch stands in for all in the journals."""

    def __init__(self):
        point, plans, ticks = point_of(**ANTIFERROMAGNET), [], []
        (self.planning,) = seconds(lambda: plans.append(planned(point)), runs=1)
        self.plan, sampler = plans[0], sampler_for(point, plans[0], {})
        self.journal = checkpoints.Journal(Path(), 0)
        self.journal.path.unlink(missing_ok=True)
        self.journal.append(("", "", 0), sampler.batch(0, Progress())[0])
        progress = partial(Progress, tick=lambda: ticks.append(1))
        (self.batch,) = seconds(lambda: sampler.batch(100, progress()), runs=3)
        self.step = 3 * self.batch / len(ticks)


class SimulatedTeam(team.Team):
    def __init__(self, size, costs):
        super().__init__()
        self.comm, self.size, self.costs, self.clock = object(), size, costs, Clock()
        self.useful, self.ended_work, self._arrivals, self._known = 0.0, 0.0, [], {}
        self._random = random.Random(1)

    def outcome_of(self, task):
        """How long it takes, and the report."""
        if isinstance(task, Halt):
            return team.PAUSE_SECONDS, Report(last=True)
        if isinstance(task, Resolve):
            return self.costs.planning, Report(outcomes=[self.costs.plan])
        took = len(task.numbers) * self.costs.batch * self._random.uniform(*SPEEDS)
        self.useful += took
        finished = Finished(
            0, task.numbers, [0] * len(task.numbers), {}, Stage(self.costs.plan.rounds)
        )
        return took, Report(batches=[(task.index, finished)], seconds=took)

    def sleep(self, duration):
        """As the root's nap. It computes nothing in so large a team, so skip to the next report."""
        until_next = self._arrivals[0][0] - self.clock.monotonic() if self._arrivals else 0
        self.clock.sleep(max(duration, until_next))

    def send(self, rank, message):
        self._packed(message)
        self.clock.sleep(MESSAGE_SECONDS)
        now = self.clock.monotonic()
        with self.clock.stopped():
            took, report = self.outcome_of(message)
            heapq.heappush(self._arrivals, (now + took, rank, pickle.dumps(report)))

    def poll(self):
        if not self._arrivals or self._arrivals[0][0] > self.clock.monotonic():
            return None
        self.clock.sleep(MESSAGE_SECONDS)
        _, rank, data = heapq.heappop(self._arrivals)
        return rank, self._unpacked(data)

    def everyone(self, function, arguments):
        inner = getattr(function, "func", function)
        if inner is dispatch._work:
            function(self, None)
            self.ended_work = self.clock.monotonic()
            return []
        for argument in (function, *arguments):
            self._packed(argument)
        with self.clock.stopped():
            if inner is team._map_share:
                done = [[self._recalled(*function.args, item) for item in own] for own in arguments]
            else:
                done = [[self._recalled(partial(function, self), arguments[0])]] * self.size
        self.clock.sleep(max(sum(took for took, _ in own) for own in done))
        self.clock.sleep(2 * self.size * MESSAGE_SECONDS)
        results = [[self._unpacked(data) for _, data in own] for own in done]
        return results if inner is team._map_share else [own[0] for own in results]

    def _recalled(self, function, item):
        """The first call of a function on so many rows is real, and later ones repeat it."""
        if isinstance(item, list):
            size = tuple(count_rows(s.segments if isinstance(s, Slab) else [s]) for s in item)
        else:
            size = item.count if isinstance(item, StoredPoint) else 0
        key = name_of(function), size
        if key not in self._known:
            started, result = time.perf_counter(), function(item)
            self._known[key] = time.perf_counter() - started, pickle.dumps(result)
        return self._known[key]


def name_of(function):
    """What tells a function from others. In a `partial`, those among its arguments count too."""
    if isinstance(function, partial):
        return tuple(name_of(one) for one in (function.func, *function.args))
    return getattr(function, "__name__", "")


def simulate(ranks, points, duration, costs):
    """A job of so many points that is worth so many seconds of every rank."""
    each = round(ranks * duration / costs.batch / points) * costs.plan.batch
    each = min(each, 10_000_000)  # the most that a point may have
    model = ANTIFERROMAGNET["model"] | {"h": [0.4 + n * 1e-6 for n in range(points)]}
    job = rmps.Job(model, ANTIFERROMAGNET["ensemble"], {"realizations": each})
    workers, read, output = SimulatedTeam(ranks, costs), checkpoints.read, Path("simulated.h5")
    workers.local = runner.Local(Stop(), {})
    with contextlib.ExitStack() as stack:
        for module, name, value in (
            (dispatch, "time", workers),
            (team, "time", workers.clock),
            (checkpoints, "read", lambda *_: read((costs.journal.path, 0))),
            (publish.Publisher, "require_space", lambda *_: None),  # the file stays sparse
            (runner, "memory_of_a_rank", lambda _: 2e9),
            (runner, "_warn", lambda *_: None),  # of rows that are all alike
        ):
            stack.enter_context(patch.object(module, name, value))
        assert runner.run_job(workers, job, runner.Options(output, quiet=True))
    whole, size = workers.clock.monotonic(), output.stat().st_size
    output.unlink()
    return {
        "realizations": each * points,
        "efficiency": workers.useful / ranks / whole,
        "writing": whole - workers.ended_work,
        "bytes": size,
        "memory": 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
    }
