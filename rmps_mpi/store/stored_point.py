"""A point as it stands on disk, ready to be reduced and written."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import astuple, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from ..arrays import Values
from ..job.job import build_point
from ..job.lattices import lattice_keys
from ..job.rounding import snap_rows
from ..job.terms import build_strength, stored_number
from ..models.components import CHARGES
from ..models.model import Model
from ..models.terms import Varying
from ..planning.provisional import Provisional
from ..problem.point import CHOICES, CONVENTIONS, Point
from ..problem.sections import STATE, TARGETS
from ..progress import Tick, carry_on
from ..sampling.plan import Batched, Outcome
from ..sampling.sampler import RUNGS
from ..statistics.points import Mapper, slab_rows
from .formats import records
from .formats.declarations import check_columns
from .formats.rows import FIRST_WITH_SERIES, TWINS, as_rungs
from .layout import digest, open_results
from .segments import FileRows, Segment, count_rows, read_rows, split
from .tables import TABLES, rows_by_table

T = TypeVar("T")

_LONGEST_TEXT = 40


@dataclass(frozen=True)
class StoredPoint:
    """One point of a results file: the request, its plan or solution, and where its rows lie.

    `tables` has, for each of TABLES that the point has, the segments of files that hold its rows.
    `outcome` is None until the point has been planned or solved. A plan has the rounds that the
    rows have, which may be fewer than the point asks for.
    """

    point: Point
    width: float | None  # as resolved
    outcome: Outcome | None = None
    tables: dict[str, list[Segment]] = field(default_factory=dict)
    seeds: list[tuple[int, int]] = field(default_factory=list)  # and how many rows each gave
    done: bool = False
    provisional: Provisional | None = None
    is_of_earlier_format: bool = False

    @property
    def count(self) -> int:
        """The number of its rows."""
        return count_rows(self.tables.get("realizations", []))

    def read(self, table: str) -> Values:
        """All rows of one of its tables. Empty if it has no such table."""
        if table == RUNGS and TWINS in self.tables:
            return as_rungs(self.read(TWINS))
        return read_rows(self.tables.get(table, []), table)

    def map_rows(
        self, function: Callable[[Values], T], table: str, size: int, mapper: Mapper
    ) -> list[T]:
        """The function's result for each slab of `size` rows. Each rank reads its own slabs."""
        return mapper(partial(_over_rows, function, table), split(self.tables[table], size))


def _over_rows(function: Callable[[Values], T], table: str, slab: list[Segment]) -> T:
    return function(read_rows(slab, table))


def read_stored_points(path: Path, tick: Tick = carry_on) -> list[StoredPoint]:
    """The points of a results file, without reading their rows. `tick` is called before each.

    Raises InputError if the file is damaged, or is no results file.
    """
    stored_points = []
    with open_results(path) as file:
        for row, status in enumerate(file["status"].asstr()):
            tick()
            group = file["points"][str(row)]
            tables: dict[str, list[Segment]] = {
                table: [FileRows(path, group.name, 0, len(group[table]["realization"]))]
                for table in TABLES
                if table in group
            }
            check_columns(group)
            stored = StoredPoint(
                point=build_point(json.loads(group.attrs["job"])),
                width=json.loads(group.attrs["parameters"]).get("width"),
                outcome=records.from_json(group.attrs["plan"]),
                tables=tables,
                seeds=[(seed, count) for seed, count in json.loads(group.attrs["seeds"])],
                done=status != "partial",
                is_of_earlier_format=file.attrs["format_version"] < FIRST_WITH_SERIES,
            )
            _check_counts(stored, group.name)
            stored_points.append(stored)
    return stored_points


def _check_counts(stored: StoredPoint, group: str) -> None:
    """Raise KeyError unless each table has as many rows as the point's seeds gave it."""
    if not isinstance(stored.outcome, Batched):
        return
    by_seed = [rows_by_table(stored.point, stored.outcome, count) for _, count in stored.seeds]
    for table in TABLES:
        expected = sum(rows.get(table, 0) for rows in by_seed)
        if count_rows(stored.tables.get(table, [])) != expected:
            raise KeyError(f"{group}/{table} is missing")


def check_rows(stored_points: list[StoredPoint], mapper: Callable[..., object]) -> None:
    """Read every row of these points, so that damage shows before any long work.

    `mapper(function, items)` must call the function on each item, on any rank. Raises InputError.
    """
    slabs = [
        (table, slab)
        for stored in stored_points
        for table, segments in stored.tables.items()
        for slab in split(
            segments,
            min(64, slab_rows(stored.point)) if table == "states" else slab_rows(stored.point),
        )
    ]
    mapper(_check_slab, slabs)


def _check_slab(entry: tuple[str, list[Segment]]) -> None:
    table, slab = entry
    read_rows(slab, table)


def fixed_keys(point: Point, with_rounds: bool = False) -> dict[str, Any]:
    """The keys that must be the same for a point's work to be reused, as {"section.key": value}.

    They are all but those that say how much to sample, the observables that were added later, and
    the order of the MPS and the period, with which a stored point goes on as it began. The rounds
    count `with_rounds`, and where a row holds no single chain that could go on.
    """
    amounts = [point.amount.path, "sampling.target_error"]
    amounts += [f"{CONVENTIONS}.{key}" for key in CHOICES]
    if not with_rounds and point.representative is point:
        amounts.append("sampling.rounds")
    fixed = {}
    for section, keys in point.definition.items():
        for key, value in keys.items():
            name = f"{section}.{key}"
            if section != "added" and name not in amounts:
                fixed[name] = value
    return fixed


