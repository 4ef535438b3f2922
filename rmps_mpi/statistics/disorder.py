"""The reduction of a disorder average.

Each disorder realization is reduced as an ordinary point as soon as it is computed, and its results
become one row. Those rows are then plain samples with equal weights.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays import Array, Values
from ..exact.ensemble import Solution
from ..planning.disorder import CHECKED_MEMBERS, DisorderPlan, Member, members
from ..problem.disorder import DisorderAverage
from ..problem.point import Point
from ..problem.quantities import Role, error_column
from ..problem.yields import quantities_of
from ..progress import Progress
from ..sampling.functions import Functions
from ..sampling.ladder import Bias
from ..sampling.measurement import LOG_WEIGHT
from ..sampling.plan import Plan
from ..sampling.sampler import REALIZATIONS, RUNGS, Course, Tables
from ..sampling.samplers import Batches, batches_of
from .averages import Averages, add_result, average
from .binning import FEWEST
from .chains import as_estimates
from .diagnostics import member_warnings, shortcut_warnings, solution_warnings
from .jackknife import Blocks, block_size, widening
from .linear import sum_rows
from .points import Mapper, Reduced, Source, averages_of, completed, finished, over_blocks
from .summary import UNTRUSTED, Summary
from .truncation import Truncation

_WARNING = "landscape.warning"  # a column: a member's first warning, in UTF-8 filled up with zeros
_WARNING_BYTES = 256
_LEFT_OUT = -1000.0  # the log weight of a member that can't reach the energy
_TOLERATED = 0.1  # the share of the members that may have a warning of their own
_TESTS = (Role.DRIFT, Role.MEMORY, Role.SYSTEMATIC)


@dataclass(frozen=True)
class _Tally:
    """What a slab of rows adds to the average."""

    blocks: Blocks
    shifts: Values  # of the members that have a ladder
    unreachable: list[str]  # the messages of such members
    warnings: list[str]


@dataclass(frozen=True)
class _DisorderAverages(Averages):
    any_reached: bool = True  # does any member reach the energy?


@batches_of.register
def _batches(plan: DisorderPlan, point: DisorderAverage, functions: Functions) -> Batches:
    def batch(number: int, progress: Progress, _: Course) -> list[Tables]:
        computed = members(point, plan, number, functions, progress)
        return [{REALIZATIONS: _row_of(member, number)} for member in computed]

    return batch


@averages_of.register
def _averages(plan: DisorderPlan, source: Source, mapper: Mapper) -> tuple[Averages, list[str]]:
    names = [*quantities_of(source.point)]
    tallies = over_blocks(source, partial(_tally, names), mapper)
    blocks = Blocks.join([one.blocks for one in tallies])
    means = blocks.means()
    drift, memory, systematic = (as_estimates(role.read(means, names)) for role in _TESTS)
    shifts = {n: np.concatenate([one.shifts[n] for one in tallies]) for n in tallies[0].shifts}
    effective, found, biases = float(blocks.effective_count), Averages({}, {}, {}), {}
    for name in (name for name in names if name in means):
        own = shifts.get(name, np.zeros(0))
        if len(own):
            shift, noise = own.mean(axis=0), own.std(axis=0) / np.sqrt(len(own))
            biases[name] = Bias(shift, np.hypot(shift, noise), np.zeros(()), noise)
        shared = systematic[name].mean if name in systematic else 0
        bias = np.hypot(biases[name].size if name in biases else 0, shared)
        add_result(found, name, means[name], widening(effective), (0, bias))
    found = replace(
        found,
        truncation=Truncation(biases),
        drift=drift,
        memory=memory,
        count=source.count,
        effective_count=effective,
        effective_bins=effective,
    )
    any_reached = sum(len(one.unreachable) for one in tallies) < source.count
    averages = _DisorderAverages(**vars(found), any_reached=any_reached)
    return averages, _warnings(source.point, plan, tallies, averages)


@finished.register
def _finished(
    plan: DisorderPlan, source: Source, summary: Summary, averages: _DisorderAverages, _: Mapper
) -> Reduced:
    """So far the summary has counted rows. Its `realizations` are to be those of all members."""
    if not averages.any_reached:
        status = "unreachable" if source.done else "partial"
        return Reduced(Summary({}, status, warnings=summary.warnings[:1], rows=summary.rows))
    each, evolution = 0, None
    if plan.template:
        each, evolution = source.point.sampling.realizations, plan.template.numerics.evolution
    summary = replace(
        summary,
        realizations=source.count * each,
        effective_realizations=summary.effective_realizations * each,
        settings=summary.settings | {"landscapes": source.count},
    )
    return Reduced(completed(source.point, summary, averages, evolution))


def _row_of(member: Member, number: int) -> Values:
    """One member's results, their errors and tests, and its couplings, as columns of length 1."""
    point, outcome = member.point, member.outcome
    if isinstance(outcome, Solution):
        errors = {name: outcome.errors.get(name, 0 * mean) for name, mean in outcome.means.items()}
        means, tests = outcome.means, Role.SYSTEMATIC.columns(errors)
        warnings = [*solution_warnings(outcome)]
    else:
        count = point.sampling.realizations
        summing = partial(sum_rows, [*quantities_of(point)], outcome.ensemble.centre)
        sums = summing(block_size(count), member.tables[REALIZATIONS])
        averages = average(point, outcome, sums, member.tables.get(RUNGS, {}), count)
        # With few realizations a variance or a logarithm is biased, and alike in every member.
        means = {name: one.mean - averages.biases[name] for name, one in averages.results.items()}
        errors = {name: one.error for name, one in averages.results.items()}
        tests = _tests_of(point, outcome, averages)
        warnings = [*member_warnings(point, outcome, averages)]

    results = means | {error_column(name): error for name, error in errors.items()} | tests
    row = {name: np.asarray(value, float) for name, value in results.items()}
    if member.unreachable:
        row = {name: np.zeros_like(value) for name, value in row.items()}
    text = (member.unreachable or "".join(warnings[:1])).encode()[:_WARNING_BYTES]
    row |= {
        "index": np.array(number),
        "disorder_seed": np.array(point.model.disorder_seed, np.uint64),
        LOG_WEIGHT: np.array(_LEFT_OUT if member.unreachable else 0.0),
        _WARNING: np.frombuffer(text.ljust(_WARNING_BYTES, b"\0"), np.uint8),
    }
    row |= Role.COUPLING.columns(point.varying_values())
    return {name: value[None] for name, value in row.items()}


