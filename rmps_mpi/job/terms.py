"""How terms, and strengths that vary from place to place, are written in a job."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..errors import InputError
from ..models.hints import hint_at_a_sum
from ..models.lattice import BONDS
from ..models.terms import Term, Varying, sites_needed
from .names import read_name
from .operator_names import OF_SPINS, read_operators
from .values import Value, rounded

MAX_SITES = 10_000
_TERM_KEYS = (
    "coefficient",
    "coupling",
    "operators",
    "offsets",
    "sites",
    "start",
    "step",
    "on",
    "decay",
    "places",
    "at",
    "plus_hc",
)
_EXAMPLE = "{coefficient: 0.5, operators: Sz Sz, sites: [0, 1]}"
_PLACING = ("offsets", "sites", "places", "at", "start", "step")


def read_strength(field: Value) -> float | str | dict[str, list[float | str]]:
    """A number, {per_site: [...]}, {uniform: [low, high]} or {normal: [mean, deviation]}.

    A number, and each of those of per_site, may be complex. It is then returned as text, such as
    "(1+2j)", since a job is stored as JSON.
    """
    if not isinstance(field.value, Mapping):
        return stored_number(field.complex_number())
    kinds = field.mapping(("per_site", "uniform", "normal"))
    if len(kinds) != 1:
        raise field.error("give exactly one of per_site, uniform and normal")
    ((kind, inner),) = kinds.items()
    numbers = [item.complex_number() for item in inner.items()]
    if kind == "per_site":
        return {kind: [stored_number(number) for number in numbers]}
    if any(number.imag for number in numbers):
        raise inner.error("must be real; let a complex coefficient multiply a drawn coupling")
    values = [number.real for number in numbers]
    if kind == "uniform" and (len(values) != 2 or values[0] > values[1]):
        raise inner.error("expected [low, high]")
    if kind == "normal" and (len(values) != 2 or values[1] < 0):
        raise inner.error("expected [mean, standard deviation]")
    return {kind: [*values]}


def stored_number(number: float | complex) -> float | str:
    """A number as a job's definition holds it: a real one as it is, a complex one as text."""
    return str(number) if isinstance(number, complex) else number


def read_terms(field: Value) -> list[dict[str, Any]]:
    """A list of terms, checked and in the one spelling that a job's definition holds.

    Each has `operators` and `coefficient`; one of `offsets`, `sites`, `places`, `at` and `on`; and
    `coupling`, `start`, `step`, `decay` and `plus_hc` where they differ from their defaults.
    """
    if not field.is_list:
        raise field.error(f"expected a list of terms in [ ], as in [{_EXAMPLE}], not {field.shown}")
    items = field.items()
    if not items:
        raise field.error("the list of terms is empty")
    return [
        _read_term(Value(item.value, f"{field.name}[{number}]", item.place))
        for number, item in enumerate(items, start=1)
    ]


def operators_of(term: dict[str, Any]) -> tuple[str, ...]:
    """The names of a term's operators, in order.

    A definition has those of spins as one word, "zz", and the others with spaces, "cdag c".
    """
    text = term["operators"]
    return tuple(text.split() if text.strip(OF_SPINS) else text)


def build_strength(value: Any) -> Any:
    """What `read_strength` gave, as a model holds it: a float, a complex number or a `Varying`."""
    if isinstance(value, dict):
        ((kind, numbers),) = value.items()
        return Varying(kind, tuple(map(build_strength, numbers)))
    return complex(value) if isinstance(value, str) else value


def build_terms(terms: list[dict[str, Any]]) -> tuple[Term, ...]:
    """What `read_terms` gave, as a model holds it."""
    return tuple(
        Term(
            build_strength(term["coefficient"]),
            operators_of(term),
            tuple(term.get("offsets", ())),
            tuple(map(tuple, [term["sites"]] if "sites" in term else term.get("places", ()))),
            term.get("start", 0),
            term.get("step", 1),
            term.get("coupling"),
            term.get("on"),
            term.get("decay"),
            tuple(map(tuple, term.get("at", ()))),
            term.get("plus_hc", False),
        )
        for term in terms
    )


def _read_term(field: Value) -> dict[str, Any]:
    if not isinstance(field.value, Mapping):
        raise field.error(f"a term is a mapping, not {field.shown}; {_how_to_write(field)}")
    if True in field.value:  # PyYAML's reading of `on`
        written = {"on" if key is True else key: value for key, value in field.value.items()}
        field = replace(field, value=written)
    parts = field.mapping(_TERM_KEYS)
    if "operators" not in parts:
        raise field.error("a term needs operators, as in {coefficient: 1, operators: z z}")
    operators, factor = read_operators(parts["operators"])
    separator = "" if set(operators) <= set(OF_SPINS) else " "
    term: dict[str, Any] = {"operators": separator.join(operators), "coefficient": 1.0}
    if "coefficient" in parts:
        term["coefficient"] = _read_coefficient(parts["coefficient"])
    if factor != 1:
        term["coefficient"] = _scaled(term["coefficient"], factor)
    if "coupling" in parts:
        term["coupling"] = read_name(parts["coupling"])
    if "plus_hc" in parts and parts["plus_hc"].truth():
        term["plus_hc"] = True
    try:
        return term | _read_placing(parts, sites_needed(operators))
    except InputError as error:
        raise InputError(f"{error}{hint_at_a_sum(operators)}") from None


