"""A disorder average. Each landscape's results are one row, and the rows are plain samples."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..exact.ensemble import Solution
from ..models.observables import Values
from ..sampling.landscapes import TWINNED, Landscape
from ..sampling.measurement import DRIFT
from ..sampling.plan import Quenched
from ..sampling.point import Point
from ..tensors import Array
from .averages import Averages, average, from_replicas, sum_rows
from .chains import as_estimates, take
from .diagnostics import FEWEST, landscape_warnings, shortcut_warnings, solution_warnings
from .jackknife import Blocks, block_size, widening

COUPLING, MEMORY, SHIFT, DOUBT = PREFIXES = "coupling.", "memory.", "shift.", "doubt."
WARNING = "landscape.warning"  # UTF-8, filled up with zeros
_WARNING_BYTES = 256
_LEFT_OUT = -1000.0  # the log weight of a landscape that can't reach the energy
_TOLERATED = 0.1  # the share of the landscapes that may have a warning of their own


def row_of(landscape: Landscape, number: int) -> Values:
    point, outcome = landscape.point, landscape.outcome
    if isinstance(outcome, Solution):
        errors = {name: outcome.errors.get(name, 0 * mean) for name, mean in outcome.means.items()}
        means, tests = outcome.means, {DOUBT + name: error for name, error in errors.items()}
        warnings = [*solution_warnings(outcome)]
    else:
        rows, count = landscape.tables["realizations"], point.sampling.realizations
        sums = sum_rows(rows, outcome, block_size(count))
        averages = average(point, outcome, sums, landscape.tables.get("twins", {}), count)
        means = {name: e.mean - averages.biases[name] for name, e in averages.results.items()}
        errors = {name: e.error for name, e in averages.results.items()}
        tests = {DRIFT + name: e.mean for name, e in averages.drift.items()}
        tests |= {MEMORY + name: e.mean for name, e in averages.memory.items()}
        tests |= {SHIFT + name: averages.shifts[name] for name in means}
        # The logarithm of a mean keeps some bias after the jackknife; the gain is the same for all.
        annealed = (
            abs(averages.biases["entropy"]) / count,
            outcome.annealing_gain[1] / point.model.sites,
        )
        tests[DOUBT + "entropy"] = (
            np.hypot(*annealed)
            if outcome.annealing
            else errors["entropy"] * bool(outcome.calibration)
        )
        warnings = [*landscape_warnings(point, outcome, averages)]
    results = means | {f"{name}_error": error for name, error in errors.items()} | tests
    if landscape.unreachable:
        results = {name: np.zeros_like(value) for name, value in results.items()}
    text = (landscape.unreachable or "".join(warnings[:1])).encode()[:_WARNING_BYTES]
    row = {name: np.asarray(value, float) for name, value in results.items()} | {
        "index": np.array(number),
        "disorder_seed": np.array(point.model.disorder_seed, np.uint64),
        "log_weight": np.array(_LEFT_OUT if landscape.unreachable else 0.0),
        WARNING: np.frombuffer(text.ljust(_WARNING_BYTES, b"\0"), np.uint8),
    }
    row |= {COUPLING + name: values for name, values in point.varying_values().items()}
    return {name: value[None] for name, value in row.items()}


@dataclass(frozen=True)
class Tally:
    """Of a slab of rows."""

    blocks: Blocks
    shifts: Values  # of the landscapes that have twins
    unreachable: list[str]  # the messages of such landscapes
    warnings: list[str]


def tally(rows: Values, size: int) -> Tally:
    reached, names = rows["log_weight"] == 0, [n for n in rows if f"{n}_error" in rows]
    summed = names + [name for name in rows if name.startswith((DRIFT, MEMORY, DOUBT))]
    twinned = reached & (rows["index"] < TWINNED)

    def messages(chosen: Array) -> list[str]:
        texts = (bytes(row).rstrip(b"\0").decode(errors="ignore") for row in rows[WARNING][chosen])
        return [f"disorder_seed {s}: {t}" for s, t in zip(rows["disorder_seed"][chosen], texts)]

    return Tally(
        Blocks.of(rows["log_weight"], {name: rows[name] for name in summed}, size),
        {name: rows[SHIFT + name][twinned] for name in names if SHIFT + name in rows},
        messages(~reached),
        messages(reached & (rows[WARNING][:, 0] > 0)),
    )


def quenched_average(tallies: list[Tally], count: int) -> Averages:
    blocks = Blocks.join([one.blocks for one in tallies])
    means = blocks.means()

    drift, memory, doubts = (as_estimates(take(means, kind)) for kind in (DRIFT, MEMORY, DOUBT))
    shifts = {n: np.concatenate([one.shifts[n] for one in tallies]) for n in tallies[0].shifts}
    twins = len(shifts.get("energy", ()))
    truncation = Blocks.of(np.zeros(twins), shifts, 1).means() if twins else {}
    effective = float(blocks.effective_count)
    widenings = dict.fromkeys(means, widening(effective))
    found = from_replicas(means, widenings, {n: e.mean for n, e in doubts.items()}, truncation)
    found = replace(found, reached=sum(len(one.unreachable) for one in tallies) < count)
    return replace(found, drift=drift, memory=memory, count=count, effective_count=effective)


def quenched_warnings(
    point: Point, plan: Quenched, tallies: list[Tally], averages: Averages
) -> list[str]:
    count, found = averages.count, []
    if missed := [message for one in tallies for message in one.unreachable]:
        found.append(
            f"{len(missed)} of {count} landscapes can't be reached and are left out, which biases"
            f" the average; {missed[0]}"
        )
    if len(warned := [text for one in tallies for text in one.warnings]) > _TOLERATED * count:
        found.append(f"{len(warned)} of {count} landscapes have warnings; {warned[0]}")
    if count - len(missed) < FEWEST:
        found.append(
            f"too few landscapes ({count - len(missed)}) for error bars that can be trusted: raise"
            " model.disorder_samples"
        )
    return found + ([*shortcut_warnings(point, plan.template, averages)] if plan.template else [])
