"""The key `evolve.drive`: couplings as pairs of [time, value], joined by straight lines."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..models.model import MODELS
from .names import own_couplings
from .terms import build_strength, stored_number
from .values import Value

Drive = dict[str, list[list[Any]]]  # a coupling -> its pairs, as a definition holds them

MOST_PAIRS = 1000
_EXAMPLE = "[[0, 2], [3, 0]]"


def read_drive(field: Value, models: list[dict[str, Any]]) -> Drive:
    """One drive. Each of the `models`, given by their checked keys, must have its couplings."""
    each = [[*MODELS[model["name"]][0], *sorted(own_couplings(model))] for model in models]
    couplings = [name for name in dict.fromkeys(each[0]) if all(name in own for own in each)]
    if field.is_list:
        raise field.error(f"name the coupling that changes, as in drive: {{g: {_EXAMPLE}}}")
    for key, one in field.entries():
        if key.lower() not in map(str.lower, couplings):
            raise one.error(
                f"a drive changes couplings, and this model has {', '.join(couplings) or 'none'};"
                " for another, give a term a `coupling`"
            )
    given = field.mapping(couplings)
    return {name: _read_pairs(given[name]) for name in sorted(given)}


def couplings_at_knots(drive: Drive) -> list[tuple[float, dict[str, Any]]]:
    """The values of all driven couplings at t = 0, and at each later time that the drive lists."""
    times = sorted({0.0, *(time for pairs in drive.values() for time, _ in pairs)})

    def value_at(time: float, pairs: list[list[Any]]) -> float | str:
        own_times, values = zip(*pairs)
        value = complex(np.interp(time, own_times, [*map(build_strength, values)]))
        return stored_number(value if value.imag else value.real)

    return [(time, {name: value_at(time, own) for name, own in drive.items()}) for time in times]


def _read_pairs(field: Value) -> list[list[Any]]:
    items = field.items() if field.is_list else []
    if any(inner.is_list for item in items if item.is_list for inner in item.items()):
        raise field.error(
            f"to sweep, list whole drives, as in drive: [{{g: {_EXAMPLE}}}, {{g: ...}}]"
        )
    if not items or not all(item.is_list and len(item.items()) == 2 for item in items):
        raise field.error(f"expected pairs of [time, value], as in {_EXAMPLE}")
    if len(items) > MOST_PAIRS:
        raise field.error(f"has more than {MOST_PAIRS} pairs")
    pairs = [[t.number(), stored_number(v.complex_number())] for t, v in map(Value.items, items)]
    times = np.array([time for time, _ in pairs])
    if times[0] < 0 or np.any(np.diff(times) <= 0):
        raise field.error(
            f"its times must start at 0 or later, and increase; each pair is [time, value], as in"
            f" {_EXAMPLE}"
        )
    return pairs
