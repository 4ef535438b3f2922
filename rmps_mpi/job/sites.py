"""Which kinds of site a job's model has, and whether its other keys suit them."""

from collections.abc import Mapping
from typing import Any

from ..models.components import CHARGES
from ..models.hints import hint_at_a_sum
from ..models.model import SITES_OF_MODELS
from ..models.observables import observable_keys
from ..models.sites import IDENTITY, KINDS, Boson, Site, Spin
from ..models.space import Space
from ..models.terms import Names, written_out
from .names import built_in_terms, not_taken_over
from .terms import MAX_SITES, operators_of
from .values import Value

N_MAX, MOST_BOSONS = 3, 15
# What only one kind has, so that a custom model's terms tell which it is.
_SIGNS = {"spinful": ("_up", "_down"), "spinless": ("c", "cdag"), "boson": ("b", "bdag")}
_LEVELS = {"spinless": 2, "tj": 3, "spinful": 4}
_OWNERS = {"spin": Spin.kind, "n_max": Boson.kind}  # the keys that only one kind has


def read_spin(field: Value) -> float:
    """The length of a spin: 1/2, 1, 3/2, ..."""
    spin = field.number()
    if not 0 < spin <= 5 or not (2 * spin).is_integer():
        raise field.error(f"must be 1/2, 1, 3/2, ... up to 5, not {field.shown}")
    return spin


def read_pattern(field: Value) -> list[dict[str, Any]]:
    """Kinds of site, such as [{site: spinful}, {spin: 1/2}]. Each has `site`, when it is read."""
    items = field.items()
    if not 0 < len(items) <= MAX_SITES:
        raise field.error("expected kinds of site, as in [{spin: 1}, {spin: 1/2}]")
    return [*map(_read_site, items)]


def _read_site(field: Value) -> dict[str, Any]:
    if not isinstance(field.value, Mapping):
        raise field.error("each is like {spin: 1/2}, {site: spinful} or {site: boson, n_max: 2}")
    parts, keys = field.mapping(("site", *_OWNERS)), dict[str, Any]()
    keys["site"] = Boson.kind if "n_max" in parts else Spin.kind
    if "site" in parts:
        keys["site"] = parts["site"].choice(KINDS)
    for key in _OWNERS.keys() & parts.keys():
        if _OWNERS[key] != keys["site"]:
            raise parts[key].error(f"is for {_OWNERS[key]} sites, and this one is {keys['site']}")
        keys[key] = read_spin(parts[key]) if key == "spin" else parts[key].integer(1, MOST_BOSONS)
    return keys


def kind_of(model: dict[str, Any]) -> str:
    """The kind of site that a model's keys imply if it has no pattern, such as spin or boson.

    A built-in model has its own. A custom one has its `site`, or else what its operators need.
    """
    if model["name"] != "custom":
        return SITES_OF_MODELS.get(model["name"], Spin.kind)
    if model.get("site"):
        return str(model["site"])
    names = {name for product in _distinct_products(model.get("terms", [])) for name in product}
    for kind, endings in _SIGNS.items():
        if any(name.endswith(endings) for name in names):
            return kind
    return Spin.kind


def has_pattern(model: dict[str, Any]) -> bool:
    """Do the checked keys of a model list its kinds of site?"""
    return "pattern" in not_taken_over(model, model)


def build_pattern(model: dict[str, Any]) -> tuple[Site, ...]:
    """The sites that repeat along the numbering, from the checked keys of one point's model."""
    if has_pattern(model):
        return tuple(_build_site(keys["site"], keys) for keys in model["pattern"])
    return (_build_site(kind_of(model), model),)


def _build_site(kind: str, keys: dict[str, Any]) -> Site:
    if kind == Boson.kind:
        # A coupling of this name sets the cut-off too: released jobs may rely on that.
        n_max = keys.get("n_max")
        return Boson(round(n_max if isinstance(n_max, int | float) else N_MAX) + 1)
    if kind == Spin.kind:
        return Spin(round(2 * keys.get("spin", 0.5)) + 1)
    return KINDS[kind](_LEVELS[kind])


