"""Quantum lattice models at fixed energy or temperature, from random matrix product states.

    job = Job(model={"name": "heisenberg", "sites": 50, "J": -1}, ensemble={"u": -0.3})
    results = run(job, "chain.h5")
    results[0].results["phi"].mean

The names load on first use, so importing the package starts nothing and costs nothing.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from .errors import InputError, RunError
from .version import __version__

if TYPE_CHECKING:
    from .api.results import Results, load
    from .api.running import exact, merge, run
    from .engines.state import State
    from .job.foreign.quspin import model_from_quspin
    from .job.foreign.tenpy import model_from_tenpy
    from .job.job import Job
    from .statistics.summary import Estimate
    from .store.results import PointResults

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
    "model_from_quspin",
    "model_from_tenpy",
    "run",
]

_HOMES = {
    ".store.results": ("PointResults",),
    ".api.results": ("Results", "load"),
    ".api.running": ("exact", "merge", "run"),
    ".job.job": ("Job",),
    ".job.foreign.quspin": ("model_from_quspin",),
    ".job.foreign.tenpy": ("model_from_tenpy",),
    ".engines.state": ("State",),
    ".statistics.summary": ("Estimate",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


class _Package(ModuleType):
    """`exact` names a function and a folder. Importing the folder must not hide the function."""

    def __setattr__(self, name: str, value: Any) -> None:
        if not (name in __all__ and isinstance(value, ModuleType)):
            super().__setattr__(name, value)


sys.modules[__name__].__class__ = _Package
