"""One web page that holds all of a run, and loads nothing. Every text in it is escaped."""

from __future__ import annotations

import base64
import json
import re
from collections.abc import Iterable
from html import escape
from typing import NamedTuple

import numpy as np

from ..statistics.summary import Estimate, describe, shown_settings
from ..store.results import PointResults, Points
from ..version import PAPER, __version__
from .choosing import is_sampled
from .remarks import headline, notes, remarks_on
from .tables import html_table, key_cells, usual_cells

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem }
h1 { overflow-wrap: anywhere } img { max-width: 100% }
figure { margin: 1.5rem 0 } figcaption { color: #555; font-size: .9rem }
table { display: block; overflow-x: auto; border-collapse: collapse }
table { font-variant-numeric: tabular-nums }
th, td { padding: .15rem .7rem; text-align: right; white-space: nowrap }
thead { border-bottom: 1px solid } tbody tr:nth-child(even) { background: #f2f2f2 }
pre { background: #f2f2f2; padding: 1rem; white-space: pre-wrap; overflow-wrap: anywhere }
.warnings { border-left: .3rem solid #d55e00; background: #fff4ec; padding: .5rem 2rem }
"""
_EVIDENCE = (
    "Effective realizations fall short of their number where the weights are uneven. Some initial"
    " states are filtered again at a half and a quarter of the bond dimension, and with shorter"
    " steps. That gives the truncation error. “truncation / error” is its largest share of the"
    " error of a single number, and τ is the longest autocorrelation time, in rounds."
)
_OF_PURIFICATION = "The errors of a purification are its change from the bond dimension before."
_SETTINGS = ("solver", "method", "tensors", "chi", "dtype", "burn_in", "rounds", "evolve_chi")
_WAYS = {
    "metts": "METTS (method: metts)",
    "reweight": "weighted random MPS (method: reweight)",
    "paper": "the paper's recipe (method: paper)",
    "product state": "the evolution of a product state",
}


class Picture(NamedTuple):
    """A figure of the page."""

    caption: str
    png: bytes
    is_diagnostic: bool = False  # it shows how the results were found, and not what they are


def as_page(results: Points, pictures: Iterable[Picture] = ()) -> str:
    """A whole HTML document on a run: its warnings, results, diagnostics, job and versions."""
    pictures = list(pictures)
    plots = "".join(_figure(one) for one in pictures if not one.is_diagnostic)
    diagnostics = "".join(_figure(one) for one in pictures if one.is_diagnostic)
    warnings = _items(notes(results))
    fixed = {k: v for k, v in results[0].parameters.items() if k not in results.swept}
    table = html_table(usual_cells(results))
    sections = {
        "Warnings": f'<ul class="warnings">{warnings}</ul>' if warnings else "<p>None.</p>",
        "Results": f"<p>In brackets is the error of the last digits.</p>{table}"
        f"<ul>{_items(remarks_on(results))}</ul>",
        "Plots": plots or "<p>There are none: they need results, and Matplotlib.</p>",
        "Diagnostics": f"{_evidence(results)}{_convergence(results)}{diagnostics}",
        "The job": f"<pre>{escape(_job(results))}</pre>",
        "Runs and versions": html_table(_runs(results)),
        "How to cite": f"<p>{escape(_citation(results))}</p>",
    }
    body = "".join(f"<h2>{title}</h2>\n{content}\n" for title, content in sections.items())
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(results.path.name)}</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>{escape(results.path.name)}</h1>"
        f"<p>{escape(headline(results))}<br>{escape(describe(fixed))}</p>\n{body}</body></html>\n"
    )


def _figure(picture: Picture) -> str:
    caption, data = escape(picture.caption), base64.b64encode(picture.png).decode()
    image = f'<img alt="{caption}" src="data:image/png;base64,{data}">'
    return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"


def _items(lines: list[str]) -> str:
    """The items of a list. What stands in backquotes is code."""
    items = (re.sub(r"`([^`]*)`", r"<code>\1</code>", escape(line)) for line in lines)
    return "".join(f"<li>{item}</li>" for item in items)


def _evidence(results: Points) -> str:
    """A paragraph on how to read the table of `_convergence`, if it needs one."""
    if any(map(is_sampled, results)):
        return f"<p>{_EVIDENCE}</p>"
    is_purified = any(point.settings.get("solver") == "purification" for point in results)
    return f"<p>{_OF_PURIFICATION}</p>" if is_purified else ""


def _convergence(results: Points) -> str:
    """The settings that all points share, and a table of the rest and of their convergence."""
    columns, settings = key_cells(results), [shown_settings(one.settings) for one in results]
    shared = {}
    for name in (*_SETTINGS, "horizon"):
        values = [str(own.get(name, "")) for own in settings]
        distinct = {*values} - {""}
        if len(distinct) == 1:
            shared[name] = distinct.pop()
        elif name not in results.swept:
            columns.append([name, *values])
    if any(map(is_sampled, results)):
        columns.append(["realizations", *(str(point.realizations) for point in results)])
        columns.append(["effective", *(f"{p.effective_realizations:.1f}" for p in results)])
        columns.append(["truncation / error", *map(_truncation, results)])
        columns.append(["τ", *map(_longest_time, results)])
    columns = [column for column in columns if any(column[1:])]
    table = html_table([*columns, ["status", *(point.status for point in results)]])
    return f"<p>{escape(describe(shared))}</p>{table}"


def _uncertain_numbers(point: PointResults) -> list[Estimate]:
    """The single numbers of a point whose errors are more than round-off."""
    return [
        one
        for name, one in point.results.items()
        if not one.mean.ndim and one.error > 1e-5 and point.quantities[name].fixed_value is None
    ]


def _truncation(point: PointResults) -> str:
    """The largest ratio of truncation error to error among a point's single numbers."""
    ratios = [
        float(one.truncation_error / one.error)
        for one in _uncertain_numbers(point)
        if one.truncation_error is not None
    ]
    return f"{np.max(ratios):.2f}" if ratios else ""


def _longest_time(point: PointResults) -> str:
    times = [one.autocorrelation_time for one in _uncertain_numbers(point)]
    known = [float(time) for time in times if time is not None and np.isfinite(time)]
    return f"{max(known):.2g}" if known else ""


def _job(results: Points) -> str:
    """The job as YAML that can be run again. A merged file has none, so its points are listed."""
    if not results.job:
        return "\n".join(describe(point.parameters) for point in results)
    return "\n".join(
        f"{section}:\n" + "\n".join(f"  {key}: {json.dumps(value)}" for key, value in keys.items())
        for section, keys in results.job.items()
    )


def _runs(results: Points) -> list[list[str]]:
    """The columns of a table with a row for each run that wrote to the file."""
    runs = [run | run.get("versions", {}) for run in results.provenance]
    names = (
        "command",
        "written",
        "seconds",
        "ranks",
        "kernel",
        "rmps-mpi",
        "python",
        "numpy",
        "scipy",
        "h5py",
    )
    return [[name, *(str(run.get(name, "")) for run in runs)] for name in names]


def _citation(results: Points) -> str:
    versions = {run.get("versions", {}).get("rmps-mpi", __version__) for run in results.provenance}
    settings = [shown_settings(point.settings) for point in results if point.results]
    ways = {str(own.get("method") or own.get("solver")) for own in settings}
    named = ", ".join(sorted(_WAYS.get(way, way) for way in ways))
    text = f"Computed with rmps-mpi {', '.join(sorted(versions))}, by {named}."
    text += f" The ensemble and its sampling follow {PAPER}."
    if "metts" in ways:
        text += " METTS is due to S. R. White, Phys. Rev. Lett. 102, 190601 (2009)."
    return text
