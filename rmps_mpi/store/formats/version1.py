"""The plans of format 1."""

import math
from typing import Any

import numpy as np

from ...filters.filter import Recipe
from ...sampling.plan import (
    METTS,
    PAPER,
    Chain,
    Ladder,
    Located,
    Numerics,
    Plan,
    every_iteration,
)

TAG = "Plan"


def upgraded_plan(old: dict[str, Any], journal_name: str) -> Plan:
    """The same ensemble, steps and rounds, so that new rows fit beside the old ones.

    Format 1 cooled by the MPO of the exponential. TDVP now takes the same steps.
    """
    count, calibration, chi, dtype = (
        old[n] for n in ("cooling_steps", "calibration", "chi", "dtype")
    )
    cooling = (old["beta"] / 2 / count,) * count if count else ()
    factored = old["method"] != PAPER and np.dtype(dtype).kind == "c"
    recipe = Recipe("tdvp", cooling, old["narrowing"], old["repeats"], factored)
    deviation = math.sqrt(calibration.means["energy_variance"]) if calibration else 0.0
    chain = ladder = None
    if old["method"] == METTS:
        burning_chi = min(chi, max(8, (chi + 1) // 2)) if old["twins"] else chi
        chain = Chain(old["rounds"], old["burn_in"], burning_chi, tests_mixing=False)
    if old["twins"]:
        finer = Numerics(recipe, old["twin_chi"], np.result_type(dtype, float).name)
        ladder = Ladder(old["twins"], finer)
    return Plan(
        old["method"],
        Located(old["centre"], old["beta"], deviation, calibration=calibration),
        Numerics(recipe, chi, dtype, polynomial_error=old["polynomial_error"]),
        old["initial_chi"],
        chain,
        ladder,
        iterations=every_iteration(recipe.steps),
        batch=old["batch"],
        journal_name=journal_name,
    )
