"""Every key of a job: how it is read, whether it sweeps, and what may not go together."""

import itertools
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import Any

from ..models.components import CHARGES
from ..models.lattice import BONDS, BOUNDARIES, SECOND
from ..models.model import LATTICES_OF_MODELS, MODELS
from ..models.sites import KINDS
from ..problem.disorder import SAMPLES, DisorderAverage
from ..problem.point import Point
from ..problem.sections import MAX_CHI, STATE, TARGETS, Ensemble, Sampling
from . import measuring
from .lattices import (
    LATTICE_DEFAULTS,
    cells_of,
    check_lattice,
    read_bonds,
    read_lattice,
    read_positions,
)
from .misplaced import homes_of, missing_name, other_couplings
from .names import default_couplings, not_taken_over, own_couplings, taken_in_any_case
from .sites import MOST_BOSONS, N_MAX, check_site, read_pattern, read_spin
from .states import check_state, read_state
from .terms import MAX_SITES, read_decay, read_strength, read_terms
from .values import MIXED_SITES, Value

SECTIONS = ("model", "ensemble", "sampling", "measure", "evolve")
EVOLVE_KEYS = ("times", "quench", "drive", "correlations", "chi")
METHODS = ("auto", "reweight", "resample", "paper")
DTYPES = ("auto", "float32", "float64", "complex64", "complex128")
AMOUNT_KEYS = (SAMPLES,)  # under `model`, and yet they only say how much to compute
MAX_REALIZATIONS = 10_000_000
MAX_SNAPSHOTS = 100_000  # of each state
MAX_SEED = 2**64 - 1

Reader = Callable[[Value], Any]
Axes = dict[tuple[str, str], list[Any]]  # (section, key) -> its values, in the order written


def _integer(least: int, most: int) -> Reader:
    return partial(Value.integer, least=least, most=most)


def _one_of(*options: str) -> Reader:
    return partial(Value.choice, options=options)


def _or_auto(read: Reader) -> Reader:
    return lambda field: None if field.is_word("auto") else read(field)


def _method(field: Value) -> str:
    """A definition, and so a results file, has METTS under its other spelling, `resample`."""
    method = field.choice((*METHODS, "metts"))
    return "resample" if method == "metts" else method


def _disorder_samples(field: Value) -> int:
    if field.is_list:
        raise field.error("can't be swept; raise it later to extend the run")
    return field.integer(1, MAX_REALIZATIONS)


def _temperature(field: Value) -> float:
    temperature = field.number()
    if abs(temperature) < 1e-30:
        raise field.error("must not be 0; for the ground state take a small one")
    return temperature


def _total_sz(field: Value) -> float:
    total = field.number()
    if not (2 * total).is_integer():
        raise field.error(f"is the sum of Sz, a whole or half number, not {field.shown}")
    return total


def _states(field: Value) -> int:
    return MAX_REALIZATIONS if field.is_word("all") else field.integer(0, MAX_REALIZATIONS)


