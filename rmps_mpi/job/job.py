"""A job: five sections of keys, whose sweeps multiply into points."""

from __future__ import annotations

import gc
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..models.model import Model
from ..models.sites import Site
from ..models.space import Space
from ..models.terms import Term
from ..problem.conventions import with_conventions
from ..problem.point import Point
from ..problem.sections import STATE, Ensemble, Evolve, Measure, Sampling
from .driving import couplings_at_knots
from .evolving import after_quench, read_evolve
from .keys import DEFAULTS, READERS, SECTIONS, Axes, as_requested, first_values, read_axes
from .lattices import build_lattice
from .names import built_in_terms, clashing_names, default_couplings, not_taken_over
from .rounding import snap_rows
from .sites import build_pattern
from .terms import build_strength, build_terms
from .values import MAX_POINTS, Text, Value
from .vocabulary import plain, translated
from .yaml_text import parse_tree, read_tree

Definition = dict[str, dict[str, Any]]
# id(a list of terms in a definition) -> that list, which keeps the id in use, and its `Term`s
_BuiltTerms = dict[int, tuple[list[dict[str, Any]], tuple[Term, ...]]]

_ONLY_FOR_SAMPLING = ("iterations", "sigma", "states", "chi")  # beside its own section


class Job:
    """A validated job. The arguments are the sections of a job file, with the same keys.

    The first may also be a whole job, such as `results.job`.

    Raises InputError, with the key named, if anything in them is wrong.
    """

    def __init__(
        self,
        model: Mapping[str, Any],
        ensemble: Mapping[str, Any] | None = None,
        sampling: Mapping[str, Any] | None = None,
        measure: Mapping[str, Any] | None = None,
        evolve: Mapping[str, Any] | None = None,
    ) -> None:
        tree = plain(dict(zip(SECTIONS, (model, ensemble, sampling, measure, evolve))))
        if isinstance(tree["model"], Mapping) and isinstance(tree["model"].get("model"), Mapping):
            tree = dict(tree["model"]) | {name: tree[name] for name in SECTIONS[1:] if tree[name]}
        self._read(Value(translated(tree)))

    @classmethod
    def from_yaml(cls, path: str | PathLike[str], overrides: Iterable[str] = ()) -> Job:
        """Read a job file. Each override is like `--set`: "sampling.chi=32"."""
        if isinstance(overrides, str):
            overrides = [overrides]
        job = cls.__new__(cls)
        with _collector_paused():
            tree = translated(read_tree(Path(path).expanduser()))
            for override in overrides:
                tree = translated(_overridden(tree, override), later_wins=True)
            job._read(Value(tree, place=str(path)))
        return job

    def _read(self, tree: Value) -> None:
        self._axes = read_axes(tree)
        sections = tree.mapping(SECTIONS)
        if "evolve" in sections:
            self._axes |= read_evolve(sections["evolve"], sections["model"], self._axes)
        if len(self) > MAX_POINTS:
            raise tree.error(f"the sweeps give {len(self):,} points; the limit is {MAX_POINTS:,}")
        # The other points seldom have other results, and are checked when they are built.
        first = next(_definitions(self._axes))
        _check_names(build_point(first), tree)

    def __len__(self) -> int:
        """The number of points."""
        return math.prod(map(len, self._axes.values()))

    def as_dict(self) -> dict[str, dict[str, Any]]:
        """The job as it was understood. `Job(**job.as_dict())` is the same job."""
        sections: Definition = {section: {} for section, _ in self._axes}
        for (section, key), values in self._axes.items():
            written = ["auto" if value is None else value for value in values]
            sections[section][key] = written if len(written) > 1 else written[0]
        return sections

    def __repr__(self) -> str:
        return f"Job(**{self.as_dict()})"


