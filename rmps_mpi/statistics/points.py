"""The reduction of one point, from its rows to its summary. The rows are read a slab at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce, singledispatch
from typing import Any, Protocol, TypeVar

import numpy as np

from ..arrays import Values
from ..exact.ensemble import Solution
from ..filters.real_time import Evolution
from ..models import dynamics
from ..models.charges import conserved_charges
from ..models.sites import Spin
from ..planning.costs import row_bytes
from ..planning.provisional import Provisional
from ..problem.fixed_values import with_fixed_values
from ..problem.point import Point
from ..problem.yields import quantities_of
from ..sampling.plan import Batched, Outcome, Plan, Unreachable
from ..sampling.sampler import REALIZATIONS, RUNGS, STATES
from . import distributions
from .added import measure_saved_states
from .averages import Averages, average
from .binning import FEWEST, cuts_of
from .curves import INTEGRATED, Stop
from .diagnostics import cutoff_warnings, meets_target, sampling_warnings, solution_warnings
from .horizon import in_time
from .jackknife import Blocks, block_size
from .linear import Sums, sum_rows
from .model_warnings import model_warnings
from .summary import MATCHING, UNTRUSTED, Estimate, Summary
from .truncation import ladder_columns

T = TypeVar("T")
Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]  # like `map`, on any ranks

_FIRST = ["energy", "energy_variance", "beta", "entropy", "specific_heat", "susceptibility"]
_FIRST += ["compressibility", "density", "double_occupancy", "nn", "mz", "phi"]
_STATES_AT_A_TIME = 16


class Source(Protocol):
    """A point and its rows, wherever those are kept."""

    @property
    def point(self) -> Point:
        """The point as the user asked for it."""

    @property
    def outcome(self) -> Outcome | None:
        """The point's plan or its solution; None if it has neither yet."""

    @property
    def provisional(self) -> Provisional | None:
        """What its pilots have found, if it has no rows yet."""

    @property
    def count(self) -> int:
        """How many rows the point has so far."""

    @property
    def done(self) -> bool:
        """Does the point have all the rows that it is to have?"""

    def read(self, table: str) -> Values:
        """All rows of a small table. Empty if there is no such table."""

    def map_rows(
        self, function: Callable[[Values], T], table: str, size: int, mapper: Mapper
    ) -> list[T]:
        """The function's result for each slab of so many rows of a table."""


@dataclass(frozen=True)
class Reduced:
    """All that the reduction of one point gives."""

    summary: Summary
    distributions: Values = field(default_factory=dict)
    stop: Stop | None = None  # what a temperature curve through this point needs
    ladder: Values = field(default_factory=dict)
    snapshots: Values = field(default_factory=dict)  # of a point that was solved without sampling


