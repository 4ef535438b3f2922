"""Values of a sweep that differ only by rounding, such as 0 and the 5.55e-17 of np.arange."""

import bisect
import math
from typing import Any

_EPSILON = 2.0**-52
_NO_ENERGIES = ("beta", "decay", "rung", "spin", "total_sz")

Row = dict[str, Any]


def tolerance(values: list[float]) -> float:
    """What rounding can do in a sweep: each of its steps may add a little."""
    return 2 * _EPSILON * max(len(set(values)), 200) * max(map(abs, values), default=0)


def snap_rows(rows: list[Row]) -> list[Row]:
    """The parameters of some points, with each value that is a hair from a round one made round."""
    snapped = [dict(row) for row in rows]
    for name in dict.fromkeys(name for row in rows for name in row):
        floats = [row for row in snapped if isinstance(row.get(name), float)]
        round_values = _round_values(sorted({row[name] for row in floats}))
        for row in floats:
            value = round_values.get(row[name], row[name])
            if value != row[name] and (value or not _has_tiny_units(row, name)):
                row[name] = value
    return snapped


def _round_values(values: list[float]) -> dict[float, float]:
    if not (slack := tolerance(values)):
        return {}
    scale = max(map(abs, values))
    digits, found = 7 - math.floor(math.log10(scale)), {}
    for value in values:
        plain = round(value, digits) + 0.0
        if not _EPSILON * scale / 256 < (hair := abs(value - plain)) <= slack:
            continue
        # In a logarithmic sweep a tiny value has tiny neighbours, and is meant.
        below, above = (bisect.bisect(values, plain + side * slack) for side in (-1, 1))
        neighbours = values[max(below - 1, 0) : below] + values[above : above + 1]
        if all(abs(other - plain) > 1e6 * hair for other in neighbours):
            found[value] = plain
    return found


def _has_tiny_units(row: Row, name: str) -> bool:
    """Are the point's other energies no larger than this one?"""
    others = [
        abs(value)
        for key, value in row.items()
        if isinstance(value, float) and key not in (name, *_NO_ENERGIES)
    ]
    return name not in _NO_ENERGIES and 0 < max(others, default=0) < 1e6 * abs(row[name])
