"""`rmps check`: validate a job, print its H and its points, and estimate its cost."""

import argparse
import contextlib
import sys
import textwrap
import time
from pathlib import Path

import numpy as np

from ..engines.registry import kernel_name
from ..errors import InputError, UnreachableError
from ..filters.edges import edges_are_sharp, spectrum_edges
from ..job.job import Job, points_of
from ..models.description import coinciding_pairs, couplings_in_words
from ..models.formula import formula, magnetism
from ..models.model import Model
from ..models.sites import Totals
from ..parallel.display import counted, duration
from ..parallel.machine import memory_limits, memory_of_a_rank
from ..parallel.preflight import inspect, notices
from ..planning.forecast import Forecast, forecast
from ..planning.neighbours import families
from ..planning.tuning import MOST_SHARING
from ..problem.point import Point
from ..progress import OutOfTime, Progress, time_limit
from ..reports.choosing import spread_over
from ..statistics.summary import describe, shown_settings
from ..store.geometry import geometry_columns
from ..store.stored_point import parameters_of
from .plot import check_picture

# Seconds from the start. DMRG finds edges until the first, and later models get rigorous bounds.
_EDGES_UNTIL, _PLANNING_UNTIL = 3.0, 11.0
_MOST_TIMED, _MOST_LISTED = 4, 100


def main(arguments: argparse.Namespace) -> None:
    """Print what the job asks for, and which energies its models can reach.

    Without `--quick`, also plan a few points and estimate the run's time and memory. With `--draw`,
    save a picture of the lattice. Raises InputError if the job is invalid, or if none of its
    points can be reached.
    """
    started = time.monotonic()
    if arguments.draw:
        check_picture(arguments.draw)
    every = points_of(Job.from_yaml(arguments.job, arguments.set))
    points, memory = _telling(every), memory_of_a_rank([memory_limits()])
    names, _ = parameters_of(points, [inspect(point, memory) for point in points])
    print(f"{arguments.job} is valid: {counted(len(every), 'point')}")
    if len(points) < len(every):
        print(f"these {len(points)} stand for the rest; a run checks all before it starts")
    print(f"kernel: {kernel_name()}")
    for notice in notices(every):
        print(f"warning: {notice}", file=sys.stderr)
    if arguments.draw:
        _draw(points[0], arguments.draw)
    ranges: dict[tuple[Model, Totals], tuple[float, float, str]] = {}
    reachable, last_described = [], ("", "")
    for point, name in zip(points, names):
        key = point.model, point.ensemble.totals
        if key not in ranges:
            lattice = _as_lattice(point)
            described = lattice, magnetism(point.model)
            if described != last_described:
                print(lattice, _as_formula(point), sep="\n", flush=True)
            last_described = described
            ranges[key] = _range(point, 0 if arguments.quick else _left(started, _EDGES_UNTIL))
        low, high, how = ranges[key]
        margin = 1e-10 * (high - low)
        inside = (
            point.energy is None or low + margin < point.energy / point.model.sites < high - margin
        )
        mark = "" if inside else "  UNREACHABLE"
        print(f"  {describe(name)}  ({how} {low:.6g} < u < {high:.6g}){mark}", flush=True)
        if inside:
            reachable.append((point, name))
    if not reachable:
        raise InputError("no point can be reached; choose u within the range shown")
    if not arguments.quick:
        _estimate(reachable, every, len(every) / len(points), started)


def _telling(points: list[Point]) -> list[Point]:
    """Of a large sweep: some from all over, and one of each kind, by sizes, signs and zeros."""
    if len(points) <= _MOST_LISTED:
        return points
    kinds = {_kind_of(point): number for number, point in enumerate(points)}
    chosen = {*spread_over([*kinds.values()], _MOST_LISTED), *spread_over(range(len(points)), 16)}
    return [points[number] for number in sorted(chosen)]


def _kind_of(point: Point) -> tuple[object, ...]:
    """What the points of a sweep share if they differ only in the magnitudes of their couplings."""
    kind: list[object] = [point.ensemble.totals]
    for key, value in point.definition["model"].items():
        if isinstance(value, list | dict):  # such as thousands of terms, which the points share
            kind.append((key, id(value)))
        elif isinstance(value, float) and key != "spin":
            kind.append((key, np.sign(value)))
        elif key != "disorder_seed":
            kind.append((key, value))
    return tuple(kind)