def parameters_of(
    points: list[Point], widths: list[float | None]
) -> tuple[list[dict[str, Any]], list[str]]:
    """The parameters that identify each point to users, and the names of those that are swept.

    `widths` has each point's width as it was resolved. The model's name, chi, spin 1/2 and an open
    boundary are left out unless they are swept.
    """
    shaping = {key for point in points for key in _lattice_keys_of(point)}
    full = snap_rows([_all_parameters(point, shaping) for point in points])
    names = list(dict.fromkeys(name for parameters in full for name in parameters))
    swept = [name for name in names if len({parameters.get(name) for parameters in full}) > 1]
    if all("length" in _lattice_keys_of(point) for point in points) and "sites" in swept:
        swept.remove("sites")  # it only follows length and legs
    unremarkable = {"spin": 0.5, "boundary": "open"}

    def is_shown(name: str, value: Any) -> bool:
        return name in swept or (name not in ("model", "chi") and value != unremarkable.get(name))

    shown = []
    for parameters, width in zip(full, widths):
        if "width" in parameters:
            parameters["width"] = width
        shown.append({name: value for name, value in parameters.items() if is_shown(name, value)})
    return shown, swept


def _lattice_keys_of(point: Point) -> set[str]:
    return lattice_keys(point.definition["model"])


def _all_parameters(point: Point, shaping: set[str]) -> dict[str, Any]:
    """Everything that a point could be known by, in the order that tables show it.

    `shaping` has the keys of the lattice that this point or another of its job sets.
    """
    parameters = _model_parameters(point.model, shaping) | point.own_parameters
    ensemble, given = point.ensemble, point.definition["ensemble"]
    parameters |= {name: given[name] for name in (*TARGETS, *CHARGES) if name in given}
    if ensemble.state:
        parameters[STATE] = _short(" ".join(ensemble.state), STATE)
    elif ensemble.beta is None and (ensemble.width or point.sampling.method != "paper"):
        parameters["width"] = ensemble.width
    if point.sampling.method == "paper":
        parameters["iterations"] = ensemble.iterations
        if ensemble.sigma:
            parameters["sigma"] = ensemble.sigma
    parameters |= _quench_parameters(point)
    return parameters | {"chi": point.sampling.chi or "auto"}


def _model_parameters(model: Model, shaping: set[str]) -> dict[str, Any]:
    parameters: dict[str, Any] = {"model": model.name, "sites": model.sites}
    lattice = model.lattice
    shape = {
        "length": lattice.length,
        "legs": lattice.legs,
        "lattice": lattice.cell.name or f"cell({digest(astuple(lattice.cell))[:6]})",
        "shift": lattice.shift,
        "rung": lattice.rung,
        "bonds": f"graph({digest(lattice.graph)[:6]})" if lattice.graph else None,
        "positions": f"at({digest(lattice.coordinates)[:6]})" if lattice.coordinates else None,
        "decay": lattice.decay,
    }
    for key, value in shape.items():
        if key in shaping and value is not None:
            parameters[key] = value
    parameters |= model.space.parameters | {"boundary": lattice.boundary}
    parameters |= {name: _label(strength) for name, strength in model.couplings}
    strengths = [value for _, value in model.couplings] + [term.coefficient for term in model.terms]
    is_drawn = any(isinstance(one, Varying) and one.kind != "per_site" for one in strengths)
    if model.disorder_seed or is_drawn:
        parameters["disorder_seed"] = model.disorder_seed
    return parameters


def _quench_parameters(point: Point) -> dict[str, Any]:
    """The keys that a quench or a drive changes, as quench_h, drive_g and so on."""
    if not point.evolve or not point.evolve.quench:
        return {}
    couplings, keys = dict(point.evolve.quench.couplings), point.definition["evolve"]
    parameters = {}
    for key, value in keys.get("quench", {}).items():
        if key in couplings:
            value = _label(couplings[key])
        elif isinstance(value, list | dict):  # such as terms, bonds or a cell
            value = f"{key}({digest(value)[:6]})"
        parameters[f"quench_{key}"] = value
    for key, pairs in keys.get("drive", {}).items():
        text = " ".join(f"{time:.12g}:{build_strength(value):.12g}" for time, value in pairs)
        parameters[f"drive_{key}"] = _short(text, "drive")
    return parameters


def _short(text: str, kind: str) -> str:
    """A text as a parameter: itself, or its kind and a digest if it is too long for a table."""
    return text if len(text) <= _LONGEST_TEXT else f"{kind}({digest(text)[:6]})"


def _label(strength: complex | Varying) -> float | str:
    """A coupling as a parameter: a real number as it is, and anything else as a short text."""
    if not isinstance(strength, Varying):
        return f"({strength:.12g})" if strength.imag else float(strength.real)
    if strength.kind == "per_site":
        return f"per_site({digest([stored_number(one) for one in strength.numbers])[:6]})"
    return "{}({:.12g}, {:.12g})".format(strength.kind, *strength.numbers)
