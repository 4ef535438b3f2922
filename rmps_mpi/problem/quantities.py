"""The declaration of every quantity that a point yields. Nothing else looks inside a name.

This module imports little, since reading a results file needs it.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from enum import Enum
from typing import Any

from ..arrays import Values

TIME = "time"
SOURCE = ".source"  # ends the name of the axis that counts the sources of a correlation
# Before the name of a column whose rows differ in length. Zeros fill them up to the longest.
RAGGED = "ragged."


@dataclass(frozen=True)
class Quantity:
    """What storage, errors, tables and plots need to know about one result."""

    name: str
    axes: tuple[str, ...] = ()  # what its indices count. It may lack the last, as on a chain
    size: float = 1.0  # the largest that it can naturally be, if it is a pure number
    is_linear: bool = True  # is it a mean over the states? If not, it is derived from such means
    unit: str = ""  # energy, energy squared, inverse energy, specific heat or response
    static: str = ""  # after a quench: the name of the same quantity in equilibrium
    is_constant: bool = False  # in time, like the energy after a quench
    is_auxiliary: bool = False  # it only serves to derive others, and is no result
    note: str = ""  # a caution, if it is no property of the ensemble
    is_own: bool = False  # the user has defined it and named it, as a sum or a function
    may_vanish: bool = False  # only in old files, for which `fixed_value` is yet to be decided
    imaginary_part: str = ""  # if it is the real part of something: the name of the other part
    of_copies: bool = False  # its axes, apart from time, count the copies of a local operator
    fixed_value: float | None = None  # that of every entry, if a symmetry or a charge fixes it

    @property
    def is_timed(self) -> bool:
        """Is time its first axis?"""
        return self.axes[:1] == (TIME,)

    @property
    def is_profile(self) -> bool:
        """Has it one entry for each site, in equilibrium or after a quench?"""
        return self.axes == ("site",) or (bool(self.static) and self.axes == (TIME, "site"))

    @property
    def is_matrix(self) -> bool:
        """Has it one entry for each pair of sites, or of copies of a local operator?"""
        counts_places = self.axes[:1] == ("site",) or (self.of_copies and not self.is_timed)
        return counts_places and len(self.axes) == 2

    @property
    def is_by_source(self) -> bool:
        """Is it a correlation in time with a last axis for each source in the middle cell?"""
        return self.is_timed and self.axes[-1].endswith(SOURCE)

    @property
    def tests_mixing(self) -> bool:
        """Are chains tested on it for a memory of their start? Pairs and times are too many."""
        return not (self.is_matrix or self.is_timed or self.is_auxiliary)

    @property
    def is_correlation(self) -> bool:
        """Has it one entry for each distance?"""
        return self.axes == ("distance",)


Quantities = dict[str, Quantity]  # by their names


def as_records(quantities: Quantities) -> list[dict[str, Any]]:
    """The declarations in a form for JSON. Fields at their defaults are left out."""
    return [
        {f.name: getattr(one, f.name) for f in fields(one) if getattr(one, f.name) != f.default}
        for one in quantities.values()
    ]


def from_records(records: list[dict[str, Any]]) -> Quantities:
    """The declarations that `as_records` gave."""
    declared = [Quantity(**record) for record in records]
    return {one.name: replace(one, axes=tuple(one.axes)) for one in declared}


class Role(Enum):
    """A further column that the rows hold for a quantity. Its name starts with the value here.

    No name of a user's has a dot, so these columns clash with none.
    """

    COLDER = "colder."  # its value after a small further step in β
    START = "start."  # its value in a chain's first whole round, which should be forgotten
    CONTROL = "control."  # its control variate from the cooled siblings, which has series too
    SERIES = "series."  # its value in each measured round, if it has few entries
    BINS = "bins."  # if it has many: its mean over each bin of rounds,
    NORM = "norm."  # and the sum of their squares in each round

    # In a row that holds the results of a whole point, one of a group:
    DRIFT = "drift."  # its value early in the chains, less its mean over their later half
    MEMORY = "memory."  # its covariance with its value at the start of the chains
    SHIFT = "shift."  # what it would gain without truncation
    SYSTEMATIC = "doubt."  # the part of its error that all points of the group may share
    COUPLING = "coupling."  # no quantity, but the values of the coupling of that name

    def column(self, name: str) -> str:
        """The name of this column for a quantity."""
        return self.value + name

    def columns(self, values: Values) -> Values:
        """Some quantities' values, under the names of their columns in this role."""
        return {self.column(name): value for name, value in values.items()}

    def read(self, rows: Values, names: Iterable[str]) -> Values:
        """The columns in this role that the rows have for these quantities, under their names."""
        return {name: rows[self.column(name)] for name in names if self.column(name) in rows}


def in_role(role: Role, rows: Values) -> Values:
    """All columns that the rows have in this role, under the rest of their names."""
    return {k.removeprefix(role.value): v for k, v in rows.items() if k.startswith(role.value)}


def error_column(name: str) -> str:
    """The name of the column that holds a quantity's error."""
    return f"{name}_error"


def axes_of_columns(quantities: Quantities) -> dict[str, tuple[str, ...]]:
    """The axes of every column that rows may have for these quantities, by the column's name."""
    axes: dict[str, tuple[str, ...]] = {}
    for name, one in quantities.items():
        axes |= dict.fromkeys([name, error_column(name), *(r.column(name) for r in Role)], one.axes)
    for name in (*quantities, *map(Role.CONTROL.column, quantities), "log_weight"):
        own = axes.get(name, ())
        in_rounds = {
            Role.SERIES: ("chain.round", *own),
            Role.BINS: ("chain.bin", *own),
            Role.NORM: ("chain.round",),
        }
        for role, its_axes in in_rounds.items():
            axes[role.column(name)] = axes[Role.COLDER.column(role.column(name))] = its_axes
    return axes
