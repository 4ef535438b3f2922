"""What earlier formats wrote, in today's terms. docs/file-format.md says what changed."""

import json
import math
from typing import Any

import h5py
import numpy as np

from ..filters.filter import Recipe
from ..sampling.plan import Plan, every_iteration
from .integrity import CONTENTS
from .layout import digest

FIRST_PLAN = "Plan"  # the tag of a plan in format 1
_FIRST_DERIVED = {
    "beta",
    "entropy",
    "specific_heat",
    "structure_factor",
    "staggered",
    "sz_variance",
}


def check_first_columns(point: h5py.Group) -> None:
    """Format 1 kept no list of its datasets, so its results must tell. Raises KeyError."""
    tables = [point[name] for name in ("realizations", "twins") if name in point]
    for table in (table for table in tables if CONTENTS not in table.attrs):
        for name in ("log_weight", *json.loads(point.attrs["results"])):
            derived = name in _FIRST_DERIVED or name.endswith("_connected")
            if not derived and name not in table:
                raise KeyError(f"{table.name}/{name} is missing")


def first_plan(old: dict[str, Any], as_json: str) -> Plan:
    """The same ensemble, steps and rounds, so that new rows fit beside the old ones.

    Format 1 cooled by the MPO of the exponential. TDVP now takes the same steps.
    """
    count, calibration = old["cooling_steps"], old["calibration"]
    cooling = (old["beta"] / 2 / count,) * count if count else ()
    factored = old["method"] != "paper" and np.dtype(old["dtype"]).kind == "c"
    recipe = Recipe("tdvp", cooling, old["narrowing"], old["repeats"], factored)
    same = ["method", "chi", "initial_chi", "dtype", "centre", "beta", "rounds", "burn_in"]
    same += ["batch", "twins", "twin_chi", "polynomial_error", "calibration"]
    return Plan(
        **{name: old[name] for name in same},
        recipe=recipe,
        iterations=every_iteration(recipe.steps),
        deviation=math.sqrt(calibration.means["energy_variance"]) if calibration else 0.0,
        burn_chi=min(old["chi"], max(8, (old["chi"] + 1) // 2)) if old["twins"] else old["chi"],
        twin_dtype=np.result_type(old["dtype"], float).name,
        twin_cooling=cooling,
        first_digest=digest(as_json),
    )
