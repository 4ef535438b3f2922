"""Joining the points of several results files, for `rmps merge`."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..job.job import build_point, without_rounding
from ..sampling.plan import Plan, Quenched
from ..sampling.sampler import table_limits
from ..statistics.summary import describe
from .layout import digest
from .segments import Segment, split
from .stored_point import StoredPoint, parameters_of


def pool(files: list[tuple[Path, list[StoredPoint]]]) -> list[StoredPoint]:
    """One of each point, in the order of first appearance."""
    plain = iter(without_rounding([stored.point for _, own in files for stored in own]))
    files = [(path, [replace(stored, point=next(plain)) for stored in own]) for path, own in files]
    # Points that differ only in chi are kept apart if some file sweeps it, and clash otherwise.
    # So are disorder averages that differ in their first seed; otherwise they are pooled.
    swept = set()
    for _, stored_points in files:
        swept |= {key for key, count in Counter(map(_physics, stored_points)).items() if count > 1}
    groups: dict[Any, list[tuple[Path, StoredPoint]]] = defaultdict(list)
    for path, stored_points in files:
        for stored in stored_points:
            key = _physics(stored)
            apart = stored.point.sampling.chi, stored.point.model.disorder_seed
            groups[key, apart if key in swept else None].append((path, stored))
    return [_pool_point(group) for group in groups.values()]


def _physics(stored: StoredPoint) -> str:
    """A default width counts as the value that it took."""
    definition = stored.point.definition
    model, ensemble = definition["model"], definition["ensemble"] | {"width": stored.width}
    if stored.point.model.disorder_samples:  # whose default width is each landscape's own
        model, ensemble = (
            model | {"disorder_seed": 0, "disorder_samples": 0},
            definition["ensemble"],
        )
    return digest([model, ensemble, definition.get("evolve", {}).get("quench")])


def _pool_point(group: list[tuple[Path, StoredPoint]]) -> StoredPoint:
    sampled = [(path, stored) for path, stored in group if stored.count]
    if not sampled:
        return max((stored for _, stored in group), key=lambda stored: stored.done)
    first_path, first = sampled[0]
    if isinstance(first.outcome, Quenched):
        return _pool_landscapes(sampled, all(stored.done for _, stored in group))
    # Of two runs with one seed, the shorter is the start of the longer.
    longest: dict[int, tuple[int, dict[str, list[Segment]]]] = {}
    finished: dict[int, bool] = defaultdict(bool)
    for path, stored in sampled:
        if differences := _differences(first, stored):
            parameters = parameters_of([first.point], [first.width])[0][0]
            raise InputError(
                f"can't pool {describe(parameters)}: {first_path} and {path} differ in"
                f" {', '.join(differences)}"
            )
        for seed, count, tables in _by_seed(stored):
            if count > longest.get(seed, (0,))[0]:
                longest[seed], finished[seed] = (count, tables), stored.done
            elif count == longest[seed][0]:
                finished[seed] |= stored.done
    seeds = sorted(longest)
    joined = {
        table: [segment for seed in seeds for segment in longest[seed][1][table]]
        for table in first.tables
    }
    amounts = ("seed", "realizations", "target_error")
    sampling = {k: v for k, v in first.point.definition["sampling"].items() if k not in amounts}
    not_begun = any(not stored.count and not stored.done for _, stored in group)
    return replace(
        first,
        point=build_point(first.point.definition | {"sampling": sampling}),
        tables=joined,
        seeds=[(seed, longest[seed][0]) for seed in seeds],
        done=all(finished.values()) and not not_begun,
    )


def _pool_landscapes(group: list[tuple[Path, StoredPoint]], done: bool) -> StoredPoint:
    """Each landscape once, however many files have it."""
    (first_path, first), runs = group[0], []
    for path, stored in group:
        if _landscape_keys(stored) != _landscape_keys(first):
            raise InputError(
                f"can't pool the landscapes of {first_path} and {path}: they differ in"
                " sampling.realizations, the section measure or the section evolve"
            )
        runs += _by_seed(stored)
    seeds: list[tuple[int, int]] = []
    segments: list[Segment] = []
    for start, count, tables in sorted(runs, key=lambda run: (run[0], -run[1])):
        known = max(sum(seeds[-1]) - start, 0) if seeds else 0
        if known < count:
            slabs = split(tables["realizations"], known or count)[bool(known) :]
            segments += [segment for slab in slabs for segment in slab]
            seeds.append((start + known, count - known))
    model = first.point.definition["model"] | {"disorder_seed": seeds[0][0]}
    model["disorder_samples"] = sum(count for _, count in seeds)
    point = build_point(first.point.definition | {"model": model})
    return replace(first, point=point, tables={"realizations": segments}, seeds=seeds, done=done)


def _landscape_keys(stored: StoredPoint) -> object:
    return stored.point.measure, stored.point.sampling.realizations, _evolve_keys(stored)


def _differences(first: StoredPoint, second: StoredPoint) -> list[str]:
    one, other = first.outcome, second.outcome
    assert isinstance(one, Plan) and isinstance(other, Plan)
    ours, theirs = one.settings(), other.settings()
    found = [
        f"{name} ({ours.get(name)} and {theirs.get(name)})"
        for name in ours | theirs
        if ours.get(name) != theirs.get(name)
    ]
    # Calibrations on different processors agree only to within their errors.
    slack = sum(plan.calibration.error("beta") for plan in (one, other) if plan.calibration)
    if not math.isclose(one.beta, other.beta, rel_tol=1e-6, abs_tol=slack + 1e-12):
        found.append(f"beta ({one.beta:.8g} and {other.beta:.8g})")
    elif one.calibrates_itself and one.centre != other.centre:  # weights are relative to it
        found.append(f"the pilots' energy ({one.centre:.8g} and {other.centre:.8g})")
    if first.point.measure != second.point.measure:
        found.append("the section measure")
    if _evolve_keys(first) != _evolve_keys(second):
        found.append("the section evolve")
    return found


def _evolve_keys(stored: StoredPoint) -> dict[str, Any]:
    """But for the bond, which counts as the value that it took."""
    return stored.point.definition.get("evolve", {}) | {"chi": None}


def _by_seed(stored: StoredPoint) -> list[tuple[int, int, dict[str, list[Segment]]]]:
    """A point that was itself merged holds the rows of several seeds, one after another."""
    assert isinstance(stored.outcome, Plan | Quenched)
    limits, rest, parts = table_limits(stored.point, stored.outcome), dict(stored.tables), []
    for seed, count in stored.seeds:
        tables = {}
        for table, segments in rest.items():
            tables[table], *later = split(segments, min(count, limits[table]))
            rest[table] = [segment for slab in later for segment in slab]
        parts.append((seed, count, tables))
    return parts