def points_of(job: Job, functions: Iterable[str] = (), exact: bool = False) -> list[Point]:
    """A job's points, in the sweep's order: the key written last varies fastest.

    `functions` are the names of the Python functions to be measured. With `exact`, the keys that
    only sampling reads are left out. Points that differ only by round-off are returned once.
    """
    axes = dict(job._axes)
    if exact:
        axes = {
            (section, key): values
            for (section, key), values in axes.items()
            if section != "sampling" and key not in _ONLY_FOR_SAMPLING
        }
    names = sorted(functions)
    if names:
        axes["measure", "functions"] = [names]
    built: _BuiltTerms = {}
    points = [build_point(definition, built) for definition in _definitions(axes)]
    for point in {_what_decides_names(point): point for point in points}.values():
        _check_names(point, Value(None))
    swept = [axis for axis, values in axes.items() if len(values) > 1]
    distinct = {}
    for point in without_rounding(points):
        distinct[repr([point.definition[section].get(key) for section, key in swept])] = point
    return [with_conventions(point, exact) for point in distinct.values()]


def _definitions(axes: Axes) -> Iterator[Definition]:
    """The keys of each point of a sweep.

    Random streams derive from a definition. It leaves out keys at their defaults, so that a key
    added in a later release changes no stream.
    """
    defaults = DEFAULTS | {"model": _model_defaults(first_values(axes)["model"])}
    for values in itertools.product(*axes.values()):
        definition: Definition = {section: {} for section in READERS}
        for (section, key), value in sorted(zip(axes, values), key=lambda entry: entry[0]):
            if value != defaults[section].get(key):
                definition.setdefault(section, {})[key] = value
        yield definition


def _model_defaults(model: dict[str, Any]) -> dict[str, Any]:
    """The defaults of this model's keys, with those of its couplings."""
    return not_taken_over(DEFAULTS["model"], model) | default_couplings(model["name"])


def _what_decides_names(point: Point) -> tuple[Any, ...]:
    """Points of one sweep that agree in this have the same names of parameters and results."""
    quench = point.definition.get("evolve", {}).get("quench", {})
    keys = (*point.definition["model"], *point.definition["ensemble"])
    driven = tuple(point.definition.get("evolve", {}).get("drive", ()))
    return point.space, point.model.lattice, keys, tuple(quench), quench.get("name"), driven


def _check_names(point: Point, job: Value) -> None:
    """Raise InputError if a point has two uses for a name. `job` is as written, for the line."""
    for name in clashing_names(point)[:1]:
        field = _written_as(name, job) or job
        raise field.error(
            f"the job's results need the name {name} twice; rename your coupling, sum, local"
            " operator or function"
        )


def _written_as(name: str, field: Value) -> Value | None:
    """The first key of this name in a tree of mappings, if it has one."""
    if not isinstance(field.value, Mapping):
        return None
    for key, inner in field.entries():
        found = inner if key == name else _written_as(name, inner)
        if found:
            return found
    return None


def without_rounding(points: list[Point]) -> list[Point]:
    """The same points, taken as one sweep: values that differ only by round-off are made equal."""
    rows = [
        dict(point.model.couplings) | point.definition["model"] | point.definition["ensemble"]
        for point in points
    ]
    return [
        point if old == new else _with_values(point, old, new)
        for point, old, new in zip(points, rows, snap_rows(rows))
    ]


def _with_values(point: Point, old: dict[str, Any], new: dict[str, Any]) -> Point:
    """The point whose keys of `model` and `ensemble` have the new values for the old ones."""
    definition = {section: dict(keys) for section, keys in point.definition.items()}
    defaults = _model_defaults(point.definition["model"])
    for key, value in new.items():
        if value == old[key]:
            continue
        keys = definition["ensemble" if key in definition["ensemble"] else "model"]
        keys[key] = value
        if value == defaults.get(key):
            del keys[key]
    return build_point(definition)


def build_point(definition: Definition, built: _BuiltTerms | None = None) -> Point:
    """A point from its checked keys, {section: {key: value}}, as results files store them.

    Calls that are given the same dict as `built` build each list of terms only once.
    """
    if built is None:
        built = {}
    model = definition["model"]
    pattern = build_pattern(model)
    sampling = Sampling(**definition["sampling"])
    if STATE in definition["ensemble"]:  # all realizations would be the same
        sampling = replace(sampling, realizations=1, target_error=None)
    point = Point(
        _build_model(model, pattern, built),
        Ensemble.of(definition["ensemble"]),
        sampling,
        _build_measure(definition["measure"], built),
        definition,
        _build_evolve(definition, pattern, built) if definition.get("evolve") else None,
        _build_measure(definition.get("added", {}), built),
    )
    return as_requested(point)


