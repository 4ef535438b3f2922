"""Joining the points of several results files, for `rmps merge`."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError
from ..job.job import build_point, without_rounding
from ..problem.conventions import MISCOUNTED, is_miscounted
from ..sampling.plan import Batched
from ..sampling.sampler import NEXT, REALIZATIONS
from ..statistics.summary import describe
from .formats.rows import can_be_released, without_series
from .layout import digest
from .segments import ConvertedRows, Segment, split
from .stored_point import StoredPoint, parameters_of
from .tables import rows_by_table

_Group = list[tuple[Path, StoredPoint]]  # one point, as each of several files has it


class _Run(NamedTuple):
    """The rows of a point that came from one seed."""

    seed: int
    rows: int
    tables: dict[str, list[Segment]]
    done: bool


def pool(files: list[tuple[Path, list[StoredPoint]]]) -> list[StoredPoint]:
    """One of each point that the files have, with all of its rows, in the order of appearance."""
    plain = iter(without_rounding([stored.point for _, own in files for stored in own]))
    files = [(path, [replace(stored, point=next(plain)) for stored in own]) for path, own in files]
    # Points that differ only in chi, or in the first of the seeds that they average over, are kept
    # apart if some file sweeps that. Otherwise they are pooled, or refused if they can't be.
    swept = set()
    for _, stored_points in files:
        swept |= {key for key, count in Counter(map(_physics, stored_points)).items() if count > 1}
    groups: dict[Any, _Group] = defaultdict(list)
    for path, stored_points in files:
        for stored in stored_points:
            key = _physics(stored)
            apart = stored.point.sampling.chi, stored.point.model.disorder_seed
            groups[key, apart if key in swept else None].append((path, stored))
    return [_pool_point(group) for group in groups.values()]


def _physics(stored: StoredPoint) -> str:
    return digest(stored.point.physics(stored.width))


def _pool_point(group: _Group) -> StoredPoint:
    wrong = [path for path, stored in group if is_miscounted(stored.point)]
    if 0 < len(wrong) < len(group):
        raise InputError(f"can't pool {wrong[0]} with newer results, since {MISCOUNTED}")
    sampled = [(path, stored) for path, stored in group if stored.count]
    if not sampled:
        return max((stored for _, stored in group), key=lambda stored: stored.done)
    sampled = [(path, _like_earliest(stored, sampled)) for path, stored in sampled]
    first_path, first = sampled[0]
    for path, stored in sampled:
        differences = _differences(first, stored)
        if differences:
            parameters = parameters_of([first.point], [first.width])[0][0]
            raise InputError(
                f"can't pool {describe(parameters)}: {first_path} and {path} differ in"
                f" {', '.join(differences)}"
            )
    runs = _without_overlaps(first, [run for _, stored in sampled for run in _runs_of(stored)])
    seeds = [(run.seed, run.rows) for run in runs]
    not_begun = any(not stored.count and not stored.done for _, stored in group)
    return replace(
        first,
        point=build_point(first.point.pooled(seeds)),
        tables={
            table: [part for run in runs for part in run.tables[table]] for table in first.tables
        },
        seeds=seeds,
        done=all(run.done for run in runs) and not not_begun,
    )


def _like_earliest(stored: StoredPoint, group: _Group) -> StoredPoint:
    """The point without its series, if that lets it join rows that an earlier release wrote."""
    for _, other in group:
        assert isinstance(stored.outcome, Batched) and isinstance(other.outcome, Batched)
        if can_be_released(stored.outcome, other.outcome):
            convert = partial(without_series, stored.point, other.outcome)
            tables = {name: segments for name, segments in stored.tables.items() if name != NEXT}
            tables[REALIZATIONS] = [ConvertedRows(one, convert) for one in tables[REALIZATIONS]]
            return replace(stored, outcome=other.outcome, tables=tables)
    return stored


def _without_overlaps(stored: StoredPoint, runs: list[_Run]) -> list[_Run]:
    """Each row once, however many files have it. See `Point.row_identity`."""
    identity = stored.point.row_identity
    kept = []
    ends: dict[int, int] = {}  # where the rows so far end, in each sequence
    # Of runs that start alike the longest comes first, and of those one that is done.
    for run in sorted(runs, key=lambda run: (identity(run.seed), -run.rows, not run.done)):
        sequence, start = identity(run.seed)
        known = max(ends.get(sequence, start) - start, 0)
        if known >= run.rows:
            continue
        tables = {table: _cut(segments, known)[1] for table, segments in run.tables.items()}
        kept.append(_Run(run.seed + known, run.rows - known, tables, run.done))
        ends[sequence] = start + run.rows
    return kept


def _differences(first: StoredPoint, second: StoredPoint) -> list[str]:
    """What keeps the rows of these two from being pooled."""
    assert isinstance(first.outcome, Batched) and isinstance(second.outcome, Batched)
    found = first.outcome.conflicts(second.outcome)
    ours, theirs = first.point.row_definition(), second.point.row_definition()
    return found + [name for name in ours if ours[name] != theirs[name]]


def _runs_of(stored: StoredPoint) -> list[_Run]:
    """A point that was itself merged holds the rows of several seeds, one after another."""
    assert isinstance(stored.outcome, Batched)
    rest, runs = dict(stored.tables), []
    for seed, count in stored.seeds:
        tables, rows = {}, rows_by_table(stored.point, stored.outcome, count)
        for table, segments in rest.items():
            tables[table], rest[table] = _cut(segments, rows[table])
        runs.append(_Run(seed, count, tables, stored.done))
    return runs


def _cut(segments: list[Segment], count: int) -> tuple[list[Segment], list[Segment]]:
    """The first so many rows, and the rest."""
    if not count:
        return [], segments
    first, *later = split(segments, count)
    return first, [segment for slab in later for segment in slab]
