"""Microcanonical properties of quantum spin chains from random matrix product states.

    job = Job(model={"name": "heisenberg", "sites": 50, "J": -1}, ensemble={"u": -0.3})
    results = run(job, "chain.h5")
    results[0].results["phi"].mean

The names load on first use, so importing the package starts nothing and costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import InputError, RunError
from .version import __version__

if TYPE_CHECKING:
    from .api.results import PointResults, Results, load
    from .api.running import exact, merge, run
    from .files.job import Job
    from .sampling.state import State
    from .sampling.summary import Estimate

__all__ = [
    "Estimate",
    "InputError",
    "Job",
    "PointResults",
    "Results",
    "RunError",
    "State",
    "__version__",
    "exact",
    "load",
    "merge",
    "run",
]

_HOMES = {
    ".api.results": ("PointResults", "Results", "load"),
    ".api.running": ("exact", "merge", "run"),
    ".files.job": ("Job",),
    ".sampling.state": ("State",),
    ".sampling.summary": ("Estimate",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