def _build_evolve(definition: Definition, pattern: tuple[Site, ...], built: _BuiltTerms) -> Evolve:
    keys = definition["evolve"]
    evolve = Evolve(
        tuple(keys["times"]), None, tuple(keys.get("correlations", ())), keys.get("chi")
    )
    if not ({"quench", "drive"} & keys.keys() or STATE in definition["ensemble"]):
        return evolve
    quenched = after_quench(definition["model"], keys.get("quench", {}))
    (_, first), *later = (
        (time, _build_model(quenched | couplings, pattern, built))
        for time, couplings in couplings_at_knots(keys.get("drive", {}))
    )
    if "drive" in keys and not later:  # it is constant, but still has the results of a drive
        later = [(1.0, first)]
    return replace(evolve, quench=first, drive=tuple(later))


def _shared_terms(terms: list[dict[str, Any]], built: _BuiltTerms) -> tuple[Term, ...]:
    """`build_terms`, once for all the points of a sweep: they share the list."""
    if id(terms) not in built:
        built[id(terms)] = terms, build_terms(terms)
    return built[id(terms)][1]


def _build_measure(keys: dict[str, Any], built: _BuiltTerms) -> Measure:
    sums, local = (
        tuple((name, _shared_terms(terms, built)) for name, terms in keys.get(key, {}).items())
        for key in ("sums", "local")
    )
    return Measure(
        tuple(keys.get("observables", ())),
        sums,
        keys.get("states", 0),
        tuple(keys.get("functions", ())),
        local,
        tuple(keys.get("correlate", ())),
        tuple(map(tuple, keys.get("momenta", ()))),
        keys.get("snapshots", 0),
    )


def _build_model(keys: dict[str, Any], pattern: tuple[Site, ...], built: _BuiltTerms) -> Model:
    """The model with these checked keys. Those that are not general keys are its couplings."""
    general = not_taken_over(READERS["model"], keys)
    given = {key: value for key, value in keys.items() if key not in general}
    couplings = default_couplings(keys["name"]) | given
    strengths = tuple((key, build_strength(value)) for key, value in couplings.items())
    terms = (*_shared_terms(keys.get("terms", []), built), *built_in_terms(keys))
    lattice = build_lattice(keys)
    space = Space(pattern[: lattice.sites], lattice.sites)
    return Model(keys["name"], lattice, strengths, terms, space, keys.get("disorder_seed", 0))


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A large file becomes a million objects and no cycles, which Python would keep searching."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _overridden(tree: Any, override: str) -> Any:
    """A job's tree with one "section.key=value" applied. The value `null` removes the key."""
    place = f"--set {override}"
    path, equals, text = override.partition("=")
    names = [name.strip() for name in path.split(".")]
    if not equals or not all(names) or not text.strip():
        raise InputError(f"{place}: expected section.key=value, as in sampling.chi=32")
    # A {} in the place would be taken for where a line's number goes.
    value = parse_tree(f"value: {text}", place.replace("{}", "{ }"))["value"]
    return _with(tree, names, value, place)


def _with(tree: Any, names: list[str], value: Any, place: str) -> Any:
    """A copy of a tree with a value at the path `names`, whose keys match in any case."""
    if not names:
        return value
    entries = dict(tree) if isinstance(tree, dict) else {}
    wanted = names[0].lower().replace("-", "_")
    alike = (key for key in entries if key.lower().replace("-", "_") == wanted)
    key = names[0] if names[0] in entries else next(alike, Text(names[0], place))
    entries[key] = _with(entries.get(key), names[1:], value, place)
    if len(names) == 1 and Value(value).is_blank:
        del entries[key]
    return entries