READERS: dict[str, dict[str, Reader]] = {
    "model": {
        "name": _one_of(*MODELS),
        "sites": _integer(2, MAX_SITES),
        "spin": read_spin,
        "boundary": _one_of(*BOUNDARIES),
        "terms": read_terms,
        "disorder_seed": _integer(0, MAX_SEED),
        "length": _integer(2, MAX_SITES),
        "legs": _integer(1, MAX_SITES),
        "lattice": read_lattice,
        "rung": Value.number,
        "bonds": read_bonds,
        "decay": read_decay,
        "disorder_samples": _disorder_samples,
        "site": _one_of(*KINDS),
        "n_max": _integer(1, MOST_BOSONS),
        "shift": _integer(-MAX_SITES, MAX_SITES),
        "positions": read_positions,
        "pattern": read_pattern,
    },
    "ensemble": {
        "u": Value.number,
        "energy": Value.number,
        "beta": Value.number,
        "width": _or_auto(Value.positive),
        "iterations": _integer(0, 100_000),
        "sigma": _or_auto(Value.positive),
        "temperature": _temperature,
        "total_sz": _total_sz,
        "particles": _integer(0, MOST_BOSONS * MAX_SITES),
        STATE: read_state,
    },
    "sampling": {
        "realizations": _integer(1, MAX_REALIZATIONS),
        "seed": _integer(0, MAX_SEED),
        "method": _or_auto(_method),
        "chi": _or_auto(_integer(1, MAX_CHI)),
        "initial_chi": _integer(1, MAX_CHI),
        "dtype": _or_auto(_one_of(*DTYPES)),
        "target_error": Value.positive,
        "rounds": _or_auto(_integer(1, 10_000)),
        "burn_in": _or_auto(_integer(0, 10_000)),
        "walkers": _or_auto(_integer(1, 256)),
        "tensors": _or_auto(_one_of("dense", "symmetric")),
        "variance_reduction": Value.truth,
    },
    "measure": {
        "observables": measuring.read_observables,
        "sums": measuring.read_sums,
        "states": _states,
        "local": measuring.read_local,
        "correlate": measuring.read_correlate,
        "momenta": measuring.read_momenta,
        "snapshots": _integer(0, MAX_SNAPSHOTS),
    },
}

DEFAULTS: dict[str, dict[str, Any]] = {
    "model": {"spin": 0.5, "boundary": "open", "disorder_seed": 0, "n_max": N_MAX}
    | LATTICE_DEFAULTS,
    "ensemble": {field.name: field.default for field in fields(Ensemble)},
    "sampling": {field.name: field.default for field in fields(Sampling)},
    "measure": {"observables": [], "sums": {}, "states": 0}
    | {"local": {}, "correlate": [], "momenta": [], "snapshots": 0},
    "evolve": {},
}

HOMES = homes_of(READERS | {"evolve": EVOLVE_KEYS})


def read_axes(job: Value) -> Axes:
    """Read and check every key of a job but those of `evolve`. Raises InputError.

    Returns the values that each (section, key) takes, in the order written. A key that is not
    swept has a list of one value.
    """
    sections = job.mapping(SECTIONS, HOMES)
    sections.pop("evolve", None)
    axes: Axes = {}
    given: dict[str, Value] = {}
    for section, content in sections.items():
        readers = model_readers(content) if section == "model" else READERS[section]
        homes = homes_in_model(content) if section == "model" else HOMES
        for key, field in content.mapping(readers, homes).items():
            if section == "model":
                axes[section, key] = model_values(key, field, readers[key])
            elif (section == "ensemble" and key != STATE) or key == "chi":
                axes[section, key] = field.sweep(readers[key])
            elif field.is_list and section == "sampling":
                raise field.error("can't be swept; of the sampling keys only chi can")
            else:
                axes[section, key] = [readers[key](field)]
            if key not in given or section != "model":  # a coupling may be called like any key
                given[key] = field
    if "model" not in sections:
        raise job.error("the section model is missing; `rmps init` prints a job to start from")
    own_lattice = LATTICES_OF_MODELS.get(axes["model", "name"][0])
    if own_lattice and not {"lattice", "bonds", "positions"} & given.keys():
        axes["model", "lattice"], given["lattice"] = [own_lattice], given["name"]
    check_model(sections["model"], axes, given)
    check_site(first_values(axes), given)
    measuring.check_correlate(first_values(axes).get("measure", {}), given)
    _check_ensemble(sections.get("ensemble", job), axes, given)
    check_state(first_values(axes), given)
    _check_method(axes, given)
    _check_combinations(axes, given)
    return axes


def homes_in_model(*sections: Value) -> dict[str, str]:
    """What to say about a key that a model lacks. The last section that has a `name` names it."""
    names = [one for section in sections for key, one in section.entries() if key.lower() == "name"]
    return HOMES | other_couplings(names[-1].choice(MODELS))


def as_requested(point: Point) -> Point:
    """The point itself, or the disorder average over such points if its keys ask for one."""
    keys = point.definition["model"]
    if SAMPLES in not_taken_over(keys, keys):
        return DisorderAverage(**vars(point), samples=keys[SAMPLES])
    return point


