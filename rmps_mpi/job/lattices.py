"""How a lattice is written in a job."""

from typing import Any

from ..models.lattice import Lattice
from .terms import MAX_SITES
from .values import Value

LATTICE_DEFAULTS: dict[str, Any] = {
    "length": None,
    "legs": 1,
    "lattice": "square",
    "rung": 1.0,
    "bonds": None,
    "decay": None,
}


def lattice_keys(terms: list[dict[str, Any]]) -> list[str]:
    """Those that no term names as its coupling: release 1 left these names to users."""
    couplings = {term.get("coupling", "").lower() for term in terms}
    return [key for key in LATTICE_DEFAULTS if key not in couplings]


def read_bonds(field: Value) -> list[list[float]]:
    """[[0, 1], [1, 5, 0.5]]: two sites, and a multiplier that is kept only if it is not 1."""
    bonds, seen = [], set()
    for item in field.items():
        if not item.is_list or len(parts := item.items()) not in (2, 3):
            raise item.error("each bond is two sites and perhaps a factor: [[0, 1], [1, 5, 0.5]]")
        first, second = (part.integer(0, MAX_SITES) for part in parts[:2])
        if first == second:
            raise parts[0].error(f"the bond [{first}, {second}] joins a site to itself")
        if (pair := frozenset((first, second))) in seen:
            raise parts[0].error(f"the bond [{first}, {second}] is there twice; keep one")
        seen.add(pair)
        bonds.append([first, second, *(n for part in parts[2:] if (n := part.number()) != 1)])
    if not bonds:
        raise field.error("the list of bonds is empty")
    return bonds


def check_lattice(model: Value, values: dict[str, list[Any]], given: dict[str, Value]) -> None:
    """`values` has the sweep of each key of the model."""
    own = lattice_keys(values.get("terms", [[]])[0])
    used = {key: values[key] for key in own if key in values}
    legs = used.get("legs", [1])
    if "sites" in given and "length" in used:
        raise given["length"].error("both sites and length are given; keep one")
    if "sites" not in given and "length" not in used:
        raise model.error("sites is missing; a ladder or cylinder has length and legs instead")
    if used and (clash := [key for key in values if key.lower() in LATTICE_DEFAULTS.keys() - own]):
        raise given[clash[0]].error("on a lattice this is a key of its own; rename your coupling")
    if "bonds" in used:
        _check_graph(used, min(values.get("sites", [0])), given)
    for key in ("rung", "lattice"):
        if legs == [1] and used.get(key, [LATTICE_DEFAULTS[key]]) != [LATTICE_DEFAULTS[key]]:
            raise given[key].error("needs legs: 2 or more")
    if legs == [1] and "cylinder" in values.get("boundary", []):
        raise given["boundary"].error("a cylinder needs legs: 2 or more; a ring is periodic")
    for count in legs:
        if odd := [sites for sites in values.get("sites", []) if sites % count or sites == count]:
            raise given["sites"].error(
                f"{odd[0]} sites don't fill {count} legs; give length instead"
            )
        if any(length * count > MAX_SITES for length in used.get("length", [])):
            raise given["length"].error(f"length x legs must be at most {MAX_SITES}")


def build_lattice(keys: dict[str, Any]) -> Lattice:
    keys = LATTICE_DEFAULTS | {"boundary": "open"} | keys
    graph = tuple((bond[0], bond[1], [*bond, 1.0][2]) for bond in keys["bonds"] or ())
    length = keys["length"] or keys["sites"] // keys["legs"]
    shape, rung, decay = keys["lattice"], keys["rung"], keys["decay"]
    return Lattice(length, keys["legs"], keys["boundary"], shape, rung, graph, decay)


def _check_graph(used: dict[str, list[Any]], sites: int, given: dict[str, Value]) -> None:
    if clash := [key for key in used if key != "bonds"]:
        raise given[clash[0]].error(f"bonds is a lattice of its own, with sites; remove {clash[0]}")
    if (last := max(max(bond[:2]) for bond in used["bonds"][0])) >= sites:
        raise given["bonds"].error(f"there is no site {last}: they go from 0 to {sites - 1}")
