"""Results in time: curves with error bands, light cones, and maps of S(q, ω)."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.patches import Patch

from ..arrays import Array
from ..models.components import CHARGES, Component, components_in
from ..models.correlations import ON_SITES, PHOTOEMISSION, SPECTRAL_FUNCTION
from ..problem.quantities import Quantity
from ..statistics.summary import Estimate
from ..store.results import PointResults
from .rows import LABELS, Row, literal

_MOST_PANELS = 4
# The symbols of the built-in correlations in time and of their spectra, in the order of the panels.
# Any other goes by its name.
_SYMBOLS = {f"c{letters}_real": f"C^{{{kind}}}" for kind, (_, letters) in ON_SITES.items()}
_SYMBOLS |= {"green_particle_real": "G^>", "green_hole_real": "G^<"}
_SYMBOLS |= {f"s{letters}": f"S^{{{kind}}}" for kind, (_, letters) in ON_SITES.items()}
_SYMBOLS |= {SPECTRAL_FUNCTION: "A", PHOTOEMISSION: "fA"}
_PAST: dict[str, Any] = {"color": "grey", "alpha": 0.3, "linewidth": 0}
_SHOWN_WEIGHT = 0.005  # of its peak: fainter frequencies are left off a spectrum


def curves_in_time(points: list[tuple[str, int, PointResults]], row: Row) -> None:
    """Fill a row with the numbers that change most in time. Each point is (label, file, point)."""
    titles = list(dict.fromkeys(title for *_, point in points for title in _curves(point)))
    panels = row.panels(*(("time", title) for title in titles[:_MOST_PANELS]))
    for label, file, point in points:
        curves = _curves(point)
        for axes, title in zip(panels, titles):
            if title in curves:
                row.band(axes, label, file, point.axes["time"], *curves[title])
                mark_horizon(row, axes.axvspan, point)


def maps(label: str, file: int, point: PointResults, row: Row) -> None:
    """Fill a row with one point's light cones and spectra.

    On a strip they show the leg of the middle site, and each momentum across the legs.
    """
    spectra = list(_spectra(point).items())[: _MOST_PANELS - 1]
    cones = list(_light_cones(point).items())[len(spectra) - _MOST_PANELS :]
    titles = [(axis, "time") for (axis, _), _ in cones]
    titles += [(r"$q/\pi$", r"$\omega$")] * len(spectra)
    panels = row.panels(*titles)
    for axes, ((_, title), values) in zip(panels, cones):
        _image(axes, title, np.arange(values.shape[1]), point.axes["time"], values)
        mark_horizon(row, axes.axhspan, point)
    for axes, (title, values) in zip(panels[len(cones) :], spectra):
        spectrum_map(axes, title, point, values)
    row.title = "\n".join([row.name(file), *filter(None, label.split(", "))])


def _light_cones(point: PointResults) -> dict[tuple[str, str], Array]:
    """(the name of the second axis, a title) -> values, with time as their first axis."""
    sites = point.parameters["sites"]
    length = point.results[components_in(point.results)[0].correlation].mean.shape[-1]
    width = 1 if "positions" in point.parameters else sites // length
    middle_leg = slice(sites // 2 % width, None, width)
    cones = {}
    for one, profile, correlation in _quenched(point):
        if np.any(np.abs(profile.mean) > 5 * profile.error + 1e-9):  # or it would show noise
            cones["site", LABELS[one.profile]] = profile.mean[:, middle_leg]
        change = correlation.mean - correlation.mean[0]
        cones["distance", f"change in {LABELS[one.correlation]}"] = change
    for quantity, real, imaginary in _correlations(point):
        name, axis = quantity.name, quantity.axes[1]
        title = f"$|{_SYMBOLS[name]}|$" if name in _SYMBOLS else literal(f"|{name}|")
        modulus = np.hypot(real.mean, imaginary.mean)
        cones[literal(axis), title] = modulus[:, middle_leg] if axis == "site" else modulus
    return cones


def _spectra(point: PointResults) -> dict[str, Array]:
    """A title -> values with the axes (q, ω), for each spectrum and each momentum across."""
    spectra = {}
    for quantity in _in_order(point):
        if quantity.axes[:2] != ("q", "omega"):
            continue
        name = quantity.name
        title = rf"${_SYMBOLS[name]}(q, \omega)$" if name in _SYMBOLS else literal(name)
        values = np.atleast_3d(point.results[name].mean)
        legs = values.shape[2]
        for across in range(legs):
            where = rf", $q_y = {2 * across / legs:.2g}\pi$" if legs > 1 else ""
            spectra[title + where] = values[:, :, across]
    return spectra


def spectrum_map(axes: Axes, title: str, point: PointResults, values: Array) -> None:
    """Draw a spectrum with the axes (q, ω) in colour, at the frequencies where it has weight."""
    omega = point.axes["omega"]
    shown = np.flatnonzero(np.abs(values).max(axis=0) >= _SHOWN_WEIGHT * np.abs(values).max())
    part = slice(shown[0], shown[-1] + 1)
    _image(axes, title, point.axes["q"] / np.pi, omega[part], values[:, part].T.clip(0))


def _in_order(point: PointResults) -> list[Quantity]:
    """The declarations of a point's results, with those that have a symbol first."""
    names = dict.fromkeys([*_SYMBOLS, *point.quantities])
    return [point.quantities[name] for name in names if name in point.quantities]