def first_values(axes: Axes) -> dict[str, dict[str, Any]]:
    """The first point of a sweep, as {section: {key: value}}."""
    sections: dict[str, dict[str, Any]] = {}
    for (section, key), values in axes.items():
        sections.setdefault(section, {})[key] = values[0]
    return sections


def model_axes(axes: Axes) -> dict[str, list[Any]]:
    """The values that each key of the section `model` takes."""
    return {key: values for (section, key), values in axes.items() if section == "model"}


def model_values(key: str, field: Value, read: Reader) -> list[Any]:
    """The values that one key of `model` takes: its sweep, or one if it can't be swept."""
    unswept = (read_bonds, read_positions, read_pattern, _disorder_samples)
    if key == "site" and field.is_list and read is not read_strength:
        raise field.error(f"is one kind for all sites; {MIXED_SITES}")
    single = key in ("name", "terms", "site") or read in unswept
    return [read(field)] if single else field.sweep(read)


def model_readers(model: Value, keys: Value | None = None) -> dict[str, Reader]:
    """For each key that this `model` section may have, the function that reads its value.

    Beside the general keys these are its couplings: those of its name, and those of its terms.
    `keys` is the section that is to be read, if that is a quench and not `model` itself.
    """
    entries = {key.lower(): field for key, field in model.entries()}
    if "name" not in entries:
        raise missing_name(model)
    built_in = MODELS[entries["name"].choice(MODELS)][0]
    terms = read_terms(entries["terms"]) if "terms" in entries else []
    own = [term["coupling"] for term in terms if "coupling" in term]
    readers = READERS["model"] | dict.fromkeys(built_in, read_strength)
    if terms:
        readers["terms"] = lambda _: terms  # there may be many thousands, so read them once
    yielding = readers.keys() - default_couplings(entries["name"].choice(MODELS)).keys()
    written = {key for key, _ in (keys or model).entries()}
    for key in taken_in_any_case(yielding, set(own), written):
        del readers[key]
    return readers | dict.fromkeys(own, read_strength)


def check_model(model: Value, axes: Axes, given: dict[str, Value]) -> None:
    """Raise InputError unless the lattice is valid, and each coupling has a value.

    `model` is the section as written, and `given` has each key as written, for messages.
    """
    values = model_axes(axes)
    name = values["name"][0]
    check_lattice(model, values, given)
    if name == "custom" and "terms" not in given:
        raise model.error("a custom model needs terms")
    own = own_couplings(first_values(axes)["model"])
    couplings = (values.keys() & {*own, *MODELS[name][0]}) | default_couplings(name).keys()
    lists = {key: axes.get(("measure", key), [{}])[0].values() for key in ("sums", "local")}
    for key, own_lists in ({"terms": values.get("terms", [])} | lists).items():
        terms = [*itertools.chain.from_iterable(own_lists)]
        for term in terms:
            if "coupling" in term and term["coupling"] not in couplings:
                raise given[key].error(f"the coupling {term['coupling']} has no value under model")
        if terms:
            _check_places(terms, values, given[key])
    _check_places([{"on": term.on} for term in MODELS[name][1] if term.on], values, given["name"])


def _check_places(terms: list[dict[str, Any]], values: dict[str, list[Any]], field: Value) -> None:
    """Raise an InputError about `field` unless the lattice has what these terms are placed by."""
    first = {key: swept[0] for key, swept in values.items()}
    is_graph = bool({"bonds", "positions"} & not_taken_over(first, first).keys())
    for cell in cells_of(values):
        kinds = dict.fromkeys([BONDS, *(() if is_graph else cell.labels), SECOND])
        for term in terms:
            if term.get("on", BONDS) not in kinds:
                raise field.error(
                    f"a term is on {term['on']}, but the lattice has no {term['on']}; it has"
                    f" {', '.join(kinds)}"
                )
            if "at" in term and is_graph:
                raise field.error("`at` counts cells, and a graph has none; list the term's places")
            if any(k >= cell.size for k, _, _ in term.get("at", ())):
                raise field.error(
                    f"`at` has [k, dx, dy], and k goes from 0 to {cell.size - 1} on this lattice"
                )


