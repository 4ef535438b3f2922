"""Results in time as curves with error bands: a drive, what changes, and correlations."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from ..arrays import Array
from ..models.components import CHARGES, components_in
from ..models.correlations import CURRENT, ON_SITES
from ..problem.quantities import Quantity
from ..reports.choosing import is_fixed, numbers_in_time
from ..store.entries import Entry
from ..store.results import PointResults
from .layout import MOST_COLUMNS, Panel
from .rows import DASHES, Labelled, Row, literal, mark_horizon, mark_warnings, title_of

# The symbols of the built-in correlations in time, by their real parts. Any other goes by its name.
_SYMBOLS = {f"c{letters}_real": f"C^{{{kind}}}" for kind, (_, letters) in ON_SITES.items()}
_SYMBOLS |= {"green_particle_real": r"\langle c_j(t)\,c^\dagger_c\rangle"}
_SYMBOLS |= {"green_hole_real": r"\langle c^\dagger_c\,c_j(t)\rangle"}
_SYMBOLS |= {f"{CURRENT}_real": r"\langle J(t)\,J\rangle/N"}
_DRIVE = "drive_"  # before the name of a driven coupling, among the parameters
_MOST_PANELS = 2 * MOST_COLUMNS


def panels_in_time(points: list[Labelled]) -> list[Panel]:
    """The drive, what the job asked for, and then as many other numbers as fill the row."""
    evolved = [one.point for one in points]
    asked, others = numbers_in_time(evolved)
    driven = dict.fromkeys(key for point in evolved for key in point.parameters)
    keys = [key for key in driven if key.startswith(_DRIVE)][:2]
    panels: list[Panel] = [partial(_drive, points, key) for key in keys]
    panels += [_of_entry(points, entry) for entry in asked]
    complex_ones = {one.name: one for point in evolved for one in correlations_of(point)}
    for quantity in complex_ones.values():
        for part, name in (("Re", quantity.name), ("Im", quantity.imaginary_part)):
            at_source = partial(_at_source, quantity, name)
            panels.append(partial(_curves, points, at_source, f"{part} {_local_title(quantity)}"))
    further = [_of_entry(points, entry) for entry in others]
    for profile, symbol in _profiles(evolved):
        middle = partial(_at_the_middle, profile)
        further.append(partial(_curves, points, middle, rf"$\langle {symbol}_c\rangle$"))
    room = -len(panels) % MOST_COLUMNS if panels else MOST_COLUMNS
    return [*panels, *further[:room]][:_MOST_PANELS]


def correlations_of(point: PointResults) -> list[Quantity]:
    """The declarations of the real parts of its correlations in time, the built-in ones first."""
    found = [one for one in point.quantities.values() if one.is_timed and one.imaginary_part]
    order = [*_SYMBOLS, *(one.name for one in found)]
    return sorted(found, key=lambda one: order.index(one.name))


def symbol_of(quantity: Quantity) -> str:
    """The formula for a correlation in time, without dollars. Empty for one of the user's."""
    return "" if quantity.is_own else _SYMBOLS.get(quantity.name, "")


def stem_of(quantity: Quantity) -> str:
    """What the names of a correlation's real and imaginary parts share."""
    return literal(quantity.name.rpartition("_")[0])


def _local_title(quantity: Quantity) -> str:
    """Names the correlation of the source c with itself."""
    symbol = symbol_of(quantity)
    if not symbol:
        return f"{stem_of(quantity)} at the source"
    return f"${symbol}_c(t)$" if symbol.startswith("C") else f"${symbol.replace('_j', '_c')}$"


def _profiles(points: list[PointResults]) -> Iterator[tuple[str, str]]:
    """The names of the profiles of the density and of σᶻ in time, each with its symbol."""
    timed = {q.static: q.name for point in points for q in point.quantities.values() if q.static}
    for one in components_in(timed):
        if one.charge in CHARGES and not is_fixed(timed[one.profile], points):
            yield timed[one.profile], one.symbol


def _at_the_middle(name: str, point: PointResults) -> Entry:
    return Entry(name, (None, point.parameters["sites"] // 2))


def _at_source(real: Quantity, name: str, point: PointResults) -> Entry:
    """The source is the middle copy, or the nearest to it that is not zero."""
    if len(real.axes) == 1 or real.name not in point.results:
        return Entry(name)
    present = np.abs(point.results[real.name].mean).max(axis=0)
    middle = len(present) // 2
    source = min(np.flatnonzero(present), key=lambda copy: abs(copy - middle), default=middle)
    return Entry(name, (None, int(source)))


def _of_entry(points: list[Labelled], entry: Entry) -> Panel:
    having = next(one.point for one in points if entry.name in one.point.results)
    return partial(_curves, points, lambda _: entry, title_of(entry, having))


def _curves(
    points: list[Labelled],
    entry_of: Callable[[PointResults], Entry],
    title: str,
    row: Row,
    axes: Axes,
) -> None:
    """Draw one entry against time, for each point that has it."""
    for label, file, point in points:
        entry = entry_of(point)
        if entry.name in point.results:
            row.band(axes, label, file, point.axes["time"], *entry.shown(point))
            mark_horizon(row, axes.axvspan, point)
    axes.set(xlabel="time", ylabel=title)
    mark_warnings(axes, [one.point for one in points], entry.name)


def _drive(points: list[Labelled], key: str, row: Row, axes: Axes) -> None:
    """Draw a driven coupling against time. A complex one has its imaginary part dashed."""
    title = literal(key.removeprefix(_DRIVE))
    for label, file, point in points:
        pairs = _pairs_of(point, key, row.files[file].job.get("evolve", {}).get("drive"))
        if not len(pairs):
            continue
        end, knots = point.axes["time"][-1], pairs[:, 0].real
        times = np.unique([0, *knots[knots < end], end])
        values = np.interp(times, knots, pairs[:, 1])
        axes.plot(times, values.real, color=row.colour(label))
        if values.imag.any():
            axes.plot(times, values.imag, color=row.colour(label), linestyle=DASHES[1])
            axes.set_title("dashed: the imaginary part", fontsize=8)
    axes.set(xlabel="time", ylabel=f"the drive, {title}")


def _pairs_of(point: PointResults, key: str, drives: object) -> Array:
    """A drive's [time, value] pairs: from its parameter, or the job's if that is only a digest."""
    written = [pair.split(":") for pair in str(point.parameters.get(key, "")).split()]
    if isinstance(drives, dict):
        written = drives.get(key.removeprefix(_DRIVE), [])
    try:
        return np.array([[complex(time), complex(value)] for time, value in written])
    except ValueError:
        return np.zeros((0, 2))
