"""Pictures of a lattice: its sites, bonds and MPS, and values drawn on them.

`geometry` is `PointResults.geometry` throughout.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from ..arrays import Array, Values
from .rows import COLOURS, literal

_MOST_NUMBERED = 400  # sites
_MOST_ARCS = 300
_NOISES = 8  # errors, to each side of the middle of a colour scale
_STUB = 0.45  # of a bond that crosses a seam, the share that is drawn from each of its ends
_PATH: dict[str, Any] = {"color": "0.75", "linewidth": 7, "alpha": 0.6, "solid_capstyle": "round"}
_ARC: dict[str, Any] = {"color": "0.3", "linewidth": 0.8, "linestyle": "--"}


def draw_lattice(geometry: Values, title: str) -> Figure:
    """The sites with their numbers, the labelled bonds, H's other couplings, and the MPS's path."""
    places, bonds = places_of(geometry), geometry["bonds"]
    extent = np.ptp(places, axis=0) / _spacing(places) + 2
    width, height = (extent * min(0.75, 22 / extent.max())).clip((4.5, 2.5))
    figure = Figure(figsize=(width + 2.5, height + 0.8), layout="constrained")
    axes = figure.add_subplot()
    axes.plot(*places[geometry["order"]].T, zorder=0, **_PATH)
    legend = {"path of the MPS": Line2D([], [], **_PATH)}
    segments, owners = _segments(geometry, bonds)
    for number, label in enumerate(dict.fromkeys(geometry["bond_labels"].tolist())):
        colour = COLOURS[number % len(COLOURS)]
        own = segments[geometry["bond_labels"][owners] == label]
        axes.add_collection(LineCollection([*own], colors=colour, linewidths=2, zorder=1))
        legend[literal(label or "bonds")] = Line2D([], [], color=colour, linewidth=2)
    others = {*map(tuple, geometry["coupled"].tolist())} - {*map(tuple, np.sort(bonds).tolist())}
    if others:
        legend[f"{len(others)} other pairs in H"] = Line2D([], [], **_ARC)
    for pair in sorted(others) if len(others) <= _MOST_ARCS else ():
        start, end = places[[*pair]]
        arc = FancyArrowPatch(start, end, arrowstyle="-", connectionstyle="arc3,rad=0.25", **_ARC)
        axes.add_patch(arc)
    is_numbered = len(places) <= _MOST_NUMBERED
    x, y = places.T
    axes.scatter(x, y, s=260 if is_numbered else 10, c="white", edgecolors="black", zorder=2)
    for site in range(len(places)) if is_numbered else ():
        axes.text(x[site], y[site], str(site), ha="center", va="center", fontsize=7, zorder=3)
    _frame(axes, places)
    figure.legend(legend.values(), legend, loc="outside right center", frameon=False, fontsize=9)
    figure.suptitle(literal(title), fontsize=10, wrap=True)
    return figure


def draw_values(
    axes: Axes,
    geometry: Values,
    sites: Array,
    values: Array,
    title: str,
    marked: int | None = None,
    noise: float = 0.0,
) -> None:
    """Colour some places by their values. `sites` has the axes (place, its sites).

    A place of two sites is drawn as a bond, and any other as a dot at its centre. The `marked` one
    is pink, which no scale has, and doesn't count for the scale. `noise` is a typical error.
    """
    places = places_of(geometry)
    scale = colour_scale(values if marked is None else np.delete(values, marked), noise)
    colours = scale.to_rgba(values)
    if marked is not None:
        colours[marked] = 1, 0, 1, 1
    grid = _segments(geometry, geometry["bonds"])[0]
    axes.add_collection(LineCollection([*grid], colors="0.8", linewidths=1, zorder=0))
    area = float(np.clip(100 * _spacing(places) / np.ptp(places, axis=0).max(), 2, 13)) ** 2
    if sites.shape[1] == 2 and np.all(sites[:, 0] != sites[:, 1]):
        segments, owners = _segments(geometry, sites)
        axes.add_collection(LineCollection([*segments], colors="0.4", linewidths=5))
        axes.add_collection(LineCollection([*segments], colors=colours[owners], linewidths=4))
        axes.scatter(places[:, 0], places[:, 1], s=area / 8, c="0.3", zorder=3)
    else:
        offsets = _nearest(geometry, places[sites] - places[sites[:, :1]])
        x, y = (places[sites[:, 0]] + offsets.mean(axis=1)).T
        axes.scatter(x, y, s=area, c=colours, edgecolors="0.3", linewidths=0.5, zorder=2)
    _frame(axes, places)
    axes.set_title(title, fontsize=10)
    axes.figure.colorbar(scale, ax=axes, shrink=0.8)


def colour_scale(values: Array, noise: float = 0.0) -> ScalarMappable:
    """Red and blue about 0 for values of both signs, and else one ramp over their range.

    The scale spans many times the `noise`, so that errors don't look like a pattern.
    """
    low, high = float(np.min(values, initial=np.inf)), float(np.max(values, initial=-np.inf))
    if low < high and not low < 0 < high:
        margin = max(0.0, _NOISES * noise - (high - low) / 2)
        return ScalarMappable(Normalize(low - margin, high + margin), "viridis")
    largest = float(np.abs(values).max(initial=_NOISES * noise)) or 1.0
    return ScalarMappable(Normalize(-largest, largest), "RdBu_r")


def places_of(geometry: Values) -> Array:
    """Where the sites are drawn: axes (site, x y).

    Heights are seen at a slant. A graph without positions lies on a circle, in the MPS's order.
    """
    if "positions" in geometry:
        return _on_paper(geometry["positions"])
    angles = 2 * np.pi * np.argsort(geometry["order"]) / len(geometry["order"])
    return np.stack([np.cos(angles), np.sin(angles)], axis=1)


def _on_paper(vectors: Array) -> Array:
    return np.asarray(vectors @ np.array([[1, 0], [0, 1], [0.3, 0.4]])[: vectors.shape[-1]])


def _segments(geometry: Values, pairs: Array) -> tuple[Array, Array]:
    """Lines with the axes (line, end, x y), and for each the index of its pair of sites.

    A pair across a seam has two, which leave the lattice at opposite edges.
    """
    places = places_of(geometry)
    starts, ends = places[pairs[:, 0]], places[pairs[:, 1]]
    vectors = _nearest(geometry, ends - starts)
    if "bond_vectors" in geometry and np.array_equal(pairs, geometry["bonds"]):
        vectors = _on_paper(geometry["bond_vectors"])
    wraps = ~np.isclose(starts + vectors, ends).all(axis=1)
    vectors = vectors * np.where(wraps, _STUB, 1)[:, None]
    forward, back = np.stack([starts, starts + vectors], 1), np.stack([ends, ends - vectors], 1)
    return np.concatenate([forward, back[wraps]]), np.r_[: len(pairs), np.flatnonzero(wraps)]


def _nearest(geometry: Values, separations: Array) -> Array:
    """The shortest of the images of each separation, on a ring, a cylinder or a torus."""
    periods = _on_paper(geometry.get("periods", np.zeros((0, 2))))
    turns = np.array([*np.ndindex(*[3] * len(periods))])
    images = separations[..., None, :] + ((turns + 1) % 3 - 1) @ periods  # the unmoved one first
    shortest = np.linalg.norm(images, axis=-1).round(9).argmin(axis=-1)
    return np.take_along_axis(images, shortest[..., None, None], axis=-2)[..., 0, :]


def _spacing(places: Array) -> float:
    """About the distance between neighbours on the paper."""
    distances = np.linalg.norm(places - places[len(places) // 2], axis=1)
    return float(np.min(distances[distances > 1e-9], initial=np.inf))


def _frame(axes: Axes, places: Array) -> None:
    margin = 0.7 * _spacing(places)
    axes.update_datalim([places.min(axis=0) - margin, places.max(axis=0) + margin])
    axes.autoscale_view()
    axes.set_aspect("equal")
    axes.axis("off")