def _correlations(point: PointResults) -> list[tuple[Quantity, Estimate, Estimate]]:
    """Each complex result by time and place: its declaration, and its real and imaginary parts."""
    return [
        (one, point.results[one.name], point.results[one.imaginary_part])
        for one in _in_order(point)
        if one.is_timed and one.imaginary_part and len(one.axes) == 2
    ]


def _quenched(point: PointResults) -> list[tuple[Component, Estimate, Estimate]]:
    """The density and σᶻ, if a quench has measured them, with their profile and correlation."""
    timed = {one.static: point.results[one.name] for one in point.quantities.values() if one.static}
    components = [one for one in components_in(timed) if one.charge in CHARGES]
    return [(one, timed[one.profile], timed[one.correlation]) for one in components]


def _curves(point: PointResults) -> dict[str, tuple[Array, Array]]:
    """A title -> means and errors at each time, with those that move most first."""
    found = {}
    for quantity, *parts in _correlations(point):
        name = quantity.name
        titles = [literal(name), literal(quantity.imaginary_part)]
        if name in _SYMBOLS:
            titles = [f"Re ${_SYMBOLS[name]}_c$", f"Im ${_SYMBOLS[name]}_c$"]
        for title, part in zip(titles, parts):
            found[title] = _at_the_middle(part)
    for name, estimate in point.results.items():
        quantity = point.quantities[name]
        if quantity.is_timed and not quantity.is_constant and estimate.mean.ndim == 1:
            found[literal(quantity.static or name)] = estimate.mean, estimate.error
    for one, profile, correlation in _quenched(point):
        found[LABELS[f"{one.correlation}(1)"]] = correlation.mean[:, 1], correlation.error[:, 1]
        found[rf"$\langle {one.symbol}_c\rangle$"] = _at_the_middle(profile)
    return dict(sorted(found.items(), key=lambda entry: -np.ptp(entry[1][0])))


def _at_the_middle(estimate: Estimate) -> tuple[Array, Array]:
    """The means and errors at the middle site, of a result with the axes (time, site)."""
    middle = estimate.mean.shape[1] // 2
    return estimate.mean[:, middle], estimate.error[:, middle]


def _image(axes: Axes, title: str, x: Array, y: Array, values: Array) -> None:
    largest = float(np.abs(values).max()) or 1.0
    if values.min() < 0:
        style: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -largest, "vmax": largest}
    else:  # the square root shows faint fronts and continua
        style = {"cmap": "viridis", "norm": PowerNorm(0.5, 0, largest)}
    mesh = axes.pcolormesh(x, y, values, shading="nearest", rasterized=True, **style)
    axes.figure.colorbar(mesh, ax=axes)
    axes.set_title(title, fontsize=10)


def mark_horizon(row: Row, span: Any, point: PointResults) -> None:
    """Shade the times past a point's horizon. `span` is the `axvspan` or `axhspan` of a panel."""
    horizon, last = point.settings["horizon"], point.axes["time"][-1]
    if horizon < last:
        span(horizon, last, **_PAST)
        row.legend.setdefault("past the horizon", Patch(**_PAST))