def _draw(point: Point, path: Path) -> None:
    from ..plots.lattice import draw_lattice

    title = couplings_in_words(point.model)
    draw_lattice(geometry_columns(point.definition), title).savefig(path, dpi=150)
    print(f"{path} shows the lattice of the first point")


def _as_lattice(point: Point) -> str:
    """A line on what H couples, and others on pairs that coincide and on the order of the MPS."""
    model = point.model
    lines = [f"{couplings_in_words(model)}; the MPO of H has dimension {point.channels()}"]
    for kind, count in coinciding_pairs(model, model.terms).items():
        lines.append(
            f"{counted(count, 'pair')} of sites coincide (on: {kind}): the lattice wraps several"
            " bonds onto each, and their weights add"
        )
    if point.order:
        order = textwrap.shorten(" ".join(map(str, point.order.sites)), 60, placeholder=" ...")
        lines.append(f"the MPS takes the sites in the order {order}; results keep your numbers")
    return "\n".join(lines)


def _as_formula(point: Point) -> str:
    """A line on H and its magnetism, and another on those after a quench."""

    def line(model: Model) -> str:
        return "; ".join(filter(None, [textwrap.shorten(formula(model), 400), magnetism(model)]))

    lines, evolve = [line(point.model)], point.evolve
    if evolve and evolve.quench and evolve.quench != point.model:
        lines.append(f"after the quench, {line(evolve.quench)}")
    if evolve and evolve.drive:
        time, last = evolve.drive[-1]
        lines.append(f"the drive ends at t = {time:g} with {line(last)}")
    return "\n".join(lines)


def _left(started: float, until: float) -> float:
    return started + until - time.monotonic()


def _range(point: Point, seconds: float) -> tuple[float, float, str]:
    """The lowest and highest energy per site, and words that say whether they are mere bounds."""
    hamiltonian = point.hamiltonian(centre=0.0)
    (low, high), how = hamiltonian.bounds, "at most"
    if seconds > 0:
        with contextlib.suppress(OutOfTime), time_limit(seconds):
            low, high = spectrum_edges(hamiltonian, Progress())
            how = "reachable:" if edges_are_sharp(hamiltonian) else how
    return low / hamiltonian.sites, high / hamiltonian.sites, how


def _estimate(
    points: list[tuple[Point, dict[str, object]]], every: list[Point], weight: float, started: float
) -> None:
    """Plan and time a few of these points, as far as there is time, and print the cost of all.

    `every` is the whole sweep, in which each of the listed points stands for `weight` points.
    """
    timed: list[list[tuple[float, float]]] = []
    numbered = dict(enumerate(every))
    numbers = {id(point): number for number, point in numbered.items()}
    family_of = {number: family for family in families(numbered, None) for number in family}
    chosen = spread_over(range(len(points)), _MOST_TIMED)
    for index in chosen:
        point, name = points[index]
        seconds = _left(started, _PLANNING_UNTIL)
        if timed and seconds < _EDGES_UNTIL / 2:
            break
        with contextlib.suppress(UnreachableError):
            family = family_of[numbers[id(point)]]
            warmer = family[family.index(numbers[id(point)]) :][:MOST_SHARING]
            share = seconds if index == chosen[-1] else seconds / 2
            least, most = forecast([numbered[n] for n in warmer], share)
            took = _span(duration(least.seconds), duration(most.seconds))
            print(f"{describe(name)}: {_settings(least, most)}: {took}", flush=True)
            timed.append([(one.seconds / point.model.sites, one.memory) for one in (least, most)])
    if not timed:
        raise InputError("none of the points that were tried can be reached")
    per_site, memories = np.transpose(timed)
    totals = per_site.mean(axis=1) * sum(point.model.sites for point, _ in points) * weight
    hours = _span(*(f"{seconds / 3600:.3g}" for seconds in totals))
    megabytes = _span(*(f"{memory / 1e6:.0f}" for memory in memories.max(axis=1)))
    cap = " if no point reaches its target_error" if points[0][0].sampling.target_error else ""
    print(
        f"estimate: {hours} core-hours ({_span(*map(duration, totals))} on one such core){cap},"
        f" {megabytes} MB of memory a rank"
    )
    if " to " in hours:
        print(
            "the range is that of the bond dimensions which a run may choose; giving chi fixes it"
        )


def _settings(least: Forecast, most: Forecast) -> str:
    low, high = (shown_settings(one.plan.settings()) for one in (least, most))
    return describe({key: _span(*sorted((one, high.get(key, one)))) for key, one in low.items()})


def _span(low: object, high: object) -> str:
    return f"{low}" if low == high else f"{low} to {high}"
