"""Snapshots: the levels of all sites, measured many times in each state.

They have random streams of their own, so taking them changes no other result.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Values
from ..engines.portable import Portable, measured_levels
from ..models.dynamics import in_time
from ..models.packing import packed
from ..problem.point import Point
from ..problem.quantities import Role
from ..problem.splitmix import Streams
from .measurement import Measured

# Columns of the realizations: axes (row, round, snapshot, byte), and (row, round, time, ...).
LEVELS = "snapshots.levels"
LEVELS_IN_TIME = in_time(LEVELS)

_FIRST_SECTION = 2**20  # of a stream; far beyond those of a chain's rounds and turns


@dataclass(frozen=True)
class Camera:
    """Takes the snapshots of one measured round, for the realizations with these streams."""

    point: Point
    streams: Streams
    round: int

    def take(self, states: Portable, time_index: int | None = None) -> Array:
        """Packed levels with the axes (state, snapshot, byte), before or during the evolution.

        The same time gets the same random numbers, so states that are alike give like snapshots.
        """
        point, place = self.point, 0 if time_index is None else 1 + time_index
        places = 1 + len(point.evolve.times) if point.evolve else 1
        split = self.streams.section(_FIRST_SECTION + self.round).split(places)
        own = split.some(slice(place, None, places))
        levels = measured_levels(states, own.uniform(point.measure.snapshots, len(point.space)))
        return packed(point.order.by_site(levels), point.space.dimensions)


def snapshot_columns(rows: Values, rounds: list[Measured]) -> Values:
    """The columns of the snapshots in these rounds, after those that the rows have already."""
    each = [
        one.snapshots | Role.COLDER.columns(one.colder.snapshots if one.colder else {})
        for one in rounds
    ]
    columns = {name: np.stack([one[name] for one in each], axis=1) for name in each[0]}
    return {
        name: np.concatenate([rows[name], new], axis=1) if name in rows else new
        for name, new in columns.items()
    }
