"""From a point's rows to its summary and energy distributions, a slab at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any

import numpy as np

from ..exact.ensemble import Solution
from ..models.observables import Values
from ..sampling.plan import Plan, Unreachable
from ..statistics import distributions
from ..statistics.averages import Averages, average, join_sums, sum_rows
from ..statistics.diagnostics import meets_target, sampling_warnings, solution_warnings
from ..statistics.jackknife import Blocks, block_size
from ..statistics.summary import Estimate, Summary
from .segments import Segment, read_rows, split
from .stored_point import StoredPoint

_SLAB_ROWS = 4096
_THERMODYNAMICS = ("beta", "entropy", "specific_heat")
_FIRST = ("energy", "energy_variance", *_THERMODYNAMICS, "mz", "phi")

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]


def here(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """The mapper of a single process."""
    return [function(item) for item in items]


@dataclass(frozen=True)
class Reduced:
    summary: Summary
    distributions: Values = field(default_factory=dict)


def reduce_all(
    stored_points: list[StoredPoint], parameters: list[dict[str, Any]], mapper: Mapper = here
) -> list[Reduced]:
    """The mapper spreads the small points whole, and the slabs of the large ones."""
    small = iter(
        mapper(_reduce, [stored for stored in stored_points if stored.count <= _SLAB_ROWS])
    )
    reduced = [next(small) if d.count <= _SLAB_ROWS else _reduce(d, mapper) for d in stored_points]
    return [
        replace(one, summary=replace(one.summary, parameters=named))
        for one, named in zip(reduced, parameters)
    ]


def reaches_target(stored: StoredPoint) -> bool:
    assert isinstance(stored.outcome, Plan)
    return meets_target(stored.point, _average(stored, stored.outcome, here))


def _reduce(stored: StoredPoint, mapper: Mapper = here) -> Reduced:
    outcome = stored.outcome
    if isinstance(outcome, Unreachable):
        return Reduced(Summary({}, "unreachable", warnings=[outcome.reason]))
    if isinstance(outcome, Solution):
        settings = {"solver": outcome.solver} | ({"chi": outcome.chi} if outcome.chi else {})
        results = _ordered(_estimates(outcome, list(outcome.means)))
        return Reduced(
            Summary({}, "done", 0, 0.0, settings, [*solution_warnings(outcome)], results)
        )
    if outcome is None or not stored.count:
        return Reduced(Summary({}, "partial", settings=outcome.settings() if outcome else {}))

    averages = _average(stored, outcome, mapper)
    warnings = list(sampling_warnings(stored.point, outcome, averages))
    target = stored.point.sampling.target_error
    if stored.done and target and not meets_target(stored.point, averages):
        warnings.append(
            f"the target_error of {target:g} was not reached: raise sampling.realizations"
        )
    results = averages.results
    if outcome.calibration:
        for name, found in _estimates(outcome.calibration, _THERMODYNAMICS).items():
            results[name] = replace(found, truncation_error=np.zeros(()))
    summary = Summary(
        {},
        "done" if stored.done else "partial",
        stored.count,
        averages.effective_count,
        dict(outcome.settings()),
        warnings,
        _ordered(results),
    )
    return Reduced(summary, _distributions(stored, outcome, mapper))


def _slabs(stored: StoredPoint) -> tuple[list[list[Segment]], int]:
    """Slabs of whole jackknife blocks, and the size of a block."""
    size = block_size(stored.count)
    return split(stored.tables["realizations"], size * max(1, _SLAB_ROWS // size)), size


def _over_rows(
    function: Callable[..., Any], arguments: tuple[Any, ...], slab: list[Segment]
) -> Any:
    return function(read_rows(slab, "realizations"), *arguments)


def _average(stored: StoredPoint, plan: Plan, mapper: Mapper) -> Averages:
    slabs, size = _slabs(stored)
    sums = join_sums(mapper(partial(_over_rows, sum_rows, (plan, size)), slabs))
    twins = read_rows(stored.tables.get("twins", []), "twins")
    return average(stored.point, plan, sums, twins, stored.count)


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
        name: Estimate(mean, np.asarray(solution.errors.get(name, 0 * mean)))
        for name, mean in means.items()
    }


def _ordered(results: dict[str, Estimate]) -> dict[str, Estimate]:
    return {name: results[name] for name in [*_FIRST, *sorted(results)] if name in results}
