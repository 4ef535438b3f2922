"""What earlier formats wrote, in today's terms. docs/file-format.md says what changed."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..filters.filter import Recipe
from ..sampling.plan import Plan, every_iteration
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


def first_columns(results: Iterable[str]) -> list[str]:
    """What the rows behind these results must have. Format 1 kept no list of its datasets."""
    measured = (name for name in results if name not in _FIRST_DERIVED)
    return ["log_weight", *(name for name in measured if not name.endswith("_connected"))]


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
