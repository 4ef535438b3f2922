"""The one rule for the names that users give to their couplings, sums and functions.

The user's name wins. A key of `model` that the job's terms name as a coupling is that coupling, and
a sum or a function keeps its name. A job is refused only if its results would hold two things of
one name.

So a new key or a new result needs nothing here, and takes no name from a job that doesn't use it.
The three lists below are frozen: adding to one would refuse or change a job that once worked.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from ..models.model import MODELS
from ..models.terms import Term
from ..problem.point import Point
from ..problem.yields import declarations_of
from .values import Value

T = TypeVar("T")

# These mean the same in every job and results file, so they are no user's.
_RESERVED = """
    name sites spin boundary terms disorder_seed u energy beta width iterations sigma realizations
    seed method chi initial_chi dtype target_error rounds burn_in observables sums states functions
    model point points site distance momentum iteration realization status effective_realizations
    warnings quantity index mean error target_energy target_beta energy_variance entropy
    specific_heat mz mx phi xx yy staggered sz_variance structure_factor entanglement log_weight
    drift x x_squared iteration_log_weight iteration_energy iteration_variance twin watched tensors
    bonds sx_profile sy_profile sz_profile density_profile double_occupancy_profile
    full_occupancy_profile phi_connected xx_connected yy_connected nn_connected
""".split()  # noqa: SIM905
# The keys that stay ours even where a coupling differs from them only in case.
_BASIC_KEYS = ("name", "sites", "spin", "boundary", "terms", "disorder_seed")
# The couplings that a user's terms share with these models. Any other that one of them has is in
# force only where a job gives it a value, and none of its terms names it.
_SHARED_COUPLINGS = {
    "heisenberg": ("J", "h"),
    "xxz": ("Jxy", "Jz", "h"),
    "ising": ("J", "g", "h"),
    "j1j2": ("J1", "J2", "h"),
    "spinless": ("t", "V", "mu"),
    "hubbard": ("t", "U", "V", "mu", "h"),
    "bose_hubbard": ("t", "U", "V", "mu"),
}


def read_name(field: Value) -> str:
    """A name that the user gives to a coupling, a sum or a function. Raises InputError.

    It becomes a column in HDF5 and CSV, so it must be a plain identifier that is not reserved.
    """
    name = str(field.value)
    if not isinstance(field.value, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name):
        raise field.error(f"{field.shown} is no name: use a letter, then letters, digits or _")
    if name in _RESERVED or re.search(r"_(error|index)$|^term_\d", name):
        raise field.error(f"the name {name} is taken by the job or results file; choose another")
    return name


def own_couplings(model: Mapping[str, Any]) -> set[str]:
    """The couplings that the terms of a model name. `model` has the checked keys of one point."""
    return {term["coupling"] for term in model.get("terms", []) if "coupling" in term}


def not_taken_over(keys: Mapping[str, T], model: Mapping[str, Any]) -> dict[str, T]:
    """The entries of `keys` whose names have our meaning in this model, and not the user's."""
    own = own_couplings(model)
    return {key: value for key, value in keys.items() if key not in own}


def taken_in_any_case(keys: Iterable[str], couplings: set[str], written: set[str]) -> set[str]:
    """Those of our keys that stand for one of the user's couplings, in a section as it is written.

    Case does not matter in keys, so `legs: 2` gives the value of a coupling `Legs`, unless the
    section also has `Legs` itself.
    """
    without_value = {name.lower() for name in couplings - written}
    ours = set(keys) - set(_BASIC_KEYS)
    return {key for key in ours if key in couplings or key.lower() in without_value}


def default_couplings(name: str) -> dict[str, float]:
    """The couplings that every job with this built-in model has, with their defaults."""
    couplings = MODELS[name][0]
    return {key: couplings[key] for key in couplings if key in _SHARED_COUPLINGS.get(name, [key])}


def built_in_terms(model: Mapping[str, Any]) -> list[Term]:
    """The terms that a model has by its `name`. `model` has the checked keys of one point."""
    in_force = {None, *default_couplings(model["name"]), *not_taken_over(model, model)}
    return [term for term in MODELS[model["name"]][1] if term.coupling in in_force]


def clashing_names(point: Point) -> list[str]:
    """The names, sorted, that this point's results would need for a user's thing and another."""
    model = point.definition["model"]
    couplings = own_couplings(model)
    measured = (*dict(point.measure.sums), *point.measure.functions)
    if not (couplings or measured or point.measure.local):
        return []
    # A function is declared as a sum is, and has no operator that would have to be built.
    point = replace(point, measure=replace(point.measure, sums=(), functions=measured))
    declared = declarations_of(point)
    own_results = Counter(one.name for one in declared if one.is_own)

    ours = {one.name for one in declared if not one.is_own}
    ours |= {name for one in point.observables().declared for name in one.uses}
    ours |= {*point.definition["ensemble"], *_names_of_the_evolution(point)}
    axes = {axis for one in declared for axis in one.axes}
    ours |= axes | {f"{axis}_values" for axis in axes & {"time", "q", "omega"}}
    parameters = {*model, *dict(point.model.couplings), *point.space.parameters}

    clashes = couplings & (ours | _couplings_after_quench(point))
    clashes |= own_results.keys() & (ours | parameters)
    return sorted(clashes | {name for name, count in own_results.items() if count > 1})


def _names_of_the_evolution(point: Point) -> set[str]:
    """What a point that evolves has beside its results: its horizon, and the keys that change."""
    if not point.evolve:
        return set()
    keys = point.definition["evolve"]
    return {
        "horizon",
        *(f"{how}_{key}" for how in ("quench", "drive") for key in keys.get(how, ())),
    }


def _couplings_after_quench(point: Point) -> set[str]:
    """The names under which `point.couplings` may have the strengths of the new model."""
    if not (point.evolve and point.evolve.quench and "quench" in point.definition["evolve"]):
        return set()
    model = point.evolve.quench
    names = [*dict(model.couplings), *(f"term_{n + 1}" for n in range(len(model.terms)))]
    return {f"quench_{name}" for name in names}
