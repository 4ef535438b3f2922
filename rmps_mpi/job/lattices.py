"""How a lattice is written in a job."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..models.cells import CELLS, CHAIN, SAME_DISTANCE, SQUARE, TRIANGULAR, Cell, in_space
from ..models.lattice import BONDS, RUNGS, Lattice
from .names import not_taken_over
from .terms import MAX_SITES, read_label
from .values import Value

LATTICE_DEFAULTS: dict[str, Any] = {
    "length": None,
    "legs": 1,
    "lattice": "square",
    "rung": 1.0,
    "bonds": None,
    "decay": None,
    "shift": 0,
    "positions": None,
}
MAX_POSITIONS = 1000  # of a graph, whose pairs are all kept apart
_MOST_IN_CELL = 64


def lattice_keys(model: dict[str, Any]) -> set[str]:
    """The keys that shape the lattice, of those that this model has. Not `sites` or `boundary`."""
    return model.keys() & not_taken_over(LATTICE_DEFAULTS, model).keys()


def read_bonds(field: Value) -> list[list[float]]:
    """The bonds of a graph, such as [[0, 1], [1, 5, 0.5]].

    Each is two sites, and a factor on their coupling that is kept only if it is not 1.
    """
    bonds: list[list[float]] = []
    seen = set()
    for item in field.items():
        parts = item.items() if item.is_list else []
        if len(parts) not in (2, 3):
            raise item.error("each bond is two sites and perhaps a factor: [[0, 1], [1, 5, 0.5]]")
        first, second = (part.integer(0, MAX_SITES) for part in parts[:2])
        if first == second:
            raise parts[0].error(f"the bond [{first}, {second}] joins a site to itself")
        pair = frozenset((first, second))
        if pair in seen:
            raise parts[0].error(f"the bond [{first}, {second}] is there twice; keep one")
        seen.add(pair)
        factor = parts[2].number() if len(parts) == 3 else 1
        bonds.append([first, second] if factor == 1 else [first, second, factor])
    if not bonds:
        raise field.error("the list of bonds is empty")
    return bonds


def read_vectors(field: Value, most: int) -> list[list[float]]:
    """Up to so many vectors, such as [[0, 0], [1, 0.5]]. A bare number lies along x."""
    vectors = [[part.number() for part in item.one_or_more()] for item in field.items()]
    if not 0 < len(vectors) <= most:
        raise field.error(f"expected 1 to {most} vectors, as in [[0, 0], [1, 0.5]]")
    if len({*map(len, vectors)}) > 1 or not 0 < len(vectors[0]) <= 3:
        raise field.error("all must have equally many coordinates: x, and perhaps y and z")
    return vectors


def read_positions(field: Value, most: int = MAX_POSITIONS) -> list[list[float]]:
    """The coordinates of some sites. No two may be in the same place."""
    positions, seen = read_vectors(field, most), dict[tuple[float, ...], int]()
    for site, position in enumerate(map(tuple, positions)):
        if seen.setdefault(position, site) != site:
            raise field.error(f"the sites {seen[position]} and {site} are in the same place")
    return positions


def read_lattice(field: Value) -> str | dict[str, Any]:
    """The name of a built-in lattice, or the user's cell: {vectors, positions, bonds}."""
    if not isinstance(field.value, Mapping):
        return field.choice(CELLS)
    parts = field.mapping(("vectors", "positions", "bonds"))
    for key in ("vectors", "bonds"):
        if key not in parts:
            raise field.error(f"a cell needs {key}; it has vectors, positions and bonds")
    vectors = read_vectors(parts["vectors"], 2)
    spanning = in_space(vectors)
    if spanning[:, 2].any() or np.linalg.matrix_rank(spanning) < len(vectors):
        raise parts["vectors"].error("must lie in the xy plane, and be neither zero nor parallel")
    positions = [[0.0, 0.0]]
    if "positions" in parts:
        positions = read_positions(parts["positions"], _MOST_IN_CELL)
    for (first, one), (second, other) in itertools.combinations(enumerate(in_space(positions)), 2):
        nearest = np.round((other - one) @ np.linalg.pinv(spanning)) @ spanning
        if np.linalg.norm(other - one - nearest) < SAME_DISTANCE * np.abs(spanning).max():
            raise parts["positions"].error(
                f"the sites {first} and {second} are a lattice vector apart, so they are one site"
            )
    bonds = _read_links(parts["bonds"], len(positions), len(vectors))
    return {"vectors": vectors, "positions": positions, "bonds": bonds}


def _read_links(field: Value, size: int, dimension: int) -> list[list[Any]]:
    """A cell's bonds as [label, k, k', dx, dy]. A list keeps their order, which per_site needs."""
    if field.is_list:  # they have no labels, or they are those of a stored job
        is_stored = [one.is_list and len(one.items()) == 5 for one in field.items()]
        entries = [
            (str(one.value[0]), Value(one.value[1:], one.name, one.place)) if has else (BONDS, one)
            for one, has in zip(field.items(), is_stored)
        ]
    else:
        entries = [(label, one) for label, own in field.entries() for one in own.items()]
    links: list[list[Any]] = []
    for label, item in entries:
        parts = item.items() if item.is_list else []
        if len(parts) not in (3, 4):
            raise item.error(
                "each bond joins site k to site k' of the cell (dx, dy) further, as in"
                " {x: [[k, k', dx, dy]]}"
            )
        label = read_label(Value(label, item.name, item.place))
        start, end = (part.integer(0, size - 1) for part in parts[:2])
        dx, dy, *_ = *(part.integer(-MAX_SITES, MAX_SITES) for part in parts[2:]), 0
        link, back = ([label, *one] for one in ([start, end, dx, dy], [end, start, -dx, -dy]))
        if dy and dimension == 1:
            raise item.error(f"the bond {link[1:]} has a dy, but the cell has only one vector")
        if link == back:
            raise item.error(f"the bond {link[1:]} joins a site to itself")
        if any(one[1:] in (link[1:], back[1:]) for one in links):
            raise item.error(f"the bond {link[1:]} is there twice, perhaps backwards; keep one")
        links.append(link)
    if not links:
        raise field.error("the cell has no bonds")
    return links