def _how_to_write(field: Value) -> str:
    """Advice on a term that is a tuple or a list, as in other programs, or is mere text."""
    advice = f"write {_EXAMPLE}"
    if field.is_list or str(field.value).startswith("("):
        advice += ", and no tuple; in Python, model_from_quspin reads QuSpin's lists"
    return advice


def _read_placing(parts: dict[str, Value], count: int) -> dict[str, Any]:
    """Where the copies of a term on so many sites lie."""
    if "on" in parts or "decay" in parts:
        return _read_pairs(parts, count)
    for key in ("sites", "places", "at"):
        for other in _PLACING if key in parts else ():
            if other in parts and other != key:
                which = "at given sites" if key == "sites" else f"with {key}"
                raise parts[key].error(f"a term {which} can't have {other} too")
    if "places" in parts:
        return {"places": _read_places(parts["places"], count)}
    if "at" in parts:
        return {"at": _read_offsets_in_cells(parts["at"], count)}
    return _read_numbers(parts, count)


def _read_places(field: Value, count: int) -> list[list[int]]:
    """The sites of each copy of a term with so many operators."""
    places = [[site.integer(0, MAX_SITES) for site in one.one_or_more()] for one in field.items()]
    if {*map(len, places)} != {count}:
        example = [[*range(first, first + count)] for first in (0, count)]
        raise field.error(f"each copy needs {count} sites, as in {example}")
    return places


def _read_offsets_in_cells(field: Value, count: int) -> list[list[int]]:
    """[k, dx, dy] for each of so many operators."""
    offsets = [
        [n.integer(-MAX_SITES, MAX_SITES) for n in one.one_or_more()] for one in field.items()
    ]
    if len(offsets) != count or any(len(one) != 3 or one[0] < 0 for one in offsets):
        raise field.error(
            f"{count} operators need {count} of [k, dx, dy], which is site k of the cell that lies"
            " (dx, dy) further"
        )
    return offsets


def _read_numbers(parts: dict[str, Value], count: int) -> dict[str, Any]:
    """Where a term of so many operators acts: its `sites`, or its `offsets`, `start` and `step`."""
    key, least = ("sites", 0) if "sites" in parts else ("offsets", -MAX_SITES)
    found: dict[str, Any] = {key: list(range(count))}  # neighbours, unless the term says otherwise
    if key in parts:
        places = parts[key].one_or_more()
        found[key] = [place.integer(least, MAX_SITES) for place in places]
        if len(places) != count:
            raise parts[key].error(f"{count} operators need {count} {key}")
    for key, default in (("start", 0), ("step", 1)):
        if key in parts:
            value = parts[key].integer(default, MAX_SITES)
            if value != default:
                found[key] = value
    return found


def _scaled(coefficient: Any, factor: float) -> Any:
    """A coefficient, as `read_strength` gives it, times a real factor."""
    if isinstance(coefficient, dict):
        ((kind, numbers),) = coefficient.items()
        return {kind: [_scaled_number(number, factor) for number in numbers]}
    if isinstance(coefficient, str):
        # Not rounded again: results files hold this text, and random streams derive from it.
        return str(factor * complex(coefficient))
    return _scaled_number(coefficient, factor)


def _scaled_number(number: float | str, factor: float) -> float | str:
    """To 12 digits, so that reading the stored job again gives the same number."""
    if isinstance(number, str):
        value = factor * complex(number)
        return str(complex(rounded(value.real), rounded(value.imag)))
    return rounded(factor * number)


def read_label(field: Value) -> str:
    """The label of some bonds, in lower case."""
    if not (isinstance(field.value, str) and re.fullmatch(r"[A-Za-z]\w{0,39}", field.value, re.A)):
        raise field.error(f"{field.shown} is no label of bonds; that is a word, as in `on: rungs`")
    return str(field.value).lower()


def read_decay(field: Value) -> float:
    """The exponent of a coupling that falls as 1/distance^decay."""
    exponent = field.number()
    if not 0 <= exponent <= 100:
        raise field.error(f"must be from 0 to 100, as in 1/distance^decay, not {field.shown}")
    return exponent


def _read_pairs(parts: dict[str, Value], count: int) -> dict[str, Any]:
    """Which pairs of the lattice a term acts on: its `on`, and perhaps its `decay`."""
    key = "decay" if "decay" in parts else "on"
    for other in _PLACING:
        if other in parts:
            raise parts[key].error(f"a term with {key} can't have {other} too")
    if count != 2:
        raise parts[key].error(f"a term with {key} needs two operators, as in `z z`")
    pairs: dict[str, Any] = {"on": read_label(parts["on"]) if "on" in parts else BONDS}
    if key == "decay":
        if pairs["on"] != BONDS:
            raise parts["on"].error("a term with decay is on all pairs; remove on")
        pairs["decay"] = read_decay(parts["decay"])
    return pairs


def _read_coefficient(field: Value) -> Any:
    if field.is_list:
        raise field.error("a coefficient can't be swept; add `coupling: A` and sweep model.A")
    return read_strength(field)