def _tests_of(point: Point, plan: Plan, averages: Averages) -> Values:
    """What shows only in the mean over many members: slow mixing, truncation, a biased entropy."""
    tests = Role.DRIFT.columns({name: one.mean for name, one in averages.drift.items()})
    tests |= Role.MEMORY.columns({name: one.mean for name, one in averages.memory.items()})
    biases = averages.truncation.biases
    shifts = {
        n: biases[n].shift if n in biases else 0 * e.mean for n, e in averages.results.items()
    }
    tests |= Role.SHIFT.columns(shifts)
    shared_error = np.zeros(())
    if plan.chain and plan.chain.annealing:
        # The logarithm of a mean keeps some bias after the jackknife; the gain is the same for all.
        bias = abs(averages.biases["entropy"]) / averages.count
        shared_error = np.hypot(bias, plan.chain.annealing_gain[1] / point.model.sites)
    elif plan.ensemble.calibration:
        shared_error = averages.results["entropy"].error
    return tests | {Role.SYSTEMATIC.column("entropy"): shared_error}


def _tally(names: list[str], size: int, rows: Values) -> _Tally:
    reached = rows[LOG_WEIGHT] == 0
    summed = {name: rows[name] for name in names if error_column(name) in rows}
    for role in _TESTS:
        summed |= role.columns(role.read(rows, names))
    checked = reached & (rows["index"] < CHECKED_MEMBERS)

    def messages(chosen: Array) -> list[str]:
        texts = (bytes(row).rstrip(b"\0").decode(errors="ignore") for row in rows[_WARNING][chosen])
        return [f"disorder_seed {s}: {t}" for s, t in zip(rows["disorder_seed"][chosen], texts)]

    return _Tally(
        Blocks.of(rows[LOG_WEIGHT], summed, size),
        {name: shifts[checked] for name, shifts in Role.SHIFT.read(rows, names).items()},
        messages(~reached),
        messages(reached & (rows[_WARNING][:, 0] > 0)),
    )


def _warnings(
    point: Point, plan: DisorderPlan, tallies: list[_Tally], averages: Averages
) -> list[str]:
    count, found = averages.count, []
    missed = [message for one in tallies for message in one.unreachable]
    warned = [message for one in tallies for message in one.warnings]
    if missed:
        found.append(
            f"{len(missed)} of {count} disorder realizations can't be reached and are left out,"
            f" which biases the average; {missed[0]}"
        )
    untrusted = [message for message in warned if UNTRUSTED in message]
    if untrusted:  # only the first few members can tell, and they stand for all
        found.append(untrusted[0])
    elif len(warned) > _TOLERATED * count:
        found.append(f"{len(warned)} of {count} disorder realizations have warnings; {warned[0]}")
    if count - len(missed) < FEWEST:
        found.append(
            f"too few disorder realizations ({count - len(missed)}) for error bars that can be"
            f" trusted: raise {point.amount.path}"
        )
    if plan.template:
        found += shortcut_warnings(point, plan.template, averages)
    return found