def _distinct_products(terms: list[dict[str, Any]]) -> list[Names]:
    """The one-site operators of the terms, in order, without repeats."""
    distinct = {one["operators"]: one for one in terms}.values()
    return [names for term in distinct for names in written_out(operators_of(term))]


def check_site(firsts: dict[str, dict[str, Any]], given: dict[str, Value]) -> None:
    """Raise InputError if a key, charge, observable or operator doesn't suit the model's sites.

    `firsts` has the first value of each key of each section, and `given` each key as written.
    """
    model, measure = firsts["model"], firsts.get("measure", {})
    pattern = build_pattern(model)
    space, kind = Space(pattern, len(pattern)), _in_words(pattern)
    for key in {"site", *_OWNERS} & not_taken_over(model, model).keys():
        if has_pattern(model):
            raise given[key].error("pattern says what each site is; give it there")
        if _OWNERS.get(key, kind) != kind:
            raise given[key].error(f"is for {_OWNERS[key]} sites, and this model's are {kind}")
    if model.get("site", kind) != kind:
        raise given["site"].error(f"those of {model['name']} are {kind}; use name: custom")
    charges = [one.charge for one in space.components]
    for key in CHARGES.keys() & firsts.get("ensemble", {}).keys() - set(charges):
        raise given[key].error(f"{kind} sites have none; they can fix {' and '.join(charges)}")
    for name in sorted(set(measure.get("observables", [])) - set(observable_keys(space))):
        choices = ", ".join(observable_keys(space))
        raise given["observables"].error(f"{kind} sites have no {name}; choose from {choices}")
    check_model_operators(model, pattern, given.get("terms", Value(None)), given["name"])
    for terms in measure.get("sums", {}).values():
        check_operators(terms, pattern, given["sums"])
    for name, terms in measure.get("local", {}).items():
        if len(_parities(terms, pattern, given["local"])) > 1:
            raise given["local"].error(
                f"{name} has terms with odd and with even numbers of fermion operators"
            )


def check_model_operators(
    model: dict[str, Any], pattern: tuple[Site, ...], terms: Value, name: Value
) -> None:
    """Raise InputError, about its `terms` or its `name`, unless a model suits such sites."""
    check_operators(model.get("terms", []), pattern, terms)
    space = Space(pattern, len(pattern))
    needed = [names for term in built_in_terms(model) for names in written_out(term.operators)]
    if not all(space.has(one) for names in needed for one in names):
        raise name.error(
            f"{model['name']} needs {kind_of(model)} sites, and these are {_in_words(pattern)}"
        )


def check_operators(terms: list[dict[str, Any]], pattern: tuple[Site, ...], field: Value) -> None:
    """Raise an InputError about `field` unless every term is possible on such sites.

    Some site must have each operator, and the number of fermion operators must be even.
    """
    odd = _parities(terms, pattern, field).get(1)
    if odd:
        raise field.error(
            f"the term {' '.join(odd)} has an odd number of fermion operators, so it would"
            " change their parity, which nothing physical does"
        )


def _parities(
    terms: list[dict[str, Any]], pattern: tuple[Site, ...], field: Value
) -> dict[int, Names]:
    """The first product with an even number of fermion operators under 0, and an odd under 1.

    Raises an InputError about `field` if no site has one of the operators.
    """
    known = dict.fromkeys(name for site in pattern for name in site.operators)
    fermionic, found = {name for site in pattern for name in site.fermionic}, dict[int, Names]()
    for names in _distinct_products(terms):
        for unknown in (name for name in names if name not in known):
            listed = ", ".join(name for name in known if "(" not in name and name != IDENTITY)
            hint = hint_at_a_sum(names) if unknown in ("+", "-") else ""
            raise field.error(
                f"{_in_words(pattern)} sites have no operator {unknown}; they have {listed}"
                + (hint or ". For other sites choose another model.name, or custom with model.site")
            )
        found.setdefault(sum(name in fermionic for name in names) % 2, names)
    return found


def _in_words(pattern: tuple[Site, ...]) -> str:
    return " and ".join(dict.fromkeys(site.kind for site in pattern))
