"""One point's results as maps: profiles and correlations on the lattice, and the Brillouin zone."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.spatial
from matplotlib.axes import Axes

from ..arrays import Array, Values
from ..models.components import CHARGES, COMPONENTS
from ..reports.choosing import is_fixed
from ..store.entries import Entry
from ..store.results import PointResults
from .lattice import colour_scale, draw_values, places_of
from .layout import MOST_COLUMNS, Panel
from .momenta import legs_of
from .rows import Row, mark_warnings, title_of

Map = Callable[[Axes], None]

_SIGNIFICANT = 4  # errors, by which some entry of a profile must differ from the others


def is_two_dimensional(point: PointResults) -> bool:
    """Has it results that curves along a chain would not show? Those of a ladder are curves."""
    parameters = point.parameters
    has_cells = parameters.get("lattice", "square") not in ("square", "triangular")
    legs = legs_of(point)
    has_places = legs > 1 and any(one.of_copies for one in point.quantities.values())
    return has_cells or legs > 2 or has_places or "positions" in parameters


def map_of(point: PointResults, name: str) -> Map | None:
    """What draws this result of a point as a map; None if it has no place or momentum."""
    quantity, geometry = point.quantities[name], point.geometry
    (values, errors), title = Entry(name).shown(point), title_of(Entry(name), point)
    if quantity.is_timed or not quantity.axes:
        return None
    if quantity.axes[0] in ("momentum", "full_momentum_index"):
        has_zone = "momenta" in geometry and values.ndim == 2
        return (
            partial(_draw_zone, geometry=geometry, values=values, title=title) if has_zone else None
        )
    if quantity.axes[0] == "site":
        sites = np.arange(len(values))[:, None]
    elif quantity.of_copies:
        sites = geometry[quantity.axes[0]]
    else:
        return None
    noise = float(np.median(np.nan_to_num(errors)))
    draw = partial(draw_values, geometry=geometry, sites=sites, noise=noise)
    if values.ndim == 1:
        return partial(draw, values=values, title=title)
    centres = places_of(geometry)[sites].mean(axis=1)
    middle = int(np.linalg.norm(centres - centres.mean(axis=0), axis=1).round(9).argmin())
    return partial(draw, values=values[middle], title=f"{title}, from the pink one", marked=middle)


def usual_maps(point: PointResults) -> list[Panel]:
    """A panel for each of the `mapped_names`."""

    def panel(name: str, _: Row, axes: Axes) -> None:
        draw = map_of(point, name)
        assert draw
        draw(axes)
        mark_warnings(axes, [point], name)

    return [partial(panel, name) for name in mapped_names(point)]


def mapped_names(point: PointResults) -> list[str]:
    """The results that the usual figure draws as maps: what was asked for, then the profiles.

    A profile that is flat within its errors would only show noise, and is left out.
    """
    if not is_two_dimensional(point):
        return []
    own = [name for name, one in point.quantities.items() if one.of_copies]
    names = [n for n in own if point.results[n].mean.ndim == 1 or has_structure(point, n)]
    names += [one.structure_factor for one in CHARGES.values()] + ["momentum_distribution"]
    names += [one.pairs for one in CHARGES.values()]
    profiles = (one.profile for one in COMPONENTS if one.profile in point.results)
    names += [name for name in profiles if has_structure(point, name)]
    names = [name for name in names if name in point.results and not is_fixed(name, [point])]
    return [name for name in names if map_of(point, name)][:MOST_COLUMNS]


def has_structure(point: PointResults, name: str) -> bool:
    """Do the entries of a result differ by more than their errors?"""
    mean, error = Entry(name).shown(point)
    return bool(np.any(np.abs(mean - mean.mean()) > _SIGNIFICANT * np.nan_to_num(error) + 1e-6))


def _draw_zone(axes: Axes, geometry: Values, values: Array, title: str) -> None:
    """A dot at each allowed momentum, out to where the pattern repeats, and the first zone."""
    grid = geometry["momenta"][..., :2]
    momenta, flat = grid[: len(values)].reshape(-1, 2), values.ravel()
    if len(values) < len(grid):  # the rest follows from S(-q) = S(q)
        momenta, flat = np.concatenate([momenta, -momenta]), np.tile(flat, 2)
    if "vectors" in geometry:
        reciprocal = 2 * np.pi * np.linalg.inv(geometry["vectors"][:, :2]).T
        # The grid covers so many zones in each direction.
        zones = round(grid[0, 1] @ geometry["vectors"][1, :2] * grid.shape[1] / (2 * np.pi))
        images = zones * np.array([*itertools.product(range(-2, 3), repeat=2)]) @ reciprocal
        momenta = (momenta + images[:, None]).reshape(-1, 2)
        flat, outline = np.tile(flat, len(images)), _wigner_seitz(reciprocal)
        axes.plot(*outline.T / np.pi, color="black", linewidth=0.8, zorder=3)
        inside = np.all(momenta @ images.T <= np.sum(images**2, axis=1) / 2 + 1e-4, axis=1)
        momenta, flat = momenta[inside], flat[inside]
    scale = colour_scale(values)
    area = np.clip(14_000 / len(np.unique(momenta.round(6), axis=0)), 4, 220)
    x, y = momenta.T / np.pi
    axes.scatter(x, y, s=area, c=scale.to_rgba(flat))
    axes.set(xlabel=r"$q_x/\pi$", ylabel=r"$q_y/\pi$", aspect="equal")
    axes.margins(0.08)
    axes.set_title(title, fontsize=10)
    axes.figure.colorbar(scale, ax=axes, shrink=0.8)


def _wigner_seitz(vectors: Array) -> Array:
    """The corners of the first Brillouin zone in their order, with the first once more."""
    points = np.array([*itertools.product((0, -2, -1, 1, 2), repeat=2)]) @ vectors
    diagram = scipy.spatial.Voronoi(points)
    corners = diagram.vertices[diagram.regions[diagram.point_region[0]]]
    corners = corners[np.argsort(np.arctan2(corners[:, 1], corners[:, 0]))]
    return np.concatenate([corners, corners[:1]])
