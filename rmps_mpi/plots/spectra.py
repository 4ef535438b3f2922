"""Light cones and spectra: maps in colour over place and time, or momentum and frequency."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.ticker import MaxNLocator

from ..arrays import Array
from ..models.components import CHARGES, X, Y, components_in
from ..models.correlations import CONDUCTIVITY, ON_SITES, PHOTOEMISSION, SPECTRAL_FUNCTION
from ..reports.choosing import asked_arrays, is_fixed, spread_over
from ..store.entries import Entry
from ..store.results import PointResults
from . import momenta
from .curves import axis_title, with_weight
from .in_time import correlations_of, stem_of, symbol_of
from .layout import MOST_COLUMNS, Panel
from .rows import LABELS, Labelled, Row, literal, mark_horizon, mark_warnings, title_of

# The titles of the built-in spectra, in the order of their panels. Any other goes by its name.
_TITLES = {f"s{letters}": rf"$S^{{{kind}}}(q, \omega)$" for kind, (_, letters) in ON_SITES.items()}
_TITLES |= {SPECTRAL_FUNCTION: r"$A(k, \omega)$", PHOTOEMISSION: r"$f(\omega)\,A(k, \omega)$"}
_TRULY_NEGATIVE = 0.1  # of its peak: a spectrum that goes lower has both signs, as that of bosons
_MOST_CUTS = 3  # of one spectrum, across the legs


def maps_in_time(point: PointResults) -> list[Panel]:
    """The spectra of one point, and then as many of its light cones as fill their rows.

    On a strip they show a few momenta across the legs, and the leg of the middle site.
    """
    spectra = [*itertools.islice(_spectra(point), 2 * MOST_COLUMNS)]
    room = -len(spectra) % MOST_COLUMNS if spectra else MOST_COLUMNS
    cones = itertools.chain(_correlations(point), _arrays_in_time(point), _fronts(point))
    return [*spectra, *itertools.islice(cones, room)]


def conductivity_panels(points: list[Labelled]) -> list[Panel]:
    """A panel with Re σ(ω) of those points that have it, or none."""
    having = [one for one in points if CONDUCTIVITY in one.point.results]
    having = [one for one in having if not one.point.quantities[CONDUCTIVITY].is_own]
    return [partial(_conductivity, having)] if having else []


def _conductivity(points: list[Labelled], row: Row, axes: Axes) -> None:
    """It is even in ω, so only the positive half is drawn."""
    for label, file, point in points:
        estimate, omega = point.results[CONDUCTIVITY], point.axes["omega"]
        part = slice(len(omega) // 2, with_weight(estimate.mean[None], estimate.error[None]).stop)
        row.band(axes, label, file, omega[part], estimate.mean[part], estimate.error[part])
    axes.axhline(0, color="grey", linewidth=0.5)
    axes.set(xlabel=r"$\omega$", ylabel=LABELS[CONDUCTIVITY])
    axes.set_xlim(left=0)
    mark_warnings(axes, [one.point for one in points], CONDUCTIVITY)


def _spectra(point: PointResults) -> Iterator[Panel]:
    for name in dict.fromkeys([*_TITLES, *point.quantities]):
        if name not in point.quantities or point.quantities[name].axes[:2] != ("q", "omega"):
            continue
        count = np.atleast_3d(point.results[name].mean).shape[2]
        # The momenta from 0 to π. The others mirror them, unless time reversal is broken.
        legs = count if "positions" in point.parameters else momenta.legs_of(point)
        for across in spread_over(range(min(legs // 2 + 1, count)), _MOST_CUTS):
            yield partial(_spectrum, point, name, across)


def _spectrum(point: PointResults, name: str, across: int, _: Row, axes: Axes) -> None:
    draw_spectrum(axes, point, name, across)
    mark_warnings(axes, [point], name)


def draw_spectrum(axes: Axes, point: PointResults, name: str, across: int = 0) -> None:
    """Draw a spectrum in colour over momentum and frequency, where it has weight.

    `across` is the index of the momentum across the legs. That of particles has ω = 0 marked.
    """
    estimate, is_own = point.results[name], point.quantities[name].is_own
    values, errors = (np.atleast_3d(one)[:, :, across] for one in (estimate.mean, estimate.error))
    title = literal(name) if is_own else _TITLES.get(name, literal(name))
    if estimate.mean.ndim == 3 and estimate.mean.shape[2] > 1:
        title += f", {momenta.across_legs(point, name, across)}"
    part = with_weight(values, errors)
    if name == PHOTOEMISSION and SPECTRAL_FUNCTION in point.results:  # so that the two compare
        whole = point.results[SPECTRAL_FUNCTION]
        part = with_weight(*(np.atleast_3d(x)[:, :, across] for x in (whole.mean, whole.error)))
    if values.min() > -_TRULY_NEGATIVE * values.max():
        values = values.clip(0)
    ticks, indices = momenta.along_legs(point, name, len(values))
    _image(axes, title, ticks, point.axes["omega"][part], values[indices, part].T)
    axes.set(xlabel=momenta.axis_title(point, name), ylabel=r"$\omega$")
    if momenta.is_of_particles(point, name):
        colour = "white" if values.min() >= 0 else "black"
        axes.axhline(0, color=colour, linestyle="--", linewidth=0.8)


def _arrays_in_time(point: PointResults) -> Iterator[Panel]:
    """The arrays that the job asked for, after a quench. On a strip they are at q_y = 0."""
    # These come unasked with mx.
    transverse = {name for one in (X, Y) for name in (one.profile, one.correlation)}
    for quantity in asked_arrays([point]):
        if not quantity.static or quantity.static in transverse:
            continue
        name, axis, values = quantity.name, quantity.axes[1], point.results[quantity.name].mean
        ticks = None
        if axis in momenta.AXES:
            ticks, indices = momenta.along_legs(point, name, values.shape[1])
            values = np.atleast_3d(values)[:, indices, 0]
        if values.ndim == 2:
            title, place = title_of(Entry(name), point), axis_title(point, name, axis)
            yield partial(_cone, point, name, title, place, values, ticks=ticks)


def _middle_leg(point: PointResults) -> tuple[slice, str]:
    """The sites on the leg of the middle site, and the title of an axis along them."""
    sites = point.parameters["sites"]
    width = 1 if "positions" in point.parameters else sites // momenta.length_of(point)
    place = "site" if width == 1 else "cell along the middle leg"
    return slice(sites // 2 % width, None, width), place


def _correlations(point: PointResults) -> Iterator[Panel]:
    middle_leg, place = _middle_leg(point)
    for quantity in correlations_of(point):
        if len(quantity.axes) != 2:
            continue
        parts = (point.results[name].mean for name in (quantity.name, quantity.imaginary_part))
        modulus, symbol = np.hypot(*parts), symbol_of(quantity)
        title = f"$|{symbol}|$" if symbol else f"|{stem_of(quantity)}|"
        if quantity.of_copies:
            yield partial(_cone, point, quantity.name, title, "copy", modulus)
        else:
            yield partial(_cone, point, quantity.name, title, place, modulus[:, middle_leg])


def _fronts(point: PointResults) -> Iterator[Panel]:
    """The profiles and equal-time correlations that a quench moves."""
    middle_leg, place = _middle_leg(point)
    timed = {one.static: one.name for one in point.quantities.values() if one.static}
    for one in (one for one in components_in(timed) if one.charge in CHARGES):
        name = timed[one.profile]
        profile = point.results[name]
        # One that is flat within its errors would show noise, or nothing that a curve doesn't.
        waves = np.abs(profile.mean - profile.mean.mean(axis=1, keepdims=True))
        if not is_fixed(name, [point]) and np.any(waves > 5 * np.nan_to_num(profile.error) + 1e-6):
            values = profile.mean[:, middle_leg]
            yield partial(_cone, point, name, LABELS[one.profile], place, values)
        name = timed[one.correlation]
        pairs, title = point.results[name], f"change in {LABELS[one.correlation]}"
        change = pairs.mean - pairs.mean[0]
        if np.any(np.abs(change) > 5 * np.nan_to_num(pairs.error) + 1e-6):
            yield partial(_cone, point, name, title, "distance", change)


def _cone(
    point: PointResults,
    name: str,
    title: str,
    place: str,
    values: Array,
    row: Row,
    axes: Axes,
    ticks: Array | None = None,
) -> None:
    """Draw values with the axes (time, place), which come from the result with this name.

    The places are at the `ticks`, or else are counted.
    """
    if ticks is None:
        ticks = np.arange(values.shape[1])
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    _image(axes, title, ticks, point.axes["time"], values)
    axes.set(xlabel=place, ylabel="time")
    mark_horizon(row, axes.axhspan, point, axes.get_ylim()[1])
    mark_warnings(axes, [point], name)


def _image(axes: Axes, title: str, x: Array, y: Array, values: Array) -> None:
    largest = float(np.abs(values).max()) or 1.0
    if values.min() < -1e-6 * largest:
        style: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -largest, "vmax": largest}
    else:  # the square root shows faint fronts and continua
        style, values = {"cmap": "viridis", "norm": PowerNorm(0.5, 0, largest)}, values.clip(0)
    mesh = axes.pcolormesh(x, y, values, shading="nearest", rasterized=True, **style)
    axes.figure.colorbar(mesh, ax=axes)
    axes.set_title(title, fontsize=10)
