"""From a point's rows to its summary and energy distributions, a slab at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any

import numpy as np

from ..exact.ensemble import Solution
from ..models.observables import Values
from ..models.sites import Spin
from ..sampling.neighbours import curves
from ..sampling.plan import Batched, Plan, Quenched, Unreachable
from ..sampling.point import Point
from ..statistics import distributions, quenched
from ..statistics.averages import Averages, average, join_sums, sum_rows
from ..statistics.curves import INTEGRATED, Stop, entropies
from ..statistics.diagnostics import (
    FEWEST,
    cutoff_warnings,
    meets_target,
    sampling_warnings,
    solution_warnings,
)
from ..statistics.horizon import in_time
from ..statistics.jackknife import Blocks, block_size
from ..statistics.summary import Estimate, Summary
from .later import from_states
from .segments import Segment, read_rows, split
from .stored_point import StoredPoint, amount_of, slab_rows

_LARGE = 4096  # realizations; a point with more is spread over the ranks, unless points are many
_FIRST = ["energy", "energy_variance", "beta", "entropy", "specific_heat", "susceptibility"]
_FIRST += ["compressibility", "density", "double_occupancy", "nn", "mz", "phi"]

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]


def here(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """The mapper of a single process."""
    return [function(item) for item in items]


@dataclass(frozen=True)
class Reduced:
    summary: Summary
    distributions: Values = field(default_factory=dict)
    stop: Stop | None = None  # what a curve through this point needs


def reduce_all(
    stored_points: list[StoredPoint], parameters: list[dict[str, Any]], mapper: Mapper = here
) -> list[Reduced]:
    """The mapper spreads the small points whole, and the slabs of the large ones."""
    large = max(_LARGE, sum(stored.count for stored in stored_points) // 100)
    small = iter(mapper(_reduce, [stored for stored in stored_points if stored.count <= large]))
    reduced = [next(small) if d.count <= large else _reduce(d, mapper) for d in stored_points]
    stops = {row: one.stop for row, one in enumerate(reduced) if one.stop}
    for curve in curves({row: stored_points[row].point for row in stops}):
        sites = stored_points[curve[0]].point.model.sites
        for row, entropy in zip(curve[::-1], entropies([stops[r] for r in curve[::-1]], sites)):
            reduced[row].summary.results["entropy"] = entropy
    return [
        replace(one, summary=replace(one.summary, parameters=named))
        for one, named in zip(reduced, parameters)
    ]


def reaches_target(stored: StoredPoint) -> bool:
    assert isinstance(stored.outcome, Batched)
    return meets_target(stored.point, stored.outcome, averages_of(stored)[0])


def averages_of(stored: StoredPoint, mapper: Mapper = here) -> tuple[Averages, list[str]]:
    """Of a point that has rows; and its warnings."""
    point, plan, (slabs, size) = stored.point, stored.outcome, _slabs(stored)
    if isinstance(plan, Quenched):
        tallies = mapper(partial(_over_rows, quenched.tally, (size,)), slabs)
        averages = quenched.quenched_average(tallies, stored.count)
        return averages, quenched.quenched_warnings(point, plan, tallies, averages)
    assert isinstance(plan, Plan)
    sums = join_sums(mapper(partial(_over_rows, sum_rows, (plan, size)), slabs))
    twins = read_rows(stored.tables.get("twins", []), "twins")
    averages = average(point, plan, sums, twins, stored.count)
    return averages, [*sampling_warnings(point, plan, averages)]


def _reduce(stored: StoredPoint, mapper: Mapper = here) -> Reduced:
    point, outcome, count = stored.point, stored.outcome, stored.count
    if isinstance(outcome, Unreachable):
        return Reduced(Summary({}, "unreachable", warnings=[outcome.reason]))
    if isinstance(outcome, Solution):
        settings = {"solver": outcome.solver} | ({"chi": outcome.chi} if outcome.chi else {})
        results = _ordered(_estimates(outcome, list(outcome.means)))
        solved = Summary({}, "done", 0, 0.0, settings, [*solution_warnings(outcome)], results)
        return Reduced(_completed(point, solved, None, None))
    if outcome is None or not count:
        return Reduced(Summary({}, "partial", settings=outcome.settings() if outcome else {}))

    averages, warnings = averages_of(stored, mapper)
    target = point.sampling.target_error
    if stored.done and target and not meets_target(point, outcome, averages):
        warnings.append(
            f"the target_error of {target:g} was not reached: raise {amount_of(point)[1]}"
        )
    summary = Summary(
        {},
        "done" if stored.done else "partial",
        count,
        averages.effective_count,
        dict(outcome.settings()),
        warnings,
        _ordered(averages.results),
    )
    if isinstance(outcome, Quenched):
        if not averages.reached:
            status = "unreachable" if stored.done else "partial"
            return Reduced(Summary({}, status, warnings=warnings[:1]))
        summary = _of_landscapes(summary, point.sampling.realizations * (not outcome.solver))
        return Reduced(_completed(point, summary, averages, outcome.template))
    if point.needs_states:
        later, saved = from_states(stored, outcome)
        summary = replace(summary, results=_ordered(later | summary.results))
        summary.settings["added"] = (
            f"{', '.join(sorted(later.keys() - averages.results))} from {saved} saved states"
        )
        if saved < FEWEST:
            warnings.append(
                f"what was added rests on {saved} saved states, too few for error bars: run afresh"
            )
    stop = None if point.ensemble.beta is None else _stop(outcome, averages)
    summary = _completed(point, summary, averages, outcome)
    return Reduced(summary, _distributions(stored, outcome, mapper), stop)


def _completed(
    point: Point, summary: Summary, averages: Averages | None, plan: Plan | None
) -> Summary:
    """With what holds however its results were found."""
    if (kind := point.model.site.kind) != Spin.kind:
        warnings = [*summary.warnings, *cutoff_warnings(point, summary.results)]
        summary = replace(summary, settings=summary.settings | {"site": kind}, warnings=warnings)
    if not point.evolve:
        return summary
    found = in_time(point, summary.results, averages, plan.evolution if plan else None)
    return replace(
        summary,
        settings=summary.settings | found.settings,
        warnings=summary.warnings + found.warnings,
        results=_ordered(summary.results | found.results),
        axes=found.axes,
    )


def _of_landscapes(summary: Summary, chains: int) -> Summary:
    """So far it has counted landscapes as realizations. Each has so many chains, if any."""
    count = summary.realizations
    results = {
        name: e if chains else Estimate(e.mean, e.error) for name, e in summary.results.items()
    }
    return replace(
        summary,
        realizations=count * chains,
        effective_realizations=summary.effective_realizations * chains,
        settings=summary.settings | {"landscapes": count},
        results=results,
    )


def _stop(plan: Plan, averages: Averages) -> Stop:
    samples = plan.betas  # no other plan of a curve has any of these
    if plan.calibration:
        return Stop(
            plan.beta,
            _estimates(plan.calibration, INTEGRATED) | {"entropy": averages.results["entropy"]},
            {},
            samples,
        )
    results = {name: averages.results[name] for name in INTEGRATED}
    return Stop(
        plan.beta, results, {name: averages.fluctuations[name] for name in results}, samples
    )


def _slabs(stored: StoredPoint) -> tuple[list[list[Segment]], int]:
    """Slabs of whole jackknife blocks, and the size of a block."""
    size = block_size(stored.count)
    return split(
        stored.tables["realizations"], size * max(1, slab_rows(stored.point) // size)
    ), size


def _over_rows(
    function: Callable[..., Any], arguments: tuple[Any, ...], slab: list[Segment]
) -> Any:
    return function(read_rows(slab, "realizations"), *arguments)


def _distributions(stored: StoredPoint, plan: Plan, mapper: Mapper) -> Values:
    slabs, size = _slabs(stored)
    parts = mapper(partial(_over_rows, distributions.sum_iterations, (plan, size)), slabs)
    blocks = Blocks.join([part for part, _ in parts])
    edges = distributions.bin_edges([extremes for _, extremes in parts])
    arguments = (edges, blocks.largest_log_weight.max(axis=0))
    counts = reduce(
        np.add, mapper(partial(_over_rows, distributions.count_into_bins, arguments), slabs)
    )
    return distributions.distributions(plan, blocks, edges, counts)


def _estimates(solution: Solution, names: Sequence[str]) -> dict[str, Estimate]:
    means = {name: np.asarray(solution.means[name], float) for name in names}
    return {
        name: Estimate(mean, np.asarray(solution.errors.get(name, np.zeros_like(mean))))
        for name, mean in means.items()
    }


def _ordered(results: dict[str, Estimate]) -> dict[str, Estimate]:
    return {name: results[name] for name in [*_FIRST, *sorted(results)] if name in results}
