"""The pictures of `rmps plot`: the usual one of a job, or panels of chosen results."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import InputError
from ..models.components import CHARGES, COMPONENTS, components_in
from ..problem.quantities import Quantity
from ..reports.choosing import (
    THERMAL,
    asked_arrays,
    asked_numbers,
    has_found_beta,
    is_quenched,
    last_common_time,
    local_numbers,
    numbers_in_time,
    spread_over,
)
from ..statistics.summary import declared_in, describe
from ..store.entries import PER_SITE, Entry, read_entry
from ..store.results import PointResults, Points
from . import momenta
from .curves import along_axis, along_sweep, axis_title, plot_entry
from .diagnostics import energy_panels
from .in_time import panels_in_time
from .layout import MOST_COLUMNS, Panel, Section, add_title, compose
from .maps import has_structure, map_of, mapped_names, usual_maps
from .rows import (
    Curves,
    Labelled,
    Row,
    abscissa,
    grouped,
    labelled,
    literal,
    mark_warnings,
    parts_of,
    title_of,
    varied_in,
)
from .spectra import conductivity_panels, draw_spectrum, maps_in_time

MAP = "map"  # in place of an x axis

_MOST_POINTS = 6  # in panels that draw a curve for each
_MOST_MAPS = 2  # points that get maps of their own
_MOST_PANELS = 2 * MOST_COLUMNS  # of one section
_MOST_DISTANCES = 24


def draw(files: Sequence[Points]) -> Figure:
    """The usual figure of some results files, overlaid. It shows what their jobs asked for.

    From the top it has results in time, spectra and light cones, numbers along the sweep, maps of
    the lattice and of the Brillouin zone, and correlations and profiles. What a symmetry fixes is
    left out, and so is a profile that is flat within its errors.
    """
    every, varied = labelled(files), varied_in(files)
    along = abscissa([one.point for one in every], varied)
    few = _a_few(every)
    labels = [len({one.label for one in own}) for own in (few, every)]
    some = "{} of {} points".format(*labels) if labels[0] < labels[1] else ""
    evolved = [one for one in few if one.point.axes]

    # The paper's recipe is about the energies of its states. For other methods the report has them.
    of_paper = [one for one in few if one.point.settings.get("method") == "paper"]
    sections = [Section(energy_panels(of_paper), some)]
    if sections[0].panels and all(one.point.parameters.get("iterations") == 0 for one in every):
        return compose(files, sections)  # all else about unfiltered states is noise
    sweep = Section(_sweep_panels(every, varied, along) if along else [])
    if evolved:
        sections.append(Section([*conductivity_panels(evolved), *panels_in_time(evolved)], some))
        sections += _for_each(evolved, maps_in_time, files)
    if not evolved or len({one.point.parameters.get(along or "") for one in every}) > 2:
        sections.append(sweep)
    still = [one for one in few if not is_quenched(one.point)]
    sections += [one._replace(is_wide=True) for one in _for_each(still, usual_maps, files)]
    sections.append(Section(_array_panels(still), some))
    if not any(one.panels for one in sections):
        correlation = components_in(few[0].point.results)[0].correlation
        having = [one for one in few if correlation in one.point.results]
        sections.append(Section([partial(_array, having, Entry(correlation, (None,)))], some))
    return compose(files, sections, along)


def _a_few(points: list[Labelled]) -> list[Labelled]:
    """The points that get a curve of their own.

    The sampled points choose them, so that a finer exact sweep draws through those.
    """
    labels = [*dict.fromkeys(one.label for one in points if one.point.realizations)]
    met = {one.file for one in points if one.label in labels}
    labels += dict.fromkeys(one.label for one in points if one.file not in met)
    chosen = spread_over(labels, _MOST_POINTS)
    return [one for one in points if one.label in chosen]


def _for_each(
    points: list[Labelled], maps_of: Callable[[PointResults], list[Panel]], files: Sequence[Points]
) -> list[Section]:
    """A section each for the first and the last point that has maps. Single maps share one."""
    having = [(one, panels) for one in points for panels in [maps_of(one.point)] if panels]
    sections = []
    for one, panels in spread_over(having, _MOST_MAPS) if having else ():
        name = [literal(files[one.file].path.name)] if len(files) > 1 else []
        sections.append(Section(panels, "\n".join([*name, *filter(None, parts_of(one.label))])))
    if len(sections) > 1 and all(len(one.panels) == 1 for one in sections):
        return [Section([partial(_with_title, one.panels[0], one.title) for one in sections])]
    return sections


def _with_title(panel: Panel, title: str, row: Row, axes: Axes) -> None:
    panel(row, axes)
    axes.title.set_text(axes.get_title() + "\n" + title.replace("\n", ", "))


def _sweep_panels(every: list[Labelled], varied: list[str], along: str) -> list[Panel]:
    """Single numbers against the swept key `along`: all that were asked for, and a full row."""
    on_axis = [(file, point) for _, file, point in every if along in point.parameters]
    curves = grouped(on_axis, [name for name in varied if name != along])
    points = [point for _, point in on_axis]
    entries = asked_numbers(points)
    further = [*local_numbers(points), Entry("beta" if has_found_beta(points) else PER_SITE)]
    if all(map(is_quenched, points)):
        last = last_common_time(points)
        if last is None:
            return []
        entries, further = ([one.at(last) for one in own] for own in numbers_in_time(points))
    elif along in THERMAL:
        entries = [Entry(PER_SITE), Entry("specific_heat"), Entry("entropy"), *entries]
    entries = [*dict.fromkeys([*entries, *further])][: max(len(entries), MOST_COLUMNS)]
    entries = [one for one in entries if any(one.source in p.results for p in points)]
    del entries[_MOST_PANELS:]
    return [partial(_against_sweep, curves, along, entry) for entry in entries]


def _against_sweep(curves: Curves, along: str, entry: Entry, row: Row, axes: Axes) -> None:
    points = [point for group in curves.values() for _, point in group]
    for label, group in curves.items():
        for file in dict.fromkeys(number for number, _ in group):
            own = [point for n, point in group if n == file and entry.source in point.results]
            along_sweep(row, axes, label, file, own, along, entry)
    having = next(point for point in points if entry.source in point.results)
    axes.set(xlabel=literal(along), ylabel=title_of(entry, having))
    mark_warnings(axes, points, entry.source)


def _array_panels(points: list[Labelled]) -> list[Panel]:
    """The arrays that were asked for and have no map; without times or maps, the usual too."""
    every = [one.point for one in points]
    declared, drawn = declared_in(every), {name for p in every for name in mapped_names(p)}
    asked = [one for one in asked_arrays(every) if not one.is_timed and "omega" not in one.axes]
    quantities = [one for one in asked if one.name not in drawn]
    if not drawn and not any(point.axes for point in every):
        for one in (one for one in components_in(declared) if one.charge in CHARGES):
            quantities += [declared[one.correlation], declared[one.profile]]
    profiles = {one.profile for one in COMPONENTS}
    panels: list[Panel] = []
    for quantity in quantities:
        having = [one for one in points if quantity.name in one.point.results]
        name = quantity.name
        if name in profiles and not any(has_structure(one.point, name) for one in having):
            continue
        panels += [partial(_array, having, cut) for cut in _cuts(quantity, having[0].point)]
    return panels[:_MOST_PANELS]


def _cuts(quantity: Quantity, point: PointResults) -> Iterator[Entry]:
    """The entries of an array that have one free axis, and that stand for all of it."""
    shape = point.results[quantity.name].mean.shape
    if len(shape) == 1:
        yield Entry(quantity.name, (None,))
    elif quantity.axes[0] in momenta.AXES:
        for across in spread_over(range(shape[1] // 2 + 1), 2):
            yield Entry(quantity.name, (None, across))
    elif quantity.is_matrix:
        yield Entry(quantity.name, (shape[0] // 2, None))


def _array(points: list[Labelled], entry: Entry, row: Row, axes: Axes) -> None:
    """Draw an entry against its free axis, with a curve for each point."""
    first = points[0].point
    axis = first.quantities[entry.name].axes[entry.index.index(None)]
    for label, file, point in points:
        # The correlation of a site with itself would dwarf the rest.
        part = slice(1, _farthest(point) + 1) if axis == "distance" else slice(None)
        along_axis(row, axes, label, file, point, axis, entry, part)
    title = title_of(Entry(entry.name), first)
    if entry.index[0] is not None:
        title += f" from {entry.index[0]}"
    elif len(entry.index) > 1 and entry.index[1] is not None:
        title += f", {momenta.across_legs(first, entry.name, entry.index[1])}"
    axes.set(xlabel=axis_title(first, entry.name, axis), ylabel=title)
    mark_warnings(axes, [one.point for one in points], entry.name)


def _farthest(point: PointResults) -> int:
    """The largest distance to draw. Past the middle of a ring, distances only repeat."""
    is_ring = point.parameters.get("boundary") == "periodic"
    return min(momenta.length_of(point) // 2, _MOST_DISTANCES) if is_ring else _MOST_DISTANCES


def draw_entries(files: Sequence[Points], x: str | None, names: list[str]) -> Figure:
    """A figure with a panel for each of these entries, drawn against `x`; see `draw_entry`."""
    columns = min(len(names), 3)
    lines = math.ceil(len(names) / columns)
    figure = Figure(figsize=(1.2 + 5 * columns, 4.4 * lines), layout="constrained")
    for number, name in enumerate(names, start=1):
        axes = figure.add_subplot(lines, columns, number)
        draw_entry(axes, files, x, name)
    add_title(figure, files)
    return figure


def draw_entry(axes: Axes, files: Sequence[Points], x: str | None, y: str) -> None:
    """Draw one result on these axes: as curves against `x`, or as a map if `x` is MAP.

    A map shows the last point that has the result: on the lattice, over the Brillouin zone, or over
    momentum and frequency. Raises InputError if it can't be drawn so.
    """
    if x != MAP or MAP in varied_in(files):
        plot_entry(axes, files, x, y).legend_of(axes)
        return
    name = read_entry(y, *files).name
    points = [point for results in files for point in results if name in point.results]
    draw_map = map_of(points[-1], name) if points else None
    if points and points[-1].quantities[name].axes[:2] == ("q", "omega"):
        draw_map = partial(draw_spectrum, point=points[-1], name=name)
    if not draw_map:
        raise InputError(f"{name} has no value for each place or momentum, so it makes no map")
    draw_map(axes)
    varied = {key: points[-1].parameters.get(key) for key in varied_in(files)}
    axes.set_title("\n".join([axes.get_title(), literal(describe(varied, 4))]).strip(), fontsize=10)
    mark_warnings(axes, points[-1:], name)
