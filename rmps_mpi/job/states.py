"""The key `ensemble.state`: a product state in place of an ensemble."""

from typing import Any

from ..errors import InputError
from ..models.components import CHARGES
from ..problem.sections import STATE
from .terms import MAX_SITES
from .values import Value

_SYNONYMS = {"↑": "up", "↓": "down", "dn": "down", "both": "double", "updown": "double"}
_SYNONYMS |= {axis + sign: sign + axis for axis in "xy" for sign in "+-"}
# Keys that only an ensemble reads.
_OF_ENSEMBLES = {
    "ensemble": ("width", "iterations", "sigma", *CHARGES),
    "sampling": ("method", "rounds", "burn_in", "walkers"),
}


def read_state(field: Value) -> list[str]:
    """The names of some levels. A number is written as a whole one, or as a fraction."""
    items = field.one_or_more()
    if not 0 < len(items) <= MAX_SITES or any(item.is_list for item in items):
        raise field.error("expected the level of each site, as in [up, down]; it can't be swept")
    return [*map(_read_level, items)]


def _read_level(field: Value) -> str:
    try:
        return str(field.fraction())
    except InputError:
        if not isinstance(field.value, str):
            raise
    word = str(field.value).strip().lower()[:40]
    return _SYNONYMS.get(word, word)


def check_state(firsts: dict[str, dict[str, Any]], given: dict[str, Value]) -> None:
    """Raise InputError if a job with a product state asks for what only an ensemble has.

    `firsts` has the first value of each key of each section, and `given` each key as written.
    """
    if STATE not in firsts.get("ensemble", {}):
        return
    for section, keys in _OF_ENSEMBLES.items():
        for key in keys:
            if firsts.get(section, {}).get(key) is not None:
                raise given[key].error("is for an ensemble, and not for one state; remove it")
    for one in CHARGES.values():
        if one.response in firsts.get("measure", {}).get("observables", []):
            raise given["observables"].error(f"one state has no {one.response}; remove it")
