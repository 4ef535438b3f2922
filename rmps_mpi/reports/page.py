"""One web page that holds all of a run, and loads nothing. Every text in it is escaped."""

from __future__ import annotations

import base64
import json
from html import escape

import numpy as np

from ..statistics.summary import describe
from ..store.results import PointResults, Points
from ..version import PAPER, __version__
from .tables import cells, headline, html_table, notes, usual_entries

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem }
h1 { overflow-wrap: anywhere } img { max-width: 100% }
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
    " steps. That gives the truncation error."
    " “truncation / error” is its largest share of the error"
    " of a single number, and τ the longest autocorrelation time, in rounds. For a purification,"
    " the errors are the change from the bond before."
)
_SETTINGS = (
    "solver",
    "method",
    "filter",
    "chi",
    "dtype",
    "burn_in",
    "rounds",
    "evolve_chi",
    "horizon",
)


def as_page(results: Points, pictures: dict[str, bytes]) -> str:
    """A whole HTML document on a run: its warnings, results, plots, convergence, job and versions.

    `pictures` has the bytes of PNG files, by the text that describes each.
    """
    remarks = "".join(f"<li>{escape(text)}</li>" for text in notes(results))
    images = [
        f'<img alt="{escape(text)}" src="data:image/png;base64,{base64.b64encode(data).decode()}">'
        for text, data in pictures.items()
    ]
    table = html_table(cells(results, usual_entries(results)))
    sections = {
        "Warnings": f'<ul class="warnings">{remarks}</ul>' if remarks else "<p>There are none.</p>",
        "Results": f"<p>In brackets is the error, in the last digits.</p>{table}",
        "Plots": "".join(images) or "<p>There are none: they need results, and Matplotlib.</p>",
        "Convergence": f"<p>{_EVIDENCE}</p>{html_table(_convergence(results))}",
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
        f"<body><h1>{escape(results.path.name)}</h1><p>{escape(headline(results))}</p>\n{body}"
        "</body></html>\n"
    )


def _convergence(results: Points) -> list[list[str]]:
    """The columns of a table of each point's settings, and of the signs that it has converged."""
    columns = cells(results, [])[:-1]  # the swept parameters
    for name in _SETTINGS:
        if any(name in point.settings for point in results):
            columns.append([name, *(str(point.settings.get(name, "")) for point in results)])
    if any(point.realizations for point in results):
        columns.append(["realizations", *(str(point.realizations) for point in results)])
        columns.append(["effective", *(f"{p.effective_realizations:.1f}" for p in results)])
        columns.append(["truncation / error", *map(_truncation, results)])
        columns.append(["τ", *map(_longest_time, results)])
    return [*columns, ["status", *(point.status for point in results)]]


def _truncation(point: PointResults) -> str:
    """The largest ratio of truncation error to error among a point's single numbers."""
    ratios = [
        float(one.truncation_error / one.error)
        for one in point.results.values()
        if one.truncation_error is not None and not one.mean.ndim and one.error > 1e-5
    ]
    return f"{np.max(ratios):.2f}" if ratios else ""


def _longest_time(point: PointResults) -> str:
    times = [one.autocorrelation_time for one in point.results.values() if not one.mean.ndim]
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
    ways = {str(p.settings.get("method") or p.settings.get("solver")) for p in results if p.results}
    text = f"Computed with rmps-mpi {', '.join(sorted(versions))}, by {', '.join(sorted(ways))}."
    text += f" The ensemble and its sampling follow {PAPER}."
    if "resample" in ways:
        text += " Resampling is METTS: S. R. White, Phys. Rev. Lett. 102, 190601 (2009)."
    return text
