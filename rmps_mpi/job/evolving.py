"""The section `evolve`: the times, the quench, the drive, and the correlations in time."""

import itertools
from typing import Any

from ..errors import InputError
from ..models.correlations import BUILT_IN, CURRENT, GREEN
from ..models.model import MODELS
from ..problem.sections import MAX_CHI, STATE
from .driving import read_drive
from .keys import (
    AMOUNT_KEYS,
    EVOLVE_KEYS,
    HOMES,
    Axes,
    check_model,
    first_values,
    homes_in_model,
    model_axes,
    model_readers,
    model_values,
)
from .lattices import cells_of, lattice_keys
from .names import default_couplings, not_taken_over, own_couplings
from .sites import build_pattern, check_model_operators, check_operators, has_pattern, kind_of
from .terms import read_strength
from .values import Value

_UNCHANGING = ("sites", "length", "legs", "spin", "site", "n_max", "pattern", *AMOUNT_KEYS)


def read_evolve(section: Value, model: Value, others: Axes) -> Axes:
    """Read and check the section `evolve`. Returns the values of its keys; none if it is empty.

    `model` is that section as written, and `others` has the values of all other sections' keys.
    """
    entries = section.mapping(EVOLVE_KEYS, HOMES)
    given = {key: field for key, field in entries.items() if not field.is_blank}
    if not given:
        return {}
    if "times" not in given:
        raise section.error("times is missing, as in times: {from: 0, to: 10, count: 51}")
    axes: Axes = {("evolve", "times"): [_read_times(given["times"])]}
    if "quench" in given:
        quenches = []
        for item in given["quench"].one_or_more():
            quenches += _read_quench(item, model, others)
        if quenches:
            axes["evolve", "quench"] = quenches
    if "drive" in given:
        first = first_values(others)["model"]
        models = [after_quench(first, one) for one in axes.get(("evolve", "quench"), [{}])]
        drives = [read_drive(item, models) for item in given["drive"].one_or_more()]
        if any(drives):
            axes["evolve", "drive"] = [one for one in drives if one]
    if "correlations" in given:
        kinds = _read_correlations(given["correlations"], others)
        if kinds:
            axes["evolve", "correlations"] = [kinds]
    if len(axes) == 1 and ("ensemble", STATE) not in others:
        raise section.error(
            "in equilibrium nothing changes: give a quench, correlations or both, or a drive"
        )
    if "chi" in given and not given["chi"].is_word("auto"):
        axes["evolve", "chi"] = [given["chi"].integer(1, MAX_CHI)]
    return axes


def after_quench(model: dict[str, Any], quench: dict[str, Any]) -> dict[str, Any]:
    """The keys of the model from t = 0 on: those of `model`, with the changes in `quench`.

    Couplings that the new model lacks are dropped, and so are the terms after `terms: []`.
    """
    merged = model | quench
    had = {*MODELS[model["name"]][0], *own_couplings(model)}
    kept = {*not_taken_over(MODELS[merged["name"]][0], model), *own_couplings(merged)}
    lost = had - kept - default_couplings(merged["name"]).keys()
    added = own_couplings(merged) - own_couplings(model)
    lost |= lattice_keys(merged) & {name.lower() for name in added}
    return {key: value for key, value in merged.items() if key not in lost and value != []}


def _read_times(field: Value) -> list[float]:
    times = field.sweep(Value.number)
    if times[0] < 0 or times != sorted(times):
        raise field.error("must start at 0 or later, and increase")
    return times


def _read_correlations(field: Value, others: Axes) -> list[str]:
    """The names of the correlations in time, such as "zz", sorted. The sites must have them."""
    firsts, kinds = first_values(others), set()
    local, pattern = firsts.get("measure", {}).get("local", {}), build_pattern(firsts["model"])
    for item in field.one_or_more():
        if isinstance(item.value, str) and item.value in local:
            kinds.add(str(item.value))
            continue
        try:
            kind = "+-" if item.is_word("pm", "+ -") else item.choice((*BUILT_IN, *local))
        except InputError as error:
            raise InputError(f"{error}; or define it under measure.local") from None
        if kind == GREEN and kind not in local and not any(site.annihilators for site in pattern):
            raise item.error(f"{GREEN} needs fermions or bosons; for spins take +-")
        if kind not in (GREEN, CURRENT, *local):
            check_operators([{"operators": "n n" if kind == "nn" else kind}], pattern, field)
        kinds.add(kind)
    return sorted(kinds)


def _read_quench(field: Value, model: Value, others: Axes) -> list[dict[str, Any]]:
    """The keys that a quench changes: one dict for each combination of the values it sweeps."""
    entries = {key.lower(): one for key, one in field.entries()}
    if not entries:
        return []
    terms = entries.get("terms")
    removes_terms = terms is not None and terms.is_list and not terms.items()

    # The name and the terms from t = 0 on decide which couplings there are.
    written = {key.lower(): one for key, one in model.entries()} | entries
    deciding = ["name"] if removes_terms else ["name", "terms"]
    new_model = {key: written[key].value for key in deciding if key in written}
    readers = model_readers(Value(new_model, field.name), field)

    given = field.mapping(readers, homes_in_model(model, field))
    changes: dict[str, list[Any]] = {}
    for key, one in given.items():
        if key in _UNCHANGING and readers[key] is not read_strength:
            raise one.error("a quench can't change it; it changes couplings, terms and bonds")
        if key == "terms" and removes_terms:
            changes[key] = [[]]
        else:
            changes[key] = model_values(key, one, readers[key])
    _check_new_model(field, given, model_axes(others), changes)
    keys = sorted(changes)
    combinations = itertools.product(*(changes[key] for key in keys))
    return [dict(zip(keys, values)) for values in combinations]


def _check_new_model(
    field: Value,
    given: dict[str, Value],
    before: dict[str, list[Any]],
    changes: dict[str, list[Any]],
) -> None:
    """Raise InputError unless a quench leads to a valid model on the same kind of site.

    `before` and `changes` have the values of the model's keys and the quench's. `field` is the
    quench as written, and `given` has its keys.
    """
    old = {key: values[0] for key, values in before.items()}
    new = after_quench(old, {key: values[0] for key, values in changes.items()})
    for key in lattice_keys(old) - lattice_keys(new):  # a new coupling has taken it over
        lacks_number = key in new and not isinstance(new[key], int | float) and key not in changes
        if lacks_number or (key == "legs" and "length" in lattice_keys(old)):
            raise field.error(f"the lattice needs the name {key}; rename your coupling")
    merged = before | changes
    places = {key: given.get(key, Value(None, field.name, field.place)) for key in new}
    after = {key: merged[key] for key in new}
    check_model(field, {("model", key): values for key, values in after.items()}, places)
    sizes = {cell.size for values in (before, after) for cell in cells_of(values)}
    counts = {len(keys["positions"]) for keys in (old, new) if "positions" in lattice_keys(keys)}
    if len(counts) > 1 or ("lattice" in changes and len(sizes) > 1):
        raise field.error("a quench can't change the number of sites")
    if new["name"] != "custom" and not has_pattern(old) and kind_of(new) != kind_of(old):
        raise places["name"].error(
            f"a quench can't change the kind of site, which is {kind_of(old)}"
        )
    check_model_operators(new, build_pattern(old), field, places["name"])
