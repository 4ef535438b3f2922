"""Taking over the work in a results file and its journals, or refusing a job that differs."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from ..errors import InputError
from ..job.job import build_point, without_rounding
from ..problem.conventions import MISCOUNTED, is_miscounted, with_choices_of
from ..problem.point import Point
from ..sampling.plan import Batched, Plan, Unreachable
from ..statistics.summary import describe
from . import checkpoints
from .batches import Index
from .formats.records import outcomes_in
from .later import as_addition, forgotten, obstacle
from .layout import START_AFRESH, digest
from .ledger import PLANNING, PROVISIONAL, Ledger
from .stored_point import StoredPoint, fixed_keys


def adopt_file(ledgers: list[Ledger], stored_points: list[StoredPoint], output: Path) -> None:
    """Take over what the results file holds. Refuses a job that would lose any of it."""
    _take_additions(ledgers, stored_points, output)
    plain = without_rounding([one.point for one in ledgers] + [one.point for one in stored_points])
    by_key = {digest(fixed_keys(point)): ledger for point, ledger in zip(plain, ledgers)}
    for stored, point in zip(stored_points, plain[len(ledgers) :]):
        if is_miscounted(stored.point):
            raise InputError(f"{output} can't be extended, since {MISCOUNTED}. {START_AFRESH}")
        ledger = by_key.get(digest(fixed_keys(point)))
        if ledger is None:
            if isinstance(stored.outcome, Unreachable):
                continue  # it holds no work
            raise InputError(_mismatch(stored.point, [ledger.point for ledger in ledgers], output))
        lost, amount = forgotten(ledger.point, stored.point), ledger.point.amount
        if lost:
            raise InputError(
                f"{output} has gained {', '.join(lost)} since its first run, which this job would"
                f" drop; keep that under measure. {START_AFRESH}"
            )
        if ledger.point.rows < stored.count:
            raise InputError(
                f"{output} holds {stored.count} {amount.noun}s of a point, more than {amount.path}"
                f" ({ledger.point.rows}); raise it, or choose another output with -o"
            )
        _check_rounds(ledger, stored, output)
        if fixed_keys(ledger.point) != fixed_keys(
            stored.point
        ):  # its streams and checkpoints go by that
            spelt = {name: stored.point.definition[name] for name in ("model", "ensemble")}
            definition = ledger.point.definition | spelt
            if amount.section in spelt:  # that may have been raised
                definition[amount.section] = spelt[amount.section] | {amount.key: amount.rows}
            ledger.point = build_point(definition)
        # Its plan, its rows and its checkpoints go by these.
        if (ledger.point.order, ledger.point.period) != (stored.point.order, stored.point.period):
            ledger.point = with_choices_of(stored.point, ledger.point)
        ledger.take_over(stored)


def _check_rounds(ledger: Ledger, stored: StoredPoint, output: Path) -> None:
    """Raise InputError unless the stored chains can go on to the rounds that the point asks for."""
    wanted, before, plan = (
        ledger.point.sampling.rounds,
        stored.point.sampling.rounds,
        stored.outcome,
    )
    if wanted == before or isinstance(plan, Unreachable):
        return
    if wanted and plan is None and not (stored.is_of_earlier_format or ledger.is_solved):
        return  # the plan in its journals is checked when that is taken over
    has = plan.chain_rounds if isinstance(plan, Batched) else 0
    if wanted is None:
        cause = "keep that key"
    elif isinstance(plan, Plan) and not plan.chain:
        ensemble = describe(stored.point.definition["ensemble"])
        cause = f"its point with {ensemble} was sampled by {plan.method}, which has no rounds"
    elif not has:
        cause = "only METTS chains that release 3 or later has sampled can go on"
    elif stored.count and wanted < has:
        cause = f"its chains have {has} rounds, which can only be raised"
    else:
        return
    raise InputError(
        f"the job differs from {output}: sampling.rounds is {before or 'the default'} there and"
        f" {wanted or 'the default'} here; {cause}. {START_AFRESH}"
    )


def _take_additions(ledgers: list[Ledger], stored_points: list[StoredPoint], output: Path) -> None:
    """If the job measures more than the file, its points go on as the file's, with additions."""
    if not stored_points or not as_addition(ledgers[0].point, stored_points[0].point):
        return
    for own in ledgers:
        own.point = as_addition(own.point, stored_points[0].point) or own.point
    by_key = {digest(fixed_keys(ledger.point)): ledger for ledger in ledgers}
    for stored in stored_points:
        ledger = by_key.get(digest(fixed_keys(stored.point)))
        if ledger and not isinstance(stored.outcome, Unreachable):
            cause = obstacle(ledger.point, stored)
            if cause:
                raise InputError(f"{output} can't gain these observables: {cause}. {START_AFRESH}")


def adopt_journals(ledgers: list[Ledger], indices: Iterable[Index]) -> None:
    """Take over the plans, trials and batches that the journals have of these points."""
    by_key = {key: ledger for ledger in ledgers for key in ledger.possible_keys()}
    for index in indices:
        for (key, name, number), place in index.rest.records:
            if number == PLANNING:
                for own, outcome in outcomes_in(checkpoints.read(place), key).items():
                    if own in by_key:
                        by_key[own].outcome = by_key[own].outcome or outcome
            elif key in by_key and number == PROVISIONAL:
                by_key[key].note_provisional(int(name), place)
            elif key in by_key:
                by_key[key].trials[name] = place
        for key, plan, finished in index.batches:
            if key in by_key:
                by_key[key].waiting.setdefault(plan, []).append(finished)
    for ledger in ledgers:
        if ledger.outcome:
            ledger.resolve(ledger.outcome)


def _mismatch(stored: Point, points: list[Point], output: Path) -> str:
    """The message for a job that lacks a point of its output, with the keys that differ."""
    old = fixed_keys(stored)

    def differing(new: dict[str, object]) -> list[str]:
        return [key for key in old | new if old.get(key) != new.get(key)]

    new = min(map(fixed_keys, points), key=lambda keys: len(differing(keys)))
    changes = "; ".join(
        f"{key} is {str(old.get(key, 'the default'))[:60]} there and"
        f" {str(new.get(key, 'the default'))[:60]} here"
        for key in differing(new)
    )
    if differing(new) == ["sampling.seed"]:
        cure = "Choose another output with -o; `rmps merge` can then pool the two seeds"
    elif differing(new) == ["sampling.realizations"]:
        cure = f"It grows by {stored.amount.path} alone; or choose another output"
    elif all(
        key.startswith(("model.", "ensemble.", "sampling.chi", "evolve.quench", "evolve.drive"))
        for key in differing(new)
    ):
        cure = f"To extend it, keep its points in the job's sweep. {START_AFRESH}"
        if len(points) > 1:
            own = (f"{key} = {str(old.get(key, 'its default'))[:60]}" for key in differing(new))
            changes = f"it lacks the file's point with {', '.join(own)}"
    elif differing(new) == ["measure.functions"]:
        cure = f"For a new function, call it on `point.states()` if they were saved. {START_AFRESH}"
    else:
        cure = START_AFRESH
    return f"the job differs from {output}: {changes}. {cure}"