def here(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """The `Mapper` that applies the function to every item on this process."""
    return [function(item) for item in items]


def slab_rows(point: Point) -> int:
    """How many of a point's rows are read at a time: up to 32 MB of them, and from 1 to 4,096."""
    return max(1, min(4096, 2**25 // row_bytes(point)))


def over_blocks(source: Source, function: Callable[[int, Values], T], mapper: Mapper) -> list[T]:
    """function(size of a jackknife block, rows), for slabs of whole blocks of realizations."""
    size = block_size(source.count)
    slab = size * max(1, slab_rows(source.point) // size)
    return source.map_rows(partial(function, size), REALIZATIONS, slab, mapper)


def reduce_point(source: Source, mapper: Mapper = here) -> Reduced:
    """The summary of a point, as yet without its parameters."""
    point, outcome = source.point, source.outcome
    if isinstance(outcome, Unreachable):
        return Reduced(Summary({}, "unreachable", warnings=[outcome.reason]))
    if isinstance(outcome, Solution):
        settings = {"solver": outcome.solver} | ({"chi": outcome.chi} if outcome.chi else {})
        results, warnings = _estimates(outcome, list(outcome.means)), [*solution_warnings(outcome)]
        if point.measure.snapshots and not outcome.snapshots:
            warnings.append(f"the solver {outcome.solver} has no snapshots: sample with `rmps run`")
        summary = completed(point, Summary({}, "done", 0, 0.0, settings, warnings, results))
        return Reduced(summary, snapshots=outcome.snapshots or {})
    if outcome is None or not source.count:
        summary = Summary({}, "partial", settings=outcome.settings() if outcome else {})
        return Reduced(_with_provisional(point, summary, source.provisional))

    averages, warnings = averages_of(outcome, source, mapper)
    target = point.sampling.target_error
    if source.done and target and not meets_target(point, outcome, averages):
        warnings.append(
            f"the target_error of {target:g} was not reached: raise {point.amount.path}"
        )
    summary = Summary(
        {},
        "done" if source.done else "partial",
        source.count,
        averages.effective_count,
        dict(outcome.settings()),
        warnings,
        averages.results,
        rows=source.count,
    )
    return finished(outcome, source, summary, averages, mapper)


@singledispatch
def averages_of(plan: Batched, source: Source, mapper: Mapper) -> tuple[Averages, list[str]]:
    """The results of a point that has rows, and its warnings. Other plans add their own cases."""
    assert isinstance(plan, Plan)
    point = source.point
    cuts = cuts_of(source.count, plan.chain_rounds)
    summing = partial(sum_rows, [*quantities_of(point)], plan.ensemble.centre, cuts=cuts)
    sums = Sums.join(over_blocks(source, summing, mapper))
    averages = average(point, plan, sums, source.read(RUNGS), source.count)
    return averages, [*sampling_warnings(point, plan, averages)]


@singledispatch
def finished(
    plan: Batched, source: Source, summary: Summary, averages: Averages, mapper: Mapper
) -> Reduced:
    """Add the rest to a summary of averages. Other plans add their own cases."""
    assert isinstance(plan, Plan)
    point = source.point
    if point.needs_states:
        summary = _with_additions(source, plan, summary)
    stop = None if point.ensemble.beta is None else _stop(plan, averages)
    summary = completed(point, summary, averages, plan.numerics.evolution)
    means = {name: one.mean for name, one in averages.results.items()}
    ladder = ladder_columns(plan, averages.truncation, means)
    return Reduced(summary, _distributions(source, plan, mapper), stop, ladder)


def completed(
    point: Point,
    summary: Summary,
    averages: Averages | None = None,
    evolution: Evolution | None = None,
) -> Summary:
    """Add what holds however the results were found: the horizon, spectra, the declarations."""
    settings, results, axes = dict(summary.settings), dict(summary.results), {}
    warnings = [*summary.warnings, *cutoff_warnings(point, results), *model_warnings(point)]
    if point.model.space.kind != Spin.kind:
        settings["site"] = point.model.space.kind
    if point.evolve:
        timed = in_time(point, results, averages, evolution)
        settings, results, axes = settings | timed.settings, results | timed.results, timed.axes
        warnings += timed.warnings
    if point.ensemble.state:
        settings |= _matching_window(point, results)
    summary = replace(summary, settings=settings, warnings=warnings, axes=axes)
    return _with_results(point, summary, results)


def _matching_window(point: Point, results: dict[str, Estimate]) -> dict[str, float]:
    """The keys of the ensemble that a product state ends in, if it thermalizes, as settings."""
    energy, conserved = results["energy"].mean, conserved_charges(point.operator())
    if point.evolve:
        energy, conserved = results[dynamics.in_time("energy")].mean[-1], point.dynamics().charges
    keys = {"u": float(energy) / point.model.sites}
    keys |= {key: total for key, total in point.fixed_totals if key in conserved}
    return {MATCHING + key: value for key, value in keys.items()}


def _with_results(point: Point, summary: Summary, results: dict[str, Estimate]) -> Summary:
    """The summary with these results in their usual order, and with their declarations."""
    results = {name: results[name] for name in [*_FIRST, *sorted(results)] if name in results}
    declared = quantities_of(point)
    quantities = with_fixed_values(point, {name: declared[name] for name in results})
    return replace(summary, results=results, quantities=quantities)


def _with_provisional(point: Point, summary: Summary, found: Provisional | None) -> Summary:
    """Let the pilots' results stand in, unless they are of only one of the point's many models."""
    if not found or point.representative is not point:
        return summary
    results = {
        name: Estimate.of(mean, found.statistical_errors[name], found.truncation_errors[name])
        for name, mean in found.means.items()
    }
    warning = f"these results are provisional, from {found.states} states of the pilots"
    warning += (
        f" at chi = {found.chi}"
        if found.converges
        else f", and at chi = {found.chi} {UNTRUSTED} yet"
    )
    settings = summary.settings | {"provisional_chi": found.chi}
    summary = replace(summary, settings=settings, warnings=[f"{warning}; {found.next_step}"])
    return _with_results(point, summary, results)


def _with_additions(source: Source, plan: Plan, summary: Summary) -> Summary:
    """Measure on the saved states what was added to the job after its run."""
    slabs = partial(source.map_rows, table=STATES, size=_STATES_AT_A_TIME, mapper=here)
    later = measure_saved_states(source.point.with_additions(), plan, slabs)
    added = ", ".join(sorted(later.results.keys() - summary.results.keys()))
    results = {name: replace(one, truncation_error=None) for name, one in later.results.items()}
    warnings = list(summary.warnings)
    if later.count < FEWEST:
        warnings.append(
            f"what was added rests on {later.count} saved states,"
            " too few for error bars: run afresh"
        )
    settings = summary.settings | {"added": f"{added} from {later.count} saved states"}
    return replace(summary, settings=settings, warnings=warnings, results=results | summary.results)


def _stop(plan: Plan, averages: Averages) -> Stop:
    calibration, beta = plan.ensemble.calibration, plan.ensemble.beta
    samples = plan.betas  # they name its samples: no other plan of a curve has any of these
    if calibration:
        return Stop(beta, _estimates(calibration, INTEGRATED), {}, samples)
    results = {name: averages.results[name] for name in INTEGRATED}
    return Stop(beta, results, {name: averages.fluctuations[name] for name in results}, samples)


def _distributions(source: Source, plan: Plan, mapper: Mapper) -> Values:
    """Two passes over the rows: one finds the range of the energies, and one counts them."""
    parts = over_blocks(source, partial(distributions.sum_iterations, plan.ensemble.centre), mapper)
    blocks = Blocks.join([part for part, _ in parts])
    edges = distributions.bin_edges([extremes for _, extremes in parts])
    counting = partial(distributions.count_into_bins, edges, blocks.largest_log_weight.max(axis=0))
    counts = reduce(np.add, over_blocks(source, counting, mapper))
    return distributions.distributions(plan, blocks, edges, counts)


def _estimates(solution: Solution, names: Sequence[str]) -> dict[str, Estimate]:
    return {
        name: Estimate.of(solution.means[name], 0, solution.errors.get(name, 0)) for name in names
    }
