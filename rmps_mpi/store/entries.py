"""How users name a result, or some of its entries: `mz`, `phi(1)`, `czz_real[:, 8]`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..statistics.summary import declared_in
from .results import PointResults, Points

PER_SITE, TEMPERATURE = "u", "temperature"
_MADE_OF = {PER_SITE: "energy", TEMPERATURE: "beta"}


@dataclass(frozen=True)
class Entry:
    """A result, or a part of one: its name, and an index for each of its first axes.

    The name `u` stands for the energy per site, and `temperature` for 1/β.
    """

    name: str
    index: tuple[int | None, ...] = ()  # None leaves an axis free

    def __str__(self) -> str:
        places = ",".join(":" if one is None else str(one) for one in self.index)
        return f"{self.name}({places})" if self.index else self.name

    def rank(self, results: Points) -> int:
        """The number of axes of the whole result, at the point where it has most."""
        estimates = [point.results[self.name] for point in results if self.name in point.results]
        return max((estimate.mean.ndim for estimate in estimates), default=0)

    def whole(self, results: Points) -> Entry:
        """Return this entry. Raises InputError unless it is a single number."""
        rank = self.rank(results)
        if rank > len(self.index) or None in self.index:
            raise InputError(
                f"{self} has many values; choose one, as in {Entry(self.name, (1,) * rank)}, by"
                " indices from 0. Plots and `to_xarray()` take all"
            )
        return self

    def runs_in_time(self, points: Sequence[PointResults]) -> bool:
        """Whether time is the first axis of the result, and this entry leaves that axis free."""
        quantity = declared_in(points).get(self.name)
        return quantity is not None and quantity.is_timed and self.index[:1] in ((), (None,))

    def after_quench(self, points: Sequence[PointResults]) -> Entry:
        """The same entry at every time after the quench. If no point has that, this entry."""
        for quantity in declared_in(points).values():
            if quantity.static == self.name:
                return Entry(quantity.name, (None, *self.index) if self.index else ())
        return self

    def at(self, time_index: int) -> Entry:
        """An entry that runs in time, at the time of this index."""
        return Entry(self.name, (time_index, *self.index[1:]))

    @property
    def source(self) -> str:
        """The name of the result that it is taken or made from."""
        return _MADE_OF.get(self.name, self.name)

    def of(self, point: PointResults) -> tuple[Array, Array]:
        """The mean and the error of this entry at a point. Both are NaN if the point has none."""
        name = self.name if self.name in point.results else self.source
        where = tuple(slice(None) if one is None else one for one in self.index)
        try:
            mean, error = point.results[name].mean[where], point.results[name].error[where]
        except (KeyError, IndexError):
            return np.array(np.nan), np.array(np.nan)
        if name == self.name:
            return mean, error
        if self.name == PER_SITE:
            return mean / point.parameters["sites"], error / point.parameters["sites"]
        with np.errstate(divide="ignore", invalid="ignore"):
            return 1 / mean, np.where(error == 0, 0, error / mean**2)

    def shown(self, point: PointResults) -> tuple[Array, Array]:
        """The same for people: what a symmetry or a fixed charge sets has that value, exactly."""
        mean, error = self.of(point)
        quantity = point.quantities.get(self.name)
        if quantity is None or quantity.fixed_value is None:
            return mean, error
        return np.where(np.isnan(mean), np.nan, quantity.fixed_value), np.zeros_like(error)


def read_entry(text: str, *files: Points) -> Entry:
    """The entry that a text such as "phi(1)" names.

    Raises InputError unless some point of these files has it.
    """
    found = re.fullmatch(r"\s*(\w+)\s*(?:[(\[]((?:\s*(?:-?\d{1,9}|:)\s*,?)+)[)\]])?\s*", str(text))
    points = [point for results in files for point in results]
    known = [*dict.fromkeys(name for point in points for name in point.results)]
    if "beta" in known and TEMPERATURE not in known:
        known.append(TEMPERATURE)
    known.append(PER_SITE)
    if found and found[1] == "T" and "T" not in known and TEMPERATURE in known:
        return Entry(TEMPERATURE)
    if not found and str(text).partition("(")[0].partition("[")[0].strip() in known:
        raise InputError(f"{str(text)[:40]!r}: in brackets go indices, counted from 0, or a colon")
    if found and found[1] == "snapshots" and found[1] not in known:
        raise InputError("snapshots have no plot or column: call point.snapshot_distribution")
    if not found or found[1] not in known:
        raise InputError(
            f"there is no result {str(text)[:40]!r}; there are {', '.join(known)} (the energy per"
            " site). Others must be listed under measure in the job"
        )
    places = re.findall(r"-?\d+|:", found[2] or "")
    entry = Entry(found[1], tuple(None if place == ":" else int(place) for place in places))
    if places and all(np.isnan(entry.of(point)[0]).all() for point in points):
        shapes = {p.results[entry.name].mean.shape for p in points if entry.name in p.results}
        raise InputError(
            f"{entry} is out of range: its shape is {max(shapes, default=())}, counted from 0"
        )
    return entry


def split_columns(text: str) -> list[str]:
    """Split a list of entries, such as "u, phi(1,2)", at the commas and spaces outside brackets."""
    return re.findall(r"(?:[^,\s(\[]|[(\[][^)\]]*[)\]]?)+", text)