def _check_ensemble(ensemble: Value, axes: Axes, given: dict[str, Value]) -> None:
    """There must be one energy or temperature, and a width only with an energy."""
    chosen = [key for section, key in axes if section == "ensemble" and key in (*TARGETS, STATE)]
    if len(chosen) > 1:
        raise given[chosen[1]].error(f"both {chosen[0]} and {chosen[1]} are given; keep one")
    if not chosen and axes.get(("ensemble", "iterations")) != [0]:
        raise ensemble.error(
            "give one of u, energy, beta and temperature under ensemble, or a state"
        )
    if chosen in (["beta"], ["temperature"]) and any(axes.get(("ensemble", "width"), [])):
        raise given["width"].error(f"the canonical ensemble ({chosen[0]}) has no width; remove it")


def _check_method(axes: Axes, given: dict[str, Value]) -> None:
    """A key that only another method would read is a mistake, and must not pass in silence."""
    method = axes.get(("sampling", "method"), [None])[0]
    for key in ("beta", "temperature"):
        if method == "paper" and ("ensemble", key) in axes:
            raise given[key].error("method paper needs u or energy")
    owners = {
        ("ensemble", "iterations"): "paper",
        ("ensemble", "sigma"): "paper",
        ("sampling", "rounds"): "resample",
        ("sampling", "burn_in"): "resample",
        ("sampling", "walkers"): "resample",
        ("sampling", "initial_chi"): "reweight",
    }
    for (section, key), owner in owners.items():
        values = axes.get((section, key), [])
        if owner != "paper":
            values = [value for value in values if value != DEFAULTS[section][key]]
        if any(value is not None for value in values):
            if method != owner and (method or owner == "paper"):
                raise given[key].error(f"is for sampling.method: {owner}, not {method or 'auto'}")
            method = owner
    if axes.get(("sampling", "tensors")) == ["symmetric"] and method not in (None, "resample"):
        raise given["tensors"].error(
            f"symmetric needs method metts: the random MPS of {method} have no definite charges"
        )
    initial = axes.get(("sampling", "initial_chi"), [1])[0]
    if any(chi and chi < initial for chi in axes.get(("sampling", "chi"), [])):
        raise given["initial_chi"].error("must not be above sampling.chi")


def _check_combinations(axes: Axes, given: dict[str, Value]) -> None:
    """Refuse keys and observables that exclude each other."""
    firsts = first_values(axes)
    model, measure = firsts["model"], firsts.get("measure", {})
    # What the job asks for that not every method or ensemble has, and where it says so.
    asked = {key: given[key] for key in ("temperature", *CHARGES) if ("ensemble", key) in axes}
    for one in CHARGES.values():
        if one.response in measure.get("observables", []):
            asked[one.response] = given["observables"]
    if SAMPLES in not_taken_over(model, model):
        asked[SAMPLES] = given[SAMPLES]

    if asked and axes.get(("sampling", "method")) == ["paper"]:
        name = min(asked)
        raise asked[name].error(f"method paper has no {name}; use sampling.method: auto")
    for one in CHARGES.values():
        if one.charge in asked and one.response in asked:
            cause = f"with {one.charge} fixed the {one.response} is 0; remove one"
            raise asked[one.response].error(cause)
    if SAMPLES in asked:
        if measure.get("states"):
            raise given["states"].error("a disorder average saves no states; sweep disorder_seed")
        if measure.get("snapshots"):
            raise given["snapshots"].error("a disorder average has none; sweep disorder_seed")
        if max(axes.get(("model", "disorder_seed"), [0])) + model[SAMPLES] > MAX_SEED + 1:
            raise given["disorder_seed"].error(
                f"the seed of the last disorder realization would be above {MAX_SEED}"
            )