def check_lattice(model: Value, values: dict[str, list[Any]], given: dict[str, Value]) -> None:
    """Raise InputError unless the keys of `model` give a lattice at every point of the sweep.

    `values` has the values that each key takes, and `given` each key as written, for messages.
    """
    used = _used(values)
    if "sites" in given and "length" in used:
        raise given["length"].error("both sites and length are given; keep one")
    if "sites" not in given and not {"length", "positions"} & used.keys():
        raise model.error("sites is missing; a ladder or cylinder has length and legs instead")
    if {"bonds", "positions"} & used.keys():
        _check_graph(used, values, given)
    legs, boundaries = used.get("legs", [1]), values.get("boundary", ["open"])
    if legs == [1] and "cylinder" in boundaries:
        raise given["boundary"].error("a cylinder needs legs: 2 or more; a ring is periodic")
    if any(used.get("shift", [])) and (1 in legs or "open" in boundaries):
        raise given["shift"].error("needs legs: 2 or more, and boundary: cylinder or periodic")
    for cell in map(_cell_of, used.get("lattice", [SQUARE.name])):
        _check_cell(cell, used, given)
        for width in (count * cell.size for count in legs):
            for sites in values.get("sites", []):
                if sites % width or sites == width:
                    cause = f"{sites} sites don't fill {width // cell.size} legs"
                    cause += f" of cells with {cell.size} sites" if cell.size > 1 else ""
                    raise given["sites"].error(f"{cause}; give length instead")
            if any(length * width > MAX_SITES for length in used.get("length", [])):
                raise given["length"].error(f"the lattice may have at most {MAX_SITES} sites")


def cells_of(values: dict[str, list[Any]]) -> Iterator[Cell]:
    """The cells that the keys of `model` give, with these values in a sweep."""
    return map(_cell_of, _used(values).get("lattice", [SQUARE.name]))


def build_lattice(model: dict[str, Any]) -> Lattice:
    """The lattice of one point, from the checked keys of its model."""
    keys: dict[str, Any] = {**LATTICE_DEFAULTS, "boundary": "open", **not_taken_over(model, model)}
    cell, legs, positions = _cell_of(keys["lattice"]), keys["legs"], keys["positions"] or []
    if legs == 1 and cell in (SQUARE, TRIANGULAR):
        cell = CHAIN
    return Lattice(
        length=keys["length"] or len(positions) or keys["sites"] // (legs * cell.size),
        legs=legs,
        boundary=keys["boundary"],
        cell=cell,
        shift=keys["shift"],
        rung=keys["rung"],
        graph=tuple((a, b, (*factor, 1.0)[0]) for a, b, *factor in keys["bonds"] or []),
        coordinates=tuple(map(tuple, positions)),
        decay=keys["decay"],
    )


def _used(values: dict[str, list[Any]]) -> dict[str, list[Any]]:
    shaping = lattice_keys({key: swept[0] for key, swept in values.items()})
    return {key: values[key] for key in LATTICE_DEFAULTS if key in shaping}


def _cell_of(lattice: str | dict[str, Any]) -> Cell:
    if isinstance(lattice, str):
        return CELLS[lattice]
    first, second, *_ = *map(tuple, lattice["vectors"]), (0.0,)
    bonds = tuple((label, (k, other, dx, dy)) for label, k, other, dx, dy in lattice["bonds"])
    return Cell("", (first, second), tuple(map(tuple, lattice["positions"])), bonds)


def _check_cell(cell: Cell, used: dict[str, list[Any]], given: dict[str, Value]) -> None:
    legs, has_rung = used.get("legs", [1]), used.get("rung", [1]) != [1]
    if legs == [1] and has_rung and cell in (SQUARE, TRIANGULAR):
        raise given["rung"].error("needs legs: 2 or more")
    if legs == [1] and cell == TRIANGULAR:
        raise given["lattice"].error("needs legs: 2 or more")
    if has_rung and not set(RUNGS) & set(cell.labels):
        raise given["rung"].error(
            f"multiplies the bonds labelled {' or '.join(RUNGS)}, and this lattice has"
            f" {', '.join(cell.labels)}; leave it out, and to change some of those bonds add a"
            " term `on` their label"
        )
    if legs != [1] and not any(cell.vectors[1]):
        raise given["legs"].error("a cell with one vector has one leg")


def _check_graph(
    used: dict[str, list[Any]], values: dict[str, list[Any]], given: dict[str, Value]
) -> None:
    own = "bonds" if "bonds" in used else "positions"
    allowed = {"bonds", "positions"} if own == "bonds" else {"positions", "decay"}
    for key in used:
        if key not in allowed:
            raise given[key].error(f"{own} is a lattice of its own, with sites; remove {key}")
    counts = values.get("sites", [0])
    if "positions" in used:
        listed = len(used["positions"][0])
        if listed < 2 or values.get("sites", [listed]) != [listed]:
            raise given["positions"].error(f"there are {listed}; give one for each of the sites")
        if values.get("boundary", ["open"]) != ["open"]:
            raise given["boundary"].error("positions don't wrap; a ring has them on a circle")
        counts = [listed]
    last = max((max(bond[:2]) for bond in used.get("bonds", [[]])[0]), default=0)
    if last >= min(counts):
        raise given["bonds"].error(f"there is no site {last}: they go from 0 to {min(counts) - 1}")
