"""Observables that a job gains after its run, from its rows or from its saved states."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..job.job import build_point
from ..sampling.measurement import results_only
from ..sampling.plan import Plan
from ..sampling.point import Point
from ..sampling.rounds import Round
from ..sampling.state import State
from ..statistics.averages import average, sum_rows
from ..statistics.jackknife import block_size
from ..statistics.summary import Estimate
from ..tensors.mps import from_tensors
from .segments import count_rows, read_rows, split
from .stored_point import StoredPoint


def as_addition(point: Point, stored: Point) -> Point | None:
    """The point with the stored one's measure and the rest as `added`, if it has all of that."""
    new, old = point.definition["measure"], stored.definition["measure"]
    observables = [
        name for name in new.get("observables", []) if name not in old.get("observables", [])
    ]
    sums = {
        name: terms
        for name, terms in new.get("sums", {}).items()
        if name not in old.get("sums", {})
    }
    whole = old | {"observables": sorted([*old.get("observables", []), *observables])}
    whole |= {"sums": old.get("sums", {}) | sums}
    if not (observables or sums) or {key: v for key, v in whole.items() if v} != new:
        return None
    added = {"observables": observables, "sums": sums}
    return build_point(point.definition | {"measure": old, "added": added})


def forgotten(point: Point, stored: Point) -> list[str]:
    """What was added to the stored point, and this one lacks or defines otherwise."""
    now, before = point.with_additions().measure, stored.added
    lost = [name for name in before.observables if name not in now.observables]
    return lost + [name for name, terms in before.sums if (name, terms) not in now.sums]


def obstacle(point: Point, stored: StoredPoint) -> str:
    """Why its additions can't be had from this point, if they can't."""
    if not isinstance(stored.outcome, Plan | None) or point.model.disorder_samples:
        return "only a sampled run without a disorder average can gain observables"
    if point.evolve and point.evolve.quench:
        return "the states after a quench are not saved"
    if (
        point.with_additions().observables().needs_response
        and not point.observables().needs_response
    ):
        return "a response that is no variance needs each state cooled again"
    if point.needs_states and point.measure.states < min(point.rows, 2):
        return "it saved no states to measure them on (measure.states: all would)"
    return ""


def from_states(stored: StoredPoint, plan: Plan) -> tuple[dict[str, Estimate], int]:
    """All results of the saved states, the added ones among them; and how many there are."""
    point, segments = stored.point.with_additions(), stored.tables["states"]
    measuring, parts = Round(point, plan, {}), []
    for slab in split(segments, 16):
        rows = read_rows(slab, "states")
        for padded, bonds, weight in zip(rows["tensors"], rows["bonds"], rows["log_weight"]):
            tensors = State.from_padded(padded, bonds, weight, point.model.site.kind).tensors
            values = measuring.measure(from_tensors([tensor[None, None] for tensor in tensors]))
            parts.append(results_only(values) | {"log_weight": np.array([weight])})
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    count = count_rows(segments)
    found = average(point, plan, sum_rows(columns, plan, block_size(count)), {}, count).results
    return {name: replace(one, truncation_error=None) for name, one in found.items()}, count
